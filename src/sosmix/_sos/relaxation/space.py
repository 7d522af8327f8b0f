"""An unknown measure of the program, in coordinates fitted to a reference measure that resembles it.

A measure with such polynomials has a singular moment matrix. Leaving them out of its basis, and requiring that they
integrate to 0, gives the same problem an interior.

The measure's moments up to degree 2d are written as signed weights on as many nodes. A polynomial is then its vector
of values, and a moment matrix is Pᵀ diag(w) P. Any unisolvent nodes and any basis P give the same problem in exact
arithmetic; those chosen here keep it well conditioned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from sosmix._data.moments.algebra import Degrees, count_monomials, graded_exponents, monomial_values, product_positions
from sosmix._sos.solver.identities import Polynomials, Square
from sosmix._sos.solver.program import Block, Group
from sosmix._types import Array, IntArray

NEGLIGIBLE = 1e-7


def graded_ideal(generators: Sequence[Array], degrees: Degrees, top: int, negligible: float) -> tuple[Array, Array]:
    """A basis of the polynomials up to degree `top` that splits into multiples of the generators and monomials.

    A generator is a vector of coefficients in graded order. Returns the coefficients (count, count), where column j
    ends at monomial j, and which columns are plain monomials (count,). Relations smaller than `negligible` are left
    out, which only weakens a relaxation.
    """
    grades = graded_exponents(degrees, top) @ np.array(degrees, dtype=int)
    coefficients, standard = np.eye(len(grades)), np.ones(len(grades), dtype=bool)
    multiples = []
    for generator in generators:
        last = np.flatnonzero(generator)[-1]
        for places in product_positions(degrees, top - grades[last], grades[last]):
            multiples.append(np.zeros(len(grades)))
            multiples[-1][places[: last + 1]] = generator[: last + 1] / np.abs(generator).max()
    rows = np.array(multiples).reshape(-1, len(grades))
    # Row echelon form, from the highest monomial down.
    for j in reversed(range(len(grades))):
        if not len(rows):
            break
        pivot = np.abs(rows[:, j]).argmax()
        if abs(rows[pivot, j]) > negligible:
            lead, rows = rows[pivot], np.delete(rows, pivot, axis=0)
            coefficients[:, j], standard[j] = lead / np.abs(lead).max(), False
            rows -= np.outer(rows[:, j] / lead[j], lead)
        rows[:, j] = 0
    return coefficients, standard


@dataclass(frozen=True, eq=False)
class Frame:
    """The standardised variables (point − center) / scale, with the degree that each counts for."""

    center: Array
    scale: Array
    degrees: Degrees

    def monomials(self, points: Array, top: int) -> Array:
        """Shape (M, count)."""
        return monomial_values((points - self.center) / self.scale, graded_exponents(self.degrees, top))

    def grades(self, top: int) -> IntArray:
        """The degree of each monomial."""
        return graded_exponents(self.degrees, top) @ np.array(self.degrees, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Space:
    """Polynomials in a frame. Coefficient matrices have a row for each monomial and a column for each polynomial."""

    frame: Frame
    order: int
    basis: Array
    """Upper triangular: orthonormal polynomials up to degree `order` where `kept`."""
    kept: Array
    generators: Sequence[Array] = ()
    """Polynomials that vanish on the measure."""
    witness: Array | None = None
    """Moments up to degree 2 · order on which every such polynomial must vanish."""
    negligible: float = NEGLIGIBLE
    """How much the generators may err."""

    @cached_property
    def ideal(self) -> tuple[Array, Array]:
        """See `graded_ideal`; up to degree 2 · order."""
        if not len(self.generators):
            count = count_monomials(self.frame.degrees, 2 * self.order)
            return np.eye(count), np.ones(count, dtype=bool)
        coefficients, standard = graded_ideal(self.generators, self.frame.degrees, 2 * self.order, self.negligible)
        if self.witness is not None:
            # Rounding can invent relations. Leaving one out only weakens the relaxation.
            false = np.abs(self.witness @ coefficients) > 1e-6 * (np.abs(self.witness) @ np.abs(coefficients) + 1e-6)
            false[: len(self.kept)] = self.kept
            coefficients[:, false], standard[false] = np.eye(len(standard))[:, false], True
        return coefficients, standard

    @cached_property
    def active(self) -> Array:
        """Which columns of `basis` span the moment matrix."""
        return self.kept & self.ideal[1][: len(self.kept)]

    def polynomials(self, top: int) -> Polynomials:
        """The active orthonormal polynomials up to degree `top`."""
        table = graded_exponents(self.frame.degrees, top)
        coefficients = self.basis[: len(table), : len(table)]
        if len(self.generators):
            coefficients = coefficients[:, self.active[: len(table)]]
        return Polynomials(table, coefficients, self.frame.center, self.frame.scale)

    def basis_values(self, monomials: Array) -> Array:
        """Of all active orthonormal polynomials, from the monomials' values (M, count)."""
        return monomials[:, : len(self.basis)] @ self.polynomials(self.order).coefficients

    def vanishing_values(self, monomials: Array) -> Array:
        """Of a basis of the vanishing polynomials up to degree 2 · order."""
        return monomials @ self.ideal[0][:, ~self.ideal[1]] if len(self.generators) else monomials[:, :0]

    def damping(self, monomials: Array) -> Array:
        """The Christoffel function: about the most mass that the reference can have at each point."""
        values = monomials[:, : len(self.basis)] @ self.basis
        return 1 / np.einsum("ij,ij->i", values, values)


