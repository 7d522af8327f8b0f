"""Exponential and gamma lifetimes, with a shape that is given or estimated."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import factorial
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families import _roughness
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._natural import GAMMA, NaturalRows
from sosmix.families.protocols import HasNaturalForm, HasRoughness

_LARGEST_SHAPE = 1e8
"""Beyond it, the terms of the log-density cancel too many digits."""
_LARGEST_SCORED_SHAPE = 1e6
"""Likewise for their second differences."""


@dataclass(frozen=True)
class Gamma(CoordinateFamily, HasRoughness, HasNaturalForm):
    """Gamma with a given positive `shape`: θ holds the means (shape × scale)."""

    shape: float

    name = "gamma"
    proof_kind = "mean"
    parameters = ("mean",)
    domain = ((0.0, np.inf),)
    support = (0.0, np.inf)
    tail_degree = 1

    def __post_init__(self) -> None:
        if not 0 < self.shape < np.inf:
            raise ValueError(f"The gamma shape must be a positive number, not {self.shape!r}.")

    @property
    def _is_singular_at_edge(self) -> bool:
        return self.shape != 1

    def cumulant(self, k: int, mean: Array) -> Array:
        return float(factorial(k - 1)) * self.shape * (mean / self.shape) ** k

    def _column_moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        # The mean is a scale, so dividing first keeps high powers in range.
        return super()._column_moments(theta / scale, degree, center / scale, np.ones(len(scale)))

    def distribution(self, mean: Array) -> Any:
        return frozen("gamma", self.shape, scale=mean / self.shape)

    def log_pdf(self, x: Array, mean: Array) -> Array:
        return gamma_log_pdf(x, mean, self.shape)

    def _log_tail(self, x: Array, is_upper: bool, mean: Array) -> Array:
        if is_upper and self.shape == 1:
            return -np.maximum(x, 0) / np.maximum(mean, 1e-150)
        return gamma_log_tail(x * self.shape / np.maximum(mean, 1e-150), is_upper, self.shape)

    def _mean_beyond(self, x: Array, mean: Array) -> Array:
        return x * mean / self.shape * np.exp(self.log_pdf(x, mean))

    def roughness(self, theta: Array) -> list[Array]:
        return [_roughness.of_mean(theta[:, 0] ** 2 / self.shape, 1 / self.shape, of_counts=False)]

    def natural_parameter(self, means: Array) -> Array:
        return -self.shape / means

    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        x = batch.values[:, 0]
        return NaturalRows(GAMMA, x / self.shape, np.full(len(x), self.shape), self.shape)

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        return [(low, high)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean]


def gamma_log_pdf(x: Array, mean: Array, shape: Array | float) -> Array:
    rate = shape / np.maximum(mean, 1e-150)
    # A recorded 0 would have density 0 or ∞.
    base = (shape - 1) * np.log(np.maximum(x, 1e-300)) - special.gammaln(shape)
    return np.where(x < 0, -np.inf, base) + shape * np.log(rate) - rate * x


def gamma_log_tail(x: Array, is_upper: bool, shape: Array | float) -> Array:
    """With scale 1. Where the tail underflows, its leading term stands in, so that a far component feels a pull."""
    x = np.maximum(x, 1e-300)
    tail = special.gammaincc(shape, x) if is_upper else special.gammainc(shape, x)
    if (tail > 1e-290).all():
        return np.log(tail)
    leading = shape * np.log(x) - x - special.gammaln(shape) - np.log(np.abs(x - shape) + 1)
    return np.where(tail > 1e-290, np.log(np.maximum(tail, 1e-290)), leading)


@dataclass(frozen=True)
class Exponential(Gamma):
    """Independent exponential lifetimes: θ holds the means (1 / rate)."""

    shape: float = field(default=1.0, init=False, repr=False)

    name = "exponential"
    proof_kind = "mean"

    def saved_options(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class EstimatedGamma(CoordinateFamily, HasRoughness):
    """Gamma with a shape of its own in each component: θ holds the means, then the shapes."""

    name = "gamma-estimated"
    proof_kind = "gamma"
    parameters = ("mean", "shape")
    domain = ((0.0, np.inf), (1e-300, np.inf))
    support = (0.0, np.inf)
    tail_degree = 1
    has_polynomial_moments = False
    _has_terms = True

    def cumulant(self, k: int, mean: Array, shape: Array) -> Array:
        return float(factorial(k - 1)) * shape * (mean / shape) ** k

    def distribution(self, mean: Array, shape: Array) -> Any:
        return frozen("gamma", shape, scale=mean / shape)

    def log_pdf(self, x: Array, mean: Array, shape: Array) -> Array:
        return gamma_log_pdf(x, mean, shape)

    def _log_tail(self, x: Array, is_upper: bool, mean: Array, shape: Array) -> Array:
        return gamma_log_tail(x * shape / np.maximum(mean, 1e-150), is_upper, shape)

    def _mean_beyond(self, x: Array, mean: Array, shape: Array) -> Array:
        return x * mean / shape * np.exp(self.log_pdf(x, mean, shape))

    def roughness(self, theta: Array) -> list[Array]:
        mean, shape = theta.T
        return [_roughness.of_mean(mean**2 / shape, 1 / shape, of_counts=False), _roughness.of_gamma_shape(shape)]

    def enclosing(self, corners: Array) -> Array:
        return _roughness.enclosing_gammas(corners)

    def _step_units(self, mean: Array, shape: Array) -> list[Any]:
        return [np.maximum(shape, 1) ** -0.5, 1.0]

    def _widened(self, least_variance: Array, mean: Array, shape: Array) -> list[Array]:
        return [mean, np.clip(np.minimum(shape, np.maximum(mean**2 / least_variance, 1)), 1e-3, _LARGEST_SCORED_SHAPE)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean, np.clip(mean**2 / variance, 1e-3, _LARGEST_SHAPE)]

    def _column_terms(self, x: Array, mean: Array, shape: Array) -> list[Array]:
        return [np.log(x)]

    def _fit_with_terms(self, mean: Array, least_variance: Array, mean_log: Array) -> list[Array]:
        """Solves log(shape) − ψ(shape) = log(mean) − mean_log, by the iteration of Minka (2002)."""
        gap = np.maximum(np.log(mean) - mean_log, 0.5 / _LARGEST_SHAPE)
        shape = (3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
        for _ in range(3):
            bend = shape - shape**2 * special.zeta(2, shape)
            better = 1 / (1 / shape + (np.log(shape) - special.psi(shape) - gap) / bend)
            shape = np.where(shape < 1e4, better, shape)  # Past that, the first guess has more digits.
        return [mean, np.minimum(shape, mean**2 / least_variance)]
