"""The squared W2 distance from the data to a fitted mixture. Log-normal columns count by their logarithm."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.arrays import with_logs
from sosmix._data.moments import Moments
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.summary import summarized_columns
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_MATCHED_ROWS = 400
_MAX_OUTCOMES = 2_000_000
_LEVELS = special.expit(np.linspace(-30, 30, 601))
# A floor needs fewer of those, and tells rows apart only between these shares, which are finest in the tails.
_FLOOR_LEVELS, _FLOOR_SHARES = _LEVELS[::5], special.expit(np.linspace(-14, 14, 701))
# High enough for one far row in millions to show, and low enough to cost milliseconds.
_FLOOR_ORDER = 3


def attained_w2(
    mixture: Mixture, sketch: Sketch, moments: Mapping[int, Moments] | None = None
) -> tuple[float, bool] | None:
    """The distance, and whether it is exact; None for a family that cannot be sampled, or counts too large to list.

    Only one column of an exact sketch gives it exactly. Other estimates rest on a subsample, which can miss far rows,
    so they are raised to floors that see every row. `moments` are those of all the data, for the widest columns.
    """
    try:
        estimate = _by_quantiles(mixture, sketch, 0) if mixture.n_features == 1 else _by_matching(mixture, sketch)
        if mixture.n_features == 1 and sketch.is_exact:
            return estimate, True
        return max(estimate, _floor(mixture, sketch, moments or {})), False
    except NotImplementedError:
        return None


def _floor(mixture: Mixture, sketch: Sketch, moments: Mapping[int, Moments]) -> float:
    """The larger of two values that the distance is not below: by covariances, and the sum of the columns' own."""
    from sosmix._sos.atoms.relax import distance_bound

    columns, joint = np.zeros(mixture.n_features), 0.0
    if sketch.is_exact:
        rows = with_logs(sketch.rows, mixture.family.log_columns(mixture.n_features))
        kept = summarized_columns(mixture.n_features)
        rows, (mean, covariance) = rows[:, kept], _mean_and_covariance(mixture, kept)
        center = np.average(rows, axis=0, weights=sketch.weights)
        scatter = ((rows - center).T * sketch.weights / sketch.total) @ (rows - center)
        columns[kept] = (mean - center) ** 2 + (np.sqrt(covariance.diagonal()) - np.sqrt(scatter.diagonal())) ** 2
        joint = ((mean - center) ** 2).sum() + _bures(scatter, covariance)
    for column, known in moments.items():
        if sketch.is_exact:
            with suppress(NotImplementedError):
                columns[column] = _by_quantiles(mixture, sketch, column, is_floor=True)
            continue
        family, theta = mixture.family.marginal(mixture.parameters, column)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A loose floor is still one.
            order = min(_FLOOR_ORDER, known.degree // 2)
            columns[column] = distance_bound(known, Mixture(family, mixture.weights, theta), "w2", order)
    return float(max(columns.sum(), joint))


def _mean_and_covariance(whole: Mixture, columns: list[int]) -> tuple[Array, Array]:
    """Of the logarithm in logarithmic columns."""
    mixture = whole if len(columns) == whole.n_features else whole.marginal(columns)
    if any(mixture.family.log_columns(mixture.n_features)):
        moments = mixture.moments(2)
        return moments.mean, moments.covariance
    means, weights = mixture.means, mixture.weights
    offsets = means - weights @ means
    within = np.tensordot(weights, mixture.family.covariance(mixture.parameters), axes=1)
    return weights @ means, within + (offsets.T * weights) @ offsets


def _bures(first: Array, second: Array) -> float:
    """The least squared distance between centred measures with these covariances (Gelbrich, 1990)."""
    if not np.isfinite(second).all():
        return 0.0
    roots = []
    for covariance in (first, second):
        values, vectors = np.linalg.eigh(covariance)
        roots.append(vectors * np.sqrt(values.clip(0)))
    # As a sum of squares it keeps its digits when the two are close.
    left, _, right = np.linalg.svd(roots[0].T @ roots[1])
    return float(((roots[0] @ left - roots[1] @ right.T) ** 2).sum())


def _by_matching(mixture: Mixture, sketch: Sketch) -> float:
    """The best pairing of two small samples. Their own scatter adds to it, and rows that they miss do not."""
    from scipy.optimize import linear_sum_assignment

    def evenly(weights: Array) -> Array:
        return np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(_MATCHED_ROWS) + 0.499) / _MATCHED_ROWS)

    drawn = mixture.family.sample(mixture.parameters, evenly(mixture.weights), np.random.default_rng(0))
    logs = mixture.family.log_columns(mixture.n_features)
    first, second = (with_logs(x, logs) for x in (sketch.rows[evenly(sketch.weights)], drawn))
    center = first.mean(axis=0)
    # The squared lengths are the same in every pairing.
    partners = linear_sum_assignment((first - center) @ (second - center).T, maximize=True)[1]
    return float(np.square(first - second[partners]).sum(axis=1).mean())


def _by_quantiles(mixture: Mixture, sketch: Sketch, column: int, *, is_floor: bool = False) -> float:
    """On a line the best coupling pairs equal quantiles. A floor averages their gaps over runs of rows first."""
    family, theta = mixture.family.marginal(mixture.parameters, column)
    components = family.quick_distribution(*theta.T[:, :, None])
    values, places = np.unique(sketch.rows[:, column], return_inverse=True)
    levels = np.cumsum(np.bincount(places, sketch.weights)) / sketch.total
    runs = np.unique(levels[np.searchsorted(levels[:-1], _FLOOR_SHARES)]) if is_floor else levels
    if family.discrete:
        points, masses = _outcomes(components, mixture.weights)
    else:
        points, masses = _quadrature(components, mixture.weights, runs[:-1], _FLOOR_LEVELS if is_floor else _LEVELS)
    if family.logarithmic:
        values, points = np.log(values), np.log(points)
    running = np.cumsum(masses) / masses.sum()
    cuts = np.union1d(np.append(levels, 0), running)
    middles = (cuts[1:] + cuts[:-1]) / 2
    left, right = (np.searchsorted(ends, middles).clip(max=len(ends) - 1) for ends in (levels, running))
    shares, gaps = np.diff(cuts), values[left] - points[right]
    if len(runs) == len(levels):
        return float(shares @ gaps**2)
    run = np.searchsorted(runs, middles)
    return float((np.bincount(run, shares * gaps) ** 2 / (np.bincount(run, shares) + 1e-300)).sum())


def _outcomes(components: Any, weights: Array) -> tuple[Array, Array]:
    spans = np.where(components.var() > 0, components.ppf([1e-14, 1 - 1e-14]), components.mean())
    if not np.ptp(spans, axis=1).sum() <= _MAX_OUTCOMES:
        raise NotImplementedError
    points = np.unique(np.concatenate([np.arange(low, high + 1) for low, high in spans]))
    return points, weights @ components.pmf(points)


def _quadrature(components: Any, weights: Array, levels: Array, own_levels: Array) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and masses, on pieces that end where the mixture or a component reaches its levels."""
    grid = np.unique(components.ppf(own_levels))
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
