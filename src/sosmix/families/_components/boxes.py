"""The probability that a Gaussian lies in a box, and its mean and covariance there.

One bounded cell has a closed form, and so have two (Owen, 1956; Tallis, 1961). More take expectation propagation
(Cunningham, Hennig and Lacoste-Julien, 2011), with the pairwise correction of Opper, Paquet and Winther (2013).
"""

from __future__ import annotations

from itertools import product
from typing import TypeAlias

import numpy as np
from scipy import special

from sosmix._types import Array, IntArray
from sosmix.families._components import densities

Confined: TypeAlias = tuple[Array, Array, Array]
"""The log-probability, the mean and the covariance."""

_SWEEPS = 3
"""Each gains about a digit. A fixed number keeps the result smooth in the parameters."""
_TRUSTED = 1e-9
"""Owen's formula is a difference of terms. Below this share of them, too few digits are left."""
_FAR = 38.0
_NARROWEST = 1e-6
"""The least share of its variance that propagation lets a cell keep, lest the next sweep lose its digits."""


def confined(means: Array, covariances: Array, low: Array, high: Array, bounded: IntArray | None = None) -> Confined:
    """For Gaussians (C, q, r) with covariances (C, q[, q], r). The log-probability has shape (C, r).

    `bounded` (b, r) lists each row's cells with a finite end, unless all have one.
    """
    if covariances.ndim == 3:
        deviations = np.sqrt(covariances)
        log_chances, shifts, shrinkage = _on_a_line((low - means) / deviations, (high - means) / deviations)
        return log_chances.sum(axis=1), means + deviations * shifts, covariances * (1 - shrinkage)
    if bounded is not None:  # The other cells follow by regression.
        *vectors, cross = (
            *(np.take_along_axis(part, bounded[None], axis=1) for part in (means, low, high)),
            np.take_along_axis(covariances, bounded[None, :, None], axis=1),
        )
        own = np.take_along_axis(cross, bounded[None, None], axis=2)
        log_chances, moved, narrowed = confined(vectors[0], own, vectors[1], vectors[2])
        slopes = np.linalg.solve(*(np.moveaxis(part, 3, 1) for part in (own, cross)))
        change = np.moveaxis(slopes.mT @ np.moveaxis(narrowed - own, 3, 1) @ slopes, 1, 3)
        return log_chances, means + np.einsum("crbq,cbr->cqr", slopes, moved - vectors[0]), covariances + change
    deviations = np.sqrt(np.maximum(np.einsum("ciir->cir", covariances), 1e-300))
    units = deviations[:, :, None] * deviations[:, None]
    ends = (np.moveaxis((end - means) / deviations, 0, 1) for end in (low, high))
    log_chances, shifts, spreads = _standardized(np.moveaxis(covariances / units, 0, 2), *ends)
    return log_chances, means + deviations * np.moveaxis(shifts, 1, 0), np.moveaxis(spreads, 2, 0) * units


def _standardized(correlations: Array, low: Array, high: Array) -> Confined:
    """From correlations (b, b, ...) and ends (b, ...)."""
    if len(low) == 1:
        log_chances, shifts, shrinkage = _on_a_line(low, high)
        return log_chances[0], shifts, 1 - shrinkage[None]
    if len(low) > 2:
        return _propagated(correlations, low, high, is_corrected=True)
    found = _in_a_plane(correlations[0, 1], low, high)
    if (is_lost := np.isnan(found[0])).any():
        rest = _propagated(*(part[..., is_lost] for part in (correlations, low, high)), is_corrected=False)
        for whole, part in zip(found, rest, strict=True):
            whole[..., is_lost] = part
    return found


