"""A batch column by column, as densities take it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sosmix._data.batch import Batch
from sosmix._types import Array, IntArray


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
