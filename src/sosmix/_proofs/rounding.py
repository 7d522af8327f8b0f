"""How far a recorded value may lie from the true one.

Rounded rows are point masses, and a proof that took them at their word would count those. So each row is credited
only with the worst value that the test function takes anywhere that the row may have been.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._native import kernel
from sosmix._proofs.lattices import lattice_radii
from sosmix._types import Array


def rounding_radii(rows: Array, counts: Array) -> Array:
    """Half the step (M, n) of each value's column, for distinct rows (M, n) that occur `counts` (M,) times.

    No gap between recorded values is less than the step of an even grid, so for such a grid this is never too small.
    Nor is it for significant digits. A value that repeats beside another takes the least gap near it, which follows
    other grids that widen slowly, such as the logarithms of counts.
    """
    columns, radii = np.ascontiguousarray(rows.T), np.empty(rows.shape[::-1])
    kernel.rounding_radii(columns, columns.argsort(), counts, *columns.shape, radii)
    return np.maximum(radii.T, lattice_radii(rows, counts))


@dataclass(frozen=True, eq=False)
class Spreading:
    """Puts rounded values back somewhere in their cells, so that the gaps of a grid are no valleys."""

    cells: Array
    """Shape (n, M, 3), for each column: the least of each run of equal values, and the ends of its cell."""
    blur: Array
    """Shape (n,): the deviation that smooths out a rotated grid."""

    @classmethod
    def of(cls, rows: Array, counts: Array) -> Spreading:
        columns, cells = np.ascontiguousarray(rows.T), np.empty((*rows.shape[::-1], 3))
        kernel.rounding_cells(columns, columns.argsort(), counts, *columns.shape, cells)
        return cls(cells, lattice_radii(rows, counts))

    def _ends(self, rows: Array) -> Array:
        """Shape (2, m, n)."""
        ends = np.empty((2, *rows.shape[::-1]))
        kernel.rounding_ends(self.cells, *self.cells.shape[:2], rows.T, len(rows), ends)
        return ends.mT

    def deviations(self, rows: Array) -> Array:
        return np.hypot(np.diff(self._ends(rows), axis=0)[0] / 12**0.5, self.blur)

    def spread(self, rows: Array, rng: np.random.Generator) -> Array:
        return rng.uniform(*self._ends(rows)) + self.blur * rng.standard_normal(rows.shape)
