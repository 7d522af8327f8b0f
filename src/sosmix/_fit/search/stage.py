"""The fits on one sample. Long data has several stages: ever larger subsamples, each started from the one before."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._fit.em import ONE_STEP, Stopping
from sosmix._fit.search.fit_table import FitTable, best_of
from sosmix._fit.search.moves import best_splits, merged, ranked_merges
from sosmix._fit.search.objective import Candidate, Sample
from sosmix._fit.search.starts import FEW, Starts, first_start, random_swaps, scattered_starts
from sosmix._types import Array
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.observations import Observations

_FIRST_ROWS = 3000
_GROWTH, _MOST_COST = 7, 6.0
_ROUND, _SPRINT = Stopping(0.1, 2), Stopping(0.1, 1)
_FINALISTS = 3
_DEAR = 8
"""A model that costs more, as with gaps in 16 columns, gives each start one step before it picks the finalists."""
_SWAP_GAIN = 0.25
"""A swap is tried if its split gains this share of what the cheapest merge loses, before EM adjusts either."""
_CHANCE_GAIN = 0.4
"""The share of a component's price that chance alone seldom gains."""
_BETTER = 0.1
_ROW_CYCLES = 150_000
"""Rows × cycles for one run of EM: a larger sample starts nearer to its optimum, and each cycle costs more."""


def subsamples(sketch: Sketch, count: int | None) -> list[Sketch]:
    """Ever larger, ending with the sketch itself."""
    found, size = [], max(int(_FIRST_ROWS / _relative_cost(sketch)), 40 * (count or 0))
    while 1.5 * size < len(sketch.rows):
        found.append(sketch.thinned(size))
        size *= _GROWTH
    return [*found, sketch]


def is_reduced(sketch: Sketch) -> bool:
    """Whether the first subsample has under half of the usual rows."""
    return _relative_cost(sketch) > 2


def _relative_cost(sketch: Sketch) -> float:
    """How many times dearer the rows are than plain ones: a subject has several responses, and three or more censored
    cells have no closed form."""
    lower, upper = sketch.batch.lower, sketch.batch.upper
    if sketch.batch.predictors is not None:
        return min(float(np.mean(~np.isnan(sketch.rows))) * sketch.batch.n, _MOST_COST)
    if lower is None or upper is None:
        return 1.0
    bounded = ((np.isfinite(lower) ^ np.isfinite(upper)).sum(axis=1)).astype(float)
    return min(1 + float(np.mean(bounded**2 * (bounded > 2))), _MOST_COST)


def _has_centres(model: Component, data: Observations) -> bool:
    """Lines do not, nor do answers of yes or no. They have many optima that no split or merge points to."""
    low, high = data.columns.min(axis=1, keepdims=True), data.columns.max(axis=1, keepdims=True)
    return not (((data.columns == low) | (data.columns == high)).all(axis=1).any() or model.proposals(data, 2, 1))


def _sits_at_an_end(start: Array, data: Observations) -> bool:
    """Whether a component (K, m) has only a column's least or greatest value. EM never leaves a rate of 0."""
    ends = data.columns.min(axis=1, keepdims=True), data.columns.max(axis=1, keepdims=True)
    return any((start @ (data.columns != end).T == 0).any() for end in ends)


