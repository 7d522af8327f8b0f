"""Poisson counts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families import _roughness
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._gamma import gamma_log_tail
from sosmix.families._natural import POISSON, NaturalRows
from sosmix.families.protocols import HasNaturalForm, HasOverdispersion, HasRoughness


@dataclass(frozen=True)
class Poisson(CoordinateFamily, HasRoughness, HasNaturalForm, HasOverdispersion):
    """Independent Poisson counts: θ holds the rates."""

    name = "poisson"
    proof_kind = "mean"
    parameters = ("rate",)
    domain = ((0.0, np.inf),)
    discrete = True
    support = (0.0, np.inf)
    tail_degree = 1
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

    def _mean_beyond(self, x: Array, rate: Array) -> Array:
        return rate * np.exp(self.log_pdf(x, rate))

    def roughness(self, theta: Array) -> list[Array]:
        return [_roughness.of_mean(theta[:, 0], 0.0, of_counts=True)]

    def natural_parameter(self, means: Array) -> Array:
        return np.log(means)

    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        exposures = batch._field("amounts")[:, 0]
        return NaturalRows(POISSON, batch.values[:, 0] / exposures, exposures)

    def overdispersed(self) -> str:
        return "negative-binomial"

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        return [(low, high)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean]
