"""Weighted rows as a component model sees them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from sosmix._data.batch import Batch, Cells
from sosmix._native.em import by_row
from sosmix._types import Array, IntArray

_Part = TypeVar("_Part")


class Locator(Protocol):
    @property
    def n_coordinates(self) -> int: ...
    def locate(self, cells: Cells) -> Array:
        """Shape (n_coordinates, m), with the gaps roughly filled."""


class Observations:
    """Each part is made when first used, since a pass needs no `columns` and a start needs nothing else.

    Attributes:
        weights: Shape (m,).
        offsets: Shape (m,): the part of each row's log-probability that all components share, and leave out.
    """

    def __init__(self, batch: Batch, weights: Array, offsets: Array, columns: Array | Locator) -> None:
        self.batch, self.weights, self.size, self._columns = batch, weights, len(weights), columns
        self.own_offsets, self.offsets = offsets, offsets if batch.offsets is None else offsets + batch.offsets
        self.n = len(columns) if isinstance(columns, np.ndarray) else columns.n_coordinates
        self._prepared: dict[object, Any] = {}

    @property
    def columns(self) -> Array:
        """Shape (n, m): the standardised coordinates in which starts and splits are sought."""
        if not isinstance(self._columns, np.ndarray):
            self._columns = self._columns.locate(self.cells)
        if not self._columns.flags.c_contiguous:
            self._columns = self._columns.copy()
        return self._columns

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.batch)

    def prepared(self, key: object, make: Callable[[Observations], _Part]) -> _Part:
        """What a model derives from the rows alone, kept under its key."""
        if key not in self._prepared:
            self._prepared[key] = make(self)
        return self._prepared[key]

    def take(self, index: IntArray | slice, weights: Array | None = None) -> Observations:
        """The rows at these positions, with other weights if given."""
        known, shares = self._columns, self.weights[index] if weights is None else weights
        columns = np.ascontiguousarray(known[:, index]) if isinstance(known, np.ndarray) else known
        part = Observations(self.batch[index], shares, self.own_offsets[index], columns)
        kept = {key: own for key, own in self._prepared.items() if isinstance(own, Seen | Estimates)}
        part._prepared = {key: own.take(index, shares) for key, own in kept.items()}
        return part

    @cached_property
    def rows(self) -> Array:
        """The `columns` by row, as the kernel for scatters wants them."""
        return by_row(self.columns)


class Seen(NamedTuple):
    """Rows through a view: the numbers as an inner model sees them, and the indicators (L, m) of the categories."""

    numbers: Observations
    indicators: Array

    def take(self, index: IntArray | slice, weights: Array) -> Seen:
        return Seen(self.numbers.take(index, weights), self.indicators[:, index])


class Estimates(NamedTuple):
    """Of the q coordinates of the rows that lack cells."""

    places: IntArray
    """Shape (m,): each row's position in the others, or −1 if it is complete."""
    centres: Array
    """Shape (·, q)."""
    errors: Array
    """The upper triangles of their covariances."""
    ranks: IntArray
    """Along how many directions those are finite."""
    widening: Array
    """The log-volume that they add to any component, roughly. It counts among the offsets, lest a row look wild."""

    def take(self, index: IntArray | slice, _: Array) -> Estimates:
        return self._replace(places=self.places[index])


@cache
def upper_triangle(n: int) -> tuple[IntArray, IntArray, IntArray]:
    """The rows and the columns of its entries, and the position (n, n) of each entry of a symmetric matrix in it."""
    first, second = np.triu_indices(n)
    position = np.empty((n, n), dtype=np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    return first, second, position
