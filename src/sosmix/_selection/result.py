"""What a search returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from sosmix._em.loop import Fit
from sosmix._types import Array
from sosmix.families._mixture import Mixture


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
            falling = {name: getattr(item, name) - 2 * gain for name in ("bic", "icl", "aic", "score")}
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
