"""The table of components. It has a line for each component and column, so its width does not grow with either."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from sosmix._fit.inference.errors import StandardErrors
from sosmix._fit.inference.held import unseen_parameters
from sosmix._naming import either
from sosmix._report.parameters import logits_of, odds_ratios
from sosmix._report.result import FitReport
from sosmix._report.spreads import (
    centres,
    covariances,
    has_only_points,
    limits_of_the_unseen,
    quantiles_by_component,
    separating_columns,
    variances,
)
from sosmix._text import axis_label, names_or_positions, printable, to_step
from sosmix._types import Array, IntArray
from sosmix.families._mixed import categorical_columns
from sosmix.families._mixture import Mixture
from sosmix.families._regression import regression_of

_MOST_LINES = 120
_MOST_COLUMNS = 20
_COLUMNS_IF_WIDE = 6
_MOST_COMPONENTS, _BRIEF = 40, 10
_MOST_CATEGORIES = 12


@dataclass(frozen=True)
class TableColumn:
    heading: str
    kind: Literal["text", "number", "error"]
    cells: list[str]


@dataclass(frozen=True)
class ComponentTable:
    columns: list[TableColumn]
    caption: str


@dataclass(frozen=True, eq=False)
class _Quantity:
    """One value (K,) for each component, with standard errors (K,) and the size that sets the digits shown."""

    values: Array
    errors: Array | None
    scale: float
    is_exact: Array | bool = False
    """Where the value is that of a point mass, and is shown in full."""
    texts: Mapping[int, str] = field(default_factory=dict)
    """What stands in place of the values of some components."""

    def cells(self) -> list[tuple[str, str]]:
        cells = self._rounded()
        for k in np.flatnonzero(self.is_exact):
            cells[k] = ("" if np.isnan(self.values[k]) else f"{self.values[k]:z.12g}", "")
        for component, text in self.texts.items():
            cells[component] = text, ""
        return cells

    def _rounded(self) -> list[tuple[str, str]]:
        step = self.scale * 1e-4
        if self.errors is None or not self.errors.any():
            return [(to_step(value, step), "") for value in self.values]
        known = self.errors[self.errors > 0]
        step = min(self.scale * 1e-2, float(np.median(known)) / 10) if known.size else step
        # A tiny error belongs to a value that is tiny too, or else to one on a bound.
        is_meaningful = (self.errors > 1e-6 * step) | (
            (self.errors > 0) & (np.abs(self.values) < step) & (np.abs(self.values) > 2 * self.errors)
        )
        steps = np.where(is_meaningful, np.minimum(step, self.errors), step)
        return [
            (to_step(value, step), f"± {to_step(error, step)}" if error else "(fixed)")
            for value, error, step in zip(self.values, self.errors, steps, strict=True)
        ]


def component_table(fit: FitReport, *, is_brief: bool = False, is_whole: bool = False) -> ComponentTable:
    """Of many components it has the heaviest, unless it `is_whole`; and of fewer still if it `is_brief`."""
    if fit.predictors is not None:
        return _regression_table(fit)
    mixture, errors = fit.mixture, fit.standard_errors()
    count, n = mixture.n_components, mixture.n_features
    is_cut = not is_whole and count > (_BRIEF if is_brief else _MOST_COMPONENTS)
    listed = np.sort(np.argsort(-mixture.weights, kind="stable")[: _BRIEF if is_cut else count])
    fits = n <= _COLUMNS_IF_WIDE or (n <= _MOST_COLUMNS and n * len(listed) <= _MOST_LINES)
    shown = separating_columns(mixture, n if fits else _COLUMNS_IF_WIDE)
    names, deviations = names_or_positions(mixture.columns, n), np.sqrt(variances(mixture))
    has_tails = not np.allclose(deviations**2, mixture._variances, rtol=1e-9, atol=0)
    is_skewed = not np.array_equal(centres(mixture), mixture.means) or _is_by_rows(fit)
    headings = {"SD": "Spread" if has_tails else "SD", "Mean": "Median" if is_skewed else "Mean"}

    # For each line, its label and its quantities by heading. Those of a whole component go on its first line.
    labels, lines = zip(
        *(line for j in shown for line in _lines(fit, j, axis_label(names[j]), deviations[:, j])), strict=True
    )
    weights = _Quantity(
        mixture.weights,
        errors.weights if errors else None,
        min(0.1 if errors and count > 1 else 1, 10 * mixture.weights[listed].min()),
    )
    correlations, numbers = _correlations(mixture) if n == 2 else None, partial(_numbers, listed, len(lines))

    def on_first_lines(values: Sequence[int]) -> list[str]:
        return ["" if line else str(values[k]) for k in listed for line in range(len(lines))]

    columns = [TableColumn("Component", "text", on_first_lines(range(count))), *numbers("Weight", [weights])]
    if fit.groups is not None:
        columns.insert(1, TableColumn("Cluster", "text", on_first_lines(fit.groups)))
    if len(lines) > 1:
        columns.append(TableColumn("Column", "text", list(labels) * len(listed)))
    for heading in dict.fromkeys(heading for line in lines for heading in line):
        if not (has_tails and heading in ("scale", "sigma")):
            columns += numbers(headings.get(heading, heading), [line.get(heading) for line in lines])
    if correlations is not None:
        columns += numbers("Correlation", [_Quantity(correlations, None, 10, np.isnan(correlations))])

    caption = []
    if errors is not None:
        is_unknown = any(cell.endswith("?") for column in columns if column.kind == "error" for cell in column.cells)
        caption.append(f"± is one standard error{', and ? one that the data do not determine' * is_unknown}.")
    if has_tails:
        where = "in a range of two spreads around its median" if is_skewed else "within one spread of its mean"
        caption.append(f"68 % of a component's rows lie {where}; a small nu means heavy tails.")
    if not _is_by_rows(fit) and any(line["SD"].values[listed].min() == 0 for line in lines if "SD" in line):
        value = "true value" if _has_errors(fit) else "value"
        caption.append(
            f"{'A spread' if has_tails else 'An SD'} of 0 is a point mass: its rows all have that one {value}."
        )
    if not fits:
        reason = "tell the components apart best" if count > 1 else "vary most"
        caption.append(f"Shown are the {len(shown)} of {n:,} columns that {reason}.")
    if is_cut:
        caption.append(
            f"These are the {_BRIEF} heaviest of the {count} components; {either('parameter_table()', '--table')} "
            "has all."
        )
    return ComponentTable(columns, " ".join(caption))


def _has_errors(fit: FitReport) -> bool:
    return "errors" in dict(fit.mixture._recording.metadata)


def _by_term(components: Sequence[int], terms: Sequence[str]) -> list[TableColumn]:
    firsts = ["" if line else str(k) for k in components for line in range(len(terms))]
    return [
        TableColumn("Component", "text", firsts),
        TableColumn("Term", "text", [axis_label(own) for own in terms] * len(components)),
    ]


def _with_errors(heading: str, values: Array, errors: Array) -> list[TableColumn]:
    """Each value to the digits that its own error leaves it."""
    values, errors = values.ravel(), errors.ravel()
    steps = np.where(
        errors > 0, np.minimum(errors / 10, np.maximum(np.abs(values) / 100, errors / 100)), np.abs(values) / 1e3
    )
    shown = [
        "" if np.isnan(errors).all() else f"± {to_step(own, step)}" if own else "(fixed)"
        for own, step in zip(errors, steps, strict=True)
    ]
    return [TableColumn(heading, "number", list(map(to_step, values, steps)))] + [
        TableColumn("", "error", shown)
    ] * any(shown)


def _regression_table(fit: FitReport) -> ComponentTable:
    mixture, errors, family = fit.mixture, fit.standard_errors(), regression_of(fit.mixture.family)
    names, listed = mixture.parameter_names, np.arange(mixture.n_components)
    components, terms = _by_term(
        listed.tolist(), [name + " (shared)" * (i - 1 in family.shared) for i, name in enumerate(names)]
    )
    weights = _numbers(
        listed, len(names), "Weight", [_Quantity(mixture.weights, errors.weights if errors else None, 0.1)]
    )
    theta, spreads = mixture.parameters, errors.parameters if errors else np.nan * mixture.parameters
    if fit.rows is not None:
        theta = np.where(unseen_parameters(mixture, fit.rows) & np.isnan(spreads), np.nan, theta)
    estimates = _with_errors("Estimate", theta, spreads)
    link = family.link
    caption = ["± is one standard error."] * (errors is not None) + [f"Coefficients are on the {link} scale."] * bool(
        link
    )
    if family.random:
        caption.append(
            "sd and corr are of the subjects' own coefficients, with the intercept at the average predictors."
        )
    return ComponentTable([components, *weights, terms, *estimates], " ".join(caption))


def covariate_table(fit: FitReport) -> ComponentTable | None:
    """None without covariates, or with one component."""
    if (found := logits_of(fit)) is None or fit.mixture.n_components == 1:
        return None
    others = np.delete(np.arange(fit.mixture.n_components), reference := fit.mixture._reference)
    terms, logs, errors = found[0], found[1][others], found[2][others]
    ratios = odds_ratios(logs + np.array([0, -1.96, 1.96])[:, None, None] * np.nan_to_num(errors))
    ratios[1:, np.isnan(errors)] = ratios[:, :, 0] = np.nan  # An intercept's odds are those where each term is 0.
    middle, low, high = ratios.reshape(3, -1)
    spans = ["" if np.isnan(ends[0]) else "{:.3g} to {:.3g}".format(*ends) for ends in zip(low, high, strict=True)]
    columns = [*_by_term(others.tolist(), terms), *_with_errors("Log-odds", logs, errors)]
    columns += [TableColumn("Odds ratio", "number", ["" if np.isnan(own) else f"{own:.3g}" for own in middle])]
    caption = f"How one unit of each term multiplies the odds of a component against component {reference}."
    return ComponentTable(columns + [TableColumn("95 % interval", "number", spans)] * any(spans), caption)


def _lines(fit: FitReport, j: int, name: str, deviations: Array) -> list[tuple[str, dict[str, _Quantity]]]:
    """One for a column of numbers, and one for each of the commonest categories."""
    mixture, errors = fit.mixture, fit.standard_errors()
    family, theta = mixture.family.marginal(mixture.parameters, j)
    if not any(categorical_columns(family)):
        return [(name, _quantities(fit, j, deviations))]
    own = [None] * theta.shape[1] if errors is None else mixture.family.marginal(errors.parameters, j)[1].T
    return [
        (f"{name} {axis_label(family.parameters[i])}", {"Probability": _Quantity(theta[:, i], own[i], 1.0)})
        for i in np.sort(np.argsort(-mixture.weights @ theta, kind="stable")[:_MOST_CATEGORIES])
    ]


def _quantities(fit: FitReport, j: int, deviations: Array) -> dict[str, _Quantity]:
    """The mean and the standard deviation of column j, and those of its own parameters that are neither."""
    mixture, errors = fit.mixture, fit.standard_errors()
    means, spreads = centres(mixture)[:, j], deviations[(deviations > 0) & np.isfinite(deviations)]
    scale = float(np.median(spreads) if len(spreads) else np.abs(means).max() or 1)
    if errors is None and fit.n_samples is not None:
        scale *= 100 / fit.n_samples**0.5  # Without errors, about the digits that so many rows can support.
    found = {
        "Mean": _Quantity(means, errors.means[:, j] if errors else None, scale),
        "SD": _Quantity(deviations, None, scale),
    }
    family, theta = mixture.family.marginal(mixture.parameters, j)
    own_errors = _marginal_errors(mixture, errors, j, theta) if errors else None
    for position, name in enumerate(family.parameter_names(1)):
        values, spread = theta[:, position], None if own_errors is None else own_errors[:, position]
        if np.allclose(values, means, rtol=1e-12, atol=0):
            continue
        if np.allclose(values, deviations, rtol=1e-12, atol=0):
            found["SD"] = _Quantity(deviations, spread, scale)
        else:
            heading = printable(name.removesuffix("1")) + " of ln" * family.logarithmic
            found[heading] = _Quantity(values, spread, float(np.abs(values).max() or 1))
    if found["SD"].errors is None and errors is not None:
        found["SD"] = _Quantity(deviations, None, 10 * scale)  # No more digits than the mean deserves.
    limits = limits_of_the_unseen(fit, j)
    if _is_by_rows(fit) and has_only_points(fit, j):
        limits = {}
        low, middle, high = quantiles_by_component(fit, j, np.array([0.16, 0.5, 0.84]))
        is_held = ~np.isnan(middle)
        found["Mean"] = replace(found["Mean"], values=np.where(is_held, middle, means))
        found["SD"] = replace(found["SD"], values=np.where(is_held, (high - low) / 2, deviations))
    return {
        heading: replace(
            quantity,
            is_exact=(deviations == 0) & (not _has_errors(fit)),
            texts=limits if heading == "Mean" else dict.fromkeys(limits, ""),
        )
        for heading, quantity in found.items()
    }


def _is_by_rows(fit: FitReport) -> bool:
    """A cluster's components are shrunk, blurred and warped, and so may describe its rows badly."""
    return fit.kind == "clusters" and fit.rows is not None


