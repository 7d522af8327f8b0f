"""Gaussian components with a covariance structure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil, log, log1p
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from sosmix._data.batch import Batch
from sosmix._native.em import ellipsoids, elliptical_joint
from sosmix._types import Array, IntArray
from sosmix.families._emissions import projection
from sosmix.families._emissions.component import Collect, Component, flat
from sosmix.families._emissions.covariance_structures import Structure, one_by_one, pooled
from sosmix.families._emissions.deconvolved import Deconvolved, DeconvolvedFactors, given_the_rows
from sosmix.families._emissions.gaps import Conditional
from sosmix.families._emissions.imputation import Imputation
from sosmix.families._emissions.observations import Estimates, Observations
from sosmix.families._emissions.patterns import Pattern
from sosmix.families._emissions.projection import Blurred
from sosmix.families._emissions.scatter import Scatter
from sosmix.families._emissions.subspace import Subspace

if TYPE_CHECKING:
    from sosmix.families._base import Family

_DEEPEST_LEAP = 2.0
"""In the log of a component's volume."""


class Ellipsoids(NamedTuple):
    means: Array
    covariances: Array
    """Shape (B, K, n, n), or (B, K, n) if diagonal."""
    whiteners: Array
    """The inverse Cholesky factors, shaped alike."""
    log_volumes: Array
    memory: Array
    """What the structure's next estimate starts from."""
    tails: Array
    """Shape (B, K, 0), or (B, K, 1) with the degrees of freedom of Student's t."""


Given: TypeAlias = Conditional | Deconvolved | DeconvolvedFactors | Blurred
"""What components expect of rows that are not known exactly."""
Lift: TypeAlias = Callable[[Subspace, Array, Array, Array], tuple["Family", Array]]
"""From the means, covariances and tails of K components in a subspace to a family and θ (K, p)."""


