"""A rigorous check that a polynomial is a weighted sum of squares, and so is not negative on a set.

    p = Σⱼ multiplierⱼ · basisⱼᵀ Gramⱼ basisⱼ + a combination of vanishing polynomials,   Gramⱼ ⪰ 0

No computed Gram matrices meet this exactly. The check encloses the residual at as many nodes as the polynomials have
coefficients, bounds the least change of the Gram matrices that removes it, and shows that they stay positive definite
under any change so small. That every residual can be removed also proves that the nodes determine a polynomial. So the
identity holds everywhere: poor nodes or bases can make a true claim fail, but never a false one pass.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from sosmix._sos.solver.enclosures import EPS, TINY, Enclosure
from sosmix._types import Array, IntArray

# Covers the rounding of the few operations on norms that end a check.
_SAFETY = 1.01
_INVERSE_ITERATIONS = 4


@dataclass(eq=False)
class Polynomials:
    """Σ coefficients · z^exponents for z = (x − center) / scale. Call it on points (M, n).

    The numbers are meant exactly as they stand.
    """

    exponents: IntArray
    """Shape (count, n)."""
    coefficients: Array
    """Shape (count,) for one polynomial or (count, L) for several; doubles, or fractions for one polynomial."""
    center: Array
    scale: Array

    def __call__(self, points: Array) -> Array:
        standard = ((np.reshape(points, (-1, len(self.center))) - self.center) / self.scale).T
        powers = np.ones((self.exponents.max(initial=0) + 1, *standard.shape))
        for k in range(1, len(powers)):
            np.multiply(powers[k - 1], standard, out=powers[k])
        values = powers[self.exponents[:, 0], 0]
        for variable in range(1, len(standard)):
            values *= powers[self.exponents[:, variable], variable]
        return values.T @ self.coefficients.astype(float, copy=False)

    def enclosed(self, points: Array, arithmetic: Any = Enclosure) -> Any:
        """The values at `points` (M, n), as an `Enclosure` or as `Balls`."""
        monomials = arithmetic.monomials(points, self.exponents, self.center, self.scale)
        if self.coefficients.dtype == object:
            return (monomials * self.coefficients).row_sums()
        return monomials @ self.coefficients

    def degree(self, degrees: Sequence[int]) -> int:
        """The highest degree of any, where variable i counts `degrees[i]`."""
        if self.exponents.dtype.kind not in "iu" or (self.exponents < 0).any():
            raise ValueError("The exponents of a polynomial must be whole numbers, 0 or more.")
        return int((self.exponents @ np.array(degrees)).max(initial=0))

    def copy(self) -> "Polynomials":
        return Polynomials(*(np.array(part) for part in vars(self).values()))

    def equals(self, other: object) -> bool:
        return type(other) is Polynomials and all(map(np.array_equal, vars(self).values(), vars(other).values()))


@dataclass(frozen=True, eq=False)
class Square:
    """The term multiplier · basisᵀ Gram basis, without its Gram matrix."""

    basis: Polynomials
    multiplier: Polynomials | None = None
    """None for 1."""
    name: str = "1"


class Identity:
    """Sums of these squares, among the polynomials up to degree `top` in which variable i counts `degrees[i]`.

    `nodes` (U, n) are as many as those polynomials' monomials. Bases that are about orthonormal for a measure near the
    nodes need the least margin. `vanishing` pairs each polynomial that is 0 on the set with those that may multiply it.
    By default the check is in floating point with rigorous error bounds; `exact` takes ball arithmetic throughout.

        identity = Identity(nodes, degrees, top, squares)
        values = identity.values_of(p)
        proven = identity.holds(values, identity.repaired(values, grams))

    Gram matrices on the cone's boundary never pass: take an interior iterate, or solve for p less a small multiple of
    Σ multiplier · |basis|² and add that multiple of the identity to them.
    """

    def __init__(
        self,
        nodes: Array,
        degrees: Sequence[int],
        top: int,
        squares: Sequence[Square],
        vanishing: Sequence[tuple[Polynomials, Polynomials]] = (),
        *,
        exact: bool = False,
    ) -> None:
        self.nodes, self._degrees, self._top, self._exact = nodes, degrees, top, exact
        if nodes.shape != (_dimension(degrees, top), len(degrees)):
            raise ValueError(f"Polynomials of this degree need {_dimension(degrees, top)} nodes, not {len(nodes)}.")
        for square in squares:
            self._check_degree(square.basis, square.basis, square.multiplier)
        for pair in vanishing:
            self._check_degree(*pair)
        self.arithmetic: Any = Enclosure
        """The class of the values that `holds` takes."""
        if exact:
            from sosmix._sos.solver.enclosures import Balls

            self.arithmetic = Balls
        # Terms with equal bases, as the sides of a box have, share their work.
        self._twins = [
            next(j for j, other in enumerate(squares) if j == k or other.basis.equals(square.basis))
            for k, square in enumerate(squares)
        ]
        distinct = {j: squares[j].basis.enclosed(nodes, self.arithmetic) for j in set(self._twins)}
        self._bases = [distinct[j] for j in self._twins]
        one = self.arithmetic.of(np.ones(len(nodes)))
        multipliers = [one if square.multiplier is None else self.values_of(square.multiplier) for square in squares]
        self._plain_bases = [np.ascontiguousarray(basis.midpoint()) for basis in self._bases]
        lengths = [np.abs(m.midpoint()) * np.vecdot(b, b) for m, b in zip(multipliers, self._plain_bases, strict=True)]
        # Each node's equation is scaled to about length 1.
        self._weights = 1 / np.sum(lengths, axis=0)
        self._multipliers = [multiplier * self._weights for multiplier in multipliers]
        self._plain_multipliers = [multiplier.midpoint() for multiplier in self._multipliers]
        self._free = self._independent(vanishing) if vanishing else None

    def values_of(self, polynomial: Polynomials) -> Any:
        """Enclosed, at the nodes. Such values may be added and multiplied, as long as the degree stays within `top`."""
        self._check_degree(polynomial)
        return polynomial.enclosed(self.nodes, self.arithmetic)

    def repaired(self, values: Any, grams: Sequence[Array]) -> list[Array]:
        """The nearest Gram matrices that meet the identity to rounding. This proves nothing."""
        symmetric = [(gram + gram.T) / 2 for gram in grams]
        if self._factor is None:
            return symmetric
        terms = list(zip(self._plain_multipliers, self._plain_bases, symmetric, strict=True))
        residual = values.midpoint() * self._weights - sum(m * np.vecdot(b @ gram, b) for m, b, gram in terms)
        if self._free is not None:
            residual -= self._free.midpoint() @ (residual @ self._free.midpoint())
        shift = lapack.dpotrs(self._factor, residual, lower=True)[0]
        changes = [(basis.T * (multiplier * shift)) @ basis for multiplier, basis, _ in terms]
        return [gram + (change + change.T) / 2 for gram, change in zip(symmetric, changes, strict=True)]

    def holds(self, values: Any, grams: Sequence[Array]) -> bool:
        """Whether the polynomial with these values is proven to be such a sum, with Gram matrices next to `grams`."""
        if not all(np.isfinite(gram).all() and np.array_equal(gram, gram.T) for gram in grams):
            return False
        if self._factor is None or not all(map(is_definite, grams)):
            return False
        residual = values * self._weights
        for multiplier, basis, gram in zip(self._multipliers, self._bases, grams, strict=True):
            residual = residual - multiplier * ((basis @ gram) * basis).row_sums()
        if self._free is not None:
            for _ in range(2):
                residual = residual - self._free @ (residual.midpoint() @ self._free.midpoint())
        if self._exact:
            change = self._change_in_balls(residual)
            return all(_exceeds_in_balls(self.arithmetic.of(gram), change) for gram in grams)
        change = self._change(*residual.rounded())
        return all(_exceeds(gram, change) for gram in grams)

    def _check_degree(self, *factors: Polynomials | None) -> None:
        if sum(factor.degree(self._degrees) for factor in factors if factor is not None) > self._top:
            raise ValueError(f"A term of the identity has a degree above {self._top}.")

    def _independent(self, vanishing: Sequence[tuple[Polynomials, Polynomials]]) -> Any:
        """About orthonormal combinations (U, v) of the vanishing products. Any combinations would be valid."""
        products = self.arithmetic.columns(
            [self.values_of(factors) * (self.values_of(zero) * self._weights)[:, None] for zero, factors in vanishing]
        )
        lengths = np.linalg.norm(products.midpoint(), axis=0) + TINY
        _, sizes, directions = np.linalg.svd(products.midpoint() / lengths, full_matrices=False)
        kept = sizes > len(self.nodes) * EPS * sizes[0]
        return products @ (directions[kept].T / sizes[kept] / lengths[:, None])

    @cached_property
    def _normal(self) -> Array:
        """A Aᵀ in doubles, for the map A from changes of the Gram matrices and the combination to the nodes' values."""
        size = len(self.nodes)
        normal = np.zeros((size, size)) if self._free is None else self._free.midpoint() @ self._free.midpoint().T
        for j in set(self._twins):
            basis, multipliers = self._plain_bases[j], np.array(self._plain_multipliers)[np.equal(self._twins, j)]
            lengths = np.sqrt(np.abs(multipliers).max(axis=0)) + np.sqrt(TINY)  # Moved over, so that nothing overflows.
            scaled, factors = basis * lengths[:, None], multipliers / lengths**2
            square = scaled @ np.ascontiguousarray(scaled.T)
            square *= square
            square *= np.ascontiguousarray(factors.T) @ factors
            normal += square
        return normal

    @cached_property
    def _factor(self) -> Array | None:
        return _cholesky(self._normal)

    @cached_property
    def _floor(self) -> tuple[Array, float, float] | None:
        """L, τ and e such that B Bᵀ ⪰ L Lᵀ + τ I for a map B within e √τ of A, where e < 1."""
        probe = np.cos(np.arange(len(self.nodes)) ** 2.0)
        for _ in range(_INVERSE_ITERATIONS):
            probe = lapack.dpotrs(self._factor, probe / np.linalg.norm(probe), lower=True)[0]
        floor = 0.2 / np.linalg.norm(probe)
        errors, terms = np.zeros(len(self.nodes)), len(self.nodes) + 2 * len(self._bases) + 24
        for multiplier, basis in zip(self._multipliers, self._bases, strict=True):
            (factor, uncertainty), (values, radius) = multiplier.rounded(), basis.rounded()
            length, reach = np.sqrt(np.vecdot(values, values)), np.sqrt(np.vecdot(radius, radius))
            errors += uncertainty * (length + reach) ** 2 + np.abs(factor) * reach * (2 * length + reach)
            terms += 2 * values.shape[1]
        if self._free is not None:
            errors += np.linalg.norm(self._free.rounded()[1], axis=1)
            terms += len(self.nodes)
        # Forming the matrix and factoring it each err by a multiple of its trace.
        shifted = _cholesky(self._normal, floor + terms * EPS * np.trace(self._normal))
        distance = _SAFETY * np.linalg.norm(errors) / np.sqrt(floor)
        return (shifted, floor, distance) if shifted is not None and distance < 0.5 else None

    def _change(self, residual: Array, radius: Array) -> float:
        """A bound on the Frobenius norm of the least change that removes the residual."""
        if self._floor is None:
            return np.inf
        factor, floor, distance = self._floor
        # If r = L y + s, then rᵀ (L Lᵀ + τ I)⁻¹ r ≤ |y|² + |s|² / τ.
        solved = blas.dtrsv(factor, residual, lower=True)
        length, rounding = np.linalg.norm(solved), len(solved) * EPS * np.sqrt(np.trace(self._normal))
        rest = np.linalg.norm(np.abs(residual - factor @ solved) + radius) + rounding * length + np.sqrt(TINY)
        return float(_SAFETY * (length + rest / np.sqrt(floor)) / (1 - distance))

    def _change_in_balls(self, residual: Any) -> float:
        normal: Any = 0.0 if self._free is None else self._free @ self._free.transposed()
        for multiplier, basis in zip(self._multipliers, self._bases, strict=True):
            square = basis @ basis.transposed()
            normal = (square * multiplier) * (square * multiplier[:, None]) + normal
        if (found := _whitening(normal)) is None:
            return np.inf
        # T N Tᵀ ⪰ c I gives rᵀ N⁻¹ r ≤ |T r|² / c.
        whitening, least = found
        image, radius = (self.arithmetic.of(whitening) @ residual).rounded()
        return float(_SAFETY * (np.linalg.norm(np.abs(image) + radius) / np.sqrt(least) + np.sqrt(TINY)))


