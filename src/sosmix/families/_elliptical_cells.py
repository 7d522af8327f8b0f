"""Gaussian or Student components in the user's units, on rows with cells that are not exact."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sosmix._data.cells import Cells
from sosmix._types import Array, IntArray
from sosmix.families._components import densities
from sosmix.families._components.deconvolved import given_the_rows
from sosmix.families._components.gaps import Gaps

_BLOCK_CELLS = 1 << 20
"""Of the gaps' covariances."""


class Shapes(NamedTuple):
    means: Array
    """Shape (K, n)."""
    scales: Array
    """The scale matrices (K, n, n), or their diagonals. A column without spread is a point mass."""
    freedom: Array | None
    """Shape (K,), for Student components."""

    @property
    def variances(self) -> Array:
        return self.scales if self.scales.ndim == 2 else self.scales.diagonal(0, 1, 2)

    def log_probabilities(self, cells: Cells) -> Array:
        """Shape (K, N)."""
        result = np.empty((len(self.means), cells.values.shape[1]))
        for own, rows, free, units, given in self._conditionals(cells):
            result[own, rows] = given.log_density - np.log(units) @ cells.is_exact[free, rows]
        for k, j in zip(*np.nonzero((self.variances == 0) & (cells.errors is None)), strict=True):
            is_within = (cells.low[j] <= self.means[k, j]) & (self.means[k, j] <= cells.high[j])
            result[k, ~np.where(cells.is_exact[j], cells.values[j] == self.means[k, j], is_within)] = -np.inf
        return result

    def expected(self, cells: Cells, chances: Array) -> Array:
        """Each cell's expectation (n, N), given the components' probabilities (K, N)."""
        result = self.means.T @ chances
        for own, rows, free, units, given in self._conditionals(cells):
            result[free, rows] += given.expected_deviations(chances[own, rows]) * units[:, None]
        return result

    def packed(self) -> Array:
        """All entries of each component in one row."""
        tails = [] if self.freedom is None else [self.freedom]
        return np.column_stack([self.means, self.scales.reshape(len(self.means), -1), *tails])

    def scores(self, cells: Cells) -> Array:
        """For one component without point masses: the derivatives (·, N) of the log-probability in `packed`."""
        found, (scale,) = [], self.scales
        for _, _, _, units, given in self._conditionals(cells):
            first, second = given.by_row()
            if scale.ndim == 1:
                pull = (units / scale)[:, None]
                parts = [pull * first, (pull**2 * second - 1 / scale[:, None]) / 2]
            else:
                pull = np.linalg.inv(scale / np.outer(units, units)) / units[:, None]
                twice = pull @ np.tensordot(pull, second, 1) - (pull / units)[:, :, None]
                parts = [pull @ first, twice.reshape(scale.size, -1) / 2]
            if self.freedom is not None:
                parts.append(densities.freedom_score(self.freedom, given.log_factors - given.factors))
            found.append(np.vstack(parts))
        return np.hstack(found)

    def _conditionals(self, cells: Cells) -> Iterator[tuple[IntArray, slice, IntArray, Array, Any]]:
        """For components with the same point masses, and a block of rows: the other columns, their units, and the
        result in those."""
        has_errors = cells.errors is not None
        most = len(cells.values) if has_errors else int((~cells.is_exact).sum(axis=0).max(initial=0)) + 1
        patterns, kinds = np.unique((self.variances > 0) | has_errors, return_inverse=True, axis=0)
        for kind, pattern in enumerate(patterns):
            own, free = np.flatnonzero(kinds == kind), np.flatnonzero(pattern)
            means, freedom = self.means[own][:, free], None if self.freedom is None else self.freedom[own]
            center, units = means.mean(axis=0), np.sqrt(self.variances[own][:, free].mean(axis=0) + means.var(axis=0))
            units, scales = np.where(units > 0, units, 1.0), self.scales[own][:, free]
            scales = scales / units**2 if scales.ndim == 2 else scales[:, :, free] / np.outer(units, units)
            step = max(1, _BLOCK_CELLS // (len(own) * max(most ** (scales.ndim - 1), len(free))))
            for start in range(0, cells.values.shape[1], step):
                rows = slice(start, start + step)
                gaps = Gaps.of(cells[free, rows], center, units)
                yield own, rows, free, units, given_the_rows(gaps, (means - center) / units, scales, freedom)
