"""Changes of frame and of kind for vectors of moments in graded order."""

from fractions import Fraction
from functools import lru_cache
from math import comb, prod

import numpy as np

from sosmix._moments.monomials import exponents, positions
from sosmix._types import Array, IntArray


@lru_cache(maxsize=64)
def _lowered(n: int, degree: int) -> tuple[tuple[IntArray, IntArray], ...]:
    """For each variable, the monomials that contain it and where they stand with one factor less."""
    table = exponents(n, degree)
    pairs = []
    for variable in range(n):
        rows = np.flatnonzero(table[:, variable])
        lower = table[rows].copy()
        lower[:, variable] -= 1
        pairs.append((rows, lower))
    found = positions(table, np.concatenate([lower for _, lower in pairs]))
    return tuple(zip([rows for rows, _ in pairs], np.split(found, n), strict=True))


def affine_moments(values: Array, degree: int, factor: Array, offset: Array) -> Array:
    """The moments of `factor * z + offset` from those of z; exact if the arrays hold fractions."""
    table = exponents(len(factor), degree)
    result = values * np.prod(factor ** table.astype(factor.dtype), axis=1)
    for variable, (rows, lower) in enumerate(_lowered(len(factor), degree)):
        if offset[variable] == 0:
            continue
        # Pascal's triangle, one diagonal at a time.
        for power in range(1, degree + 1):
            active = table[rows, variable] >= power
            result[rows[active]] += offset[variable] * result[lower[active]]
    return result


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
    units = np.eye(len(exponents(len(factor), degree)))
    return np.array([affine_moments(unit, degree, factor, offset) for unit in units]).T