def is_definite(gram: Array) -> bool:
    """As far as floating point can see. It is a quick way to rule a matrix out, and no proof."""
    return _cholesky(gram) is not None


def _dimension(degrees: Sequence[int], top: int) -> int:
    """Of the polynomials up to degree `top`."""
    if not len(degrees):
        return 1
    return sum(_dimension(degrees[1:], left) for left in range(top, -1, -degrees[0]))


def _cholesky(matrix: Array, shift: Array | float = 0.0) -> Array | None:
    """The lower factor of matrix − diag(shift), or None."""
    shifted = matrix.copy()
    np.einsum("ii->i", shifted)[...] -= shift
    factor, failed = lapack.dpotrf(shifted.T, lower=True, overwrite_a=True)
    return None if failed or not np.isfinite(factor.diagonal()).all() else factor


def _exceeds(gram: Array, floor: float) -> bool:
    """Whether all eigenvalues are proven to exceed `floor` (Rump, 2006)."""
    rounding = len(gram) * (len(gram) + 3) * EPS * gram.diagonal()
    return _cholesky(gram, _SAFETY * floor + rounding + TINY) is not None


def _exceeds_in_balls(gram: Any, floor: float) -> bool:
    return bool(np.isfinite(floor)) and _whitening(gram - floor * np.eye(len(gram.entries))) is not None


def _whitening(matrix: Any) -> tuple[Array, float] | None:
    """A matrix T of doubles and c > 1/2 for which Gershgorin's discs prove T · matrix · Tᵀ ⪰ c I, or None."""
    factor = _cholesky(matrix.midpoint())
    if factor is None:
        return None
    inverse = lapack.dtrtri(factor, lower=True)[0]
    midpoint, radius = ((matrix @ inverse.T).transposed() @ inverse.T - np.eye(len(factor))).rounded()
    least = float(1 - _SAFETY * (np.abs(midpoint) + radius).sum(axis=1).max())
    return (inverse, least) if least > 0.5 else None
