"""Rows as they were recorded. Every cell is an interval: exact, rounded, binned, censored or missing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sosmix._types import Array, IntArray

UNLABELLED = -1
_ABSENT = {
    "window_low": -np.inf,
    "window_high": np.inf,
    "amounts": 1.0,
    "labels": UNLABELLED,
    "offsets": 0.0,
    "errors": 0.0,
}
"""What a field that is None stands for."""


@dataclass(frozen=True, eq=False)
class Batch:
    """m rows of n cells. Arrays have shape (m, n) unless stated, and are None where they would say nothing."""

    values: Array
    """Of a cell that is not exact: a typical point in it, for starts and pictures, or NaN if it is missing."""
    lower: Array | None = None
    upper: Array | None = None
    """The ends of each cell, both included: equal if it is exact, and infinite where it is open."""
    window_low: Array | None = None
    window_high: Array | None = None
    """The truncation: had a cell lain outside its window, its row would not have been recorded."""
    amounts: Array | None = None
    """The exposure or the trials behind each count."""
    labels: Array | None = None
    """Shape (m,): the known group of each row, or UNLABELLED."""
    offsets: Array | None = None
    """Shape (m,), added to each log-probability: −log of the steps of rounded cells, for the scale of a density."""
    errors: Array | None = None
    """The variances of known errors of measurement, or their covariances (m, n, n)."""
    covariates: Array | None = None
    """Shape (m, q), for the weights. NaN where missing."""
    predictors: Array | None = None
    """Shape (m, n, p), of a regression. There a row is a subject, and its cells are the responses."""
    groups: Array | None = None
    """Shape (m,): the subject of each response, until `by_subject` has made each a row."""

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Batch:
        return Batch(**{name: _picked(field, rows) for name, field in vars(self).items() if field is not None})

    @classmethod
    def joined(cls, batches: Sequence[Batch]) -> Batch:
        used = {name for batch in batches for name, field in vars(batch).items() if field is not None}
        return cls(**{name: np.concatenate([batch._field(name) for batch in batches]) for name in used})

    def _field(self, name: str) -> Array:
        if (field := getattr(self, name)) is not None:
            return field
        shape = len(self) if name in ("labels", "offsets") else self.values.shape
        return np.full(shape, _ABSENT[name]) if name in _ABSENT else self.values

    @property
    def n(self) -> int:
        return self.values.shape[1]

    @property
    def is_plain(self) -> bool:
        """Whether the values are simply draws from the mixture."""
        return self.lower is None and self.window_low is None and self.has_common_laws

    @property
    def has_only_gaps(self) -> bool:
        """Whether they would be plain but for missing cells."""
        is_whole = self.window_low is None and self.has_common_laws
        return is_whole and bool((self.is_exact | np.isneginf(self.ends[0]) & np.isposinf(self.ends[1])).all())

    @property
    def has_common_laws(self) -> bool:
        """Whether a component is the same distribution in every row."""
        return self.amounts is None and self.errors is None and self.predictors is None

    @property
    def _context(self) -> dict[str, Array]:
        """What holds for a row whatever its values."""
        names = "amounts", "errors", "covariates", "predictors"
        return {name: field for name in names if (field := getattr(self, name)) is not None}

    @property
    def is_exact(self) -> Array:
        return np.ones(self.values.shape, dtype=bool) if self.lower is None else self.lower == self.upper

    @property
    def is_rounded(self) -> Array:
        """Shape (m,): whether a row has a rounded cell."""
        return self._field("offsets") != 0

    @property
    def ends(self) -> tuple[Array, Array]:
        """Of each cell, within its window."""
        lower, upper = self._field("lower"), self._field("upper")
        if self.window_low is None or self.window_high is None:
            return lower, upper
        return np.maximum(lower, self.window_low), np.minimum(upper, self.window_high)

    def windows(self) -> tuple[Batch, IntArray]:
        """An empty row for each distinct window, and which of those is each row's."""
        low, high = self._field("window_low"), self._field("window_high")
        keys = np.hstack([low, high, *(field.reshape(len(self), -1) for field in self._context.values())])
        first, which = np.zeros(min(len(keys), 1), dtype=np.intp), np.zeros(len(keys), dtype=np.intp)
        if (keys != keys[:1]).any():
            _, first, which = np.unique(keys, return_index=True, return_inverse=True, axis=0)
        return replace(self[first].blank(), window_low=low[first], window_high=high[first]), which

    def blank(self) -> Batch:
        """The same rows with every cell missing, and no truncation."""
        ends = np.full(self.values.shape, np.inf)
        return Batch(ends * np.nan, -ends, ends, **self._context)

    def informative(self, weights: Array | None) -> tuple[Batch, Array | None]:
        """Without the rows that have no value at all, and plain if the others are."""
        if self.lower is None or (kept := ~np.isnan(self.values).all(axis=1)).all():
            return self, weights
        rest = self[kept]
        rest = replace(rest, lower=None, upper=None) if rest.is_exact.all() else rest
        return rest, None if weights is None else weights[kept]

    def filled(self) -> Array:
        """The values, with its column's median in each missing cell."""
        if self.lower is None:
            return self.values
        is_missing = np.isnan(self.values)
        return np.where(is_missing, np.nanmedian(np.where(is_missing.all(axis=0), 0, self.values), axis=0), self.values)

    @property
    def shown(self) -> Array:
        """The values for a picture, with counts as rates for one unit of their amount."""
        return self.values if self.amounts is None else self.values / self.amounts

    def key_columns(self) -> list[Array]:
        """Columns (m,) without NaN that are all equal for equal rows."""
        fields = [field for field in vars(self).values() if field is not None][self.lower is not None :]
        return [column for field in fields if field.strides[0] for column in field.reshape(len(self), -1).T]


