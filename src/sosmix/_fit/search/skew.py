"""Which columns are skewed within their clusters, and the origin of the logarithm for each."""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from sosmix._data.grids import Tallies, column_blocks
from sosmix._data.sketch import Sketch
from sosmix._native.search import sums_on_scales
from sosmix._types import Array
from sosmix.families._emissions.densities import gaussian
from sosmix.families._emissions.view import Warp

_OFFSETS = np.array([10, 3, 1, 0.3, 0.1, 0.03, 0.01])
"""From the origin to the least value, in standard deviations."""
_LEAST_GAIN = 0.05
"""In log-likelihood per row."""
_CUT_SHARE, _NEWTON_STEPS = 0.3, 12
_PRIOR_ROWS = 3
_LOW_SHARE = 0.05
_ROUNDING = 1e-9
"""Counts often reach a level exactly, and must do so in whatever order they were summed."""


def skewed_columns(sketch: Sketch, responsibilities: Array) -> Warp:
    """By the likelihood, with its Jacobian, of Gaussians for the groups (K, m) in each column alone.

    A logarithm must gain its price by BIC, and a little for each row: real columns are never exactly symmetric.
    """
    columns, (lower, upper) = sketch.rows.T, sketch.batch.ends
    found = [_limits(columns[own], responsibilities) for own in column_blocks(*columns.shape)]
    limits = np.hstack([np.empty((3, 0)), *found])
    if sketch.batch.lower is not None:
        sides = np.isinf(upper.T) * 1 - np.isinf(lower.T)
        for j in np.flatnonzero(np.abs(sides) @ sketch.weights > _CUT_SHARE * sketch.total):
            limits[:, j] = _limits_if_censored(columns[j], sides[j], responsibilities)
    skewed = np.flatnonzero(~np.isnan(limits[0]))
    return Warp(skewed, *limits[:, skewed])


def _limits(columns: Array, shares: Array) -> Array:
    """The origin, or NaN if the column (n, m) is not skewed, and its least and greatest value; shape (3, n)."""
    columns = np.ascontiguousarray(columns)
    highest, columns = np.fmax.reduce(columns, axis=1), _without_slips(columns)
    tallies = Tallies.of(columns, shares.sum(axis=0))
    least, at_least, totals = tallies.values[:, 0], tallies.counts[:, 0], tallies.counts.sum(axis=1)
    # An origin closer than this would tear the lowest rows away from the others.
    lowest = np.minimum(np.maximum(at_least, _LOW_SHARE * totals), (totals - at_least) / 2)
    nearest = tallies.quantiles(at_least + lowest * (1 - _ROUNDING)) - least
    steps = np.maximum(tallies.rounding_steps(), tallies.pile_widths())
    with np.errstate(all="ignore"):  # Columns of fewer than three values are dropped below.
        offsets = np.maximum(np.outer(tallies.means_and_deviations()[1], _OFFSETS), nearest[:, None])
        gains = _gains(columns - least[:, None], offsets, steps, shares)
    is_skewed = (tallies.lengths > 2) & (gains.max(axis=1) > np.log(np.maximum(totals, 2)) + _LEAST_GAIN * totals)
    origins = least - offsets[np.arange(len(columns)), gains.round(6).argmax(axis=1)]
    return np.array([np.where(is_skewed, origins, np.nan), least, highest])


def _limits_if_censored(column: Array, sides: Array, shares: Array) -> Array:
    """The same (3,) for one column whose cells are exact (0), at least (1) or at most (−1) their value.

    The values at a limit would pass for skew, and the others alone for a tail. So each scale gets Tobin's (1958)
    likelihood, by Newton's method in the parameters in which it is concave (Olsen, 1978).
    """
    is_known = ~np.isnan(column)
    above, sides, shares = column[is_known] - np.nanmin(column), sides[is_known], shares[:, is_known]
    is_exact = sides == 0
    if not (is_exact.sum() > 2 and (spread := above[is_exact].std())):
        return np.full(3, np.nan)
    offsets = spread * _OFFSETS[:-2, None]
    scales = np.vstack([above, np.log(above + offsets)])
    units = scales[:, is_exact].std(axis=1, keepdims=True)
    scales = (scales - scales[:, is_exact].mean(axis=1, keepdims=True)) / units
    shares = shares + _PRIOR_ROWS * shares.sum(axis=0) / shares.sum()
    terms, exact = np.stack([-np.ones(scales.shape), scales], axis=1)[:, None], shares @ is_exact
    fitted = np.tile([0.0, 1.0], (len(scales), len(shares), 1))  # The mean over σ, and 1 / σ.
    for _ in range(_NEWTON_STEPS):
        z = np.einsum("ski,skim->skm", fitted, terms)
        logs = np.where(is_exact, gaussian(z**2, -np.log(fitted[..., 1:]), 1), log_ndtr(-sides * z))
        pulls = np.where(is_exact, z, sides * np.exp(gaussian(z**2, 0.0, 1) - logs))
        bends = terms * (shares * np.where(is_exact, 1, pulls * (pulls - z)))[:, :, None] @ terms.mT
        slopes = -np.vecdot(terms, (shares * pulls)[:, :, None])
        slopes[..., 1] += exact / fitted[..., 1]
        bends[..., 1, 1] += exact / fitted[..., 1] ** 2
        step = np.linalg.solve(bends, slopes[..., None])[..., 0]
        fitted += step / np.maximum(1, -2 * step[..., 1:] / fitted[..., 1:])
    jacobians = -np.log(np.vstack([np.ones(len(above)), above + offsets]) * units) @ (shares.sum(axis=0) * is_exact)
    gains = 2 * ((fits := (logs * shares).sum(axis=(1, 2)) + jacobians)[1:] - fits[0])
    is_skewed = gains.max() > np.log(shares.sum()) + _LEAST_GAIN * exact.sum()
    return np.nanmin(column) + np.array([-offsets[gains.argmax(), 0] if is_skewed else np.nan, 0, above.max()])


def _without_slips(columns: Array) -> Array:
    """With NaN for a last few values that lie twice the others' range beyond them, as if mistyped."""
    ordered = np.sort(columns)
    above, lengths = ordered - ordered[:, :1], np.count_nonzero(ordered == ordered, axis=1, keepdims=True)
    is_jump = (above[:, 1:] > 3 * above[:, :-1]) & (above[:, :-1] > 0)
    is_jump &= np.arange(1, columns.shape[1]) >= (1 - _LOW_SHARE) * lengths
    if not is_jump.any():
        return columns
    return np.where(columns < ordered[:, 1:].min(axis=1, where=is_jump, initial=np.inf, keepdims=True), columns, np.nan)


def _gains(above: Array, offsets: Array, steps: Array, shares: Array) -> Array:
    """In log-likelihood (n, s), of the logarithms of `above` (n, m) plus each of its `offsets` (n, s)."""
    sums = sums_on_scales(above, offsets, steps, shares)
    counts, firsts, seconds = sums[:, :, 0] + 1e-100, sums[:, :, 1], sums[:, :, 2]
    scatters, totals = np.abs(seconds - firsts**2 / counts), counts.sum(axis=2, keepdims=True)
    variances = (scatters + _PRIOR_ROWS * scatters.sum(axis=2, keepdims=True) / totals) / (counts + _PRIOR_ROWS)
    fits = -np.vecdot(np.log(variances), counts) / 2
    log_jacobians = -firsts[:, 1:].sum(axis=2) - totals[:, 0] * np.log(offsets)
    return fits[:, 1:] + log_jacobians - fits[:, :1]
