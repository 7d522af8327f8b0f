"""Components of any family that can estimate itself from averages, optionally confined to a region."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sosmix._em import normal
from sosmix._em.confinement import Confinement
from sosmix._em.covariance_structures import Structure, pooled
from sosmix._em.model import ComponentModel, Repertoire, Request
from sosmix._em.observations import Observations
from sosmix._em.scatter import Scatter
from sosmix._em.standardization import Standardization
from sosmix._types import Array, IntArray

if TYPE_CHECKING:
    from sosmix._sets.region import Region
    from sosmix.families import Family

_GUIDE_ROWS = 3.0


class Members(NamedTuple):
    theta: Array
    """Shape (B, K, p), in the user's units."""


def family_repertoire(request: Request, family: Family, name: str | None = None) -> Repertoire:
    """The one model of a family whose covariance, of the type `name` if it has one, cannot be chosen."""
    if request.covariance_type != "auto" and Structure.named(request.covariance_type).name != name:
        raise ValueError(
            f"covariance_type={request.covariance_type!r} needs a Gaussian or Student family with no bounds on its "
            "parameters. Leave it at 'auto', and choose the covariance through the family."
        )
    model = FamilyModel(request.standardization, family, name, request.region, request.added_variance)
    return Repertoire([model], lambda _: [model.guide])


@dataclass(frozen=True, eq=False)
class FamilyModel(ComponentModel):
    """The statistics are the mean, the scatter, and the averages of any further terms that the family asks for."""

    units: Standardization
    family: Family
    name: str | None = None
    region: Region | None = None
    added_variance: float = 0.0
    is_guide: bool = False
    """Then spreads are shrunk toward the pooled one, and only as much of the region is heeded as costs nothing."""

    @cached_property
    def n(self) -> int:
        return len(self.units.center)

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.n, self.family._has_independent_columns)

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

    def observe(self, rows: Array, weights: Array) -> Observations:
        """A value recorded at the very end of a continuous support stands for the middle of its half cell."""
        low, high, half = self._support
        inside = np.where(rows == low, low + half / 2, np.where(rows == high, high - half / 2, rows))
        return Observations(inside, self.units.columns(rows), weights, np.zeros(len(rows)))

    def log_density(self, data: Observations, parameters: Members, log_weights: Array) -> Array:
        theta = parameters.theta.reshape(log_weights.size, -1)
        return self.family.log_density(data.rows, theta).reshape(*log_weights.shape, -1) + log_weights[:, :, None]

    def statistics(self, data: Observations, responsibilities: Array, parameters: Members | None) -> Array:
        plain = self.scatter.of(data, responsibilities)
        if not self.family._has_terms:
            return plain
        theta = (parameters or self.maximize(plain, None)).theta
        terms = self.family._terms(data.rows, theta.reshape(-1, theta.shape[2]))
        sums = terms @ responsibilities.reshape(-1, data.size, 1)
        return np.concatenate([plain, sums.reshape(*plain.shape[:2], -1) / plain[:, :, :1]], axis=2)

    def pooled(self, first: Array, second: Array) -> Array:
        return self.scatter.pooled(first, second)

    @property
    def positive(self) -> IntArray:
        return self.scatter.positive

    def maximize(self, statistics: Array, parameters: Members | None) -> Members:
        counts = statistics[:, :, 0]
        if self.is_guide:
            statistics, spread = statistics.copy(), np.s_[:, :, 1 + self.n : self.scatter.end]
            target = pooled(counts / counts.sum(axis=1, keepdims=True), statistics[spread])
            statistics[spread] += (target - statistics[spread]) * (_GUIDE_ROWS / (counts + _GUIDE_ROWS))[:, :, None]
        flat = statistics.reshape(counts.size, -1)
        means, covariances = self._in_units(flat)
        if flat.shape[1] > self.scatter.end:
            least = self._noise * self.units.scale**2 + self.is_guide * covariances.diagonal(0, 1, 2) / 4
            theta = self.family._estimate_with_terms(means, covariances, flat[:, self.scatter.end :], least)
        else:
            theta = self.family.estimate(means, covariances)
        is_separable = self.scatter.is_diagonal
        if self._confinement is not None and not self.is_guide:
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
        return means, normal.definite(scatters + extra[:, :, None] * np.eye(self.n))[0] * np.outer(scale, scale)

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
        densities = self.family.log_density(np.where(self._discrete, np.rint(probes), probes), parameters.theta[0])
        own = np.einsum("kki->ki", densities.reshape(len(counts), -1, 3))
        return np.fmax(own @ [-0.5, 1, -0.5], 0)

    def log_volumes(self, statistics: Array, parameters: Members) -> Array:
        variances = np.abs(statistics[:, :, self.scatter.variances]) + self.units.noise
        return np.log(variances[:, :, ~self._discrete]).sum(axis=2) / 2

    @property
    def collapsing_rows(self) -> int:
        if self.is_guide or self._discrete.all() or self._n_own <= self.n:
            return 0
        return 1 if self.scatter.is_diagonal or self._n_own == self.n + 1 else self.n

    @cached_property
    def guide(self) -> FamilyModel:
        return self if self.is_guide else replace(self, is_guide=True)
