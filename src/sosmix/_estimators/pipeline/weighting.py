"""What the weights mean, and how many independent rows they stand for."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.grids import tally
from sosmix._data.sketch import Sketch
from sosmix._naming import argument, argument_name
from sosmix._types import Array

WEIGHT_TYPES = ("auto", "frequency", "sampling")
_RAREST = 5
"""A tally has rare rows: whole weights count repeats if the smallest is at most this."""
_MOST_REPEATS = 20
"""On average, of rows that lie on no grid. Only rounding makes measurements recur more often."""
_EVEN = 0.5
"""The typical log-ratio of successive gaps between a grid's values. That of random values is 1.1."""
_LEAST_FILLED = 0.05
"""Of a grid's cells. A random sample that fills so many has ties."""
_CURVE_ROWS = 1000
"""Assumed behind a density curve: enough to tell its bumps apart."""
_LEAST_COPIED, _COPIED_COLUMNS = 20, 64
_SAMPLED = (
    "The weights are taken as sampling weights, so the largest counts one row. Strata and clustered samples are not "
    "allowed for."
)


def _may_be_sampled() -> str:
    return (
        "The weights could be a survey's, so here the largest counts one row. If they count repeats, "
        f"{argument('weight_type', 'frequency')} may show more."
    )


def _copied(copies: float) -> str:
    return (
        f"Many rows or values recur exactly, more than rounding explains, so here {copies:g} copies count one row. "
        f"If they are independent, {argument('weight_type', 'frequency')} may show more."
    )


@dataclass(frozen=True)
class WeightTotals:
    count: int
    total: float
    squares: float
    least: float
    most: float
    are_whole: bool

    @classmethod
    def of(cls, X: Sized, weights: Array | None) -> WeightTotals:
        if weights is None:
            return cls(len(X), len(X), len(X), 1.0, 1.0, True)
        ends, are_whole = (float(weights.min()), float(weights.max())), bool((weights == np.rint(weights)).all())
        return cls(len(weights), float(weights.sum()), float(weights @ weights), *ends, are_whole)

    def __add__(self, other: WeightTotals) -> WeightTotals:
        return WeightTotals(
            self.count + other.count,
            self.total + other.total,
            self.squares + other.squares,
            min(self.least, other.least),
            max(self.most, other.most),
            self.are_whole and other.are_whole,
        )

    @property
    def effective_size(self) -> float:
        """Kish's (1965)."""
        return self.total**2 / self.squares

    @property
    def are_relative(self) -> bool:
        """Whether they are fractions that, taken as repeats, would claim fewer rows than they evidently rest on."""
        return not self.are_whole and self.total < self.effective_size * (1 - 1e-9)


@dataclass(frozen=True)
class Weighting:
    totals: WeightTotals
    is_sampling: bool
    size: float
    """The number of independent rows."""
    is_assumed: bool = False
    """Whether that is only a guess, on which no proof may rest."""
    note: str | None = None
    are_repeats: bool = False
    """Whether it is beyond doubt that weights and ties count independent rows: the user said so, or it is a table."""

    @classmethod
    def of(cls, totals: WeightTotals, sketch: Sketch, weight_type: str, stated: float | None) -> Weighting:
        """`sketch` holds the weights as they were given."""
        if totals.least == totals.most == 1:
            return cls(totals, False, float(stated or totals.total), are_repeats=weight_type == "frequency")
        counts = _as_counts(totals, sketch)
        is_sampling = (
            _look_like_sampling(totals, sketch, counts) if weight_type == "auto" else weight_type == "sampling"
        )
        if stated is not None:
            return cls(totals, is_sampling, float(stated), are_repeats=not is_sampling)
        if is_sampling:
            size = float(f"{totals.effective_size:.12g}")
            note = (
                f"The weights were taken as sampling weights, whose scale does not matter: the {totals.count:,} rows "
                f"are worth {size:,.0f} of equal weight. If they count repeats, use "
                f"{argument('weight_type', 'frequency')}, with {argument_name('sample_size')} if they are shares."
            )
            return cls(totals, True, size, note=note if weight_type == "auto" else None)
        if not totals.are_relative:
            note = (
                f"The weights were taken as frequency weights, which count {totals.total:,.0f} repeated rows. If they "
                f"are a survey's, use {argument('weight_type', 'sampling')}."
            )
            if weight_type == "auto":
                return cls(totals, False, totals.total, False, note, totals.are_whole and _is_a_table(totals, sketch))
            return cls(totals, False, totals.total, are_repeats=True)
        size, why = _assumed_size(totals, sketch, counts)
        note = (
            f"The weights are fractions that sum to {totals.total:.4g}, so they were taken as relative frequencies, "
            f"for a sample of {size:,.0f} rows: {why}. K and the errors depend on that. State it with "
            f"{argument_name('sample_size')}."
        )
        return cls(totals, False, size, is_assumed=True, note=note)

    @property
    def factor(self) -> float:
        """By which the weights come to sum to the size."""
        return self.size / self.totals.total

    def for_fit(self, sketch: Sketch) -> Sketch:
        own = sketch.sampling_weights
        if own is None or not self.is_sampling or self.totals.least == self.totals.most:
            return Sketch(sketch.batch, sketch.weights * self.factor, sketch.is_exact)
        return replace(
            sketch, weights=sketch.weights * self.factor, sampling_weights=own * self.totals.total / self.totals.squares
        )

    def for_proof(self, sketch: Sketch) -> tuple[Sketch, tuple[str, ...]]:
        """With weights that count independent rows under the safer reading, and notes on that.

        A row kept with a chance in proportion to its sampling weight is a plain draw from the population.
        """
        factor, notes = self.factor, tuple[str, ...]()
        if self.is_assumed:
            factor = 1.0
        elif not self.are_repeats and (self.is_sampling or not self.totals.least == self.totals.most == 1):
            factor, notes = min(factor, 1 / self.totals.most), (_SAMPLED if self.is_sampling else _may_be_sampled(),)
        elif not self.are_repeats and (copies := _copies_of_a_row(sketch)) > 1:
            factor, notes = min(factor, 1 / copies), (_copied(copies),)
        return Sketch(sketch.batch, sketch.weights * factor, sketch.is_exact), notes


