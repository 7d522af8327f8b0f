"""The search for clusters: Student components with shrunken scatters, a charge for overlap, and joins."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._em.loop import Stopping
from sosmix._selection.choice import NEIGHBOURS, Choice, choose_clusters, close_split, cluster_scores
from sosmix._selection.exploration import Exploration
from sosmix._selection.fit_table import best_of
from sosmix._selection.hierarchies import Agglomeration
from sosmix._selection.joins import joined_components
from sosmix._selection.objective import CLUSTER_SCORE, COMPONENTS_PER_CLUSTER, Candidate, Criterion
from sosmix._selection.result import Selection
from sosmix._selection.search_space import MAX_COMPONENTS, SearchSpace
from sosmix._selection.seeding import SEED_ATOMS, Seeder
from sosmix._selection.skew import skewed_columns
from sosmix._selection.stage import Stage
from sosmix._types import IntArray
from sosmix.families import Family
from sosmix.families._components.cluster_sets import ClusterShapes
from sosmix.families._components.model_set import ModelSet
from sosmix.families._components.view import View
from sosmix.families._fitting import cluster_models, has_numbers, view_of

_QUICK_ROWS = 1500
_RESTARTED_MODELS = 2
_BETTER = 0.5
"""A smaller gain in score is the same optimum, which is kept so that giving the K that was found changes nothing."""
_PLAIN_SPLIT = 0.15
"""In log-likelihood per row of the component: about what a uniform one gains by any number of splits."""
_EXCHANGE = Stopping(0.05, 8)
_SETTLED = Stopping(0.01, 100)


@dataclass(frozen=True)
class ClusterDesign:
    """`benchmarks/clusters.py` measures what each choice is worth."""

    shapes: ClusterShapes = field(default_factory=ClusterShapes)
    criterion: Criterion = CLUSTER_SCORE
    skew: float | None = 0.05
    """The log-likelihood per row that a logarithm must gain in a column. None keeps every column as it is."""
    agreement: float = 0.1
    """The score per cell, in up to 100 rows, by which a fit's vote falls to 1 / e of the best's. 0 takes the best."""
    caps_copies: bool = True
    restarts: bool = True


@dataclass(frozen=True)
class ClusterEvidence:
    """The best fit found with one number of clusters. A lower score is better."""

    n_clusters: int
    n_components: int
    covariance_type: str | None
    score: float
    note: str | None = None
    """Why it was ruled out, if its score would have won."""


@dataclass(frozen=True, eq=False)
class ClusterSelection:
    selection: Selection
    clusters: IntArray
    """Of each component, in the fit's order."""
    evidence: tuple[ClusterEvidence, ...]
    view: View
    chosen: Candidate
    split: Candidate | None = None
    """Where one cluster wins narrowly: the best fit with two components."""


def search_clusters(
    sketch: Sketch, family: Family, seeder: Seeder, count: int | None, most: int | None, design: ClusterDesign
) -> ClusterSelection:
    """`family` has the columns' categories. `count` is a number of clusters, and `most` one of components."""
    # Gaps blur the clusters, and shrink what each gains. The charges beyond BIC are for what the values show.
    filled, charges = (
        float(np.isfinite(sketch.rows).mean(axis=1) @ sketch.weights / sketch.total) ** 2,
        design.criterion,
    )
    design = replace(
        design, criterion=replace(charges, centres=charges.centres * filled, overlap=charges.overlap * filled)
    )
    with np.errstate(all="ignore"):
        view = _with_logarithms(view_of(family, sketch), sketch, family, seeder, design)
        return _Search(sketch, family, seeder, count, design, view).best(most)


def _with_logarithms(view: View, sketch: Sketch, family: Family, seeder: Seeder, design: ClusterDesign) -> View:
    """A whole column is also skewed by a small cluster far out, so the clusters of a quick fit have the last word."""
    if (gain := design.skew) is None or not has_numbers(family):
        return view
    few = sketch.thinned(_QUICK_ROWS)
    if not (warp := skewed_columns(view.of(few), few.weights[None] * few.effective_size / few.total, gain)):
        return view
    design = replace(design, shapes=replace(design.shapes, screens_columns=False, follows_spectrum=False))
    quick = _Search(few, family, seeder, None, design, replace(view, warp=warp)).quick()
    clusters, rows = joined_components(quick), Sketch(quick.sample.batch, quick.sample.weights, True)
    shares = (np.arange(clusters.max() + 1)[:, None] == clusters) @ quick.responsibilities
    return replace(view, warp=skewed_columns(view.of(rows), shares, gain))


