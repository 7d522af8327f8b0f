"""The outcome of choosing among the models, before it is put into the user's terms."""

from dataclasses import dataclass

from sosmix._inference import StandardErrors
from sosmix._moment_matching.candidates import MomentFit
from sosmix._moment_matching.result import MomentEvidence
from sosmix._moment_matching.search import Hypothesis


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
