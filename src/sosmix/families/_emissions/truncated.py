"""Any component under truncation, which may differ by row.

A recorded row has the probability Σ πₖ fₖ(x) / Σ πₖ Pₖ(its window). The statistics of the rows that were never recorded
(McLachlan and Jones, 1988) are those of an empty row less those of the window. So the inner model sees the windows as
further rows of negative weight, and needs to know nothing of truncation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosmix._data.batch import Batch
from sosmix._types import Array, IntArray
from sosmix.families._emissions.component import Collect, Component, Parameters, pooled_averages
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.wrapped import Wrapped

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
class Truncated(Wrapped):
    """The weights are those within the `reference` window, so that they stay near the shares of the recorded rows.

    The statistics are the count; per row of it, the rows expected for a unit of weight; and the inner model's, whose
    count, of rows recorded or not, is per recorded row too.
    """

    inner: Component
    reference: Batch

    def inner_statistics(self, statistics: Array) -> Array:
        inner = statistics[:, :, 2:].copy()
        inner[:, :, 0] *= statistics[:, :, 0]
        return inner

    def _extended(self, data: Observations) -> tuple[Observations, IntArray, Array]:
        """The rows, their distinct windows, the reference and an empty row; each row's window; each window's weight."""
        windows, which = data.batch.windows()
        rows = Batch.joined([data.batch, windows, self.reference, self.reference.blank()])
        return self.inner.observe(rows, np.ones(len(rows))), which, np.bincount(which, data.weights, len(windows))

    def evaluate(self, data: Observations, parameters: Parameters, log_weights: Array) -> tuple[Array, Collect]:
        logs = log_weights - np.logaddexp.reduce(log_weights, axis=1, keepdims=True)
        return self._evaluated(data, parameters, logs[:, :, None])[:2]

    def evaluate_by_row(self, data: Observations, parameters: Parameters, logs: Array) -> tuple[Array, Collect, Array]:
        _, which, totals = data.prepared(self.reference, self._extended)
        by_window = np.empty((*logs.shape[:2], len(totals)))
        by_window[:, :, which] = logs  # Rows with different covariates have different windows.
        joint, collect, chances = self._evaluated(data, parameters, by_window)
        return joint, collect, chances[:, :, which]

    def _evaluated(self, data: Observations, parameters: Parameters, logs: Array) -> tuple[Array, Collect, Array]:
        """With log-weights (B, K, ·) for all windows or for each. Also the components' shares of each window."""
        rows, which, totals = data.prepared(self.reference, self._extended)
        terms, collect = self.inner.evaluate(rows, parameters, np.zeros(logs.shape[:2]))
        windows, reference = terms[:, :, data.size : -2], np.maximum(terms[:, :, -2:-1], _LEAST_LOG_CHANCE)
        weights, chances = np.exp(logs), np.exp(np.clip(windows - reference, -300, 300))
        recorded = (weights * chances).sum(axis=1, keepdims=True)
        joint = terms[:, :, : data.size] + (logs - reference - np.log(recorded))[:, :, which]

        def with_unseen_rows(shares: Array) -> Array:
            counts, per_weight = shares.sum(axis=2) + 1e-100, chances * (totals / recorded)
            demand, taken = per_weight.sum(axis=2) + 1e-100, weights * per_weight
            expected = taken.sum(axis=2)
            unseen = np.vecdot(taken, np.exp(np.minimum(-windows, np.log(_MOST_UNSEEN)))) / (expected + 1e-300)
            whole = np.maximum(counts, expected) * np.maximum(unseen, 1)
            last = np.stack([expected - counts, whole], axis=2)
            inner = collect(np.concatenate([shares, -taken, last], axis=2))
            inner[:, :, 0] = whole
            return _packed(counts, demand, inner)

        return joint, with_unseen_rows, weights * chances / recorded

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        inner = self.inner.first_statistics(data, responsibilities)
        return _packed(inner[:, :, 0].copy(), data.weights.sum(), inner)

    def pooled(self, first: Array, second: Array) -> Array:
        counts, demand = np.moveaxis(pooled_averages(first[..., :2], second[..., :2]), -1, 0)
        return _packed(counts, demand * counts, self.inner.pooled(*map(self.inner_statistics, (first, second))))

    def mixing_weights(self, statistics: Array) -> Array:
        """The minorise–maximise step of Hunter (2004)."""
        return statistics[:, :, 0] / (statistics[:, :, 0] * statistics[:, :, 1] + 1e-200)

    def population_weights(self, parameters: Parameters, log_weights: Array) -> Array:
        chances = self.inner.evaluate(self.observe(self.reference, np.ones(1)), parameters, 0 * log_weights)[0]
        logs = log_weights[0] - np.maximum(chances[0, :, 0], _LEAST_LOG_CHANCE)
        return np.exp(logs - np.logaddexp.reduce(logs))

    @cached_property
    def positive(self) -> IntArray:
        return np.append([0, 1], 2 + self.inner.positive)

    @property
    def slow(self) -> IntArray:
        return 2 + self.inner.slow

    @property
    def cost(self) -> int:
        return 2 * self.inner.cost

    @cached_property
    def initializer(self) -> Component:
        inner = self.inner.initializer
        return Truncated(inner, self.reference) if inner.takes_intervals else inner


def _packed(counts: Array, demand: Array, inner: Array) -> Array:
    inner[:, :, 0] /= counts
    return np.concatenate([np.stack([counts, demand / counts], axis=2), inner], axis=2)