def _copies_of_a_row(sketch: Sketch) -> float:
    """Nearly the most copies, if rows or a column's values recur more than rounding explains, as after a join. Else 1.

    That is so if next to no row is single, as only in a full table, or if many values recur that lie on no grid.
    """
    if not sketch.is_exact or len(weights := sketch.weights) < _LEAST_COPIED:
        return 1.0
    found = [weights] if (weights > 1).mean() > 0.95 and not _is_tabulated(sketch) else []
    for column in sketch.rows.T[:_COPIED_COLUMNS]:
        values, counts = tally(column, weights)
        if len(gaps := np.diff(values[counts > 1])) >= max(_LEAST_COPIED - 1, len(values) / 4):
            found += [counts] * (_are_uneven(gaps) and bool(np.median(gaps) > 8 * gaps.min()))
    return max((float(np.quantile(counts, 0.9, method="higher")) for counts in found), default=1.0)


def _are_uneven(gaps: Array) -> bool:
    return bool(np.median(np.abs(np.diff(np.log(gaps)))) > _EVEN)


def _is_a_table(totals: WeightTotals, sketch: Sketch) -> bool:
    """Whether each given row is one bin, or one cell of a grid."""
    return totals.count == len(sketch.rows) and _is_tabulated(sketch)


def _as_counts(totals: WeightTotals, sketch: Sketch) -> float | None:
    """The number of rows of which the weights are counts or shares, if the rarest row then occurs only a few times."""
    if totals.are_whole:
        return totals.total if totals.least <= _RAREST else None
    for rarest in range(1, _RAREST + 1) if sketch.is_exact and totals.are_relative else ():
        counts = sketch.weights * (rarest / totals.least)
        if counts.max() < 1e7 and np.abs(counts - np.rint(counts)).max() < 1e-6:
            return float(np.rint(counts).sum())
    return None


def _look_like_sampling(totals: WeightTotals, sketch: Sketch, counts: float | None) -> bool:
    """Unless each row is one cell of a table or a grid, or the weights are counts that rows could well have."""
    if _is_a_table(totals, sketch):
        return False
    if counts is None or totals.least == totals.most < 1:
        return True
    return counts > _MOST_REPEATS * totals.count and not _is_tabulated(sketch)


def _is_tabulated(sketch: Sketch) -> bool:
    """Whether the rows are bins, or fill a good share of a grid."""
    batch, log_cells = sketch.batch, 0.0
    if batch.lower is not None and batch.upper is not None and not batch.is_exact.any() and batch.n == 1:
        order = np.argsort(batch.lower[:, 0])
        return bool((batch.lower[order[1:]] >= batch.upper[order[:-1]]).all())
    for column in batch.values.T:
        values = np.unique(column[~np.isnan(column)])
        log_cells += np.log(max(len(values), 1))
        if len(values) > 3 and _are_uneven(np.diff(values)):
            return False
    return bool(sketch.is_exact and np.log(len(batch) / _LEAST_FILLED) >= log_cells)


def _assumed_size(totals: WeightTotals, sketch: Sketch, counts: float | None) -> tuple[float, str]:
    if counts is not None:
        return counts, "the fewest of which they are whole shares"
    steps = np.diff(sketch.rows[:, 0]) if sketch.is_exact and sketch.batch.n == 1 else np.empty(0)
    if len(steps) > 2 and np.isclose(np.median(steps), steps.min()) and totals.effective_size < _CURVE_ROWS:
        return _CURVE_ROWS, "as for any density on a grid"
    return max(float(round(totals.effective_size)), 1.0), "their effective sample size"
