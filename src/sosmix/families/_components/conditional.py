"""Gaussian or Student components, given what is known of each row (Ghahramani and Jordan, 1994; Lee and Scott, 2012).

C components are taken at once. A Student's t is a Gaussian whose precision each row multiplies by a hidden factor u.
"""

from __future__ import annotations

import numpy as np

from sosmix._native import kernel
from sosmix._types import Array
from sosmix.families._components.gaps import Gaps


class Conditional:
    """`scales` is (C, n, n), or (C, n) if diagonal; `freedom` is (C,), or None for Gaussians.

    With the `log_weights` (B, K) of mixtures, a component that cannot hold a row gets only a rough probability of its
    box.

    Attributes:
        log_density: Of what is known, shape (C, m).
        factors, log_factors: E u and E log u (C, m), or None for Gaussians.
    """

    def __init__(
        self, gaps: Gaps, means: Array, scales: Array, freedom: Array | None, log_weights: Array | None = None
    ) -> None:
        (count, n), m, plan = means.shape, len(gaps.rows), gaps.plan(scales.ndim == 2)
        self.log_density, kept = np.empty((count, m)), np.empty((count, plan.size))
        self.factors, self.log_factors = (None if freedom is None else np.empty((count, m)) for _ in range(2))
        sizes, members = (n, m, scales.ndim == 2, plan.size), count if log_weights is None else log_weights.shape[1]
        cells = plan.entries, plan.columns, plan.low, plan.high, gaps.rows
        found = self.log_density, self.factors, self.log_factors, kept
        kernel.given_rows(*cells, means, scales, freedom, log_weights, count, members, *sizes, *found)
        self._state = plan.entries, plan.columns, gaps.rows, means, scales, kept, count, *sizes
        self._rows_shape, self._scale_shape = (m, n), scales.shape[1:]

    def _deviations(self, component: int, spreads: Array | None = None) -> Array:
        kernel.completed_rows(*self._state, component, deviations := np.empty(self._rows_shape), spreads)
        return deviations.T

    def expected_deviations(self, chances: Array) -> Array:
        """Each cell's expected distance (n, m) from its component's mean, given their probabilities (C, m)."""
        return np.asarray(sum(own * self._deviations(component) for component, own in enumerate(chances)))

    def statistics(self, shares: Array) -> tuple[Array, Array]:
        """With the rows weighted by `shares` (C, m) and u: the counts, means and scatters (C, S), and the totals."""
        n = self._rows_shape[1]
        found = np.empty((len(shares), 1 + n + n ** len(self._scale_shape))), np.empty(len(shares))
        kernel.expected_scatters(*self._state, shares, self.factors, *found)
        return found

    def by_row(self) -> tuple[Array, Array]:
        """For one component, with d the row less the mean: E u d (n, m), and E u d dᵀ (n[, n], m)."""
        deviations = self._deviations(0, spreads := np.zeros((self._rows_shape[0], *self._scale_shape)))
        first = deviations if self.factors is None else deviations * self.factors
        return first, (first if spreads.ndim == 2 else first[:, None]) * deviations + np.moveaxis(spreads, 0, -1)