def _picked(field: Array, rows: Any) -> Array:
    """`take` is several times faster than indexing, but would first copy a field that is not contiguous."""
    if isinstance(rows, np.ndarray) and field.flags.c_contiguous:
        return field.take(np.flatnonzero(rows) if rows.dtype == bool else rows, axis=0)
    return field[rows]


def as_batch(rows: Array | Batch) -> Batch:
    return rows if isinstance(rows, Batch) else Batch(rows)


@dataclass(frozen=True, eq=False)
class Cells:
    """Each array has shape (n, m)."""

    values: Array
    """NaN where missing."""
    is_exact: Array
    low: Array
    high: Array
    """Between which a cell that is not exact lies, within its window. Infinite for one that is exact."""
    amounts: Array | None = None
    errors: Array | None = None
    """Variances, or covariances (n, m, n)."""
    predictors: Array | None = None
    """Shape (n, m, p)."""

    @classmethod
    def of(cls, batch: Batch) -> Cells:
        values, is_exact = np.ascontiguousarray(batch.values.T), np.ascontiguousarray(batch.is_exact.T)
        low, high = (
            np.broadcast_to(far, values.shape) if batch.lower is None else np.where(is_exact, far, end.T)
            for end, far in zip(batch.ends, (-np.inf, np.inf), strict=True)
        )
        rest = (batch.amounts, batch.errors, batch.predictors)
        return cls(values, is_exact, low, high, *(own if own is None else own.swapaxes(0, 1).copy() for own in rest))

    def __getitem__(self, index: Any) -> Cells:
        """Some columns, or some columns and rows."""
        fields = self.values, self.is_exact, self.low, self.high, self.amounts, self.errors, self.predictors
        found: list[Any] = [own if own is None else own[index] for own in fields]
        if self.errors is not None and self.errors.ndim == 3:
            found[5] = found[5][..., index[0] if isinstance(index, tuple) else index]
        return Cells(*found)

    @cached_property
    def is_complete(self) -> bool:
        return bool(self.is_exact.all())

    @cached_property
    def has_value(self) -> Array:
        return ~np.isnan(self.values)

    @cached_property
    def is_bounded(self) -> Array:
        return np.isfinite(self.low) | np.isfinite(self.high)

    @cached_property
    def is_pinned(self) -> Array:
        """Exact, or with a value and both ends."""
        return self.is_exact if self.is_complete else self.is_exact | self.has_value & np.isfinite(self.high - self.low)

    @cached_property
    def bounded(self) -> list[tuple[IntArray, IntArray, Array | None, Array | None]]:
        """The columns, rows, low and high ends of the cells with a low end, a high end, and both."""
        found = []
        for has_low, has_high in ((True, False), (False, True), (True, True)):
            at = np.nonzero((np.isfinite(self.low) == has_low) & (np.isfinite(self.high) == has_high))
            if len(at[0]):
                found.append((at[0], at[1], self.low[at] if has_low else None, self.high[at] if has_high else None))
        return found
