"""Any component under truncation, which may differ by row.

A recorded row has the probability Σ πₖ fₖ(x) / Σ πₖ Pₖ(its window). The statistics of the rows that were never recorded
(McLachlan and Jones, 1988) are those of an empty row less those of the window. So the inner model sees the windows as
further rows of negative weight, and needs to know nothing of truncation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sosmix._data.batch import Batch
from sosmix._types import Array, IntArray
from sosmix.families._components.component import Collect, Component, Parameters, pooled_averages
from sosmix.families._components.observations import Observations

if TYPE_CHECKING:
    from sosmix.families._base import Family

_LEAST_LOG_CHANCE = -200.0
"""Of the reference window. Far below it tails underflow, and a ratio of two would pass for a probability."""
_MOST_UNSEEN = 1e4
"""Rows for each recorded one. A cap only lengthens the step, and moves no optimum."""


def reference_window(batch: Batch) -> Batch:
    """One empty row, with a window around all those of the batch, and typical amounts."""
    assert batch.window_low is not None and batch.window_high is not None
    typical = 0 if batch.amounts is None else np.argsort(batch.amounts.sum(axis=1))[len(batch) // 2]
    low, high = batch.window_low.min(axis=0, keepdims=True), batch.window_high.max(axis=0, keepdims=True)
    return replace(batch[[typical]].blank(), window_low=low, window_high=high)


@dataclass(frozen=True, eq=False)
class Truncated(Component):
    """The weights are those within the `reference` window, so that they stay near the shares of the recorded rows.

    The statistics are the count; per row of it, the rows expected for a unit of weight; and the inner model's, whose
    count, of rows recorded or not, is per recorded row too.
    """

    inner: Component
    reference: Batch

    def __post_init__(self) -> None:
        vars(self).update(name=self.inner.name, has_heavy_tails=self.inner.has_heavy_tails)

    @property
    def coordinates(self) -> object:
        return self.inner.coordinates

    def observe(self, batch: Batch, weights: Array) -> Observations:
        return self.inner.observe(batch, weights)

    def _extended(self, data: Observations) -> tuple[Observations, IntArray, Array]:
        """The rows, their distinct windows, the reference and an empty row; each row's window; each window's weight."""
        windows, which = data.batch.windows()
        rows = Batch.joined([data.batch, windows, self.reference, self.reference.blank()])
        return self.inner.observe(rows, np.ones(len(rows))), which, np.bincount(which, data.weights, len(windows))

    def evaluate(self, data: Observations, parameters: Parameters, log_weights: Array) -> tuple[Array, Collect]:
        rows, which, totals = data.prepared(self.reference, self._extended)
        terms, collect = self.inner.evaluate(rows, parameters, np.zeros(log_weights.shape))
        windows, reference = terms[:, :, data.size : -2], np.maximum(terms[:, :, -2:-1], _LEAST_LOG_CHANCE)
        weights = np.exp(log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True))
        chances = np.exp(np.clip(windows - reference, -300, 300))
        recorded = weights[:, None] @ chances
        joint = terms[:, :, : data.size] + (log_weights[:, :, None] - reference) - np.log(recorded)[:, :, which]

        def with_unseen_rows(shares: Array) -> Array:
            counts, per_weight = shares.sum(axis=2) + 1e-100, chances * (totals / recorded)
            demand = per_weight.sum(axis=2) + 1e-100
            unseen = np.vecdot(per_weight, np.exp(np.minimum(-windows, np.log(_MOST_UNSEEN)))) / demand
            expected = weights * demand
            whole = np.maximum(counts, expected) * np.maximum(unseen, 1)
            last = np.stack([expected - counts, whole], axis=2)
            inner = collect(np.concatenate([shares, -weights[:, :, None] * per_weight, last], axis=2))
            inner[:, :, 0] = whole
            return _packed(counts, demand, inner)

        return joint, with_unseen_rows

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        inner = self.inner.first_statistics(data, responsibilities)
        return _packed(inner[:, :, 0].copy(), data.weights.sum(), inner)

    def pooled(self, first: Array, second: Array) -> Array:
        counts, demand = np.moveaxis(pooled_averages(first[..., :2], second[..., :2]), -1, 0)
        return _packed(counts, demand * counts, self.inner.pooled(_unpacked(first), _unpacked(second)))

    def mixing_weights(self, statistics: Array) -> Array:
        """The minorise–maximise step of Hunter (2004)."""
        return statistics[:, :, 0] / (statistics[:, :, 0] * statistics[:, :, 1] + 1e-200)

    def population_weights(self, parameters: Parameters, log_weights: Array) -> Array:
        chances = self.inner.evaluate(self.observe(self.reference, np.ones(1)), parameters, 0 * log_weights)[0]
        logs = log_weights[0] - np.maximum(chances[0, :, 0], _LEAST_LOG_CHANCE)
        return np.exp(logs - np.logaddexp.reduce(logs))

    def maximize(self, statistics: Array, parameters: Parameters | None) -> Parameters:
        return self.inner.maximize(_unpacked(statistics), parameters)

    @cached_property
    def positive(self) -> IntArray:
        return np.append([0, 1], 2 + self.inner.positive)

    @property
    def slow(self) -> IntArray:
        return 2 + self.inner.slow

    def proposals(self, data: Observations, count: int, number: int) -> list[Array]:
        return self.inner.proposals(data, count, number)

    def n_parameters(self, count: int) -> int:
        return self.inner.n_parameters(count)

    def members(self, parameters: Parameters) -> tuple[Family, Array]:
        return self.inner.members(parameters)

    def tangents(self, parameters: Parameters) -> Array:
        return self.inner.tangents(parameters)

    def rounding_loss(self, statistics: Array, parameters: Parameters) -> Array:
        return self.inner.rounding_loss(_unpacked(statistics), parameters)

    def log_volumes(self, statistics: Array, parameters: Parameters) -> Array:
        return self.inner.log_volumes(_unpacked(statistics), parameters)

    @property
    def collapsing_rows(self) -> int:
        return self.inner.collapsing_rows

    @property
    def narrowing_parameters(self) -> int:
        return self.inner.narrowing_parameters

    def least_rows(self, count: int) -> float:
        return self.inner.least_rows(count)

    @property
    def cost(self) -> int:
        return 2 * self.inner.cost

    @property
    def core(self) -> Component:
        return self.inner

    @cached_property
    def initializer(self) -> Component:
        inner = self.inner.initializer
        return Truncated(inner, self.reference) if inner.takes_intervals else inner


def _packed(counts: Array, demand: Array, inner: Array) -> Array:
    inner[:, :, 0] /= counts
    return np.concatenate([np.stack([counts, demand / counts], axis=2), inner], axis=2)


def _unpacked(statistics: Array) -> Array:
    inner = statistics[:, :, 2:].copy()
    inner[:, :, 0] *= statistics[:, :, 0]
    return inner
