"""Proportions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._types import Array
from sosmix.families._coordinate import CoordinateFamily, frozen

CONCENTRATIONS = (1e-2, 1e6)
"""Beyond the larger, second differences of the log-density are mostly rounding."""


def beta_shapes(mean: Array, concentration: Array) -> tuple[Array, Array]:
    """α and β."""
    return np.maximum(mean, 1e-12) * concentration, np.maximum(1 - mean, 1e-12) * concentration


@dataclass(frozen=True)
class Beta(CoordinateFamily):
    """Beta: θ holds the means, then the concentrations α + β. An exact 0 or 1 counts as a rounded value."""

    name = "beta"
    parameters = ("mean", "concentration")
    domain = ((0.0, 1.0), (1e-300, np.inf))
    support = (0.0, 1.0)
    has_polynomial_moments = False
    _is_scored = True

    def moment(self, k: int, mean: Array, concentration: Array) -> Array:
        return np.prod([(mean * concentration + i) / (concentration + i) for i in range(k)], axis=0)

    def distribution(self, mean: Array, concentration: Array) -> Any:
        return frozen("beta", *beta_shapes(mean, concentration))

    def log_pdf(self, x: Array, mean: Array, concentration: Array) -> Array:
        (a, b), logs = beta_shapes(mean, concentration), np.log(np.maximum([x, 1 - x], 1e-300))
        return (a - 1) * logs[0] + (b - 1) * logs[1] - special.betaln(a, b) - np.where((x < 0) | (x > 1), np.inf, 0)

    def _log_tail(self, x: Array, is_upper: bool, mean: Array, concentration: Array) -> Array:
        (a, b), x = beta_shapes(mean, concentration), np.clip(x, 0, 1)
        return np.log(np.maximum(special.betainc(b, a, 1 - x) if is_upper else special.betainc(a, b, x), 1e-300))

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean, np.clip(mean * (1 - mean) / variance - 1, 0.2, CONCENTRATIONS[1])]

    def _step_units(self, mean: Array, concentration: Array) -> list[Any]:
        return [np.maximum(mean * (1 - mean) * concentration, 1) ** -0.5, 1.0]

    def _widened(self, least_variance: Array, mean: Array, concentration: Array) -> list[Array]:
        sharpest = np.maximum(mean * (1 - mean) / least_variance, 2)
        return [mean, np.clip(np.minimum(concentration, sharpest), *CONCENTRATIONS)]
