"""What standard errors and the test of fit may ask of one member of a family."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.cells import Cells
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._elliptical_cells import Shapes


@dataclass(frozen=True, eq=False)
class Member:
    family: Family
    theta: Array
    """Shape (p,)."""

    def scores(self, batch: Batch) -> Array:
        """Derivatives (p, N) of each row's log-probability, which is not scaled up for truncation."""
        if batch.lower is None and batch.has_common_laws:
            return self.family._scores(batch.values, self.theta)
        return self.family._cell_scores(Cells.of(batch), self.theta)

    def mean_slopes(self) -> Array:
        """Derivatives (n, p) of the mean."""
        return self.family._mean_slopes(self.theta)

    def has_levels(self, batch: Batch) -> bool:
        return batch.is_plain or self.family._cell_laws(batch, self.theta) is not None

    def levels(self, batch: Batch) -> tuple[Array, Array]:
        """The distribution function (n, N) of independent coordinates at both ends of each cell, within its window."""
        if batch.is_plain:
            return self.family._levels(batch.values, self.theta)
        found, (lower, upper) = np.empty((2, batch.n, len(batch))), batch.ends
        for j, (family, given) in enumerate(self.family._cell_laws(batch, self.theta) or ()):
            found[:, j] = family._interval_levels(lower[:, j], upper[:, j], given)
            if batch.window_low is not None and batch.window_high is not None:
                low, high = family._interval_levels(batch.window_low[:, j], batch.window_high[:, j], given)
                found[:, j] = (found[:, j] - low + (high < low) * (found[:, j] < low)) / (high - low + (high < low))
        return found[0].clip(0, 1), found[1].clip(0, 1)

    def log_probes(self, batch: Batch, directions: Array, shifts: Array, variance: float) -> Array:
        """Each row's log-probability (T, N) under the member with one of its coordinates moved and narrowed.

        The coordinates are `directions` (T, n) of the standardised columns; `shifts` (T,) and `variance` are in units
        of their own spread. Given that coordinate, the others are as before.
        """
        (mean,), (scale,), freedom = self.family._shapes(self.theta[None])
        matrix = np.diag(scale) if scale.ndim == 1 else scale
        axes = directions / np.sqrt(matrix.diagonal())
        moves = axes @ matrix / np.sqrt(np.vecdot(axes @ matrix, axes))[:, None]
        scales = matrix - (1 - variance) * moves[:, :, None] * moves[:, None]
        tails = None if freedom is None else freedom.repeat(len(moves))
        return Shapes(mean + shifts[:, None] * moves, scales, tails).log_probabilities(Cells.of(batch))
