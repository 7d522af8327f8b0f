"""Rows that are copies of each other, not further draws."""

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.grids import rounding_step, tally
from sosmix._data.sketch import Sketch
from sosmix.families import Family

_LEAST_ROWS = 40
_PROBES = 100
_ADJACENT = 2.5
"""In steps of the rounding."""


def typical_copies(sketch: Sketch, family: Family) -> float:
    """How often the typical row is repeated although the cells next to it are empty; else 1.

    Such copies are no further draws from a density. Counted as draws, they would earn each row its own component.
    """
    (size, n), copies = sketch.rows.shape, float(np.median(sketch.weights))
    is_tally = sketch.is_exact and sketch.batch.is_plain and sketch.sampling_weights is None
    if not is_tally or size < _LEAST_ROWS or copies < 2 or any(family.discrete_columns(n)):
        return 1.0
    tallies = (tally(column, sketch.weights) for column in sketch.rows.T)
    cells = sketch.rows / [rounding_step(values, counts) if len(values) > 1 else 1.0 for values, counts in tallies]
    gaps = np.partition(cdist(cells[:: -(-size // _PROBES)], cells, "chebyshev"), 1, axis=1)[:, 1]
    return copies if np.median(gaps) > _ADJACENT else 1.0
