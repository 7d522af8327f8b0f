"""The table of a fit's groups: a column for each, and a line for each quantity; or the reverse, if that is shorter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sosmix._display import WIDTH, Grid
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
    quantiles_by_group,
    separating_columns,
    variances,
)
from sosmix._text import axis_label, names_or_positions, printable, to_step
from sosmix._types import Array, IntArray
from sosmix.families._mixed import categories_by_column
from sosmix.families._mixture import Mixture
from sosmix.families._regression import regression_of

_MOST_COLUMNS, _COLUMNS_IF_WIDE = 20, 6
_MOST_GROUPS, _BRIEF = 40, 10
_MOST_CATEGORIES = 12
_LONGEST_NAME = 32
_UNBOUNDED = 5.0
"""An error of log-odds beyond which their interval spans nine powers of ten."""


@dataclass(frozen=True, eq=False)
class _Quantity:
    """One value (K,) for each group, with standard errors (K,) and the size that sets the digits shown."""

    values: Array
    errors: Array | None
    scale: float
    is_exact: Array | bool = False
    """Where the value is that of a point mass, and is shown in full."""
    texts: Mapping[int, str] = field(default_factory=dict)
    """What stands in place of the values of some groups."""
    may_be_shared: bool = False

    def cells(self) -> list[str]:
        cells = self._rounded()
        for k in np.flatnonzero(self.is_exact):
            cells[k] = "" if np.isnan(self.values[k]) else f"{self.values[k]:z.12g}"
        cells = [self.texts.get(k, cell) for k, cell in enumerate(cells)]
        is_shared = self.may_be_shared and len(cells) > 1 and np.allclose(self.values, self.values[0], 1e-9, 0)
        return [cells[0], *[_SHARED] * (len(cells) - 1)] if is_shared and len(set(cells)) == 1 else cells

    def _rounded(self) -> list[str]:
        step = self.scale / 100
        if self.errors is None or not self.errors.any():
            return [to_step(value, step) for value in self.values]
        known = self.errors[self.errors > 0]
        step = min(step, float(np.median(known)) / 10) if known.size else step
        # A tiny error belongs to a value that is tiny too, or else to one on a bound.
        is_meaningful = (self.errors > 1e-6 * step) | (
            (self.errors > 0) & (np.abs(self.values) < step) & (np.abs(self.values) > 2 * self.errors)
        )
        steps = np.where(is_meaningful, np.minimum(step, self.errors), step)
        return [
            f"{to_step(value, step)} {f'± {to_step(error, step)}' if error else '(fixed)'}"
            for value, error, step in zip(self.values, self.errors, steps, strict=True)
        ]


_SHARED = "same"
Lines = Iterator[tuple[str, list[str]]]


def group_table(fit: FitReport, *, is_brief: bool = False, is_whole: bool = False) -> Grid:
    """Of many groups it has the heaviest, unless it `is_whole`; and of fewer still if it `is_brief`."""
    errors, count, weights = fit.standard_errors(), fit.n_groups, np.bincount(fit.group_of, fit.mixture.weights)
    is_cut = not is_whole and count > (_BRIEF if is_brief else _MOST_GROUPS)
    listed = np.sort(np.argsort(-weights, kind="stable")[: _BRIEF if is_cut else count])
    caption, rows = list[str](), [[fit.group_noun.capitalize(), *fit.group_names]]
    if count > 1:
        scale = min(0.1, 10 * weights[listed].min())
        rows.append(["Weight", *_Quantity(weights, errors.weights if errors else None, scale).cells()])
    if count > 1 and fit.sizes is not None:
        rows.append(
            [f"{fit.unit.capitalize()}s", *(f"{own:,.0f}" if own >= 1 else f"{own:.2g}" for own in fit.sizes[0])]
        )
    if fit.mixture.n_components > count:
        rows.append(["Components", *map(str, np.bincount(fit.group_of))])
    lines = _coefficients(fit, caption) if fit.predictors is not None else _columns(fit, caption)
    rows = [[row[0], *(row[1 + k] for k in listed)] for row in [*rows, *([name, *cells] for name, cells in lines)]]
    if errors is not None:
        is_unknown = any(cell.endswith("± ?") for row in rows for cell in row)
        caption.insert(0, f"± is one standard error{', and ? one that the data do not determine' * is_unknown}.")
    if is_cut:
        caption.append(f"These are the {_BRIEF} heaviest of {count}; {either('parameter_table()', '--table')} has all.")
    grids = [Grid(own, " ".join(caption)) for own in (rows, list(zip(*rows, strict=True)))]
    return min(grids, key=lambda grid: (len(grid.blocks(WIDTH)) > 1, len(grid.lines(WIDTH))))


def _columns(fit: FitReport, caption: list[str]) -> Lines:
    """It adds to the `caption`."""
    mixture, n, seen = fit.mixture, fit.mixture.n_features, set[tuple[str, ...]]()
    shown, names = (
        shown_columns(mixture),
        [axis_label(own, _LONGEST_NAME) for own in names_or_positions(mixture.columns, n)],
    )
    categories, deviations = categories_by_column(mixture.family, n), np.sqrt(variances(mixture))
    has_tails = not np.allclose(deviations**2, mixture._variances, rtol=1e-9, atol=0)
    is_skewed = not np.array_equal(centres(mixture), mixture.means) or _is_by_rows(fit)
    centre, spread = "median" if is_skewed else "mean", "spread" if has_tails else "SD"
    is_paired, common = n > 1 and fit.standard_errors() is None, list[tuple[str, list[str]]]()
    for j in shown.tolist():
        if j in categories:
            yield from _probabilities(fit, j, names[j])
            continue
        own = {name: quantity.cells() for name, quantity in _quantities(fit, j, deviations[:, j]).items()}
        middles, widths = own.pop("mean"), own.pop("SD")
        if is_paired and _SHARED not in widths:
            yield names[j], [f"{a} ({b})" if b else a for a, b in zip(middles, widths, strict=True)]
        else:
            yield from ((_label(names[j], n, centre), middles), (_label(names[j], n, spread), widths))
        for name, cells in (pair for pair in own.items() if not (has_tails and pair[0] in ("scale", "sigma"))):
            if name != "nu" and (n == 1 or name not in mixture.parameter_names):
                yield _label(names[j], n, name), cells
            elif (name, *cells) not in seen:
                seen.add((name, *cells))
                common.append((name, cells))
    yield from common
    if n == 2 and fit.mixture.n_components == fit.n_groups and (found := _correlations(mixture)) is not None:
        yield "Correlation", _Quantity(found, None, 1, np.isnan(found), may_be_shared=True).cells()
    if is_paired and len(categories) < n:
        caption.append(f"Numbers are given as {centre} ({spread}){', and categories as shares' * bool(categories)}.")
    if has_tails:
        caption.append("The spread is half the range of the central 68 %.")
    if not _is_by_rows(fit) and any(deviations[:, j].min() == 0 for j in shown if j not in categories):
        value = "true value" if _has_errors(fit) else "value"
        caption.append(
            f"{'A spread' if has_tails else 'An SD'} of 0 is a point mass: its rows all have that one {value}."
        )
    if len(shown) < n:
        reason = "tell the groups apart best" if mixture.n_components > 1 else "vary most"
        caption.append(f"Shown are the {len(shown)} of {n:,} columns that {reason}.")


def shown_columns(mixture: Mixture) -> IntArray:
    return separating_columns(mixture, _MOST_COLUMNS if mixture.n_features <= _MOST_COLUMNS else _COLUMNS_IF_WIDE)


def _label(column: str, n: int, quantity: str) -> str:
    return f"{column} {quantity}" if n > 1 else quantity.replace("mean", "Mean").replace("median", "Median")


def _has_errors(fit: FitReport) -> bool:
    return "errors" in dict(fit.mixture._recording.metadata)


def _is_by_rows(fit: FitReport) -> bool:
    """The components of a cluster or a class are shrunk, blurred and warped, and so may describe its rows badly."""
    return fit.kind != "components" and fit.rows is not None


def _by_group(fit: FitReport, values: Array) -> Array:
    """The averages of these values (K,) of the components."""
    if fit.mixture.n_components == fit.n_groups:
        return values
    return np.bincount(fit.group_of, fit.mixture.weights * values) / np.bincount(fit.group_of, fit.mixture.weights)


def _probabilities(fit: FitReport, j: int, name: str) -> Lines:
    """Of the commonest categories. Of two, the second tells all."""
    mixture, errors = fit.mixture, fit.standard_errors()
    theta, levels = (
        mixture.family.marginal(mixture.parameters, j)[1],
        categories_by_column(mixture.family, mixture.n_features)[j],
    )
    own = [None] * len(levels) if errors is None else mixture.family.marginal(errors.parameters, j)[1].T
    commonest = np.sort(np.argsort(-mixture.weights @ theta, kind="stable")[:_MOST_CATEGORIES])
    for i in commonest[len(levels) == 2 :]:
        yield f"{name} = {axis_label(str(levels[i]), 20)}", _Quantity(_by_group(fit, theta[:, i]), own[i], 1.0).cells()


def _quantities(fit: FitReport, j: int, deviations: Array) -> dict[str, _Quantity]:
    """The mean and the standard deviation of column j, and those of its own parameters that are neither."""
    mixture, errors, is_joined = fit.mixture, fit.standard_errors(), fit.mixture.n_components > fit.n_groups
    means, spreads = centres(mixture)[:, j], deviations[(deviations > 0) & np.isfinite(deviations)]
    scale = float(np.median(spreads) if len(spreads) else np.abs(means).max() or 1)
    if errors is None:  # About the digits that so many rows can support.
        scale *= 0.01 if fit.n_samples is None else min(300 / fit.n_samples**0.5, 16)
    middles = _by_group(fit, means)
    widths = np.sqrt(_by_group(fit, deviations**2 + (means - middles[list(fit.group_of)]) ** 2))
    found = {
        "mean": _Quantity(middles, errors.means[:, j] if errors else None, scale),
        "SD": _Quantity(widths, None, scale, may_be_shared=not _is_by_rows(fit)),
    }
    family, theta = mixture.family.marginal(mixture.parameters, j)
    own_errors = _marginal_errors(mixture, errors, j, theta) if errors else None
    for position, name in enumerate(family.parameter_names(1) * (not is_joined and not _is_by_rows(fit))):
        values, spread = theta[:, position], None if own_errors is None else own_errors[:, position]
        if np.allclose(values, deviations, rtol=1e-12, atol=0):
            found["SD"] = replace(found["SD"], errors=spread)
        elif not np.allclose(values, means, rtol=1e-12, atol=0):
            size = float(np.abs(values).max() or 1) * (1 if errors else 0.1)
            heading = printable(name.removesuffix("1")) + " of ln" * family.logarithmic
            found[heading] = _Quantity(values, spread, size, may_be_shared=True)
    limits = {} if is_joined else limits_of_the_unseen(fit, j)
    if _is_by_rows(fit) and has_only_points(fit, j):
        limits, (low, middle, high) = {}, quantiles_by_group(fit, j, np.array([0.16, 0.5, 0.84]))
        found["mean"] = replace(found["mean"], values=np.where(np.isnan(middle), middles, middle))
        found["SD"] = replace(found["SD"], values=np.where(np.isnan(middle), widths, (high - low) / 2))
    is_exact = (widths == 0) & (not _has_errors(fit))
    return {
        name: replace(own, is_exact=is_exact, texts=limits if name == "mean" else dict.fromkeys(limits, ""))
        for name, own in found.items()
    }


def _coefficients(fit: FitReport, caption: list[str]) -> Lines:
    mixture, errors, family = fit.mixture, fit.standard_errors(), regression_of(fit.mixture.family)
    theta = mixture.parameters
    if fit.rows is not None:
        is_undetermined = errors is None or np.isnan(errors.parameters)
        theta = np.where(unseen_parameters(mixture, fit.rows) & is_undetermined, np.nan, theta)
    for i, name in enumerate(mixture.parameter_names):
        size = float(np.nanmax(np.abs(theta[:, i]), initial=0)) or 1.0
        quantity = _Quantity(
            theta[:, i], errors.parameters[:, i] if errors else None, size * (10 if errors else 0.1), may_be_shared=True
        )
        yield axis_label(name, _LONGEST_NAME), quantity.cells()
    caption += [f"Coefficients are on the {family.link} scale."] * bool(family.link)
    if family.random:
        caption.append(
            "sd and corr are of the subjects' own coefficients, with the intercept at the average predictors."
        )


def covariate_table(fit: FitReport, *, as_logarithms: bool = False) -> Grid | None:
    """None without covariates, or with one component."""
    if (found := logits_of(fit)) is None or fit.mixture.n_components == 1:
        return None
    others = np.delete(np.arange(fit.mixture.n_components), reference := fit.mixture._reference)
    terms, logs, errors = found[0], found[1][others].T, found[2][others].T
    rows = [["Log-odds" if as_logarithms else "Odds ratio", *(f"Component {k}" for k in others)]]
    for term, own, error in list(zip(terms, logs, errors, strict=True))[not as_logarithms :]:
        cells = _Quantity(own, error, 10 * np.abs(own).max()).cells() if as_logarithms else map(_odds, own, error)
        rows.append([axis_label(term, _LONGEST_NAME), *cells])
    ratios = f"Each is per unit, relative to component {reference}, with its 95 % interval."
    return Grid(rows, f"Against component {reference}." if as_logarithms else ratios)


def _odds(log: float, error: float) -> str:
    if error > _UNBOUNDED or abs(log) > 4 * _UNBOUNDED:
        return "undetermined" if abs(log) < 2 * error else f"exp({log:.3g})"
    ratio, low, high = odds_ratios(log + np.array([0, -1.96, 1.96]) * np.nan_to_num(error))
    step = min(ratio / 100, (high - low) / 10 or ratio)
    return to_step(ratio, step) + f" ({to_step(low, min(step, low / 10))} to {to_step(high, step)})" * bool(error > 0)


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
