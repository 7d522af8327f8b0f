"""Rows that are copies of each other, not further draws."""

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.grids import rounding_step, tally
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
    tallies = [tally(column, weights) for column in sketch.rows.T]
    cells = sketch.rows / [rounding_step(values, counts) if len(values) > 1 else 1.0 for values, counts in tallies]
    probes = np.arange(0, size, -(-size // _PROBES))
    if np.median(_gaps(cells, probes, "chebyshev")) <= _ADJACENT:
        return np.ones(size)
    copies = np.full(size, typical if typical >= 2 else 1.0)
    if is_by_row:
        ties = [
            counts[np.searchsorted(values, column)]
            for (values, counts), column in zip(tallies, sketch.rows.T, strict=True)
        ]
        is_copied = sketch.total * np.prod((np.array(ties) - weights) / sketch.total, axis=0) < _BY_CHANCE
        heavy, z = (
            np.flatnonzero(weights >= _GROUP_SHARE * sketch.total),
            sketch.rows / (sketch.rows.std(axis=0) + 1e-300),
        )
        is_copied[heavy] &= _gaps(z, heavy, "euclidean") < _APART * _gaps(z, probes, "euclidean").max(
            where=~np.isin(probes, heavy), initial=0
        )
        copies = np.where(is_copied, np.maximum(weights, copies), copies)
    return copies


def _gaps(points: Array, some: IntArray, metric: str) -> Array:
    """From some of the points to the nearest other one."""
    return np.partition(cdist(points[some], points, metric), 1, axis=1)[:, 1]
