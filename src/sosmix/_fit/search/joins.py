"""Components that only draw the shape of one skewed, flat or bent cluster are joined (compare Hennig, 2010).

Two neighbouring groups of components are looked at along the line that best tells them apart. They are joined if one
skewed or flat bump describes the rows there about as well as the components do and shows no valley. The best
such pair is joined first.
"""

from __future__ import annotations

from functools import cache, partial
from typing import cast

import numpy as np
from scipy.special import gammaln

from sosmix._fit.search.objective import Candidate
from sosmix._native.em import to_responsibilities
from sosmix._types import Array, IntArray
from sosmix.families._emissions import densities
from sosmix.families._emissions.elliptical_sets import WIDE
from sosmix.families._emissions.gaussian import GaussianModel
from sosmix.families._emissions.imputation import redrawn

_TOUCHING = 1e-3
"""The share of the smaller group's rows that neighbours have in common."""
_BANDWIDTH = 0.45
"""In the groups' own scales. Two Gaussians 3 deviations apart keep their valley."""
_VALLEY = 2.0
"""The log-likelihood that a valley one standard error deep counts for."""
_LEAD = 1.5
"""For each component but the first: the log-likelihood by which they must beat one bump."""
_LEAD_PER_ROW = 0.03
_MANY = 500
"""Past this many rows it shows that the bump is only an approximation, and each further row raises the bar."""
_NEAR = 5.0
_CHANCE = 2.5
_EXPONENTS = np.array([1, 1.4, 2, 4, 10, 40])[:, None, None]
_SHIFTS = np.array([0.003, 0.03, 0.1, 0.3, 1, 3, 10])[:, None]
_BENDS = np.array([0.2, 0.35, 0.5, 0.65, 0.8, 1])[:, None]
_MODES = 12
_MOST_ROWS = 600
_FINEST, _MOST_COPIES = 0.03, 16

Group = tuple[int, ...]


def joined_components(candidate: Candidate) -> IntArray:
    """The cluster (K,) of each Student component, numbered from 0."""
    lead, groups = cache(_Neighbours(candidate).lead), list[Group]((k,) for k in range(candidate.count))

    def may_join(a: Group, b: Group) -> bool:
        """A bent group can hide a gap from any one line, so two of the components must be near to joining too."""
        return any(lead((max(i, j),), (min(i, j),)) < _NEAR for i in a for j in b) and lead(a, b) < 0

    while pairs := [(a, b) for i, a in enumerate(groups) for b in groups[:i] if may_join(a, b)]:
        a, b = min(pairs, key=lambda pair: round(lead(*pair), 6))
        groups = [*(group for group in groups if group not in (a, b)), a + b]
    clusters = np.empty(candidate.count, dtype=np.intp)
    for number, group in enumerate(sorted(groups, key=min)):
        clusters[list(group)] = number
    return clusters


class _Neighbours:
    def __init__(self, candidate: Candidate) -> None:
        found, model, rows = candidate.fit.parameters, candidate.model, candidate.sample.observed(candidate.model)
        self._data, self._category_lead = model.core_rows(rows), partial(model.category_lead, rows)
        core = cast(GaussianModel, model.core)
        self._noise = core.space.variances[core.space.inner]
        self._means, self._scales, self._freedom = found.means[0], found.covariances[0], found.tails[0, 0, 0]
        self._is_diagonal, self._shares = self._scales.ndim == 2, candidate.responsibilities
        self._counts, self._common = self._shares.sum(axis=1), (self._shares / self._data.weights) @ self._shares.T
        self._columns = self._data.columns
        if core.imputation is not None:  # The rough fill of the starts would bridge the valleys.
            gaps = core.imputation.gaps(self._data)
            self._columns, self._shares = redrawn(self._data, gaps, self._means, self._scales, self._shares)

    def lead(self, first: Group, second: Group) -> float:
        """By how much the two groups are better apart than joined: negative if they are one cluster."""
        a, b = list(first), list(second)
        smaller = min(sum(self._counts[k] for k in group) for group in (a, b))
        are_apart = sum(self._common[i, j] for i in a for j in b) <= _TOUCHING * smaller
        by_categories = partial(self._category_lead, np.array([self._shares[group].sum(axis=0) for group in (a, b)]))
        if are_apart and not by_categories() and len(self._columns) <= WIDE:
            return np.inf
        (start, own), (end, other) = self._moments(a), self._moments(b)
        both, gap = (own + other) / 2, end - start
        axis = gap / both if self._is_diagonal else np.linalg.solve(both, gap)
        # In very many columns, chance alone puts two groups' means this far apart, squared.
        chance = len(gap) * sum(1 / self._counts[group].sum() for group in (a, b)) * (len(gap) > WIDE)
        is_chance = axis @ gap < _CHANCE * chance
        axis /= axis @ gap + 1e-100  # So the groups' means lie at 0 and 1.
        if (
            is_chance or not 0 < self._widths(np.array([own, other]), axis).min() < 1
        ):  # One only draws the other's tails.
            # Any two dependent columns can be told as classes. It takes three to show some (Kruskal, 1977).
            return by_categories(2) or -np.inf
        if are_apart:
            return np.inf
        shares = self._shares[a + b].sum(axis=0)
        near = np.flatnonzero(shares > _TOUCHING * self._data.weights)
        line = axis @ self._columns[:, near] - axis @ start
        line, weights = _thinned(*_spread_out(line, shares[near], np.sqrt(12 * self._noise @ axis**2)))
        depth = _valley_depth(line, weights, self._widths(np.array([own, other]), axis))
        widths = self._widths(self._scales[a + b], axis)
        distances = ((line - ((self._means[a + b] - start) @ axis)[:, None]) / widths[:, None]) ** 2
        volumes = np.log(widths * weights.sum() / self._counts[a + b])[:, None]
        joint = densities.student(np.log1p(distances / self._freedom), volumes, 1, self._freedom)
        required = _LEAD * (len(widths) - 1) + _LEAD_PER_ROW * max(weights.sum() - _MANY, 0) - _VALLEY * depth**2
        apart = to_responsibilities(joint, weights) @ weights
        return float(apart - _as_one(line, weights, widths.min()) - required + by_categories())

    def _moments(self, group: list[int]) -> tuple[Array, Array]:
        shares = self._counts[group] / self._counts[group].sum()
        mean = shares @ self._means[group]
        offsets = self._means[group] - mean
        between = shares @ offsets**2 if self._is_diagonal else offsets.T * shares @ offsets
        return mean, np.tensordot(shares, self._scales[group], 1) + between

    def _widths(self, scales: Array, axis: Array) -> Array:
        return np.sqrt(scales @ axis**2 if self._is_diagonal else scales @ axis @ axis)


