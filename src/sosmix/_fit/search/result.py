"""What a search returns: the fit, the evidence for each K, and plain sentences on where the result is not simply the
best by the criterion.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from sosmix import _criteria as criteria
from sosmix._fit.em import Fit
from sosmix._fit.search.exploration import is_shown
from sosmix._fit.search.fit_table import RIVAL, FitTable
from sosmix._fit.search.objective import Candidate
from sosmix._naming import argument, argument_name
from sosmix._types import Array
from sosmix.families._mixed import categorical_columns, categories_by_column
from sosmix.families._mixture import Mixture

_NOTICEABLE = 2.0
"""A charge smaller than this is within the noise of any criterion."""
_TOO_FEW = "a component rests on too few rows for its parameters"


@dataclass(frozen=True)
class Evidence:
    """The best fit found with one number of components. For each criterion, lower is better."""

    n_components: int
    covariance_type: str | None
    log_likelihood: float
    bic: float
    icl: float
    aic: float
    score: float | None = None
    """What fits were compared by: the criterion, plus the penalty for rounding, coincidences and sampling weights."""
    note: str | None = None
    """Why the fit was ruled out, if its criterion alone would have won."""
    entropy: float | None = None
    """The relative entropy: 1 if every row is sure of its component, 0 if none can tell. None for one component."""
    smallest_class: float | None = None
    """The share of the rows that the smallest component holds, by their probabilities."""
    adjusted_bic: float | None = None
    """With (rows + 2) / 24 in place of the rows (Sclove, 1987)."""
    g_squared: float | None = None
    """For complete columns of categories: twice the log-likelihood that the table of all their patterns has more."""
    degrees_of_freedom: int | None = None
    """Of that, which is χ² only if the patterns are not sparse."""


@dataclass(frozen=True)
class Tried:
    """One cell of the table of fits."""

    covariance_type: str | None
    n_components: int
    score: float


@dataclass(frozen=True, eq=False)
class Selection:
    fit: Fit = field(repr=False)
    log_likelihood: float
    """The total over all rows, outliers included. From an inexact sketch it is an estimate until `finish`."""
    evidence: tuple[Evidence, ...]
    """By rising K. It is for the rows searched: without outliers, and for a subsample, at its effective size."""
    tried: tuple[Tried, ...]
    unsettled: tuple[int, ...]
    """The K of rivals whose EM had not converged."""
    inliers: Array
    """A mask over the sketch's rows."""
    outlying: float
    """The weight of the rows left out."""
    notes: tuple[str, ...]
    spikes: Array = field(repr=False)
    """Shape (s, n), or NaN: the values, or their logarithms, that are repeated far more than their neighbours."""
    least_log_density: float = field(repr=False)
    """In the model's own coordinates. `finish` sets aside the rows below it."""
    size: float
    """Of the sample that the evidence is for."""
    is_cut_short: bool = False
    """Whether more components than were searched for may score better."""
    has_spare: bool = False
    """Whether K was given, and fewer components score better."""

    def shifted(self, per_row: float) -> Selection:
        """With this much added to each row's log-likelihood in the evidence."""
        gain = per_row * self.size

        def moved(item: Evidence) -> Evidence:
            falling = {name: getattr(item, name) - 2 * gain for name in ("bic", "icl", "aic", "score", "adjusted_bic")}
            return replace(item, log_likelihood=item.log_likelihood + gain, **falling)

        tried = tuple(replace(item, score=item.score - 2 * gain) for item in self.tried)
        return replace(self, evidence=tuple(map(moved, self.evidence)), tried=tried)

    @property
    def mixture(self) -> Mixture:
        return mixture_of(self.fit)

    @property
    def covariance_type(self) -> str | None:
        return self.fit.model.name

    @property
    def n_parameters(self) -> int:
        return self.fit.model.n_parameters(self.fit.count)


def mixture_of(fit: Fit) -> Mixture:
    family, theta = fit.model.members(fit.parameters)
    weights = fit.model.population_weights(fit.parameters, fit.log_weights)
    return Mixture(family, weights, theta)._with_logits(fit.model.logits(fit.parameters))


