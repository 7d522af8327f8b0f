"""What moment matching finds, and what it returns in the user's terms."""

from dataclasses import dataclass

from sosmix._fit.inference import StandardErrors
from sosmix._fit.matching.conditions import MomentFit
from sosmix._fit.matching.search import Hypothesis
from sosmix.families._mixture import Mixture

LEVEL = 0.001
"""A sample's moments reject a mixture below this p-value."""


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


@dataclass(frozen=True, eq=False)
class Verdict:
    model: Hypothesis
    fit: MomentFit
    evidence: dict[Hypothesis, MomentEvidence]
    standard_errors: StandardErrors | None
    matches: bool
    is_identified: bool
    notes: list[str]


def components(size: int) -> str:
    return f"{size} component{'s' * (size != 1)}"


def too_few_moments(model: Hypothesis, rank: int) -> str:
    return (
        f"The moments give {rank} independent condition{'s' * (rank != 1)} for the {model.n_parameters} "
        f"parameter{'s' * (model.n_parameters != 1)} of {components(model.size)}, so they cannot confirm this "
        "mixture: others, of other orders too, may have the same moments. Give moments of a higher degree."
    )


def not_determined(model: Hypothesis) -> str:
    return (
        f"The moments do not determine all parameters of {components(model.size)}: some can change without changing "
        "the fit. Use fewer components, or give moments of a higher degree."
    )
