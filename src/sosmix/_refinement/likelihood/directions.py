"""Projections along which a group of rows looks like more than one cluster."""

from __future__ import annotations

import numpy as np

from sosmix._types import Array

_MAX_EXACT_COLUMNS = 48
_LEADING_AXES = 12


def telling_projections(columns: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """From rows as columns (n, m): their `count` leading principal coordinates, and the `count` least Gaussian ones.

    The latter are uncorrelated enough to differ, have unit variance, and come from the columns, the principal axes,
    and the directions of extreme skewness and kurtosis. Either may have fewer than `count` rows.
    """
    shares = weights / weights.sum()
    centered = columns - (columns @ shares)[:, None]
    if len(columns) == 1:
        return centered, centered
    scores = _principal_scores(centered, shares)
    variances = scores**2 @ shares
    usable = min(int((variances > 1e-10 * variances[0]).sum()), max(2, len(shares) // 8))
    if usable == 0:
        return centered[:1], centered[:1]
    white = scores[:usable] / np.sqrt(variances[:usable, None])
    radii = np.einsum("ij,ij->j", white, white) * shares
    kurtosis_axes = np.linalg.eigh((white * radii) @ white.T)[1].T
    candidates = np.concatenate([centered, white, kurtosis_axes @ white, [(white @ radii) @ white]])
    spreads = np.sqrt(candidates**2 @ shares)
    candidates = candidates[spreads > 1e-13] / spreads[spreads > 1e-13, None]
    if not len(candidates):
        return centered[:1], centered[:1]
    squares = candidates**2
    skewness, kurtosis = (squares * candidates) @ shares, squares**2 @ shares
    # Pearson's inequality: kurtosis − skewness² is 3 for a Gaussian, and falls to 1 for two points of any weights.
    chosen: list[Array] = []
    for index in np.argsort(np.round(kurtosis - skewness**2, 9), kind="stable"):
        if all(abs((other * shares) @ candidates[index]) < 0.8 for other in chosen):
            chosen.append(candidates[index] * (-1 if skewness[index] < 0 else 1))
        if len(chosen) == count:
            break
    leading = scores[:count]
    return leading * np.where((leading**2 * leading) @ shares < 0, -1, 1)[:, None], np.array(chosen)


def _principal_scores(centered: Array, shares: Array) -> Array:
    """Coordinates (k, m) on the principal axes, by falling variance: all of them, or the leading ones if many."""
    if len(centered) > _MAX_EXACT_COLUMNS:
        # Subspace iteration, started from evenly spaced rows so as to need no random numbers.
        basis = centered[:, :: max(1, len(shares) // _LEADING_AXES)][:, :_LEADING_AXES]
        for _ in range(4):
            basis = np.linalg.qr(centered @ (centered.T @ basis * shares[:, None]))[0]
        centered = basis.T @ centered
    return np.linalg.eigh((centered * shares) @ centered.T)[1].T[::-1] @ centered
