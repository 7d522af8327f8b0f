"""Gaussian components with a covariance structure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import ceil, comb, log
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from sosmix._data.batch import Batch
from sosmix._types import Array, IntArray
from sosmix.families._components import densities
from sosmix.families._components.component import Collect, Component, flat
from sosmix.families._components.conditional import Conditional
from sosmix.families._components.covariance_structures import Structure, one_by_one, pooled
from sosmix.families._components.deconvolved import Deconvolved, given_the_rows
from sosmix.families._components.imputation import Imputation
from sosmix.families._components.observations import Observations, upper_triangle
from sosmix.families._components.scatter import SHARP, Scatter
from sosmix.families._components.subspace import Subspace

if TYPE_CHECKING:
    from sosmix.families._base import Family

_RIDGE = 1e-11
"""Of a component's largest variance. It keeps a flat component's matrix invertible in floating point."""
_WORTH_A_PART = 5000
"""In cells of complete rows, which take the quick way."""
_TIGHT = 0.01
"""A variance below this share of another is on a scale of its own."""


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
    """Given if the rows are not plain. A cell that is not exact then counts by its conditional moments."""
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
        return Scatter(self.n, self.structure.is_diagonal or self.n == 1, bool(self._noise.min() > SHARP))

    @cached_property
    def _noise(self) -> Array:
        noise = self.space.variances[self.space.inner]
        return noise * self.imputation.units.sharpening if self.imputation and self.takes_intervals else noise

    @cached_property
    def _identity(self) -> Array:
        return np.eye(self.n)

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
        columns, offsets = self.space.split(batch.values)
        return Observations(batch, weights, offsets, columns)

    def evaluate(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Collect]:
        if self.imputation is None or not self.takes_intervals or (data.batch.lower is data.batch.errors is None):
            return self._at_points(data, parameters, log_weights)
        if (parts := data.prepared(_complete_and_other, _complete_and_other)) is None:
            return self._in_cells(data, parameters, log_weights)
        (first, complete), (second, other), back = parts
        plain, of_complete = self._at_points(complete, parameters, log_weights)
        rest, of_other = self._in_cells(other, parameters, log_weights)

        def collect(shares: Array) -> Array:
            return self.pooled(of_complete(shares.take(first, axis=2)), of_other(shares.take(second, axis=2)))

        return np.concatenate([plain, rest], axis=2).take(back, axis=2), collect

    def _in_cells(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Collect]:
        assert self.imputation is not None
        freedom = flat(parameters.tails)[:, 0] if self.has_heavy_tails else None
        given = given_the_rows(
            self.imputation.gaps(data), flat(parameters.means), flat(parameters.covariances), freedom
        )
        joint = given.log_density.reshape(*log_weights.shape, -1) + log_weights[:, :, None]
        return joint, lambda shares: self._expected(given, parameters, flat(shares)).reshape(*log_weights.shape, -1)

    def _at_points(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Collect]:
        peaks = log_weights + densities.gaussian(0.0, parameters.log_volumes, self.n)
        return self.quadratic(data, parameters, peaks, np.full((*peaks.shape, 1), -0.5)), partial(self.scatter.of, data)

    def _expected(self, given: Conditional | Deconvolved, parameters: Ellipsoids, shares: Array) -> Array:
        return given.statistics(shares)[0]

    def quadratic(self, data: Observations, parameters: Ellipsoids, constants: Array, factor: Array) -> Array:
        """constants (B, K) + factor (B, K, 1) × the squared distances (B, K, m), by one product with powers."""
        means, whiteners = parameters.means, parameters.whiteners
        if self.scatter.is_diagonal:
            steepness = whiteners * whiteners
            pull, bends, powers = steepness * means, steepness, data.squares
        elif data.has_products:
            precisions, (first, second, _) = whiteners.mT @ whiteners, upper_triangle(self.n)
            steepness, pull = precisions.diagonal(0, 2, 3), (precisions @ means[..., None])[..., 0]
            bends, powers = precisions[:, :, first, second] * self._multiplicity, data.products
        if self.scatter.is_diagonal or data.has_products:
            at_zero = constants + factor[:, :, 0] * np.vecdot(pull, means)
            terms = np.concatenate([at_zero[:, :, None], -2 * factor * pull, factor * bends], axis=2)
            result = (terms.reshape(constants.size, -1) @ powers).reshape(*constants.shape, -1)
            if steepness.max() < 1 / SHARP:
                return result
            is_direct = steepness.max(axis=2) >= 1 / SHARP
        else:
            result, is_direct = np.empty((*constants.shape, data.size)), np.ones(constants.shape, dtype=bool)
        for at in zip(*np.nonzero(is_direct), strict=True):
            result[at] = constants[at] + factor[at] * densities.squared_distances(
                data.columns, means[at], whiteners[at]
            )
        return result

    @cached_property
    def _multiplicity(self) -> Array:
        return 2.0 - np.equal(*upper_triangle(self.n)[:2])

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return self.scatter.of(data, responsibilities)

    def pooled(self, first: Array, second: Array) -> Array:
        return self.scatter.pooled(first, second)

    @property
    def positive(self) -> IntArray:
        return self.scatter.positive

    @property
    def slow(self) -> IntArray:
        """The means, if rows lack cells."""
        return np.arange(1, 1 + self.n * bool(self.imputation))

    def maximize(self, statistics: Array, parameters: Ellipsoids | None) -> Ellipsoids:
        counts, means, scatters = self.scatter.parts(statistics)
        if isinstance(added := self.space.added, np.ndarray):
            scatters = scatters + (added if self.scatter.is_diagonal else added * self._identity)
        is_flat = None
        if len(self.spikes) and (sits := self._on_spikes(statistics)).any():
            is_flat = sits if self.scatter.is_diagonal else sits[..., :, None] | sits[..., None, :]
            scatters = self._as_the_others(counts, scatters, is_flat)
        scatters = self._shrunk(counts, scatters) if self.prior_rows else self._floored(scatters)
        covariances, memory = self._estimator.estimate(counts, scatters, self._sphere, parameters and parameters.memory)
        if self.scatter.is_diagonal:
            covariances = covariances if is_flat is None else np.where(is_flat, self._noise, covariances)
            whiteners = lengths = covariances**-0.5
        else:
            covariances = covariances if is_flat is None else np.where(is_flat, np.diag(self._noise), covariances)
            covariances, factors = densities.definite(covariances)
            whiteners = densities.inverted_factors(factors)
            lengths = np.abs(whiteners.diagonal(0, 2, 3))
        log_volumes = -np.add.reduce(np.log(lengths), axis=2)
        return Ellipsoids(means.copy(), covariances, whiteners, log_volumes, memory, np.empty((*counts.shape, 0)))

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

    def _as_the_others(self, counts: Array, scatters: Array, is_flat: Array) -> Array:
        """A point mass must not narrow what components share, so for that it takes the others' average."""
        return np.where(is_flat, pooled(counts, scatters * ~is_flat) / (pooled(counts, ~is_flat) + 1e-100), scatters)

    def _shrunk(self, counts: Array, scatters: Array) -> Array:
        total = np.add.reduce(counts, axis=1, keepdims=True)
        target, own = pooled(counts / total, scatters), counts / (counts + self.prior_rows)
        is_diagonal, tail = self.scatter.is_diagonal, (..., *[None] * (scatters.ndim - 2))
        variances, typical = (np.abs(part if is_diagonal else part.diagonal(0, 2, 3)) for part in (scatters, target))
        if not is_diagonal:  # With few rows for the columns, the pooled scatter needs help too.
            trust = (total / (total + self.prior_rows))[tail]
            target = target * (trust + (1 - trust) * self._identity)
        if self.sphere_rows:
            sphere = typical.mean(axis=2)[tail] * (1.0 if is_diagonal else self._identity)
            target = sphere + (target - sphere) * (total / (total + self.sphere_rows))[tail]
        sizes = np.add.reduce((variances + self._noise) / (typical + self._noise), axis=2) / self.n
        if sizes.min() < _TIGHT:  # Many rows that are tight in every column are so by no chance.
            sizes **= own
            target = target * np.minimum(np.maximum(sizes, (sizes / _TIGHT) ** 2), 1)[tail]
        least = self._noise
        if isinstance(self.ridge, np.ndarray):
            least = np.maximum(least, np.minimum(self.ridge, _TIGHT * variances.mean(axis=2, keepdims=True)))
        shrunk = target + own[tail] * (scatters - target)
        return np.abs(shrunk) + least if is_diagonal else shrunk + least[..., None] * self._identity

    def _floored(self, scatters: Array) -> Array:
        """The nearest scatters that are in no direction narrower than the rounding."""
        if self.scatter.is_diagonal:
            return np.maximum(scatters, self._noise)
        floors = self._noise + _RIDGE * np.abs(np.maximum.reduce(scatters, axis=(2, 3)))[:, :, None]
        try:
            np.linalg.cholesky(scatters - floors[..., None] * self._identity)
        except np.linalg.LinAlgError:
            units = np.sqrt(floors[..., :, None] * floors[..., None, :])
            values, axes = np.linalg.eigh(scatters / units)
            return scatters + (axes * np.maximum(1 - values, 0)[..., None, :]) @ axes.mT * units
        return scatters.copy()

    def n_parameters(self, count: int) -> int:
        return count * (self.n + 1) - 1 + self._estimator.n_parameters(count, self.n) + self.space.n_parameters

    def members(self, parameters: Ellipsoids) -> tuple[Family, Array]:
        return self.lift(self.space, parameters.means[0], parameters.covariances[0], parameters.tails[0, :, :1])

    def tangents(self, parameters: Ellipsoids) -> Array:
        means, covariances, tails = parameters.means[0], parameters.covariances[0], parameters.tails[0]
        if self.scatter.is_diagonal:
            deviations, changes = np.sqrt(covariances), self._estimator.diagonal_tangents(covariances)
        else:
            deviations, changes = np.sqrt(covariances.diagonal(0, 1, 2)), self._estimator.tangents(covariances)
        moves = [(shift, 0.0, 0.0) for shift in one_by_one(self._identity[:, None] * deviations)]
        moves += [(0.0, change, 0.0) for change in changes] + [(0.0, 0.0, tails)] * tails.shape[1]

        def moved(move: tuple[Array | float, ...], step: float) -> Array:
            return self.lift(
                self.space, *(a + step * b for a, b in zip((means, covariances, tails), move, strict=True))
            )[1]

        return np.array([moved(move, 1e-4) - moved(move, -1e-4) for move in moves])

    def rounding_loss(self, statistics: Array, parameters: Ellipsoids) -> Array:
        steepness = parameters.whiteners[0] ** 2
        steepness = steepness if self.scatter.is_diagonal else steepness.sum(axis=1)
        is_exact = self._on_spikes(statistics)[0]  # A spike is not a rounded value.
        noise = self.space.variances[self.space.inner]
        if self.imputation is not None:
            noise = noise * self.imputation.units.exact * (not self.imputation.typical_errors.any())
        return np.where(is_exact, 0, steepness) @ noise / 2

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

    @property
    def collapsing_rows(self) -> int:
        own = 0 if self.prior_rows else self._estimator.collapsing_rows(self.n)
        return ceil(round(own / self.imputation.units.telling.min(), 1)) if self.imputation else own

    def prior_discount(self, counts: Array) -> float:
        """By Laplace's method a parameter costs log(1 + rows / prior rows), where BIC charges log(all rows)."""
        total, own = counts.sum(), self._estimator.n_parameters(2, self.n) - self._estimator.n_parameters(1, self.n)
        savings = np.log(max(total, 2)) - np.log1p(np.append(counts, total) / self._usual_prior_rows)
        correlations = 0 if self.scatter.is_diagonal else self.n * (self.n - 1) // 2
        return float(own * (len(counts) - 1) * savings[:-1].mean() + correlations * savings[-1])

    @property
    def log_choices(self) -> float:
        """Axes average over many columns, and with that over their luck."""
        idle = self.space.idle
        return 0.0 if idle is None or self.space.remainder else log(comb(len(idle), int(idle.sum())))

    def least_rows(self, count: int) -> float:
        if self.scatter.is_diagonal or self.prior_rows:
            return 0.0
        return count * (self.n + 1.0) if self.structure.code[2] == "V" else count + self.n + 1.5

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

    @property
    def _usual_prior_rows(self) -> int:
        """As many as give an inverse-Wishart prior a mean."""
        return 3 if self.scatter.is_diagonal else self.n + 2

    def with_prior(self) -> GaussianModel:
        return replace(self, prior_rows=self._usual_prior_rows)


_Part: TypeAlias = tuple[IntArray, Observations]


def _complete_and_other(data: Observations) -> tuple[_Part, _Part, IntArray] | None:
    """Each with its positions, and the way back from the two in a row; None unless that saves much work.

    Truncation gives rows negative weights, whose statistics do not pool.
    """
    is_complete = data.batch.is_exact.all(axis=1)
    if data.batch.errors is not None or data.batch.window_low is not None or is_complete.all():
        return None
    if is_complete.sum() * data.n < _WORTH_A_PART or is_complete.mean() < 0.5:
        return None
    first, second = np.flatnonzero(is_complete), np.flatnonzero(~is_complete)
    return (first, data.take(first)), (second, data.take(second)), np.argsort(np.append(first, second))
