"""From a sketch to the chosen mixture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._selection.ground import Ground
from sosmix._selection.objective import CRITERIA
from sosmix._selection.result import Selection
from sosmix._selection.sample import NO_LIMITS, Limits
from sosmix._selection.seeding import Seeder
from sosmix._selection.tails import one_for_each_cluster
from sosmix._sets.region import Region
from sosmix.families import Family
from sosmix.families._mixture import Mixture


def search(
    sketch: Sketch,
    family: Family,
    *,
    seeder: Seeder,
    start: Mixture | None = None,
    n_components: int | None = None,
    max_components: int | None = None,
    covariance_type: str = "auto",
    criterion: str = "auto",
    region: Region | None = None,
    outliers: str = "auto",
    added_variance: float = 0.0,
    limits: Limits = NO_LIMITS,
) -> Selection:
    """The mixture with the lowest score, over K (unless it is given) and the family's models. Deterministic.

    `start` stands in for `seeder`. With a `region`, every component stays inside it.
    """
    is_auto, is_count_given = criterion == "auto", n_components is not None
    measure = CRITERIA["bic" if is_auto else criterion]
    with np.errstate(all="ignore"):
        ground = Ground(
            sketch,
            family,
            seeder,
            start,
            n_components,
            measure,
            limits,
            counts_copies_once=is_auto,
            sets_aside=outliers == "auto",
        )
        request = replace(
            ground.request,
            covariance_type=covariance_type,
            region=region,
            is_thrifty=is_auto,
            added_variance=added_variance,
        )
        repertoire = family._repertoire(request)
        tier, exploration = ground.explored(repertoire, ground.counts(n_components, max_components))
        chosen = leader = tier.table.leader
        if is_auto and repertoire.heavy_tailed is not None:
            models, heavy = (
                list(dict.fromkeys([leader.model, *exploration.models])),
                repertoire.heavy_tailed(leader.model),
            )
            chosen = (
                one_for_each_cluster(leader, models, heavy, ground.tiers(), is_count_given=is_count_given) or leader
            )
        exploration.cover(tier, leader)
        return ground.selection(tier.table, chosen, exploration.limit, overruled=None if chosen is leader else leader)
