"""Overdispersed counts, with a size that is given or estimated."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families import _roughness
from sosmix.families._binomial import bernoulli_cumulant, beta_log_tail
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._natural import NEGATIVE_BINOMIAL, NaturalRows
from sosmix.families.protocols import HasNaturalForm, HasRoughness

_STIRLING_SIZE = 1e4
_LEAST_EXCESS = 1e-5
"""Of the variance over a Poisson's, relatively."""
_MOST_DISPERSION = 1e3
_LARGEST_SCORED_SIZE = 1e4
"""Beyond it, second differences of the log-probability are mostly rounding."""


@dataclass(frozen=True)
class NegativeBinomial(CoordinateFamily, HasRoughness, HasNaturalForm):
    """Negative binomial with a given positive `size`: θ holds the means, and the variance is mean + mean² / size."""

    size: float

    name = "negative-binomial"
    proof_kind = "mean"
    parameters = ("mean",)
    domain = ((0.0, np.inf),)
    discrete = True
    support = (0.0, np.inf)
    tail_degree = 1
    _amount = "exposure"

    def __post_init__(self) -> None:
        if not 0 < self.size < np.inf:
            raise ValueError(f"The negative binomial size must be a positive number, not {self.size!r}.")

    def cumulant(self, k: int, mean: Array) -> Array:
        # Its generating function is the binomial's with −size trials and p = −mean / size.
        return -self.size * bernoulli_cumulant(k, -mean / self.size)

    def distribution(self, mean: Array) -> Any:
        return frozen("nbinom", self.size, self.size / (self.size + mean))

    def log_pdf(self, x: Array, mean: Array) -> Array:
        return negative_binomial_log_pmf(x, mean, self.size)

    def _log_tail(self, x: Array, is_upper: bool, mean: Array) -> Array:
        return beta_log_tail(x, is_upper, mean / (mean + self.size), self.size)

    def _mean_beyond(self, x: Array, mean: Array) -> Array:
        return mean * (1 + x / self.size) * np.exp(self.log_pdf(x, mean))

    def roughness(self, theta: Array) -> list[Array]:
        return [_roughness.of_mean(theta[:, 0] * (1 + theta[:, 0] / self.size), 1 / self.size, of_counts=True)]

    def natural_parameter(self, means: Array) -> Array:
        return -np.log1p(self.size / means)

    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        x, sizes = batch.values[:, 0] / self.size, np.full(len(batch), self.size)
        return NaturalRows(NEGATIVE_BINOMIAL, x, sizes, self.size) if batch.amounts is None else None

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        return [(low, high)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean]


def log_rising(x: Array, size: Array | float) -> Array:
    """log Γ(x + size) − log Γ(size). For a large size that is mostly rounding, so Stirling's series serves."""
    direct = special.gammaln(x + size) - special.gammaln(size)
    if np.all(size <= _STIRLING_SIZE):
        return direct
    series = (x + size - 0.5) * np.log1p(x / size) + x * (np.log(size) - 1) - x / (12 * size * (x + size))
    return np.where(size > _STIRLING_SIZE, series, direct)


def log_rising_slope(x: Array, size: Array) -> Array:
    """The derivative of `log_rising` by the size."""
    direct = special.psi(x + size) - special.psi(size)
    if np.all(size <= _STIRLING_SIZE):
        return direct
    series = np.log1p(x / size) + x / (2 * size * (x + size)) + (size**-2 - (x + size) ** -2) / 12
    return np.where(size > _STIRLING_SIZE, series, direct)


def negative_binomial_log_pmf(x: Array, mean: Array, size: Array | float) -> Array:
    ways = log_rising(x, size) - special.gammaln(x + 1)
    return ways + x * np.log(np.maximum(mean / (mean + size), 1e-300)) - size * np.log1p(mean / size)


@dataclass(frozen=True)
class EstimatedNegativeBinomial(CoordinateFamily, HasRoughness):
    """Negative binomial with a size of its own in each component: θ holds the means, then the sizes."""

    name = "negative-binomial-estimated"
    parameters = ("mean", "size")
    domain = ((0.0, np.inf), (1e-300, np.inf))
    discrete = True
    support = (0.0, np.inf)
    tail_degree = 1
    has_polynomial_moments = False
    _has_terms = True
    _amount = "exposure"

    def cumulant(self, k: int, mean: Array, size: Array) -> Array:
        return -size * bernoulli_cumulant(k, -mean / size)

    def distribution(self, mean: Array, size: Array) -> Any:
        return frozen("nbinom", size, size / (size + mean))

    def log_pdf(self, x: Array, mean: Array, size: Array) -> Array:
        return negative_binomial_log_pmf(x, mean, size)

    def _log_tail(self, x: Array, is_upper: bool, mean: Array, size: Array) -> Array:
        return beta_log_tail(x, is_upper, mean / (mean + size), size)

    def _mean_beyond(self, x: Array, mean: Array, size: Array) -> Array:
        return mean * (1 + x / size) * np.exp(self.log_pdf(x, mean, size))

    def roughness(self, theta: Array) -> list[Array]:
        mean, size = theta.T
        return [_roughness.of_mean(mean, 1 / size, of_counts=True), _roughness.of_gamma_shape(size)]

    def enclosing(self, corners: Array) -> Array:
        return _roughness.enclosing_gammas(corners)

    def _widened(self, least_variance: Array, mean: Array, size: Array) -> list[Array]:
        return [mean, np.clip(size, 1 / _MOST_DISPERSION, _LARGEST_SCORED_SIZE)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return self._fit_with_terms(mean, variance, (variance - mean) / (mean**2 + 1e-20))

    def _column_terms(self, x: Array, mean: Array, size: Array) -> list[Array]:
        """No finite statistic is sufficient, so each row proposes a dispersion 1 / size by a step of Fisher scoring."""
        score = log_rising_slope(x, size) - np.log1p(mean / size) + (mean - x) / (size + mean)
        # The information on the dispersion, divided by size². Erring on the high side shortens the step.
        information = (mean / (size + mean)) ** 2 / 2 * (1 + 1 / (1 + size)) + 1e-200
        return [1 / size - score / information]

    def _fit_with_terms(self, mean: Array, least_variance: Array, dispersion: Array) -> list[Array]:
        return [mean, 1 / np.clip(dispersion, _LEAST_EXCESS / np.maximum(mean, 1), _MOST_DISPERSION)]
