"""Refusal of relaxations that are too large, before any of them is built."""

import os

import numpy as np

from sosmix._moments.given import MAX_DEGREE
from sosmix._moments.monomials import Degrees, count_monomials
from sosmix._relaxation.distance import Distance

MAX_PSEUDO_MOMENTS = 10_000
# Square arrays of a measure's size that are alive at once, mostly while its nodes are chosen.
_ARRAYS = 14


def check_order(order: int) -> None:
    if not isinstance(order, int | np.integer) or not 1 <= order <= MAX_DEGREE // 2:
        raise ValueError(f"The order must be a whole number from 1 to {MAX_DEGREE // 2}, not {order!r}.")


def largest_measure(distance: Distance, n: int, order: int, parameter_degrees: Degrees = ()) -> int:
    """The number of pseudo-moments of the relaxation's largest unknown measure."""
    measures = [parameter_degrees, *((1,) * size for size in distance.measure_sizes(n))]
    return max(count_monomials(degrees, 2 * order) for degrees in measures)


def check_memory(distance: Distance, n: int, order: int, parameter_degrees: Degrees = ()) -> None:
    size = largest_measure(distance, n, order, parameter_degrees)
    needed, limit = 8 * _ARRAYS * size**2, min(8 * _ARRAYS * MAX_PSEUDO_MOMENTS**2, 0.75 * _physical_memory())
    if needed > limit:
        raise ValueError(
            f"This relaxation is too large: order {order} in {n} dimension(s) has a measure with {size:,} moments "
            f"and needs about {needed / 1e9:.3g} GB of memory (the limit is {limit / 1e9:.3g} GB). "
            "Lower the order, or use fewer columns or parameters."
        )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return np.inf
