"""Standardised moments of rows of data."""

from functools import lru_cache

import numpy as np

from sosmix._data.scanning import runs_of_rows, scanned
from sosmix._moments.monomials import exponents, positions
from sosmix._native import kernel
from sosmix._types import Array, IntArray


@lru_cache(maxsize=32)
def _recipe(n: int, degree: int) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Each monomial of half the degree as (parent, variable), and each of the full degree as two such halves."""
    half, full = exponents(n, (degree + 1) // 2), exponents(n, degree)
    variable = (half > 0).argmax(axis=1)
    parent = positions(half, np.maximum(half - np.eye(n, dtype=np.intp)[variable], 0))
    left = np.diff(np.minimum(full.cumsum(axis=1), (degree + 1) // 2), axis=1, prepend=0)
    return parent, variable, positions(half, left), positions(half, full - left)


def accumulate(X: Array, weights: Array | None, degree: int) -> tuple[Array, int, Array, Array, Array, Array]:
    """Moments of (X − center) / scale, the most roundings behind any term, center, scale and each column's range.

    The scale is half the range, which keeps every power at or below 2^degree; it is 0 for a constant column.
    """
    parent, variable, left, right = _recipe(X.shape[1], degree)
    if weights is not None and not weights.all():
        X, weights = X[weights > 0], weights[weights > 0]
    total = len(X) if weights is None else weights.sum()
    low, high, center = scanned(X, None if weights is None else weights / total)
    scale, sums = high / 2 - low / 2, np.zeros((2, len(left)))
    recipe = center, np.where(scale > 0, scale, 1.0), len(parent), parent, variable, len(left), left, right
    for rows, layout in runs_of_rows(X, len(left)):
        kernel.sum_monomials(*layout, None if weights is None else weights[rows], total, *recipe, sums)
    values = sums[0] + sums[1]
    # Dividing by the mass doubles what the sums lose.
    roundings = 3 * degree + 2 * (min(kernel.most_additions(), len(X)) + 6)
    return values / values[0], roundings, center, scale, low, high
