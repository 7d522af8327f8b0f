"""Components that only draw the shape of one skewed, flat or bent cluster are joined (compare Hennig, 2010).

Two neighbours are joined if three things hold along the line that best tells them apart: the rows show no valley,
one skewed or flat bump describes them as well as the two components do, and those are not of very different shapes.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from sosmix._em.gaussian import Ellipsoids
from sosmix._em.student import log_constant
from sosmix._selection.objective import Candidate
from sosmix._types import Array, IntArray

_TOUCHING = 1e-3
"""The share of the smaller component's rows that neighbours have in common."""
_UNLIKE = 0.7
"""The Bhattacharyya distance that their shapes alone put between two components."""
_BANDWIDTH = 0.45
"""In the components' own scales. Two Gaussians 3 deviations apart keep their valley."""
_DEEP = 1.2
"""In standard errors of the density."""
_LEAD = 1.0
_LEAD_PER_ROW = 0.005
"""The log-likelihood by which two components must beat one bump, which is only an approximation itself."""
_EXPONENTS = np.array([1, 1.4, 2, 4, 10])[:, None, None]
_SHIFTS = np.array([0.03, 0.1, 0.3, 1, 3, 10])[:, None]
_MODES = 12
_MOST_ROWS = 2000


def joined_components(candidate: Candidate) -> IntArray:
    """The cluster (K,) of each Student component, numbered from 0."""
    found: Ellipsoids = candidate.fit.parameters
    data, shares = candidate.sample.observed(candidate.model), candidate.responsibilities
    means, scales, counts = found.means[0], found.covariances[0], shares.sum(axis=1)
    overlap = (shares / data.weights) @ shares.T / np.minimum(counts, counts[:, None])
    clusters = np.arange(len(means))
    for a, b in zip(*np.nonzero(np.triu(overlap, 1) > _TOUCHING), strict=True):
        both = (scales[a] + scales[b]) / 2
        log_volume = np.log(both).sum() / 2 if both.ndim == 1 else np.linalg.slogdet(both)[1] / 2
        if clusters[a] == clusters[b] or log_volume - found.log_volumes[0, [a, b]].mean() > _UNLIKE:
            continue
        gap = means[b] - means[a]
        axis = gap / both if both.ndim == 1 else np.linalg.solve(both, gap)
        is_one = not axis @ gap > 1e-12
        if not is_one:
            axis /= axis @ gap  # So the means lie at 0 and 1.
            near = np.flatnonzero(shares[a] + shares[b] > _TOUCHING * data.weights)
            line, weights = _thinned(axis @ data.columns[:, near] - axis @ means[a], shares[a, near] + shares[b, near])
            widths = np.sqrt(scales[[a, b]] @ axis**2 if both.ndim == 1 else scales[[a, b]] @ axis @ axis)
            is_one = not _has_valley(line, weights, widths) and (
                _as_two(line, weights, widths, counts[[a, b]], found.tails[0, 0, 0])
                - _as_one(line, weights, widths.min())
                < _LEAD + _LEAD_PER_ROW * weights.sum()
            )
        if is_one:
            clusters[clusters == clusters[b]] = clusters[a]
    return np.unique(clusters, return_inverse=True)[1]


def _thinned(line: Array, weights: Array) -> tuple[Array, Array]:
    """Sorted. Of very many rows, runs of neighbours are merged."""
    order = np.argsort(line)
    starts = np.arange(0, len(line), -(-len(line) // _MOST_ROWS))
    totals = np.add.reduceat(weights[order], starts)
    return np.add.reduceat((line * weights)[order], starts) / totals, totals


def _has_valley(line: Array, weights: Array, widths: Array) -> bool:
    """Whether a kernel estimate of the density dips between the two means by more than chance."""
    places = np.linspace(0, 1, 15)
    bandwidths = _BANDWIDTH * (widths[0] + places * (widths[1] - widths[0]))
    heights = np.exp(-0.5 * ((line - places[:, None]) / bandwidths[:, None]) ** 2) @ weights / bandwidths + 1e-100
    rim = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return bool(((rim - heights) / np.sqrt(2**0.5 * rim / bandwidths)).max() > _DEEP)


def _as_two(line: Array, weights: Array, widths: Array, counts: Array, freedom: Array) -> float:
    """The log-likelihood of the two components."""
    distances = ((line - np.array([[0], [1]])) / widths[:, None]) ** 2
    constants = np.log(counts / counts.sum()) + log_constant(freedom, np.log(widths), 1)
    return float(np.logaddexp(*(constants[:, None] - (freedom + 1) / 2 * np.log1p(distances / freedom))) @ weights)


def _as_one(line: Array, weights: Array, width: float) -> float:
    """The best log-likelihood of a two-piece exponential power, or of a shifted log-normal, on a sorted line."""
    total = weights.sum()
    inner = np.searchsorted(np.cumsum(weights), total * np.linspace(0.05, 0.95, _MODES))
    offsets = line - line[[0, *inner, -1], None]
    powers, exponents = np.abs(offsets) ** _EXPONENTS, _EXPONENTS[:, 0]
    sides = sum((powers * side @ weights) ** (1 / (exponents + 1)) for side in (offsets < 0, offsets > 0))
    losses = np.log(sides + 1e-300) * (1 + 1 / exponents) + (np.log(exponents / total) + 1) / exponents
    logs = np.log(np.concatenate([line - line[0] + width * _SHIFTS, line[-1] - line + width * _SHIFTS]))
    centres = logs @ weights / total
    skewed = centres + np.log(2 * np.pi * np.exp(1) * ((logs - centres[:, None]) ** 2 @ weights) / total + 1e-300) / 2
    return float(-total * min((losses + gammaln(1 + 1 / exponents)).min(), skewed.min()))
