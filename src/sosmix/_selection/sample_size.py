"""How many independent rows the weights stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.recording import rounding_step, tally
from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families import Family

_LEAST_ROWS = 40
_PROBES = 100
_ADJACENT = 2.5
"""In steps of the rounding."""
_RAREST = 5
"""Shares are read as counts if they are whole multiples of one row, with at most this many in the smallest."""
_CURVE_ROWS = 1000
"""Assumed behind a density curve: enough to tell its bumps apart."""


@dataclass(frozen=True)
class WeightTotals:
    total: float
    squares: float
    are_whole: bool

    @classmethod
    def of(cls, X: Array, weights: Array | None) -> WeightTotals:
        if weights is None:
            return cls(len(X), len(X), True)
        return cls(float(weights.sum()), float(weights @ weights), bool((weights == np.rint(weights)).all()))

    def __add__(self, other: WeightTotals) -> WeightTotals:
        return WeightTotals(self.total + other.total, self.squares + other.squares, self.are_whole and other.are_whole)

    @property
    def effective_size(self) -> float:
        """Kish's (1965)."""
        return self.total**2 / self.squares

    @property
    def are_relative(self) -> bool:
        """Whether they are fractions that, taken as repeats, would claim fewer rows than they evidently rest on."""
        return not self.are_whole and self.total < self.effective_size * (1 - 1e-9)


def stated_or_assumed_size(totals: WeightTotals, sketch: Sketch, stated: float | None) -> tuple[float, list[str]]:
    """The number of rows that the weights stand for, and a note if it had to be assumed."""
    if stated is not None or not totals.are_relative:
        return float(stated or totals.total), []
    size, why = _assumed_size(totals, sketch)
    return size, [
        f"The weights are fractions that sum to {totals.total:.4g}, so they were taken as relative, for a sample of "
        f"{size:,.0f} rows: {why}. K and the errors depend on that. State it with sample_size."
    ]


def _assumed_size(totals: WeightTotals, sketch: Sketch) -> tuple[float, str]:
    if sketch.is_exact:
        for rarest in range(1, _RAREST + 1):
            counts = sketch.weights * (rarest / sketch.weights.min())
            is_whole = counts.max() < 1e7 and np.abs(counts - np.rint(counts)).max() < 1e-6
            if is_whole and counts.sum() > totals.effective_size - 0.5:
                return float(np.rint(counts).sum()), "the fewest of which they are whole shares"
        steps = np.diff(sketch.rows[:, 0]) if sketch.rows.shape[1] == 1 and len(sketch.rows) > 3 else np.empty(0)
        if len(steps) and np.isclose(np.median(steps), steps.min()) and totals.effective_size < _CURVE_ROWS:
            return _CURVE_ROWS, "as for any density on a grid"
    return max(float(round(totals.effective_size)), 1.0), "their effective sample size"


def typical_copies(sketch: Sketch, family: Family) -> float:
    """How often the typical row is repeated although the cells beside it are empty; else 1.

    Such copies are no further draws from a density. Counted as draws, they would earn each row its own component.
    """
    (size, n), copies = sketch.rows.shape, float(np.median(sketch.weights))
    if not sketch.is_exact or size < _LEAST_ROWS or copies < 2 or any(family.discrete_columns(n)):
        return 1.0
    tallies = (tally(column, sketch.weights) for column in sketch.rows.T)
    cells = sketch.rows / [rounding_step(values, counts) if len(values) > 1 else 1.0 for values, counts in tallies]
    gaps = np.partition(cdist(cells[:: -(-size // _PROBES)], cells, "chebyshev"), 1, axis=1)[:, 1]
    return copies if np.median(gaps) > _ADJACENT else 1.0
