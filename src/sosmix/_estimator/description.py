"""A fit as the report takes it. Nothing here needs scikit-learn."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from sosmix._estimator.state import State
from sosmix._refinement.matching import MomentEvidence
from sosmix._threads import one_blas_thread

if TYPE_CHECKING:
    from sosmix._report.result import FitReport


def describe(state: State, family: Any) -> FitReport:
    """`family` is the argument as the user gave it."""
    from sosmix._report.result import MISFIT, FitReport, TriedFit

    options, fitted = state.options, state.fitted
    estimate, rows = fitted.estimate, state.summary.sketch if state.summary else None
    evidence, field = estimate.evidence, _deciding_field(state)
    values = [(item, getattr(item, field)) for item in evidence]
    bic = None
    if estimate.log_likelihood is not None and fitted.n_samples:
        bic = estimate.n_parameters * math.log(fitted.n_samples) - 2 * estimate.log_likelihood

    def bounds_by_order() -> dict[int, float]:
        with one_blas_thread():
            return fitted.bounding.bounds_by_order()

    return FitReport(
        mixture=estimate.mixture,
        family="".join(family.lower().split()) if isinstance(family, str) else repr(options.family),
        n_parameters=estimate.n_parameters,
        n_samples=fitted.n_samples,
        rows=rows,
        covariance_type=estimate.covariance_type,
        log_likelihood=estimate.log_likelihood,
        bic=bic,
        converged=estimate.converged,
        measure=MISFIT if field == "statistic" else field.upper(),
        fits=tuple(
            TriedFit(item.covariance_type, item.n_components, value)
            for item, value in values
            if value is not None and math.isfinite(value) and options.criterion != "energy"
        ),
        is_count_given=options.n_components is not None,
        choice_reason=_choice_reason(state),
        evidence=tuple(asdict(item) for item in evidence),
        untested_rows=rows.total - estimate.inliers.total if rows and estimate.inliers else 0.0,
        spectrum=estimate.spectrum,
        p_value=lambda: fitted.p_value,
        standard_errors=lambda: fitted.standard_errors,
        certificate=lambda: fitted.certificate,
        bounds_by_order=bounds_by_order,
    )


def _deciding_field(state: State) -> str:
    criterion, evidence = state.options.criterion, state.fitted.estimate.evidence
    if evidence and isinstance(evidence[0], MomentEvidence):
        return "statistic" if evidence[0].bic is None else "bic"
    return criterion if criterion in ("icl", "aic") else "bic"


def _choice_reason(state: State) -> str | None:
    estimate = state.fitted.estimate
    count = estimate.mixture.n_components
    if state.options.criterion == "energy":
        return f"K = {count} is the moment matrix's rank by the energy rule."
    return None if estimate.evidence else f"K = {count} is the number of atoms in the relaxation."
