"""Bins that resolve every component: narrow where it is narrow, and wide elsewhere."""

import numpy as np

from sosmix._report.result import FitReport
from sosmix._types import Array

_FEWEST_BINS, _BINS_WITH_NARROW, _USUAL_MOST_BINS = 12, 40, 100
_REACH = 3.0
# In standard deviations. Wider bins would hide a component's shape.
_WIDEST = 0.8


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
