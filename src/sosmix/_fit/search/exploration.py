"""Which cells of the table to fill: roughly around the leader, and thoroughly wherever a fit comes close to it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from sosmix._fit.em import Stopping
from sosmix._fit.search.fit_table import RIVAL, best_of
from sosmix._fit.search.objective import Candidate
from sosmix._fit.search.stage import Stage
from sosmix._fit.search.starts import FEW
from sosmix.families._emissions.component import Component

_ROUGHNESS = 8.0
"""What a thorough search usually gains on a rough fit, at most."""
_PROMISING = 0.5
"""The share of a component's price that a split must gain before the other components adjust."""
_MODELS_PER_COUNT = 2
_MOST_NEW = 4
"""Components that each larger sample may add."""
_SETTLED = Stopping(2e-3, 100)
_SETTLING_ROW_CYCLES = 5_000_000
_POLISH_CELLS = 30_000_000
"""Rows × parameters × cycles that the last digits of a fit may cost."""
_TRACE = Stopping(0.5, 2, accelerate=False)
_BEYOND = 2
_GLANCE = Stopping(0.5, 1)
_HOPELESS = 0.1
"""In score per cell, up to `_SPREAD_COLUMNS` unless the fit was a glance. No other start makes up for so much."""
_SPREAD_COLUMNS = 3
_LIMIT_GROWTH = 1.25


