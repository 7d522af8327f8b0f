"""How far a recorded value may lie from the true one.

Rounded rows are point masses, and a proof that took them at their word would count those. So each row is credited
only with the worst value that the test function takes anywhere that the row may have been.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._proofs.lattices import lattice_radii
from sosmix._types import Array

# Sums and differences of rounded values miss their grid by less than this share of the column's spread.
_ARITHMETIC_NOISE = 1e-8
# A value this many times rarer than both its neighbours was recorded more finely than they were.
_RARE = 10
# A gap this many times wider than the one on a value's other side is no step of its grid.
_WIDENING = 2
_POWERS, _SINGLE_PRECISION = 10.0 ** np.arange(5), 2e-7


def rounding_radii(rows: Array, counts: Array) -> Array:
    """Half the step (M, n) of each value's column, for distinct rows (M, n) that occur `counts` (M,) times.

    No gap between recorded values is less than the step of an even grid, so for such a grid this is never too small.
    Nor is it for significant digits. A value that repeats beside another takes the least gap near it, which follows
    other grids that widen slowly, such as the logarithms of counts.
    """
    return np.maximum(
        np.column_stack([_column_radii(column, counts) for column in rows.T]), lattice_radii(rows, counts)
    )


@dataclass(frozen=True, eq=False)
class Spreading:
    """Puts rounded values back somewhere in their cells, so that the gaps of a grid are no valleys."""

    cells: list[tuple[Array, Array, Array]]
    """For each column: the least of each run of equal values, and the ends of its cell."""
    blur: Array
    """Shape (n,): the deviation that smooths out a rotated grid."""

    @classmethod
    def of(cls, rows: Array, counts: Array) -> Spreading:
        return cls([_cells(column, counts) for column in rows.T], lattice_radii(rows, counts))

    def _ends(self, rows: Array) -> Array:
        """Shape (2, m, n)."""
        at = (np.searchsorted(cell[0], column, "right") - 1 for cell, column in zip(self.cells, rows.T, strict=True))
        return np.stack([(low[i], high[i]) for (_, low, high), i in zip(self.cells, at, strict=True)], axis=2)

    def deviations(self, rows: Array) -> Array:
        return np.hypot(np.diff(self._ends(rows), axis=0)[0] / 12**0.5, self.blur)

    def spread(self, rows: Array, rng: np.random.Generator) -> Array:
        return rng.uniform(*self._ends(rows)) + self.blur * rng.standard_normal(rows.shape)


def _cells(column: Array, counts: Array) -> tuple[Array, Array, Array]:
    """All but strays reach halfway to their neighbours, but not far into a gap that is wider than the next ones."""
    values, _, _, is_stray = _runs(column, counts)
    low, high, is_spread = values.copy(), values.copy(), ~is_stray
    if len(gaps := np.diff(values[is_spread])):
        left, right = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        if len(gaps) > 1:
            left[0], right[-1] = np.minimum(gaps[[0, -1]], _WIDENING * gaps[[1, -2]])
        low[is_spread] -= np.minimum(left, _WIDENING * right) / 2
        high[is_spread] += np.minimum(right, _WIDENING * left) / 2
    return values, low, high


def _runs(column: Array, counts: Array) -> tuple[Array, Array, Array, Array]:
    """The distinct values, their totals, each row's place among them, and which were recorded more finely."""
    values, places = np.unique(column, return_inverse=True)
    # Each of the next steps only leaves values out, which widens the gaps.
    noise = _ARITHMETIC_NOISE * _middle(np.sort(np.abs(values - _middle(values))))
    is_new = np.concatenate([[True], values[1:] - values[:-1] > noise])
    values, places = values[is_new], np.cumsum(is_new)[places] - 1
    totals = np.bincount(places, counts)
    is_stray = np.zeros(len(totals), dtype=bool)
    is_stray[1:-1] = np.minimum(totals[:-2], totals[2:]) >= _RARE * totals[1:-1]
    return values, totals, places, is_stray


def _middle(ordered: Array) -> float:
    """The median. NumPy's takes longer than all else that is done to a short column."""
    return float(ordered[len(ordered) // 2] / 2 + ordered[(len(ordered) - 1) // 2] / 2)


def _column_radii(column: Array, counts: Array) -> Array:
    values, totals, places, is_stray = _runs(column, counts)
    gaps = np.diff(values[~is_stray])
    if not len(gaps):
        return np.zeros(len(column))
    padded, repeats = np.concatenate([[np.inf] * 2, gaps, [np.inf] * 2]), np.concatenate([[False], totals > 1, [False]])
    pairs = np.minimum(padded[:-1], padded[1:])
    nearby = np.minimum(pairs[:-2], pairs[2:])[np.cumsum(~is_stray) - 1]
    is_on_grid = repeats[1:-1] & (repeats[:-2] | repeats[2:])
    return np.maximum(np.where(is_on_grid, nearby, gaps.min()), _last_digits(values))[places] / 2


def _last_digits(values: Array) -> Array | float:
    """The place of the last digit of each value, if all have only a few significant digits."""
    with np.errstate(divide="ignore", under="ignore"):
        leading = 10.0 ** np.floor(np.log10(np.abs(values)) + _SINGLE_PRECISION)
    fractions = values[leading > 0] / leading[leading > 0]
    scaled = fractions * _POWERS[:, None]
    is_whole = (np.abs(scaled - (whole := np.rint(scaled))) <= _SINGLE_PRECISION * np.abs(whole)).all(axis=1)
    return leading / _POWERS[is_whole.argmax()] if is_whole.any() else 0.0
