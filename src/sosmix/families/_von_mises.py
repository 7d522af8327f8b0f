"""Angles, and times of day."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.cells import Cells
from sosmix._em.column_estimators import ColumnEstimator
from sosmix._em.special_columns import OnTheCircle
from sosmix._types import Array
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._scipy import frozen

_CONCENTRATIONS = (1e-8, 1e8)


@dataclass(frozen=True)
class VonMises(CoordinateFamily):
    """Angles with a positive `period`, 2π unless given: θ holds the mean directions, then the concentrations κ.

    A direction lies in [0, period). The variance is that of the wrapped normal with the same mean resultant length.
    """

    period: float = 2 * np.pi

    name = "von-mises"
    parameters = ("direction", "kappa")
    domain = ((-np.inf, np.inf), (1e-300, np.inf))
    has_polynomial_moments = False
    _n_terms = 2
    _has_own_estimator = True
    _is_ordered = False

    def __post_init__(self) -> None:
        if not 0 < self.period < np.inf:
            raise ValueError(f"The period must be a positive number, such as 360 or 24, not {self.period!r}.")

    @property
    def _radians(self) -> float:
        return 2 * np.pi / self.period

    def cumulant(self, k: int, direction: Array, kappa: Array) -> Array:
        if k > 2:
            raise ValueError("Angles have no moments above degree 2. Use rows from `sample`.")
        return direction if k == 1 else -2 * np.log(_resultant(kappa)) / self._radians**2

    def distribution(self, direction: Array, kappa: Array) -> Any:
        raise ValueError("A circle has no first value, and so no cdf or quantiles. Use rows from `sample`.")

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        direction, kappa = (values[labels] for values in self._split(theta))
        return (direction + rng.vonmises(0.0, kappa) / self._radians) % self.period

    def log_pdf(self, x: Array, direction: Array, kappa: Array) -> Array:
        return -2 * kappa * np.sin((x - direction) * self._radians / 2) ** 2 - np.log(self.period * special.i0e(kappa))

    def _column_levels(self, x: Array, direction: Array, kappa: Array) -> tuple[Array, Array]:
        """From the opposite direction."""
        levels = frozen("vonmises", kappa).cdf((x - direction) * self._radians) % 1
        return levels, levels

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean, 1 / (variance * self._radians**2)]

    def _column_terms(self, x: Array, direction: Array, kappa: Array) -> list[Array]:
        return [np.cos(x * self._radians), np.sin(x * self._radians)]

    def _fit_with_terms(self, mean: Array, least_variance: Array, cosine: Array, sine: Array) -> list[Array]:
        """Newton's method, from the approximation of Banerjee, Dhillon, Ghosh and Sra (2005)."""
        length = np.clip(np.hypot(cosine, sine), 1e-9, 1 - 1e-9)
        kappa = length * (2 - length**2) / (1 - length**2)
        for _ in range(3):
            now = _resultant(kappa)
            kappa = np.where(
                kappa < 1e3, kappa - (now - length) / (1 - now**2 - now / kappa), 0.5 / (1 - length) + 0.25
            )
        kappa = np.clip(np.minimum(kappa, 1 / (least_variance * self._radians**2)), *_CONCENTRATIONS)
        return [np.arctan2(sine, cosine) / self._radians % self.period, kappa]

    def _estimator(self, cells: Cells, weights: Array, has_bounds: bool, *, is_alone: bool) -> ColumnEstimator:
        return OnTheCircle(self, cells, weights)

    def _best_guess(self, theta: Array, chances: Array) -> Array:
        arrows = _resultant(theta[:, 1]) * np.exp(1j * theta[:, 0] * self._radians)
        return np.angle(arrows @ chances) / self._radians % self.period


def _resultant(kappa: Array) -> Array:
    return special.i1e(kappa) / special.i0e(kappa)
