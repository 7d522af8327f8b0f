"""Moments that a user writes down, as a list or as a mapping from exponents to values, perhaps with few digits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import comb
from typing import TypeAlias

import numpy as np

from sosmix._data.moments.algebra import exponents
from sosmix._types import Array

GivenMoments: TypeAlias = Sequence[float] | Array | Mapping[tuple[int, ...], float]

MAX_DEGREE = 40
MAX_MOMENTS, MAX_LOW_MOMENTS = 200_000, 3_000_000
"""The second holds up to degree 4."""
_FEWEST, _MOST = 6, 12


def check_size(n: int, degree: int) -> None:
    """Refuse a degree that is no whole number, or more moments than the stated limits."""
    if not isinstance(degree, int | np.integer) or not 1 <= degree <= MAX_DEGREE:
        raise ValueError(f"The degree must be a whole number from 1 to {MAX_DEGREE}, not {degree!r}.")
    count, limit = comb(n + degree, n), MAX_MOMENTS if degree > 4 else MAX_LOW_MOMENTS
    if count > limit:
        raise ValueError(
            f"{n} columns have {count:,} moments up to degree {degree}; the limit is {limit:,}. "
            "Lower the degree or use fewer columns."
        )


def graded_values(given: GivenMoments, implied: Mapping[int, float]) -> tuple[Array, int, int]:
    """The values in graded order, the dimension and the degree; `implied` fills in whole degrees left out."""
    pairs = given.items() if isinstance(given, Mapping) else enumerate(given)
    try:
        table = {tuple(np.atleast_1d(key).tolist()): float(value) for key, value in pairs}
    except (TypeError, ValueError) as error:
        raise ValueError("Give the moments as a flat list of numbers, or as {exponent tuple: value}.") from error
    sizes = {len(key) for key in table}
    if len(sizes) != 1 or 0 in sizes or not all(isinstance(k, int) and k >= 0 for key in table for k in key):
        raise ValueError("Give at least one moment, with exponents that are non-negative whole tuples of one length.")
    n, degree = sizes.pop(), max(map(sum, table))
    check_size(n, degree)
    values = []
    for key in map(tuple, exponents(n, degree).tolist()):
        if key not in table and sum(key) not in implied:
            raise ValueError(f"The moment with exponents {key} is missing. Give all of them up to degree {degree}.")
        values.append(table[key] if key in table else implied[sum(key)])
    if not np.isfinite(values).all():
        raise ValueError("The moments contain NaN or infinity. Give finite values.")
    return np.array(values), n, degree


def default_degree(n: int) -> int:
    """The highest even one, up to 16, at which `n` columns have a few thousand moments; or 4, 3 or 2 for many."""
    limits = {3: MAX_LOW_MOMENTS, 4: MAX_MOMENTS} | dict.fromkeys(range(6, 17, 2), 4000)
    return max([2, *(degree for degree, most in limits.items() if comb(n + degree, n) <= most)])


def log_flags(log: bool | Sequence[bool], n: int) -> tuple[bool, ...]:
    flags = np.asarray(log, dtype=bool)
    if flags.shape not in ((), (n,)):
        raise ValueError(f"log must be one flag or one for each of the {n} columns.")
    return tuple(np.broadcast_to(flags, n).tolist())


def written_precision(values: Array) -> float:
    """The relative rounding of numbers that all end after 6 to 12 digits; else 0.

    Shorter numbers, such as 1, 0, 3, 0, 15, are taken to be meant exactly.
    """
    digits = _digits(values[np.isfinite(values) & (values != 0)])
    if len(digits) >= 3 and digits.max() <= _MOST and np.median(digits) >= _FEWEST:
        return float(10.0 ** (1 - np.quantile(digits, 0.25)))
    return 0.0


def _digits(values: Array) -> Array:
    """The significant digits of each value, ignoring those lost in a change of frame."""
    return np.array([len(f"{abs(value):.13e}"[:15].replace(".", "").rstrip("0")) for value in values.tolist()])
