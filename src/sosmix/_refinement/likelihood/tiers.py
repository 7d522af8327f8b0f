"""Long data: search a small subsample, then let the close rivals compete on ever larger ones."""

from __future__ import annotations

from sosmix._data.sketch import Sketch
from sosmix._refinement.likelihood import sweeps
from sosmix._refinement.likelihood.explorer import NEAR, Explorer
from sosmix._refinement.likelihood.misfit import keep_common_structures, pin_heavy_tails
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.table import Entry, Table

_FIRST_ROWS = 3000
_GROWTH = 7
_BUDGET = 1e6
_BUDGET_STEPS = 150
_MOST_BUDGET = 5e6
_RIVAL_MODELS = 3


def tiers(sketch: Sketch, n_components: int | None) -> list[Sketch]:
    """Ever larger subsamples, ending with the sketch itself."""
    found, size = [], max(_FIRST_ROWS, 40 * (n_components or 0))
    while 1.5 * size < len(sketch.rows):
        found.append(sketch.thinned(size))
        size *= _GROWTH
    return [*found, sketch]


def carry_over(previous: Explorer, table: Table) -> Explorer:
    """Continue a finished search on a larger sample. More rows can only speak for more detail, so none is removed."""
    keep_common_structures(previous)
    sweeps.cover(previous, beyond=1)
    previous.refine()
    best = previous.best()

    def refit(entry: Entry, steps: int) -> Entry:
        if steps:
            masses = table.posterior(entry.fit)[1]
            moved = table.run(entry.model, masses, max_steps=steps, last=entry.fit.parameters)[0]
        else:
            moved = table.rescored(entry.fit)
        table.record(moved)
        return moved

    carried = refit(best, 12)
    carried.tried.add("_merge")
    for count in sorted({entry.count for entry in previous.table.ranked(previous.models)} - {best.count}):
        entry = previous.table.ranked(previous.models, count)[0]
        refit(entry, 4 if entry.score < best.score + NEAR else 0)
    cost = best.model.step_cost(table.points(best.model), best.count)
    budget = min(_BUDGET + _BUDGET_STEPS * cost, _MOST_BUDGET)
    explorer = Explorer(table, previous.models, previous.goal, None, budget)
    explorer.models, explorer.refinements, explorer.rivals = previous.models, [], _rivals(previous, best)
    if previous.pinned is not None:
        explorer.pinned = carried
    else:
        explorer.climb()
        pin_heavy_tails(explorer)
    return explorer


def _rivals(previous: Explorer, best: Entry) -> list[Model]:
    """The models worth fitting again: the closest few, and those that could follow a new component anywhere."""
    close = [
        entry for entry in previous.table.ranked(previous.models, best.count) if entry.score < best.score + 2 * NEAR
    ]
    free = [model for model in previous.models if model.name in ("diag", "full")]
    return list(dict.fromkeys([best.model, *(entry.model for entry in close[:_RIVAL_MODELS]), *free]))
