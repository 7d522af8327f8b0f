"""Gaussian or Student components, given what is known of each row (Ghahramani and Jordan, 1994; Lee and Scott, 2012).

C components are taken at once. A Student's t is a Gaussian whose precision each row multiplies by a hidden factor u.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sosmix._data.batch import Cells
from sosmix._native.em import LANES, GapOrder, GivenRows
from sosmix._types import Array

_RUN = 32
"""As in `_native/gaps.h`."""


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
    _plans: dict[bool, GapOrder] = field(default_factory=dict)

    @classmethod
    def of(cls, cells: Cells, center: Array, scale: Array) -> Gaps:
        values, low, high = (
            (part - center[:, None]) / scale[:, None] for part in (cells.values, cells.low, cells.high)
        )
        if (errors := cells.errors) is not None:
            errors = errors / (scale[:, None] ** 2 if errors.ndim == 2 else scale[:, None, None] * scale)
        return cls(np.where(cells.is_exact, values, 0.0), cells.is_exact, low, high, errors)

    def of_rows(self, rows: Array) -> Gaps:
        errors = None if self.errors is None else self.errors[:, rows]
        return Gaps(self.values[:, rows], self.is_exact[:, rows], self.low[:, rows], self.high[:, rows], errors)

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
    def rows(self) -> Array:
        """The values by row, filled up with 0 to whole vectors."""
        rows = np.zeros((self.values.shape[1], -(-len(self.values) // LANES) * LANES))
        rows[:, : len(self.values)] = self.values.T
        return rows

    def plan(self, is_diagonal: bool) -> GapOrder:
        if is_diagonal not in self._plans:
            self._plans[is_diagonal] = self._planned(is_diagonal)
        return self._plans[is_diagonal]

    def _planned(self, is_diagonal: bool) -> GapOrder:
        sizes, n_bounded = len(self.values) - self.n_known, self.is_bounded.sum(axis=0)
        patterns = np.packbits(self.is_exact[: 0 if is_diagonal else None], axis=0)
        order = np.lexsort((*patterns, sizes, -n_bounded))
        sizes, n_bounded, (places, columns) = sizes[order], n_bounded[order], np.nonzero(~self.is_exact.T[order])
        rows = order[places]
        columns = columns[np.argsort(2 * places + ~self.is_bounded[columns, rows], kind="stable")]
        is_new = (np.arange(len(order)) % _RUN == 0) | is_diagonal
        is_new[1:] |= np.diff(patterns[:, order]).any(axis=0) | (n_bounded[:-1] > 0)
        shifts, spreads = (n_bounded, n_bounded) if is_diagonal else (sizes, sizes**2)
        ends = shifts.sum() + np.cumsum(spreads * is_new)
        entries = order, sizes, n_bounded, np.cumsum(sizes) - sizes, np.cumsum(shifts) - shifts, ends - spreads
        size = int(ends.max(initial=0))
        return GapOrder(np.column_stack(entries), columns, self.low[columns, rows], self.high[columns, rows], size)


class Conditional(GivenRows):
    """`scales` is (C, n, n), or (C, n) if diagonal; `freedom` is (C,), or None for Gaussians.

    With the `log_weights` (B, K) of mixtures, a component that cannot hold a row gets only a rough probability of its
    box.
    """

    def __init__(
        self, gaps: Gaps, means: Array, scales: Array, freedom: Array | None, log_weights: Array | None = None
    ) -> None:
        super().__init__(gaps.plan(scales.ndim == 2), gaps.rows, means, scales, freedom, log_weights)

    def expected_deviations(self, chances: Array) -> Array:
        """Each cell's expected distance (n, m) from its component's mean, given their probabilities (C, m)."""
        return np.asarray(sum(own * self.completed(component)[0].T for component, own in enumerate(chances)))

    def by_row(self) -> tuple[Array, Array]:
        """For one component, with d the row less the mean: E u d (n, m), and E u d dᵀ (n[, n], m)."""
        deviations, spreads = self.completed(0, with_spreads=True)
        first = deviations.T if self.factors is None else deviations.T * self.factors
        return first, (first if spreads.ndim == 2 else first[:, None]) * deviations.T + np.moveaxis(spreads, 0, -1)
