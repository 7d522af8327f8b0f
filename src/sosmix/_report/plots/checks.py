"""The fit against the rows themselves: quantiles, survival, and how sure each row's group is."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sosmix._data.sketch import Sketch
from sosmix._report.membership import SURE, Membership
from sosmix._report.plots.style import INK, MUTED, PALETTE, label_axes
from sosmix._report.result import FitReport
from sosmix._report.survival import survival_curve
from sosmix._report.text import axis_label, names_or_positions
from sosmix.families._mixture import Mixture

_QUANTILES = 200


def draw_uncertainty(found: Membership, rows: Sketch, axes: Axes) -> str:
    order = np.argsort(found.uncertainty, kind="stable")
    shares = np.cumsum(rows.weights[order]) / rows.total
    places = np.linspace(0, 1, 2 * _QUANTILES + 1)
    heights = found.uncertainty[order][np.searchsorted(shares[:-1], places)]
    axes.fill_between(places, heights, color=PALETTE[0], alpha=0.35, lw=0)
    axes.plot(places, heights, color=PALETTE[0], lw=1.2, clip_on=False)
    axes.axhline(1 - SURE, color=MUTED, lw=0.8, ls=":")
    axes.set(title="Uncertainty", xlabel="rows, the surest first", ylabel="chance of another group", xlim=(0, 1))
    axes.set_ylim(0, max(0.5, heights.max()))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    expected = found.uncertainty @ rows.weights / rows.total
    return f"If the mixture is right, {expected:.1%} of the rows belong to another group than their likeliest."


def draw_quantiles(marginal: Mixture, name: str, rows: Sketch, axes: Axes) -> str:
    """`rows` are the exact values of the one column that `marginal` is for."""
    count = int(np.clip(rows.total, 2, _QUANTILES))
    levels = (np.arange(count) + 0.5) / count
    if rows.total > 2 * count:  # Misfit shows first in the tails.
        tail = np.geomspace(0.5 / rows.total, levels[0], 12, endpoint=False)
        levels = (np.unique(np.floor(np.concatenate([tail, levels, 1 - tail]) * rows.total)) + 0.5) / np.ceil(
            rows.total
        )
    seen = np.quantile(rows.rows[:, 0], levels, weights=rows.weights, method="inverted_cdf")
    expected = marginal.quantile(levels)
    axes.plot(expected, seen, "o", color=PALETTE[0], ms=3)
    ends = [min(expected[0], seen[0]), max(expected[-1], seen[-1])]
    axes.plot(ends, ends, color=MUTED, lw=0.8, zorder=1)
    if marginal.family.log_columns(1)[0]:
        axes.set(xscale="log", yscale="log")
    label_axes(axes, "the mixture's quantile", name, longest=30)
    axes.set_title("Q–Q plot")
    return f"The quantiles of {axis_label(name)} against the mixture's. They follow the line if the fit is good."


def draw_survival(fit: FitReport, axes: Axes) -> str:
    assert fit.rows is not None
    mixture, curve = fit.mixture, survival_curve(fit.rows)
    start = mixture.cdf([curve.start])[0] if np.isfinite(curve.start) else 0.0
    least = 0.0 if mixture.family.log_columns(1)[0] else mixture.family.data_domain(1)[0, 0]
    low, high = curve.times[0], curve.times[-1]
    grid = np.linspace(max(curve.start, least, low - 0.2 * (high - low)), high, 400)
    axes.plot([grid[0], *curve.times], [1, *curve.shares], color=PALETTE[0], lw=1.4, label=curve.name)
    axes.plot(grid, (1 - mixture.cdf(grid)) / (1 - start), color=INK, lw=1.4, ls="--", label="mixture")
    label_axes(axes, names_or_positions(mixture.columns, 1)[0], "share above")
    axes.set(title="The fit against the censored rows", ylim=(0, 1.02))
    axes.legend(loc="upper right")
    given = f", among those above {curve.start:g}" * bool(start)
    return f"The share of values above each point{given}, by the fit and by {curve.name}, which needs no family."
