"""Polish the chosen fit, and say what was found."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._refinement.likelihood.em import Fit
from sosmix._refinement.likelihood.explorer import Explorer
from sosmix._refinement.likelihood.misfit import SLOPE_SPAN, raise_price
from sosmix._refinement.likelihood.result import Evidence, Search
from sosmix._refinement.likelihood.table import Entry, Table
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_TOLERANCE = 1e-7
_REFINEMENT_WORK = 5e5
_POLISH_WORK = 1e6
_WILD_MARGIN = 50.0
"""A row whose log-density lies this far below that of every inlier in the sketch is wild too."""


def conclude(explorer: Explorer, sketch: Sketch, inliers: Array, sets_aside: bool) -> Search:
    table, goal = explorer.table, explorer.goal
    _cover(explorer, beyond=SLOPE_SPAN if table.criterion == "auto" else 2)
    raise_price(explorer)
    explorer.refine(_REFINEMENT_WORK)
    best = explorer.best()
    chosen = _polished(table, best, sketch.is_exact)
    fit, notes = chosen.fit, []
    mixture = fit.model.mixture(fit.statistics.counts / fit.statistics.counts.sum(), fit.parameters)
    log_likelihood = chosen.log_likelihood * sketch.weights[inliers].sum() / table.size
    if not inliers.all():
        log_likelihood += float(mixture._posterior(sketch.rows[~inliers])[0] @ sketch.weights[~inliers])
        notes.append(
            f"{'' if sketch.is_exact else 'About '}{sketch.weights[~inliers].sum():,.0f} row(s) far from all others "
            "were left out of the fit as outliers. They still count in the log-likelihood."
        )
    evidence = _evidence(explorer, chosen)
    if goal.count and fit.count < goal.count:
        mixture = _padded(mixture, goal.count)
        notes.append(f"The data tell only {fit.count} component(s) apart, so some of the {goal.count} are copies.")
    elif chosen.collapsed.any():
        notes.append("A component rests on too few rows for its parameters. Use fewer components or a simpler model.")
    if not goal.count:
        notes += _choice_notes(explorer, chosen, evidence)
    if fit.model.name == "subspace":
        notes.append(
            f"The columns are many and correlated, so the components differ only along the {fit.statistics.means.shape[1]} "
            "leading principal axes, and share the rest."
        )
    if table.size < 0.999 * sketch.weights[inliers].sum():
        notes.append(
            f"The model was chosen on an evenly spaced sample of {table.size:,.0f} rows; the evidence is theirs."
        )
    least = table.posterior(fit)[0].min() - _WILD_MARGIN if sets_aside else -np.inf
    n_parameters = fit.model.n_parameters(mixture.n_components)
    return Search(
        mixture,
        fit.model.name,
        n_parameters,
        float(log_likelihood),
        evidence,
        fit.converged,
        fit.n_iter,
        inliers,
        tuple(notes),
        fit,
        float(least),
    )


def _cover(explorer: Explorer, beyond: int) -> None:
    """See that the given K has a fit of an eligible model, or else every K up to `beyond` past the best."""
    table, best = explorer.table, explorer.best()
    if explorer.goal.count:
        explorer.reach_goal()
        return
    for count in range(best.count + 1, best.count + beyond + 1):
        if not table.ranked(explorer.models, count):
            for entry in table.ranked(explorer.models, count - 1)[:1]:
                explorer.step_up(entry)
    for count in range(max(entry.count for entry in table.ranked(explorer.models)) - 1, 0, -1):
        if not table.ranked(explorer.models, count):
            explorer.step_down(table.ranked(explorer.models, count + 1)[0])


def _polished(table: Table, entry: Entry, is_exact: bool) -> Entry:
    """Plain maximum likelihood from the entry, unless that collapses a component."""
    model = entry.model.plain()
    steps = int(np.clip(_POLISH_WORK / model.step_cost(table.points(model), entry.count), 30, 5000))
    masses = table.posterior(entry.fit)[1]
    # A subsample's optimum is only a start for passes over all rows.
    tolerance = max(_TOLERANCE, 1e-9 * len(table.rows) ** 1.25) if is_exact else 0.03
    polished, _ = table.run(model, masses, tolerance=tolerance, max_steps=steps, last=entry.fit.parameters)
    return polished if polished.rank[0] <= entry.rank[0] else _unsmoothed(table, entry)


def _unsmoothed(table: Table, entry: Entry) -> Entry:
    """The same parameters, judged by the plain likelihood."""
    fit: Fit = replace(entry.fit, model=entry.model.plain())
    densities, masses = table.posterior(fit)
    return table.assess(replace(fit, log_likelihood=float(densities @ table.weights)), masses)


def _evidence(explorer: Explorer, chosen: Entry) -> tuple[Evidence, ...]:
    """For each K the best fit, passing over those that beat the choice only through ties or a frail component."""
    table, found = explorer.table, []
    for count in sorted({count for _, count in table.cells}):
        rivals = [entry for entry in table.ranked(explorer.models, count) if not entry.collapsed.any()]
        shown = chosen if count == chosen.count else None
        for entry in [] if shown else rivals[:3]:
            plain = _unsmoothed(table, entry)
            shown = shown or plain
            if (
                explorer.goal.count
                or explorer.pinned
                or explorer.surcharge
                or plain.criteria[table.measure] >= chosen.criteria[table.measure]
            ):
                shown = plain
                break
        if shown is not None:
            found.append(Evidence(count, shown.model.name, shown.log_likelihood, **shown.criteria))
    return tuple(found)


def _choice_notes(explorer: Explorer, chosen: Entry, evidence: tuple[Evidence, ...]) -> list[str]:
    table, notes = explorer.table, []
    lowest = min(evidence, key=lambda item: getattr(item, table.measure))
    if explorer.pinned is not None:
        return [
            f"The clusters have heavy tails. {table.measure.upper()} is lower with {lowest.n_components} components, "
            "which give most clusters a core and a halo. Use criterion='bic' if the density matters more than the clusters."
        ]
    if explorer.surcharge and lowest.n_components > chosen.count:
        notes.append(
            f"BIC is a little lower with {lowest.n_components} components, but it hardly tells that from still more, "
            "as when the clusters are not quite of this family. Use criterion='bic' to follow it anyway."
        )
    elif lowest.n_components != chosen.count:
        notes.append(
            f"{table.measure.upper()} is lower with {lowest.n_components} components, but only through components "
            "that sit on rounded values or on very few rows."
        )
    if chosen.count == explorer.goal.limit < len(table.rows) // 3:
        notes.append(f"The best fit has the most components allowed, {chosen.count}. Raise max_components to try more.")
    elif chosen.count == evidence[-1].n_components and explorer.is_spent:
        notes.append(
            "The search stopped while more components still helped, as when the clusters are not of this family."
        )
    return notes


def _padded(mixture: Mixture, count: int) -> Mixture:
    """The same distribution with `count` components: the heaviest are repeated."""
    copies = np.ones(mixture.n_components, dtype=int)
    while copies.sum() < count:
        copies[np.argmax(mixture.weights / copies)] += 1
    return Mixture(
        mixture.family, np.repeat(mixture.weights / copies, copies), np.repeat(mixture.parameters, copies, axis=0)
    )
