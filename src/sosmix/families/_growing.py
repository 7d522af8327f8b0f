"""A Gaussian response whose spread grows with its mean. A mixture would trace that with a fan of lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.responses import Responses
from sosmix.families._gaussian import Gaussian

_SIGNIFICANT = 3.0
"""In standard errors of the correlation between the residuals' sizes and the line."""


@dataclass(frozen=True)
class GrowingGaussian(CoordinateFamily):
    """The deviation is σ + growth × (m − `anchor`), and no less than σ / 10."""

    anchor: float

    name = "gaussian-growing"
    display_name = "gaussian"
    parameters = ("m", "sigma", "growth")
    domain = ((-np.inf, np.inf), (0.0, np.inf), (0.0, np.inf))
    has_polynomial_moments = False

    @classmethod
    def suggested_by(cls, rows: Responses, sketch: Sketch) -> "GrowingGaussian | None":
        """If the residuals of one line through these rows grow along it."""
        is_known, repeats = ~np.isnan(rows.values), rows.by_cell(sketch.repeats)
        x, y, roots = rows.predictors[:, is_known], rows.values[is_known], np.sqrt(repeats[is_known])
        terms = np.vstack(
            [np.ones(len(y)), (x - x.mean(axis=1, keepdims=True)) / (x.std(axis=1, keepdims=True) + 1e-300)]
        )
        line = np.linalg.lstsq((terms * roots).T, y * roots)[0] @ terms
        is_growing = np.corrcoef(np.abs(y - line), line)[0, 1] * np.sqrt(len(y)) > _SIGNIFICANT
        return cls(float(f"{line.min():.15g}")) if is_growing else None

    def _deviation(self, m: Array, sigma: Array, growth: Array) -> Array:
        return np.maximum(sigma + growth * (m - self.anchor), sigma / 10)

    def cumulant(self, k: int, m: Array, *spread: Array) -> Any:
        return Gaussian().cumulant(k, m, self._deviation(m, *spread))

    def distribution(self, m: Array, *spread: Array) -> Any:
        return Gaussian().distribution(m, self._deviation(m, *spread))

    def log_pdf(self, x: Array, m: Array, *spread: Array) -> Array:
        return Gaussian().log_pdf(x, m, self._deviation(m, *spread))

    def _log_tail(self, x: Array, is_upper: bool, m: Array, *spread: Array) -> Array:
        return Gaussian()._log_tail(x, is_upper, m, self._deviation(m, *spread))

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        """A start."""
        half = np.sqrt(variance) / 2
        return [mean, half, half / (np.abs(mean - self.anchor) + half)]

    def _step_units(self, m: Array, *spread: Array) -> list[Any]:
        return [self._deviation(m, *spread), 1.0, 1.0]

    def _widened(self, least_variance: Array, m: Array, sigma: Array, growth: Array) -> list[Array]:
        return [m, np.maximum(sigma, np.sqrt(least_variance)), np.maximum(growth, 1e-9)]
