"""Weighted rows as a component model sees them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from sosmix._types import Array, IntArray

_MAX_PRODUCT_CELLS = 1 << 23
_MAX_PRODUCT_COLUMNS = 40


@dataclass(frozen=True, eq=False)
class Observations:
    rows: Array
    """Shape (m, ·), in the user's units."""
    columns: Array
    """Shape (n, m): the standardised coordinates in which components differ. Starts and splits are sought in them."""
    weights: Array
    """Shape (m,)."""
    offsets: Array
    """Shape (m,): the part of each row's log-density that is the same in all components, which the model leaves out."""

    @property
    def n(self) -> int:
        return len(self.columns)

    @property
    def size(self) -> int:
        return len(self.weights)

    def take(self, index: IntArray | slice, weights: Array | None = None) -> Self:
        """The rows at these positions, with other weights if given."""
        return replace(
            self,
            rows=self.rows[index],
            columns=np.ascontiguousarray(self.columns[:, index]),
            weights=self.weights[index] if weights is None else weights,
            offsets=self.offsets[index],
        )

    @property
    def has_products(self) -> bool:
        """Whether `products` is small enough to keep."""
        return self.n <= _MAX_PRODUCT_COLUMNS and self.n**2 * self.size <= 2 * _MAX_PRODUCT_CELLS

    @cached_property
    def squares(self) -> Array:
        """1, z and z², shape (1 + 2 n, m)."""
        powers = self._linear_terms(self.n)
        np.square(self.columns, out=powers[1 + self.n :])
        return powers

    @cached_property
    def products(self) -> Array:
        """1, z and zᵢ zⱼ for i ≤ j, shape (1 + n + n (n + 1) / 2, m)."""
        powers, start = self._linear_terms(self.n * (self.n + 1) // 2), 1 + self.n
        for i, column in enumerate(self.columns):
            np.multiply(column, self.columns[i:], out=powers[start : start + self.n - i])
            start += self.n - i
        return powers

    def _linear_terms(self, room: int) -> Array:
        powers = np.empty((1 + self.n + room, self.size))
        powers[0], powers[1 : 1 + self.n] = 1, self.columns
        return powers


@cache
def upper_triangle(n: int) -> tuple[IntArray, IntArray, IntArray]:
    """The rows and the columns of its entries, and the position (n, n) of each entry of a symmetric matrix in it."""
    first, second = np.triu_indices(n)
    position = np.empty((n, n), dtype=np.intp)
    position[first, second] = position[second, first] = np.arange(len(first))
    return first, second, position
