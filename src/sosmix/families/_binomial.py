"""Successes in a number of trials that is given, or that each row brings along."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families import _roughness
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._natural import BINOMIAL, NaturalRows
from sosmix.families.protocols import HasNaturalForm, HasOverdispersion, HasRoughness

# Up to here a sum over the outcomes is cheap, and it avoids the cancellation among high cumulants.
_FEW_TRIALS = 40


@dataclass(frozen=True)
class Binomial(CoordinateFamily, HasRoughness, HasNaturalForm, HasOverdispersion):
    """Successes in a given whole number of `trials`: θ holds the probabilities p."""

    trials: int

    name = "binomial"
    proof_kind = "mean"
    parameters = ("p",)
    domain = ((0.0, 1.0),)
    discrete = True

    def __post_init__(self) -> None:
        if not 1 <= self.trials < np.inf or self.trials != int(self.trials):
            raise ValueError(f"The number of trials must be a whole number from 1, not {self.trials!r}.")
        object.__setattr__(self, "trials", int(self.trials))

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, float(self.trials))

    def cumulant(self, k: int, p: Array) -> Array:
        # By symmetry, on the half where the polynomial cancels least.
        folded = bernoulli_cumulant(k, np.minimum(p, 1 - p)) * np.where(p > 0.5, (-1) ** k, 1)
        return self.trials * (p if k == 1 else folded)

    def _column_moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        if self.trials > _FEW_TRIALS:
            return super()._column_moments(theta, degree, center, scale)
        outcomes, p = np.arange(self.trials + 1), theta.T[:, :, None]
        chances = special.comb(self.trials, outcomes) * p**outcomes * (1 - p) ** (self.trials - outcomes)
        powers = ((outcomes - center[:, None]) / scale[:, None]) ** np.arange(degree + 1)[:, None, None]
        return np.einsum("dno,nko->dnk", powers, chances)

    def distribution(self, p: Array) -> Any:
        return frozen("binom", self.trials, p)

    def log_pdf(self, x: Array, p: Array) -> Array:
        return binomial_log_pmf(x, p, self.trials)

    def _log_tail(self, x: Array, is_upper: bool, p: Array) -> Array:
        return binomial_log_tail(x, is_upper, p, self.trials)

    def _mean_beyond(self, x: Array, p: Array) -> Array:
        return (self.trials - x) * p * np.exp(self.log_pdf(x, p))

    def roughness(self, theta: Array) -> list[Array]:
        return [
            float(self.trials) ** 5 * _roughness.of_mean(self.variances(theta)[:, 0], -1 / self.trials, of_counts=True)
        ]

    def natural_parameter(self, means: Array) -> Array:
        return np.log(means / (self.trials - means))

    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        return NaturalRows(BINOMIAL, batch.values[:, 0] / self.trials, np.full(len(batch), float(self.trials)))

    def overdispersed(self) -> str | None:
        return f"beta-binomial:{self.trials}" if self.trials > 1 else None

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        return [(low / self.trials, high / self.trials)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [np.clip(mean / self.trials, 0, 1)]


def binomial_log_pmf(x: Array, p: Array, trials: Array | int) -> Array:
    failures = trials - x
    ways = special.gammaln(trials + 1) - special.gammaln(x + 1) - special.gammaln(failures + 1)
    return ways + x * np.log(np.maximum(p, 1e-300)) + failures * np.log(np.maximum(1 - p, 1e-300))


def binomial_log_tail(x: Array, is_upper: bool, p: Array, trials: Array | int) -> Array:
    return beta_log_tail(x, is_upper, p, np.maximum(trials - np.floor(x), 1e-280))


def beta_log_tail(x: Array, is_upper: bool, p: Array, failures: Array | float) -> Array:
    """The log-probability of more than x successes, or else of at most x, before so many failures."""
    successes = np.maximum(np.floor(x) + 1, 1e-280)
    tail = special.betainc(successes, failures, p) if is_upper else special.betainc(failures, successes, 1 - p)
    tail = np.where(x < 0, is_upper, np.where(failures < 1e-200, not is_upper, tail))  # Also where p is 0 or 1.
    return np.log(np.maximum(tail, 1e-300))


def bernoulli_cumulant(k: int, p: Array) -> Array:
    """The k-th cumulant of one trial. Ball arithmetic gets the exact coefficients, which doubles would round."""
    p = np.asarray(p)
    exact = np.array(_coefficients(k), dtype=object)
    return np.polynomial.polynomial.polyval(p, exact if p.dtype == object else exact.astype(float))


@cache
def _coefficients(k: int) -> tuple[int, ...]:
    """In rising powers of p, from κₖ₊₁ = p (1 − p) dκₖ/dp."""
    if k == 1:
        return (0, 1)
    slopes = [power * coefficient for power, coefficient in enumerate(_coefficients(k - 1))]
    return tuple(here - below for here, below in zip([*slopes, 0], [0, *slopes], strict=True))


@dataclass(frozen=True)
class BinomialByRow(CoordinateFamily, HasNaturalForm, HasOverdispersion):
    """Binomial with each row's own `trials`: θ holds the probabilities p. Means and samples are those of one trial."""

    name = "binomial-by-row"
    parameters = ("p",)
    domain = ((0.0, 1.0),)
    discrete = True
    support = (0.0, np.inf)
    has_polynomial_moments = False
    _amount = "trials"
    _pools_amounts = True

    def moment(self, k: int, p: Array) -> Array:
        return p

    def distribution(self, p: Array, trials: Array | int = 1) -> Any:
        return frozen("binom", np.asarray(trials, dtype=int), p)

    def _per_amount(self, amounts: Array, p: Array) -> list[Array]:
        return [p, amounts]

    def log_pdf(self, x: Array, p: Array, trials: Array | int = 1) -> Array:
        return binomial_log_pmf(x, p, trials)

    def _log_tail(self, x: Array, is_upper: bool, p: Array, trials: Array | int = 1) -> Array:
        return binomial_log_tail(x, is_upper, p, trials)

    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        trials = batch._field("amounts")[:, 0]
        return NaturalRows(BINOMIAL, batch.values[:, 0] / trials, trials)

    def overdispersed(self) -> str:
        return "beta-binomial"

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [np.clip(mean, 1e-12, 1 - 1e-12)]