def _marginal_errors(mixture: Mixture, errors: StandardErrors, j: int, theta: Array) -> Array:
    """Of a parameter of the whole, its own. Any other is a function of one of those, and takes the delta method."""
    step = 0.01
    found = np.abs(mixture.family.marginal(mixture.parameters + step * errors.parameters, j)[1] - theta) / step
    places, same = np.nonzero(np.isclose(theta[:, :, None], mixture.parameters[:, None], 1e-12, 0).all(axis=0))
    is_alone = np.bincount(places, minlength=theta.shape[1])[places] == 1
    found[:, places[is_alone]] = errors.parameters[:, same[is_alone]]
    return found


def _correlations(mixture: Mixture) -> Array | None:
    matrices = covariances(mixture, np.arange(2))
    if not matrices[:, 0, 1].any():
        return None
    with np.errstate(invalid="ignore", divide="ignore"):
        return matrices[:, 0, 1] / np.sqrt(matrices[:, 0, 0]) / np.sqrt(matrices[:, 1, 1])


def _numbers(listed: IntArray, height: int, heading: str, quantities: list[_Quantity | None]) -> list[TableColumn]:
    """A column of values and, if there are any, one of errors. Each listed component has `height` lines."""
    padded = quantities + [None] * (height - len(quantities))
    by_line = [quantity.cells() if quantity else [("", "")] * (listed[-1] + 1) for quantity in padded]
    values, errors = zip(*(line[k] for k in listed for line in by_line), strict=True)
    return [TableColumn(heading, "number", list(values))] + [TableColumn("", "error", list(errors))] * any(errors)
