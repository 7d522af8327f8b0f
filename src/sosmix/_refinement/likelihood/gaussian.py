"""Gaussian components with a covariance structure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.points import SHARP, Points, Statistics, definite, diagonals
from sosmix._refinement.likelihood.structures import Structure
from sosmix._refinement.likelihood.subspace import Subspace
from sosmix._types import Array
from sosmix.families import FullGaussian, Gaussian
from sosmix.families._mixture import Mixture

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
_RIDGE = 1e-11


class Normals(NamedTuple):
    means: Array
    covariances: Array
    """Shape (K, n, n), or (K, n) if diagonal."""
    whiteners: Array
    """The inverse Cholesky factors, shaped alike."""
    log_volumes: Array
    memory: Array | None
    """What the structure's next estimate starts from."""


@dataclass(frozen=True, eq=False)
class GaussianModel(Model):
    space: Subspace
    structure: Structure
    smoothed: bool = True

    @property
    def name(self) -> str:
        if self.space.forward is None:
            return self.structure.name
        return self.space.label or ("tied" if "V" not in self.structure.code else "full")

    @cached_property
    def is_diagonal(self) -> bool:
        return self.structure.is_diagonal or self._n == 1

    @cached_property
    def _noise(self) -> Array:
        return self.space.variances[self.space.inner]

    @cached_property
    def _n(self) -> int:
        return len(self._noise)

    @cached_property
    def _identity(self) -> Array:
        return np.eye(self._n)

    @cached_property
    def _sphere(self) -> Array:
        scale = self.space.frame.scale[self.space.inner]
        return np.ones(self._n) if self.space.label else np.clip(np.median(scale) / scale, 1e-60, 1e60) ** 2

    @cached_property
    def _estimator(self) -> Structure:
        return self.structure if self._n > 1 else Structure(self.structure.code[0] * 2 + "I")

    @property
    def coordinates(self) -> object:
        return self.space

    def points(self, rows: Array, weights: Array) -> tuple[Points, float]:
        return self.space.split(rows, weights)

    def maximize(self, statistics: Statistics, last: Normals | None = None) -> Normals:
        counts, means, scatters = statistics
        memory = None if last is None else last.memory
        covariances, memory = self._estimator.estimate(counts, self._widened(scatters), self._sphere, memory)
        if self.is_diagonal:
            if covariances.min() <= 0:
                raise np.linalg.LinAlgError("A variance is not positive.")
            whiteners: Array = covariances**-0.5
        else:
            covariances, factors = definite(covariances)
            whiteners = np.linalg.inv(factors)
        return Normals(means, covariances, whiteners, -np.log(np.abs(diagonals(whiteners))).sum(axis=1), memory)

    def _widened(self, scatters: Array) -> Array:
        """The scatter with the rounding noise added, or with it as a floor."""
        if self.is_diagonal:
            return scatters + self._noise if self.smoothed else np.maximum(scatters, self._noise)
        # The ridge keeps a flat component's matrix invertible in floating point.
        floors = self._noise + _RIDGE * np.abs(diagonals(scatters)).max(axis=1, keepdims=True)
        if self.smoothed:
            return scatters + floors[:, :, None] * self._identity
        try:
            np.linalg.cholesky(scatters - floors[:, :, None] * self._identity)
        except np.linalg.LinAlgError:
            units = np.sqrt(floors[:, :, None] * floors[:, None, :])
            values, axes = np.linalg.eigh(scatters / units)
            return scatters + (axes * np.maximum(1 - values, 0)[:, None, :]) @ axes.mT * units
        return scatters

    def log_density(self, points: Points, parameters: Normals, log_weights: Array) -> Array:
        means, _, whiteners, log_volumes, _ = parameters
        constants = log_weights - log_volumes - self._n * _LOG_ROOT_TWO_PI
        precisions = whiteners**2 if self.is_diagonal else whiteners.mT @ whiteners
        steepness = diagonals(precisions)
        if self.smoothed:
            constants -= 0.5 * (steepness @ self._noise)
        if not (self.is_diagonal or points.has_products):
            result, direct = np.empty((len(means), points.size)), np.arange(len(means))
        else:
            if self.is_diagonal:
                linear, quadratic, powers = precisions * means, -0.5 * precisions, points.squares
            else:
                first, second, _ = points.pairs
                linear, powers = (precisions @ means[:, :, None])[:, :, 0], points.products
                quadratic = (precisions * (0.5 * self._identity - 1))[:, first, second]
            at_zero = constants - 0.5 * (linear * means).sum(axis=1)
            result = np.concatenate([at_zero[:, None], linear, quadratic], axis=1) @ powers
            if steepness.max() < 1 / SHARP:
                return result
            direct = np.flatnonzero(steepness.max(axis=1) >= 1 / SHARP)
        for k in direct:
            centered = points.columns - means[k, :, None]
            white = whiteners[k, :, None] * centered if self.is_diagonal else whiteners[k] @ centered
            result[k] = constants[k] - 0.5 * np.einsum("ij,ij->j", white, white)
        return result

    def n_parameters(self, count: int) -> int:
        return count * (self._n + 1) - 1 + self._estimator.n_parameters(count, self._n) + self.space.n_parameters

    def own_rows(self) -> int:
        return self._estimator.own_rows(self._n)

    @property
    def is_refinement(self) -> bool:
        return self.structure.is_refinement

    def least_rows(self, count: int) -> float:
        if self.is_diagonal:
            return 0.0
        return count * (self._n + 1.0) if self.structure.code[2] == "V" else count + self._n + 1.5

    def log_volumes(self, statistics: Statistics, parameters: Normals) -> Array:
        return parameters.log_volumes

    def mixture(self, weights: Array, parameters: Normals) -> Mixture:
        means, covariances = self.space.lift(parameters.means, parameters.covariances)
        if covariances.ndim == 2 and (self.structure.is_diagonal or means.shape[1] == 1):
            return Mixture(Gaussian(), weights, np.hstack([means, np.sqrt(covariances)]))
        if covariances.ndim == 2:
            covariances = covariances[:, :, None] * np.eye(means.shape[1])
        return Mixture(FullGaussian(), weights, FullGaussian().estimate(means, definite(covariances)[0]))

    def step_cost(self, points: Points, count: int) -> float:
        n = self._n
        if self.is_diagonal:
            return 50 + count * points.size * (0.004 + 0.0003 * n)
        return 90 + count * (
            0.05 * n**2 + points.size * (0.004 + (0.00015 * n**2 if points.has_products else 0.003 * n + 0.0001 * n**2))
        )

    def plain(self) -> GaussianModel:
        return replace(self, smoothed=False)

    def unshared(self) -> GaussianModel:
        return replace(self, structure=self.structure.unshared)
