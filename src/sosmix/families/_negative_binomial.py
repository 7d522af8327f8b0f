"""Negative binomial counts of a given size."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._types import Array
from sosmix.families._bernoulli_cumulants import bernoulli_cumulant
from sosmix.families._binomial import beta_log_tail
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._scipy import frozen


@dataclass(frozen=True)
class NegativeBinomial(CoordinateFamily):
    """Negative binomial with a given positive `size`: θ holds the means, and the variance is mean + mean² / size."""

    size: float

    name = "negative-binomial"
    parameters = ("mean",)
    domain = ((0.0, np.inf),)
    discrete = True
    support = (0.0, np.inf)
    _amount = "exposure"

    def __post_init__(self) -> None:
        if not 0 < self.size < np.inf:
            raise ValueError(f"The negative binomial size must be a positive number, not {self.size!r}.")

    def cumulant(self, k: int, mean: Array) -> Array:
        # Its generating function is the binomial's with −size trials and p = −mean / size.
        return -self.size * bernoulli_cumulant(k)(-mean / self.size)

    def distribution(self, mean: Array) -> Any:
        return frozen("nbinom", self.size, self.size / (self.size + mean))

    def log_pdf(self, x: Array, mean: Array) -> Array:
        return negative_binomial_log_pmf(x, mean, self.size)

    def _log_tail(self, x: Array, is_upper: bool, mean: Array) -> Array:
        return beta_log_tail(x, is_upper, mean / (mean + self.size), self.size)

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        return [(low, high)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean]


def negative_binomial_log_pmf(x: Array, mean: Array, size: Array | float) -> Array:
    ways = special.gammaln(x + size) - special.gammaln(size) - special.gammaln(x + 1)
    return ways + x * np.log(np.maximum(mean / (mean + size), 1e-300)) - size * np.log1p(mean / size)
