"""One column: the density over a histogram, or probabilities over bars."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sosmix._report.plots.checks import has_survival_curve, survival_curve
from sosmix._report.plots.rates import draw_rates
from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import DATA, INK, MUTED, colour, label_axes, mention_hidden
from sosmix._report.result import SURE, FitReport
from sosmix._types import Array

_FEWEST_BINS, _BINS_WITH_NARROW, _USUAL_MOST_BINS = 12, 40, 100
_REACH = 3.0
# In standard deviations. Wider bins would hide a component's shape.
_WIDEST = 0.8
_MOST_BARS = 100
_CURVE_POINTS, _BLURRING_ROWS = 600, 200
# A peak this many times lower than the tallest looks like a flat line: on a linear scale, and on a square-root one.
_DWARFED, _DWARFED_IN_ROOTS = 20, 100
# A component this many times narrower than the picture is a mere stroke in it.
_STROKE = 250
# A lighter component does not set the scale.
_SLIGHT = 0.05


def bin_edges(low: float, high: float, means: Array, deviations: Array, sizes: Array, values: Array) -> Array:
    """Edges from `low` to `high` or just beyond, for components (K,) of so many rows, and the `values` (m,) between.

    Near each component the width is about that of Scott's (1979) rule for its own rows.
    """
    span, has_spread = high - low, deviations > 0
    means, deviations, sizes = means[has_spread], deviations[has_spread], np.maximum(sizes[has_spread], 1)
    widths = np.clip(2.5 * deviations * sizes ** (-1 / 3), span / _USUAL_MOST_BINS, span / _FEWEST_BINS)
    widths = np.minimum(widths, _WIDEST * deviations)
    # Much wider bins under a wide component would hide the bumps that it fails to follow.
    widths = np.minimum(widths, max(2 * widths.min(initial=span), span / _BINS_WITH_NARROW))
    starts, ends = means - _REACH * deviations, means + _REACH * deviations
    knots = np.unique(np.clip([low, high, *starts, *ends], low, high))
    middles = (knots[:-1, None] + knots[1:, None]) / 2
    widest = max(widths.max(initial=0), span / _USUAL_MOST_BINS) if len(widths) else span / _FEWEST_BINS
    local = np.where((middles > starts) & (middles < ends), widths, widest).min(axis=1, initial=widest)

    distinct, step = np.unique(values), 0.0
    if 1 < len(distinct) < sizes.sum() / 2:  # Rounded values get whole steps in each bin, or the bins would comb.
        step = float(np.median(np.diff(distinct)))
        local = step * np.maximum(np.rint(local / step), 1)
    counts = np.append(0, np.cumsum(np.diff(knots) / local))
    edges = np.interp(np.linspace(0, counts[-1], max(round(counts[-1]), 1) + 1), counts, knots)
    if step:
        places = (edges - distinct[0]) / step
        places = np.append(np.ceil(places[:-1] - 1e-6) - 0.5, np.floor(places[-1] + 1e-6) + 0.5)
        edges = distinct[0] + step * places
    return np.unique(edges)


def bin_totals(ends: Array, weights: Array, edges: Array) -> Array:
    """The weight in each bin, with that of each cell spread evenly between its `ends` (2, m)."""
    is_point = ends[0] == ends[1]
    (low, high), spread = ends[:, ~is_point], weights[~is_point]
    below = [spread @ np.clip((edge - low) / (high - low), 0, 1) for edge in edges]
    return np.histogram(np.clip(ends[0, is_point], *edges[[0, -1]]), edges, weights=weights[is_point])[0] + np.diff(
        below
    )


def recorded_shares(fit: FitReport, edges: Array) -> Array:
    """In one truncated column: by what factor the recorded rows outnumber the mixture's in each bin."""
    assert fit.rows is not None
    windows, which = fit.rows.batch.windows()
    chances = fit.mixture.weights @ np.exp(fit.mixture._log_chances_of_recording(windows))
    shares = np.bincount(which, fit.rows.weights) / fit.rows.total / np.maximum(chances, 1e-300)
    half = 0.5 * fit.mixture.family.discrete_columns(1)[0]
    low, high = windows.ends[0][:, 0] - half, windows.ends[1][:, 0] + half
    covered = np.diff([shares @ np.clip(edge, low, high) for edge in edges]) / np.diff(edges)
    return np.where(covered > 1e-9, covered, np.inf)


