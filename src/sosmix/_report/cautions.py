"""Why a result should not be taken at its word. This is said before anything else."""

import numpy as np

from sosmix._naming import clustering, either
from sosmix._report.result import FitReport
from sosmix._text import counted, p_value_text
from sosmix.families._mixed import categorical_columns
from sosmix.families._von_mises import periods_of

_ROWS_PER_GROUP, _RESPONSES_PER_PARAMETER = 10, 4
_STRAYS = 2.5
"""A group of fewer rows has no spread to estimate."""
_MANY_GROUPS = 12
_BAD_FIT = 1e-3
_PER_PEAK, _UNCERTAIN = 4, 0.25
"""So many components for each peak, with this share of the rows uncertain, piece together a shape."""


def caution(fit: FitReport) -> str | None:
    if fit.kind == "classes":
        return None
    return " ".join(filter(None, [_thin_evidence(fit), _poor_model(fit) or weak_parameters(fit)])) or None


def is_thin(fit: FitReport) -> bool:
    return _thin_evidence(fit) is not None


def _groups(fit: FitReport) -> str:
    return counted(fit.n_groups, fit.group_noun)


def _thin_evidence(fit: FitReport) -> str | None:
    if fit.n_samples is None or fit.rows is None:
        return None
    rows = counted(round(fit.n_samples), fit.unit)
    if fit.n_groups == 1:
        is_few = fit.n_samples < 2 * _ROWS_PER_GROUP and not fit.is_count_given
        return f"The evidence is thin: {rows} can hide any number of groups." if is_few else None
    if (peaks := fit.peaks()) is not None and peaks.at_least >= fit.n_groups:
        return None
    if fit.n_samples < _ROWS_PER_GROUP * fit.n_groups:
        return f"The evidence is thin: {rows} are too few to support {_groups(fit)}, so take them as a guess."
    if (sizes := fit.sizes) is not None and fit.rows.is_exact:
        # A component within another can be the likeliest for no row, and still have many.
        held = np.bincount(fit.group_of, fit.mixture.weights)
        if count := np.count_nonzero(np.maximum(sizes[0], held * fit.rows.total) < _STRAYS):
            return f"The evidence is thin for {count} of the {_groups(fit)}: one or two rows are outliers, not a group."
    return None


def weak_parameters(fit: FitReport) -> str | None:
    if fit.has_spare:
        return (
            f"The rows do not show as many as {_groups(fit)}, so the parameters are weakly determined. Their errors "
            "and intervals hold only if the fit has found the true groups."
        )
    if fit.predictors is not None and fit.n_groups > 1 and fit.rows is not None:
        responses = fit.mixture.weights.min() * (fit.rows.repeats @ ~np.isnan(fit.rows.rows)).sum()
        if responses < _RESPONSES_PER_PARAMETER * fit.mixture.parameters.shape[1]:
            return (
                "A line with so few rows can choose those that suit it, so its parameters are weakly determined. "
                "Errors and intervals understate the doubt."
            )
    if fit.is_weakly_determined():
        return (
            "The components overlap so much that their parameters are weakly determined. The standard errors "
            f"understate the doubt; {either('parameter_table()', '--table')} has wider intervals, from the "
            "likelihood itself."
        )
    return None


def _remedy(fit: FitReport) -> str:
    family, batch = fit.mixture.family, None if fit.rows is None else fit.rows.batch
    if any(categorical_columns(family)):
        return "It takes columns to be independent within a component, so leave out any that repeat others."
    is_plain = batch is not None and batch.has_common_laws and batch.window_low is None
    may_cluster = is_plain and not periods_of(family, fit.mixture.n_features)
    if fit.predictors is not None:
        return "Try another family, or further predictors such as squares."
    return "Try another family" + f", or {clustering()} for the groups" * may_cluster + "."


def _poor_model(fit: FitReport) -> str | None:
    peaks, p_value = fit.peaks(), fit.p_value() if fit.kind == "components" else None
    is_rejected = p_value is not None and p_value < _BAD_FIT
    is_confirmed = not is_rejected if peaks is None else 2 * peaks.at_least >= fit.n_groups
    remedy = _remedy(fit)
    if fit.n_groups >= _MANY_GROUPS and not (is_confirmed or fit.is_count_given):
        shown = "" if peaks is None else f", but only {counted(peaks.at_least, 'peak')} can be confirmed"
        found = f"There are {_groups(fit)}{shown}. Many may only trace skew, ties or columns that depend on each other"
        if fit.kind == "components":
            return f"{found}, which the {fit.family} family fits badly. {remedy}"
        return f"{found}. Try fewer columns."
    if is_rejected and p_value is not None:
        return (
            f"This {fit.family} mixture fits the data badly ({p_value_text(p_value)}), so its components need not be "
            f"groups. {remedy}"
        )
    is_one_shape = peaks is not None and fit.n_groups >= _PER_PEAK * peaks.at_least and not fit.is_count_given
    if is_one_shape and fit.kind == "components" and fit.sizes and fit.sizes[1] > _UNCERTAIN * fit.sizes[0].sum():
        return f"The {_groups(fit)} overlap widely, and may only trace the shape of fewer groups. {remedy}"
    return None