def _lower_side(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """The sign that mirrors each interval toward the lower tail, which keeps its digits, and its ends there."""
    is_flipped = low > -high
    return np.where(is_flipped, -1.0, 1.0), np.where(is_flipped, -high, low), np.where(is_flipped, -low, high)


def _on_a_line(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Of a standard normal between two ends: the log-probability, the mean, and 1 − the variance."""
    signs, far, near = _lower_side(low, high)
    near = np.clip(near, -1e6, 1e6)
    log_chances, has_far_end = special.log_ndtr(near), np.isfinite(far).any()
    if has_far_end:
        far = np.maximum(far, -1e7)
        log_chances += np.log(np.maximum(-np.expm1(special.log_ndtr(far) - log_chances), 1e-300))
    at_near = np.exp(densities.gaussian(near**2, log_chances, 1))
    means, bends = -at_near, near * at_near
    if has_far_end:
        at_far = np.exp(densities.gaussian(far**2, log_chances, 1))
        means, bends = means + at_far, bends - far * at_far
    means, shrinkage = np.clip(means, far, near), np.clip(bends + means**2, 0, 1 - 1e-12)
    return log_chances, signs * means, np.fmax(shrinkage, 1 - (near - far) ** 2 / 12)


def _corners(rho: Array, low: Array, high: Array) -> tuple[Array, Array, Array, list[tuple[float, Array]]]:
    """Mirrored: the signs (2, ...), the correlation, √(1 − its square), and the ends (2, ...) that count, signed."""
    signs, far, near = _lower_side(low, high)
    rho = np.clip(rho * signs[0] * signs[1], -1 + 1e-12, 1 - 1e-12)
    ends = [(1.0, near), (-1.0, far)] if np.isfinite(far).any() else [(1.0, near)]
    return signs, rho, np.sqrt(1 - rho**2), [(s, np.where(end == 0, 1e-12, end.clip(-_FAR, _FAR))) for s, end in ends]


def _plane_chances(rho: Array, root: Array, ends: list[tuple[float, Array]]) -> Array:
    """NaN where they cannot be trusted."""
    total = np.zeros(rho.shape)
    for (first, (h, _)), (second, (_, k)) in product(ends, repeat=2):
        turns = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
        total += first * second * ((special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - turns)
    return np.where(total > _TRUSTED * special.ndtr(ends[0][1].max(axis=0)) + 1e-250, total, np.nan)


def _in_a_plane(rho: Array, low: Array, high: Array) -> Confined:
    signs, rho, root, ends = _corners(rho, low, high)
    chances = _plane_chances(rho, root, ends)
    # The probability's derivatives in the means: first, second, and mixed.
    slopes, bends, twist = np.zeros(low.shape), np.zeros(low.shape), np.zeros(rho.shape)
    for (first, own), (second, other) in product(ends, repeat=2):
        heights, rest = first * second * np.exp(densities.gaussian(own**2, 0.0, 1)), (other[::-1] - rho * own) / root
        along = heights * special.ndtr(rest)
        slopes, bends = slopes - along, bends - own * along
        twist += heights[0] * np.exp(densities.gaussian(rest[0] ** 2, 0.0, 1)) / root
    slopes, bends, twist = slopes / chances, (bends - rho * twist) / chances, twist / chances
    bends, twist = bends - slopes**2, twist - slopes[0] * slopes[1]
    variances = 1 + bends + 2 * rho * twist + rho**2 * bends[::-1]
    covariance = (rho * (1 + bends[0] + bends[1]) + (1 + rho**2) * twist) * signs[0] * signs[1]
    spreads = np.array([[variances[0], covariance], [covariance, variances[1]]])
    return np.log(chances), signs * (slopes + rho * slopes[::-1]), spreads


def _propagated(correlations: Array, low: Array, high: Array, *, is_corrected: bool) -> Confined:
    """Each cell's indicator is replaced by exp(height + slope (x − centre) − bend (x − centre)² / 2)."""
    spreads, total = correlations.copy(), np.zeros(low.shape[1:])
    means, centres, heights, slopes, bends = np.zeros((5, *low.shape))

    def site(i: int) -> tuple[Array, Array]:
        """That exponent and its slope, at the current mean."""
        gap = means[i] - centres[i]
        return heights[i] + gap * (slopes[i] - bends[i] * gap / 2), slopes[i] - bends[i] * gap

    for _, i in product(range(_SWEEPS), range(len(low))):
        (height, slope), variance = site(i), np.maximum(spreads[i, i], 1e-30)
        outer = 1 / np.maximum(1 / variance - bends[i], 1.0)  # The cavity's variance.
        deviation, middle = np.sqrt(outer), means[i] - slope * outer
        log_chance, shift, shrinkage = _on_a_line((low[i] - middle) / deviation, (high[i] - middle) / deviation)
        kept = np.maximum(1 - shrinkage, _NARROWEST)
        total += log_chance - height + (np.log(outer / variance) + slope**2 * outer) / 2
        centres[i], slopes[i], bends[i] = middle + shift * deviation, shift / deviation, (1 / kept - 1) / outer
        heights[i] = log_chance + (shift**2 - np.log(kept)) / 2
        regression = spreads[i] / variance
        means += regression * (centres[i] - means[i])
        spreads += regression[:, None] * (regression * (kept * outer - variance))
    if not is_corrected:
        return total, means, spreads
    sites, changes = np.array([site(i) for i in range(len(low))]), np.zeros(spreads.shape)
    for i in range(1, len(low)):
        at = np.array([np.full(i, i), np.arange(i)])
        gain, change = _pair_correction(
            means[at], spreads[at[:, None], at], bends[at], sites[at, 0].sum(axis=0), sites[at, 1], low[at], high[at]
        )
        total += gain.sum(axis=0)
        changes[i, i] = change[0, 0].sum(axis=0)
        changes[at[1], at[1]] += change[1, 1]
        changes[i, :i] = changes[:i, i] = change[0, 1]
    return np.minimum(total, 0), means, spreads + _sandwich(spreads, changes)


def _sandwich(outer: Array, inner: Array) -> Array:
    return np.einsum("ij...,jk...->ik...", np.einsum("ij...,jk...->ik...", outer, inner), outer)


def _pair_correction(
    means: Array, spreads: Array, bends: Array, height: Array, slopes: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """What changes when two cells have their indicators back, or 0 where that cannot be trusted: the log-probability,
    and the covariance in units of the pair's precision. The means are better left alone."""
    variances, covariance = np.array([spreads[0, 0], spreads[1, 1]]), spreads[0, 1]
    volume = variances[0] * variances[1] - covariance**2
    precision = np.array([[variances[1], -covariance], [-covariance, variances[0]]]) / volume
    ratio = (1 - bends[0] * variances[0]) * (1 - bends[1] * variances[1]) - bends[0] * bends[1] * covariance**2
    variances, covariance = (variances - bends[::-1] * volume) / ratio, covariance / ratio  # The cavity's.
    moves, deviations = variances * slopes + covariance * slopes[::-1], np.sqrt(variances)
    ends = ((end - means + moves) / deviations for end in (low, high))
    exact, _, narrowed = _in_a_plane(covariance / deviations[0] / deviations[1], *ends)
    gain = exact - height + ((moves * slopes).sum(axis=0) - np.log(ratio)) / 2
    change = _sandwich(precision, narrowed * deviations * deviations[:, None] - spreads)
    is_sound = np.isfinite(gain + change[0, 1])
    return np.where(is_sound, gain, 0), np.where(is_sound, change, 0)
