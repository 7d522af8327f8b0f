"""The search for clusters: Student components with shrunken scatters, a charge for overlap, and joins."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._em.elliptical_repertoire import ClusterShapes
from sosmix._em.loop import Stopping
from sosmix._em.model import Repertoire
from sosmix._selection.fit_table import FitTable
from sosmix._selection.ground import MAX_COMPONENTS, Ground
from sosmix._selection.joins import joined_components
from sosmix._selection.objective import CLUSTER_SCORE, COMPONENTS_PER_CLUSTER, Candidate, Criterion
from sosmix._selection.result import Selection
from sosmix._selection.seeding import Seeder
from sosmix._selection.tier import Tier
from sosmix._types import IntArray
from sosmix.families import Student

_NEIGHBOURS = 2
_LIGHT_TAILS = 15
"""In degrees of freedom."""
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
        ground = Ground(
            sketch, Student(), seeder, None, count, design.criterion, counts_copies_once=True, sets_aside=sets_aside
        )
        repertoire = Student._cluster_repertoire(ground.request, design.shapes)
        if count is None:
            return _best_among(ground.counts(None, most), ground, repertoire, design)
        counts = ground.counts(None, min(COMPONENTS_PER_CLUSTER * count, most or MAX_COMPONENTS))[count - 1 :]
        if design.joins and count > 1 and len(counts) > 1:
            found = _best_among(counts, ground, repertoire, design)
            if found.clusters.max() + 1 == count:
                return replace(found, evidence=tuple(item for item in found.evidence if item.n_clusters == count))
        return _best_among(ground.counts(count, most), ground, repertoire, replace(design, joins=False))


def _best_among(counts: range, ground: Ground, repertoire: Repertoire, design: ClusterDesign) -> ClusterSelection:
    """`counts` are numbers of components."""
    tier, exploration = ground.explored(repertoire, counts, is_thorough=False)
    _improve_leader(tier, exploration.counts)
    near = [k for k in exploration.counts if abs(k - tier.table.leader.count) <= _NEIGHBOURS or k == 1]
    exploration.cover(tier, tier.table.leader, near)
    for model in exploration.models if 1 in counts else []:
        tier.rough(model, [1], np.inf)
    scores = _scores(tier.table, design) if len(counts) > 1 else {tier.table.leader: tier.table.leader.score}
    ranked = sorted(scores, key=lambda row: round(scores[row], 6))
    evidence, joins = dict[int, ClusterEvidence](), dict[int, IntArray]()
    chosen = _one_or_more(ranked)
    for row in [chosen, *ranked]:
        if row.count not in joins and (row is chosen or row.count in near):
            joins[row.count] = joined_components(row) if design.joins else np.arange(row.count)
            size = int(joins[row.count].max()) + 1
            evidence.setdefault(size, ClusterEvidence(size, row.count, row.model.name, scores[row]))
    if not chosen.fit.converged:
        (chosen,) = tier.sample.resumed([chosen], _SETTLED)
    selection = ground.selection(tier.table, chosen, exploration.limit, polishes=False)
    return ClusterSelection(selection, joins[chosen.count], tuple(evidence[size] for size in sorted(evidence)))


def _improve_leader(tier: Tier, counts: range) -> None:
    """By splits that no ladder made, as of tight clusters beside a wide one, and by other structures' starts."""
    table, sample = tier.table, tier.sample
    while (leader := table.leader).count + 1 in counts:
        # On long data a rare cluster may show only in the last sample.
        price = sample.penalty(leader.n_parameters / leader.count) if tier.growth else np.inf
        splits = [(split, split.responsibilities[[split.component, -1]].sum()) for split in tier.splits(leader)]
        starts = [split.responsibilities for split, rows in splits if split.gain > min(_PLAIN_SPLIT * rows, price)]
        table.add(sample.fitted(leader.model, starts, _EXCHANGE, leader.score))
        if table.leader is leader:
            break
    column = table.ranked(count=leader.count)
    for row in column:
        starts = [other.responsibilities for other in column if other is not row]
        table.add(sample.fitted(row.model, starts, _EXCHANGE, leader.score))


def _scores(table: FitTable, design: ClusterDesign) -> dict[Candidate, float]:
    """Of the fits that may be chosen. Where the best has light tails, the components are an apt model, so that
    overlap is no sign of misfit and is not charged."""
    leader = table.leader
    is_apt = design.trusts_light_tails and leader.count > 1 and _has_light_tails(leader)
    criterion = replace(design.criterion, overlap=0.0) if is_apt else design.criterion
    return {row: row.by(criterion) + row.charges for row in table.values() if row is leader or not row.is_degenerate}


def _has_light_tails(row: Candidate) -> bool:
    return bool(row.fit.parameters.tails[0, 0, 0] > _LIGHT_TAILS)


def _one_or_more(ranked: list[Candidate]) -> Candidate:
    """The score tells how many components there are, but BIC whether there is more than one.

    The score's light charge for covariances would split a few rows in many columns, and its other charges are for
    telling clusters from their shapes, which the joins do too. But where the score prefers one heavy-tailed component,
    BIC's further ones only draw its tails.
    """
    is_one_with_tails = ranked[0].count == 1 and not _has_light_tails(ranked[0])
    is_one = is_one_with_tails or min(ranked, key=lambda row: row.bic + row.charges).count == 1
    return next(row for row in ranked if (row.count == 1) == is_one)
