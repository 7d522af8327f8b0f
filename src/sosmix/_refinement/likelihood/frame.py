"""Standardised coordinates, in which offsets and units no longer matter."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._refinement.likelihood.points import Points
from sosmix._types import Array

_LEAST_NOISE = 1e-26
_FEW_VALUES = 3
_FEW_ROWS = 10


@dataclass(frozen=True, eq=False)
class Frame:
    """z = (x − center) / scale, column by column, after taking the logarithm where `logs` says so."""

    center: Array
    scale: Array
    noise: Array
    """The variance (n,) that rounding has taken from each column of z. No component is narrower."""
    varies: Array
    """Which columns are not constant."""
    logs: Array

    @classmethod
    def of(cls, rows: Array, weights: Array, logs: Array) -> Frame:
        """From distinct rows (m, n) and their weights (m,)."""
        shares = weights / weights.sum()
        center, scale, steps = np.zeros((3, rows.shape[1]))
        most_values = 0
        for j, column in enumerate(rows.T):
            values, masses = tally(np.log(column) if logs[j] else column, shares)
            center[j], span = values[0] + masses @ (values - values[0]), values[-1] - values[0]
            if span > 0:
                scale[j] = span * np.sqrt(masses @ ((values - center[j]) / span) ** 2)
                steps[j] = _resolution(values, masses)
            most_values = max(most_values, len(values))
        if most_values <= _FEW_VALUES and len(rows) <= _FEW_ROWS:
            steps /= 1000  # A few repeated points are those points, not a coarse record of something wider.
        varies = scale > 0
        scale = np.where(varies, scale, scale[varies].min() if varies.any() else 1.0)
        # A constant column gets a spread that is negligible, yet above the rounding error of its value.
        noise = np.where(varies, (steps / scale) ** 2 / 12, np.maximum(1e-6, 1e-15 * np.abs(center) / scale) ** 2)
        return cls(center, scale, np.maximum(noise, _LEAST_NOISE), varies, logs)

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

    def points(self, rows: Array, weights: Array) -> Points:
        return Points(rows, self.columns(rows), weights)


def tally(column: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct values in rising order, and the total weight of each."""
    if weights.min() == weights.max():  # Sorting the values alone is much faster.
        values, counts = np.unique(column, return_counts=True)
        return values, counts * weights[0]
    values, position = np.unique(column, return_inverse=True)
    return values, np.bincount(position, weights)


def _resolution(values: Array, masses: Array) -> float:
    """The step to which a column was rounded: a low quantile of the gap from a value to its nearest neighbour."""
    gaps = np.diff(values)
    nearest = np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
    # Squared masses let the tied values speak; the odd level keeps equal masses off the boundary.
    gaps, voices = tally(nearest, masses**2)
    return float(gaps[np.searchsorted(np.cumsum(voices), 0.1001 * voices.sum())])
