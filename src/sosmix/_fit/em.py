"""EM (Dempster, Laird and Rubin, 1977) for several mixtures at once, on rows in memory, in a file or on a cluster.

Squared extrapolation of the statistics accelerates it (Varadhan and Roland, 2008).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple, TypeAlias

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.rows import Rows, in_two_threads
from sosmix._native.em import extrapolate
from sosmix._types import Array
from sosmix.families._emissions.component import ABSENT, Component, Parameters, picked
from sosmix.families._emissions.observations import Observations

EStep: TypeAlias = Callable[[Parameters, Array], tuple[Array, Array]]
"""From parameters and log-weights (B, K) to the log-likelihood (B,) and the statistics (B, K, S) of all rows."""

_HOPE = 8.0
"""A run is given up if this many more cycles like the last would not reach its goal."""
_BLOCK_CELLS = 1 << 17
"""Of the responsibilities, so that they stay in a processor's cache."""
_LEAST_BLOCK_ROWS = 2048


@dataclass(frozen=True)
class Stopping:
    tolerance: float
    """On the log-likelihood that a cycle gains. A cycle is three steps, or one without `accelerate`."""
    max_cycles: int
    accelerate: bool = True
    first_round: int | None = None
    """After so many cycles, only the likeliest of the starts with one K goes on."""


ONE_STEP = Stopping(np.inf, 0)


@dataclass(frozen=True, eq=False)
class Fit:
    """One mixture. Its parameters and statistics keep their leading axis, of length 1."""

    model: Component
    log_weights: Array
    parameters: Parameters
    log_likelihood: float
    statistics: Array
    """From the E step at these parameters, and so the start of the next."""
    n_iter: int
    converged: bool

    @property
    def count(self) -> int:
        return self.log_weights.shape[1]


class _Point(NamedTuple):
    log_weights: Array
    parameters: Parameters
    log_likelihood: Array
    statistics: Array

    def take(self, index: Array) -> _Point:
        log_weights, parameters, log_likelihood, statistics = self
        return _Point(log_weights[index], picked(parameters, index), log_likelihood[index], statistics[index])


def run_em(
    model: Component,
    e_step: EStep,
    statistics: Array,
    stopping: Stopping,
    *,
    parameters: Parameters | None = None,
    goals: Array | None = None,
) -> list[Fit]:
    """A fit for each start in `statistics` (B, K, S), where last components of count 0 are padding.

    Each stops by itself: when it has converged, or cannot hope to reach its log-likelihood in `goals` (B,).
    """
    padding = np.where(statistics[:, :, 0] > 0, 0.0, ABSENT)
    counts = (padding == 0).sum(axis=1)

    def step(statistics: Array, parameters: Parameters | None) -> _Point:
        totals = model.mixing_weights(statistics) + 1e-300
        log_weights = np.log(totals / np.add.reduce(totals, axis=1, keepdims=True)) + padding
        parameters = model.maximize(statistics, parameters)  # M step
        return _Point(log_weights, parameters, *e_step(parameters, log_weights))  # E step

    fits: dict[int, Fit] = {}
    running, reach = np.arange(len(statistics)), np.full(len(statistics), 4.0)
    now, gains = step(statistics, parameters), np.full(len(statistics), np.inf)
    for cycle in range(stopping.max_cycles + 1):
        converged = gains < np.maximum(stopping.tolerance, 1e-13 * np.abs(now.log_likelihood))
        done = converged | (cycle == stopping.max_cycles)
        if goals is not None:
            done |= now.log_likelihood + _HOPE * gains < goals[running]
        if cycle == stopping.first_round and not done.all():
            done |= _is_outrun(now, counts[running], model.collapsing_rows)
        if done.any():
            n_iter = 1 + cycle * (3 if stopping.accelerate else 1)
            for i in np.flatnonzero(done).tolist():
                fits[running[i]] = _fit(model, now, i, counts[running[i]], n_iter, bool(converged[i]))
            if done.all():
                break
            now = now.take(~done)
            running, reach, padding, statistics = running[~done], reach[~done], padding[~done], statistics[~done]

        before, after = now, step(now.statistics, now.parameters)
        if stopping.accelerate:
            steps = statistics, before.statistics, after.statistics
            guess, lengths = extrapolate(steps, reach, model.positive, model.slow)
            leap = step(guess, after.parameters)
            now, statistics = step(leap.statistics, leap.parameters), leap.statistics
            is_worse = ~(now.log_likelihood >= np.minimum(before.log_likelihood, after.log_likelihood))
            failed = (is_worse | model.overshoots(after.parameters, now.parameters)) & (lengths > 1)
            reach = np.where(failed, np.maximum(lengths / 4, 1), np.maximum(reach, 4 * lengths))
            if failed.any():
                _undo(now, after, failed)
                statistics[failed] = before.statistics[failed]
        else:
            now = after
        gains = np.abs(now.log_likelihood - before.log_likelihood)
    return [fits[i] for i in range(len(fits))]


