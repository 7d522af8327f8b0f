"""Gaussians with diagonal covariance."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily


@dataclass(frozen=True)
class Gaussian(CoordinateFamily):
    """Gaussian with independent columns: θ = (m₁…mₙ, σ₁…σₙ).

    With `variance=True`, θ holds the variances `var` in place of σ. Each counts as degree 2, which gives a smaller
    relaxation, equally valid but with another value.
    """

    variance: bool = False

    name = "gaussian"
    parameters = ("m", "sigma")
    domain = ((-np.inf, np.inf), (0.0, np.inf))
    _covariance_type = "auto"

    def _sigma(self, spread: Array) -> Array:
        return np.sqrt(spread) if self.variance else spread

    def parameter_names(self, n: int) -> list[str]:
        return [name.replace("sigma", "var") if self.variance else name for name in super().parameter_names(n)]

    def parameter_degrees(self, n: int) -> tuple[int, ...]:
        return (1,) * n + (2 if self.variance else 1,) * n

    def cumulant(self, k: int, m: Array, spread: Array) -> Any:
        return m if k == 1 else 0.0 if k > 2 else spread if self.variance else spread**2

    def distribution(self, m: Array, spread: Array) -> Any:
        return stats.norm(m, self._sigma(spread))

    def log_pdf(self, x: Array, m: Array, spread: Array) -> Array:
        sigma = np.maximum(self._sigma(spread), 1e-150)
        return -0.5 * np.square((x - m) / sigma) - np.log(np.sqrt(2 * np.pi) * sigma)

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        power = 2 if self.variance else 1
        return [(low, high), ((0.05 * std) ** power, np.maximum((high - low) / 2, std) ** power)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean, variance if self.variance else np.sqrt(variance)]

    def _for_relaxation(self) -> Family:
        return replace(self, variance=True)

    def _to_relaxation(self, theta: Array) -> Array:
        m, spread = self._split(theta)
        return np.concatenate([m, self._sigma(spread) ** 2], axis=1)

    def _from_relaxation(self, theta: Array) -> Array:
        return np.concatenate(self.fit(*self._split(theta)), axis=1)
