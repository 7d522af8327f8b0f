"""The search for clusters: Student components with shrunken scatters, joined where they only draw one bump."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from sosmix._data.geometry import adjusted_rand
from sosmix._data.sketch import Sketch
from sosmix._fit.em import Stopping
from sosmix._fit.search.exploration import Exploration
from sosmix._fit.search.fit_table import best_of
from sosmix._fit.search.hierarchies import Agglomeration
from sosmix._fit.search.joins import joined_components
from sosmix._fit.search.objective import CLUSTER_SCORE, Candidate
from sosmix._fit.search.result import Selection
from sosmix._fit.search.search_space import MAX_COMPONENTS, SearchSpace
from sosmix._fit.search.seeding import SEED_ATOMS, Seeder
from sosmix._fit.search.skew import skewed_columns
from sosmix._fit.search.stage import Stage
from sosmix._types import IntArray
from sosmix.families import Family
from sosmix.families._clusters import cluster_models, has_numbers, view_of
from sosmix.families._emissions.model_set import ModelSet
from sosmix.families._emissions.view import View

_QUICK_ROWS = 1500
_COMPONENTS_PER_CLUSTER = 3
"""On average, at most: it limits the search where the number of clusters is given."""
_SAME_CLUSTERS = 0.9
"""In the adjusted Rand index."""
_PLAIN_SPLIT = 0.15
"""In log-likelihood per row of the component: about what a uniform one gains by any number of splits."""
_SETTLED = Stopping(0.01, 100)


@dataclass(frozen=True)
class ClusterDesign:
    has_background: bool = False
    takes_logarithms: bool = True


@dataclass(frozen=True, eq=False)
class Level:
    """A partition: a fit, and the cluster (K,) of each of its components."""

    fit: Candidate
    clusters: IntArray

    @property
    def count(self) -> int:
        return int(self.clusters.max()) + 1

    @property
    def labels(self) -> IntArray:
        return self.clusters[self.fit.responsibilities.argmax(axis=0)]


class ClusterSearch:
    """`family` has the columns' categories. `count` is a given number of clusters, and `most` one of components.

    Call it with NumPy's warnings off.
    """

    def __init__(
        self, sketch: Sketch, family: Family, seeder: Seeder, count: int | None, most: int | None, design: ClusterDesign
    ) -> None:
        self._count, self._most, self.view = count, most, view_of(family, sketch)
        if design.takes_logarithms and has_numbers(family):
            self.view = _with_logarithms(self.view, sketch, family, seeder, design)
        self._space, self._model_set = _space_and_models(sketch, family, seeder, count, design, self.view)
        self.joined = cache(_joined)

    @cached_property
    def _explored(self) -> tuple[Stage, Exploration]:
        model_set, counts = self._model_set, self._space.counts(None, self._most)
        if self._count is not None:
            most = min(_COMPONENTS_PER_CLUSTER * self._count, self._most or MAX_COMPONENTS) if self._count > 1 else 1
            counts = self._space.counts(None, most)[self._count - 1 :] or self._space.counts(self._count, None)
            model_set = ModelSet([model_set.default], model_set.initializers) if model_set.default else model_set
        stage, exploration = self._space.explored(model_set, counts, is_thorough=False, is_patient=True)
        _split_while_it_pays(stage, exploration.counts)
        return stage, exploration

    @cached_property
    def chosen(self) -> Level:
        """The fit with the lowest score, with the components that make one bump joined.

        If any are, real shapes are being drawn, and so many rows pay for ever more pieces that no line shows which
        belong together. Then the first partition that two further components leave as it is has the last word.
        """
        if self._count is not None:
            return self.level(self._count)
        stage, exploration = self._explored
        for model in exploration.models:
            stage.rough(model, exploration.counts[:2], np.inf)
        leader, below = self.joined(stage.table.leader), list[Level]()
        for count in range(2, leader.fit.count if leader.count < leader.fit.count else 0):
            stage.rough(leader.fit.model, [count], np.inf)
            below.append(self.joined(stage.table[leader.fit.model, count]))
            if len(below) > 2 and all(_are_alike(below[-1], other) for other in below[-3:-1]):
                return _settled(below[-1])
        return _settled(leader)

    def level(self, count: int, *, is_quick: bool = False) -> Level:
        """With so many clusters. Each is one component, unless more do better and join into that many.

        A quick one is the best that the choice of their number saw, without further starts.
        """
        self._space.check_count(count)
        stage, exploration = self._explored
        models = [self._model_set.default] if self._model_set.default else exploration.models
        for model in models:
            stage.rough(model, [count], np.inf)
        fits = [fit for fit in stage.table.ranked() if fit.model in models]
        best = next(fit for fit in fits if count <= fit.count <= _COMPONENTS_PER_CLUSTER * count)
        if best.count > count and self.joined(best).count == count:
            return _settled(self.joined(best))
        if is_quick:
            return _settled(Level(next(fit for fit in fits if fit.count == count), np.arange(count)))
        leading = [fit.model for fit in fits if fit.count == count][:2]
        known, again = (best_of(way(model, count) for model in leading) for way in (stage.thorough, stage.restarted))
        # The same optimum is kept to its digits, so that giving the number that was found changes nothing.
        return _settled(Level(again if again.rank < (known.rank[0], known.score - 0.5) else known, np.arange(count)))

    @property
    def most(self) -> int:
        """Components."""
        return self._space.counts(None, self._most)[-1]

    def scores(self, level: Level) -> tuple[float, float]:
        """The best with as many components as it has, and the best with fewer than it has clusters."""
        stage, exploration = self._explored
        for model in exploration.models:
            stage.rough(model, {max(level.count - 1, 1), level.fit.count}, np.inf)
        fewer = [fit for fit in stage.table.ranked() if fit.count < level.count]
        return best_of([level.fit, *stage.table.ranked(count=level.fit.count)]).score, fewer[
            0
        ].score if fewer else np.nan

    def selection(self) -> Selection:
        return self._space.selection(self._explored[0].table, self.chosen.fit, None)


def _space_and_models(
    sketch: Sketch, family: Family, seeder: Seeder, count: int | None, design: ClusterDesign, view: View
) -> tuple[SearchSpace, ModelSet]:
    readings = {"counts_copies_once": True, "caps_copies": True, "sets_aside": not design.has_background}
    space = SearchSpace(sketch, family, seeder, None, count, CLUSTER_SCORE, view=view, **readings)  # type: ignore[arg-type]
    return space, cluster_models(space.request, family, view, has_background=design.has_background)


def _with_logarithms(view: View, sketch: Sketch, family: Family, seeder: Seeder, design: ClusterDesign) -> View:
    """A whole column is also skewed by a small cluster far out, so the clusters of a quick fit have the last word."""
    few = sketch.thinned(_QUICK_ROWS)
    if not (warp := skewed_columns(view.of(few), few.weights[None] * few.effective_size / few.total)):
        return view
    space, model_set = _space_and_models(few, family, seeder, None, design, replace(view, warp=warp))
    sample, initializer = space.samples[0], model_set.initializers(model_set.models[0])[0]
    hierarchy = Agglomeration(sample, initializer, sample.weights[None], is_tall=False)
    quick = _joined(best_of(level for count in range(1, SEED_ATOMS + 1) if (level := hierarchy.level(count))))
    shares = (np.arange(quick.count)[:, None] == quick.clusters) @ quick.fit.responsibilities
    return replace(view, warp=skewed_columns(view.of(Sketch(sample.batch, sample.weights, True)), shares))


def _joined(fit: Candidate) -> Level:
    """Categories alone have no bumps."""
    return Level(fit, joined_components(fit) if fit.model.has_heavy_tails else np.arange(fit.count))


def _are_alike(first: Level, second: Level) -> bool:
    if not 1 < first.count == second.count:
        return False
    return adjusted_rand(first.labels, second.labels, first.fit.sample.weights) > _SAME_CLUSTERS


def _settled(level: Level) -> Level:
    fit = level.fit
    return level if fit.fit.converged else replace(level, fit=fit.sample.resumed([fit], _SETTLED)[0])


def _split_while_it_pays(stage: Stage, counts: range) -> None:
    """No hierarchy parts tight clusters that lie next to a wide one."""
    table = stage.table
    while (leader := table.leader).count + 1 in counts:
        splits = [(split, split.responsibilities[[split.component, -1]].sum()) for split in stage.splits(leader)]
        starts = [split.responsibilities for split, rows in splits if split.gain > _PLAIN_SPLIT * rows]
        table.add(stage.sample.fitted(leader.model, starts, Stopping(0.05, 8), leader.score))
        if table.leader is leader:
            break
