"""Suggesting a family where the Gaussian, which nobody asked for, plainly does not suit the data."""

from collections.abc import Sequence

import numpy as np

from sosmix._data.tables.roles import is_whole
from sosmix._report.result import FitReport
from sosmix._text import listed, quoted
from sosmix._types import Array

_FEWEST_ROWS = 20
_MOST_LISTED = 4
# Larger counts are nearly Gaussian, and more often rounded measurements.
_SMALL_COUNT, _TYPICAL_COUNT = 10, 30
# Quantile skewness (Hinkley, 1975) at 5 %: 0 for a symmetric law, 0.56 for an exponential one. Outliers do not move it.
_SKEWED = 0.45
# Over a narrower range the logarithm is nearly a straight line, and changes little.
_WIDE_RATIO = 5
_FEW_UNCERTAIN = 0.05
_DESCRIPTIONS = {"poisson": "counts", "lognormal": "positive and strongly skewed values"}


def family_hints(fit: FitReport, names: Sequence[str]) -> list[str]:
    """No note or one."""
    if (rows := fit.rows) is None or rows.total < _FEWEST_ROWS:
        return []
    families = []
    for values in rows.batch.shown.T:
        known = ~np.isnan(values)
        families.append(_family_for(values[known], rows.weights[known]))
        if len(names) > _MOST_LISTED and (families[-1] == "gaussian" or families[-1] != families[0]):
            return []
    if "lognormal" in families and _groups_explain_the_skew(fit):
        families = ["gaussian" if family == "lognormal" else family for family in families]
    found = [
        f"{what} in {listed([quoted(name) for name, own in zip(names, families, strict=True) if own == family], 4)}"
        for family, what in _DESCRIPTIONS.items()
        if family in families
    ]
    if not found:
        return []
    option = families[0] if len(set(families)) == 1 else ",".join(families)
    return [f"There are {' and '.join(found)}. Gaussians may split one such group into several: try --family {option}."]


def _groups_explain_the_skew(fit: FitReport) -> bool:
    """Gaussians that piece together one skewed group overlap, or fit badly."""
    if fit.n_groups == 1 or (counts := fit.sizes) is None:
        return False
    sizes, n_uncertain = counts
    return bool(n_uncertain < _FEW_UNCERTAIN * sizes.sum()) and not fit.is_rejected()


def _family_for(values: Array, weights: Array) -> str:
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
    if is_whole(values) and 0 <= values.min() <= _SMALL_COUNT and median <= _TYPICAL_COUNT and values.max() > 2:
        mean = np.average(values, weights=weights)
        # No mixture of Poisson laws varies less than its mean; ratings from 1 to 5 do.
        if np.average((values - mean) ** 2, weights=weights) >= 0.8 * mean:
            return "poisson"
    is_wide = values.min() > 0 and high > _WIDE_RATIO * low
    # Two far groups of unequal size are skewed too, but stay so in logarithms.
    if is_wide and _skew(low, median, high) > _SKEWED > abs(_skew(*np.log([low, median, high]))):
        return "lognormal"
    return "gaussian"


def _skew(low: float, median: float, high: float) -> float:
    return (high + low - 2 * median) / (high - low)
