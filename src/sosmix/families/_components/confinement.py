"""The M-step inside a region of parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space

from sosmix._sets.region import Region
from sosmix._types import Array

if TYPE_CHECKING:
    from sosmix.families._base import Family

_INSIDE = 1e-9
_STEP = 1e-6
_ACTIVE = 1e-6
"""A constraint holds a component back if it is met within this share of the set's size."""


@dataclass(frozen=True, eq=False)
class Confinement:
    """Means (K, n) and covariances (K, n, n) are in the user's units, and of the logarithm where `logs` says so."""

    family: Family
    region: Region
    logs: Array
    discrete: Array
    unbounded: Array

    def boxed(self, theta: Array, means: Array, covariances: Array) -> Array:
        """Clipped to the box, with the spread taken about the clipped mean: exact for independent columns."""
        clipped = np.clip(theta, *self.region.box.T)
        if (clipped == theta).all():
            return theta
        n = means.shape[1]
        moved = self.family.moments(clipped, 1, np.zeros(n), np.ones(n))[:, 1:]
        gap = means - moved
        return np.clip(self.family.estimate(moved, covariances + gap[:, :, None] * gap[:, None]), *self.region.box.T)

    def best_inside(self, theta: Array, means: Array, covariances: Array, last: Array | None, separable: bool) -> Array:
        """The θ (K, p) in the region with the highest expected log-density, given the free estimate `theta`."""
        result = self.boxed(theta, means, covariances)
        if separable and not (self.region.inequalities or self.region.equalities):
            return result
        for k in np.flatnonzero(self.region.violation(result if separable else theta) > _INSIDE):
            rows, weights = self._stand_ins(means[k], covariances[k] * (np.eye(means.shape[1]) if separable else 1))
            starts = [result[k], self.region.box.mean(axis=1), self.region.box @ [0.382, 0.618]]
            for start in starts if last is None else [last[k], *starts]:
                result[k] = self._maximize(rows, weights, start)
                if self.region.violation(result[k]) <= 1e3 * _INSIDE:
                    break
            else:
                raise ValueError("No parameters inside the parameter set were found. Check that it is not empty.")
        return result

    def free_directions(self, theta: Array) -> Array:
        """A basis (d, p) of the changes in one θ that keep the equalities, and the inequalities that hold it back."""
        low, high = self.region.box.T
        width = high - low
        steps = np.diag(width)[np.minimum(theta - low, high - theta) > _ACTIVE * width]
        active = [g for g in self.region.inequalities if self.region.evaluate(g, theta) < _ACTIVE]
        slopes = [
            self.region.evaluate(g, theta + _STEP * steps) - self.region.evaluate(g, theta - _STEP * steps)
            for g in (*self.region.equalities, *active)
        ]
        return null_space(np.array(slopes), rcond=1e-7).T @ steps if slopes and len(steps) else steps

    def _stand_ins(self, mean: Array, covariance: Array) -> tuple[Array, Array]:
        """A few possible rows and signed weights, whose log-density is the expected one up to a constant.

        That holds where the log-density is quadratic in the unbounded columns and linear in the others.
        """
        base, free = np.where(self.discrete, np.floor(mean), mean), np.flatnonzero(self.unbounded)
        spread = np.zeros((len(free), len(mean)))
        spread[:, free] = np.linalg.cholesky(covariance[np.ix_(free, free)]).T
        between = mean > base
        rows = base + np.concatenate([np.zeros((1, len(mean))), spread, -spread, np.eye(len(mean))[between]])
        rows[:, self.logs] = np.exp(rows[:, self.logs])
        weights = np.concatenate([np.full(2 * len(free), 0.5), (mean - base)[between]])
        return rows, np.append(1 - weights.sum(), weights)

    def _maximize(self, rows: Array, weights: Array, start: Array) -> Array:
        from scipy import optimize

        low, width = self.region.box[:, 0], np.diff(self.region.box)[:, 0]
        identity = np.eye(len(low))

        def with_slope(function: Callable[[Array], Array], unit: Array) -> tuple[float, Array]:
            above, below = np.minimum(unit + _STEP * identity, 1), np.maximum(unit - _STEP * identity, 0)
            values = function(low + width * np.concatenate([unit[None], above, below]))
            return values[0], np.subtract(*values[1:].reshape(2, -1)) / (above - below).diagonal()

        def loss(theta: Array) -> Array:
            try:
                value = -self.family.log_density(rows, theta) @ weights
            except ValueError:  # A covariance outside the cone has no density.
                return np.full(len(theta), 1e3)
            return np.arcsinh(np.nan_to_num(value, nan=1e300) / 100) * 100  # Same minimum, without the cliffs.

        constraints = [
            {
                "type": kind,
                "fun": lambda unit, g=g: self.region.evaluate(g, low + width * unit),
                "jac": lambda unit, g=g: with_slope(lambda theta: self.region.evaluate(g, theta), unit)[1],
            }
            for kind, group in (("ineq", self.region.inequalities), ("eq", self.region.equalities))
            for g in group
        ]
        found = optimize.minimize(
            lambda unit: with_slope(loss, np.clip(unit, 0, 1)),
            np.clip((start - low) / np.where(width > 0, width, 1), 0, 1),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints=constraints,
            options={"ftol": 1e-9, "maxiter": 60},
        )
        return np.clip(low + width * found.x, *self.region.box.T)