def evidence_of(table: FitTable, chosen: Candidate) -> tuple[Evidence, ...]:
    found, saturated = [], _saturated(chosen)
    for count in sorted({count for _, count in table if is_shown(count, chosen.count)}):
        row = chosen if count == chosen.count else table.ranked(count=count)[0]
        if row is chosen or not row.is_degenerate:
            fault = _fault(row, chosen) if row.criterion < chosen.criterion and row.score > chosen.score else None
            note = fault and f"Ruled out: {fault}."
            if not fault and row.score < chosen.score - _NOTICEABLE:
                note = f"The search missed this better fit. Use {argument('n_components', count)}."
            figures, sizes = (row.log_likelihood, row.bic, row.icl, row.aic, row.score), row.fit.statistics[0, :, 0]
            classes = row.entropy, float(sizes.min() / sizes.sum())
            adjusted = criteria.adjusted_bic(row.log_likelihood, row.n_parameters, row.sample.size)
            misfit = (2 * (saturated[0] - row.log_likelihood), saturated[1] - row.n_parameters) if saturated else ()
            found.append(Evidence(count, row.model.name, *figures, note, *classes, adjusted, *misfit))
    return tuple(found)


def _saturated(fit: Candidate) -> tuple[float, int] | None:
    """The log-likelihood and the parameters of the table of all patterns, if the rows are complete categories."""
    batch, weights = fit.sample.batch, fit.sample.weights
    if (
        not batch.is_plain
        or batch.covariates is not None
        or batch.labels is not None
        or not all(categorical_columns(family := fit.model.members(fit.fit.parameters)[0]))
    ):
        return None
    return float(weights @ np.log(weights / weights.sum())), prod(
        map(len, categories_by_column(family, batch.n).values())
    ) - 1


def tried_in(table: FitTable) -> tuple[Tried, ...]:
    """The scores by which K was chosen."""
    return tuple(Tried(row.model.name, row.count, row.score) for row in table.ranked() if not row.is_degenerate)


def unsettled_rivals(table: FitTable, chosen: Candidate) -> tuple[int, ...]:
    leaders = (table.ranked(count=count)[0] for count in sorted({count for _, count in table} - {chosen.count}))
    close = (row for row in leaders if abs(row.score - chosen.score) < RIVAL and not row.is_degenerate)
    return tuple(row.count for row in close if not row.fit.converged)


def _fault(row: Candidate, chosen: Candidate) -> str:
    faults = {
        "rounding_charge": "components that sit on rounded values",
        "coincidence_charge": "small, narrow components that could be chance",
        "small_sample_charge": "a split that could be chance",
        "design_charge": "a few rows with large sampling weights",
    }
    return f"its lead comes from {faults[max(faults, key=lambda name: getattr(row, name) - getattr(chosen, name))]}"


def notes_on_the_choice(
    evidence: tuple[Evidence, ...], chosen: Candidate, limit: int, passed_over: int
) -> Iterator[str]:
    measure = chosen.sample.criterion.name
    for item in sorted(
        (item for item in evidence if item.note), key=lambda item: getattr(item, measure.lower(), item.bic)
    )[:1]:
        yield f"{measure} alone is lower with {item.n_components} components. {item.note}"
    if 1 < chosen.count == limit < len(chosen.sample.rows) // 3:
        yield (
            f"The best fit has the most components allowed, {limit}. Raise {argument_name('max_components')} to try "
            "more."
        )
    elif passed_over > limit:
        yield (
            f"A quick fit of {passed_over} components has a lower {measure}, but each gains little, as when they only "
            f"trace shapes. Give {argument_name('max_components')} to search among so many."
        )
    elif chosen.count == evidence[-1].n_components < limit and not (
        chosen.is_degenerate or chosen.model.has_heavy_tails
    ):
        yield "Every fit with more components had one with too few rows, so these rows cannot show more."


def notes_on_the_fit(chosen: Candidate, is_count_given: bool) -> Iterator[str]:
    distinct = len(chosen.sample.rows)
    yield from chosen.model.notes(chosen.fit.statistics, chosen.fit.parameters)
    if chosen.count > distinct:
        yield f"The data tell only {distinct} component(s) apart, so some of the {chosen.count} are copies."
    elif chosen.is_degenerate:
        yield f"In this fit {_TOO_FEW}. Use fewer components or a simpler model."
    elif is_count_given and chosen.count > 1 and chosen.excess_penalty > _NOTICEABLE:
        yield (
            f"A component is narrow enough to owe its likelihood partly to rounding or to chance. A search over K "
            f"adds {chosen.excess_penalty:.1f} to this fit's {chosen.sample.criterion.name} for that, and may rule "
            "it out."
        )
    if chosen.model.name == "subspace":
        yield (
            "The columns are many and correlated, so the components differ only along the "
            f"{chosen.sample.observed(chosen.model).n} leading principal axes, and share the rest."
        )
