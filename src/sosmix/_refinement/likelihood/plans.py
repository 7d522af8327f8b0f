"""Which models to explore, and from which starts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._refinement.likelihood import sweeps
from sosmix._refinement.likelihood.explorer import Explorer, Goal
from sosmix._refinement.likelihood.frame import Frame
from sosmix._refinement.likelihood.gaussian import GaussianModel
from sosmix._refinement.likelihood.generic import FamilyModel
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.seeding import SEED_ATOMS, Seeder, nearest_partition, seeded_partitions
from sosmix._refinement.likelihood.structures import Structure, all_structures
from sosmix._refinement.likelihood.subspace import Subspace, principal_axes, significant_rank
from sosmix._refinement.likelihood.table import Entry, Table
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_BUDGET = 6e6
_WIDE = 32
"""Above this many columns, correlated components are sought in the leading principal axes."""
_WIDEST_FULL = 200
_ROWS_PER_PARAMETER = 2
_STRONG_CORRELATION = 0.05
"""In log-likelihood per row and column."""
_GUIDES = ("VVI", "VVV", "EEE")


@dataclass(frozen=True, eq=False)
class Request:
    table: Table
    """Empty, on the first subsample."""
    sketch: Sketch
    frame: Frame
    goal: Goal
    seeder: Seeder
    start: Mixture | None


def explore_family(request: Request, model: FamilyModel) -> Explorer:
    return _explore(request, [model], [model.unshared() if model.needs_optimizer else model])


def explore_gaussians(request: Request, covariance_type: str) -> Explorer:
    sketch, count = request.sketch, request.goal.count
    space = Subspace.of_varying_columns(request.frame)
    if space.inner.sum() > _WIDE:
        return _explore_wide(request, space, covariance_type)
    if covariance_type in ("auto", "full", "tied", "VVV", "EEE"):
        space = space.without_dependent_columns(space.split(sketch.rows, sketch.weights)[0])
    n = int(space.inner.sum())
    models = {structure.code: GaussianModel(space, structure) for structure in all_structures(n)}
    guides = [models[code] for code in _GUIDES if code in models]
    fine = models.get("EEI", models["EEE"])
    if covariance_type != "auto":
        structure = Structure.named(covariance_type)
        wanted = models.get(structure.code) or GaussianModel(space, structure)
        return _explore(request, [wanted], [wanted, *(guide for guide in guides if guide is not wanted)][:3], fine=fine)
    full = models["VVV"]
    if count and max(sketch.total, len(sketch.rows)) >= _ROWS_PER_PARAMETER * full.n_parameters(count):
        explorer = _explore(request, [full], guides, fine=fine)
        if not explorer.best().collapsed.any():
            return explorer
    return _explore(request, list(models.values()), guides, fine=fine)


def _explore(
    request: Request,
    models: Sequence[Model],
    guides: Sequence[Model],
    starts: Sequence[Array] = (),
    fine: Model | None = None,
) -> Explorer:
    """Merge down from the seeds with each of `guides`, then let all `models` compete near the best fits.

    `fine` is the model with which to probe for many small clusters.
    """
    table, goal = request.table, request.goal
    explorer = Explorer(table, models, goal, request.seeder, _BUDGET)
    points = table.points(guides[0])
    guides = [guides[0], *(guide for guide in guides[1:] if guide.least_rows(2) <= points.support.sum())]
    starts = [*starts, *_seeds(request, guides[0])]
    for guide in guides:
        for masses in starts:
            if not (explorer.is_spent and table.ranked([guide])):
                sweeps.descend(explorer, guide, masses)
        if points.n > 2 or goal.count:
            sweeps.ascend(explorer, guide)
    sweeps.overfit(explorer, explorer.best(guides).model)
    for guide in guides:
        if not table.ranked(models) or not explorer.is_spent:
            explorer.adopt(explorer.best([guide]))
    explorer.climb()
    correlated = [model for model in explorer.models if not model.is_diagonal]
    if points.n > 2 and explorer.best().model.is_diagonal and table.ranked(correlated):
        # Correlations may be real yet too costly as they stand: give their refinements good partitions too.
        Explorer(table, correlated, goal, None, _BUDGET / 10).climb()
    sweeps.overfit(explorer, explorer.best().model)
    if not goal.count or goal.count > SEED_ATOMS:
        sweeps.probe(explorer, fine or guides[0])
    explorer.climb()
    return explorer


def _seeds(request: Request, model: Model) -> list[Array]:
    """Partitions (K, m) to start from."""
    points, start = request.table.points(model), request.start
    if start is None or points.size <= 3:
        return seeded_partitions(points, request.seeder)
    frame = request.frame
    centres = start.family.moments(start.parameters, 1, frame.center, frame.scale)[:, 1:]
    return [nearest_partition(frame.columns(points.rows), points.weights, centres)]


def _explore_wide(request: Request, space: Subspace, covariance_type: str) -> Explorer:
    """Search the leading principal axes, then lift what was found there to all columns."""
    sketch, table = request.sketch, request.table
    leading = space.leading_axes(space.split(sketch.rows, sketch.weights)[0])
    reduced = {s.code: GaussianModel(leading, s) for s in all_structures(2)}
    models = list(reduced.values())
    explorer = _explore(request, models, [reduced[code] for code in ("VVV", "VII")])
    found = explorer.best()
    masses = table.posterior(found.fit)[1]
    if covariance_type != "auto":
        wanted = GaussianModel(space, Structure.named(covariance_type))
        if wanted.is_diagonal:
            return _explore(request, [wanted], [wanted], [masses])
        return _lifted(request, explorer, [wanted])
    diagonal = [GaussianModel(space, s) for s in all_structures(2) if s.is_diagonal]
    correlation = _correlation(table, diagonal[0], found)
    if correlation < _STRONG_CORRELATION:
        explorer = _explore(request, diagonal, [diagonal[2]], [masses])
        if correlation < 1e-9 or explorer.best().rank <= found.rank:
            return explorer
    joint = [GaussianModel(space, Structure(code)) for code in ("EEE", "VVV") if space.inner.sum() <= _WIDEST_FULL]
    explorer = Explorer(table, [*models, *joint], request.goal, None, _BUDGET / 2)
    if joint:
        explorer.adopt(found, joint)
    return explorer


def _lifted(request: Request, reduced: Explorer, models: list[Model]) -> Explorer:
    """Fit costly models from the partitions of a cheaper search, by rising K while that pays."""
    explorer = Explorer(request.table, models, request.goal, None, _BUDGET)
    for count in [reduced.best().count] if request.goal.count else range(1, reduced.best().count + 2):
        for entry in request.table.ranked(reduced.models, count)[:1]:
            explorer.adopt(entry)
        if request.table.ranked(models) and count >= explorer.best().count + 2:
            break
    explorer.climb()
    return explorer


def _correlation(table: Table, model: Model, entry: Entry) -> float:
    """What correlation within the entry's components adds to the log-likelihood, per row and column."""
    points, masses = table.points(model), table.posterior(entry.fit)[1]
    residuals = points.columns - points.statistics(masses, True).means[masses.argmax(axis=0)].T
    spreads = np.sqrt(residuals**2 @ points.weights / points.total)
    residuals = residuals[spreads > 1e-12] / spreads[spreads > 1e-12, None]
    n = len(residuals)
    if n < 2:
        return 0.0
    values = np.maximum(principal_axes(residuals, points.weights)[0], 1e-12)
    rank = significant_rank(values, points.size, points.total, n)
    return float(-np.log(values[:rank]).sum() - (n - rank) * np.log(values[rank:].sum() / (n - rank))) / (2 * n)
