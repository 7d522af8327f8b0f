"""Regressions: each component's line through the rows."""

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import CubicSpline

from sosmix._data.sketch import Sketch
from sosmix._report.plots.style import colour, group_label, label_axes
from sosmix._report.result import FitReport, membership
from sosmix._text import axis_label, names_or_positions
from sosmix._types import Array, IntArray
from sosmix.families._regression import regression_of

_MOST_PANELS, _JUDGED = 3, 2000


def drawn_terms(fit: FitReport, rows: Sketch) -> list[int]:
    """Those in which the components' lines differ most, or else rise most."""
    terms = regression_of(fit.mixture.family).responses(rows.batch).predictors
    own, effects = (
        fit.mixture.parameters[:, 1 : 1 + len(terms)] * terms.std(axis=1),
        np.zeros((fit.mixture.n_components, len(terms))),
    )
    np.add.at(effects.T, _bases(terms), own.T)
    merits = effects.std(axis=0) + 0.1 * np.abs(effects).mean(axis=0)
    return sorted(j for j in np.argsort(-merits, kind="stable")[:_MOST_PANELS] if merits[j] >= merits.max() / 10)


def _bases(terms: Array) -> IntArray:
    """For each term (p, M): itself, or the first of which it is a smooth function, as time² is of time."""
    terms, found = terms[:, :: -(-terms.shape[1] // _JUDGED)], np.arange(len(terms))
    for j, column in enumerate(terms):
        if found[j] == j and len(np.unique(column)) > 2:
            ordered = terms[:, np.argsort(column)]
            steps, is_tied = np.diff(ordered), np.diff(ordered[j]) == 0
            is_smooth = ~steps[:, is_tied].any(axis=1) & ((steps**2).mean(axis=1) < 0.2 * terms.var(axis=1))
            found[(np.arange(len(terms)) > j) & is_smooth & (found == np.arange(len(terms)))] = j
    return found


def draw_lines(fit: FitReport, rows: Sketch, term: int, axes: Axes) -> str:
    mixture, family = fit.mixture, regression_of(fit.mixture.family)
    cells, found, size = regression_of(family).responses(rows.batch), membership(mixture, None, rows), len(family.terms)
    assert found is not None
    labels, x, name = cells.by_cell(found.labels), cells.predictors[term], names_or_positions(mixture.columns, 1)[0]
    grid, slopes = np.linspace(x.min(), x.max(), 200), mixture.parameters[:, 1 : 1 + size]
    at, is_moving = np.tile(family.centre, (len(grid), 1)), _bases(cells.predictors) == term
    places, first = np.unique(x, return_index=True)
    knots = np.unique(np.linspace(0, len(places) - 1, 50).astype(int))
    at[:, is_moving] = CubicSpline(places[knots], cells.predictors[is_moving][:, first[knots]].T)(grid)
    if is_moving.all():
        y, lines = (
            cells.values / (1.0 if cells.amounts is None else cells.amounts),
            family.expected_responses(mixture.parameters, at),
        )
        name, caption = name + " per unit" * (cells.amounts is not None), ""
    else:
        others = (cells.predictors.T - family.centre) * ~is_moving
        y, lines = cells.linked_values - np.vecdot(others, slopes[labels]), mixture.parameters[:, 0] + at @ slopes.T
        name = f"{family.link} {axis_label(name, 30)}, adjusted".strip()
        caption = " Each dot is moved along its own component to the average of the other predictors."
    is_hollow = cells.by_cell(found.is_uncertain) | cells.cells.is_bounded[:, 0]
    shades = np.array([colour(k) for k in labels])
    axes.scatter(
        x,
        y,
        14,
        np.where(is_hollow, "white", shades),
        edgecolors=shades.tolist(),
        linewidths=0.7,
        alpha=0.7,
        rasterized=len(x) > 500,
    )
    limits = axes.get_ylim()
    for k, line in enumerate(lines.T):
        axes.plot(grid, line, color=colour(k), lw=2, label=group_label(mixture.weights, k))
    axes.set(ylim=limits, title="The fitted regressions" if term == drawn_terms(fit, rows)[0] else None)
    label_axes(axes, family.terms[term], name)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="best")
    return (
        f"Each component's line, and the rows in the colour of their likeliest; hollow if unsure or censored.{caption}"
    )
