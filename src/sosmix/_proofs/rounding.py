"""How far a recorded value may lie from the true one.

Rounded rows are point masses, and a proof that took them at their word would count those. So each row is credited
only with the worst value that the test function takes anywhere that the row may have been.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sosmix._types import Array


def rounding_radii(rows: Array, counts: Array) -> Array:
    """Half the step (M, n) of each value's column, for distinct rows (M, n) that occur `counts` (M,) times.

    No gap between recorded values is less than the step of an even grid, so for such a grid this is never too small.
    A value that repeats takes the least gap near it, which follows a grid that widens, as significant digits do.
    """
    radii = np.zeros(rows.shape)
    for column, result in zip(rows.T, radii.T, strict=True):
        values, places = np.unique(column, return_inverse=True)
        if len(values) > 1:
            gaps = np.diff(values)
            nearby = sliding_window_view(np.pad(gaps, 2, constant_values=np.inf), 4).min(axis=1)
            result[:] = np.where(np.bincount(places, counts) > 1, nearby, gaps.min())[places] / 2
    return radii
