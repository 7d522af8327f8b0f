"""Everything that a fit produces. What is costly is computed when it is first read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.categories import Category
from sosmix._data.sketch import Sketch
from sosmix._data.subjects import by_subject
from sosmix._estimators.pipeline.bounding import Bounding
from sosmix._estimators.pipeline.weighting import Weighting
from sosmix._fit.inference import StandardErrors, goodness_of_fit, likelihood_standard_errors
from sosmix._fit.inference.cutoffs import Cutoff, cutoffs_of
from sosmix._fit.inference.errors import NUDGE
from sosmix._fit.inference.held import free_tangents
from sosmix._fit.inference.information import logit_errors
from sosmix._fit.inference.outcomes import OutcomeComparison, compared_outcome
from sosmix._fit.inference.profile import Profile
from sosmix._fit.inference.scores import Scores
from sosmix._fit.search import Evidence, Selection
from sosmix._progress import announce
from sosmix._sos.certificate import Certificate
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._estimators.pipeline.ladder import Ladder
    from sosmix._fit.matching import Match, MomentEvidence
    from sosmix._proofs.peaks import Peaks
    from sosmix._proofs.proof import ComponentProof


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
    spectrum: Callable[[], Array | None] | None = None
    inliers: Sketch | None = None
    """The rows behind a maximum-likelihood fit."""
    selection: Selection | None = None
    """The result of the search by likelihood, if that made the mixture."""
    tangents: Callable[[], Array] | None = None
    """Gives the directions (d, K, p) in which that fit was free to move θ; None if they are too many."""
    is_maximum: bool = True
    """Of the likelihood of rows without labels, on which errors and the test of fit rest."""
    thorough_evidence: Callable[[], tuple[Evidence, ...]] | None = None
    """Gives `evidence` with each K searched as if it were given. Those far from the best had only a quick fit."""
    ladder: Ladder | None = None
    outlier_level: float | None = None
    """A clustering's outliers have an `_own_log_density` below this. None if there are none."""
    confusion: Array | None = None
    """Of a classifier, shape (C, C): the withheld rows of each class, by their likeliest class."""
    ceiling: float | None = None
    """On the log-likelihood of any mixture, if the fit has shown one."""
    match: Match | None = None
    """The result of moment matching, if that made the mixture."""


