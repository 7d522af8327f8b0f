"""Everything that a fit produces."""

from dataclasses import dataclass
from functools import cached_property

from sosmix._data.sketch import Sketch
from sosmix._estimator.bounding import Bounding
from sosmix._estimator.certificate import Certificate
from sosmix._refinement.inference import StandardErrors, goodness_of_fit, likelihood_standard_errors
from sosmix._refinement.likelihood import Evidence
from sosmix._refinement.matching import Match, MomentEvidence
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families._mixture import Mixture


@dataclass(frozen=True, eq=False)
class Estimate:
    """A mixture, and how it was chosen."""

    mixture: Mixture
    n_parameters: int
    covariance_type: str | None = None
    evidence: tuple[Evidence, ...] | tuple[MomentEvidence, ...] = ()
    log_likelihood: float | None = None
    converged: bool = True
    n_iter: int = 0
    spectrum: Array | None = None
    inliers: Sketch | None = None
    """The rows behind a maximum-likelihood fit."""
    match: Match | None = None
    """The result of moment matching, if that made the mixture."""


@dataclass(frozen=True, eq=False)
class Fitted:
    estimate: Estimate
    n_samples: float | None
    bounding: Bounding
    certificate: Certificate

    @cached_property
    def standard_errors(self) -> StandardErrors | None:
        found = self.estimate
        if found.inliers is None:
            return None if found.match is None else found.match.standard_errors
        with one_blas_thread():
            return likelihood_standard_errors(found.mixture, found.inliers, found.covariance_type)

    @cached_property
    def p_value(self) -> float | None:
        found = self.estimate
        if found.inliers is None:
            return None if found.match is None else found.match.p_value
        with one_blas_thread():
            return goodness_of_fit(found.mixture, found.inliers, found.covariance_type)


def annotated(mixture: Mixture, notes: tuple[str, ...] = (), columns: tuple[str, ...] | None = None) -> Mixture:
    """The same mixture with more notes and, if given, column names."""
    joined = tuple(dict.fromkeys((*mixture.notes, *notes)))
    return Mixture(
        mixture.family, mixture.weights, mixture.parameters, columns=columns or mixture.columns, notes=joined
    )


def free_parameters(mixture: Mixture) -> int:
    return mixture.parameters.size + mixture.n_components - 1
