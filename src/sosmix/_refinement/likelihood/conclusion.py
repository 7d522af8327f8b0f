"""Make the final choice, polish it, and collect the evidence."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._refinement.likelihood import sweeps
from sosmix._refinement.likelihood.explorer import Explorer
from sosmix._refinement.likelihood.misfit import SLOPE_SPAN, keep_common_structures, pin_free_shapes, raise_price
from sosmix._refinement.likelihood.notes import search_notes, with_outliers
from sosmix._refinement.likelihood.result import Evidence, Search
from sosmix._refinement.likelihood.table import Entry, Table
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_TOLERANCE = 1e-7
_POLISH_WORK = 1e6
_WILD_MARGIN = 50.0
"""A row whose log-density lies this far below that of every inlier in the sketch is wild too."""


def conclude(explorer: Explorer, sketch: Sketch, inliers: Array, sets_aside: bool, copies: float) -> Search:
    table = explorer.table
    keep_common_structures(explorer)
    sweeps.cover(explorer, beyond=1 if explorer.is_spent else SLOPE_SPAN)
    raise_price(explorer)
    explorer.refine()
    pin_free_shapes(explorer)
    chosen = _polished(table, explorer.best(), sketch.is_exact)
    fit, evidence, inlying = chosen.fit, _evidence(explorer, chosen), sketch.weights[inliers].sum()
    mixture = _padded(fit.mixture(), explorer.goal.count or fit.count)
    log_likelihood = chosen.log_likelihood * inlying / table.size
    if chosen.collapsed.any() or len(sketch.rows) <= mixture.n_features:
        # A nearly singular covariance does not survive the change of coordinates to all digits.
        log_likelihood = mixture._posterior(sketch.rows[inliers])[0] @ sketch.weights[inliers]
    if not inliers.all():
        log_likelihood += mixture._posterior(sketch.rows[~inliers])[0] @ sketch.weights[~inliers]
    notes = tuple(search_notes(explorer, chosen, evidence, table.size * copies < 0.999 * inlying, copies))
    return Search(
        mixture=mixture,
        covariance_type=fit.model.name,
        n_parameters=fit.model.n_parameters(mixture.n_components),
        log_likelihood=float(log_likelihood),
        evidence=evidence,
        converged=fit.converged,
        n_iter=fit.n_iter,
        inliers=inliers,
        notes=with_outliers(notes, sketch.weights[~inliers].sum(), sketch.is_exact),
        fit=fit,
        least_log_density=float(table.posterior(fit)[0].min()) - _WILD_MARGIN if sets_aside else -np.inf,
    )


def _polished(table: Table, entry: Entry, is_exact: bool) -> Entry:
    """Plain maximum likelihood from the entry, unless that collapses a component."""
    model = entry.model.plain()
    steps = int(np.clip(_POLISH_WORK / model.step_cost(table.points(model), entry.count), 16, 5000))
    masses = table.posterior(entry.fit)[1]
    # A subsample's optimum is only a start for passes over all rows.
    tolerance = max(_TOLERANCE, 1e-9 * len(table.rows) ** 1.25) if is_exact else 0.03
    polished, _ = table.run(model, masses, tolerance=tolerance, max_steps=steps, last=entry.fit.parameters)
    return polished if polished.rank[0] <= entry.rank[0] else _unsmoothed(table, entry)


def _unsmoothed(table: Table, entry: Entry) -> Entry:
    """The same parameters, judged by the plain likelihood."""
    return table.rescored(replace(entry.fit, model=entry.model.plain()))


def _evidence(explorer: Explorer, chosen: Entry) -> tuple[Evidence, ...]:
    """For each K the best fit, passing over those that beat the choice only through ties or a frail component."""
    table, found = explorer.table, []
    is_overruled = explorer.goal.count or explorer.pinned or explorer.surcharge
    for count in sorted({count for _, count in table.cells}):
        rivals = [entry for entry in table.ranked(explorer.models, count) if not entry.collapsed.any()]
        shown = chosen if count == chosen.count else None
        for entry in [] if shown else rivals[:3]:
            plain = _unsmoothed(table, entry)
            shown = shown or plain
            if is_overruled or plain.criteria[table.measure] >= chosen.criteria[table.measure]:
                shown = plain
                break
        if shown is not None:
            found.append(Evidence(count, shown.model.name, shown.log_likelihood, **shown.criteria))
    return tuple(found)


def _padded(mixture: Mixture, count: int) -> Mixture:
    """The same distribution with `count` components: the heaviest are repeated."""
    if mixture.n_components == count:
        return mixture
    copies = np.ones(mixture.n_components, dtype=int)
    while copies.sum() < count:
        copies[np.argmax(mixture.weights / copies)] += 1
    return Mixture(
        mixture.family, np.repeat(mixture.weights / copies, copies), np.repeat(mixture.parameters, copies, axis=0)
    )
