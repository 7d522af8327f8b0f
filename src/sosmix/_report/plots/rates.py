"""Counts with an exposure or trials, as rates."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from sosmix._data.batch import Batch
from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import DATA, INK, colour, group_label
from sosmix._report.result import FitReport
from sosmix._types import Array

_BINS, _ROWS = 40, 500


def draw_rates(fit: FitReport, column: int, scene: Scene, window: tuple[float, float], axes: Axes) -> None:
    """The histogram of the rates, and the one that the mixture expects for rows with these amounts."""
    assert fit.rows is not None
    edges = np.linspace(max(window[0], 0), window[1] * (1 + 1e-9) + 1e-12, _BINS + 1)
    known = np.isfinite(scene.points[:, 0])
    totals = np.histogram(scene.points[known, 0], edges, weights=scene.weights[known])[0]
    axes.stairs(totals / scene.weights[known].sum(), edges, fill=True, color=DATA, label="data")
    few = fit.rows.thinned(_ROWS)
    expected = np.array([_chances(fit, few.batch, column, edges[i : i + 2]) @ few.weights for i in range(_BINS)]).T
    expected, middles, groups = expected / few.total, (edges[1:] + edges[:-1]) / 2, np.array(scene.groups)
    axes.plot(middles, expected.sum(axis=0), color=INK, lw=1.6, label="mixture")
    for group in range(groups.max() + 1 if groups.any() else 0):
        label = group_label(scene.group_shares, group)
        axes.plot(middles, expected[groups == group].sum(axis=0), "--", color=colour(group), lw=1.4, label=label)
    axes.set(xlim=edges[[0, -1]], ylim=(0, None))


def _chances(fit: FitReport, rows: Batch, column: int, ends: Array) -> Array:
    """That each row is from each component and has a rate between the ends, shape (K, m)."""
    assert rows.amounts is not None
    empty = replace(rows.blank(), window_low=rows.window_low, window_high=rows.window_high)
    values, lower, upper = (np.array(field) for field in (empty.values, empty.lower, empty.upper))
    least, most = (end[:, column] for end in empty.ends)
    low, high = np.ceil(ends[:, None] * rows.amounts[:, column]) - [[0], [1]]
    low, high = np.maximum(low, np.ceil(least)), np.minimum(high, np.floor(most))
    values[:, column], lower[:, column], upper[:, column] = low, low, np.maximum(low, high)
    with np.errstate(all="ignore"):
        total, shares = fit.mixture._posterior(replace(empty, values=values, lower=lower, upper=upper))
    return np.nan_to_num(np.exp(total) * shares) * (low <= high)
