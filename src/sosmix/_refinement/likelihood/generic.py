"""Components of any family that has an estimate, optionally confined to a region."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosmix._refinement.likelihood.confinement import Confinement
from sosmix._refinement.likelihood.frame import Frame
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.points import Points, Statistics, definite, diagonals
from sosmix._sets.region import Region
from sosmix._types import Array
from sosmix.families import CoordinateFamily, Family, Product
from sosmix.families._mixture import Mixture


@dataclass(frozen=True, eq=False)
class FamilyModel(Model):
    """The parameters are θ (K, p), in the user's units."""

    frame: Frame
    family: Family
    region: Region | None = None
    smoothed: bool = True
    ranks_only: bool = False
    """Heed only as much of the region as costs nothing."""

    @property
    def name(self) -> str | None:
        return "diag" if self.family._covariance_type == "auto" else self.family._covariance_type

    @cached_property
    def is_diagonal(self) -> bool:
        return isinstance(self.family, CoordinateFamily | Product)

    @property
    def needs_optimizer(self) -> bool:
        """Whether the M-step can take a numerical optimisation for each component."""
        if self.region is None or self.ranks_only:
            return False
        return bool(self.region.inequalities or self.region.equalities) or not self.is_diagonal

    @cached_property
    def _n(self) -> int:
        return len(self.frame.center)

    @cached_property
    def _discrete(self) -> Array:
        return np.array(self.family.discrete_columns(self._n))

    @cached_property
    def _unbounded(self) -> Array:
        """The continuous columns that range over all reals."""
        return np.isinf(self.family.data_domain(self._n)).all(axis=1) & ~self._discrete

    @cached_property
    def _interior(self) -> tuple[Array, Array]:
        """Each column's range, less half a rounding step at the ends where a continuous density could pile up."""
        low, high = self.family.data_domain(self._n).T
        margin = np.where(self._discrete, 0.0, np.sqrt(3 * self.frame.noise) * self.frame.scale)
        return low + margin, high - margin

    @cached_property
    def _noise(self) -> Array:
        return np.where(self._discrete, 0.0, self.frame.noise)

    @cached_property
    def _probes(self) -> Array:
        """The centre, then a rounding deviation to either side of it in each unbounded column."""
        steps = np.diag(np.sqrt(self._noise))[self._unbounded & (self._noise > 1e-9)]
        rows = self.frame.rows(np.concatenate([np.zeros((1, self._n)), steps, -steps]))
        return np.where(self._discrete, np.rint(rows), rows)

    @cached_property
    def _confinement(self) -> Confinement | None:
        if self.region is None:
            return None
        return Confinement(self.family, self.region, self.frame.logs, self._discrete, self._unbounded)

    @cached_property
    def _n_free(self) -> int:
        """Parameters of one component."""
        if self.region is None:
            return len(self.family.parameter_names(self._n))
        return max(int((np.diff(self.region.box) > 0).sum()) - len(self.region.equalities), 0)

    @property
    def coordinates(self) -> object:
        return self.frame, self.smoothed

    def points(self, rows: Array, weights: Array) -> tuple[Points, float]:
        if self.smoothed:
            rows = np.where(self.frame.logs, rows, np.clip(rows, *self._interior))
        return self.frame.points(rows, weights), 0.0

    def maximize(self, statistics: Statistics, last: Array | None = None) -> Array:
        _, means, scatters = statistics
        scale, variances = self.frame.scale, diagonals(scatters)
        means = np.minimum(np.maximum(self.frame.center + means * scale, self._interior[0]), self._interior[1])
        widened = np.maximum(variances, 0) + self._noise if self.smoothed else np.maximum(variances, self._noise)
        if self.is_diagonal:
            # Independent columns read only the diagonal, so a view spares n² numbers for each component.
            covariances = np.broadcast_to((widened * scale**2)[:, :, None], (*means.shape, self._n))
        else:
            extra = widened - variances + 1e-10 * widened
            covariances = definite(scatters + extra[:, :, None] * np.eye(self._n))[0] * np.outer(scale, scale)
        theta = self.family.estimate(means, covariances)
        if self._confinement is None:
            return theta
        if self.ranks_only:
            return self._confinement.boxed(theta, means, covariances) if self.is_diagonal else theta
        return self._confinement.best_inside(theta, means, covariances, last, separable=self.is_diagonal)

    def log_density(self, points: Points, parameters: Array, log_weights: Array) -> Array:
        if self.smoothed and len(self._probes) > 1:
            # For a quadratic log-density, second differences give its expected change under rounding noise.
            around = self.family.log_density(self._probes, parameters)
            log_weights = log_weights + np.minimum((around[:, 1:] - around[:, :1]).sum(axis=1) / 2, 0)
        return self.family.log_density(points.rows, parameters) + log_weights[:, None]

    def n_parameters(self, count: int) -> int:
        return count * (self._n_free + 1) - 1

    def own_rows(self) -> int:
        has_spread = self._unbounded.any() and len(self.family.parameter_names(self._n)) > self._n
        return 0 if not has_spread else 1 if self.is_diagonal or self.name != "full" else self._n

    def log_volumes(self, statistics: Statistics, parameters: Array) -> Array:
        return np.log(np.abs(diagonals(statistics.scatters)) + self.frame.noise)[:, self._unbounded].sum(axis=1) / 2

    def mixture(self, weights: Array, parameters: Array) -> Mixture:
        return Mixture(self.family, weights, np.clip(parameters, *self.family.parameter_domain(self._n).T))

    def step_cost(self, points: Points, count: int) -> float:
        return 100 + count * (points.size * (0.005 + 0.006 * self._n) + (4000 if self.needs_optimizer else 0))

    def plain(self) -> FamilyModel:
        return replace(self, smoothed=False)

    def unshared(self) -> FamilyModel:
        return replace(self, ranks_only=True)
