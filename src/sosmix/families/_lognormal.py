"""Log-normal distributions, through the logarithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from sosmix._types import Array
from sosmix.families._gaussian import Gaussian


@dataclass(frozen=True)
class LogNormal(Gaussian):
    """Log-normal: θ holds m and σ of the logarithm. Moments and distances are those of the logarithm too."""

    name = "lognormal"
    logarithmic = True
    _covariance_type = None  # type: ignore[assignment]

    def distribution(self, m: Array, spread: Array) -> Any:
        return stats.lognorm(self._sigma(spread), scale=np.exp(m))

    def log_pdf(self, x: Array, m: Array, spread: Array) -> Array:
        logs = np.log(np.where(x > 0, x, 1.0))
        return np.where(x > 0, super().log_pdf(logs, m, spread) - logs, -np.inf)

    def mean(self, theta: Array) -> Array:
        m, spread = self._split(theta)
        return np.exp(m + self._sigma(spread) ** 2 / 2)

    def _variance(self, theta: Array) -> Array:
        return np.expm1(self._sigma(self._split(theta)[1]) ** 2) * self.mean(theta) ** 2
