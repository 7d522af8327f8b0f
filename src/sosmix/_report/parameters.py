"""Every parameter of a fit with its error and interval, for a data frame or a spreadsheet. Covariates count as odds
ratios against a reference component.
"""

from __future__ import annotations

from itertools import islice
from typing import Any

import numpy as np
from scipy.special import ndtri

from sosmix._data.tables.writer import write_columns
from sosmix._display import Grid, Part, Shown
from sosmix._files import PathLike, atomic_path
from sosmix._fit.inference.errors import SmallSample, skewed_intervals
from sosmix._fit.inference.held import unseen_parameters
from sosmix._proofs.proof import check_confidence
from sosmix._report.result import FitReport
from sosmix._text import names_or_positions
from sosmix._types import Array
from sosmix.families._regression import columns_of_parameters, regression_of

_SHOWN_LINES = 200
_LARGEST_LOG = 690.0
"""Where floats end, with room for an error."""
_AT_A_BOUND = 1e-4
_BIASES = {"sigma": 1, "shape": -2}
"""The power of a standard deviation that each parameter goes with, and so the side on which it errs."""


def odds_ratios(logs: Array) -> Array:
    return np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))


def logits_of(fit: FitReport) -> tuple[tuple[str, ...], Array, Array] | None:
    """The terms, the intercept first; and their log-odds and errors (K, 1 + q), NaN if unknown."""
    logits, design = fit.mixture._logits, fit.mixture._recording.design("covariates")
    if logits is None or design is None:
        return None
    errors = fit.logit_errors()
    return (
        ("intercept", *design.terms),
        logits - logits[fit.mixture._reference],
        logits * np.nan if errors is None else errors,
    )


def coefficient_record(fit: FitReport) -> dict[str, Any]:
    """For JSON: nothing without predictors or covariates."""
    found: dict[str, Any] = {}
    if (design := fit.predictors) is not None:
        theta = fit.mixture.parameters
        found |= {"predictors": design.terms, "intercept": theta[:, 0], "coef": theta[:, 1 : 1 + len(design.terms)]}
        if (family := regression_of(fit.mixture.family)).random:
            found["random"] = {"names": family.random_names, "covariances": family.random_covariances(theta)}
    if (given := logits_of(fit)) is not None:
        terms, logits, errors = given
        slopes = {"coef": logits[:, 1:], "standard_errors": errors[:, 1:], "odds_ratios": odds_ratios(logits[:, 1:])}
        found["covariates"] = {"names": terms[1:], "intercept": logits[:, 0], **slopes}
    return found


class ParameterTable(dict[str, list[Any]], Shown):
    """Equally long columns, so `pandas.DataFrame(table)` takes it. NaN is whatever is not known."""

    def _shown(self) -> list[Part]:
        rows = zip(*self.values(), strict=True)
        cells = [
            [f"{own:.5g}".replace("nan", "") if isinstance(own, float) else str(own) for own in row]
            for row in islice(rows, _SHOWN_LINES)
        ]
        rest = len(self["estimate"]) - len(cells)
        return [Grid([list(self), *cells], f"{rest:,} more lines follow." * bool(rest), (0, 1, len(self) - 1))]

    def to_csv(self, path: PathLike) -> None:
        """Write UTF-8, atomically. Names that a spreadsheet would run as formulas stay text."""
        with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
            write_columns(self, file)


def parameter_table(fit: FitReport, confidence: float = 0.95) -> ParameterTable:
    """Each interval comes from the standard error, or from the profile likelihood where that is no parabola."""
    check_confidence(confidence)
    mixture, found = fit.mixture, fit.standard_errors()
    count, n = mixture.n_components, mixture.n_features
    estimates = np.column_stack([mixture.weights, mixture.parameters])
    errors = np.full(estimates.shape, np.nan) if found is None else np.column_stack([found.weights, found.parameters])
    domain = np.vstack([[0, 1], mixture.family.parameter_domain(n)]).T
    widening, bias = np.ones((2, *estimates.shape))
    if fit.rows is not None and found is not None:
        few = SmallSample.of(mixture, fit.rows)
        powers = [_BIASES.get(name.rstrip("0123456789"), 0) for name in mixture.parameter_names] * (errors[:, 1:] > 0)
        widening[:, 1:], bias[:, 1:] = few.widening(confidence)[:, None], few.bias[:, None] ** powers
    ends = skewed_intervals(estimates, ndtri((1 + confidence) / 2) * widening * errors, domain)
    if (profiled := fit.profile_intervals(confidence)) is not None:
        ends = np.where(np.isnan(errors), np.nan, np.clip(estimates + widening * (profiled - estimates), *domain))
    low, high = ends[0] * np.minimum(bias, 1), ends[1] * np.maximum(bias, 1)
    is_held = (errors == 0) & (np.abs(estimates - domain[:, None]) < _AT_A_BOUND)  # EM only creeps up on a bound.
    low, high = np.where(is_held, domain[:, None], [low, high])
    if fit.rows is not None:
        estimates[:, 1:][unseen_parameters(mixture, fit.rows) & np.isnan(errors[:, 1:])] = np.nan
    names = names_or_positions(mixture.columns, n)
    columns = [" × ".join(names[j] for j in own) for own in columns_of_parameters(mixture.family, n)]
    table = ParameterTable(component=np.repeat(np.arange(count), estimates.shape[1]).tolist())
    table["parameter"] = ["weight", *mixture.parameter_names] * count
    numbers = {"estimate": estimates, "standard_error": errors, "lower": low, "upper": high}
    table.update({name: values.ravel().tolist() for name, values in numbers.items()})
    table["column"] = ["", *columns] * count
    if (logits := logits_of(fit)) is not None:
        others = np.delete(np.arange(count), mixture._reference)
        terms, logs, spread = logits[0], logits[1][others].ravel(), logits[2][others].ravel()
        limits = [logs + side * ndtri((1 + confidence) / 2) * spread for side in (-1, 1)]
        ratios = odds_ratios(logs), odds_ratios(logs) * spread, *map(odds_ratios, limits)
        for kind, values in (("log_odds", (logs, spread, *limits)), ("odds_ratio", ratios)):
            table["component"] += np.repeat(others, len(terms)).tolist()
            table["parameter"] += [kind] * len(logs)
            table["column"] += terms * (count - 1)
            table.update({name: table[name] + own.tolist() for name, own in zip(numbers, values, strict=True)})
    if fit.groups is not None:
        table["cluster"] = [fit.groups[k] for k in table["component"]]
    return table
