"""The centres and spreads that are shown: by the parameters, or by a component's rows where those would mislead."""

from __future__ import annotations

import numpy as np

from sosmix._fit.inference.held import unseen_columns
from sosmix._report.result import FitReport
from sosmix._types import Array, IntArray
from sosmix.families._mixture import Mixture

_CANDIDATES, _MOST_STEPS = 64, 8
# In units of a column's variance: what is left of a near copy cannot be seen in a picture.
_RIDGE = 0.05
# Once nothing is left to tell, a column that tells the same again is worth more than noise.
_ALONE = 0.2


def centres(mixture: Mixture) -> Array:
    """Shape (K, n): the means, but the medians of columns on a logarithmic scale."""
    return mixture.family.typical_values(mixture.parameters)[0]


def variances(mixture: Mixture) -> Array:
    """Shape (K, n). Here and below, a Student component has those of a Gaussian with the same central 68 %."""
    return mixture.family.typical_values(mixture.parameters)[1] ** 2


def covariances(mixture: Mixture, columns: IntArray) -> Array:
    """Among the given c columns, shape (K, c, c)."""
    spreads = mixture.family.typical_values(mixture.parameters)[1][:, columns]
    return mixture.family.correlations_among(mixture.parameters, columns) * spreads[:, :, None] * spreads[:, None]


def separating_columns(mixture: Mixture, most: int, among: IntArray | None = None) -> IntArray:
    """The positions, rising, of the columns in which the means differ most for their spread; if none do, the widest.

    A few are taken one by one, as in stepwise discriminant analysis, so that near copies do not crowd out the others.
    """
    among = np.arange(mixture.n_features) if among is None else among
    if most >= len(among):
        return among
    middles = centres(mixture)
    offsets = middles - mixture.weights @ middles
    between = mixture.weights @ offsets**2
    total = between + mixture.weights @ variances(mixture)
    explained = np.divide(between, total, out=np.zeros_like(total), where=total > 0).round(9)
    ranked = np.lexsort([-total, -explained])
    ranked = ranked[np.isin(ranked, among)]
    candidates = ranked[explained[ranked] > 0][:_CANDIDATES]
    if most > _MOST_STEPS or len(candidates) <= most:
        return np.sort(ranked[:most])

    unit = np.sqrt(total[candidates])
    offsets = offsets[:, candidates] / unit
    within = np.tensordot(mixture.weights, covariances(mixture, candidates), 1) / np.outer(unit, unit)
    whole = within + (offsets.T * mixture.weights) @ offsets + _RIDGE * np.eye(len(candidates))
    chosen: list[int] = []
    for _ in range(most):
        merits = mixture.weights @ offsets**2 / np.maximum(np.diag(whole), _RIDGE) + _ALONE * explained[candidates]
        merits[chosen] = -np.inf
        chosen.append(best := int(merits.argmax()))
        slopes = whole[best] / whole[best, best]  # Keep only what this column does not predict.
        offsets, whole = offsets - np.outer(offsets[:, best], slopes), whole - np.outer(whole[best], slopes)
    return np.sort(candidates[chosen])


def has_only_points(fit: FitReport, column: int) -> bool:
    """Whether no cell is binned or has a limit of its own, so that the rows have quantiles."""
    assert fit.rows is not None
    batch = fit.rows.batch
    is_rounded = batch.offsets is not None and np.isfinite(batch.ends[1][:, column] - batch.ends[0][:, column])
    limits = () if fit.mixture.detection_limits is None else fit.mixture.detection_limits[:, column]
    is_at_limit = np.isin(batch.values[:, column], limits)
    return bool((batch.is_exact[:, column] | np.isnan(batch.values[:, column]) | is_rounded | is_at_limit).all())


def quantiles_by_group(fit: FitReport, column: int, levels: Array) -> Array:
    """Shape (L, K), of each group's rows; NaN for one that has none."""
    (rows, owners), found = fit.owned_rows, np.full((len(levels), fit.n_groups), np.nan)
    values = rows.rows[:, column]
    for k in np.unique(owners[~np.isnan(values)]):
        own = (owners == k) & ~np.isnan(values)
        found[:, k] = np.quantile(values[own], levels, weights=rows.weights[own], method="inverted_cdf")
    return found


def limits_of_the_unseen(fit: FitReport, column: int) -> dict[int, str]:
    """For each component whose rows all lie beyond a limit, that in words such as "> 60"."""
    if fit.rows is None or fit.rows.batch.lower is None or fit.rows.batch.is_exact[:, column].all():
        return {}
    (rows, owners), found = fit.owned_rows, {}
    for k in np.flatnonzero(unseen_columns(fit.mixture, rows)[:, column]).tolist():
        low, high = (ends[owners == k, column] for ends in rows.batch.ends)
        is_above, is_below = np.isfinite(low).any(), np.isfinite(high).any()
        found[k] = "?" if is_above == is_below else f"> {low.max():.4g}" if is_above else f"< {high.min():.4g}"
    return found
