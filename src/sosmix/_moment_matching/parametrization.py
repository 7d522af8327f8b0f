"""Coordinates in which the search moves a component."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._mixture import Mixture

STEP = 2.0**-17
"""For central differences in coordinates of size 1. A power of two, so that adding it rounds nothing."""
_SPREAD_POINTS = 256


class Parametrization(ABC):
    """Each component is a point with q coordinates of size about 1. Arrays of points have shape (..., q)."""

    family: Family
    """The family of the result."""
    covariance_type: str | None = None
    box: Array
    """Limits (q, 2). A coordinate whose limits are equal is fixed."""
    likely: Array
    """The part (q, 2) of the box in which to try new components."""
    shared: Array
    """Which coordinates (q,) all components have in common."""
    resolution: Array
    """The least change (q,) in each coordinate that is not lost in rounding."""
    n_equalities = 0

    @abstractmethod
    def moments(self, points: Array, degree: int) -> Array:
        """Standardised moments (M, count) of points (M, q), from degree 0."""

    @abstractmethod
    def parameters(self, points: Array) -> Array:
        """θ (M, p) in `family` and the user's units."""

    @abstractmethod
    def locate(self, mixture: Mixture) -> Array:
        """The points (K, q) of a mixture's components."""

    def moments_and_slopes(self, points: Array, degree: int) -> tuple[Array, Array]:
        """The moments (M, count) and their derivatives (M, q, count), here by central differences."""
        q = points.shape[1]
        shifts = np.vstack([np.zeros(q), np.diag(self.steps), -np.diag(self.steps)])
        moments = self.moments((points[:, None] + shifts).reshape(-1, q), degree).reshape(len(points), len(shifts), -1)
        slopes = (moments[:, 1 : q + 1] - moments[:, q + 1 :]) / (2 * self.steps[:, None])
        return moments[:, 0], np.where(np.isfinite(slopes), slopes, 0.0)

    def constraints(self, points: Array) -> Array:
        """Values (..., c): first `n_equalities` that must be 0, then those that must not be negative."""
        return np.empty((*points.shape[:-1], 0))

    def confined(self, points: Array) -> Array:
        """Points nearby that meet the limits and, where that succeeds, the constraints."""
        return np.clip(points, *self.box.T)

    def violations(self, points: Array) -> Array:
        """By how much each constraint is broken, with its sign; shape (..., c)."""
        values = self.constraints(points)
        return np.where(np.arange(values.shape[-1]) < self.n_equalities, values, np.minimum(values, 0))

    def is_feasible(self, points: Array) -> Array:
        return (np.abs(self.violations(points)) <= 1e-10 + 4 * self.resolution.max()).all(axis=-1)

    def constraint_slopes(self, points: Array) -> Array:
        """Shape (..., c, q)."""
        shifts = np.diag(self.steps)
        change = self.constraints(points[..., None, :] + shifts) - self.constraints(points[..., None, :] - shifts)
        return change.mT / (2 * self.steps)

    @cached_property
    def steps(self) -> Array:
        return np.maximum(STEP, 4 * self.resolution)

    @cached_property
    def movable(self) -> Array:
        return self.box[:, 1] > self.box[:, 0]

    @cached_property
    def spread(self) -> Array:
        """Feasible points (M, q) spread evenly over the likely part."""
        low, high = self.likely.T
        fractions = qmc.Halton(len(low), scramble=False).random(_SPREAD_POINTS + 1)[1:]
        points = self.confined(low + fractions * (high - low))
        return points[self.is_feasible(points)]

    def layout(self, size: int) -> Array:
        """The 0-1 matrix (K·q, free) that takes the free coordinates of K components to all of them."""
        unit = np.eye(len(self.box))
        own, common = unit[:, self.movable & ~self.shared], unit[:, self.movable & self.shared]
        return np.hstack([np.kron(np.eye(size), own), np.tile(common, (size, 1))])

    def n_parameters(self, size: int) -> int:
        own = max(int((self.movable & ~self.shared).sum()) - self._independent_equalities, 0)
        return size * (own + 1) - 1 + int((self.movable & self.shared).sum())

    @cached_property
    def _independent_equalities(self) -> int:
        if not self.n_equalities:
            return 0
        slopes = self.constraint_slopes(self.spread[:8])[:, : self.n_equalities] * self.movable
        return int(np.linalg.matrix_rank(slopes, rtol=1e-7).max())
