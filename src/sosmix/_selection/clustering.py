"""The search for clusters: Student components with shrunken scatters, a charge for overlap, and joins."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._em.loop import Stopping
from sosmix._selection.choice import Choice, choose_clusters, cluster_scores
from sosmix._selection.joins import joined_components
from sosmix._selection.objective import CLUSTER_SCORE, COMPONENTS_PER_CLUSTER, Criterion
from sosmix._selection.result import Selection
from sosmix._selection.search_space import MAX_COMPONENTS, SearchSpace
from sosmix._selection.seeding import Seeder
from sosmix._selection.stage import Stage
from sosmix._types import IntArray
from sosmix.families import Student
from sosmix.families._components.elliptical_sets import ClusterShapes
from sosmix.families._components.model_set import ModelSet
from sosmix.families._fitting import cluster_models

_NEIGHBOURS = 2
_PLAIN_SPLIT = 0.15
"""In log-likelihood per row of the component: about what a uniform one gains by any number of splits."""
_EXCHANGE = Stopping(0.05, 8)
_SETTLED = Stopping(0.01, 100)


@dataclass(frozen=True)
class ClusterDesign:
    """`benchmarks/clusters.py` measures what each choice is worth."""

    shapes: ClusterShapes = field(default_factory=ClusterShapes)
    criterion: Criterion = CLUSTER_SCORE
    joins: bool = True
    trusts_light_tails: bool = True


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


def search_clusters(
    sketch: Sketch, seeder: Seeder, count: int | None, most: int | None, design: ClusterDesign
) -> ClusterSelection:
    """With `count` given, each cluster is one component, unless more components do better and join into that many."""
    sets_aside = not design.shapes.has_background
    with np.errstate(all="ignore"):
        space = SearchSpace(
            sketch, Student(), seeder, None, count, design.criterion, counts_copies_once=True, sets_aside=sets_aside
        )
        model_set = cluster_models(space.request, design.shapes)
        if count is None:
            return _best_among(space.counts(None, most), space, model_set, design)
        counts = space.counts(None, min(COMPONENTS_PER_CLUSTER * count, most or MAX_COMPONENTS))[count - 1 :]
        if design.joins and count > 1 and len(counts) > 1:
            found = _best_among(counts, space, model_set, design)
            if found.clusters.max() + 1 == count:
                return replace(found, evidence=tuple(item for item in found.evidence if item.n_clusters == count))
        return _best_among(space.counts(count, most), space, model_set, replace(design, joins=False))


def _best_among(counts: range, space: SearchSpace, model_set: ModelSet, design: ClusterDesign) -> ClusterSelection:
    """`counts` are numbers of components."""
    stage, exploration = space.explored(model_set, counts, is_thorough=False)
    _improve_leader(stage, exploration.counts)
    near = [k for k in exploration.counts if abs(k - stage.table.leader.count) <= _NEIGHBOURS or k == 1]
    exploration.cover(stage, stage.table.leader, near)
    for model in exploration.models if 1 in counts else []:
        stage.rough(model, [1], np.inf)
    scores = {stage.table.leader: stage.table.leader.score}
    if len(counts) > 1:
        scores = cluster_scores(stage.table, design.criterion, trusts_light_tails=design.trusts_light_tails)
    choice, evidence, joins = choose_clusters(scores), dict[int, ClusterEvidence](), dict[int, IntArray]()
    chosen = choice.fit
    for row in [chosen, *scores]:
        if row.count not in joins and (row is chosen or row.count in near):
            joins[row.count] = joined_components(row) if design.joins else np.arange(row.count)
            size = int(joins[row.count].max()) + 1
            note = choice.reason if scores[row] < scores[chosen] else None
            evidence.setdefault(size, ClusterEvidence(size, row.count, row.model.name, scores[row], note))
    if not chosen.fit.converged:
        (chosen,) = stage.sample.resumed([chosen], _SETTLED)
    selection = space.selection(stage.table, Choice(chosen), exploration.limit, polishes=False)
    if any(item.note for item in evidence.values()):  # Else the joins have made the two agree.
        selection = replace(selection, reason=choice.reason, notes=(str(choice.reason), *selection.notes))
    return ClusterSelection(selection, joins[chosen.count], tuple(evidence[size] for size in sorted(evidence)))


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
