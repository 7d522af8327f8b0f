"""Rows as they were recorded, carried in finite tables so that sketches and passes need not know.

For n columns, a table is n wide if all is plain, 2 n with each cell's state after the values, and 3 n with each cell's
exposure or trials after those. A missing cell has the value 0.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from sosmix._data.rows import Rows, Summary
from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray

EXACT, AT_LEAST, AT_MOST, MISSING = 0, 1, -1, 2
Ends: TypeAlias = tuple[tuple[float, ...], tuple[float, ...]]
"""The low and the high end of each column, infinite where there is none."""


@dataclass(frozen=True)
class Recording:
    """What holds for all rows."""

    n: int
    detection_limits: Ends | None = None
    truncation: Ends | None = None
    beside: tuple[tuple[str, str | None], ...] = ()
    """Which of "censored", "exposure" and "trials" came with the rows, each with its column's name in a file."""

    @classmethod
    def of(
        cls, n: int, detection_limits: Any = None, truncation: Any = None, beside: Mapping[str, Any] | None = None
    ) -> Recording:
        limits, window = _ends("detection_limits", detection_limits, n), _ends("truncation", truncation, n)
        return cls(n, limits, window, tuple(dict(beside or {}).items()))

    @property
    def is_plain(self) -> bool:
        return self == Recording(self.n)

    def content(self) -> dict[str, Any]:
        """JSON values for `of`."""
        ends = {"detection_limits": self.detection_limits, "truncation": self.truncation}
        return {"beside": dict(self.beside)} | {
            name: pair and [[end if np.isfinite(end) else None for end in side] for side in pair]
            for name, pair in ends.items()
        }


def _ends(name: str, given: Any, n: int) -> Ends | None:
    if given is None:
        return None
    try:
        low, high = (np.broadcast_to(np.array(side, dtype=float), n) for side in given)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be (low, high), each None, a number, or one for each of the {n} column(s), not {given!r}."
        ) from None
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    if not (low < high).all():
        raise ValueError(f"{name} must have its low end below its high end, not {given!r}.")
    return (tuple(low.tolist()), tuple(high.tolist())) if np.isfinite([low, high]).any() else None


@dataclass(frozen=True, eq=False)
class Cells:
    """A table, column by column: each array has shape (n, m)."""

    values: Array
    states: Array
    amounts: Array | None = None
    truncation: Array | None = None
    """Shape (2, n)."""

    @classmethod
    def of(cls, table: Array, recording: Recording) -> Cells:
        n, columns, window = recording.n, np.ascontiguousarray(table.T), recording.truncation
        states = columns[n : 2 * n] if len(columns) > n else np.zeros_like(columns)
        amounts = columns[2 * n :] if len(columns) > 2 * n else None
        return cls(columns[:n], states, amounts, None if window is None else np.array(window))

    def among(self, columns: Any) -> Cells:
        amounts = None if self.amounts is None else self.amounts[columns]
        window = None if self.truncation is None else self.truncation[:, columns]
        return Cells(self.values[columns], self.states[columns], amounts, window)

    @cached_property
    def is_exact(self) -> Array:
        return self.states == EXACT

    @cached_property
    def is_complete(self) -> bool:
        return bool(self.is_exact.all())

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """Between which a cell that is not exact lies, both included. Infinite for one that is."""
        low, high = (-np.inf, np.inf) if self.truncation is None else self.truncation[:, :, None]
        low = np.where(self.states == AT_LEAST, self.values, np.where(self.is_exact, -np.inf, low))
        return low, np.where(self.states == AT_MOST, self.values, np.where(self.is_exact, np.inf, high))

    @cached_property
    def bounded(self) -> list[tuple[IntArray, IntArray, Array | None, Array | None]]:
        """The columns, rows, low and high ends of the cells with a low end, a high end, and both."""
        (low, high), found = self.ends, []
        for has_low, has_high in ((True, False), (False, True), (True, True)):
            at = np.nonzero((np.isfinite(low) == has_low) & (np.isfinite(high) == has_high))
            if len(at[0]):
                found.append((at[0], at[1], low[at] if has_low else None, high[at] if has_high else None))
        return found

    @cached_property
    def any_row(self) -> Cells:
        """One row of which nothing is known but that it was recorded."""
        nothing = np.zeros((len(self.values), 1))
        return Cells(nothing, nothing + MISSING, None, self.truncation)


