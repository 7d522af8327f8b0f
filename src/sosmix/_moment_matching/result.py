"""What moment matching returns."""

from dataclasses import dataclass

from sosmix._inference import StandardErrors
from sosmix.families._mixture import Mixture


@dataclass(frozen=True)
class MomentEvidence:
    """How well the best mixture found of one size and covariance type matches the moments."""

    n_components: int
    covariance_type: str | None
    statistic: float
    """χ² of the test of fit for a sample's moments; the relative misfit for exact ones."""
    degrees_of_freedom: int
    """Independent moments less free parameters, or 0 if that is negative."""
    p_value: float | None
    bic: float | None
    """χ² over all matched degrees, under one weighting for all models, plus log N for each parameter."""


@dataclass(frozen=True, eq=False)
class Match:
    """The chosen mixture, in the target's units, and what is known about it."""

    mixture: Mixture
    covariance_type: str | None
    n_parameters: int
    evidence: tuple[MomentEvidence, ...]
    p_value: float | None
    """None for exact moments, or with no degrees of freedom."""
    standard_errors: StandardErrors | None
    """None for exact moments."""
    matches: bool
    """Exact moments are reproduced to rounding; a sample's do not reject the mixture at the 0.1 % level."""
    is_identified: bool
    """The moments over-determine this mixture."""
    converged: bool
    notes: tuple[str, ...]