def _spread_out(line: Array, weights: Array, step: float) -> tuple[Array, Array]:
    """Each row over the stretch that its rounding hides, so that ties make no peak and steps no valley."""
    count = int(np.clip(np.ceil(step / _FINEST), 1, _MOST_COPIES))
    offsets = step * ((np.arange(count) + 0.5) / count - 0.5)
    return (line[:, None] + offsets).ravel(), np.repeat(weights / count, count)


def _thinned(line: Array, weights: Array) -> tuple[Array, Array]:
    """Sorted. Of very many rows, runs of neighbours are merged."""
    order = np.argsort(line)
    starts = np.arange(0, len(line), -(-len(line) // _MOST_ROWS))
    totals = np.add.reduceat(weights[order], starts)
    return np.add.reduceat((line * weights)[order], starts) / totals, totals


def _valley_depth(line: Array, weights: Array, widths: Array) -> float:
    """By how many standard errors a kernel estimate of the density dips between the two means."""
    places = np.linspace(0, 1, 15)
    bandwidths = _BANDWIDTH * (widths[0] + places * (widths[1] - widths[0]))
    heights = np.exp(-0.5 * ((line - places[:, None]) / bandwidths[:, None]) ** 2) @ weights / bandwidths + 1e-100
    rim = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
    return float(((rim - heights) / np.sqrt(2**0.5 * rim / bandwidths)).max())


def _as_one(line: Array, weights: Array, width: float) -> float:
    """The best log-likelihood of one bump on a sorted line.

    It is a two-piece exponential power, a shifted log-normal, or a Gompertz: an exponential after a logarithm.
    """
    total = weights.sum()
    inner = np.searchsorted(np.cumsum(weights), total * np.linspace(0.05, 0.95, _MODES))
    offsets = line - line[[0, *inner, -1], None]
    powers, exponents = np.exp(_EXPONENTS * np.log(np.clip(np.abs(offsets), 1e-7, 1e6))), _EXPONENTS[:, 0]
    sides = sum(np.vecdot(powers, side * weights) ** (1 / (exponents + 1)) for side in (offsets < 0, offsets > 0))
    losses = np.log(sides + 1e-300) * (1 + 1 / exponents) + (np.log(exponents / total) + 1) / exponents
    logs = np.log(np.concatenate([line - line[0] + width * _SHIFTS, line[-1] - line + width * _SHIFTS]))
    centres = logs @ weights / total
    skewed = centres + np.log(2 * np.pi * np.exp(1) * ((logs - centres[:, None]) ** 2 @ weights) / total + 1e-300) / 2
    rates = _BENDS / np.sqrt((line - line @ weights / total) ** 2 @ weights / total + 1e-100)
    rises = np.minimum(np.concatenate([rates * (line - line[0]), rates * (line[-1] - line)]), 300)
    edged = np.log(np.expm1(rises) @ weights / total / np.tile(rates[:, 0], 2) + 1e-300) + 1 - rises @ weights / total
    return float(-total * min((losses + gammaln(1 + 1 / exponents)).min(), skewed.min(), edged.min()))
