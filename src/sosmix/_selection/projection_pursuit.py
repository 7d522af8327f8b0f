"""Projections along which a group of rows looks like more than one cluster (Peña and Prieto, 2001)."""

from __future__ import annotations

import numpy as np

from sosmix._data.geometry import principal_axes
from sosmix._types import Array

_MOST_AXES = 48
_ROWS_PER_AXIS = 8
_ALIKE = 0.8
"""Projections more correlated than this show the same thing."""


def telling_projections(columns: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """From rows as columns (n, m): their `count` leading principal coordinates, and the `count` least Gaussian ones.

    The latter are uncorrelated enough to differ, have unit variance, and come from the columns, the principal axes,
    and the directions of extreme skewness and kurtosis. Either may have fewer than `count` rows.
    """
    shares = weights / weights.sum()
    centered = columns - (columns @ shares)[:, None]
    if len(columns) == 1 or not np.abs(centered).max() > 1e-13:
        return centered[:1], centered[:1]
    axes, variances = principal_axes(centered.T, weights, min(_MOST_AXES, max(2, len(shares) // _ROWS_PER_AXIS)))
    scores = axes @ centered
    white = scores / np.sqrt(variances[:, None])
    radii = np.einsum("ij,ij->j", white, white) * shares
    kurtosis_axes = np.linalg.eigh((white * radii) @ white.T)[1].T
    candidates = np.concatenate([centered, white, kurtosis_axes @ white, [(white @ radii) @ white]])
    spreads = np.sqrt(candidates**2 @ shares)
    candidates = candidates[spreads > 1e-13] / spreads[spreads > 1e-13, None]
    squares = candidates**2
    skewness, kurtosis = (squares * candidates) @ shares, squares**2 @ shares
    # Pearson's inequality: kurtosis − skewness² is 3 for a Gaussian, and falls to 1 for two points of any weights.
    chosen: list[Array] = []
    for index in np.argsort(np.round(kurtosis - skewness**2, 9), kind="stable"):
        if all(abs((other * shares) @ candidates[index]) < _ALIKE for other in chosen):
            chosen.append(candidates[index] * (-1 if skewness[index] < 0 else 1))
        if len(chosen) == count:
            break
    return scores[:count], np.array(chosen)
