"""The rows that a search discounts: wild ones, on which a Gaussian mixture would spend a component, and copies."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.batch import Batch
from sosmix._data.grids import Tallies, column_blocks, tally
from sosmix._data.sketch import Sketch
from sosmix._fit.search.objective import Candidate
from sosmix._types import Array, IntArray
from sosmix.families import Family
from sosmix.families._regression import Regression

_TAIL = 0.0501
_FAR = 4.0
"""In half-widths of the middle 90 % of a column, as are all distances here. This is 6.6 σ for a Gaussian."""
_GAP = 2.5
_FAR_WITH_TAILS, _VERY_FAR = 12.0, 30.0
_CLUSTER_ROWS = 5
_LEAST_ROWS = 12
_QUANTILE_ROWS = 4000
_NEIGHBOUR_ROWS = 1000
_LEAST_COPIED = 40
_PROBES = 100
_BY_CHANCE = 0.01
"""A row that its columns' own ties would repeat this often is no copy."""
_GROUP_SHARE, _APART = 0.03, 2.0
"""Copies that make up this share of the rows, and lie so many times farther from the rest than others, are a group."""
_ADJACENT = 2.5
"""In steps of the rounding."""


def wild_rows(sketch: Sketch, family: Family, *, has_heavy_tails: bool = False) -> Array:
    """A mask over `sketch.rows`: far rows, beyond a gap or very far, that do not belong to a tight group."""
    wild = np.zeros(len(sketch.rows), dtype=bool)
    if not family.sets_wild_rows_aside or len(wild) < _LEAST_ROWS:
        return wild
    sketch = sketch.holding(
        Batch(family.residuals(sketch) if isinstance(family, Regression) else _beyond_errors(sketch.batch))
    )
    few, radii = sketch.thinned(_QUANTILE_ROWS), np.zeros(len(wild))
    middle, reach = np.hstack([_bulk(few.rows.T[own], few.weights) for own in column_blocks(*few.rows.T.shape)])
    reach[reach == 0] = np.inf
    for own in column_blocks(*sketch.rows.T.shape):
        distances = np.abs(np.subtract(sketch.rows.T[own], middle[own, None], order="C")) / reach[own, None]
        np.maximum(radii, distances.max(axis=0), out=radii)
    if radii.max() <= _FAR:
        return wild
    ordered = np.sort(radii)
    jumps = (ordered[1:] > np.maximum(_FAR_WITH_TAILS if has_heavy_tails else _FAR, _GAP * ordered[:-1])) | (
        ordered[1:] > _VERY_FAR
    )
    if not jumps.any():
        return wild
    far = np.flatnonzero(radii >= ordered[1:][jumps][0])
    repeats = sketch.repeats * max(sketch.effective_size, len(wild)) / sketch.repeats.sum()
    positions = (sketch.rows[far] - middle) / reach
    wild[far[~_in_tight_group(positions, repeats[far])]] = True
    # More than a few is a feature of the data.
    return wild & (sketch.weights[wild].sum() <= 2 * _TAIL * sketch.total)


def _beyond_errors(batch: Batch) -> Array:
    """The values (m, n), drawn in by what a known error explains, which is a few times its size."""
    values, errors = batch.filled(), batch.errors
    if errors is None:
        return values
    reach = 5 * np.sqrt(errors if errors.ndim == 2 else errors.diagonal(0, 1, 2))
    low, high = np.quantile(values, [0.02, 0.98], axis=0)
    return values.clip(low, high).clip(values - reach, values + reach)


def stray_level(chosen: Candidate, densities: Array, sketch: Sketch, inliers: Array) -> float | None:
    """The log-density (m,) below which a row is an outlier; None if no row is.

    Such a row was set aside, or would pay for a component of its own if so few rows could be one.
    """
    sample, n = chosen.sample, chosen.sample.observed(chosen.model).n
    # At the centre of a typical component a row would gain n / 2, and it would lose the log of its share.
    typical = np.quantile(densities, 0.5, weights=sketch.weights, method="inverted_cdf")
    level = typical + n / 2 - np.log(sample.size) - sample.price(1.5 * (n + 1)) / 2
    if not inliers.all():
        level = max(level, np.nextafter(min(densities[~inliers].max() + 1e-6, densities[inliers].min()), -np.inf))
    return float(level) if densities.min() < level or not sketch.is_exact else None


def _bulk(columns: Array, weights: Array) -> Array:
    """The midpoint and the half-width (2, n) of each column (n, m) without its tails; 0 if it is nearly constant."""
    tallies, total, tail = Tallies.of(columns, weights), weights.sum(), max(_TAIL, 1.5 / len(weights))
    modes = np.arange(len(columns)), tallies.counts.argmax(axis=1)
    # The spread of a column that is mostly one value is that of its other values.
    is_sparse = tallies.counts[modes] > 0.501 * total
    tallies.counts[modes] *= ~is_sparse
    masses, commonest = tallies.counts.sum(axis=1), np.where(is_sparse, tallies.values[modes], np.nan)
    low, high = tallies.quantiles(np.outer([tail, 1 - tail], masses))
    low, high = np.fmin(low, commonest), np.fmax(high, commonest)
    return np.where(masses < _TAIL * total, 0.0, [low / 2 + high / 2, high / 2 - low / 2])


def _in_tight_group(positions: Array, repeats: Array) -> Array:
    """Which of the far rows (m, n) lie close to one that has enough close neighbours."""
    step = -(-len(positions) // _NEIGHBOUR_ROWS)
    landmarks = positions[::step]
    near = cdist(landmarks, positions, "chebyshev") <= np.maximum(2, 0.1 * np.abs(landmarks).max(axis=1))[:, None]
    return near[near @ repeats >= _CLUSTER_ROWS - 1e-6].any(axis=0)


def copies_of(sketch: Sketch, family: Family, *, is_by_row: bool) -> Array:
    """How many times (m,) each row is repeated although the cells next to it are empty; or 1.

    Such copies are no further draws from a density. Counted as draws, they would earn each row its own component.
    Every row has at least the typical number, and no other unless `is_by_row`.
    """
    (size, n), weights, typical = sketch.rows.shape, sketch.weights, float(np.median(sketch.weights))
    is_tally = sketch.is_exact and sketch.batch.is_plain and sketch.sampling_weights is None
    is_by_row = is_by_row and n > 1 and weights.max() > typical and bool((weights == np.rint(weights)).all())
    if not is_tally or size < _LEAST_COPIED or not (typical >= 2 or is_by_row) or any(family.discrete_columns(n)):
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
