"""The fit against the rows themselves: quantiles, survival with no family assumed, and how sure each row's group is."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._report.plots.style import INK, MUTED, PALETTE, label_axes, mark_in_users_units
from sosmix._report.result import SURE, FitReport, Membership
from sosmix._text import axis_label, names_or_positions, percent
from sosmix._types import Array
from sosmix.families._emissions.view import Warp
from sosmix.families._mixture import Mixture

_MOST_STEPS, _TOLERANCE = 2000, 1e-7
_QUANTILES = 200


class Survival(NamedTuple):
    name: str
    times: Array
    shares: Array
    """Above each of the times, of the values above `start`. Straight lines join them."""
    start: float = -np.inf

    def at(self, values: Array) -> Array:
        return np.interp(values, self.times, self.shares, left=1)


def has_survival_curve(batch: Batch) -> bool:
    """Whether it is one column with censored or binned cells, and of truncation has at most late entry."""
    if batch.n > 1 or batch.lower is None or batch.amounts is not None:
        return False
    is_only_rounded = batch.is_rounded.all()
    if batch.window_high is None:
        return not is_only_rounded and bool((~batch.is_exact & ~np.isnan(batch.values)).any())
    return bool(np.isinf(batch.window_high).all() and np.isinf(batch.ends[1]).any())


def survival_curve(rows: Sketch) -> Survival:
    batch, (lower, upper) = rows.batch, (end[:, 0] for end in rows.batch.ends)
    is_running = np.isposinf(upper)
    is_point = batch.is_exact[:, 0] | batch.is_rounded
    if batch.window_low is None and not (is_point | is_running).all():
        return _turnbull(lower, upper, rows.weights)
    entry = np.full(len(batch), -np.inf) if batch.window_low is None else batch.window_low[:, 0]
    return _kaplan_meier(batch.values[:, 0], is_running, entry, rows.weights)


def _kaplan_meier(values: Array, is_running: Array, entry: Array, weights: Array) -> Survival:
    """The product limit of Kaplan and Meier (1958), with late entry."""
    times, places = np.unique(values, return_inverse=True)
    events, leaving = (np.bincount(places, weights * own) for own in (~is_running, 1))
    entered = np.bincount(np.searchsorted(times, entry), weights, len(times) + 1)[:-1].cumsum()
    at_risk = entered - (leaving.cumsum() - leaving)
    shares = np.cumprod(1 - events / np.maximum(at_risk, np.maximum(events, 1e-300)))
    return Survival("Kaplan–Meier", times.repeat(2), np.append(1, shares.repeat(2)[:-1]), float(entry.min()))


def _turnbull(lower: Array, upper: Array, weights: Array) -> Survival:
    """Turnbull's (1976) self-consistent masses, on each end and on each stretch between two ends."""
    ends = np.unique([lower, upper])
    ends = ends[np.isfinite(ends)]
    is_point = lower == upper
    first = np.where(np.isinf(lower), 0, 2 * np.searchsorted(ends, lower) + 2 - is_point)
    last = 2 * np.searchsorted(ends, upper) + is_point
    masses = np.full(2 * len(ends) + 1, 1 / (2 * len(ends) + 1))
    for _ in range(_MOST_STEPS):
        running = np.append(0, masses.cumsum())
        pulls = weights / weights.sum() / np.maximum(running[last + 1] - running[first], 1e-15)
        changes = np.bincount(first, pulls, len(running)) - np.bincount(last + 1, pulls, len(running))
        masses, before = masses * changes.cumsum()[:-1].clip(0), masses
        if np.abs(masses - before).max() < _TOLERANCE:
            break
    return Survival("Turnbull", ends.repeat(2), 1 - masses.cumsum()[:-1])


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
    return f"If the mixture is right, {percent(expected)} of the rows belong to another group than their likeliest."


def draw_quantiles(marginal: Mixture, name: str, rows: Sketch, warp: Warp, axes: Axes) -> str:
    """`rows` are the exact values of the one column that `marginal` is for."""
    count = int(np.clip(rows.total, 2, _QUANTILES))
    levels = (np.arange(count) + 0.5) / count
    if rows.total > 2 * count:  # Misfit shows first in the tails.
        tail = np.geomspace(0.5 / rows.total, levels[0], 12, endpoint=False)
        levels = (np.unique(np.floor(np.concatenate([tail, levels, 1 - tail]) * rows.total)) + 0.5) / np.ceil(
            rows.total
        )
    seen = np.quantile(rows.rows[:, 0], levels, weights=rows.weights, method="inverted_cdf")
    expected, seen = (warp(own[:, None])[:, 0] for own in (marginal.quantile(levels), seen))
    axes.plot(expected, seen, "o", color=PALETTE[0], ms=3)
    ends = [min(expected[0], seen[0]), max(expected[-1], seen[-1])]
    axes.plot(ends, ends, color=MUTED, lw=0.8, zorder=1)
    if marginal.family.log_columns(1)[0]:
        axes.set(xscale="log", yscale="log")
    mark_in_users_units(axes.xaxis, warp)
    mark_in_users_units(axes.yaxis, warp)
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
    running = fit.rows.rows[np.isposinf(fit.rows.batch.ends[1]) & ~np.isnan(fit.rows.rows)]
    if len(running := running[:: 1 + len(running) // _QUANTILES]):
        axes.plot(running, curve.at(running), "|", color=PALETTE[0], ms=6, mew=0.6, label="censored")
    label_axes(axes, names_or_positions(mixture.columns, 1)[0], "share above")
    axes.set(title="The fit against the censored rows", ylim=(0, 1.02))
    axes.legend(loc="upper right")
    given = f", among those above {curve.start:g}" * bool(start)
    return f"The share of values above each point{given}, by the fit and by {curve.name}, which needs no family."
