"""Successes whose probability varies from row to row."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from sosmix._types import Array
from sosmix.families._beta import CONCENTRATIONS, beta_shapes
from sosmix.families._binomial import Binomial
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._negative_binomial import log_rising

_LARGEST_CONCENTRATION = 1e5
_SUMMED_CELLS = 1 << 18
_MOST_TESTED_TRIALS = 5000
"""A tail is a sum over the outcomes, which for more is too slow for the test of fit."""


@dataclass(frozen=True)
class BetaBinomialByRow(CoordinateFamily):
    """Beta-binomial with each row's own `trials`: θ holds the probabilities p, then the concentrations α + β."""

    name = "beta-binomial-by-row"
    parameters = ("p", "concentration")
    domain = ((0.0, 1.0), (1e-300, np.inf))
    discrete = True
    has_polynomial_moments = False
    _amount: ClassVar[str | None] = "trials"
    _is_scored = True

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, np.inf)

    @property
    def _usual_trials(self) -> int:
        return 1

    def moment(self, k: int, p: Array, concentration: Array) -> Array:
        terms = (
            special.stirling2(k, j)
            * special.perm(self._usual_trials, j)
            * special.poch(p * concentration, j)
            / special.poch(concentration, j)
            for j in range(1, k + 1)
        )
        return np.asarray(sum(terms))

    def distribution(self, p: Array, concentration: Array, trials: Array | None = None) -> Any:
        return frozen(
            "betabinom", self._usual_trials if trials is None else trials.astype(int), *beta_shapes(p, concentration)
        )

    def _per_amount(self, amounts: Array, p: Array, concentration: Array) -> list[Array]:
        return [p, concentration, amounts]

    def log_pdf(self, x: Array, p: Array, concentration: Array, trials: Array | None = None) -> Array:
        n, (a, b) = self._usual_trials if trials is None else trials, beta_shapes(p, concentration)
        failures = np.maximum(n - x, 0)
        ways = special.gammaln(n + 1) - special.gammaln(x + 1) - special.gammaln(n - x + 1)
        return ways + log_rising(x, a) + log_rising(failures, b) - log_rising(x + failures, concentration)

    def _log_tail(self, x: Array, is_upper: bool, p: Array, concentration: Array, trials: Array | None = None) -> Array:
        n = self._usual_trials if trials is None else trials
        given = np.broadcast_arrays(np.clip(np.floor(x), -1, n), p, concentration, n)
        x, p, concentration, n = (own[..., None] for own in given)
        first, counts = (x + 1, n - x) if is_upper else (0 * x, np.minimum(x, n) + 1)
        total, (a, b), step = (
            np.zeros(given[0].shape),
            beta_shapes(p, concentration),
            max(8, _SUMMED_CELLS // max(x.size, 1)),
        )
        for start in range(0, int(counts.max(initial=0)), step):
            places = np.arange(start, min(start + step, counts.max()))
            k = np.minimum(first + places, n)
            ratios = np.log(np.where(places > start, (n - k + 1) * (a + k - 1) / (np.maximum(k, 1) * (b + n - k)), 1.0))
            logs = self.log_pdf(k[..., :1], p, concentration, n) + ratios.cumsum(axis=-1)
            total += np.exp(np.where(places < counts, logs, -np.inf)).sum(axis=-1)
        return np.log(np.maximum(total, 1e-300))

    def _column_levels(self, x: Array, *given: Any) -> tuple[Array, Array]:
        if x.max(initial=0) > _MOST_TESTED_TRIALS:
            raise NotImplementedError
        at = np.exp(self._log_tail(x, False, *given))
        return np.maximum(at - np.exp(self.log_pdf(x, *given)), 0), at

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        """A start. The variance is as for one trial, with the noise of a Poisson count."""
        p = np.clip(mean, 1e-9, 1 - 1e-9)
        return [p, 1 / np.clip((variance - p) / (p * (1 - p)), 2e-3, 0.5) - 1]

    def _widened(self, least_variance: Array, p: Array, concentration: Array) -> list[Array]:
        return [p, np.clip(concentration, CONCENTRATIONS[0], _LARGEST_CONCENTRATION)]


@dataclass(frozen=True)
class BetaBinomial(BetaBinomialByRow):
    """Beta-binomial with a given whole number of `trials`: θ holds the probabilities p, then the concentrations."""

    trials: int

    name = "beta-binomial"
    _amount = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "trials", Binomial(self.trials).trials)

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, float(self.trials))

    @property
    def _usual_trials(self) -> int:
        return self.trials

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        p = mean / self.trials
        return super().fit(p, variance / self.trials**2 - p * (1 - p) / self.trials + p)
