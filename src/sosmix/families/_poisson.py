"""Poisson counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._types import Array
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._gamma import gamma_log_tail
from sosmix.families._scipy import frozen


@dataclass(frozen=True)
class Poisson(CoordinateFamily):
    """Independent Poisson counts: θ holds the rates."""

    name = "poisson"
    _proof_kind = "mean"
    parameters = ("rate",)
    domain = ((0.0, np.inf),)
    discrete = True
    support = (0.0, np.inf)
    _amount = "exposure"
    _pools_amounts = True

    def cumulant(self, k: int, rate: Array) -> Array:
        return rate

    def distribution(self, rate: Array) -> Any:
        return frozen("poisson", rate)

    def log_pdf(self, x: Array, rate: Array) -> Array:
        return x * np.log(np.maximum(rate, 1e-300)) - rate - special.gammaln(x + 1)

    def _log_tail(self, x: Array, is_upper: bool, rate: Array) -> Array:
        return gamma_log_tail(rate, not is_upper, np.maximum(np.floor(x) + 1, 1e-280))

    def _natural_parameter(self, means: Array) -> Array:
        return np.log(means)

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        return [(low, high)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean]
