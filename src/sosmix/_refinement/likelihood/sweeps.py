"""Moves across many values of K: overfit, and merge down."""

from __future__ import annotations

import numpy as np

from sosmix._refinement.likelihood import moves
from sosmix._refinement.likelihood.explorer import Explorer
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.table import Entry
from sosmix._types import Array

_DESCENT_STEPS = 16
_PROBE_ROWS = 8


def descend(explorer: Explorer, model: Model, masses: Array, lowest: int = 1) -> None:
    """Fit from a partition (K, m), then merge one pair at a time with EM after each merge."""
    table, lowest = explorer.table, max(lowest, (explorer.goal.count or 1) - 1)
    while True:
        entry, masses = table.run(model, masses, tolerance=0.2, max_steps=_DESCENT_STEPS)
        known = table.cells.get((model, entry.count))
        if entry.count <= explorer.goal.limit:
            table.record(entry)
        if entry.count <= lowest or (known and "descent" in known.tried and abs(known.score - entry.score) < 1):
            return
        entry.tried.add("descent")
        masses = next(explorer.reductions(entry))


def ascend(explorer: Explorer, model: Model) -> None:
    """From one component, make the best split again and again, until two in a row have not paid."""
    entry, _ = explorer.table.run(model, explorer.table.weights[None])
    explorer.table.record(entry)
    best, most = entry, min(explorer.goal.count or 10, explorer.goal.limit)
    while entry.count < most and (explorer.goal.count or entry.count < best.count + 2) and not explorer.is_spent:
        splits, masses = explorer.splits(entry), explorer.table.posterior(entry.fit)[1]
        trials = [
            explorer.table.run(model, moves.divided(masses, [split]))[0] for split in moves.distinct(splits, masses, 2)
        ]
        if not trials:
            return
        entry = min(trials, key=lambda trial: trial.rank)
        explorer.table.record(entry)
        best = min(best, entry, key=lambda trial: trial.rank)


def overfit(explorer: Explorer, model: Model) -> None:
    """Split many components at once and merge down again, until the best K lies well below the largest tried."""
    while not explorer.is_spent:
        entries = explorer.table.ranked([model])
        wanted = explorer.goal.count or entries[0].count
        top = max(entry.count for entry in entries)
        if top >= min(1.25 * wanted + 1.5, explorer.goal.limit):
            return
        start = explorer.best([model])
        masses = _grown(explorer, start, min(max(int(1.6 * wanted) + 2, top + 2), 2 * top + 2, explorer.goal.limit))
        if len(masses) <= top:
            return
        descend(explorer, model, masses, lowest=max(1, min(start.count - 2, int(0.8 * start.count))))


def probe(explorer: Explorer, model: Model) -> None:
    """Look for many small clusters, as on a grid, where the likelihood is level until nearly all are resolved."""
    table, best = explorer.table, explorer.best()
    most = min(explorer.goal.limit, table.points(model).size // _PROBE_ROWS)
    masses, rounds = table.weights[None], list[tuple[float, int, Array]]()
    while len(masses) < most and not explorer.is_spent:
        masses = moves.bisected(table.points(model), masses, min(most, (3 * len(masses) + 1) // 2))
        if rounds and len(masses) <= rounds[-1][1]:
            break
        entry, masses = table.run(model, masses, tolerance=1.0, max_steps=2)
        # The score, were a third of the components to merge away at no loss.
        spare = table.penalty(model.n_parameters(entry.count) - model.n_parameters((2 * entry.count + 2) // 3))
        rounds.append((entry.score - spare, entry.count, masses))
    hope, count, masses = min(rounds, key=lambda item: item[:2], default=(np.inf, 0, masses))
    if hope < best.score and count > 1.25 * best.count + 1.5:
        descend(explorer, model, masses, lowest=count // 2)
        overfit(explorer, model)
        explorer.adopt(explorer.best([model]))


def cover(explorer: Explorer, beyond: int) -> None:
    """Whatever it costs, fit the given K, or else every K up to `beyond` past the best, if the rows allow."""
    table, best, wanted = explorer.table, explorer.best(), explorer.goal.count
    if wanted:
        if best.count < wanted:
            _step_up(explorer, best, wanted)
        while explorer.best().count > wanted:
            _step_down(explorer, explorer.best())
        return
    for count in range(best.count + 1, best.count + beyond + 1):
        if not table.ranked(explorer.models, count) and (below := table.ranked(explorer.models, count - 1)):
            _step_up(explorer, below[0], count)
    for count in range(max(entry.count for entry in table.ranked(explorer.models)) - 1, 0, -1):
        if not table.ranked(explorer.models, count):
            _step_down(explorer, table.ranked(explorer.models, count + 1)[0])


def _step_down(explorer: Explorer, entry: Entry) -> None:
    explorer.table.record(
        explorer.table.run(entry.model, next(explorer.reductions(entry)), max_steps=_DESCENT_STEPS)[0]
    )


def _step_up(explorer: Explorer, entry: Entry, count: int) -> None:
    masses = _grown(explorer, entry, min(count, explorer.goal.limit))
    if len(masses) > entry.count:
        explorer.table.record(explorer.table.run(entry.model, masses, max_steps=_DESCENT_STEPS)[0])


def _grown(explorer: Explorer, entry: Entry, count: int) -> Array:
    """A partition into `count` components, if so many can be made, by rounds of the most promising splits."""
    masses = explorer.table.posterior(entry.fit)[1]
    while len(masses) < count:
        best = {split.component: split for split in reversed(explorer.splits(entry, seeded=True))}
        splits = sorted(best.values(), key=lambda split: -round(split.gain, 6))
        if not splits:
            break
        masses = moves.divided(masses, splits[: min(count - len(masses), max(1, (2 * len(masses) + 2) // 3))])
        if len(masses) < count:
            entry, masses = explorer.table.run(entry.model, masses, tolerance=0.2, max_steps=_DESCENT_STEPS)
            explorer.table.record(entry)
    return masses
