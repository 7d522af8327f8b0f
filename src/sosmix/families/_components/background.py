"""Student components over a uniform background, for rows that belong to no cluster (Banfield and Raftery, 1993)."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from sosmix._types import Array
from sosmix.families._components.component import Collect
from sosmix.families._components.gaussian import Ellipsoids, GaussianModel
from sosmix.families._components.observations import Observations
from sosmix.families._components.student import StudentModel

_FIRST_ODDS = 0.1


@dataclass(frozen=True, eq=False)
class BackgroundModel(StudentModel):
    """The background is no component of the search. Its odds against all of them are a second entry of `tails`.

    It enters the statistics as one more average, before the Student's own two.
    """

    log_box_volume: float = 0.0
    """Of the box around the rows, in the model's coordinates."""

    @classmethod
    def around(cls, model: GaussianModel, rows: Array) -> BackgroundModel:
        sides = np.maximum(np.ptp(model.space.split(rows)[0], axis=1), 1e-6)
        return cls(
            **{field.name: getattr(model, field.name) for field in fields(model)}, log_box_volume=np.log(sides).sum()
        )

    def evaluate(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Collect]:
        joint, collect = super().evaluate(data, parameters, log_weights)

        def with_odds(shares: Array) -> Array:
            statistics = collect(shares)
            return np.insert(statistics, -2, data.weights.sum() / statistics[:, :, :1].sum(axis=1) - 1, axis=2)

        return joint, with_odds

    def share_out(self, data: Observations, parameters: Ellipsoids, joint: Array) -> Array:
        """What the background takes of a row is in no component, so it shapes no start and no join."""
        own, odds = super().share_out(data, parameters, joint), parameters.tails[:, :1, 1]
        both = np.logaddexp(own, np.log(odds) - self.log_box_volume)
        joint *= np.exp(own - both)[:, None] + 1e-100
        return both - np.log1p(odds)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return np.insert(super().first_statistics(data, responsibilities), -2, _FIRST_ODDS, axis=2)

    def pooled(self, first: Array, second: Array) -> Array:
        result = super().pooled(first, second)
        result[:, :, -3] = self.scatter.pooled(first, second)[:, :, -3]
        return result

    def maximize(self, statistics: Array, parameters: Ellipsoids | None) -> Ellipsoids:
        found, counts = super().maximize(np.delete(statistics, -3, axis=2), parameters), statistics[:, :, 0]
        odds = np.clip(np.vecdot(counts, statistics[:, :, -3]) / counts.sum(axis=1), 1e-9, 1e3)
        return found._replace(tails=np.insert(found.tails, 1, odds[:, None], axis=2))

    def n_parameters(self, count: int) -> int:
        return super().n_parameters(count) + 1

    def noise_level(self, parameters: Ellipsoids) -> float:
        """The logarithm of the background's density, in the model's coordinates, times its odds."""
        return float(np.log(parameters.tails[0, 0, 1]) - self.log_box_volume)
