"""From a sketch to the chosen mixture, and on to all rows where the sketch only stands for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._fit.em import ONE_STEP, Fit, Passes, Stopping, over_blocks, run_em
from sosmix._fit.search.objective import CRITERIA, NO_LIMITS, Limits
from sosmix._fit.search.result import Selection, evidence_of, mixture_of
from sosmix._fit.search.search_space import SearchSpace
from sosmix._fit.search.seeding import Seeder, Start
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._emissions.component import Parameters
from sosmix.families._emissions.observations import Observations
from sosmix.families._mixture import Mixture
from sosmix.families._models import models_for
from sosmix.families._sets.region import Region

_NOTICEABLE = 1e-3
"""A gain in the mean log-likelihood after which another pass is due. What is left is about a hundredth of it."""
_ANCHOR_ROWS = 16_000
_BETWEEN_PASSES = Stopping(0.0, 24, accelerate=False)


class QuickFits(dict[tuple[str, str], Mixture]):
    """The lowest BIC among a family's simplest models, by a search without swaps. Each fit is made once."""

    def __init__(self, most: int | None = None) -> None:
        self._most = most

    def __call__(self, sketch: Sketch, family: Family) -> Mixture:
        if (key := (sketch.fingerprint, repr(family))) not in self:
            self[key] = _quick_search(sketch, family, self._most)
        return self[key]


def _quick_search(sketch: Sketch, family: Family, most: int | None) -> Mixture:
    with np.errstate(all="ignore"):
        space = SearchSpace(
            sketch,
            family,
            None,
            None,
            None,
            CRITERIA["bic"],
            counts_copies_once=True,
            sets_aside=True,
        )
        every = models_for(family, space.request)
        few = replace(
            every,
            initializers=lambda model: every.initializers(model)[:2],
            further=lambda *given: [model for model in every.further(*given) if model.name in ("EII", "EEI")],
        )
        return mixture_of(space.explored(few, space.counts(None, most), is_thorough=False)[0].table.leader.fit)


def search(
    sketch: Sketch,
    family: Family,
    *,
    seeder: Seeder | None,
    start: Start | None = None,
    n_components: int | None = None,
    max_components: int | None = None,
    covariance_type: str = "auto",
    criterion: str = "auto",
    region: Region | None = None,
    outliers: str = "auto",
    added_variance: float = 0.0,
    fixed: Sequence[Mapping[str, float]] = (),
    limits: Limits = NO_LIMITS,
    finishes_every_count: bool = False,
) -> Selection:
    """The best mixture, over K (unless it is given) and the family's models. Deterministic.

    `start` stands in for `seeder`. With a `region`, every component stays inside it. With `finishes_every_count`,
    each K of the evidence is searched as if it were given, after the choice.
    """
    is_auto, is_count_given = criterion == "auto", n_components is not None
    measure = CRITERIA[criterion]
    with np.errstate(all="ignore"):
        space = SearchSpace(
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
            space.request,
            covariance_type=covariance_type,
            region=region,
            skips_similar=is_auto,
            added_variance=added_variance,
            fixed=fixed,
        )
        model_set = models_for(family, request)
        counts = space.counts(n_components, max_components)
        counts = range(least := max(counts.start, len(fixed)), max(counts.stop, least + 1))
        stage, exploration = space.explored(model_set, counts, is_patient=max_components is not None)
        table, leader = stage.table, stage.table.leader
        exploration.cover(stage, leader)
        found = space.selection(table, leader, exploration.limit)
        if not finishes_every_count or is_count_given:
            return found
        chosen = table[leader.model, leader.count]
        exploration.finish(stage, chosen)
        return replace(found, evidence=evidence_of(table, chosen))


def finish(found: Selection, rows: Rows, sketch: Sketch, max_passes: int = 6) -> Selection:
    """The search's mixture refined on all `rows`, with its exact log-likelihood. `sketch` is what it was found on."""
    fit, model = found.fit, found.fit.model
    passes, anchor = Passes(model, rows, found.least_log_density), sketch.part(found.inliers).thinned(_ANCHOR_ROWS)
    data, start, before = model.observe(anchor.batch, anchor.weights), fit, -np.inf
    for number in range(1, max_passes + 1):
        (fit,) = run_em(model, passes, start.statistics, ONE_STEP, parameters=start.parameters)
        gain, before = fit.log_likelihood - before, fit.log_likelihood
        converged = abs(gain) < _NOTICEABLE * sketch.total
        if converged or number == max_passes:
            break
        start = _ahead(fit, data) if gain > 0 else fit
    fit = replace(fit, n_iter=found.fit.n_iter + number, converged=converged)
    return replace(found, fit=fit, log_likelihood=passes.last.log_likelihood, outlying=passes.last.outlying)


def _ahead(fit: Fit, data: Observations) -> Fit:
    """Many steps for the price of none: EM on a few rows, whose statistics are corrected by what they missed in the
    last pass. This is the variance reduction of Chen, Zhu, Teh and Zhang (2018)."""
    model, on_few = fit.model, partial(over_blocks, fit.model, [data])
    missed = fit.statistics - on_few(fit.parameters, fit.log_weights)[1]
    # A component that the few rows hardly show keeps to the pass alone.
    is_seen = (np.abs(missed) < np.abs(fit.statistics) / 4)[:, :, model.positive].all(axis=2, keepdims=True)

    def corrected(parameters: Parameters, log_weights: Array) -> tuple[Array, Array]:
        total, statistics = on_few(parameters, log_weights)
        statistics += missed
        is_possible = (statistics[:, :, model.positive] > 0).all(axis=2, keepdims=True)
        return total, np.where(is_seen & is_possible, statistics, fit.statistics)

    return run_em(model, corrected, fit.statistics, _BETWEEN_PASSES, parameters=fit.parameters)[0]