class Exploration:
    def __init__(
        self, models: Sequence[Component], counts: range, easy: int, default: Component | None, is_thorough: bool
    ) -> None:
        """Beyond `easy` components, the search goes on only while each gains its `Sample.surcharge`."""
        self.models, self._allowed, self._default = list(models), counts, default
        self.limit, self._most, self._is_thorough = min(easy, counts[-1]), counts[-1], is_thorough

    @property
    def counts(self) -> range:
        return range(self._allowed.start, min(self._allowed.stop, self.limit + 1))

    def _raise_limit(self, count: int) -> None:
        if count >= self.limit:
            self.limit = min(int(_LIMIT_GROWTH * count) + 1, self._most)

    def promising(self, stage: Stage, models: Sequence[Component]) -> list[Candidate]:
        """The fits of those that come near the best after a few steps from the leader's partition."""
        leader, sample = stage.table.leader, stage.sample
        looks = [sample.fitted(model, [leader.responsibilities], _GLANCE)[0] for model in models]
        bar = _far_behind(best_of([leader, *looks]), np.inf)
        return [row for row in looks if row.score < bar]

    def begin(self, stage: Stage, models: Sequence[Component], counts: Collection[int]) -> None:
        """Rough fits for these models, from these K."""
        self.models += [model for model in models if model not in self.models]
        self._raise_limit(max(counts) - 1)
        # Once there is a leader, one among many components changes too little to let another model overtake it.
        window = {k + step for k in counts for step in ((0,) if stage.table and k > FEW else (0, 1))}
        for model in models:
            self._rough(stage, model, window)
        self._descend(stage)

    def carry_over(self, lower: Stage, stage: Stage) -> int:
        """Refit on a larger sample what could win there, were its lead in likelihood per row to hold.

        Returns the K that led on the smaller one.
        """
        growth, leader = stage.growth, lower.table.leader

        def projected(row: Candidate) -> float:
            return stage.sample.price(row.n_parameters) + growth * (row.score - lower.sample.price(row.n_parameters))

        self._allowed = self._allowed[: max(2 * leader.count, leader.count + _MOST_NEW + 1) - self._allowed.start]
        rows = sorted(lower.table.values(), key=projected)
        # What a fit gains by chance does not grow with the rows.
        sound = (row for row in rows if row is leader or not row.is_degenerate)
        favourite = min(sound, key=lambda row: projected(row) + (growth - 1) * row.n_parameters)
        stage.thorough(favourite.model, favourite.count)
        for row in rows:
            is_close = min(row.score - leader.score, projected(row) - projected(leader)) < RIVAL
            if is_close and not row.is_degenerate and len(stage.table.ranked(count=row.count)) <= _MODELS_PER_COUNT:
                self._rough(stage, row.model, [row.count])
        return leader.count

    def explore(self, stage: Stage, *, is_last: bool, known_count: int | None = None) -> None:
        """Until every contender has had a thorough search."""
        while True:
            self._descend(stage, known_count)
            cells = self._contenders(stage, RIVAL if is_last else 0.0)
            if (cell := next((cell for cell in cells if not stage.is_thorough(*cell)), None)) is None:
                return
            stage.thorough(*cell)

    def _descend(self, stage: Stage, known_count: int | None = None) -> None:
        filled = None
        while filled != len(stage.table):
            filled, count = len(stage.table), stage.table.leader.count
            if count == self.limit and self._gains_decisively(stage):
                self._raise_limit(count)
            for model in self.models:
                is_due = count != known_count and not _is_hopeless(stage, model, count)
                self._rough(stage, model, [*[count] * is_due, *self._downhill(stage, model)])

    def _gains_decisively(self, stage: Stage) -> bool:
        leader = stage.table.leader
        below = [row for row in stage.table.ranked(model=leader.model) if 0 < leader.count - row.count <= _BEYOND]
        return any(
            row.score - leader.score > stage.sample.surcharge(row.model, leader.count, row.count) for row in below
        )

    def _bar(self, stage: Stage) -> float:
        leader = stage.table.best()
        return np.inf if leader is None or leader.is_degenerate else leader.score + RIVAL + _ROUGHNESS

    def _rough(self, stage: Stage, model: Component, counts: Iterable[int]) -> None:
        rows = max(stage.sample.size, len(stage.sample.rows))
        wanted = sorted({count for count in counts if count in self.counts})
        possible = [count for count in wanted if model.least_rows(count) <= rows]
        stage.rough(model, possible or ([] if stage.table else wanted[:1]), self._bar(stage))

    def _downhill(self, stage: Stage, model: Component) -> list[int]:
        """The untried K next to those of the model's fits that are close to the leader or heading there."""
        rows, bar, found = stage.table.ranked(model=model), self._bar(stage), []
        for row in rows[:1]:
            for step in (-1, 1):
                behind = stage.table.get(model, row.count - step)
                fall = 0.0 if behind is None or behind.is_degenerate else behind.score - row.score
                if step < 0 if row.is_degenerate else row.score - 3 * fall < bar:
                    found.append(row.count + step)
        if rows[:1] == [stage.table.leader]:
            found += [row.count + step for row in rows if row.score < bar - _ROUGHNESS for step in (-1, 1)]
        return found

    def _contenders(self, stage: Stage, margin: float) -> Iterator[tuple[Component, int]]:
        leader = stage.table.leader
        yield leader.model, leader.count
        bar = leader.score + margin + _ROUGHNESS
        for row in stage.table.ranked():
            if row.score < bar and not row.is_degenerate:
                column = stage.table.ranked(count=row.count)
                if row in column[:_MODELS_PER_COUNT] and row.score < column[0].score + _ROUGHNESS:
                    yield row.model, row.count
            elif (
                row.score < leader.score - RIVAL
                and not row.model.collapsing_rows
                and row.count - 1 in self.counts[:FEW]
            ):
                yield row.model, row.count - 1  # Its lead is real, and it has a component to spare.
        # Swaps may have found what the rough fit below the leader lacks.
        price = stage.sample.price(leader.n_parameters / leader.count)
        if leader.count - 1 in self.counts and 2 * stage.merges(leader)[0].loss < price + margin:
            yield leader.model, leader.count - 1
        own, best = stage.table.get(leader.model, leader.count - 1), stage.table.best(count=leader.count - 1)
        if own and best and best.n_parameters < own.n_parameters and best.log_likelihood > own.log_likelihood + RIVAL:
            yield leader.model, own.count  # A simpler model is far likelier there, so this fit is at a poor optimum.
        may_grow = self._is_thorough and leader.count + 1 in self.counts
        if may_grow and not stage.is_thorough(leader.model, leader.count + 1) and _may_grow(stage, leader, bar):
            yield leader.model, leader.count + 1

    def settle(self, stage: Stage) -> None:
        """Run EM to convergence for the leader and its rivals, so that none wins by being further along."""
        cycles = min(_SETTLED.max_cycles, _SETTLING_ROW_CYCLES // len(stage.sample.rows))
        settled: set[tuple[Component, int]] = set()
        while rows := [row for row in self._to_settle(stage) if (row.model, row.count) not in settled]:
            row = stage.thorough(rows[0].model, rows[0].count)
            settled.add((row.model, row.count))
            bar = self._bar(stage) if row.count > stage.table.leader.count else np.inf
            (further,) = stage.sample.resumed([row], Stopping(_SETTLED.tolerance, cycles), bar)
            stage.table[row.model, row.count] = row if further.rank > (row.rank[0], row.score + 1) else further

    def _to_settle(self, stage: Stage) -> Iterator[Candidate]:
        leader = stage.table.leader
        for count in sorted({count for _, count in stage.table}, key=lambda count: abs(count - leader.count)):
            row = stage.table.ranked(count=count)[0]
            if row is leader or (self._is_thorough and row.score < leader.score + RIVAL and not row.is_degenerate):
                yield row

    def cover(self, stage: Stage, leader: Candidate) -> None:
        """A quick fit for each K that the evidence shows."""
        wanted = [count for count in self.counts if is_shown(count, leader.count)]
        stage.rough(leader.model, wanted, np.inf, Stopping(1.0, 0) if stage.growth else _TRACE)

    def finish(self, stage: Stage, chosen: Candidate) -> None:
        """For each other K, a thorough and settled fit of its best model, and of the one that K given would take."""
        cycles = min(_SETTLED.max_cycles, polishing_cycles(chosen))
        for count in sorted({count for _, count in stage.table if is_shown(count, chosen.count)} - {chosen.count}):
            before, models = stage.table.ranked(count=count)[0], [chosen.model]
            if self._default is not None and 2 * self._default.n_parameters(count) <= stage.sample.size:
                models.append(self._default)
            best = best_of(
                [before, *(stage.thorough(model, count) for model in dict.fromkeys([before.model, *models]))]
            )
            stage.table.add([best, *stage.sample.resumed([best], Stopping(_SETTLED.tolerance, cycles))])


def polishing_cycles(fit: Candidate) -> int:
    return int(np.clip(_POLISH_CELLS // (len(fit.sample.rows) * max(fit.n_parameters, 1)), 1, 1000))


def is_shown(count: int, chosen: int) -> bool:
    """The first few K, and those near the chosen one."""
    return count <= chosen + _BEYOND and (count <= FEW or count >= chosen - _BEYOND)


def _may_grow(stage: Stage, leader: Candidate, bar: float) -> bool:
    """Whether a split leads to a rival. Only swaps find a small or tight cluster that the hierarchies miss."""
    above = stage.table.get(leader.model, leader.count + 1)
    if above and above.log_likelihood < leader.log_likelihood - stage.sample.price(leader.n_parameters):
        return True  # One more component cannot lose so much, so that fit is at a poor optimum and shows nothing.
    least = _PROMISING * stage.sample.price(leader.n_parameters / leader.count) / 2
    starts = [split.responsibilities for split in stage.splits(leader) if split.gain > least]
    starts += stage.starts.off_a_spike(leader)
    return any(row.score < bar for row in stage.sample.fitted(leader.model, starts, Stopping(0.2, 2), bar))


def _far_behind(best: Candidate, most_columns: float = _SPREAD_COLUMNS) -> float:
    cells = best.sample.size * min(best.sample.observed(best.model).n, most_columns)
    return best.score + RIVAL + _ROUGHNESS + _HOPELESS * cells


def _is_hopeless(stage: Stage, model: Component, count: int) -> bool:
    """Whether the model was far behind another at the nearest K that it was tried with, if that is near."""
    row = min(stage.table.ranked(model=model), key=lambda row: abs(row.count - count), default=None)
    if row is None or 3 * abs(row.count - count) > count:
        return False
    return row.score > _far_behind(stage.table.ranked(count=row.count)[0])
