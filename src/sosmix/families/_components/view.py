"""The columns as a clustering sees them: numbers, the skewed ones on a logarithmic scale, and categories."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray


@dataclass(frozen=True, eq=False)
class Warp:
    """y = log(x − origin) in some columns: the two-parameter logarithm of Box and Cox (1964).

    Outside [low, high] it goes on as a straight line (Raymaekers and Rousseeuw, 2024), so every value has a density
    and every component a mean. The arrays have one entry for each of the `columns`.
    """

    columns: IntArray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    origin: Array = field(default_factory=lambda: np.empty(0))
    low: Array = field(default_factory=lambda: np.empty(0))
    high: Array = field(default_factory=lambda: np.empty(0))

    def __bool__(self) -> bool:
        return bool(len(self.columns))

    def __call__(self, X: Array) -> Array:
        """Here and below, the last axis runs over all columns."""
        result, own = np.array(X, dtype=float), X[..., self.columns]
        inside = np.clip(own, self.low, self.high)
        result[..., self.columns] = np.log(inside - self.origin) + (own - inside) / (inside - self.origin)
        return result

    def inverse(self, Y: Array) -> Array:
        result, own = np.array(Y, dtype=float), Y[..., self.columns]
        inside = np.clip(own, np.log(self.low - self.origin), np.log(self.high - self.origin))
        result[..., self.columns] = self.origin + np.exp(inside) * (1 + own - inside)
        return result

    def slopes(self, X: Array) -> Array:
        result = np.ones(X.shape)
        result[..., self.columns] = 1 / (np.clip(X[..., self.columns], self.low, self.high) - self.origin)
        return result

    def log_jacobian(self, X: Array, is_exact: Array | bool = True) -> Array:
        """Shape (m,). An interval has the same probability on either scale."""
        logs = np.log(np.clip(X[..., self.columns], self.low, self.high) - self.origin)
        return -np.where(np.broadcast_to(is_exact, X.shape)[..., self.columns], logs, 0.0).sum(axis=-1)

    def among(self, kept: IntArray) -> Warp:
        """For a table of these columns alone."""
        places, own = np.nonzero(kept[:, None] == self.columns)
        return Warp(places, self.origin[own], self.low[own], self.high[own])


@dataclass(frozen=True, eq=False)
class View:
    n: int
    levels: dict[int, int] = field(default_factory=dict)
    """The number of categories in each column that has them."""
    warp: Warp = field(default_factory=Warp)
    """Among the columns of numbers."""
    has_plain_numbers: bool = False
    """Whether only categories are ever missing."""

    def __bool__(self) -> bool:
        return bool(self.levels or self.warp)

    @cached_property
    def numeric(self) -> IntArray:
        return np.setdiff1d(np.arange(self.n), list(self.levels))

    def _unwarped(self, batch: Batch) -> Batch:
        if not self.levels:
            return batch
        lower, upper = (
            None if end is None or self.has_plain_numbers else end[:, self.numeric]
            for end in (batch.lower, batch.upper)
        )
        return Batch(batch.values[:, self.numeric], lower, upper, offsets=batch.offsets, covariates=batch.covariates)

    def numbers(self, batch: Batch) -> Batch:
        batch = self._unwarped(batch)
        if not self.warp:
            return batch
        cells = {
            name: self.warp(own) for name in ("values", "lower", "upper") if (own := getattr(batch, name)) is not None
        }
        return replace(batch, **cells)

    def of(self, sketch: Sketch) -> Sketch:
        return sketch.holding(self.numbers(sketch.batch)) if self else sketch

    def log_jacobian(self, batch: Batch) -> Array:
        batch = self._unwarped(batch)
        return self.warp.log_jacobian(batch.values, batch.is_exact)

    @cached_property
    def owners(self) -> IntArray:
        """The column (L,) of each category."""
        return np.repeat(np.array(list(self.levels), dtype=np.intp), list(self.levels.values()))

    def indicators(self, columns: Array) -> Array:
        """Shape (L, m), from (n, m): 1 where a row has that category."""
        codes = np.array([code for size in self.levels.values() for code in range(size)])
        return (columns[self.owners] == codes[:, None]).astype(float)

    @cached_property
    def log_levels(self) -> Array:
        """Shape (L,): the logarithm of the number of categories in each one's column."""
        return np.log([self.levels[j] for j in self.owners.tolist()])

    def log_odds(self, chances: Array, indicators: Array) -> Array:
        """Shape (..., m): the rows' categories under these probabilities (..., L), against equal ones."""
        return (np.log(np.maximum(chances, 1e-300)) + self.log_levels) @ indicators
