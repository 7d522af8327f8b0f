"""The search over K and models on one sample: overfit, merge down, then improve by local moves."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._refinement.likelihood import moves
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.seeding import Seeder
from sosmix._refinement.likelihood.table import Entry, Table
from sosmix._types import Array

_NEAR = 12.0
"""A fit whose score is within this of the best is worth improving."""
_DESCENT_STEPS = 16
_SEEDED_SPLITS = 2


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

    def descend(self, model: Model, masses: Array, lowest: int = 1) -> None:
        """Fit from a partition (K, m), then merge one pair at a time with EM after each merge."""
        table, lowest = self.table, max(lowest, (self.goal.count or 1) - 1)
        while True:
            entry, masses = table.run(model, masses, tolerance=0.2, max_steps=_DESCENT_STEPS)
            known = table.cells.get((model, entry.count))
            if entry.count <= self.goal.limit:
                table.record(entry)
            if entry.count <= lowest or (known and "descent" in known.tried and abs(known.score - entry.score) < 1):
                return
            entry.tried.add("descent")
            masses = next(self._reductions(entry))

    def overfit(self, model: Model) -> None:
        """Split many components at once and merge down again, until the best K lies well below the largest tried."""
        while not self.is_spent:
            entries = self.table.ranked([model])
            wanted = self.goal.count or entries[0].count
            top = max(entry.count for entry in entries)
            if top >= min(1.25 * wanted + 1.5, self.goal.limit):
                return
            start = self.best([model])
            masses = self._grown(start, min(max(int(1.6 * wanted) + 2, top + 2), 2 * top + 2, self.goal.limit))
            if len(masses) <= top:
                return
            self.descend(model, masses, lowest=max(1, min(start.count - 2, int(0.8 * start.count))))

    def _grown(self, entry: Entry, count: int) -> Array:
        """A partition into `count` components, if so many can be made, by rounds of the most promising splits."""
        masses = self.table.posterior(entry.fit)[1]
        while len(masses) < count:
            best = {split.component: split for split in reversed(self._splits(entry, seeded=True))}
            splits = sorted(best.values(), key=lambda split: -round(split.gain, 6))
            if not splits:
                break
            masses = moves.divided(masses, splits[: min(count - len(masses), max(1, (2 * len(masses) + 2) // 3))])
            if len(masses) < count:
                entry, masses = self.table.run(entry.model, masses, tolerance=0.2, max_steps=_DESCENT_STEPS)
                self.table.record(entry)
        return masses

    def ascend(self, model: Model) -> None:
        """From one component, make the best split again and again, until two in a row have not paid."""
        entry, _ = self.table.run(model, self.table.weights[None])
        self.table.record(entry)
        best, most = entry, min(self.goal.count or 10, self.goal.limit)
        while entry.count < most and (self.goal.count or entry.count < best.count + 2) and not self.is_spent:
            splits, masses = self._splits(entry), self.table.posterior(entry.fit)[1]
            trials = [
                self.table.run(model, moves.divided(masses, [split]))[0] for split in _distinct(splits, masses, 2)
            ]
            if not trials:
                return
            entry = min(trials, key=lambda trial: trial.rank)
            self.table.record(entry)
            best = min(best, entry, key=lambda trial: trial.rank)

    def adopt(self, entry: Entry, models: Sequence[Model] | None = None) -> None:
        """Fit the other models from this entry's partition."""
        masses = self.table.posterior(entry.fit)[1]
        for model in models or self.models:
            if model is not entry.model and model.least_rows(entry.count) <= max(self.table.size, len(self.table.rows)):
                self._attempt(model, masses)
        if not self.table.ranked(self.models, entry.count):
            self._attempt(self.models[0], masses)

    def refine(self, budget: float) -> None:
        """Let the refinements compete, on the best partitions near the best K and below it. This ends the search."""
        count, self._deadline = self.best().count, self.table.work + budget
        if self.pinned is not None:
            self.models += self.refinements
        if self.pinned is not None or not self.refinements:
            return
        searched, self.models = self.models, self.models + self.refinements
        for lower in [count] if self.goal.count else [count, count + 1, *range(count - 1, 1, -1)]:
            if lower < self.best().count - 1 or self.is_spent:
                break
            ranked = self.table.ranked(searched, lower)
            correlated = [entry for entry in ranked if not entry.model.is_diagonal]
            for entry in dict.fromkeys([*ranked[:1], *correlated[:2]]):
                self.adopt(entry, self.refinements)
        self._settle(self.best())

    def step_down(self, entry: Entry) -> None:
        """Record a fit with one component fewer, whatever it costs."""
        self.table.record(self.table.run(entry.model, next(self._reductions(entry)), max_steps=_DESCENT_STEPS)[0])

    def step_up(self, entry: Entry, count: int | None = None) -> None:
        """Record a fit with `count` components, or one more, whatever it costs, if the rows allow one."""
        masses = self._grown(entry, min(count or entry.count + 1, self.goal.limit))
        if len(masses) > entry.count:
            self.table.record(self.table.run(entry.model, masses, max_steps=_DESCENT_STEPS)[0])

    def reach_goal(self) -> None:
        """See that there is a fit with the given number of components, if the rows allow one."""
        wanted = self.goal.count or 1
        if self.best().count < wanted:
            self.step_up(self.best(), wanted)
        while self.best().count > wanted:
            self.step_down(self.best())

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
            if entry.score < best.score + _NEAR:
                yield from ((entry, move) for move in (self._settle, self._split, self._merge))
        for entry in self.table.ranked(self.models, best.count + 1)[:1]:
            if entry.score < best.score + 2 * _NEAR:
                yield entry, self._split

    def _settle(self, entry: Entry) -> None:
        """Run EM for longer."""
        masses = self.table.posterior(entry.fit)[1]
        settled, _ = self.table.run(
            entry.model,
            masses,
            tolerance=0.003,
            max_steps=200,
            to_beat=self._bar(entry.count),
            last=entry.fit.parameters,
        )
        self.table.record(settled)
        settled.tried = entry.tried

    def _split(self, entry: Entry) -> None:
        if entry.count < self.goal.limit:
            masses = self.table.posterior(entry.fit)[1]
            for split in _distinct(self._splits(entry, seeded=True), masses, 5 if self.goal.count else 3):
                self._attempt(entry.model, moves.divided(masses, [split]))

    def _merge(self, entry: Entry) -> None:
        if entry.count > 1:
            for _, masses in zip(range(4 if self.goal.count else 3), self._reductions(entry), strict=False):
                self._attempt(entry.model, masses)

    def _attempt(self, model: Model, masses: Array) -> None:
        if not (self.is_spent and self.table.ranked(self.models, len(masses))):
            self.table.record(self.table.run(model, masses, to_beat=self._bar(len(masses)))[0])

    def _bar(self, count: int) -> float:
        """The score that a new fit must be able to approach."""
        rivals = self.table.ranked(self.models, count)
        return rivals[0].score + _NEAR / 2 if rivals and not rivals[0].collapsed.any() else np.inf

    def _reductions(self, entry: Entry) -> Iterator[Array]:
        """Partitions with one component fewer, the most promising first."""
        fit, points = entry.fit, self.table.points(entry.model)
        if entry.collapsed.any():
            counts = fit.statistics.counts.copy()
            weakest = np.where(entry.collapsed, counts, np.inf).argmin()
            densities = np.delete(fit.model.log_density(points, fit.parameters, np.log(counts)), weakest, axis=0)
            shares = np.exp(np.maximum(np.nan_to_num(densities - densities.max(axis=0)), -100))
            yield shares * (points.weights / shares.sum(axis=0))
        densities, masses = self.table.posterior(fit)
        self.table.charge(entry.model, min(entry.count * (entry.count - 1) // 2, 20), 2)
        for pair in moves.ranked_merges(fit, points, densities, masses):
            yield moves.merged(masses, pair)

    def _splits(self, entry: Entry, seeded: bool = False) -> list[moves.Split]:
        seeder = self.seeder if seeded and self._seeded_splits > 0 else None
        self._seeded_splits -= seeder is not None
        densities, masses = self.table.posterior(entry.fit)
        splits = moves.ranked_splits(entry.fit, self.table.points(entry.model), densities, masses, seeder)
        self.table.charge(entry.model, min(entry.count, 4), 60)
        return splits


def _distinct(splits: list[moves.Split], masses: Array, count: int) -> list[moves.Split]:
    """The first `count` splits that are not nearly the same as an earlier one."""
    kept: list[moves.Split] = []
    for split in splits:
        own = masses[split.component]
        taken = own @ split.fraction
        slack = 0.4 * min(taken, own.sum() - taken)
        others = [other.fraction for other in kept if other.component == split.component]
        if all(own @ np.abs(split.fraction - side) > slack for other in others for side in (other, 1 - other)):
            kept.append(split)
        if len(kept) == count:
            break
    return kept
