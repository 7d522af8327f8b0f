"""Rows that are repeated far more often than rounding can explain."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.sketch import Sketch
from sosmix._refinement.likelihood.frame import Frame
from sosmix.families import Family

_LEAST_ROWS = 40
_PROBES = 100
_ADJACENT = 2.5
"""In steps of the rounding."""


def typical_copies(sketch: Sketch, family: Family) -> float:
    """How often the typical row is repeated although the cells beside it are empty; else 1.

    Such copies are no further draws from a density. Counted as draws, they would earn each row its own component.
    """
    (size, n), copies = sketch.rows.shape, float(np.median(sketch.weights))
    if not sketch.is_exact or size < _LEAST_ROWS or copies < 2 or any(family.discrete_columns(n)):
        return 1.0
    frame = Frame.of(sketch.rows, sketch.weights, np.zeros(n, dtype=bool))
    cells = frame.columns(sketch.rows).T / np.sqrt(12 * frame.noise)
    gaps = np.partition(cdist(cells[:: -(-size // _PROBES)], cells, "chebyshev"), 1, axis=1)[:, 1]
    return copies if np.median(gaps) > _ADJACENT else 1.0
