"""Where fits start on the first sample: the rungs of the guides' ladders, and their neighbours."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from sosmix._em.model import ComponentModel, Repertoire
from sosmix._selection.ladder import Ascent, Descent, Ladder
from sosmix._selection.merges import merged, ranked_merges
from sosmix._selection.objective import Candidate
from sosmix._selection.sample import Sample
from sosmix._selection.seeding import Seeds
from sosmix._selection.splits import best_insertion, best_splits
from sosmix._types import Array

_SAME_PARTITION = 0.985
_NEIGHBOURS = 3
_FEW = 12
"""Among more components, a neighbour differs from the rung in too small a part to be another start."""


class Starts:
    """All are responsibilities (K, m), and depend on the rows, the model and K alone."""

    def __init__(self, sample: Sample, repertoire: Repertoire, seeds: Seeds) -> None:
        self._sample, self._repertoire, self._seeds = sample, repertoire, seeds
        self._ladders, self._rungs = cache(self._make_ladders), cache(self._different_rungs)
        self._neighbours = cache(self._make_neighbours)

    def _make_ladders(self, guide: ComponentModel) -> list[Ladder]:
        data = self._sample.observed(guide)
        seeds = self._seeds.partitions(data)
        descents = [Descent(self._sample, guide, seed, is_tall=not i) for i, seed in enumerate(seeds)]
        return [*descents, *([Ascent(self._sample, guide)] if data.n > 2 else [])]

    def _different_rungs(self, guides: tuple[ComponentModel, ...], count: int) -> list[Candidate]:
        rungs = [rung for guide in guides for ladder in self._ladders(guide) if (rung := ladder.rung(count))]
        rungs.sort(key=lambda rung: rung.rank)
        return [rungs[i] for i in _different([rung.responsibilities for rung in rungs])]

    def _make_neighbours(self, guide: ComponentModel, count: int) -> list[Array]:
        below, above, found = self._rungs((guide,), count - 1)[0], self._rungs((guide,), count + 1)[0], []
        if below.count == count - 1:
            found += [split.responsibilities for split in best_splits(below, _NEIGHBOURS)]
            found += [best_insertion(below)] if self._sample.observed(guide).n == 1 else []
        if above.count == count + 1:
            found += [merged(above.responsibilities, [merge]) for merge in ranked_merges(above)[:_NEIGHBOURS]]
        return found

    def likely_counts(self, models: Sequence[ComponentModel], limit: int) -> set[int]:
        """The best K by each guide of these models."""
        guides = dict.fromkeys(guide for model in models for guide in self._repertoire.guides(model))
        surveys = [[rung for ladder in self._ladders(guide) for rung in ladder.survey(limit)] for guide in guides]
        return {min(survey)[1] for survey in surveys}

    def few(self, model: ComponentModel, count: int) -> list[Array]:
        """Each guide's best rung."""
        if count == 1:
            return [self._sample.weights[None]]
        found = [self._rungs((guide,), count)[0].responsibilities for guide in self._repertoire.guides(model)]
        return [_with_copies(found[i], count) for i in _different(found)]

    def many(self, model: ComponentModel, count: int, with_neighbours: bool) -> list[Array]:
        """All rungs; also splits of the best rungs below, and merges of the best above."""
        if count == 1:
            return self.few(model, count)
        guides = tuple(self._repertoire.guides(model))
        found = [_with_copies(rung.responsibilities, count) for rung in self._rungs(guides, count)]
        found += [
            start for guide in guides if with_neighbours and count <= _FEW for start in self._neighbours(guide, count)
        ]
        return [found[i] for i in _different(found)]


def _different(partitions: Iterable[Array]) -> list[int]:
    """The positions of those that are not nearly the same as an earlier one, whatever the order of the components."""
    kept: dict[int, Array] = {}
    for position, shares in enumerate(partitions):
        labels, weights = shares.argmax(axis=0), shares.sum(axis=0)
        if all(_agreement(labels, other, weights) < _SAME_PARTITION for other in kept.values()):
            kept[position] = labels
    return list(kept)


def _agreement(labels: Array, others: Array, weights: Array) -> float:
    """The least share that a component has in common with its partner, allowing for a few rows."""
    count = max(labels.max(), others.max()) + 1
    shared = np.bincount(labels * count + others, weights, count**2).reshape(count, -1) + 1e-100
    slack = 0.002 * weights.sum()
    return float(min(((shared.max(axis=a) + slack) / shared.sum(axis=a)).min() for a in (0, 1)))


def _with_copies(responsibilities: Array, count: int) -> Array:
    """With `count` components: the heaviest are repeated."""
    copies, totals = np.ones(len(responsibilities), dtype=int), responsibilities.sum(axis=1)
    if len(copies) == count:
        return responsibilities
    while copies.sum() < count:
        copies[np.argmax(totals / copies)] += 1
    return np.repeat(responsibilities / copies[:, None], copies, axis=0)
