"""Which cells of each row are not exact, arranged so that rows with the same gaps share their linear algebra."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sosmix._data.cells import Cells
from sosmix._types import Array, IntArray


class Level(NamedTuple):
    """P sets of q columns. Each is a set of the level before, and one later column."""

    columns: IntArray
    """Shape (q, P)."""
    parents: IntArray
    border: IntArray
    """Shape (q, P): the positions in a flat n × n matrix of the entries that the later column adds."""
    entries: IntArray
    """Shape (q q P,): those of all entries."""


class Group(NamedTuple):
    """r rows with q gaps each, in the order of their sets."""

    rows: IntArray
    columns: IntArray
    """Shape (q, r)."""
    cells: IntArray
    """Shape (q, r): the positions in a flat (n, m) array."""
    sets: IntArray
    starts: IntArray
    """Where each run of one set begins."""
    ends: tuple[Array, Array] | None
    """Each (q, r), if the rows have a cell with a finite end."""
    bounded: IntArray | None
    """Shape (b, r): which of the gaps have one, if only some have."""


@dataclass(frozen=True, eq=False)
class Gaps:
    """All have shape (n, m)."""

    values: Array
    """0 where not exact."""
    is_exact: Array
    low: Array
    high: Array
    errors: Array | None = None
    """Variances, or covariances (n, m, n)."""

    @classmethod
    def of(cls, cells: Cells, center: Array, scale: Array) -> Gaps:
        values, low, high = (
            (part - center[:, None]) / scale[:, None] for part in (cells.values, cells.low, cells.high)
        )
        if (errors := cells.errors) is not None:
            errors = errors / (scale[:, None] ** 2 if errors.ndim == 2 else scale[:, None, None] * scale)
        return cls(np.where(cells.is_exact, values, 0.0), cells.is_exact, low, high, errors)

    @cached_property
    def known(self) -> Array:
        return self.is_exact.astype(float)

    @cached_property
    def n_known(self) -> Array:
        return self.is_exact.sum(axis=0)

    @cached_property
    def is_bounded(self) -> Array:
        return np.isfinite(self.low) | np.isfinite(self.high)

    @cached_property
    def powers(self) -> Array:
        """1, z and z² of the exact cells, shape (3 n, m)."""
        return np.vstack([self.known, self.values, self.values**2])

    @cached_property
    def of_correlated(self) -> list[tuple[Level, list[Group]]]:
        return self._arranged(~self.is_exact)

    @cached_property
    def back_from_groups(self) -> tuple[IntArray, IntArray]:
        """With those groups end to end: each row's place (m,) from 1, or 0 if it has no gap, and all their cells."""
        groups, places = [group for _, own in self.of_correlated for group in own], np.zeros(len(self.n_known), np.intp)
        rows = np.concatenate([places[:0], *(group.rows for group in groups)])
        places[rows] = np.arange(1, len(rows) + 1)
        return places, np.concatenate([places[:0], *(group.cells.ravel() for group in groups)])

    @cached_property
    def of_independent(self) -> list[Group]:
        """Only cells with a finite end need more than a mask."""
        return [group for _, groups in self._arranged(self.is_bounded) for group in groups]

    def _arranged(self, is_gap: Array) -> list[tuple[Level, list[Group]]]:
        (n, m), sizes, n_bounded = is_gap.shape, is_gap.sum(axis=0), self.is_bounded.sum(axis=0)
        gaps, firsts = np.nonzero(is_gap.T)[1], np.cumsum(sizes) - sizes
        sets, columns, found = np.zeros(m, dtype=np.intp), np.empty((0, 1), dtype=np.intp), []
        for q in range(1, sizes.max(initial=0) + 1):
            going = np.flatnonzero(sizes >= q)
            keys, sets[going] = np.unique(sets[going] * n + gaps[firsts[going] + q - 1], return_inverse=True)
            parents, latest = np.divmod(keys, n)
            columns, groups = np.vstack([columns[:, parents], latest]), []
            for b in np.unique(n_bounded[sizes == q]):
                rows = np.flatnonzero((sizes == q) & (n_bounded == b))
                rows = rows[np.argsort(sets[rows], kind="stable")]
                own, starts = columns[:, sets[rows]], np.flatnonzero(np.diff(sets[rows], prepend=-1))
                ends = (self.low[own, rows], self.high[own, rows]) if b else None
                bounded = np.argsort(~self.is_bounded[own, rows], axis=0, kind="stable")[:b] if 0 < b < q else None
                groups.append(Group(rows, own, own * m + rows, sets[rows], starts, ends, bounded))
            entries = (columns[:, None] * n + columns).ravel()
            found.append((Level(columns, parents, columns * n + latest, entries), groups))
        return found
