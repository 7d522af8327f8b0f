"""Monomials as the sorted lists of their factors, which stay small in any number of columns.

Factor 0 is the constant 1 and factor j + 1 is column j, so x₁x₃ up to degree 3 is (0, 1, 3). The graded order of
moments is the dictionary order of these lists.
"""

from __future__ import annotations

from functools import lru_cache
from math import comb, factorial

import numpy as np

from sosmix._types import Array, IntArray

_BLOCK_ROWS = 2048


@lru_cache(maxsize=16)
def factor_lists(n: int, degree: int) -> Array:
    """Of all monomials up to this degree, shape (count, degree), read-only."""
    table = np.zeros((1, 0), dtype=np.int16)
    for _ in range(degree):
        starts = np.searchsorted(table[:, 0], np.arange(n + 1)) if table.size else np.zeros(n + 1, dtype=int)
        firsts = np.arange(n + 1, dtype=np.int16).repeat(len(table) - starts)
        table = np.column_stack([firsts, np.concatenate([table[start:] for start in starts])])
    table.setflags(write=False)
    return table


def places_of(n: int, factors: Array, *, is_sorted: bool = False) -> IntArray:
    """The positions (...) of the monomials with these factors (..., d) among the moments of n columns."""
    factors, degree = factors if is_sorted else np.sort(factors), factors.shape[-1]
    found = np.full(factors.shape[:-1], comb(n + degree, degree) - 1)
    for slot in range(degree):
        found -= _later(n, degree - slot)[factors[..., slot]]
    return found


@lru_cache(maxsize=256)
def _later(n: int, length: int) -> IntArray:
    """For each factor: how many lists of this length start with a later one."""
    return np.array([comb(n - factor + length - 1, length) for factor in range(n + 1)])


def product_places(n: int, first: int, second: int) -> IntArray:
    """Where the product of each monomial up to degree `first` and each up to degree `second` stands."""
    left, right = factor_lists(n, first), factor_lists(n, second)
    blocks = np.array_split(left, -(-len(left) * len(right) // _BLOCK_ROWS**2))
    return np.concatenate([places_of(n, joined(own, right)) for own in blocks])


def joined(left: Array, right: Array) -> Array:
    """The factors (L, R, ·) of each product, unsorted."""
    return np.concatenate([left[:, None].repeat(len(right), 1), right[None].repeat(len(left), 0)], axis=2)


def grades(n: int, degree: int) -> IntArray:
    """The degree of each monomial."""
    return np.arange(degree + 1).repeat([comb(n + k - 1, k) for k in range(degree + 1)])


def occurrences(factors: Array) -> Array:
    """Shaped like these sorted lists: 1 for a factor's first appearance in its list, 2 for its second, and so on."""
    found = np.ones(factors.shape, dtype=np.int16)
    for slot in range(1, factors.shape[1]):
        found[:, slot] += found[:, slot - 1] * (factors[:, slot] == factors[:, slot - 1])
    return found


@lru_cache(maxsize=16)
def orderings(n: int, degree: int) -> Array:
    """In how many ways each list can be ordered."""
    return factorial(degree) / occurrences(factor_lists(n, degree)).prod(axis=1, dtype=float)


def products(values: Array, factors: Array) -> Array:
    """The monomials (..., count) at points (..., 1 + n), whose first entry stands for the constant."""
    found = values[..., factors[:, 0]]
    for column in factors.T[1:]:
        found = found * values[..., column]
    return found


def wide_sums(X: Array, weights: Array | None, center: Array, unit: Array, degree: int) -> tuple[Array, int]:
    """The weighted sums of the monomials of (X − center) / unit, and the most additions behind a term.

    Those whose second factor is the same column form one matrix product. The degree is at most 4.
    """
    n, rests = X.shape[1], factor_lists(X.shape[1], max(degree - 2, 1))
    starts, sums = np.searchsorted(rests[:, 0], np.arange(n + 1)), [np.zeros(1)] * (n + 1)
    for first in range(0, len(X), _BLOCK_ROWS):
        z = np.ones((n + 1, len(X[rows := np.s_[first : first + _BLOCK_ROWS]])))
        z[1:] = ((X[rows] - center) / unit).T
        weighted, right = z if weights is None else z * weights[rows], z[rests].prod(axis=1) if degree == 4 else z
        if degree <= 2:
            sums[0] = sums[0] + (weighted @ z.T)[np.triu_indices(n + 1)]
        for j, start in enumerate(starts if degree > 2 else ()):
            left, own = weighted[: j + 1], right[start:]
            sums[j] = sums[j] + (left * z[j] @ own.T if len(left) < len(own) else left @ (own * z[j]).T)
    values = sums[0] if degree <= 2 else np.concatenate([own[i] for i in range(n + 1) for own in sums[i:]])
    return values[: comb(n + degree, degree)], min(len(X), _BLOCK_ROWS + len(X) // _BLOCK_ROWS)
