"""Student-t components with a covariance structure and one estimated ν for all (Peel and McLachlan, 2000)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosmix._native.em import add_tails
from sosmix._types import Array, IntArray
from sosmix.families._emissions import densities
from sosmix.families._emissions.component import Collect, flat
from sosmix.families._emissions.gaps import Conditional
from sosmix.families._emissions.gaussian import Ellipsoids, GaussianModel, Given
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.projection import Blurred

FREEDOM = (2.1, 1000.0)
"""The range of ν: from just above where the covariance exists, to as good as Gaussian."""
FIRST_FREEDOM = 8.0
_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class StudentModel(GaussianModel):
    """A t is a Gaussian whose precision each row multiplies by a hidden factor u.

    The statistics are the count, the mean and the scatter with the rows weighted by u, the average of u, and the
    average of the rows' proposals for 1 / ν, which is a step of Fisher scoring.
    """

    least_freedom: float = FREEDOM[0]

    has_heavy_tails = True

    def _at_points(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Collect]:
        joint, spreads, logs = self._joint(data, parameters, log_weights, freedom := parameters.tails[:, :, 0])

        def collect(shares: Array) -> Array:
            statistics = self.scatter.of(data, shares, spreads, more=2)
            add_tails(statistics, shares, logs, freedom, self.n, self._informative_cells)
            return statistics

        return joint, collect

    @cached_property
    def _informative_cells(self) -> float:
        """How many cells of a row tell something."""
        return max(1.0, self.imputation.units.informative.sum()) if self.imputation and self.takes_intervals else self.n

    @property
    def _freedom_range(self) -> tuple[float, float]:
        return self.least_freedom, FREEDOM[1]

    def maximize(self, statistics: Array, parameters: Ellipsoids | None) -> Ellipsoids:
        """With a share ν / (ν + n) of the rows on the centres, the likelihood is unbounded (Kent and Tyler, 1991)."""
        found, counts = super().maximize(statistics, parameters), statistics[:, :, :1]
        centres = (counts > 0).sum(axis=1, keepdims=True)
        least = _MARGIN * self.n * centres / np.maximum(counts.sum(axis=1, keepdims=True) - centres, 1)
        np.maximum(found.tails, np.minimum(least, FREEDOM[1]), out=found.tails)
        return found

    def _expected(self, given: Given, parameters: Ellipsoids, shares: Array) -> Array:
        assert isinstance(given, Conditional | Blurred) and given.log_factors is not None
        weighted, totals = given.statistics(shares)
        log_factors = np.vecdot(shares, given.log_factors) / weighted[:, 0]
        return self._with_tails(weighted, flat(parameters.tails)[:, 0], totals / weighted[:, 0], log_factors)

    def _with_tails(self, weighted: Array, freedom: Array, factors: Array, log_factors: Array) -> Array:
        n = self._informative_cells
        # The information on 1 / ν, over ν², to within a third over the whole range.
        information = n * (n + 6) / 2 / ((freedom + n) * (freedom + n + 2))
        proposal = 1 / freedom - densities.freedom_score(freedom, log_factors - factors) / information
        return np.concatenate([weighted, factors[..., None], proposal[..., None]], axis=-1)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        statistics = self.scatter.of(data, responsibilities, more=2)
        statistics[:, :, self.scatter.end :] = 1, 1 / FIRST_FREEDOM
        return statistics

    def pooled(self, first: Array, second: Array) -> Array:
        """The mean and the scatter are averages by u, and the rest by the count."""
        by_count, factor = self.scatter.pooled(first, second), self.scatter.end
        first, second = first.copy(), second.copy()
        for statistics in (first, second):
            statistics[:, :, 0] *= statistics[:, :, factor]
        by_count[:, :, 1:factor] = self.scatter.pooled(first, second)[:, :, 1:factor]
        return by_count

    @cached_property
    def positive(self) -> IntArray:
        return np.append(self.scatter.positive, self.scatter.end)

    def n_parameters(self, count: int) -> int:
        return super().n_parameters(count) + 1