@dataclass(frozen=True, eq=False)
class Fitted:
    estimate: Estimate
    n_samples: float | None
    make_bounding: Callable[[], Bounding | None]
    certify: Callable[[Bounding | None], Certificate]
    prove: Callable[[], ComponentProof | None] | None = None
    weighting: Weighting | None = None
    count_peaks: Callable[[], Peaks | None] | None = None

    def without_rows(self) -> Fitted:
        found, bounding = self.estimate, partial(constant, self.bounding)
        selection = found.selection and replace(found.selection, inliers=found.selection.inliers[:0].copy())
        slim = Fitted(
            replace(
                found,
                inliers=None,
                selection=selection,
                thorough_evidence=None,
                ladder=found.ladder and found.ladder.without_rows(),
                spectrum=partial(constant, self.spectrum),
            ),
            self.n_samples,
            bounding,
            partial(constant, self.certificate),
            weighting=self.weighting,
        )
        vars(slim).update(standard_errors=self.standard_errors, p_value=self.p_value, logit_errors=self.logit_errors)
        vars(slim).update(evidence=self.evidence, is_weakly_determined=self.is_weakly_determined)
        return slim

    @cached_property
    def proof(self) -> ComponentProof | None:
        announce("Proving")
        return self.prove() if self.prove else None

    @cached_property
    def peaks(self) -> Peaks | None:
        announce("Counting peaks")
        return self.count_peaks() if self.count_peaks else None

    @cached_property
    def bounding(self) -> Bounding | None:
        """None where no relaxation applies."""
        return self.make_bounding()

    @cached_property
    def certificate(self) -> Certificate:
        announce("Bounding the distance")
        with one_blas_thread():
            found = self.certify(self.bounding)
        return found if self.estimate.ceiling is None else replace(found, log_likelihood_ceiling=self.estimate.ceiling)

    @cached_property
    def spectrum(self) -> Array | None:
        with one_blas_thread():
            return self.estimate.spectrum() if self.estimate.spectrum else None

    @cached_property
    def _tangents(self) -> Array | None:
        found = self.estimate
        if found.tangents is None or found.inliers is None or not found.is_maximum:
            return None
        return free_tangents(found.mixture, found.inliers, found.tangents())

    @cached_property
    def evidence(self) -> tuple[Evidence, ...] | tuple[MomentEvidence, ...]:
        if self.estimate.thorough_evidence is None:
            return self.estimate.evidence
        announce("Fitting the other K")
        with one_blas_thread():
            return self.estimate.thorough_evidence()

    def neighbours(self) -> list[Mixture] | None:
        """The mixtures that lie `NUDGE` standard errors away, in independent directions. None without errors."""
        found, errors = self.estimate, self.standard_errors
        if errors is None or errors._basis is None or found.inliers is None or self._tangents is None:
            return None
        scores = Scores(found.mixture, self._tangents, found.inliers)
        return [scores.moved(NUDGE * step).mixture for step in errors._basis]

    def compared(
        self, batch: Batch, weights: Array | None, values: Array, levels: tuple[Category, ...] | None
    ) -> OutcomeComparison:
        """The classes in the outcome `values` (N,) of these rows. With groups it is the subject's."""
        batch, weights, subjects = by_subject(batch, weights)
        low, high = np.full((2, len(batch)), np.nan)
        np.fmin.at(low, subjects, values)
        np.fmax.at(high, subjects, values)
        if (low < high).any():
            raise ValueError("The outcome differs within a group, but it belongs to the group as a whole. Give one.")
        weights = np.ones(len(batch)) if weights is None else weights
        is_sampling = self.weighting is not None and (self.weighting.is_sampling or self.weighting.factor != 1)
        with one_blas_thread():
            return compared_outcome(
                self.estimate.mixture, self.neighbours(), batch, weights, is_sampling, (low, levels)
            )

    def cutoffs(self, confidence: float = 0.95) -> tuple[Cutoff, ...]:
        mixture = self.estimate.mixture
        return cutoffs_of(mixture, self.neighbours() if mixture.n_features == 1 else None, confidence)

    def _curved_profile(self) -> Profile | None:
        """None where the estimate ± its errors is a good interval."""
        found, errors = self.estimate, self.standard_errors
        if (
            errors is None
            or errors._basis is None
            or not len(errors._basis)
            or found.inliers is None
            or self._tangents is None
        ):
            return None
        if found.inliers.design_effects is not None or found.mixture._logits is not None:
            return None
        profile = Profile(Scores(found.mixture, self._tangents, found.inliers), found.inliers, errors._basis)
        return profile if profile.is_curved() else None

    @cached_property
    def is_weakly_determined(self) -> bool:
        """Whether the components overlap so much that the standard errors understate the doubt."""
        with one_blas_thread(), np.errstate(all="ignore"):
            return (profile := self._curved_profile()) is not None and profile.is_blurred()

    def profile_intervals(self, confidence: float) -> Array | None:
        """Shape (2, K, 1 + p), for the weights and θ. None where they are not needed, or would take too long."""
        with one_blas_thread(), np.errstate(all="ignore"):
            profile = self._curved_profile()
            return profile.intervals(confidence) if profile is not None and profile.is_affordable else None

    @cached_property
    def standard_errors(self) -> StandardErrors | None:
        found = self.estimate
        if found.inliers is None or self._tangents is None:
            return None if found.match is None else found.match.standard_errors
        announce("Standard errors")
        with one_blas_thread():
            return likelihood_standard_errors(found.mixture, found.inliers, self._tangents)

    @cached_property
    def logit_errors(self) -> Array | None:
        found = self.estimate
        if found.mixture._logits is None or found.mixture.n_components == 1:
            return None
        if found.inliers is None or self._tangents is not None:
            return None if self.standard_errors is None else self.standard_errors.logits
        with one_blas_thread():
            tangents = found.tangents() if found.tangents else np.empty((0, *found.mixture.parameters.shape))
            return logit_errors(found.mixture, found.inliers, tangents)

    @cached_property
    def p_value(self) -> float | None:
        found = self.estimate
        if found.inliers is None or self._tangents is None:
            return None if found.match is None else found.match.p_value
        announce("Testing the fit")
        with one_blas_thread():
            return goodness_of_fit(found.mixture, found.inliers, self._tangents)


def constant(value: Any, *_: Any) -> Any:
    """For `partial`: a part of a fit that is already computed."""
    return value


def free_parameters(mixture: Mixture) -> int:
    return mixture.parameters.size + mixture.n_components - 1
