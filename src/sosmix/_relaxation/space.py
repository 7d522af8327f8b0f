"""Coordinates for an unknown measure, fitted to a reference measure that resembles it.

The measure's moments up to degree 2d are written as signed weights on as many nodes. A polynomial is then its vector
of values, and a moment matrix is Pᵀ diag(w) P. Any unisolvent nodes and any basis P give the same problem in exact
arithmetic; those chosen here keep it well conditioned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from sosmix._moments.monomials import Degrees, count_monomials, graded_exponents, monomial_values
from sosmix._relaxation.ideal import NEGLIGIBLE, graded_ideal
from sosmix._sdp.polynomials import Polynomials
from sosmix._types import Array, IntArray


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
