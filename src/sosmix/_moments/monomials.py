"""Monomials in graded order, so that those up to any degree are a prefix of those up to a higher one."""

from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from sosmix._types import Array, IntArray

Degrees = tuple[int, ...]
"""The degree that each variable counts for: 1, or 2 for a variance."""


@lru_cache(maxsize=256)
def count_monomials(degrees: Degrees, top: int) -> int:
    """How many monomials have degree at most `top`, without listing them."""
    ways = [1] + [0] * top
    for step in degrees:
        for total in range(step, top + 1):
            ways[total] += ways[total - step]
    return sum(ways)


@lru_cache(maxsize=128)
def graded_exponents(degrees: Degrees, top: int) -> IntArray:
    """Exponents of all monomials up to degree `top`, shape (count, variables), read-only."""
    n = len(degrees)
    table = np.zeros((int(top >= 0), n), dtype=np.intp)
    if top > 0:
        steps = np.array(degrees)
        factors = np.array(list(combinations_with_replacement(range(-1, n), top)))
        factors = factors[np.append(steps, 0)[factors].sum(axis=1) <= top]
        table = np.zeros((len(factors), n + 1), dtype=np.intp)
        for column in factors.T:
            table[np.arange(len(factors)), column] += 1
        table = table[np.argsort(table[:, :n] @ steps, kind="stable"), :n]
    table.setflags(write=False)
    return table


def exponents(n: int, top: int) -> IntArray:
    """Exponents of all monomials in `n` ordinary variables up to degree `top`."""
    return graded_exponents((1,) * n, top)


def positions(table: IntArray, wanted: IntArray) -> IntArray:
    """The row of `table` (count, n) that equals each exponent in `wanted` (..., n)."""
    index = {row.tobytes(): position for position, row in enumerate(np.ascontiguousarray(table, dtype=np.intp))}
    flat = np.ascontiguousarray(wanted, dtype=np.intp).reshape(-1, table.shape[1])
    return np.array([index[row.tobytes()] for row in flat], dtype=np.intp).reshape(wanted.shape[:-1])


@lru_cache(maxsize=128)
def product_positions(degrees: Degrees, first: int, second: int) -> IntArray:
    """Where the product of a monomial up to degree `first` and one up to degree `second` stands."""
    left, right = graded_exponents(degrees, first), graded_exponents(degrees, second)
    return positions(graded_exponents(degrees, first + second), left[:, None] + right[None])


def monomial_values(points: Array, table: IntArray) -> Array:
    """Each monomial of `table` (count, n) at each of `points` (..., M, n); shape (..., M, count)."""
    top = int(table.max(initial=0))
    columns = points.T
    powers = np.ones((top + 1, *columns.shape))
    for k in range(1, top + 1):
        np.multiply(powers[k - 1], columns, out=powers[k])
    return tensor_values(powers, table)


def tensor_values(factors: Array, table: IntArray) -> Array:
    """Products of one factor per variable: `factors[k, i]` has degree k in variable i. Shape (..., count)."""
    values = factors[table[:, 0], 0]
    for variable in range(1, table.shape[1]):
        values *= factors[table[:, variable], variable]
    return values.T
