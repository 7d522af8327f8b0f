"""Standardised coordinates, in which offsets and units no longer matter, and how finely they were recorded."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._data.recording import MOST_SPIKES, rounding_step, spikes_of, tally
from sosmix._types import Array

_LEAST_NOISE = 1e-26
_FEW_VALUES = 3
_FEW_ROWS = 10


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

    @classmethod
    def of(cls, rows: Array, weights: Array, logs: Array, known: Array | None = None) -> Standardization:
        """From distinct rows (m, n) and how often each occurs (m,). With a mask (m, n), from its cells alone."""
        n = rows.shape[1]
        (center, scale, steps), spikes = np.zeros((3, n)), np.full((MOST_SPIKES, n), np.nan)
        most_values = 0
        for j, column in enumerate(rows.T):
            own = slice(None) if known is None else known[:, j]
            values, counts = tally(np.log(column[own]) if logs[j] else column[own], weights[own])
            total = weights[own].sum()
            center[j], span = values[0] + counts @ (values - values[0]) / total, values[-1] - values[0]
            if span > 0:
                scale[j] = span * np.sqrt(counts @ ((values - center[j]) / span) ** 2 / total)
                steps[j] = rounding_step(values, counts)
                found = spikes_of(values, counts, steps[j])
                spikes[: len(found), j] = found
            most_values = max(most_values, len(values))
        if most_values <= _FEW_VALUES and len(rows) <= _FEW_ROWS:
            steps /= 1000  # A few repeated points are those points, not a coarse record of something wider.
        varies = scale > 0
        scale = np.where(varies, scale, scale[varies].min() if varies.any() else 1.0)
        # A constant column gets a spread that is negligible, yet above the rounding error of its value.
        noise = np.where(varies, (steps / scale) ** 2 / 12, np.maximum(1e-6, 1e-15 * np.abs(center) / scale) ** 2)
        return cls(center, scale, np.maximum(noise, _LEAST_NOISE), varies, logs, spikes[~np.isnan(spikes).all(axis=1)])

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