def draw_density(fit: FitReport, column: int, scene: Scene, axes: Axes) -> str:
    low, high = scene.window(0)
    is_count = scene.is_count[0]
    scale = draw_marginal(fit, column, scene, (low, high), axes)
    height = "share of the rows" if scene.is_rate[0] else "probability" if is_count else "density"
    label_axes(axes, scene.names[0], height + scale)
    scene.mark(axes.xaxis, 0)
    axes.set_title("The fitted mixture")
    values, (left, right) = scene.points[:, 0], axes.get_xlim()
    is_hidden = (values < low) | (values > high)
    mention_hidden(axes, scene.weights[is_hidden].sum(), int(((scene.means < left) | (scene.means > right)).sum()))
    caption = f"The mixture and its weighted {fit.kind}{', over the data' * bool(len(values))}."
    is_open = _is_open(fit, column, scene)
    if scene.membership is not None and (scene.membership.is_uncertain & ~is_open).any():
        marks = values[scene.membership.is_uncertain & ~is_hidden & ~is_open]
        marks = np.unique(np.rint((marks - left) / (right - left) * _CURVE_POINTS)) / _CURVE_POINTS
        axes.plot(marks, 0 * marks + 0.012, "|", color=INK, ms=7, transform=axes.transAxes, label="uncertain rows")
        caption += f" Ticks mark rows whose likeliest group has a probability below {SURE:.0%}."
    if len(scene.noise):
        axes.plot(
            scene.noise[:, 0],
            0 * scene.noise[:, 0] + 0.03,
            "x",
            color=MUTED,
            ms=4,
            transform=axes.get_xaxis_transform(),
            label="noise",
            scalex=False,
        )
    if scene.is_rate[0]:
        caption += " Its lines are the shares that it expects in each bar, given each row's exposure or trials."
    elif _is_truncated(fit):
        caption += " The bars are scaled to the mixture before truncation."
    if fit.rows is not None and is_open.any():
        is_spread = has_survival_curve(fit.rows.batch)
        caption += (
            " Censored rows count where the survival curve puts them." if is_spread else " The bars lack censored rows."
        )
    if fit.rows is not None and fit.rows.batch.errors is not None:
        caption += " The components are those of the true values, and the grey line adds the known errors."
    if not scene.deviations.all():
        caption += " A stem is a point mass: rows with one and the same value. Its height is not to scale."
    axes.legend(loc="best", ncols=1 + (fit.n_groups > 6))
    return caption


def _is_open(fit: FitReport, column: int, scene: Scene) -> Array:
    """Which rows have only a limit in this column, and so no place on its axis."""
    if fit.rows is None:
        return np.zeros(0, dtype=bool)
    return (scene.ends[0] == scene.ends[1])[:, 0] & ~fit.rows.batch.is_exact[:, column]


def needs_close_up(scene: Scene) -> int | None:
    """The narrowest component, if it is too narrow to be seen beside the others."""
    low, high = scene.window(0)
    means, deviations = scene.means[:, 0], scene.deviations[:, 0]
    widths = np.where((deviations > 1e-12 * np.abs(means)) & (means >= low) & (means <= high), deviations, np.inf)
    return int(widths.argmin()) if widths.min() * _STROKE < high - low and not scene.is_rate[0] else None


def draw_close_up(fit: FitReport, column: int, scene: Scene, component: int, axes: Axes) -> str:
    mean, deviation = scene.means[component, 0], scene.deviations[component, 0]
    scale = draw_marginal(fit, column, scene, (mean - 6 * deviation, mean + 6 * deviation), axes)
    label_axes(axes, scene.names[0], ("probability" if scene.is_count[0] else "density") + scale)
    axes.xaxis.set_major_locator(MaxNLocator(4, integer=scene.is_count[0]))
    scene.mark(axes.xaxis, 0, 4)
    axes.set_title(f"Close-up of component {component}")
    return "The narrowest component, which is a mere stroke above."


