"""Standardised moments of rows of data, in blocks that stay in cache."""

from collections.abc import Iterator
from functools import lru_cache
from math import isqrt

import numpy as np

from sosmix._moments.monomials import exponents, positions
from sosmix._types import Array, IntArray

_BLOCK_CELLS = 1 << 17
# Shorter sums would cost more in overhead than they gain in accuracy.
_LEAST_RUN = 256


@lru_cache(maxsize=32)
def _recipe(n: int, degree: int) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Each monomial of half the degree as (parent, variable), and each of the full degree as two such halves."""
    half, full = exponents(n, (degree + 1) // 2), exponents(n, degree)
    variable = (half > 0).argmax(axis=1)
    parent = positions(half, np.maximum(half - np.eye(n, dtype=np.intp)[variable], 0))
    left = np.diff(np.minimum(full.cumsum(axis=1), (degree + 1) // 2), axis=1, prepend=0)
    return parent, variable, positions(half, left), positions(half, full - left)


def _blocks(X: Array, weights: Array | None, size: int) -> Iterator[tuple[Array, Array]]:
    """Contiguous columns (n, m) and weights (m,) of the rows that count."""
    for start in range(0, len(X), size):
        columns = X[start : start + size].T
        if weights is None:
            yield np.ascontiguousarray(columns), np.ones(columns.shape[1])
        elif (used := weights[start : start + size] > 0).any():
            yield np.ascontiguousarray(columns[:, used]), weights[start : start + size][used]


def accumulate(X: Array, weights: Array | None, degree: int) -> tuple[Array, int, Array, Array, Array, Array]:
    """Moments of (X − center) / scale, the most roundings behind any term, center, scale and each column's range.

    The scale is half the range, which keeps every power at or below 2^degree; it is 0 for a constant column.
    """
    parent, variable, left, right = _recipe(X.shape[1], degree)
    size = max(256, _BLOCK_CELLS // len(parent))
    total = len(X) if weights is None else weights.sum()
    origin = X[0 if weights is None else weights.argmax()]
    low, high, shift = origin, origin, np.zeros(X.shape[1])
    for columns, mass in _blocks(X, weights, size):
        low, high = np.minimum(low, columns.min(axis=1)), np.maximum(high, columns.max(axis=1))
        shift += (columns - origin[:, None]) @ (mass / total)
    center, scale = origin + shift, high / 2 - low / 2
    unit = np.where(scale > 0, scale, 1.0)

    # The long accumulator keeps the rounding of many blocks near that of one.
    sums, longest = np.zeros(len(left), dtype=np.longdouble), 0
    for columns, mass in _blocks(X, weights, size):
        standard = (columns - center[:, None]) / unit[:, None]
        half = np.empty((len(parent), len(mass)))
        half[0] = np.sqrt(mass / total)
        for j in range(1, len(parent)):
            np.multiply(half[parent[j]], standard[variable[j]], out=half[j])
        products, additions = _products(half)
        sums += products[left, right]
        longest = max(longest, additions)
    blocks = int(len(X) / size * np.finfo(np.longdouble).eps / np.finfo(float).eps)
    # Dividing by the mass doubles what the sums lose.
    return (sums / sums[0]).astype(np.float64), 3 * degree + 2 * (longest + blocks + 6), center, scale, low, high


def _products(rows: Array) -> tuple[Array, int]:
    """rows · rowsᵀ, and the most additions behind a term. Summing in two stages takes the root of their number."""
    count, length = rows.shape
    step = max(isqrt(length), _LEAST_RUN)
    whole = length // step * step
    runs, rest = rows[:, :whole].reshape(count, -1, step).swapaxes(0, 1), rows[:, whole:]
    # NumPy gives a symmetric product to a routine that is three times slower at this size, so one row goes apart.
    lower = (runs[:, 1:] @ runs.mT).sum(axis=0)
    first = [np.vecdot(runs[:, 0], runs[:, 0]).sum(), *lower[:, 0]]
    return np.vstack([first, lower]) + rest @ rest.T, min(step, length) + length // step
