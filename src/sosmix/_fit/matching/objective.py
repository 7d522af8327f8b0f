"""The weighted misfit of mixtures in a parametrization, and its derivatives.

The weights are the inverse covariance of the monomials under a reference mixture.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sosmix._data.moments.algebra import product_positions
from sosmix._fit.matching.conditions import Candidates, Conditions
from sosmix._fit.matching.parametrization import Parametrization
from sosmix._types import Array

_RIDGE = 1e-13


@dataclass(frozen=True, eq=False)
class Whitening:
    """Misfits (..., m) of the conditions become residuals, whose squares are summed."""

    conditions: Conditions
    whitener: Array
    """A matrix (m, m) whose columns are orthonormal polynomials, or one factor (m,) for each condition."""
    rank: int
    """How many of the conditions are independent."""

    def __call__(self, misfits: Array) -> Array:
        if self.whitener.ndim == 1:
            return misfits * self.whitener
        return (misfits.reshape(-1, misfits.shape[-1]) @ self.whitener).reshape(misfits.shape)


Reference = Sequence[tuple[float, Parametrization, Candidates]]
"""Single mixtures, each with its share of the reference measure."""


def reference_weighting(conditions: Conditions, reference: Reference, trust: float, temper: bool = False) -> Whitening:
    """The optimal weighting for a sample from the reference. Rounding of 1 / `trust` counts as a unit residual.

    `temper` is for a reference that may fit badly: it discounts the degrees at which it does.
    """
    degree, count = conditions.degree, len(conditions.values)
    moments, rounding = np.sum(
        [share * _moments_and_rounding(parametrization, one, 2 * degree) for share, parametrization, one in reference],
        axis=0,
    )
    index = product_positions((1,) * len(conditions.center), degree, degree)[1:, 1:]
    gram, means = moments[index], moments[1 : count + 1]
    covariance = gram - np.outer(means, means)
    # The ridge keeps a polynomial that vanishes on the reference as a very strict condition.
    ridge = _RIDGE * np.maximum(np.diag(gram), 1e-3) + 4 * np.diag(rounding[index])
    factor, failed = lapack.dpotrf(covariance + np.diag(ridge + (trust * conditions.noise) ** 2))
    while failed:
        ridge[failed - 1 :] *= 10
        factor, failed = lapack.dpotrf(covariance + np.diag(ridge + (trust * conditions.noise) ** 2))
    whitener = lapack.dtrtri(factor)[0]
    rank = round(float(np.sum(whitener * (covariance @ whitener))))
    if temper:
        whitener /= np.maximum.accumulate(np.hypot(1, (means - conditions.values) @ whitener))
    return Whitening(conditions, whitener, min(max(rank, 0), count))


def _moments_and_rounding(parametrization: Parametrization, one: Candidates, degree: int) -> Array:
    """Shape (2, count). A second difference over a tiny step shows how much a family's formulas cancel."""
    shift = np.maximum(2.0**-36, parametrization.resolution) * parametrization.movable
    with np.errstate(all="ignore"):
        below, at, above = (
            one.weights[0] @ parametrization.moments(one.points[0] + k * shift, degree) for k in (-1, 0, 1)
        )
        result = np.array([at, np.abs(below - 2 * at + above)])
    if not np.isfinite(result).all():
        raise ValueError(
            f"The moments of {parametrization.family!r} are not finite up to degree {degree}. Narrow its bounds."
        )
    return result


@dataclass(frozen=True, eq=False)
class Objective:
    """The unknowns of a mixture are its K weights, then the free coordinates of `parametrization.layout(K)`."""

    parametrization: Parametrization
    weighting: Whitening

    def _misfits(self, points: Array) -> Array:
        conditions = self.weighting.conditions
        moments = self.parametrization.moments(points.reshape(-1, points.shape[-1]), conditions.degree)
        return (moments[:, 1:] - conditions.values).reshape(*points.shape[:-1], len(conditions.values))

    def profiles(self, points: Array) -> Array:
        """The residuals (..., m) of each point as a mixture by itself."""
        return self.weighting(self._misfits(points))

    def residuals(self, mixtures: Candidates) -> Array:
        """Shape (B, m)."""
        return self.weighting(np.einsum("bk,bkm->bm", mixtures.weights, self._misfits(mixtures.points)))

    def costs(self, mixtures: Candidates, residuals: Array | None = None) -> Array:
        """Shape (B,); infinite for a mixture outside the region, or without finite moments."""
        costs = np.square(self.residuals(mixtures) if residuals is None else residuals).sum(axis=1)
        return np.where(
            np.isfinite(costs) & self.parametrization.is_feasible(mixtures.points).all(axis=1), costs, np.inf
        )

    def profiles_and_slopes(self, points: Array) -> tuple[Array, Array]:
        """Profiles (..., m) and their derivatives (..., q, m)."""
        conditions = self.weighting.conditions
        moments, slopes = self.parametrization.moments_and_slopes(
            points.reshape(-1, points.shape[-1]), conditions.degree
        )
        profiles = self.weighting(moments[:, 1:] - conditions.values)
        return profiles.reshape(*points.shape[:-1], -1), self.weighting(slopes[:, :, 1:]).reshape(*points.shape, -1)

    def jacobian(self, mixtures: Candidates, layout: Array) -> tuple[Array, Array]:
        """Derivatives (B, m, unknowns) of the residuals, and a natural size (B, unknowns) of each column."""
        weights = mixtures.weights[:, :, None]
        profiles, slopes = self.profiles_and_slopes(mixtures.points)
        by_weight = profiles - (weights * profiles).sum(axis=1, keepdims=True)
        by_point = layout.T @ (weights[..., None] * slopes).reshape(len(mixtures), len(layout), -1)
        # A light component would otherwise be free to leap anywhere.
        lengths = (np.sqrt(weights * (weights + 0.05)) * np.linalg.norm(slopes, axis=-1)).reshape(len(mixtures), -1)
        sizes = np.hstack([np.linalg.norm(by_weight, axis=-1), lengths @ layout])
        sizes = np.maximum(sizes, 1e-9 * np.median(sizes, axis=1, keepdims=True))
        return np.concatenate([by_weight, by_point], axis=1).mT, np.where(sizes > 0, sizes, 1.0)

    def constraint_rows(self, mixtures: Candidates, layout: Array) -> Array:
        """Derivatives (B, K·c, unknowns) of each component's constraints."""
        count, size = len(mixtures), mixtures.size
        slopes = self.parametrization.constraint_slopes(mixtures.points)
        rows = (slopes @ layout.reshape(size, slopes.shape[-1], -1)).reshape(count, size * slopes.shape[2], -1)
        return np.concatenate([np.zeros((count, rows.shape[1], size)), rows], axis=2)
