"""A fit as the report takes it. Nothing here needs scikit-learn."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache, partial
from operator import attrgetter
from typing import Any

import numpy as np

from sosmix import _criteria as criteria
from sosmix._estimators.pipeline.from_rows import fit_rows
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.state import State
from sosmix._fit.search import Evidence
from sosmix._progress import announce
from sosmix._report.result import MISFIT, FitReport, TriedFit
from sosmix._text import axis_label
from sosmix._threads import one_blas_thread
from sosmix.families._base import is_own
from sosmix.families._clusters import has_numbers
from sosmix.families._labelled import NOISE, LabelledMixture

_CLUSTERED_ROWS, _CLUSTERED_COLUMNS = 10_000, 200
_NOTICEABLE = 0.5
_LONGEST_CLASS = 20


def describe(state: State, family: Any) -> FitReport:
    """`family` is the argument as the user gave it, or None for a clustering."""
    options, fitted = state.options, state.fitted
    if family is None:
        family = "student" if has_numbers(options.family) else "categorical"
    if fitted.estimate.mixture._recording.design("predictors") or (
        "name" in vars(type(options.family)) and not is_own(options.family)
    ):
        family = family if isinstance(family, str) else options.family.display_name
    estimate, rows = fitted.estimate, state.shown_rows
    evidence, field = estimate.evidence, _deciding_field(state)
    values = [(item.covariance_type, item.n_components, getattr(item, field)) for item in evidence]
    if (selection := estimate.selection) is not None:
        values = [(item.covariance_type, item.n_components, item.score) for item in selection.tried]
    measure, bic = MISFIT if field == "statistic" else field.upper(), None
    if selection is not None and _is_penalised(selection.evidence, field):
        measure = f"penalised {measure}"
    if estimate.log_likelihood is not None and fitted.n_samples:
        bic = criteria.bic(estimate.log_likelihood, estimate.n_parameters, fitted.n_samples)

    def bounds_by_order() -> dict[int, float]:
        with one_blas_thread():
            return fitted.bounding.bounds_by_order() if fitted.bounding else {}

    report = FitReport(
        mixture=estimate.mixture,
        family=axis_label("".join(family.lower().split()))
        if isinstance(family, str)
        else axis_label(repr(options.family)),
        n_parameters=estimate.n_parameters,
        n_samples=fitted.n_samples,
        n_surveyed=fitted.weighting.totals.count if fitted.weighting and fitted.weighting.is_sampling else None,
        rows=rows,
        covariance_type=estimate.covariance_type,
        log_likelihood=estimate.log_likelihood,
        bic=bic,
        converged=estimate.converged,
        measure=measure,
        fits=tuple(
            TriedFit(structure, count, value)
            for structure, count, value in values
            if value is not None and math.isfinite(value) and options.criterion != "energy"
        ),
        is_count_given=options.n_components is not None,
        choice_reason=_choice_reason(state),
        evidence=tuple(asdict(item) for item in evidence),
        table_by_count=lambda: tuple(asdict(item) for item in fitted.evidence),
        is_at_limit=estimate.mixture.n_components == options.max_components
        or bool(selection and selection.is_cut_short),
        has_spare=bool(selection and selection.has_spare),
        is_weakly_determined=lambda: fitted.is_weakly_determined,
        profile_intervals=fitted.profile_intervals,
        untested_rows=selection.outlying if selection else 0.0,
        unsettled=selection.unsettled if selection else (),
        spectrum=lambda: fitted.spectrum,
        p_value=lambda: fitted.p_value,
        standard_errors=lambda: fitted.standard_errors,
        logit_errors=lambda: fitted.logit_errors,
        certificate=lambda: fitted.certificate,
        bounds_by_order=bounds_by_order,
        proof=lambda: fitted.proof,
        peaks=lambda: fitted.peaks,
        ceiling=partial(_ceiling, state),
        n_clusters=cache(partial(_count_clusters, state)),
    )
    return _labelled(report, state, estimate.mixture) if isinstance(estimate.mixture, LabelledMixture) else report


def _labelled(report: FitReport, state: State, mixture: LabelledMixture) -> FitReport:
    components = LabelledMixture(mixture.family, mixture.weights, mixture.parameters, range(mixture.n_components))
    recorded = components._with_logits(mixture._logits)._with_recording(mixture._recorded)
    recorded = recorded._with_reference(mixture._reference)
    report = replace(report, mixture=recorded._annotated(mixture.notes, mixture.columns))
    if state.options.clusters is None:
        is_given = report.is_count_given or state.options.start is not None
        return replace(report, is_count_given=True, is_count_from_labels=not is_given)
    ladder, rows = state.fitted.estimate.ladder, report.rows
    if mixture.names is not None:
        classes, groups = np.unique(mixture.labels, return_inverse=True)
        if rows is not None and (labels := rows.batch.labels) is not None:  # A class may have no weight.
            rows = rows.holding(replace(rows.batch, labels=np.where(labels < 0, labels, classes.searchsorted(labels))))
        names = tuple(axis_label(str(mixture.names[own]), _LONGEST_CLASS) for own in classes)
        found = {"groups": tuple(groups.tolist()), "class_names": names, "confusion": state.fitted.estimate.confusion}
        return replace(report, kind="classes", rows=rows, is_count_given=True, bic=None, **found)  # type: ignore[arg-type]
    assert ladder is not None
    is_noise = np.zeros(0, bool) if rows is None else mixture._in_blocks(rows.batch, mixture._likeliest) == NOISE
    return replace(
        report,
        kind="clusters",
        unconfirmed_split=lambda: ladder.unconfirmed_split,
        groups=tuple(mixture.labels.tolist()),
        rows=rows and rows.part(~is_noise),
        noise=rows.part(is_noise) if rows and is_noise.any() else None,
        fits=(),
        evidence=(),
        table_by_count=lambda: tuple(asdict(item) for item in ladder.evidence),
        is_at_limit=mixture.n_components == state.options.max_components,
        unsettled=(),
        bic=None,
        certificate=lambda: None,
        n_clusters=lambda: None,
    )


def _is_penalised(evidence: Sequence[Evidence], field: str) -> bool:
    """Whether the charges beyond the criterion move the margin between the best two noticeably."""
    charges = [item.score - getattr(item, field) for item in sorted(evidence, key=attrgetter("score"))[:2]]
    return any(item.note for item in evidence) or max(charges) - min(charges) > _NOTICEABLE


def _ceiling(state: State) -> str | None:
    """Only where each component has one parameter, and the fit may be any such mixture."""
    from sosmix._proofs.ceiling import ceiling_sentence

    fitted = state.fitted
    mixture, total = fitted.estimate.mixture, fitted.estimate.log_likelihood
    is_labelled = state.summary is not None and state.summary.sketch.batch.labels is not None
    has_one = mixture.parameters.shape[1] == 1 or state.options.is_npmle
    if not has_one or total is None or is_labelled or fitted.n_samples is None:
        return None
    ceiling = fitted.certificate.log_likelihood_ceiling
    return None if ceiling is None else ceiling_sentence(ceiling, total, mixture.n_components, fitted.n_samples)


def _count_clusters(state: State) -> int | None:
    """The very number that `MomentClustering` finds, where the components are Gaussian or Student and that is quick."""
    estimate, summary, options = state.fitted.estimate, state.summary, state.options
    if estimate.inliers is None or estimate.covariance_type is None or estimate.mixture.n_components == 1:
        return None
    if summary is None or not summary.sketch.batch.is_plain or summary.sketch.batch.labels is not None:
        return None
    size, n = summary.sketch.rows.shape
    if estimate.mixture._logits is not None or size > _CLUSTERED_ROWS or n > _CLUSTERED_COLUMNS:
        return None
    announce("Counting clusters")
    shared = {name: getattr(options, name) for name in ("sample_size", "resolution", "weight_type", "recording")}
    with one_blas_thread():
        return len(
            fit_rows(summary, None, Options.for_clusters("auto", None, False, **shared), None).estimate.mixture.classes
        )


def _deciding_field(state: State) -> str:
    criterion, evidence = state.options.criterion, state.fitted.estimate.evidence
    if evidence and not isinstance(evidence[0], Evidence):
        return "statistic" if evidence[0].bic is None else "bic"
    return criterion if criterion in ("icl", "aic") else "bic"


def _choice_reason(state: State) -> str | None:
    estimate = state.fitted.estimate
    count = estimate.mixture.n_components
    if state.options.is_npmle:
        return f"K = {count} is the number of points in the likeliest mixture of any order. They need not be groups."
    if state.options.criterion == "energy":
        return f"K = {count} is the moment matrix's rank by the energy rule."
    return None if estimate.evidence else f"K = {count} is the number of atoms in the relaxation."
