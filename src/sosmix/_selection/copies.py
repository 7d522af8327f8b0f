"""Rows that are copies of each other, not further draws."""

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.grids import Tallies, column_blocks, tally
from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray
from sosmix.families import Family

_LEAST_ROWS = 40
_PROBES = 100
_BY_CHANCE = 0.01
"""A row that its columns' own ties would repeat this often is no copy."""
_GROUP_SHARE, _APART = 0.03, 2.0
"""Copies that make up this share of the rows, and lie so many times farther from the rest than others, are a group."""
_ADJACENT = 2.5
"""In steps of the rounding."""


def copies_of(sketch: Sketch, family: Family, *, is_by_row: bool) -> Array:
    """How many times (m,) each row is repeated although the cells next to it are empty; or 1.

    Such copies are no further draws from a density. Counted as draws, they would earn each row its own component.
    Every row has at least the typical number, and no other unless `is_by_row`.
    """
    (size, n), weights, typical = sketch.rows.shape, sketch.weights, float(np.median(sketch.weights))
    is_tally = sketch.is_exact and sketch.batch.is_plain and sketch.sampling_weights is None
    is_by_row = is_by_row and n > 1 and weights.max() > typical and bool((weights == np.rint(weights)).all())
    if not is_tally or size < _LEAST_ROWS or not (typical >= 2 or is_by_row) or any(family.discrete_columns(n)):
        return np.ones(size)
    blocks = (Tallies.of(sketch.rows.T[own], weights) for own in column_blocks(n, size))
    steps = np.concatenate([tallies.rounding_steps() for tallies in blocks])
    cells = sketch.rows / np.where(steps > 0, steps, 1.0)
    probes = np.arange(0, size, -(-size // _PROBES))
    if np.median(_gaps(cells, probes, "chebyshev")) <= _ADJACENT:
        return np.ones(size)
    copies = np.full(size, typical if typical >= 2 else 1.0)
    if is_by_row:
        is_copied = _chances_of_ties(sketch) * sketch.total < _BY_CHANCE
        heavy, z = (
            np.flatnonzero(weights >= _GROUP_SHARE * sketch.total),
            sketch.rows / (sketch.rows.std(axis=0) + 1e-300),
        )
        is_copied[heavy] &= _gaps(z, heavy, "euclidean") < _APART * _gaps(z, probes, "euclidean").max(
            where=~np.isin(probes, heavy), initial=0
        )
        copies = np.where(is_copied, np.maximum(weights, copies), copies)
    return copies


def _chances_of_ties(sketch: Sketch) -> Array:
    """That another row would equal each (m,), if the columns were independent. It stops once all are negligible."""
    chances, total = np.ones(len(sketch.rows)), sketch.total
    for column in sketch.rows.T:
        values, counts = tally(column, sketch.weights)
        chances *= (counts[np.searchsorted(values, column)] - sketch.weights) / total
        if chances.max() * total < _BY_CHANCE:
            break
    return chances


def _gaps(points: Array, some: IntArray, metric: str) -> Array:
    """From some of the points to the nearest other one."""
    return np.partition(cdist(points[some], points, metric), 1, axis=1)[:, 1]
