"""Components that the family estimates from their mean and covariance: one with bounds, or a user's own `Family`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from sosmix._data.batch import Batch
from sosmix._types import Array, IntArray
from sosmix.families._emissions import densities
from sosmix.families._emissions.columns import PRIOR_ROWS
from sosmix.families._emissions.component import Collect, Component, flat
from sosmix.families._emissions.covariance_structures import pooled
from sosmix.families._emissions.deconvolved import given_the_rows
from sosmix.families._emissions.imputation import Imputation
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.scatter import Scatter
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._sets.region import Region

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


class Members(NamedTuple):
    theta: Array
    """Shape (B, K, p), in the user's units."""


@dataclass(frozen=True, eq=False)
class FamilyModel(Component):
    """The statistics are the count, the mean and the scatter."""

    units: Standardization
    family: Family
    name: str | None = None
    region: Region | None = None
    added_variance: float = 0.0
    imputation: Imputation | None = None
    """Given if the rows are not plain, which needs Gaussian members."""
    is_initializer: bool = False
    """Then spreads are shrunk toward the pooled one, and only as much of the region is heeded as costs nothing."""

    @cached_property
    def n(self) -> int:
        return len(self.units.center)

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.n, bool(self.family.column_families))

    @cached_property
    def _discrete(self) -> Array:
        return np.array(self.family.discrete_columns(self.n))

    @cached_property
    def _noise(self) -> Array:
        return np.where(self._discrete, 0.0, self.units.noise)

    @cached_property
    def _support(self) -> tuple[Array, Array, Array]:
        """Each column's ends, and half a rounding step, in which a continuous density could pile up at an end."""
        low, high = self.family.data_domain(self.n).T
        return low, high, np.sqrt(3 * self._noise) * self.units.scale

    @cached_property
    def _confinement(self) -> Confinement | None:
        if self.region is None:
            return None
        unbounded = np.isinf(self.family.data_domain(self.n)).all(axis=1) & ~self._discrete
        return Confinement(self.family, self.region, self.units.logs, self._discrete, unbounded)

    @property
    def coordinates(self) -> object:
        return self.units

    def observe(self, batch: Batch, weights: Array) -> Observations:
        if self.imputation is not None:
            return self.imputation.observe(batch, weights)
        return Observations(batch, weights, np.zeros(len(batch)), self.units.columns(batch.values))

    def _inside(self, data: Observations) -> Array:
        """A value recorded at the very end of a continuous support stands for the middle of its half cell."""
        (low, high, half), rows = self._support, data.batch.values
        return np.where(rows == low, low + half / 2, np.where(rows == high, high - half / 2, rows))

    def evaluate(self, data: Observations, parameters: Members, log_weights: Array) -> tuple[Array, Collect]:
        theta, shape, units = flat(parameters.theta), (*log_weights.shape, -1), self.units
        if self.imputation is None:
            terms = self.family.log_density(data.prepared(units, self._inside), theta)
            return terms.reshape(shape) + log_weights[:, :, None], partial(self.scatter.of, data)
        scales = self.family.covariance(theta) / np.outer(units.scale, units.scale)
        scales = scales.diagonal(0, 1, 2) if self.scatter.is_diagonal else scales
        means = (self.family.mean(theta) - units.center) / units.scale
        given = given_the_rows(self.imputation.gaps(data), means, scales, None, log_weights)
        joint = given.log_density.reshape(shape) + log_weights[:, :, None]
        return joint, lambda shares: given.statistics(flat(shares))[0].reshape(shape)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return self.scatter.of(data, responsibilities)

    def pooled(self, first: Array, second: Array) -> Array:
        return self.scatter.pooled(first, second)

    @property
    def positive(self) -> IntArray:
        return self.scatter.positive

    def maximize(self, statistics: Array, parameters: Members | None) -> Members:
        counts = statistics[:, :, 0]
        if self.is_initializer:
            statistics, spread = statistics.copy(), np.s_[:, :, 1 + self.n : self.scatter.end]
            target = pooled(counts / counts.sum(axis=1, keepdims=True), statistics[spread])
            statistics[spread] += (target - statistics[spread]) * (PRIOR_ROWS / (counts + PRIOR_ROWS))[:, :, None]
        means, covariances = self._in_units(flat(statistics))
        theta = self.family.estimate(means, covariances)
        is_separable = self.scatter.is_diagonal
        if self._confinement is not None and not self.is_initializer:
            last = parameters and parameters.theta.reshape(counts.size, -1)
            theta = self._confinement.best_inside(theta, means, covariances, last, separable=is_separable)
        elif self._confinement is not None and is_separable:
            theta = self._confinement.boxed(theta, means, covariances)
        return Members(np.array(theta).reshape(*counts.shape, -1))

    def _in_units(self, statistics: Array) -> tuple[Array, Array]:
        """Means (C, n) and covariances (C, n, n), no sharper than the rounding allows, from statistics (C, S)."""
        _, means, scatters = self.scatter.parts(statistics)
        (low, high, half), scale, variances = self._support, self.units.scale, statistics[:, self.scatter.variances]
        means = np.minimum(np.maximum(self.units.center + means * scale, low + half), high - half)
        widened = np.maximum(variances + self.added_variance / scale**2, self._noise)
        if self.scatter.is_diagonal:
            # Independent columns read only the diagonal, so a view spares n² numbers for each component.
            return means, np.broadcast_to((widened * scale**2)[:, :, None], (*means.shape, self.n))
        extra = widened - variances + 1e-10 * widened
        return means, densities.definite(scatters + extra[:, :, None] * np.eye(self.n))[0] * np.outer(scale, scale)

    @cached_property
    def _n_own(self) -> int:
        return len(self.family.parameter_names(self.n))

    def n_parameters(self, count: int) -> int:
        free = self._n_own
        if self.region is not None:
            free = max(int((np.diff(self.region.box) > 0).sum()) - len(self.region.equalities), 0)
        return count * (free + 1) - 1

    def members(self, parameters: Members) -> tuple[Family, Array]:
        return self.family, np.clip(parameters.theta[0], *self.family.parameter_domain(self.n).T)

    def tangents(self, parameters: Members) -> Array:
        (theta,), confinement = parameters.theta, self._confinement
        own = [np.eye(len(row)) if confinement is None else confinement.free_directions(row) for row in theta]
        return block_diag(*own).reshape(-1, *theta.shape)

    def rounding_loss(self, statistics: Array, parameters: Members) -> Array:
        """By a second difference of each log-density about its component's mean."""
        if self._noise.max() < 1e-12:
            return np.zeros(statistics.shape[1])
        low, high, half = self._support
        counts, means, _ = self.scatter.parts(statistics[0])
        centres = np.clip(means, *((end - self.units.center) / self.units.scale for end in (low + half, high - half)))
        probes = self.units.rows((centres[:, None] + np.outer([-1, 0, 1], np.sqrt(self._noise))).reshape(-1, self.n))
        terms = self.family.log_density(np.where(self._discrete, np.rint(probes), probes), parameters.theta[0])
        own = np.einsum("kki->ki", terms.reshape(len(counts), -1, 3))
        return np.fmax(own @ [-0.5, 1, -0.5], 0) * self.units.exact.mean()

    def log_volumes(self, statistics: Array, parameters: Members) -> Array:
        variances = np.abs(statistics[:, :, self.scatter.variances]) + self.units.noise
        return np.log(variances[:, :, ~self._discrete]).sum(axis=2) / 2

    @property
    def collapsing_rows(self) -> int:
        if self.is_initializer or self._discrete.all() or self._n_own <= self.n:
            return 0
        return 1 if self.scatter.is_diagonal or self._n_own == self.n + 1 else self.n

    @cached_property
    def initializer(self) -> FamilyModel:
        return self if self.is_initializer else replace(self, is_initializer=True)
