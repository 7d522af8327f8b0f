"""Where fits start on the first sample: the levels of hierarchies, their neighbours, and scattered points."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.geometry import centroids, memberships, merge_closest, nearest, principal_axes
from sosmix._fit.search.hierarchies import Agglomeration
from sosmix._fit.search.moves import best_splits, bisected, merged, ranked_merges
from sosmix._fit.search.objective import Candidate, Sample
from sosmix._fit.search.seeding import Seeds
from sosmix._native.search import agreement, likeliest
from sosmix._types import Array, IntArray
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.model_set import ModelSet
from sosmix.families._emissions.observations import Observations

_SAME_PARTITION, _FEW_ROWS = 0.985, 0.002
"""The share that each component has in common with its partner, allowing for this share of all rows."""
_NEIGHBOURS = 3
_FEW_MEANS = 500
_FEW_PROPOSED, _PROPOSED, _PROPOSED_ROWS = 2, (9, 24), 12_000
FEW = 12
"""Among more components, one more or less changes too small a part of a fit to pay for much search."""
_STARTS, _START_CELLS = (24, 96), 4_000_000
"""The fewest and the most, and the rows × columns × components that they may take together."""
_SWAPS, _SURPLUS = 12, 3
_WHITENING_FLOOR = 0.01


class Starts:
    """All are responsibilities (K, m), and depend on the rows, the model and K alone."""

    def __init__(self, sample: Sample, model_set: ModelSet, seeds: Seeds) -> None:
        self._sample, self._model_set, self._seeds = sample, model_set, seeds
        self._levels, self._neighbours = cache(self._different_levels), cache(self._make_neighbours)
        self._made: dict[Component, list[Agglomeration]] = {}

    def _hierarchies(self, initializer: Component) -> list[Agglomeration]:
        if initializer not in self._made:
            seeds = enumerate(self._seeds.partitions(self._sample.observed(initializer)))
            self._made[initializer] = [
                Agglomeration(self._sample, initializer, seed, is_tall=not i) for i, seed in seeds
            ]
        return self._made[initializer]

    def tops(self) -> list[Candidate]:
        """The quick fits of many components that the hierarchies have begun with."""
        return [top for made in self._made.values() for hierarchy in made for top in hierarchy.tops]

    def _different_levels(self, initializers: tuple[Component, ...], count: int) -> list[Candidate]:
        levels = [
            level
            for initializer in initializers
            for hierarchy in self._hierarchies(initializer)
            if (level := hierarchy.level(count))
        ]
        levels.sort(key=lambda level: level.rank)
        return [levels[i] for i in _different([level.responsibilities for level in levels], self._sample.weights)]

    def _make_neighbours(self, initializer: Component, count: int) -> list[Array]:
        below, above, found = self._levels((initializer,), count - 1)[0], self._levels((initializer,), count + 1)[0], []
        if below.count == count - 1:
            found += [split.responsibilities for split in best_splits(below, _NEIGHBOURS)]
        if above.count == count + 1:
            found += [merged(above.responsibilities, [merge]) for merge in ranked_merges(above)[:_NEIGHBOURS]]
        return found

    def _initializers(self, model: Component, count: int) -> tuple[Component, ...]:
        """Many components in many columns do not pay for the hierarchies of a dearer kind than their own."""
        every, size = tuple(self._model_set.initializers(model)), model.initializer.n_parameters(2)
        is_small = count * self._sample.observed(model).n <= _FEW_MEANS
        return tuple(own for own in every if is_small or own.n_parameters(2) <= size) or every

    def likely_counts(self, models: Sequence[Component], limit: int, easy: int) -> set[int]:
        """The best K by each initializer of these models."""
        initializers = dict.fromkeys(
            initializer for model in models for initializer in self._model_set.initializers(model)
        )
        surveys = [
            [level for hierarchy in self._hierarchies(initializer) for level in hierarchy.survey(limit, easy)]
            for initializer in initializers
        ]
        return {min(survey)[1] for survey in surveys}

    def few(self, model: Component, count: int) -> list[Array]:
        """Each initializer's best level."""
        if count == 1:
            return [self._sample.weights[None]]
        found = [
            self._levels((initializer,), count)[0].responsibilities for initializer in self._initializers(model, count)
        ]
        found = [_with_copies(found[i], count) for i in _different(found, self._sample.weights)]
        return found + self.proposed(model, count, _FEW_PROPOSED)

    def off_a_spike(self, fit: Candidate) -> list[Array]:
        """With a further component for the most rows on a spike that are a minority in theirs, if there are any."""
        if not (patterns := self._seeds.spike_patterns(fit.sample.observed(fit.model))).any():
            return []
        below = fit.responsibilities
        is_on = patterns == np.arange(1, patterns.max() + 1)[:, None]
        held = below @ is_on.T
        held *= held < below.sum(axis=1, keepdims=True) / 2
        if held.max() < 1:
            return []
        k, pattern = np.unravel_index(held.argmax(), held.shape)
        found = np.vstack([below, below[k] * is_on[pattern]])
        found[k] -= found[-1]
        return [found]

    def proposed(self, model: Component, count: int, number: int | None = None) -> list[Array]:
        """The model's own; by default as many as the rows afford."""
        number = number or int(np.clip(_PROPOSED_ROWS // len(self._sample.rows), *_PROPOSED))
        return model.proposals(self._sample.observed(model), count, number) if count > 1 else []

    def many(self, model: Component, count: int, with_neighbours: bool) -> list[Array]:
        """All levels; also splits of the best levels below, and merges of the best above."""
        if count == 1:
            return self.few(model, count)
        initializers = self._initializers(model, count)
        found = [_with_copies(level.responsibilities, count) for level in self._levels(initializers, count)]
        found += [
            start
            for initializer in initializers
            if with_neighbours and count <= FEW
            for start in self._neighbours(initializer, count)
        ]
        return [found[i] for i in _different(found, self._sample.weights)]


def _different(partitions: Iterable[Array], weights: Array) -> list[int]:
    """The positions of those that are not nearly the same as an earlier one, whatever the order of the components."""
    kept: dict[int, IntArray] = {}
    slack, count = _FEW_ROWS * weights.sum(), 0
    for position, shares in enumerate(partitions):
        labels, count = likeliest(shares), max(count, len(shares))
        if all(agreement(labels, other, weights, count, slack) < _SAME_PARTITION for other in kept.values()):
            kept[position] = labels
    return list(kept)


def _with_copies(responsibilities: Array, count: int) -> Array:
    """With `count` components: the heaviest are repeated."""
    copies, totals = np.ones(len(responsibilities), dtype=int), responsibilities.sum(axis=1)
    if len(copies) == count:
        return responsibilities
    while copies.sum() < count:
        copies[np.argmax(totals / copies)] += 1
    return np.repeat(responsibilities / copies[:, None], copies, axis=0)


def _drawn(weights: Array, rng: np.random.Generator) -> int:
    totals = np.cumsum(weights)
    return int(np.searchsorted(totals, rng.random() * totals[-1]))


def first_start(data: Observations, count: int) -> Array:
    """The cheapest that often finds groups that stand apart: too many parts, two steps of k-means, Ward's merges."""
    points, labels = data.columns.T, bisected(data, data.weights[None], _SURPLUS * count).argmax(axis=0)
    for _ in range(2):
        labels = nearest(points, centroids(points, labels, data.weights)[0])
    centres, masses = centroids(points, labels, data.weights)
    while len(centres) > count:
        centres, masses = merge_closest(centres, masses)
    return memberships(nearest(points, centres), data.weights)


def scattered_starts(data: Observations, count: int, rng: np.random.Generator) -> list[Array]:
    """Partitions around scattered rows, after none to three steps of k-means.

    Every other one is made on whitened columns, where groups that lie side by side along a long axis come apart.
    """
    (axes, variances), found = principal_axes(data.columns.T, data.weights, data.n), []
    white = data.columns.T @ axes.T / np.sqrt(variances + _WHITENING_FLOOR * variances.mean() + 1e-100)
    for start in range(int(np.clip(_START_CELLS // (data.size * data.n * count), *_STARTS))):
        points, gaps, rows = white if start % 2 else data.columns.T, np.full(data.size, 1e100), []
        for _ in range(count):  # By distance, not its square, which would pick the outliers.
            rows.append(_drawn(gaps * data.weights, rng))
            gaps = np.minimum(gaps, cdist(points, points[rows[-1:]])[:, 0])
        labels = nearest(points, points[rows])
        for _ in range(start // 2 % 4):
            labels = nearest(points, centroids(points, labels, data.weights)[0])
        found.append(memberships(labels, data.weights))
    return [start for start in found if len(start) == count]


def random_swaps(data: Observations, responsibilities: Array, rng: np.random.Generator) -> list[Array]:
    """In each, one component gives its rows to the others, and takes part of another's (Fränti and Kivijärvi, 2000)."""
    found, points = [], data.columns.T
    for _ in range(_SWAPS):
        moved, shares = rng.integers(len(responsibilities)), responsibilities + 1e-200
        shares[moved] = 0
        shares *= data.weights / shares.sum(axis=0)
        host = shares[:, first := _drawn(data.weights, rng)].argmax()
        leaves = nearest(points, points[[first, _drawn(shares[host], rng)]]) == 1
        shares[moved], shares[host] = shares[host] * leaves, shares[host] * ~leaves
        found += [shares] * bool(shares.sum(axis=1).min() > 0)
    return found
