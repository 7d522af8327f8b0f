"""Orthonormal polynomials of a measure, and the polynomials that vanish on it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sosmix._types import Array, IntArray

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class OrthogonalBasis:
    """Gram-Schmidt of the monomials, in their order.

    Column j of `coefficients` (count, count) is a polynomial whose last monomial is j. Where `kept[j]` it has norm 1;
    elsewhere it has norm 0 to within rounding, so it vanishes on the measure's support.
    """

    coefficients: Array
    kept: Array
    is_consistent: bool
    """False if no measure has these moments."""
    blur: float = 0.0
    """How far, in the monomials' units, rounding may hide the measure from the zeros of the vanishing polynomials."""

    @property
    def orthonormal(self) -> Array:
        return self.coefficients[:, self.kept]


def orthogonal_basis(gram: Array, table: IntArray, noise: Array | float = 0.0) -> OrthogonalBasis:
    """Orthogonalise the monomials `table` under their moment matrix `gram`, whose entries err by up to `noise`."""
    size = len(gram)
    lengths = np.sqrt(np.abs(np.diag(gram)))
    error = _ROUNDING * np.outer(lengths, lengths) + noise
    factor, failed = lapack.dpotrf(gram, lower=False)
    if not failed:
        coefficients = lapack.dtrtri(factor, lower=False)[0]
        if (np.einsum("ij,ij->j", np.abs(coefficients), error @ np.abs(coefficients)) < 1).all():
            return OrthogonalBasis(coefficients, np.ones(size, dtype=bool), True)

    coefficients, kept, consistent = np.eye(size), np.zeros(size, dtype=bool), True
    squares, blur = np.zeros(size), 0.0
    for j in range(size):
        done, column = coefficients[:, kept], coefficients[:, j]
        for _ in range(2):
            column -= done @ (done.T @ (gram @ column))
        square, uncertainty = column @ gram @ column, np.abs(column) @ error @ np.abs(column)
        # A multiple of a vanishing polynomial vanishes too.
        implied = (table[:j][~kept[:j]] <= table[j]).all(axis=1).any()
        kept[j] = square > uncertainty and not implied
        if kept[j]:
            column /= np.sqrt(square)
            squares[j] = square
        else:
            vanishes = -1e3 * uncertainty <= square <= max(1e3 * uncertainty, 1e-4 * gram[j, j])
            slack = 1e3 * np.sqrt(max(uncertainty, square)) * lengths + error @ np.abs(column)
            consistent = consistent and bool(vanishes and (np.abs(gram @ column) <= slack).all())
            if j and not implied:
                blur = max(
                    blur, float(np.sqrt(uncertainty / _squared_slope(column[: j + 1], table[: j + 1], squares[:j])))
                )
    return OrthogonalBasis(coefficients, kept, consistent, blur)


def _squared_slope(polynomial: Array, table: IntArray, squares: Array) -> float:
    """How fast a vanishing polynomial's square grows off its zeros; `squares` are the earlier polynomials' norms."""
    if table.shape[1] == 1:
        curve = np.polynomial.Polynomial(polynomial)
        return float(np.abs(curve.deriv()(curve.roots())).min() ** 2) + 1e-300
    # Its gradient is about an earlier polynomial with one factor less.
    parents = (table[:-1] <= table[-1]).all(axis=1) & (table[:-1].sum(axis=1) == table[-1].sum() - 1)
    return float(squares[parents].max())
