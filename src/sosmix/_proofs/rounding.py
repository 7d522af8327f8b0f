"""How far a recorded value may lie from the true one.

Rounded rows are point masses, and a proof that took them at their word would count those. So each row is credited
only with the worst value that the test function takes anywhere that the row may have been.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sosmix._types import Array

# Sums and differences of rounded values miss their grid by less than this share of the column's spread.
_ARITHMETIC_NOISE = 1e-9
# A value this many times rarer than both its neighbours was recorded more finely than they were.
_RARE = 10


def rounding_radii(rows: Array, counts: Array) -> Array:
    """Half the step (M, n) of each value's column, for distinct rows (M, n) that occur `counts` (M,) times.

    No gap between recorded values is less than the step of an even grid, so for such a grid this is never too small.
    A value that repeats takes the least gap near it, which follows a grid that widens, as significant digits do.
    """
    return np.column_stack([_column_radii(column, counts) for column in rows.T])


def _column_radii(column: Array, counts: Array) -> Array:
    values, places = np.unique(column, return_inverse=True)
    # Each of the next steps only leaves values out, which widens the gaps.
    noise = _ARITHMETIC_NOISE * np.median(np.abs(values - np.median(values))) + 4 * np.spacing(np.abs(values))
    is_new = np.diff(values, prepend=-np.inf) > noise
    values, places = values[is_new], np.cumsum(is_new)[places] - 1
    totals = np.bincount(places, counts)
    is_stray = np.append(0, totals[:-1]) >= _RARE * totals
    is_stray &= np.append(totals[1:], 0) >= _RARE * totals
    gaps = np.diff(values[~is_stray])
    if not len(gaps):
        return np.zeros(len(column))
    nearby = sliding_window_view(np.pad(gaps, 2, constant_values=np.inf), 4).min(axis=1)[np.cumsum(~is_stray) - 1]
    return np.where(totals > 1, nearby, gaps.min())[places] / 2
