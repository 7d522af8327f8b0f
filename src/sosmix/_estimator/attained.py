"""The squared W2 distance from the data to a fitted mixture. Log-normal columns count by their logarithm."""

from typing import Any

import numpy as np
from scipy import optimize, special
from scipy.spatial.distance import cdist

from sosmix._data.arrays import with_logs
from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_MATCHED_ROWS = 400
_QUANTILE_ROWS = 8192
_MAX_OUTCOMES = 2_000_000
_LEVELS = special.expit(np.linspace(-30, 30, 601))


def attained_w2(mixture: Mixture, sketch: Sketch) -> tuple[float, bool] | None:
    """The distance, and whether it is exact; None for a family that cannot be sampled, or counts too large to list."""
    try:
        if mixture.n_features > 1:
            return _by_matching(mixture, sketch), False
        return _by_quantiles(mixture, sketch if sketch.is_exact else sketch.thinned(_QUANTILE_ROWS)), sketch.is_exact
    except NotImplementedError:
        return None


def _by_matching(mixture: Mixture, sketch: Sketch) -> float:
    """The best pairing of two small samples. Their own scatter adds to it, so it errs on the high side."""

    def evenly(weights: Array) -> Array:
        return np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_MATCHED_ROWS) + 0.499) / _MATCHED_ROWS)

    drawn = mixture.family.sample(mixture.parameters, evenly(mixture.weights), np.random.default_rng(0))
    logs = mixture.family.log_columns(mixture.n_features)
    first, second = (with_logs(x, logs) for x in (sketch.rows[evenly(sketch.weights)], drawn))
    cost = cdist(first, second, "sqeuclidean")
    return float(cost[optimize.linear_sum_assignment(cost)].mean())


def _by_quantiles(mixture: Mixture, sketch: Sketch) -> float:
    """On a line the best coupling pairs equal quantiles."""
    family, theta = mixture.family.marginal(mixture.parameters, 0)
    components = family.distribution(*theta.T[:, :, None])
    order = np.argsort(sketch.rows[:, 0])
    values, levels = sketch.rows[order, 0], np.cumsum(sketch.weights[order]) / sketch.total
    if family.discrete:
        points, masses = _outcomes(components, mixture.weights)
    else:
        points, masses = _quadrature(components, mixture.weights, levels[:-1])
    if family.logarithmic:
        values, points = np.log(values), np.log(points)
    running = np.cumsum(masses) / masses.sum()
    cuts = np.union1d(np.append(levels, 0), running)
    middles = (cuts[1:] + cuts[:-1]) / 2
    left, right = (np.searchsorted(ends, middles).clip(max=len(ends) - 1) for ends in (levels, running))
    return float(np.diff(cuts) @ (values[left] - points[right]) ** 2)


def _outcomes(components: Any, weights: Array) -> tuple[Array, Array]:
    spans = np.where(components.var() > 0, components.ppf([1e-14, 1 - 1e-14]), components.mean())
    if not np.ptp(spans, axis=1).sum() <= _MAX_OUTCOMES:
        raise NotImplementedError
    points = np.unique(np.concatenate([np.arange(low, high + 1) for low, high in spans]))
    return points, weights @ components.pmf(points)


def _quadrature(components: Any, weights: Array, levels: Array) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and masses for the mixture, on pieces that end where its distribution reaches `levels`."""
    grid = np.unique(components.ppf(_LEVELS))
    reached = weights @ components.cdf(grid)
    above = np.searchsorted(reached, levels).clip(1, len(grid) - 1)
    quantiles = np.interp(levels, reached, grid)
    for _ in range(2):
        step = (weights @ components.cdf(quantiles) - levels) / np.maximum(weights @ components.pdf(quantiles), 1e-300)
        quantiles = np.clip(quantiles - step, grid[above - 1], grid[above])
    ends = np.union1d(grid, quantiles)
    nodes, shares = np.polynomial.legendre.leggauss(3)
    points = ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2
    masses = (weights @ components.pdf(points.ravel())).reshape(points.shape) * shares + 1e-300
    masses *= (np.maximum(np.diff(weights @ components.cdf(ends)), 0) / masses.sum(axis=1))[:, None]
    return points.ravel(), masses.ravel()