def draw_marginal(fit: FitReport, column: int, scene: Scene, window: tuple[float, float], axes: Axes) -> str:
    """The mixture's `column`, which is the scene's only coordinate. Returns words for a scale that is not linear."""
    if scene.is_rate[0]:
        draw_rates(fit, column, scene, window, axes)
        return ""
    (low, high), is_count = window, scene.is_count[0]
    means, deviations = scene.means[:, 0], scene.deviations[:, 0]
    domain = fit.mixture.family.data_domain(fit.mixture.n_features)[column]
    margin = 0.0 if is_count else 0.05 * (high - low)
    left, right = np.clip([low - margin, high + margin], *domain)
    if is_count:
        left, right = np.floor(left), np.ceil(right)
    has_bars = is_count and right - left < _MOST_BARS
    is_spike = (deviations == 0) & (not is_count)

    tallest = 0.0
    if len(scene.points):
        bars = np.arange(left - 0.5, right + 1) if has_bars else None
        tallest = _draw_data(fit, column, scene, is_spike, bars, window, axes)
    # Each component gets points of its own, so that a narrow one is not stepped over.
    near = means[:, None] + deviations[:, None] * np.linspace(-4, 4, 81)
    grid = np.union1d(np.linspace(left, right, _CURVE_POINTS), near[(near > left) & (near < right)])
    grid = np.unique(np.rint(grid)) if is_count else grid[~np.isin(grid, means[is_spike])]
    curves, scale = _weighted_densities(fit, column, grid, ~is_spike), ""
    if curves is None:
        for k, mean in enumerate(means):
            axes.axvline(mean, color=colour(scene.groups[k]), label=scene.label(scene.groups[k]))
    elif not is_spike.all():
        _draw_curves(scene, grid, curves, has_bars, axes)
        if tallest and axes.get_ylim()[1] > 2.5 * tallest:  # A pole of the density would flatten the histogram.
            axes.set_ylim(top=2.5 * tallest)
        peaks = np.nanmax(curves, axis=1)[~is_spike & (means >= left) & (means <= right) & (scene.shares > _SLIGHT)]
        scale = _choose_scale(peaks[peaks > 0], axes)
    elif fit.rows is None or fit.rows.batch.errors is None:
        axes.set_yticks([])
    if fit.rows is not None and fit.rows.batch.errors is not None:
        _draw_with_errors(fit, column, scene, grid, axes)
    for k in np.flatnonzero(is_spike & (means >= left) & (means <= right)).tolist():
        height, shade = 0.45 + 0.5 * scene.shares[k] / scene.shares.max(), colour(scene.groups[k])
        label = f"{scene.groups[k]}: weight {scene.shares[k]:.2g}, all at {means[k]:.6g}"
        axes.axvline(means[k], 0, height, color=shade, lw=2, marker="o", markevery=[1], label=label, clip_on=False)
    axes.set_xlim(left - 0.7 * has_bars, right + 0.7 * has_bars)
    if axes.get_yscale() != "log":
        axes.set_ylim(bottom=0)
    if is_count:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return scale


