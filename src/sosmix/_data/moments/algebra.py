"""Vectors of moments, in graded order so that those up to any degree are a prefix of those up to a higher one."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np

from sosmix._data.moments.monomials import factor_lists, occurrences, places_of, product_places, products, wide_sums
from sosmix._native.rows import scanned, sum_monomials
from sosmix._types import Array, IntArray

Degrees = tuple[int, ...]
"""The degree that each variable counts for: 1, or 2 for a variance."""
_MAX_TABLE_CELLS = 30_000_000
_WIDE = 16
"""From so many columns on, matrix products are the quickest way to low moments."""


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
    if n * (count := count_monomials(degrees, max(top, 0))) > _MAX_TABLE_CELLS:
        raise ValueError(f"{count:,} monomials in {n} variables are too many to list. Lower the degree, or use fewer.")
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
    if len(degrees) >= _WIDE and max(degrees) == 1:
        return product_places(len(degrees), first, second)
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


@lru_cache(maxsize=32)
def _pascal_steps(n: int, degree: int) -> list[list[tuple[Array, Array]]]:
    """For each variable and power, the monomials that hold that power and where they stand with one factor less."""
    factors, keys, lower = factor_lists(n, degree), [], []
    for slot, counts in enumerate(occurrences(factors).T):
        keys.append(factors[:, slot].astype(np.int32) * degree + counts - 1)
        lower.append(places_of(n, np.delete(factors, slot, axis=1), is_sorted=True).astype(np.int32))
    order = np.argsort(every := np.concatenate(keys).astype(np.min_scalar_type((n + 1) * degree)), kind="stable")
    cuts = np.bincount(every, minlength=(n + 1) * degree).cumsum()[:-1]
    rows = np.split((order % len(factors)).astype(np.int32), cuts)
    steps = list(zip(rows, np.split(np.concatenate(lower)[order], cuts), strict=True))
    return [steps[start : start + degree] for start in range(degree, len(steps), degree)]


def affine_moments(values: Array, degree: int, factor: Array, offset: Array) -> Array:
    """The moments of `factor * z + offset` from those of z; exact if the arrays hold fractions."""
    if (n := len(factor)) < _WIDE:
        result = values * (factor ** exponents(n, degree).astype(factor.dtype)).prod(axis=1)
    else:
        result = values * products(np.append(1, factor), factor_lists(n, degree))
    for shift, steps in zip(offset, _pascal_steps(n, degree) if degree else (), strict=False):
        # Pascal's triangle, one diagonal at a time.
        for rows, lower in () if shift == 0 else steps:
            result[rows] += shift * result[lower]
    return result


@lru_cache(maxsize=64)
def _even_neighbours(n: int, degree: int) -> tuple[IntArray, IntArray]:
    """For each monomial, two squares whose geometric mean is its size; the same one twice where none fit the degree."""
    factors = factor_lists(n, degree)
    fits = factors[:, 0] == 0 if degree % 2 else np.ones(len(factors), dtype=bool)
    found = np.tile(np.arange(len(factors)), (2, 1))
    for own, start in zip(found, (degree % 2, degree % 2 + 1), strict=True):
        own[fits] = places_of(n, factors[fits, start::2].repeat(2, axis=1), is_sorted=True)
    return found[0], found[1]


def absolute_moments(values: Array, n: int, degree: int) -> Array:
    """Bounds on E |monomial| by the Cauchy–Schwarz inequality. Those of an odd top degree are only |E monomial|."""
    upper, lower = _even_neighbours(n, degree)
    return np.sqrt(np.abs(values[upper])) * np.sqrt(np.abs(values[lower]))


def fractions(values: Array) -> Array:
    """The same numbers as exact fractions."""
    return np.array([Fraction(value) for value in values.tolist()], dtype=object)


def moments_from_cumulants(cumulants: Array, n: int, degree: int) -> Array:
    """Moments from joint cumulants, both in graded order; the entry of degree 0 is ignored."""
    table = exponents(n, degree)
    moments = cumulants.copy()
    moments[0] = 1
    for position, exponent in enumerate(table[1:], start=1):
        unit = np.eye(n, dtype=np.intp)[np.flatnonzero(exponent)[0]]
        rest = exponent - unit
        parts = table[(table <= rest).all(axis=1)]
        ways = np.array([prod(map(comb, rest.tolist(), part)) for part in parts.tolist()], dtype=cumulants.dtype)
        moments[position] = (
            ways * cumulants[positions(table, parts + unit)] * moments[positions(table, rest - parts)]
        ).sum()
    return moments


def affine_matrix(degree: int, factor: Array, offset: Array) -> Array:
    """Row i holds the coefficients, in the monomials of z, of monomial i of `factor * z + offset`."""
    units = np.eye(len(exponents(len(factor), degree)), dtype=factor.dtype)
    return np.array([affine_moments(unit, degree, factor, offset) for unit in units]).T


@lru_cache(maxsize=32)
def monomial_derivatives(n: int, degree: int) -> tuple[IntArray, IntArray]:
    """The derivative of each monomial in each variable, as a factor and the position of a monomial; (n, count) each."""
    table = exponents(n, degree)
    return table.T, positions(table, np.maximum(table - np.eye(n, dtype=np.intp)[:, None], 0))


def normal_moments(means: Array, covariances: Array, degree: int) -> Array:
    """Shape (M, count), from means (M, n) and covariances (M, n, n)."""
    n = means.shape[1]
    powers, lower = monomial_derivatives(n, degree)
    means, covariances = np.ascontiguousarray(means.T), np.ascontiguousarray(covariances.T)
    moments = np.ones((powers.shape[1], means.shape[1]))
    for k in range(1, degree + 1):
        # Stein's identity: E[xᵢ f] = mᵢ E[f] + Σⱼ Σᵢⱼ E[∂ⱼ f].
        block = np.arange(comb(n + k - 1, n), comb(n + k, n))
        i = powers[:, block].argmax(axis=0)
        rest = lower[i, block]
        slopes = powers[:, rest, None] * moments[lower[:, rest]]
        moments[block] = means[i] * moments[rest] + (covariances[:, i] * slopes).sum(axis=0)
    return moments.T


@lru_cache(maxsize=32)
def _recipe(n: int, degree: int) -> tuple[IntArray, IntArray]:
    """Each monomial of half the degree as (parent, variable), and each of the full degree as two such halves."""
    half, full = exponents(n, (degree + 1) // 2), exponents(n, degree)
    variable = (half > 0).argmax(axis=1)
    parent = positions(half, np.maximum(half - np.eye(n, dtype=np.intp)[variable], 0))
    left = np.diff(np.minimum(full.cumsum(axis=1), (degree + 1) // 2), axis=1, prepend=0)
    return np.array([parent, variable]), np.array([positions(half, left), positions(half, full - left)])


def accumulate(X: Array, weights: Array | None, degree: int) -> tuple[Array, int, Array, Array, Array, Array]:
    """Moments of (X − center) / scale, the most roundings behind any term, center, scale and each column's range.

    The scale is half the range, which keeps every power at or below 2^degree; it is 0 for a constant column.
    """
    if weights is not None and not weights.all():
        X, weights = X[weights > 0], weights[weights > 0]
    low, high, center = scanned(X, None if weights is None else weights / weights.sum())
    scale = high / 2 - low / 2
    if X.shape[1] >= _WIDE and degree <= 4:
        values, additions = wide_sums(X, weights, center, np.where(scale > 0, scale, 1.0), degree)
    else:
        values, additions = sum_monomials(
            X, weights, center, np.where(scale > 0, scale, 1.0), *_recipe(X.shape[1], degree)
        )
    # Dividing by the mass doubles what the sums lose.
    roundings = 3 * degree + 2 * (additions + 6)
    return values / values[0], roundings, center, scale, low, high
