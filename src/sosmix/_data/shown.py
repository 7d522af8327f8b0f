"""Recorded rows as a report shows them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._data.cells import with_gaps
from sosmix._data.sketch import Sketch
from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class ShownRows(Sketch):
    """Its rows (m, n) are NaN where there is nothing to draw. Their `table` tells which group each belongs to."""

    table: Array

    @classmethod
    def of_table(cls, sketch: Sketch, amounts: Sequence[str | None]) -> Sketch:
        """A count out of its own exposure or trials is not drawn, since the components are for one unit."""
        n, table = len(amounts), sketch.rows
        if table.shape[1] == n:
            return sketch
        is_hidden = np.array([kind is not None and table.shape[1] > 2 * n for kind in amounts])
        return cls(np.where(is_hidden, np.nan, with_gaps(table, n)), sketch.weights, sketch.is_exact, table)

    def part(self, kept: Array) -> Sketch:
        return self._chosen(self._numbered().part(kept))

    def thinned(self, size: int) -> Sketch:
        return self._chosen(self._numbered().thinned(size))

    def _numbered(self) -> Sketch:
        return Sketch(np.arange(len(self.rows)), self.weights, self.is_exact)

    def _chosen(self, numbered: Sketch) -> Sketch:
        if len(at := numbered.rows) == len(self.rows):
            return self
        return ShownRows(self.rows[at], numbered.weights, numbered.is_exact, self.table[at])
