"""What a search returns."""

from __future__ import annotations

from dataclasses import dataclass, field

from sosmix._refinement.likelihood.em import Fit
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


@dataclass(frozen=True, eq=False)
class Search:
    mixture: Mixture
    covariance_type: str | None
    n_parameters: int
    log_likelihood: float
    """The total over all rows, outliers included. From an inexact sketch it is an estimate until `finish`."""
    evidence: tuple[Evidence, ...]
    """By rising K. It is for the rows searched: without outliers, and for a subsample, at its effective size."""
    converged: bool
    n_iter: int
    inliers: Array
    """A mask over the sketch's rows."""
    notes: tuple[str, ...]
    fit: Fit = field(repr=False)
    least_log_density: float = field(repr=False)
    """In the model's own coordinates. `finish` sets aside the rows below it."""
