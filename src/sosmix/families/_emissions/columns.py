"""The M step for c independent columns of one family, from any cells.

Each estimator turns weighted cells into sums (C, c, S) that add up over blocks, and their averages (B, K, c, S) into
one array (B, K, c) for each parameter.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sosmix._data.batch import Cells
from sosmix._types import Array
from sosmix.families._emissions.standardization import Standardization

if TYPE_CHECKING:
    from sosmix.families._coordinate import CoordinateFamily

LEAST_CHANCE = 1e-12
AT_BOUND = 1e-6
"""A probability below this is held at 0, and has no standard error."""
PRIOR_ROWS = 3.0
"""An initializer shrinks each spread toward the pooled one by this many rows."""
_CELLS, _AMOUNT, _FIRST, _SECOND = range(N_POWERS := 4)
"""The positions of the sums of `Prepared.powers`."""
_TRACE = 1e-9
"""With a smaller share of its rows in a column, a component leans on the whole column."""


@dataclass(frozen=True, eq=False)
class ColumnRequest:
    cells: Cells
    weights: Array
    repeats: Array | None
    """How often each row was observed, if that is not its weight."""
    has_bounds: bool
    """Whether any cell or window has a finite end."""
    is_alone: bool
    """Whether the rows have no other column."""
    added_variance: float


class ColumnEstimator(ABC):
    can_collapse = False
    """Whether a component can shrink onto one value, its likelihood then unbounded."""
    informative_share = 1.0
    """Of the exact cells, those that pin down a spread."""

    @abstractmethod
    def coordinates(self, cells: Cells) -> Array:
        """Those (·, m) in which starts are sought, standardised, and NaN where missing."""

    @abstractmethod
    def prepared(self, cells: Cells) -> Any:
        """The `data` that the next two take."""

    @abstractmethod
    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        """What each cell adds to the log-density (C, c, m), from one array (C, c) for each parameter."""

    @abstractmethod
    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        """From the rows' weights (C, 1, m), or the cells' (C, c, m). A start has no `theta`."""

    @abstractmethod
    def maximize(self, averages: Array, counts: Array, is_initializer: bool) -> list[Array]:
        """`counts` (B, K) are the components' rows."""

    def widths(self, averages: Array) -> tuple[Array, Array]:
        """If it can collapse: the standardised variances (B, K, c), and what rounding costs a row's log-likelihood."""
        raise NotImplementedError

    @abstractmethod
    def n_parameters(self, count: int) -> int:
        """For each column."""

    def tangents(self, theta: Array) -> Array:
        """The directions (d, K, p) in which the parameters (K, p) of one column are free to move."""
        return np.eye(theta.size).reshape(-1, *theta.shape)


class Prepared(NamedTuple):
    cells: Cells
    powers: Array
    """Shape (c, m, 4): for the cells that count, 1, the amount a, a z and a z², with z standardised per unit of a."""


