"""Models of the weights other than constant ones. Each wraps any model of the components."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from sosmix._types import Array
from sosmix.families._emissions.component import ABSENT, Collect, Component, flat
from sosmix.families._emissions.densities import log_shares
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.responses import Points
from sosmix.families._emissions.wrapped import Appended, Extended

_FIRST_ODDS = 0.1
_RIDGE = 1e-3
"""On each standardised slope, in rows. It keeps perfectly separated components at finite odds."""
_LONGEST_STEP = 3.0
"""In a row's log-odds."""
_UNINFORMED = 0.1
"""Less information on a standardised slope leaves it an error above 3."""


def with_covariates(found: ModelSet, request: Request) -> ModelSet:
    """Partitions are still sought without them."""
    if (covariates := request.sketch.batch.covariates) is None:
        return found
    low, centre, high = np.quantile(covariates, [0.16, 0.5, 0.84], axis=0)
    scale = np.where(high > low, (high - low) / 2, np.std(covariates, axis=0))
    wrap = partial(Concomitant, centre=centre, scale=np.where(scale > 0, scale, 1.0))
    return found.wrapped(wrap, with_initializers=False)


@dataclass(frozen=True, eq=False)
class Concomitant(Extended):
    """The weights are a multinomial logit in each row's covariates (Dayton and Macready, 1988).

    Its parameters are the coefficients (B, K, 1 + q), and its statistics both sides of a least squares for them.
    That one's weights, 2 π (1 − π), bound the curvature of all logits together. Those that EM keeps are the average.
    """

    inner: Component
    centre: Array
    scale: Array

    def _terms(self, data: Observations) -> Points:
        """1 and the standardised covariates."""
        assert data.batch.covariates is not None
        return Points(np.vstack([np.ones(data.size), ((data.batch.covariates - self.centre) / self.scale).T]))

    @property
    def n_appended(self) -> int:
        return (len(self.centre) + 1) * (len(self.centre) + 2)

    def _with_step(self, statistics: Array, data: Observations, shares: Array, logits: Array, chances: Array) -> Array:
        terms, totals = data.prepared(self.centre.tobytes(), self._terms), shares.sum(axis=1, keepdims=True)
        slopes = shares - chances * totals
        bends = np.maximum((2 * chances * (1 - chances) + 1e-12) * totals, np.abs(slopes) / _LONGEST_STEP)
        products = terms.products(flat(bends)).reshape(*bends.shape[:2], -1)
        sides = np.concatenate([products, (bends * logits + slopes) @ terms.columns.T], axis=2)
        return np.concatenate([statistics, sides / statistics[:, :, :1]], axis=2)

    def evaluate(self, data: Observations, parameters: Appended, log_weights: Array) -> tuple[Array, Collect]:
        logits = parameters.own @ data.prepared(self.centre.tobytes(), self._terms).columns
        logs = log_shares(logits + np.where(log_weights > ABSENT / 2, 0.0, ABSENT)[:, :, None])
        joint, collect, chances = self.inner.evaluate_by_row(data, parameters.inner, logs)
        return joint, lambda shares: self._with_step(collect(shares), data, shares, logits, chances)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        inner = self.inner.first_statistics(data, responsibilities)
        chances = inner[:, :, :1] / inner[:, :, :1].sum(axis=1, keepdims=True)
        return self._with_step(inner, data, responsibilities, np.log(chances + 1e-9), chances)

    def _system(self, sums: Array) -> tuple[Array, Array]:
        size = len(self.centre) + 1
        return sums[..., :-size].reshape(*sums.shape[:2], size, size), sums[..., -size:, None]

    def maximize_own(self, averages: Array, counts: Array) -> Array:
        bends, sides = self._system(averages * counts)
        logits = np.linalg.solve(bends + np.diag([1e-9] + [_RIDGE] * len(self.centre)), sides)[..., 0]
        is_there = counts > 1e-30
        return logits - (logits * is_there).sum(axis=1, keepdims=True) / is_there.sum(axis=1, keepdims=True)

    def logits(self, parameters: Appended) -> Array:
        slopes, shifts = parameters.own[0, :, 1:] / self.scale, np.zeros(parameters.own.shape[:2])
        shifts = np.log(self.inner.population_weights(parameters.inner, shifts) + 1e-300)
        return np.column_stack([parameters.own[0, :, 0] + shifts - slopes @ self.centre, slopes])

    def notes(self, statistics: Array, parameters: Appended) -> list[str]:
        notes, (bends, _) = (
            super().notes(statistics, parameters),
            self._system(self.own_statistics(statistics) * statistics[:, :, :1]),
        )
        if statistics.shape[1] == 1 or np.linalg.eigvalsh(bends).min() > _UNINFORMED:
            return notes
        return [
            *notes,
            "The covariates separate a component perfectly, or nearly. Its odds ratios would be infinite, and are only "
            "held at large values: read their signs, not their sizes or errors.",
        ]

    def n_parameters(self, count: int) -> int:
        return self.inner.n_parameters(count) + (count - 1) * len(self.centre)

    @property
    def cost(self) -> int:
        return self.inner.cost + 2


@dataclass(frozen=True, eq=False)
class Background(Extended):
    """A uniform density takes the rows that belong to no cluster (Banfield and Raftery, 1993).

    It is no component of the search. Its parameter and its statistic are its odds against all components together.
    """

    inner: Component
    log_volume: float
    """Of the box around the rows, in the model's coordinates."""

    n_appended = 1

    def evaluate(self, data: Observations, parameters: Appended, log_weights: Array) -> tuple[Array, Collect]:
        joint, collect = super().evaluate(data, parameters, log_weights)

        def with_odds(shares: Array) -> Array:
            counts = (statistics := collect(shares))[:, :, :1]
            odds = data.weights.sum() / counts.sum(axis=1, keepdims=True) - 1
            return np.concatenate([statistics, np.broadcast_to(odds, counts.shape)], axis=2)

        return joint, with_odds

    def share_out(self, data: Observations, parameters: Appended, joint: Array) -> Array:
        """What the background takes of a row is in no component, so it shapes no start and no join."""
        own, odds = super().share_out(data, parameters, joint), parameters.own[:, 0]
        both = np.logaddexp(own, np.log(odds) - self.log_volume)
        joint *= np.exp(own - both)[:, None] + 1e-100
        return both - np.log1p(odds)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        statistics = self.inner.first_statistics(data, responsibilities)
        return np.pad(statistics, [(0, 0), (0, 0), (0, 1)], constant_values=_FIRST_ODDS)

    def maximize_own(self, averages: Array, counts: Array) -> Array:
        odds = (counts * averages).sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
        return odds.clip(1e-9, 1e3).repeat(counts.shape[1], axis=1)

    def n_parameters(self, count: int) -> int:
        return self.inner.n_parameters(count) + 1

    def noise_level(self, parameters: Appended) -> float:
        return float(np.log(parameters.own[0, 0, 0]) - self.log_volume)