@dataclass(frozen=True, eq=False)
class Census:
    """The weight of the cells (n,) in each state, and of the rows with several censored cells."""

    exact: Array
    censored: Array
    missing: Array
    twice_censored: float

    @classmethod
    def of(cls, table: Array, weights: Array | None, n: int) -> Census:
        if table.shape[1] == n:
            total = float(len(table) if weights is None else weights.sum())
            return cls(np.full(n, total), np.zeros(n), np.zeros(n), 0.0)
        states, shares = np.abs(table[:, n : 2 * n]), np.ones(len(table)) if weights is None else weights
        exact, censored, missing = (shares @ (states == state) for state in (EXACT, AT_LEAST, MISSING))
        return cls(exact, censored, missing, float(shares @ ((states == AT_LEAST).sum(axis=1) > 1)))

    def __add__(self, other: Census) -> Census:
        return Census(**{name: own + vars(other)[name] for name, own in vars(self).items()})

    @property
    def exact_shares(self) -> Array:
        return self.exact / (self.exact + self.censored + self.missing)


@dataclass(frozen=True, eq=False)
class RecordedSketch(Sketch):
    """Its rows are a table of more than n columns."""

    recording: Recording
    census: Census

    def part(self, kept: Array) -> RecordedSketch:
        return self._holding(super().part(kept))

    def thinned(self, size: int) -> RecordedSketch:
        return self._holding(super().thinned(size))

    def _holding(self, other: Sketch) -> RecordedSketch:
        return self if other is self else replace(self, rows=other.rows, weights=other.weights, is_exact=other.is_exact)

    @property
    def exact_cells(self) -> Array:
        """A mask (m, n)."""
        return self.rows[:, self.recording.n : 2 * self.recording.n] == EXACT

    def check_columns(self) -> None:
        for j in np.flatnonzero(~self.exact_cells.any(axis=0))[:1]:
            what = "exact value" if self.census.censored[j] else "value"
            count = "There is no" if not self.census.exact[j] else "There is hardly a usable"
            raise ValueError(f"{count} {what} in column {j + 1}. Leave that column out.")

    def filled(self) -> Sketch:
        """Plain rows, with its column's median in each missing cell."""
        values = with_gaps(self.rows, self.recording.n)
        return Sketch(np.where(np.isnan(values), np.nanmedian(values, axis=0), values), self.weights, self.is_exact)


def with_gaps(table: Array, n: int) -> Array:
    """The values (m, n), NaN where missing."""
    return table if table.shape[1] == n else np.where(table[:, n : 2 * n] == MISSING, np.nan, table[:, :n])


def widened(table: Array, width: int) -> Array:
    """Plain rows with states, so that they can join rows that have some."""
    return np.pad(table, [(0, 0), (0, width - table.shape[1])]) if table.shape[1] < width else table


def informative(table: Array, weights: Array | None, recording: Recording) -> tuple[Array, Array | None]:
    """Without the rows that have no value at all, and plain if the others are."""
    n = recording.n
    if table.shape[1] == n:
        return table, weights
    if not (kept := (table[:, n : 2 * n] != MISSING).any(axis=1)).all():
        table, weights = table[kept], None if weights is None else weights[kept]
    is_plain = table.shape[1] == 2 * n and recording.truncation is None and not table[:, n:].any()
    return np.ascontiguousarray(table[:, :n]) if is_plain else table, weights


@dataclass(frozen=True)
class InformativeRows:
    rows: Rows
    recording: Recording

    def reduce(self, summarize: Callable[[Array, Array | None], Summary]) -> Summary:
        return self.rows.reduce(partial(_of_informative, summarize, self.recording))


def _of_informative(summarize: Callable[..., Any], recording: Recording, table: Array, weights: Array | None) -> Any:
    table, weights = informative(table, weights, recording)
    return summarize(table, weights) if len(table) else None