def _draw_data(
    fit: FitReport,
    column: int,
    scene: Scene,
    is_spike: Array,
    bars: Array | None,
    window: tuple[float, float],
    axes: Axes,
) -> float:
    """A histogram of the rows outside the point masses, or bars between the edges `bars`. Returns its height."""
    values, size = scene.points[:, 0], scene.weights[np.isfinite(scene.points[:, 0])].sum()
    shown = (values >= window[0]) & (values <= window[1]) & ~np.isin(values, scene.means[is_spike, 0])
    is_open = _is_open(fit, column, scene)
    if not (shown := shown & ~is_open).any():
        return 0.0
    is_log, edges = fit.mixture.family.log_columns(fit.mixture.n_features)[column], bars
    ends = scene.ends[:, shown, 0] + np.array([[-0.5], [0.5]]) * (bars is not None)
    if edges is None and (ends[0] < ends[1]).all() and len(own := np.unique(ends)) <= _MOST_BARS / 2:
        edges = np.log(np.maximum(own, own[1] / 10)) if is_log else own
    elif edges is None:
        edges = bin_edges(*window, scene.means[:, 0], scene.deviations[:, 0], scene.shares * size, values[shown])
    cuts = np.exp(edges) if is_log else edges
    heights = bin_totals(ends, scene.weights[shown], cuts) / np.diff(edges) / size
    if fit.rows is not None and is_open.any() and has_survival_curve(fit.rows.batch):
        curve = survival_curve(fit.rows)
        entered = 1 - (fit.mixture.cdf(curve.start) if np.isfinite(curve.start) else 0)
        heights = (
            -np.diff(curve.at(cuts + 1e-9 * np.ptp(cuts) * np.linspace(-1, 1, len(cuts)))) / np.diff(edges) * entered
        )
    elif _is_truncated(fit):
        heights /= recorded_shares(fit, cuts)
    if bars is None:
        axes.stairs(heights, edges, fill=True, color=DATA, label="data")
    else:
        axes.bar(edges[:-1] + 0.5, heights, width=0.8, color=DATA, label="data")
    return float(heights.max())


def _draw_with_errors(fit: FitReport, column: int, scene: Scene, grid: Array, axes: Axes) -> None:
    """The density that the histogram should follow."""
    assert fit.rows is not None
    few = fit.rows.thinned(_BLURRING_ROWS)
    errors = few.batch._field("errors")
    errors = errors[:, column] if errors.ndim == 2 else errors[:, column, column]
    variances = (scene.deviations[:, :1] ** 2 + errors + 1e-300)[:, :, None]
    curves = np.exp(-((grid - scene.means[:, :1, None]) ** 2) / (2 * variances)) / np.sqrt(2 * np.pi * variances)
    axes.plot(
        grid, scene.shares @ (few.weights @ curves) / few.total, color=MUTED, lw=1.6, label="mixture with the errors"
    )


def _is_truncated(fit: FitReport) -> bool:
    return fit.mixture.n_features == 1 and fit.rows is not None and fit.rows.batch.window_low is not None


def _weighted_densities(fit: FitReport, column: int, grid: Array, kept: Array) -> Array | None:
    """Shape (K, len(grid)), of the logarithm for a logarithmic column, and 0 unless `kept`. None without a density."""
    mixture = fit.mixture
    family, theta = mixture.family.marginal(mixture.parameters, column)
    is_log, curves = family.log_columns(1)[0], np.zeros((len(theta), len(grid)))
    try:
        with np.errstate(all="ignore"):
            if kept.any():
                logs = family.log_density((np.exp(grid) if is_log else grid)[:, None], theta[kept])
                curves[kept] = np.nan_to_num(np.exp(logs + grid * is_log), posinf=np.nan)
    except (NotImplementedError, ValueError):
        return None
    return mixture.weights[:, None] * curves


def _draw_curves(scene: Scene, grid: Array, curves: Array, has_bars: bool, axes: Axes) -> None:
    axes.plot(grid, curves.sum(axis=0), "o-" if has_bars else "-", color=INK, lw=1.6, ms=4, label="mixture")
    groups = np.array(scene.groups)
    for group in range(groups.max() + 1 if groups.any() else 0):
        curve = curves[groups == group].sum(axis=0)
        if np.nanmax(curve) > 1e-9 * np.nanmax(curves):
            curve[curve < 1e-3 * np.nanmax(curve)] = np.nan  # The tails would pile up along the axis.
            axes.plot(
                grid,
                curve,
                ".--" if has_bars else "--",
                color=colour(group),
                lw=1.4,
                label=scene.label(group),
            )


def _choose_scale(peaks: Array, axes: Axes) -> str:
    top = axes.get_ylim()[1]
    if not len(peaks) or top < _DWARFED * peaks.min():
        return ""
    if top > _DWARFED_IN_ROOTS * peaks.min():
        axes.set(yscale="log", ylim=(peaks.min() / 30, 2 * top))
        return " (log scale)"
    axes.set_yscale("function", functions=(lambda y: np.sqrt(np.maximum(y, 0)), np.square))
    axes.set_ylim(0, top)
    return " (square-root scale)"
