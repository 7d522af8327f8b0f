"""Weibull lifetimes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._types import Array
from sosmix.families import _roughness
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families.protocols import HasRoughness

_SHAPES = (0.05, 1e4)
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Weibull(CoordinateFamily, HasRoughness):
    """Independent Weibull lifetimes, which outlast x with probability exp(−(x / scale) ** shape)."""

    name = "weibull"
    parameters = ("scale", "shape")
    domain = ((1e-300, np.inf), (1e-300, np.inf))
    support = (0.0, np.inf)
    has_polynomial_moments = False
    _is_scored = True

    def moment(self, k: int, scale: Array, shape: Array) -> Array:
        return scale**k * special.gamma(1 + k / shape)

    def distribution(self, scale: Array, shape: Array) -> Any:
        return frozen("weibull_min", shape, scale=scale)

    def log_pdf(self, x: Array, scale: Array, shape: Array) -> Array:
        logs = np.log(np.maximum(x, 1e-300))
        exponents = shape * (logs - np.log(scale))
        terms = exponents - np.exp(np.minimum(exponents, _LARGEST_EXPONENT)) + np.log(shape)
        return terms - np.where(x < 0, np.inf, logs)

    def _log_tail(self, x: Array, is_upper: bool, scale: Array, shape: Array) -> Array:
        hazards = np.exp(np.minimum(shape * (np.log(np.maximum(x, 1e-300)) - np.log(scale)), _LARGEST_EXPONENT))
        return -hazards if is_upper else np.log(np.maximum(-np.expm1(-hazards), 1e-300))

    def _mean_beyond(self, x: Array, scale: Array, shape: Array) -> Array:
        hazards = -self._log_tail(x, True, scale, shape)
        return self.moment(1, scale, shape) * (special.gammaincc(1 + 1 / shape, hazards) - np.exp(-hazards))

    def roughness(self, theta: Array) -> list[Array]:
        return _roughness.of_weibull(*theta.T)

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        """A start for the scoring steps, by the approximation of Justus et al. (1978)."""
        shape = np.clip((variance / mean**2) ** (-1.086 / 2), 0.2, _SHAPES[1])
        return [mean / special.gamma(1 + 1 / shape), shape]

    def _step_units(self, scale: Array, shape: Array) -> list[Any]:
        return [1 / np.maximum(shape, 1), 1.0]

    def _widened(self, least_variance: Array, scale: Array, shape: Array) -> list[Array]:
        sharpest = np.maximum(np.pi * scale / np.sqrt(6 * least_variance), 1)  # Of a narrow one, for its variance.
        return [scale, np.clip(np.minimum(shape, sharpest), *_SHAPES)]
