"""The outcome of choosing among the models, before it is put into the user's terms."""

from dataclasses import dataclass

from sosmix._refinement.inference import StandardErrors
from sosmix._refinement.matching.candidates import Fit
from sosmix._refinement.matching.result import MomentEvidence
from sosmix._refinement.matching.search import Model


@dataclass(frozen=True, eq=False)
class Verdict:
    model: Model
    fit: Fit
    evidence: dict[Model, MomentEvidence]
    standard_errors: StandardErrors | None
    matches: bool
    is_identified: bool
    notes: list[str]


def components(size: int) -> str:
    return f"{size} component{'s' * (size != 1)}"


def too_few_moments(model: Model, rank: int) -> str:
    return (
        f"The moments give {rank} independent condition{'s' * (rank != 1)} for the {model.n_parameters} "
        f"parameter{'s' * (model.n_parameters != 1)} of {components(model.size)}, so they cannot confirm this "
        "mixture: others, of other orders too, may have the same moments. Give moments of a higher degree."
    )


def not_determined(model: Model) -> str:
    return (
        f"The moments do not determine all parameters of {components(model.size)}: some can change without changing "
        "the fit. Use fewer components, or give moments of a higher degree."
    )