class ByMoments(ColumnEstimator):
    """For exact or missing cells: the family's own estimate from the exact ones. Of other cells it gives a start."""

    def __init__(self, family: CoordinateFamily, request: ColumnRequest) -> None:
        cells, self.family, self._added = request.cells, family, request.added_variance
        self._has_amounts = cells.amounts is not None and family._amount is not None
        logs, rates = np.full(len(cells.values), family.logarithmic), replace(cells, values=self._rates(cells))
        self.units = units = Standardization.of(rates, request.weights, logs, request.repeats)
        is_scale = family.support == (0, np.inf) and not family.logarithmic and len(family.parameters) > family.discrete
        if is_scale:  # Centring would take the short lifetimes' digits, and without it they need no floor.
            self.units = units = replace(
                units, center=0 * units.center, noise=np.where(units.noise > 1e-25, units.noise, 1e-100)
            )
        self._noise = 0 * units.noise if family.discrete else units.noise * units.sharpening
        self._steps = None
        if family.logarithmic:  # The values were rounded, not their logarithms.
            plain = Standardization.of(rates, request.weights, ~logs, request.repeats)
            self._steps = np.where(plain.varies, np.sqrt(plain.noise * plain.sharpening) * plain.scale, 0.0)
        self._half = np.sqrt(3 * self._noise) * units.scale
        self.can_collapse = not family.discrete and len(family.parameters) > 1
        amounts = cells.amounts if self._has_amounts and cells.amounts is not None else 1.0
        self._log_units, self._half_count = None, 0.5 / np.median(amounts)
        if is_scale:
            self._log_units = Standardization.of(self._off_zero(rates), request.weights, ~logs, request.repeats)

    def _off_zero(self, cells: Cells) -> Cells:
        least = self._half[:, None] / 2 + 1e-300
        return replace(cells, values=np.maximum(cells.values, self._half_count if self.family.discrete else least))

    def _rates(self, cells: Cells) -> Array:
        return cells.values / cells.amounts if self._has_amounts and cells.amounts is not None else cells.values

    def coordinates(self, cells: Cells) -> Array:
        """Groups of lifetimes or of overdispersed counts show on a logarithmic scale."""
        if self._log_units is not None:
            return self._log_units.columns(self._off_zero(replace(cells, values=self._rates(cells))).values.T)
        return self.units.columns(self._rates(cells).T)

    def prepared(self, cells: Cells) -> Any:
        """An exact value at the very end of a continuous support stands for the middle of its half cell."""
        (low, high), counts, half = self.family.support, cells.has_value, self._half[:, None] / 2
        z = np.where(counts, self.units.columns(self._rates(cells).T), 0.0)
        amounts = counts * cells.amounts if self._has_amounts and cells.amounts is not None else counts
        inside = cells.values + half * (cells.values == low) - half * (cells.values == high)
        return Prepared(replace(cells, values=inside), np.stack([counts, amounts, amounts * z, amounts * z**2], axis=2))

    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        return self.family._cell_terms(data.cells, *theta)

    def power_sums(self, data: Any, shares: Array) -> Array:
        return (shares.swapaxes(0, 1) @ data.powers).swapaxes(0, 1)

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        plain = self.power_sums(data, shares)
        if not self.family._has_terms:
            return plain
        theta = theta or self.family.fit(*self.moments(plain, np.ones(1), False)[:2])
        terms = self.family._column_terms(data.cells.values, *(part[:, :, None] for part in theta))
        terms = terms if data.cells.is_complete else [np.where(data.cells.is_exact, term, 0.0) for term in terms]
        return np.concatenate([plain, np.stack([np.vecdot(term, shares) for term in terms], axis=2)], axis=2)

    def _standard(self, averages: Array) -> tuple[Array, Array]:
        amounts = np.abs(averages[..., _AMOUNT]) + 1e-300
        trust = np.abs(averages[..., _CELLS]) / np.maximum(np.abs(averages[..., _CELLS]), _TRACE)
        mean = trust * averages[..., _FIRST] / amounts
        return mean, np.abs(trust * averages[..., _SECOND] / amounts + (1 - trust) - mean**2)

    def _rounding(self, mean: Array) -> Array:
        """The standardised variance that rounding takes from a component with this standardised mean."""
        if self._steps is None:
            return self._noise
        typical = np.exp(self.units.center + mean * self.units.scale)
        return np.maximum(
            self._noise, (self._steps / np.maximum(typical, self._steps + 1e-300) / self.units.scale) ** 2
        )

    def moments(self, averages: Array, counts: Array, is_initializer: bool) -> tuple[Array, Array, Array]:
        """The mean, the variance and the least variance, in the user's units."""
        (mean, variance), units, (low, high) = self._standard(averages), self.units, self.family.support
        least = self._rounding(mean)
        if is_initializer:
            rows = counts[:, :, None] * np.abs(averages[..., _CELLS]) + 1e-100
            unit = (
                1.0
                if self._log_units is None
                else mean**2 + least + self.family.discrete * (self._half_count / units.scale) ** 2
            )
            pooled = unit * (rows * variance / unit).sum(axis=1, keepdims=True) / rows.sum(axis=1, keepdims=True)
            least = np.maximum(least, pooled * PRIOR_ROWS / (rows + PRIOR_ROWS))
        mean = np.clip(units.center + mean * units.scale, low + self._half, high - self._half)
        least, variance = np.maximum(least * units.scale**2, self._added), variance * units.scale**2 + self._added
        if self._has_amounts:  # As for one unit, which adds more noise of counting than the typical amount does.
            variance = variance + mean * (1 - averages[..., _CELLS] / (averages[..., _AMOUNT] + 1e-300))
        return mean, np.maximum(variance, least), least

    def maximize(self, averages: Array, counts: Array, is_initializer: bool) -> list[Array]:
        mean, variance, least = self.moments(averages, counts, is_initializer)
        # A count's terms hold only near the θ that they were taken at, which a union of two components is not.
        if not self.family._has_terms or (is_initializer and self.family.discrete):
            return self.family.fit(mean, variance)
        terms = np.moveaxis(averages[..., N_POWERS:] / (np.abs(averages[..., _CELLS, None]) + 1e-300), -1, 0)
        return self.family._fit_with_terms(mean, least, *terms)

    def widths(self, averages: Array) -> tuple[Array, Array]:
        mean, variances = self._standard(averages)
        noise = self._rounding(mean)
        variances = variances + np.maximum(noise, self.units.noise)
        losses = self.units.exact * noise / np.maximum(2 * (variances - noise), 2 * noise + 1e-300)
        return variances if self._log_units is None else variances / (mean**2 + variances), losses

    def n_parameters(self, count: int) -> int:
        return count * len(self.family.parameters)
