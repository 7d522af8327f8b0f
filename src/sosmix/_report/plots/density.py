"""One column: the density over a histogram, or probabilities over bars."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sosmix._data.sketch import Sketch
from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import DATA, INK, PALETTE, colour, label_axes, mention_hidden
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_MOST_BARS = 100
_CURVE_POINTS = 600


def draw_density(mixture: Mixture, sketch: Sketch | None, axes: Axes) -> str:
    scene, is_count = Scene.of(mixture, sketch), mixture.family.discrete_columns(1)[0]
    low, high = scene.window(0)
    margin = 0.0 if is_count else 0.05 * (high - low)
    left, right = np.clip([low - margin, high + margin], *mixture.family.data_domain(1)[0])
    if is_count:
        left, right = np.floor(left), np.ceil(right)
    has_bars = is_count and right - left < _MOST_BARS

    hidden, tallest = 0.0, 0.0
    if scene.points is not None and scene.weights is not None:
        values, weights = scene.points[:, 0], scene.weights
        inside = (values >= low) & (values <= high)
        edges = np.arange(left - 0.5, right + 1) if has_bars else _bin_edges(scene, inside, low, high)
        heights = np.histogram(values, edges, weights=weights)[0] / np.diff(edges) / weights.sum()
        if has_bars:
            axes.bar(edges[:-1] + 0.5, heights, width=0.8, color=DATA, label="data")
        else:
            axes.stairs(heights, edges, fill=True, color=DATA, label="data")
        hidden, tallest = weights[~inside].sum(), heights.max()

    # Each component gets points of its own, so that a narrow one is not stepped over.
    near = scene.means + np.sqrt(scene.covariances[:, 0]) * np.linspace(-4, 4, 81)
    grid = np.union1d(np.linspace(left, right, _CURVE_POINTS), near[(near > left) & (near < right)])
    grid = np.unique(np.rint(grid)) if is_count else grid
    curves = _weighted_densities(mixture, grid)
    if curves is None:
        _draw_means(axes, scene)
    else:
        _draw_curves(axes, grid, curves, scene.shares, has_bars)
    if tallest and axes.get_ylim()[1] > 2.5 * tallest:  # A spike would flatten the histogram.
        axes.set_ylim(top=2.5 * tallest)
    axes.set_ylim(bottom=0)
    axes.set_xlim(left - 0.7 * has_bars, right + 0.7 * has_bars)
    if is_count:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label_axes(axes, scene.names[0], "probability" if is_count else "density")
    axes.set_title("The fitted mixture")
    mention_hidden(axes, hidden, int(((scene.means < left) | (scene.means > right)).sum()))
    axes.legend(loc="best")
    shown = "The mixture and its weighted components" if curves is not None else "The components' means"
    return f"{shown}{', over the data' * (sketch is not None)}."


def _bin_edges(scene: Scene, inside: Array, low: float, high: float) -> Array:
    """Scott's rule within the components. Rounded values get whole steps in each bin, or the bins would comb."""
    assert scene.points is not None and scene.weights is not None
    size, distinct = scene.weights.sum(), np.unique(scene.points[inside, 0])
    width = 2.5 * float(scene.shares @ np.sqrt(scene.covariances[:, 0, 0])) * size ** (-1 / 3)
    width = float(np.clip(width, (high - low) / _MOST_BARS, (high - low) / 12))
    if 1 < len(distinct) < size / 2:
        step = float(np.median(np.diff(distinct)))
        width, low = step * np.ceil(width / step), low - step / 2
    return low + width * np.arange(int((high - low) / width) + 2)


def _weighted_densities(mixture: Mixture, grid: Array) -> Array | None:
    """Shape (K, len(grid)), of the logarithm for a logarithmic family; None if there is no density."""
    is_log = mixture.family.log_columns(1)[0]
    try:
        with np.errstate(all="ignore"):
            logs = mixture.family.log_density((np.exp(grid) if is_log else grid)[:, None], mixture.parameters)
            return mixture.weights[:, None] * np.nan_to_num(np.exp(logs + grid * is_log), posinf=np.nan)
    except (NotImplementedError, ValueError):
        return None


def _draw_curves(axes: Axes, grid: Array, curves: Array, shares: Array, has_bars: bool) -> None:
    axes.plot(grid, curves.sum(axis=0), "o-" if has_bars else "-", color=INK, lw=1.8, ms=4.5, label="mixture")
    for k, curve in enumerate(curves if len(curves) > 1 else []):
        axes.plot(grid, curve, ".--" if has_bars else "--", color=colour(k), lw=1.3, label=_legend(k, shares))


def _draw_means(axes: Axes, scene: Scene) -> None:
    for k, mean in enumerate(scene.means[:, 0]):
        axes.axvline(mean, color=colour(k), label=_legend(k, scene.shares) or "means" * (k == 0))


def _legend(k: int, shares: Array) -> str:
    return f"{k}: weight {shares[k]:.2g}" if len(shares) <= len(PALETTE) else ""