@dataclass(frozen=True, eq=False)
class GaussianModel(Component):
    space: Subspace
    structure: Structure
    lift: Lift
    spikes: Array
    """Shape (s, n), or NaN: where a component may be a point mass whatever the structure."""
    prior_rows: float = 0.0
    """Each scatter is shrunk toward the pooled one by this many rows, as in Friedman (1989). 0 is the likelihood's."""
    ridge: Array | float = 0.0
    """With a prior: 0, or the variances (n,) to add to a component that is flat in only some directions."""
    sphere_rows: float = 0.0
    """With a prior: this many rows pull the pooled scatter toward a sphere, and the weights toward equal ones."""
    imputation: Imputation | None = None
    """Given if the rows are not plain, unless they are projected. Cells then count by their conditional moments."""
    takes_intervals: bool = True
    initializer_takes_intervals: bool = True

    @cached_property
    def name(self) -> str:  # type: ignore[override]
        if self.space.forward is None:
            return self.structure.name
        return "subspace" if self.space.remainder else "full" if "V" in self.structure.code else "tied"

    @cached_property
    def n(self) -> int:
        return int(self.space.inner.sum())

    @cached_property
    def scatter(self) -> Scatter:
        return Scatter(self.n, self.structure.is_diagonal or self.n == 1)

    @cached_property
    def _noise(self) -> Array:
        noise = self.space.variances[self.space.inner]
        return noise * self.imputation.units.sharpening if self.imputation and self.takes_intervals else noise

    @cached_property
    def _sphere(self) -> Array:
        if self.space.remainder or self.n == 1:
            return np.ones(self.n)
        scale = self.space.scale[self.space.inner]
        return np.clip(np.median(scale) / scale, 1e-60, 1e60) ** 2

    @cached_property
    def _estimator(self) -> Structure:
        return self.structure if self.n > 1 else Structure(self.structure.code[0] * 2 + "I")

    @property
    def coordinates(self) -> object:
        return self.space

    @property
    def cost(self) -> int:
        return 1 + self.n // 2 if self.imputation and self.takes_intervals else 1

    def observe(self, batch: Batch, weights: Array) -> Observations:
        if self.imputation is not None:
            return self.imputation.observe(batch, weights)
        if batch.lower is not None:
            return projection.observed(self.space, batch, weights)
        columns, offsets = self.space.split(batch.values)
        return Observations(batch, weights, offsets, columns)

    def evaluate(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Collect]:
        if not self.takes_intervals or data.batch.lower is data.batch.errors is None:
            return self._at_points(data, parameters, log_weights)
        freedom = flat(parameters.tails)[:, 0] if self.has_heavy_tails else None
        shapes = flat(parameters.means), flat(parameters.covariances), freedom
        if self.imputation is None:
            estimates: Estimates | None = data.prepared(self.space, lambda _: None)
            if estimates is None:
                return self._at_points(data, parameters, log_weights)
            return self._projected(data, parameters, log_weights, Blurred(estimates, *shapes))
        gaps = self.imputation.gaps(data)
        if self.structure.rank and DeconvolvedFactors.takes(gaps):
            patterns = [Pattern.unpacked(self.structure, own, self.n) for own in parameters.memory]
            given: Given = DeconvolvedFactors(gaps, *shapes[:2], patterns)
        else:
            given = given_the_rows(gaps, *shapes, log_weights)
        joint = given.log_density.reshape(*log_weights.shape, -1) + log_weights[:, :, None]
        return joint, lambda shares: self._expected(given, parameters, flat(shares)).reshape(*log_weights.shape, -1)

    def _projected(
        self, data: Observations, parameters: Ellipsoids, log_weights: Array, given: Blurred
    ) -> tuple[Array, Collect]:
        """The complete rows are points, and `given` has the others."""
        joint, collect = self._at_points(data, parameters, log_weights)
        joint[:, :, given.rows] = given.log_density.reshape(*log_weights.shape, -1) + log_weights[:, :, None]

        def of_both(shares: Array) -> Array:
            lacking = self._expected(given, parameters, flat(shares.take(given.rows, axis=2)))
            complete = shares.copy()
            complete[:, :, given.rows] = 0
            return self.pooled(collect(complete), lacking.reshape(*log_weights.shape, -1))

        return joint, of_both

    def _at_points(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Collect]:
        return self._joint(data, parameters, log_weights)[0], partial(self.scatter.of, data)

    def _joint(self, data: Observations, found: Ellipsoids, log_weights: Array, freedom: Array | None = None) -> Array:
        return elliptical_joint(data.columns, found.means, found.whiteners, found.log_volumes, log_weights, freedom)

    def _expected(self, given: Given, parameters: Ellipsoids, shares: Array) -> Array:
        return given.statistics(shares)[0]

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return self.scatter.of(data, responsibilities)

    def pooled(self, first: Array, second: Array) -> Array:
        return self.scatter.pooled(first, second)

    @property
    def positive(self) -> IntArray:
        return self.scatter.positive

    @cached_property
    def slow(self) -> IntArray:
        """The means, if rows lack cells."""
        return np.arange(1, 1 + self.n * bool(self.imputation))

    def overshoots(self, before: Ellipsoids, after: Ellipsoids) -> Array | bool:
        """Under known errors, EM takes a direction without variance as certain, and never widens it again."""
        if self.imputation is None or not self.imputation.typical_errors.any():
            return False
        return np.asarray((before.log_volumes - after.log_volumes).max(axis=1) > _DEEPEST_LEAP)

    @property
    def _freedom_range(self) -> tuple[float, float]:
        return np.inf, np.inf

    @cached_property
    def _settings(self) -> Array:
        """Those of `_native/ellipsoids.c`."""
        code = "VVV" if self.structure.pattern and self.has_own_spreads else self._estimator.code
        numbers = [self.n, *map(ord, code), len(self.spikes), self.prior_rows, self.sphere_rows]
        vectors = [np.broadcast_to(own, self.n) for own in (self._noise, self._sphere, self.space.added, self.ridge)]
        return np.concatenate([numbers, self._freedom_range, *vectors, self.spikes.ravel()])

    def maximize(self, statistics: Array, parameters: Ellipsoids | None) -> Ellipsoids:
        if self.structure.pattern:
            return self._patterned(self._estimated(statistics, None), statistics[:, :, 0], parameters)
        return self._estimated(statistics, parameters)

    def _patterned(self, free: Ellipsoids, counts: Array, last: Ellipsoids | None) -> Ellipsoids:
        """In place of the free covariances."""
        memory = []
        for b, (scatters, own) in enumerate(zip(free.covariances, counts.clip(0), strict=True)):
            before = None if last is None else Pattern.unpacked(self.structure, last.memory[b], self.n)
            found = Pattern.fitted(self.structure, scatters, own / own.sum(), self._noise, before)
            common = found.common.covariance
            whitener = np.tril(np.linalg.inv(np.linalg.cholesky(common)))
            free.covariances[b], free.whiteners[b] = common * found.outer_scales, whitener / found.scales[:, None]
            free.log_volumes[b] = np.log(found.scales / whitener.diagonal()).sum(axis=1)
            memory.append(found.packed())
        return free._replace(memory=np.array(memory))

    def _estimated(self, statistics: Array, parameters: Ellipsoids | None) -> Ellipsoids:
        shape = *statistics.shape[:2], self._estimator.memory_size(self.n)
        memory, is_resumed = np.empty(shape) if parameters is None else parameters.memory.copy(), parameters is not None
        found = ellipsoids(self._settings, statistics, memory, is_resumed=is_resumed, has_tails=self.has_heavy_tails)
        return Ellipsoids(*found[:4], memory, found[4])

    def mixing_weights(self, statistics: Array) -> Array:
        counts = statistics[:, :, 0]
        return (
            counts + self.sphere_rows * (counts > 0) / (counts > 0).sum(axis=1, keepdims=True)
            if self.sphere_rows
            else counts
        )

    def _on_spikes(self, statistics: Array) -> Array:
        """In which columns each component sits on a spike, shape (B, K, n)."""
        _, means, _ = self.scatter.parts(statistics)
        squares = statistics[:, :, None, self.scatter.variances] + (means[:, :, None] - self.spikes) ** 2
        return (squares < self._noise).any(axis=2)

    def n_parameters(self, count: int) -> int:
        return count * (self.n + 1) - 1 + self._estimator.n_parameters(count, self.n) + self.space.n_parameters

    def members(self, parameters: Ellipsoids) -> tuple[Family, Array]:
        return self.lift(self.space, parameters.means[0], parameters.covariances[0], parameters.tails[0, :, :1])

    def tangents(self, parameters: Ellipsoids) -> Array:
        means, covariances, tails = parameters.means[0], parameters.covariances[0], parameters.tails[0]
        if self.scatter.is_diagonal:
            deviations, changes = np.sqrt(covariances), self._estimator.diagonal_tangents(covariances)
        elif self.structure.pattern:
            pattern = Pattern.unpacked(self.structure, parameters.memory[0], self.n)
            deviations = np.sqrt(covariances.diagonal(0, 1, 2))
            changes = pattern.tangents(has_own_scales=self.has_own_spreads)
        else:
            deviations, changes = np.sqrt(covariances.diagonal(0, 1, 2)), self._estimator.tangents(covariances)
        moves = [(shift, 0.0, 0.0) for shift in one_by_one(np.eye(self.n)[:, None] * deviations)]
        moves += [(0.0, change, 0.0) for change in changes] + [(0.0, 0.0, tails)] * tails.shape[1]

        def moved(move: tuple[Array | float, ...], step: float) -> Array:
            return self.lift(
                self.space, *(a + step * b for a, b in zip((means, covariances, tails), move, strict=True))
            )[1]

        return np.array([moved(move, 1e-4) - moved(move, -1e-4) for move in moves])

    def rounding_loss(self, statistics: Array, parameters: Ellipsoids) -> Array:
        steepness = parameters.whiteners[0] ** 2
        steepness = steepness if self.scatter.is_diagonal else steepness.sum(axis=1)
        if len(self.spikes):  # A spike is not a rounded value.
            steepness = np.where(self._on_spikes(statistics)[0], 0, steepness)
        return steepness @ self._rounding_variances / 2

    @cached_property
    def _rounding_variances(self) -> Array:
        noise = self.space.variances[self.space.inner]
        if self.imputation is None:
            return noise
        return noise * self.imputation.units.exact * (not self.imputation.typical_errors.any())

    def log_volumes(self, statistics: Array, parameters: Ellipsoids) -> Array:
        """A spike is no coincidence, so in its column it counts as being as wide as the average component."""
        if self.imputation is not None and (errors := self.imputation.typical_errors).any() and self.takes_intervals:
            if self.scatter.is_diagonal:
                return np.log(parameters.covariances + errors).sum(axis=2) / 2
            return np.linalg.slogdet(parameters.covariances + np.diag(errors))[1] / 2
        if not len(self.spikes):
            return parameters.log_volumes
        counts = statistics[:, :, 0]
        average = pooled(counts / counts.sum(), np.abs(statistics[:, :, self.scatter.variances]))
        return parameters.log_volumes + (self._on_spikes(statistics) * np.log1p(average / self._noise)).sum(axis=2) / 2

    @cached_property
    def collapsing_rows(self) -> int:
        own = 0 if self.prior_rows else self._estimator.collapsing_rows(self.n)
        return ceil(round(own / self.imputation.units.informative.min(), 1)) if self.imputation else own

    def prior_discount(self, counts: Array) -> float:
        """By Laplace's method a parameter costs log(1 + rows / prior rows), where BIC charges log(all rows)."""
        rows, prior = counts.tolist(), self._usual_prior_rows
        charged, total = log(max(sum(rows), 2)), log1p(sum(rows) / prior)
        own = sum(log1p(max(count, 0) / prior) for count in rows) / len(rows)
        correlations = 0 if self.scatter.is_diagonal else self._estimator.n_parameters(1, self.n) - self.n
        return self._own_spreads * (len(rows) - 1) * (charged - own) + correlations * (charged - total)

    @cached_property
    def _own_spreads(self) -> int:
        return self._estimator.n_parameters(2, self.n) - self._estimator.n_parameters(1, self.n)

    @property
    def has_own_spreads(self) -> bool:
        return self.structure.code[0] == "V"

    @property
    def has_pattern(self) -> bool:
        return bool(self.structure.pattern)

    def least_rows(self, count: int) -> float:
        if self.scatter.is_diagonal or self.prior_rows:
            return 0.0
        filled = float(self.imputation.units.informative.mean()) if self.imputation else 1.0
        if self.structure.code[2] == "V":
            return count * (self.n + 1.0) / filled
        return count + (max(self.structure.rank, 1) if self.structure.pattern else self.n / filled**2) + 1.5

    @cached_property
    def initializer(self) -> GaussianModel:
        free = Structure("VVI" if self.structure.is_diagonal else "VVV")
        return GaussianModel(
            self.space,
            free,
            self.lift,
            self.spikes,
            imputation=self.imputation,
            takes_intervals=self.initializer_takes_intervals,
            initializer_takes_intervals=self.initializer_takes_intervals,
        ).with_prior()

    @cached_property
    def by_intervals(self) -> GaussianModel:
        return replace(self, takes_intervals=True)

    @property
    def _usual_prior_rows(self) -> int:
        """As many as give an inverse-Wishart prior a mean."""
        return 3 if self.scatter.is_diagonal else self.n + 2

    def with_prior(self) -> GaussianModel:
        return replace(self, prior_rows=self._usual_prior_rows)