def orthonormal_on(monomials: Array, weights: Array) -> Array:
    """Upper triangular coefficients of polynomials orthonormal for a weighted cloud of points."""
    triangle = lapack.dgeqrf(monomials * np.sqrt(weights)[:, None], overwrite_a=True)[0][: monomials.shape[1]]
    return np.triu(lapack.dtrtri(triangle)[0])


def leja_rows(vandermonde: Array) -> IntArray:
    """As many rows as there are columns, greedily of largest volume. The first k suit the first k columns."""
    rows = list(range(len(vandermonde)))
    for position, pivot in enumerate(lapack.dgetrf(vandermonde, overwrite_a=True)[1].tolist()):
        rows[position], rows[pivot] = rows[pivot], rows[position]
    return np.array(rows[: vandermonde.shape[1]])


@lru_cache(maxsize=32)
def even_cloud(size: int, dimension: int) -> Array:
    """Points of low discrepancy in (0, 1)^dimension, by multiples of square roots of primes."""
    primes = [k for k in range(2, 20 * dimension + 3) if all(k % j for j in range(2, k))][: dimension - 1]
    steps = np.arange(size)[:, None] + 0.5
    return np.hstack([steps / size, steps * np.sqrt(primes) % 1])


def spread_cloud(size: int, box: Array, center: Array, width: Array) -> Array:
    """Points in `box` (p, 2): dense within `width` of `center`, then evenly over the orders of magnitude."""
    low, high = np.arcsinh((box.T - center) / width)
    toward_edges = (1 - np.cos(np.pi * (0.02 + 0.96 * even_cloud(size, len(box))))) / 2
    return np.clip(center + width * np.sinh(low + (high - low) * toward_edges), *box.T)


@dataclass(frozen=True, eq=False)
class Unknown:
    """The measure is Σ w · damping · δ(node), for the program's variables w."""

    name: str
    nodes: Array
    degrees: Degrees
    damping: Array
    squares: Sequence[Square]
    """Each one's basis is the first polynomials of the first one's."""
    basis_values: Array
    """The first square's basis at the nodes, (U, L)."""
    vanishing: Array
    """Values (U, v) of polynomials that must integrate to 0."""
    zeros: Sequence[Polynomials] = ()
    """Polynomials that are known to vanish on the measure exactly, which a proof may use."""
    guess: Array | float = 1.0
    """See `Block.guess`, for the first square."""

    def group(self, cost: Array | float, links: Array) -> Group:
        """For the values of the cost (U,) and of the polynomials in the shared equalities (U, m)."""
        blocks = []
        for square in self.squares:
            size = square.basis.coefficients.shape[1]
            factor = self.damping if square.multiplier is None else self.damping * square.multiplier(self.nodes)
            basis = self.basis_values[:, :size] * np.sqrt(np.abs(factor))[:, None]
            guess = self.guess[:size, :size] if isinstance(self.guess, np.ndarray) else self.guess
            blocks.append(Block(basis, np.sign(factor) if factor.min() < 0 else None, guess))
        vanishing = self.vanishing * self.damping[:, None]
        if vanishing.size:
            vanishing = np.linalg.qr(vanishing)[0]
        return Group(cost * self.damping, tuple(blocks), links.T * self.damping, vanishing.T)


def side_polynomial(n: int, column: int, root: float, unit: float, coefficients: Sequence[float]) -> Polynomials:
    """Σ coefficients[k − 1] · zᵏ for z = (x[column] − root) / unit, among n variables."""
    powers, center, scale = np.zeros((len(coefficients), n), dtype=np.intp), np.zeros(n), np.ones(n)
    powers[:, column], center[column], scale[column] = range(1, len(coefficients) + 1), root, unit
    return Polynomials(powers, np.array(coefficients), center, scale)
