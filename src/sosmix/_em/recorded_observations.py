"""Observations whose rows are a table of cells."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from sosmix._data.cells import Cells
from sosmix._em.observations import Observations
from sosmix._types import Array, IntArray


class Reading(Protocol):
    """How a model reads a table."""

    @property
    def n_coordinates(self) -> int: ...
    def cells(self, table: Array) -> Cells: ...
    def prepared(self, cells: Cells) -> Any: ...
    def coordinates(self, cells: Cells) -> Array:
        """Shape (n_coordinates, m), with the gaps roughly filled."""


class RecordedObservations(Observations):
    """Each part is made when first used, since a pass needs no `columns` and a start needs nothing else."""

    reading: Reading

    def __init__(self, reading: Reading, rows: Array, weights: Array, offsets: Array) -> None:
        vars(self).update(reading=reading, rows=rows, weights=weights, offsets=offsets)

    @cached_property
    def cells(self) -> Cells:
        return self.reading.cells(self.rows)

    @cached_property
    def prepared(self) -> Any:
        return self.reading.prepared(self.cells)

    @cached_property
    def columns(self) -> Array:
        return self.reading.coordinates(self.cells)

    @property
    def n(self) -> int:
        return self.reading.n_coordinates

    def take(self, index: IntArray | slice, weights: Array | None = None) -> RecordedObservations:
        shares = self.weights[index] if weights is None else weights
        part = RecordedObservations(self.reading, self.rows[index], shares, self.offsets[index])
        if "columns" in vars(self):
            vars(part)["columns"] = np.ascontiguousarray(self.columns[:, index])
        return part
