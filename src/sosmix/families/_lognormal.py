"""Log-normal distributions, through the logarithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._types import Array
from sosmix.families._coordinate import frozen
from sosmix.families._gaussian import NormalColumns


@dataclass(frozen=True)
class LogNormal(NormalColumns):
    """Log-normal: θ holds m and σ of the logarithm. Moments and distances are those of the logarithm too."""

    name = "lognormal"
    proof_kind = "normal"
    logarithmic = True

    def distribution(self, m: Array, spread: Array) -> Any:
        return frozen("lognorm", self._sigma(spread), scale=np.exp(m))

    def log_pdf(self, x: Array, m: Array, spread: Array) -> Array:
        logs = np.log(np.where(x > 0, x, 1.0))
        return np.where(x > 0, super().log_pdf(logs, m, spread) - logs, -np.inf)

    def _log_tail(self, x: Array, is_upper: bool, m: Array, spread: Array) -> Array:
        return super()._log_tail(np.log(np.maximum(x, 1e-300)), is_upper, m, spread)

    def _mean_beyond(self, x: Array, m: Array, spread: Array) -> Array:
        variance = self._sigma(spread) ** 2
        tilted, own = (np.exp(self._log_tail(x, True, centre, spread)) for centre in (m + variance, m))
        return np.exp(m + variance / 2) * (tilted - own)

    def mean(self, theta: Array) -> Array:
        m, spread = self._split(theta)
        return np.exp(m + self._sigma(spread) ** 2 / 2)

    def variances(self, theta: Array) -> Array:
        return np.expm1(self._sigma(self._split(theta)[1]) ** 2) * self.mean(theta) ** 2

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return np.exp(super().sample(theta, labels, rng))

    def scores(self, X: Array, theta: Array) -> Array:
        return super().scores(np.log(X), theta)

    def _column_levels(self, x: Array, m: Array, spread: Array) -> tuple[Array, Array]:
        return super()._column_levels(np.log(np.maximum(x, 1e-300)), m, spread)

    def point_mass_positions(self, n: int, column: int) -> None:
        """The exponential of a logarithm need not give the value back."""
