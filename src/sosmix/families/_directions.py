"""Members of a family as seen along directions in the space of the columns."""

from __future__ import annotations

from math import comb

import numpy as np

from sosmix._types import Array
from sosmix.families._base import Family, families_by_column, is_own
from sosmix.families._gaussian import FullGaussian, Gaussian, Multinormal, NormalColumns, SphericalGaussian
from sosmix.families._lognormal import LogNormal
from sosmix.families.protocols import IndependentColumns

_OUTWARD = 1e-12
_LEAST_WIDTH = 1e-6


def has_independent_columns(family: Family) -> bool:
    """Whether all its members have."""
    return isinstance(family, IndependentColumns | SphericalGaussian)


def column_cumulants(family: Family, theta: Array, degree: int, center: Array, scale: Array) -> Array:
    """Of independent columns, standardised: those of degrees 1 to `degree`, shape (degree, K, n)."""
    if isinstance(family, Multinormal):
        found = np.zeros((degree, len(theta), len(center)))
        found[:2] = (family.mean(theta) - center) / scale, family.variances(theta) / scale**2
        return found
    if len(kinds := family.column_families) == 1:
        moments = kinds[0]._column_moments(theta, degree, center, scale)
    else:
        starts = np.cumsum([len(own.parameters) for own in families_by_column(family, len(center))])[:-1]
        parts = zip(kinds, np.split(theta, starts, axis=1), center[:, None], scale[:, None], strict=True)
        moments = np.concatenate([kind._column_moments(own, degree, *frame) for kind, own, *frame in parts], axis=1)
    cumulants = moments.copy()
    for k in range(2, degree + 1):
        cumulants[k] -= sum(comb(k - 1, j - 1) * cumulants[j] * moments[k - j] for j in range(1, k))
    return cumulants[1:].mT


def sliced_boxes(family: Family, box: Array, directions: Array, center: Array) -> tuple[Family, Array] | None:
    """The family of direction · (x − center), and for each direction (S, n) a box (S, 2, 2) that holds the slice of
    every member within `box` (p, 2). None for a family that a projection leaves."""
    if not is_own(family) or not isinstance(family, Multinormal | NormalColumns):
        return None
    n, sizes = len(center), np.abs(directions)
    middles, halves = box[:n].mean(axis=1) - center, np.ptp(box[:n], axis=1) / 2
    reaches = sizes @ (halves + _OUTWARD * np.abs(box[:n]).max(axis=1) + _OUTWARD * np.abs(center))
    if isinstance(family, NormalColumns):
        variances = directions**2 @ family._sigma(box[n:]) ** 2
    else:  # Each entry of the covariance rises with the parameters.
        low, high = family.covariance(box.T)
        middle, half = (
            np.vecdot(own @ matrix, own) for own, matrix in ((directions, (low + high) / 2), (sizes, (high - low) / 2))
        )
        half = np.vecdot(directions**2, (high - low).diagonal() / 2) if isinstance(family, SphericalGaussian) else half
        variances = np.column_stack([middle - half, middle + half]) + _OUTWARD * np.outer(
            np.vecdot(sizes @ np.abs(high), sizes), [-1, 1]
        )
        limits = isinstance(family, FullGaussian) and family.eigenvalues
        variances = variances.clip(*np.outer(limits or (0, np.inf), np.vecdot(directions, directions))[:, :, None])
    spreads = np.sqrt(variances.clip(0)) * [1 - _OUTWARD, 1 + _LEAST_WIDTH]
    means = (directions @ middles)[:, None] + np.outer(reaches, [-1, 1])
    return (LogNormal if family.log_columns(n)[0] else Gaussian)(), np.stack([means, spreads], axis=1)
