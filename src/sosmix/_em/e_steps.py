"""The E step over all rows: blocks kept in memory, or a pass over a file or a cluster."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.rows import Rows, in_two_threads
from sosmix._types import Array
from sosmix.families._components.component import Component, Parameters
from sosmix.families._components.observations import Observations

_BLOCK_CELLS = 1 << 17
"""Of the responsibilities, so that they stay in a processor's cache."""
_LEAST_BLOCK_ROWS = 2048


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
