"""Standardised coordinates, in which offsets and units no longer matter, and how finely they were recorded."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.batch import Cells
from sosmix._data.grids import MOST_SPIKES, Tallies, column_blocks
from sosmix._types import Array

_LEAST_NOISE = 1e-26
_FEW_VALUES = 3
_FEW_ROWS = 10
_WITHIN_A_CELL = 1 / 9
"""Intervals bound the likelihood, so a component may be as narrow as will fit in one cell with 5 σ on each side."""


@dataclass(frozen=True, eq=False)
class Standardization:
    """z = (x − center) / scale, column by column, after taking the logarithm where `logs` says so."""

    center: Array
    scale: Array
    noise: Array
    """The variance (n,) that rounding has taken from each column of z. No component is narrower."""
    varies: Array
    """Which columns are not constant."""
    logs: Array
    spikes: Array
    """Shape (s, n), as x or its logarithm: the values repeated far more often than their neighbours, or NaN."""

    exact: Array
    """The share (n,) of the rows whose cell is exact."""
    informative: Array
    """The share (n,) whose cell can hold a spread open: an exact one or an interval, or any if none is exact."""

    @classmethod
    def of(cls, cells: Cells, weights: Array, logs: Array, repeats: Array | None = None) -> Standardization:
        """From distinct rows, their weights (m,), and how often each was observed if that differs."""
        n = len(cells.values)
        (center, scale, steps), spikes = np.zeros((3, n)), np.full((MOST_SPIKES, n), np.nan)
        (exact, informative), most_values = np.ones((2, n)), 0
        if not cells.is_complete:
            exact, pinned, filled = (
                mask @ weights / weights.sum() for mask in (cells.is_exact, cells.is_pinned, cells.has_value)
            )
            informative = np.where(exact > 0, pinned, filled)
        for own in column_blocks(n, len(weights)):
            columns = cells.values[own]
            if logs[own].any():
                columns = np.log(columns, out=columns.copy(), where=logs[own, None])
            tallies = Tallies.of(columns, weights)
            center[own], scale[own] = tallies.means_and_deviations()
            most_values = max(most_values, tallies.lengths.max())
            if not cells.is_complete:  # The step is that of the pinned cells, if they show one.
                pinned = np.where(cells.is_pinned[own], columns, np.nan)
                columns = np.where((np.fmax.reduce(pinned, 1) > np.fmin.reduce(pinned, 1))[:, None], pinned, columns)
            if repeats is not None or not cells.is_complete:
                tallies = Tallies.of(columns, weights if repeats is None else repeats)
            steps[own] = tallies.rounding_steps()
            spikes[:, own] = np.where(exact[own] > informative[own] / 2, tallies.spikes(steps[own]), np.nan)
        if most_values <= _FEW_VALUES and len(weights) <= _FEW_ROWS:
            steps /= 1000  # A few repeated points are those points, not a coarse record of something wider.
        varies = scale > 0
        scale = np.where(varies, scale, scale[varies].min() if varies.any() else 1.0)
        # A constant column gets a spread that is negligible, yet above the rounding error of its value.
        noise = np.where(varies, (steps / scale) ** 2 / 12, np.maximum(1e-6, 1e-15 * np.abs(center) / scale) ** 2)
        spikes = spikes[~np.isnan(spikes).all(axis=1)]
        return cls(center, scale, np.maximum(noise, _LEAST_NOISE), varies, logs, spikes, exact, informative)

    def blurred(self, cells: Cells, weights: Array) -> Standardization:
        """With as much noise as each column's piles of equal values hide, so that none looks like a narrow cluster."""
        if len(weights) <= _FEW_ROWS:
            return self
        widths = [
            Tallies.of(np.where(cells.is_exact[own], cells.values[own], np.nan), weights).pile_widths()
            for own in column_blocks(*cells.values.shape)
        ]
        return replace(self, noise=np.maximum(self.noise, (np.concatenate(widths) / self.scale) ** 2 / 12))

    @property
    def sharpening(self) -> Array:
        """The share (n,) of the noise below which no variance falls, where cells count by their probability."""
        return np.where(self.exact > 0, 1.0, _WITHIN_A_CELL)

    def columns(self, rows: Array) -> Array:
        """z with shape (n, m), from rows (m, n)."""
        columns = np.array(rows.T, order="C", dtype=float)
        if self.logs.any():
            columns[self.logs] = np.log(columns[self.logs])
        columns -= self.center[:, None]
        columns /= self.scale[:, None]
        return columns

    def rows(self, z: Array) -> Array:
        """The user's rows (m, n), from z (m, n)."""
        rows = self.center + z * self.scale
        rows[:, self.logs] = np.exp(rows[:, self.logs])
        return rows

    @property
    def standard_spikes(self) -> Array:
        """Shape (s, n), as z."""
        return (self.spikes - self.center) / self.scale
