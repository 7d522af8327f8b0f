"""Angles, and times of day."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.batch import Cells
from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._base import Family, families_by_column
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._emissions.columns import ByMoments, ColumnEstimator, ColumnRequest, Prepared
from sosmix.families._emissions.newton import ByNewton
from sosmix.families._product import Product

_CONCENTRATIONS = (1e-8, 1e8)
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(16)
_NEGLIGIBLE = 25.0
"""An arc is integrated until the log-density has fallen this far."""
_HOURS, _DEGREES = 24, 360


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

    def interval_levels(self, low: Array, high: Array, parameters: list[Array]) -> tuple[Array, Array]:
        """The ends of a whole circle meet, like those of a point."""
        below, at = super().interval_levels(low, high, parameters)
        is_whole = high - low >= self.period * (1 - 1e-9)
        return np.where(is_whole, 0.0, below), np.where(is_whole, 1.0, at)

    def _log_between(self, low: Array | None, high: Array | None, parameters: list[Array]) -> Array:
        """Of the arc from low up to high, in pieces on which the density only falls."""
        assert low is not None and high is not None
        direction, kappa = parameters
        start = ((low - direction) * self._radians + np.pi) % (2 * np.pi) - np.pi
        end = start + np.minimum((high - low) * self._radians, 2 * np.pi)
        ends = [
            (-end, -start),
            (start, end),
            (2 * np.pi - end, 2 * np.pi - start),
            (start - 2 * np.pi, end - 2 * np.pi),
        ]
        near, far = np.clip(ends, 0, np.pi).swapaxes(0, 1)
        far = np.clip(np.arccos(np.maximum(np.cos(near) - _NEGLIGIBLE / kappa, -1)), near, far)
        points = near[..., None] + (far - near)[..., None] * (_NODES + 1) / 2
        falls = 2 * kappa[..., None] * (np.sin(near / 2)[..., None] ** 2 - np.sin(points / 2) ** 2)
        pieces = np.log(np.exp(falls) @ _NODE_WEIGHTS * (far - near) / 2) - 2 * kappa * np.sin(near / 2) ** 2
        return np.logaddexp.reduce(pieces) - np.log(2 * np.pi * special.i0e(kappa))

    def _step_units(self, direction: Array, kappa: Array) -> list[Any]:
        return [np.maximum(kappa, 1) ** -0.5 / self._radians, 1.0]

    def _widened(self, least_variance: Array, direction: Array, kappa: Array) -> list[Array]:
        sharpest = 1 / (least_variance * self._radians**2)
        return [direction % self.period, np.clip(np.minimum(kappa, sharpest), *_CONCENTRATIONS)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        """From the mean direction and the variance above, by Newton's method from Banerjee et al. (2005)."""
        length = np.clip(np.exp(-variance * self._radians**2 / 2), 1e-9, 1 - 1e-9)
        kappa = length * (2 - length**2) / (1 - length**2)
        for _ in range(3):
            now = _resultant(kappa)
            kappa = np.where(
                kappa < 1e3, kappa - (now - length) / (1 - now**2 - now / kappa), 0.5 / (1 - length) + 0.25
            )
        return [mean % self.period, np.clip(kappa, *_CONCENTRATIONS)]

    def _estimator(self, request: ColumnRequest) -> ColumnEstimator:
        plain = OnTheCircle(self, request)
        return ByNewton(plain) if request.has_bounds else plain

    def _best_guess(self, theta: Array, chances: Array) -> Array:
        arrows = _resultant(theta[:, 1]) * np.exp(1j * theta[:, 0] * self._radians)
        return np.angle(arrows @ chances) / self._radians % self.period


def _resultant(kappa: Array) -> Array:
    return special.i1e(kappa) / special.i0e(kappa)


def periods_of(family: Family, n: int) -> dict[int, float]:
    """Of the columns that hold angles."""
    return {j: kind.period for j, kind in enumerate(families_by_column(family, n)) if isinstance(kind, VonMises)}


def with_period_of(family: Family, sketch: Sketch, names: Sequence[str]) -> tuple[Family, list[str]]:
    """With degrees in place of radians where the angles show that, and notes on those that exceed a turn."""
    kinds, notes = list(families_by_column(family, sketch.batch.n)), []
    for j in (j for j, kind in enumerate(kinds) if kind == VonMises()):
        low, high = np.nanmin(sketch.rows[:, j]), np.nanmax(sketch.rows[:, j])
        # Times of day reach 24, and radians that were not wrapped a turn more than usual.
        if (_HOURS if low >= 0 else 4 * np.pi) < max(high, -low) <= 2 * _DEGREES:
            kinds[j] = VonMises(_DEGREES)
            notes.append(
                f"The angles in {names[j]} run from {low:g} to {high:g}, so they were read as degrees. For another "
                "unit give its period, as in 'von-mises:400'."
            )
        elif max(high, -low) > 2.01 * np.pi:
            notes.append(
                f"The angles in {names[j]} run from {low:g} to {high:g}, but were read as radians. For degrees use "
                "'von-mises:360', and for hours 'von-mises:24'."
            )
    if kinds == list(families_by_column(family, sketch.batch.n)):
        return family, notes
    return kinds[0] if len(set(kinds)) == 1 and not isinstance(family, Product) else Product(kinds), notes


class OnTheCircle(ByMoments):
    """The last two powers are the cosine and the sine."""

    family: VonMises

    def coordinates(self, cells: Cells) -> Array:
        angles = cells.values * self.family._radians
        return np.sqrt(2) * np.vstack([np.cos(angles), np.sin(angles)])

    def prepared(self, cells: Cells) -> Any:
        arrows = np.split(np.nan_to_num(self.coordinates(cells)) / np.sqrt(2), 2)
        return Prepared(cells, np.stack([cells.has_value, cells.has_value, *arrows], axis=2))

    def _standard(self, averages: Array) -> tuple[Array, Array]:
        """The variance is that of the wrapped normal with the same mean resultant length."""
        arrows, units = (averages[..., 2] + 1j * averages[..., 3]) / (np.abs(averages[..., 0]) + 1e-300), self.units
        mean, lengths = np.angle(arrows) / self.family._radians, np.clip(np.abs(arrows), 1e-9, 1)
        return (mean - units.center) / units.scale, -2 * np.log(lengths) / (self.family._radians * units.scale) ** 2