class _Search:
    def __init__(
        self, sketch: Sketch, family: Family, seeder: Seeder, count: int | None, design: ClusterDesign, view: View
    ) -> None:
        self._count, self._design, self._view = count, design, view
        self._space = SearchSpace(
            sketch,
            family,
            seeder,
            None,
            count,
            design.criterion,
            counts_copies_once=True,
            caps_copies=design.caps_copies,
            sets_aside=not design.shapes.has_background,
            view=view,
        )
        self._model_set: ModelSet = cluster_models(self._space.request, design.shapes, family, view, count is not None)
        self._clusters = cache(self._joined)

    def _joined(self, fit: Candidate) -> IntArray:
        is_apart = not fit.model.has_heavy_tails or fit.count == self._count
        return np.arange(fit.count) if is_apart else joined_components(fit)

    def _size(self, fit: Candidate) -> int:
        return int(self._clusters(fit).max()) + 1

    def quick(self) -> Candidate:
        """The best level of one hierarchy."""
        sample, initializer = self._space.samples[0], self._model_set.initializers(self._model_set.models[0])[0]
        hierarchy = Agglomeration(sample, initializer, sample.weights[None], is_tall=False)
        return best_of(level for count in range(1, SEED_ATOMS + 1) if (level := hierarchy.level(count)))

    def best(self, most: int | None) -> ClusterSelection:
        return self._best_of_any(most) if self._count is None else self._best_with(self._count, most)

    def _explored(self, counts: range) -> tuple[Stage, Exploration, dict[Candidate, float]]:
        """Also the scores of the fits with about as many components as the leader, or with one."""
        stage, exploration = self._space.explored(self._model_set, counts, is_thorough=False, is_patient=True)
        _improve_leader(stage, exploration.counts)
        near = [k for k in exploration.counts if abs(k - stage.table.leader.count) <= NEIGHBOURS or k == 1]
        exploration.cover(stage, stage.table.leader, near)
        for model in exploration.models if 1 in counts else []:
            stage.rough(model, [1], np.inf)
        return stage, exploration, cluster_scores(stage.table, self._design.criterion)

    def _best_of_any(self, most: int | None) -> ClusterSelection:
        stage, exploration, scores = self._explored(self._space.counts(None, most))
        choice = choose_clusters(scores, self._clusters, self._design.agreement)
        chosen, seen, evidence = choice.fit, set[int](), dict[int, ClusterEvidence]()
        for fit in [chosen, *scores]:
            if fit.count not in seen and (
                fit is chosen or fit.count == 1 or abs(fit.count - stage.table.leader.count) <= NEIGHBOURS
            ):
                seen.add(fit.count)
                note, size = choice.reason if scores[fit] < scores[chosen] else None, self._size(fit)
                evidence.setdefault(size, ClusterEvidence(size, fit.count, fit.model.name, scores[fit], note))
        found = self._concluded(stage, chosen, exploration.limit, [evidence[size] for size in sorted(evidence)])
        if self._size(chosen) == 1 and (split := close_split(scores)) is not None:
            found = replace(found, split=split)
        if any(item.note for item in evidence.values()):  # Else the joins have made the two agree.
            notes = (str(choice.reason), *found.selection.notes)
            found = replace(found, selection=replace(found.selection, reason=choice.reason, notes=notes))
        return found

    def _best_with(self, count: int, most: int | None) -> ClusterSelection:
        """Each cluster is one component, unless more components do better and join into that many."""
        counts = self._space.counts(None, min(COMPONENTS_PER_CLUSTER * count, most or MAX_COMPONENTS))[count - 1 :]
        may_join = count > 1 and len(counts) > 1
        stage, exploration, scores = self._explored(counts if may_join else self._space.counts(count, most))
        best = next(iter(scores))
        if best.count == count or self._size(best) != count:
            for model in exploration.models:
                stage.rough(model, [count], np.inf)
            ranked = stage.table.ranked(count=count)
            for fit in ranked[:_RESTARTED_MODELS] if self._design.restarts and count > 1 else ():
                again = stage.restarted(fit.model, count)
                stage.table[fit.model, count] = again if again.rank < (fit.rank[0], fit.score - _BETTER) else fit
            scores = cluster_scores(stage.table, self._design.criterion)
            best = next((fit for fit in scores if fit.count == count), None) or stage.table.ranked(count=count)[0]
        evidence = ClusterEvidence(count, best.count, best.model.name, scores.get(best, best.score))
        return self._concluded(stage, best, exploration.limit, [evidence])

    def _concluded(
        self, stage: Stage, chosen: Candidate, limit: int, evidence: list[ClusterEvidence]
    ) -> ClusterSelection:
        clusters = self._clusters(chosen)
        if not chosen.fit.converged:
            (chosen,) = stage.sample.resumed([chosen], _SETTLED)
        selection = self._space.selection(stage.table, Choice(chosen), limit, polishes=False)
        return ClusterSelection(selection, clusters, tuple(evidence), self._view, chosen)


def _improve_leader(stage: Stage, counts: range) -> None:
    """By splits that no hierarchy made, as of tight clusters next to a wide one."""
    table, sample = stage.table, stage.sample
    while (leader := table.leader).count + 1 in counts:
        # On long data a rare cluster may show only in the last sample.
        price = sample.price(leader.n_parameters / leader.count) if stage.growth else np.inf
        splits = [(split, split.responsibilities[[split.component, -1]].sum()) for split in stage.splits(leader)]
        starts = [split.responsibilities for split, rows in splits if split.gain > min(_PLAIN_SPLIT * rows, price)]
        table.add(sample.fitted(leader.model, starts, _EXCHANGE, leader.score))
        if table.leader is leader:
            break
