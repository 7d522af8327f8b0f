"""The search for clusters: Student components with shrunken scatters, a charge for overlap, and joins."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._em.elliptical_repertoire import ClusterShapes
from sosmix._selection.fit_table import FitTable, best_of
from sosmix._selection.ground import Ground
from sosmix._selection.joins import joined_components
from sosmix._selection.objective import CLUSTER_SCORE, Candidate, Criterion
from sosmix._selection.result import Selection
from sosmix._selection.seeding import Seeder
from sosmix._types import IntArray
from sosmix.families import Student

_NEIGHBOURS = 2


@dataclass(frozen=True)
class ClusterDesign:
    """`benchmarks/clusters.py` measures what each choice is worth."""

    shapes: ClusterShapes = field(default_factory=ClusterShapes)
    criterion: Criterion = CLUSTER_SCORE
    joins: bool = True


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


def _at_least_two(table: FitTable) -> Candidate:
    """The charges for centres and overlap are for telling clusters from their shapes, which the joins do too.

    So where they alone leave a single component, the joins decide whether that is one cluster.
    """
    leader, several = table.leader, [row for row in table.values() if row.count > 1 and not row.is_degenerate]
    plain = replace(leader.sample.criterion, centres=0.0, overlap=0.0)
    better = [row for row in several if row.by(plain) + row.charges < leader.by(plain) + leader.charges]
    return best_of(better) if leader.count == 1 and better else leader


def search_clusters(
    sketch: Sketch, seeder: Seeder, count: int | None, most: int | None, design: ClusterDesign
) -> ClusterSelection:
    """With `count` given, each cluster is one component."""
    criterion = design.criterion
    with np.errstate(all="ignore"):
        ground = Ground(
            sketch,
            Student(),
            seeder,
            None,
            count,
            criterion,
            counts_copies_once=True,
            sets_aside=not design.shapes.has_background,
        )
        repertoire = Student._cluster_repertoire(ground.request, design.shapes)
        tier, exploration = ground.explored(repertoire, ground.counts(count, most), is_thorough=False)
        chosen = tier.table.leader
        near = [k for k in exploration.counts if abs(k - chosen.count) <= _NEIGHBOURS or k == 1]
        exploration.cover(tier, chosen, near)
        chosen = _at_least_two(tier.table) if design.joins else tier.table.leader

        def clusters(row: Candidate) -> IntArray:
            return joined_components(row) if design.joins and count is None else np.arange(row.count)

        best: dict[int, ClusterEvidence] = {}
        for row in [chosen, *tier.table.ranked()]:
            if row is chosen or (
                row.count in near and row is tier.table.best(count=row.count) and not row.is_degenerate
            ):
                size = int(clusters(row).max()) + 1
                best.setdefault(size, ClusterEvidence(size, row.count, row.model.name, row.score))
        selection = ground.selection(tier.table, chosen, exploration.limit, polishes=False)
        return ClusterSelection(selection, clusters(chosen), tuple(best[size] for size in sorted(best)))