class Stage:
    """`thorough` depends on the rows, the model and K alone, so a search over K and a fit with K given agree."""

    def __init__(self, sample: Sample, source: Starts | Stage, *, tries_moves: bool = True) -> None:
        """Without `tries_moves`, a fit starts from the hierarchies' levels alone, and gets no swaps on any stage."""
        self._tries_moves: bool = source._tries_moves if isinstance(source, Stage) else tries_moves
        self.starts: Starts = source.starts if isinstance(source, Stage) else source
        self.sample, self.source, self.table = sample, source, FitTable()
        self._thorough: dict[tuple[Component, int], Candidate] = {}
        self.merges, self.splits = cache(ranked_merges), lru_cache(2)(partial(best_splits, most=2))
        self._final = Stopping(0.02, int(np.clip(_ROW_CYCLES // len(sample.rows), 2, 16)))
        # EM crawls where most of a column is censored, and a fit with more components gets there sooner.
        self._rough = Stopping(0.2, int(min(self._final.max_cycles, 3) / sample.least_pinned), first_round=1)

    @property
    def growth(self) -> float:
        """How many times larger the sample is than the one before; 0 for the first."""
        return self.sample.size / self.source.sample.size if isinstance(self.source, Stage) else 0.0

    def is_thorough(self, model: Component, count: int) -> bool:
        return (model, count) in self._thorough

    def rough(self, model: Component, counts: Iterable[int], bar: float, stopping: Stopping | None = None) -> None:
        """Quick fits for the empty ones of these cells of the table, each given up if it cannot score below `bar`."""
        counts, source = [count for count in counts if self.table.get(model, count) is None], self.source
        stopping = stopping or self._rough
        if isinstance(source, Starts):
            if 1 in counts and model.proposals(self.sample.observed(model), 2, 1):
                # The spreads of lines settle slowly, and every other K is judged against this one.
                self.table.add(self.sample.fitted(model, source.few(model, counts.pop(counts.index(1))), self._final))
            starts = (start for count in counts for start in source.few(model, count))
            self.table.add(self.sample.fitted(model, starts, stopping, bar))
            return
        for count in counts:
            if (leader := self.table.best(count=count)) is not None and source.table.get(model, count) is None:
                self.table.add(self.sample.fitted(model, [leader.responsibilities], stopping, bar))
            else:
                source.rough(model, [count], np.inf, stopping if bar == np.inf and source.growth else None)
                self.table.add(self.sample.resumed([source.table[model, count]], stopping, bar))

    def thorough(self, model: Component, count: int) -> Candidate:
        """The best of many starts, improved by swaps."""
        if (model, count) not in self._thorough:
            if isinstance(self.source, Starts):
                starts = self.source.many(model, count, self._tries_moves)
                if model.cost > _DEAR and len(starts) > _FINALISTS:
                    looks = sorted(self.sample.fitted(model, starts, ONE_STEP), key=lambda fit: fit.rank)
                    best = self._raced(self.sample.resumed(looks[:_FINALISTS], _SPRINT))
                else:
                    best = self._raced(self.sample.fitted(model, starts, _ROUND))
                proposed = self.source.proposed(model, count) if self._tries_moves else []
                best = best_of([best, *self._winner(model, proposed, is_hasty=True)])
            else:
                (best,) = self.sample.resumed([self.source.thorough(model, count)], self._final)
            if self._tries_moves or (best.is_degenerate and count <= FEW):
                best = self._after_swaps(best)
            self._thorough[model, count] = self.table[model, count] = best
        return self._thorough[model, count]

    def try_shortcut(self, model: Component, count: int) -> None:
        """If one cheap start leads to a clear fit, that stands for the thorough search, which would end there too.

        In a clear fit every component is needed and none hides two: each merge loses much, and no split gains.
        """
        data = self.sample.observed(model)
        if count == 1 or not _has_centres(model, data) or len(start := first_start(data, count)) < count:
            return
        if _sits_at_an_end(start, data):
            return
        (fit,) = self.sample.fitted(model, [start], self._final)
        if not fit.is_degenerate and self.merges(fit)[0].loss < self._split_gain(fit):
            fit = self._after_swaps(fit)
        chance = _CHANCE_GAIN * self.sample.price(model.initializer.n_parameters(count) / count) / 2
        if not fit.fit.converged or fit.is_degenerate or not (loss := self.merges(fit)[0].loss) > chance:
            return
        if self._split_gain(fit) < min(_SWAP_GAIN * loss, chance):
            self._thorough[model, count] = self.table[model, count] = fit

    def _split_gain(self, fit: Candidate) -> float:
        return max((split.gain for split in self.splits(fit)), default=0.0)

    def restarted(self, model: Component, count: int) -> Candidate:
        """The best of `thorough` and of scattered starts, then of swaps: promising ones, and others while they help."""
        known = self.thorough(model, count)
        if isinstance(self.source, Stage):
            return best_of([known, *self.sample.resumed([self.source.restarted(model, count)], self._final)])
        data, rng = self.sample.observed(model), np.random.default_rng(0)
        best = best_of(map(self._after_swaps, [known, *self._winner(model, scattered_starts(data, count, rng))]))
        failures = 0
        for _ in range(2 * count):
            found = self._winner(model, random_swaps(data, best.responsibilities, rng), best.score)
            failures = 0 if found and found[0].rank < (best.rank[0], best.score - 1) else failures + 1
            best = best_of([best, *found])
            if failures > count // 4:
                break
        return best

    def _winner(
        self, model: Component, starts: list[Array], bar: float = np.inf, *, is_hasty: bool = False
    ) -> list[Candidate]:
        """Of a race in which the field is halved, or in haste quartered, after each round; none without starts."""
        field = self.sample.fitted(model, starts, _SPRINT if is_hasty else _ROUND)
        while len(field) > 2 * _FINALISTS:
            field.sort(key=lambda fit: fit.rank)
            field = self.sample.resumed(field[: max(len(field) // (4 if is_hasty else 2), _FINALISTS)], _ROUND)
        return [self._raced(field, bar)] if field else []

    def _after_swaps(self, best: Candidate) -> Candidate:
        for _ in range(best.count - 1):
            swapped = self._swapped(best)
            if swapped is None or swapped.rank >= (best.rank[0], best.score - _BETTER):
                break
            best = swapped
        return best

    def _raced(self, field: Sequence[Candidate], bar: float = np.inf) -> Candidate:
        """The best, once the leading few have gone on for as long as they can hope to win."""
        ranked = sorted(field, key=lambda candidate: candidate.rank)
        bar = bar if ranked[0].is_degenerate else min(bar, ranked[0].score + 1)
        finalists = [candidate for candidate in ranked[:_FINALISTS] if not candidate.fit.converged]
        others = [candidate for candidate in ranked if candidate not in finalists]
        return best_of([*others, *(self.sample.resumed(finalists, self._final, bar) if finalists else [])])

    def _swapped(self, best: Candidate) -> Candidate | None:
        """One component split and two others merged, if that looks promising."""
        splits = self.splits(best)
        if isinstance(self.source, Stage):  # What gains little was there to be found on the smaller sample.
            least = self.sample.price(best.n_parameters / best.count) / 4
            splits = [split for split in splits if split.gain > least]
            if best.model.cost > _DEAR:  # The gains are those of its initializer, which may be a far poorer model.
                looks = self.sample.fitted(best.model, (split.responsibilities for split in splits), ONE_STEP)
                gains = (look.log_likelihood - best.log_likelihood for look in looks)
                splits = [split for split, gain in zip(splits, gains, strict=True) if gain > least]
        splits = [
            split for split in splits if best.is_degenerate or split.gain > _SWAP_GAIN * self.merges(best)[0].loss
        ]
        grown = self.sample.fitted(
            best.model.initializer, (split.responsibilities for split in splits), Stopping(0.3, 1)
        )
        starts = []
        for split, richer in zip(splits, grown, strict=True):
            merges = [merge for merge in ranked_merges(richer) if merge[1:] != (split.component, best.count)]
            starts += [merged(richer.responsibilities, [merge]) for merge in merges[:2]]
        bar = np.inf if best.is_degenerate else best.score
        return self._raced(self.sample.fitted(best.model, starts, _ROUND, bar), bar) if starts else None
