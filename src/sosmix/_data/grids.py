"""How one column was recorded: the step to which it was rounded, and the values that stand out as spikes."""

import numpy as np

from sosmix._types import Array

MOST_SPIKES = 3
"""Enough for a code for "missing" and both ends of a sensor's range."""
_LEAST_REPEATS = 5
_NEIGHBOUR_SHARE = 0.05
"""The cells beside a spike hold at most this share of its rows. Those beside a rounded Gaussian's mode hold more."""
_MINORITY = 0.1001
"""The odd level keeps equal votes off the boundary."""
_TOWERING = 4
_PILE_SHARE = 0.03
_FRACTIONS = np.array([1, 1 / 2, 1 / 4, 1 / 8])
_APART = 10
_OFF_GRID = 0.01
"""In steps: more than single precision moves a rounded value."""


def tally(column: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct values in rising order, and the total weight of each."""
    if weights.min() == weights.max():  # Sorting the values alone is much faster.
        values, counts = np.unique(column, return_counts=True)
        return values, counts * weights[0]
    values, position = np.unique(column, return_inverse=True)
    return values, np.bincount(position, weights)


def rounding_step(values: Array, counts: Array) -> float:
    """A low quantile of the gap from each of two or more distinct values to its nearest neighbour.

    Each value votes with its rows. But a grid takes several values, so the commonest few have no more say than the
    next; and a few rows between the values of a grid, such as filled-in means, have none.
    """
    ordinary = _ordinary_count(counts)
    voices, is_stray = np.minimum(counts, ordinary), counts < _NEIGHBOUR_SHARE * ordinary
    if voices[is_stray].sum() < _MINORITY * voices.sum():
        values, voices = values[~is_stray], voices[~is_stray]
    gaps, voices = tally(_nearest_gaps(values), voices)
    return float(gaps[np.searchsorted(np.cumsum(voices), _MINORITY * voices.sum())])


def is_on_grid(steps: Array) -> Array:
    return np.abs(steps - np.rint(steps)) < _OFF_GRID


def grid_of(values: Array, counts: Array) -> tuple[float, Array] | None:
    """The step of a grid that holds all but a minority of the rows, and each value's place on it, or NaN."""
    gaps, step = np.diff(values), rounding_step(values, counts)
    if (is_single := is_on_grid(gaps / step) & (np.rint(gaps / step) == 1)).any():
        step = float(f"{gaps[is_single].mean():.6g}")
    places = (values - values[counts.argmax()]) / step
    is_on = is_on_grid(places)
    return (step, np.where(is_on, np.rint(places), np.nan)) if counts[~is_on].sum() < _MINORITY * counts.sum() else None


def spikes_of(values: Array, counts: Array, step: float) -> Array:
    """The values, commonest first, that are repeated far more often than rounding to `step` explains."""
    repeated = np.flatnonzero(counts >= _LEAST_REPEATS)
    if not len(repeated):
        return values[:0]
    gaps, running = _nearest_gaps(values), np.append(0, np.cumsum(counts))
    low, high = (np.searchsorted(values, values[repeated] + side * 1.5 * step) for side in (-1, 1))
    is_alone = running[high] - running[low] <= (1 + _NEIGHBOUR_SHARE) * counts[repeated]
    is_apart = gaps[repeated] >= _APART * max(step, float(np.median(gaps)))
    found = repeated[is_alone & (is_apart | (counts[repeated] >= _TOWERING * _ordinary_count(counts)))]
    return values[found[np.argsort(-counts[found], kind="stable")[:MOST_SPIKES]]]


def pile_width(values: Array, counts: Array) -> float:
    """The widest stretch that one repeated value stands for, such as a floor of zeros or the logarithm of a count.

    That is the room that its rows, or half of all others, would take at the density beside it. A value with nothing
    near it is a group or a code of its own, and stands for no stretch.
    """
    widest, total = 0.0, counts.sum()
    for pile in np.flatnonzero(counts >= max(_LEAST_REPEATS, _PILE_SHARE * total)):
        order = np.argsort(distances := np.abs(values - values[pile]), kind="stable")[1:]
        wanted = min(counts[pile], (total - counts[pile]) / 2) * _FRACTIONS
        reaches = distances[order[np.searchsorted(np.cumsum(counts[order]), wanted)]]
        if counts[order[0]] >= max(_LEAST_REPEATS, wanted[-1]):  # It is one value of a grid.
            widest = max(widest, float(distances[order[0]]))
        elif reaches[-1] < reaches[0] / 2 and counts[pile] >= _TOWERING * _ordinary_count(counts):
            widest = max(widest, float((reaches / _FRACTIONS).min()))
    return widest


def _nearest_gaps(values: Array) -> Array:
    gaps = np.concatenate([[np.inf], np.diff(values), [np.inf]])
    return np.minimum(gaps[1:], gaps[:-1])


def _ordinary_count(counts: Array) -> float:
    """The largest but for those that could be spikes."""
    place = max(len(counts) - 1 - MOST_SPIKES, 0)
    return float(np.partition(counts, place)[place])