def _is_outrun(now: _Point, counts: Array, least_rows: int) -> Array:
    """Whether a likelier start has as many components, none of which is collapsing."""
    is_sound = (now.statistics[:, :, 0] > least_rows + 1).sum(axis=1) == counts
    return ((counts[:, None] == counts) & is_sound & (now.log_likelihood[:, None] < now.log_likelihood)).any(axis=1)


def _fit(model: Component, now: _Point, i: int, count: int, steps: int, converged: bool) -> Fit:
    own = np.s_[i : i + 1, :count]
    log_likelihood = float(now.log_likelihood[i])
    parameters = picked(now.parameters, own)
    return Fit(model, now.log_weights[own], parameters, log_likelihood, now.statistics[own], steps, converged)


def _undo(now: _Point, earlier: _Point, which: Array) -> None:
    for target, source in zip((now[0], *now[1], *now[2:]), (earlier[0], *earlier[1], *earlier[2:]), strict=True):
        target[which] = source[which]


def block_rows(width: int) -> int:
    return max(_LEAST_BLOCK_ROWS, _BLOCK_CELLS // width)


def over_blocks(
    model: Component, blocks: Iterable[Observations], parameters: Parameters, log_weights: Array
) -> tuple[Array, Array]:
    """The log-likelihoods (B,) without the rows' offsets, and the statistics."""
    total, pooled = 0.0, None
    for data in blocks:
        densities, statistics = model.expect(data, parameters, log_weights)
        total, pooled = (
            total + densities @ data.weights,
            statistics if pooled is None else model.pooled(pooled, statistics),
        )
    assert pooled is not None
    return np.asarray(total), pooled


@dataclass(frozen=True)
class PassTotals:
    model: Component
    statistics: Array
    fitted: float
    """The log-likelihood that EM raises: that of the rows not set aside."""
    log_likelihood: float
    """That of all rows."""
    outlying: float

    def __add__(self, other: PassTotals) -> PassTotals:
        return PassTotals(
            self.model,
            self.model.pooled(self.statistics, other.statistics),
            self.fitted + other.fitted,
            self.log_likelihood + other.log_likelihood,
            self.outlying + other.outlying,
        )


class Passes:
    """The E step of one mixture as a pass over `rows`. Those below `least_log_density` are set aside."""

    last: PassTotals

    def __init__(self, model: Component, rows: Rows, least_log_density: float) -> None:
        self._model, self._rows, self._least = model, rows, least_log_density

    def __call__(self, parameters: Parameters, log_weights: Array) -> tuple[Array, Array]:
        self.last = self._rows.reduce(in_two_threads(_Pass(self._model, parameters, log_weights, self._least)))
        return np.array([self.last.fitted]), self.last.statistics


@dataclass(frozen=True)
class _Pass:
    """Small enough to travel to a worker."""

    model: Component
    parameters: Parameters
    log_weights: Array
    least_log_density: float

    def __call__(self, X: Batch, weights: Array | None) -> PassTotals:
        step = block_rows(max(self.log_weights.size, X.n))
        ones, starts = np.ones(min(step, len(X))), range(0, len(X), step)
        shares = (ones[: len(X) - i] if weights is None else weights[i : i + step] for i in starts)
        with np.errstate(all="ignore"):
            return reduce(add, map(self._block, (X[i : i + step] for i in starts), shares))

    def _block(self, X: Batch, weights: Array) -> PassTotals:
        data = self.model.observe(X, weights)
        (densities,), statistics = self.model.expect(data, self.parameters, self.log_weights)
        total = fitted = float(densities @ weights + data.offsets @ weights)
        outlying = 0.0
        if not densities.min() >= self.least_log_density:
            is_tame = densities >= self.least_log_density
            tame, outlying = data.take(np.flatnonzero(is_tame)), float(weights[~is_tame].sum())
            statistics = self.model.expect(tame, self.parameters, self.log_weights)[1]
            fitted = float((densities[is_tame] + tame.offsets) @ tame.weights)
        return PassTotals(self.model, statistics, fitted, total, outlying)
