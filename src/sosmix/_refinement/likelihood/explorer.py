"""The state of a search on one sample, and the local moves that improve its best fits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._refinement.likelihood import moves
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.seeding import Seeder
from sosmix._refinement.likelihood.table import Entry, Table
from sosmix._types import Array

NEAR = 12.0
"""A fit whose score is within this of the best is worth improving."""
_SEEDED_SPLITS = 2
_REFINEMENT_BUDGET = 5e5
_SAME_PARTITION = 0.97
_PROMISING_GAIN = 5.0


@dataclass(frozen=True)
class Goal:
    count: int | None
    """The number of components, if it is given."""
    limit: int
    """No fit has more."""


class Explorer:
    """Fills `table`. Only `models` may be chosen; others can serve to find partitions."""

    def __init__(self, table: Table, models: Sequence[Model], goal: Goal, seeder: Seeder | None, budget: float) -> None:
        self.table, self.goal, self.seeder = table, goal, seeder
        self.models = [model for model in models if not model.is_refinement] or list(models)
        self.refinements = [model for model in models if model not in self.models]
        self.rivals: list[Model] | None = None
        """On a larger sample: the only models still tried, and with fewer moves."""
        self._deadline = table.work + budget
        self._seeded_splits = _SEEDED_SPLITS
        self.surcharge = 0.0
        """What each component costs on top of the criterion."""
        self.pinned: Entry | None = None
        """A fit chosen against the criterion, because further components only describe heavy tails."""

    @property
    def is_spent(self) -> bool:
        return self.table.work > self._deadline

    def best(self, models: Sequence[Model] | None = None) -> Entry:
        """The best fit with the wanted number of components, or else with the nearest number."""
        if self.pinned is not None:
            return self.pinned
        entries = self.table.ranked(models or self.models)
        if self.surcharge:
            return min(entries, key=lambda entry: (entry.rank[0], entry.rank[1] + self.surcharge * entry.count))
        return min(entries, key=lambda entry: abs(entry.count - (self.goal.count or entry.count)))

    def adopt(self, entry: Entry, models: Sequence[Model] | None = None) -> None:
        """Fit the other models from this entry's partition."""
        masses = self.table.posterior(entry.fit)[1]
        for model in models or self.rivals or self.models:
            if model is not entry.model and self._supports(model, entry.count):
                self._attempt(model, masses)
        if not self.table.ranked(self.models, entry.count):
            self._attempt(self.models[0], masses)

    def refine(self) -> None:
        """Let the refinements compete, on the best partitions near the best K and below it. This ends the search."""
        count, searched, self.models = self.best().count, self.models, self.models + self.refinements
        if self.pinned is not None or not self.refinements:
            return
        self._deadline = self.table.work + _REFINEMENT_BUDGET
        for lower in [count] if self.goal.count else [count, count + 1, *range(count - 1, 1, -1)]:
            if lower < self.best().count - 1 or self.is_spent:
                break
            ranked = self.table.ranked(searched, lower)
            correlated = [entry for entry in ranked if not entry.model.is_diagonal]
            # A refinement fits no better than free covariances, and many cannot win even so.
            ceiling = max((entry.log_likelihood for entry in ranked if entry.model.name == "full"), default=np.inf)
            ceiling = max([ceiling, *(entry.log_likelihood for entry in ranked)])
            bar = self.best().score + NEAR / 3 if not self.best().collapsed.any() else np.inf
            hopeful = [
                model for model in self.refinements if self.table.penalty(model.n_parameters(lower)) - 2 * ceiling < bar
            ]
            for masses in self._different_partitions([*ranked[:1], *correlated[:2]] if hopeful else []):
                for model in hopeful:
                    if self._supports(model, lower):
                        self._attempt(model, masses)
        if self.best().model.is_refinement:
            self._settle(self.best())

    def _different_partitions(self, entries: list[Entry]) -> list[Array]:
        kept: list[Array] = []
        for entry in dict.fromkeys(entries):
            masses = self.table.posterior(entry.fit)[1]
            if all(moves.agreement(masses, other) < _SAME_PARTITION for other in kept):
                kept.append(masses)
        return kept

    def climb(self) -> None:
        """Make the most promising untried move, until none is left near the best fit."""
        while not self.is_spent:
            task = next(((entry, move) for entry, move in self._tasks() if move.__name__ not in entry.tried), None)
            if task is None:
                return
            entry, move = task
            entry.tried.add(move.__name__)
            move(entry)

    def _tasks(self) -> Iterator[tuple[Entry, Callable[[Entry], None]]]:
        best = self.best()
        yield from ((best, move) for move in (self._settle, self.adopt, self._split, self._merge))
        if self.rivals is not None:
            for entry in self.table.ranked(self.models, best.count + 1)[:1]:
                if self.goal.count or entry.score < best.score + NEAR:
                    yield from ((entry, move) for move in (self._settle, self.adopt, self._merge))
            return
        for offset, back in ((1, self._merge), (-1, self._split)):
            for entry in self.table.ranked(self.models, best.count + offset)[:1]:
                yield from ((entry, move) for move in (back, self.adopt, self._settle))
        if self.goal.count:
            for entry in self.table.ranked(self.models, best.count)[1:3]:
                yield from ((entry, move) for move in (self._split, self._merge))
            for offset, away, back in ((1, self._split, self._merge), (-1, self._merge, self._split)):
                yield from ((entry, away) for entry in self.table.ranked(self.models, best.count + offset)[:1])
                yield from ((entry, back) for entry in self.table.ranked(self.models, best.count + 2 * offset)[:1])
            return
        for entry in self.table.ranked(self.models)[1:4]:
            if entry.score < best.score + NEAR:
                yield from ((entry, move) for move in (self._settle, self._split, self._merge))
        for entry in self.table.ranked(self.models, best.count + 1)[:1]:
            if entry.score < best.score + 2 * NEAR:
                yield entry, self._split

    def _settle(self, entry: Entry) -> None:
        """Run EM for longer."""
        masses = self.table.posterior(entry.fit)[1]
        settled, _ = self.table.run(
            entry.model,
            masses,
            tolerance=0.003,
            max_steps=self._affordable(entry.model, entry.count, 200),
            to_beat=self._bar(entry.count),
            last=entry.fit.parameters,
        )
        self.table.record(settled)
        settled.tried = entry.tried

    def _split(self, entry: Entry) -> None:
        if entry.count < self.goal.limit:
            masses = self.table.posterior(entry.fit)[1]
            for split in moves.distinct(self.splits(entry, seeded=True), masses, 5 if self.goal.count else 3):
                if self.rivals is None or split.gain > _PROMISING_GAIN:
                    self._attempt(entry.model, moves.divided(masses, [split]))

    def _merge(self, entry: Entry) -> None:
        if entry.count > 1:
            for _, masses in zip(range(4 if self.goal.count else 3), self.reductions(entry), strict=False):
                self._attempt(entry.model, masses)

    def _attempt(self, model: Model, masses: Array) -> None:
        if not (self.is_spent and self.table.ranked(self.models, len(masses))):
            steps = self._affordable(model, len(masses), 60)
            self.table.record(self.table.run(model, masses, to_beat=self._bar(len(masses)), max_steps=steps)[0])

    def _supports(self, model: Model, count: int) -> bool:
        return model.least_rows(count) <= max(self.table.size, len(self.table.rows))

    def _affordable(self, model: Model, count: int, steps: int) -> int:
        """As many of these EM steps as the budget has left, and always a few."""
        left = (self._deadline - self.table.work) / model.step_cost(self.table.points(model), count)
        return int(np.clip(left, 6, steps))

    def _bar(self, count: int) -> float:
        """The score that a new fit must be able to approach."""
        rivals = self.table.ranked(self.models, count)
        return rivals[0].score + NEAR / 2 if rivals and not rivals[0].collapsed.any() else np.inf

    def reductions(self, entry: Entry) -> Iterator[Array]:
        """Partitions with one component fewer, the most promising first."""
        fit, points = entry.fit, self.table.points(entry.model)
        if entry.collapsed.any():
            yield moves.without(fit, points, int(np.where(entry.collapsed, fit.statistics.counts, np.inf).argmin()))
        densities, masses = self.table.posterior(fit)
        self.table.charge(entry.model, min(entry.count * (entry.count - 1) // 2, 20), 2)
        for pair in moves.ranked_merges(fit, points, densities, masses):
            yield moves.merged(masses, pair)

    def splits(self, entry: Entry, seeded: bool = False) -> list[moves.Split]:
        """The most promising first. If `seeded`, components that fit badly are also given to the seeder."""
        seeder = self._seed if seeded and self.seeder is not None and self._seeded_splits > 0 else None
        densities, masses = self.table.posterior(entry.fit)
        splits = moves.ranked_splits(entry.fit, self.table.points(entry.model), densities, masses, seeder)
        self.table.charge(entry.model, min(entry.count, 4), 60)
        return splits

    def _seed(self, groups: Sequence[tuple[Array, Array]], count: int) -> list[Array]:
        """The seeder is costly, so its calls are counted."""
        assert self.seeder is not None
        self._seeded_splits -= 1
        return self.seeder(groups, count)
