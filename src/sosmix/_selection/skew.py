"""Which columns are skewed within their clusters, and the origin of the logarithm for each."""

from __future__ import annotations

import numpy as np

from sosmix._data.grids import pile_width, rounding_step, tally
from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._components.view import Warp

_OFFSETS = np.array([10, 3, 1, 0.3, 0.1, 0.03, 0.01])
"""From the origin to the least value, in standard deviations."""
_PRIOR_ROWS = 3
_LOW_SHARE = 0.05


def skewed_columns(sketch: Sketch, responsibilities: Array, least_gain: float) -> Warp:
    """By the likelihood, with its Jacobian, of Gaussians for the groups (K, m) in each column alone.

    A logarithm must gain its price by BIC, and `least_gain` for each row: real columns are never exactly symmetric.
    """
    found = []
    for j, column in enumerate(sketch.rows.T):
        order = np.argsort(column)[: np.count_nonzero(~np.isnan(column))]
        kept = order[: _without_slips(column[order])]
        highest, column, shares = column[order[-1:]], column[kept], responsibilities[:, kept]
        if not len(column) or len((tallied := tally(column, shares.sum(axis=0)))[0]) < 3:
            continue
        (values, counts), total = tallied, shares.sum()
        # An origin closer than this would tear the lowest rows away from the others.
        lowest = min(max(counts[0], _LOW_SHARE * total), (total - counts[0]) / 2)
        nearest = values[1 + np.searchsorted(np.cumsum(counts[1:]), lowest)] - values[0]
        deviation = np.sqrt(counts @ (values - counts @ values / total) ** 2 / total)
        above, offsets = column - values[0], np.maximum(_OFFSETS * deviation, nearest)[:, None]
        scales, slopes = (
            np.vstack([above, np.log1p(above / offsets)]),
            np.vstack([above * 0 + 1, 1 / (above + offsets)]),
        )
        plain, *logged = _log_likelihoods(
            scales, slopes, max(rounding_step(values, counts), pile_width(values, counts)), shares
        )
        if max(logged) > plain + np.log(max(total, 2)) + least_gain * total:
            found.append((j, values[0] - offsets[np.round(logged - plain, 6).argmax(), 0], values[0], highest[0]))
    columns, *limits = np.array(found).reshape(-1, 4).T
    return Warp(columns.astype(np.intp), *limits)


def _without_slips(ordered: Array) -> int:
    """How many rising values come before a last few that lie twice the others' range beyond them, as if mistyped."""
    above = ordered - ordered[:1]
    jumps = np.flatnonzero((above[1:] > 3 * above[:-1]) & (above[:-1] > 0)) + 1
    return int(jumps[jumps >= (1 - _LOW_SHARE) * len(ordered)].min(initial=len(ordered)))


def _log_likelihoods(scales: Array, slopes: Array, step: float, shares: Array) -> Array:
    """Up to a constant, for one column on each of several scales (s, m)."""
    counts = shares.sum(axis=1) + 1e-100
    means = scales @ shares.T / counts
    scatters = np.abs((scales**2 + (step * slopes) ** 2 / 12) @ shares.T - counts * means**2)
    variances = (scatters + _PRIOR_ROWS * scatters.sum(axis=1, keepdims=True) / counts.sum()) / (counts + _PRIOR_ROWS)
    return np.log(slopes) @ shares.sum(axis=0) - np.log(variances) @ counts / 2
