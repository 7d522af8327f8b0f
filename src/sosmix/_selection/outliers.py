"""Rows so far from the rest that a Gaussian mixture would spend a component, and its scaling, on them."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.batch import Batch
from sosmix._data.grids import tally
from sosmix._data.sketch import Sketch
from sosmix._selection.objective import Candidate
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._fitting import sets_wild_rows_aside

_TAIL = 0.0501
_FAR = 4.0
"""In half-widths of the middle 90 % of a column, as are all distances here. This is 6.6 σ for a Gaussian."""
_GAP = 2.5
_VERY_FAR = 30.0
_CLUSTER_ROWS = 5
_LEAST_ROWS = 12
_QUANTILE_ROWS = 4000
_NEIGHBOUR_ROWS = 1000


def wild_rows(sketch: Sketch, family: Family) -> Array:
    """A mask over `sketch.rows`: far rows, beyond a gap or very far, that do not belong to a tight group."""
    wild = np.zeros(len(sketch.rows), dtype=bool)
    if not sets_wild_rows_aside(family) or len(wild) < _LEAST_ROWS:
        return wild
    sketch = sketch.holding(Batch(sketch.batch.filled()))
    middle, reach = _bulk(sketch.thinned(_QUANTILE_ROWS))
    radii = np.zeros(len(wild))
    for j in np.flatnonzero(reach > 0):
        np.maximum(radii, np.abs(sketch.rows[:, j] - middle[j]) / reach[j], out=radii)
    if radii.max() <= _FAR:
        return wild
    ordered = np.sort(radii)
    jumps = (ordered[1:] > np.maximum(_FAR, _GAP * ordered[:-1])) | (ordered[1:] > _VERY_FAR)
    if not jumps.any():
        return wild
    far = np.flatnonzero(radii >= ordered[1:][jumps][0])
    repeats = sketch.repeats * max(sketch.effective_size, len(wild)) / sketch.repeats.sum()
    positions = (sketch.rows[far] - middle) / np.where(reach > 0, reach, np.inf)
    wild[far[~_in_tight_group(positions, repeats[far])]] = True
    # More than a few is a feature of the data.
    return wild & (sketch.weights[wild].sum() <= 2 * _TAIL * sketch.total)


def stray_level(chosen: Candidate, densities: Array, sketch: Sketch, inliers: Array) -> float | None:
    """The log-density (m,) below which a row is an outlier; None if no row is.

    Such a row was set aside, or would pay for a component of its own if so few rows could be one.
    """
    sample, n = chosen.sample, chosen.sample.observed(chosen.model).n
    # At the centre of a typical component a row would gain n / 2, and it would lose the log of its share.
    typical = np.quantile(densities, 0.5, weights=sketch.weights, method="inverted_cdf")
    level = typical + n / 2 - np.log(sample.size) - sample.price((1 + sample.criterion.centres) * (n + 1)) / 2
    if not inliers.all():
        level = max(level, np.nextafter(min(densities[~inliers].max() + 1e-6, densities[inliers].min()), -np.inf))
    return float(level) if densities.min() < level or not sketch.is_exact else None


def _bulk(sketch: Sketch) -> tuple[Array, Array]:
    """The midpoint (n,) and half-width (n,) of each column without its tails."""
    middle, reach = np.zeros((2, sketch.rows.shape[1]))
    for j, column in enumerate(sketch.rows.T):
        values, masses = tally(column, sketch.weights)
        mode, tail = masses.argmax(), max(_TAIL, 1.5 / len(column))
        is_sparse = masses[mode] > 0.501 * sketch.total
        if is_sparse:  # The spread of a column that is mostly one value is that of its other values.
            masses[mode] = 0
        if is_sparse and masses.sum() < _TAIL * sketch.total:
            continue
        low, high = values[np.searchsorted(np.cumsum(masses), masses.sum() * np.array([tail, 1 - tail]))]
        if is_sparse:
            low, high = min(low, values[mode]), max(high, values[mode])
        middle[j], reach[j] = low / 2 + high / 2, high / 2 - low / 2
    return middle, reach


def _in_tight_group(positions: Array, repeats: Array) -> Array:
    """Which of the far rows (m, n) lie close to one that has enough close neighbours."""
    step = -(-len(positions) // _NEIGHBOUR_ROWS)
    landmarks = positions[::step]
    near = cdist(landmarks, positions, "chebyshev") <= np.maximum(2, 0.1 * np.abs(landmarks).max(axis=1))[:, None]
    return near[near @ repeats >= _CLUSTER_ROWS - 1e-6].any(axis=0)
