"""Student-t components with a covariance structure and one estimated ν for all (Peel and McLachlan, 2000)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sosmix._em.gaussian import Ellipsoids, GaussianModel
from sosmix._em.model import to_responsibilities
from sosmix._em.observations import Observations
from sosmix._types import Array, IntArray

FREEDOM = (2.1, 1000.0)
"""The range of ν: from just above where the covariance exists, to as good as Gaussian."""
_FIRST_FREEDOM = 8.0


def log_constant(freedom: Array, log_volumes: Array, n: Array | int) -> Array:
    """The log-density at the centre."""
    ratio = special.gammaln((freedom + n) / 2) - special.gammaln(freedom / 2)
    return ratio - n / 2 * np.log(np.pi * freedom) - log_volumes


@dataclass(frozen=True, eq=False)
class StudentModel(GaussianModel):
    """A t is a Gaussian whose precision each row multiplies by a hidden factor u.

    The statistics are the count, the mean and the scatter with the rows weighted by u, the average of u, and the
    average of the rows' proposals for 1 / ν, which is a step of Fisher scoring.
    """

    has_heavy_tails = True

    def log_density(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> Array:
        return self._terms(data, parameters, log_weights)[2]

    def _terms(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Array, Array]:
        """ν + δ² and its logarithm, for the squared distances δ², and the joint log-density."""
        freedom = parameters.tails[:, :, 0]
        spreads = np.maximum(self.quadratic(data, parameters, freedom, 1.0), 1.0)
        logs, powers = np.log(spreads), (freedom + self.n) / 2
        joint = logs * -powers[:, :, None]
        joint += (log_weights + log_constant(freedom, parameters.log_volumes, self.n) + powers * np.log(freedom))[
            ..., None
        ]
        return spreads, logs, joint

    def expect(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Array]:
        spreads, logs, joint = self._terms(data, parameters, log_weights)
        densities = to_responsibilities(joint, data.weights)
        return densities, self._statistics(data, joint, parameters.tails[:, :, 0], spreads, logs)

    def statistics(self, data: Observations, responsibilities: Array, parameters: Ellipsoids | None) -> Array:
        if parameters is not None:
            spreads, logs, _ = self._terms(data, parameters, np.zeros(responsibilities.shape[:2]))
            return self._statistics(data, responsibilities, parameters.tails[:, :, 0], spreads, logs)
        plain = self.scatter.of(data, responsibilities)
        return np.concatenate([plain, np.broadcast_to([1, 1 / _FIRST_FREEDOM], (*plain.shape[:2], 2))], axis=2)

    def _statistics(self, data: Observations, shares: Array, freedom: Array, spreads: Array, logs: Array) -> Array:
        n, counts = self.n, np.add.reduce(shares, axis=2) + 1e-100
        mean_log = np.vecdot(shares, logs) / counts - np.log(freedom)
        weighted = self.scatter.of(data, np.divide(shares, spreads, out=spreads))
        mean_factor = weighted[:, :, 0] * (freedom + n) / counts
        score = (special.psi((freedom + n) / 2) - special.psi(freedom / 2) - mean_log + 1 - mean_factor) / 2
        # The information on 1 / ν, to within a third over the whole range.
        information = n * (n + 6) / 2 * freedom**2 / ((freedom + n) * (freedom + n + 2))
        proposal = 1 / freedom - freedom**2 * score / information
        weighted[:, :, 0] = counts
        return np.concatenate([weighted, mean_factor[:, :, None], proposal[:, :, None]], axis=2)

    def pooled(self, first: Array, second: Array) -> Array:
        by_count = self.scatter.pooled(first, second)
        first, second = first.copy(), second.copy()
        for statistics in (first, second):
            statistics[:, :, 0] *= statistics[:, :, -2]
        by_count[:, :, 1:-2] = self.scatter.pooled(first, second)[:, :, 1:-2]
        return by_count

    @cached_property
    def positive(self) -> IntArray:
        return np.append(self.scatter.positive, self.scatter.end)

    def maximize(self, statistics: Array, parameters: Ellipsoids | None) -> Ellipsoids:
        counts = statistics[:, None, :, 0]
        averages = counts @ statistics[:, :, -2:] / np.add.reduce(counts, axis=2, keepdims=True)
        # The factors average 1 at the optimum, and dividing by their average is faster (Meng and van Dyk, 1997).
        scaled = statistics[:, :, :-2].copy()
        scaled[:, :, 1 + self.n :] *= statistics[:, :, -2:-1] / averages[:, :, :1]
        freedom = 1 / np.minimum(np.maximum(averages[:, :, 1:], 1 / FREEDOM[1]), 1 / FREEDOM[0])
        return super().maximize(scaled, parameters)._replace(tails=freedom.repeat(statistics.shape[1], axis=1))

    def n_parameters(self, count: int) -> int:
        return super().n_parameters(count) + 1
