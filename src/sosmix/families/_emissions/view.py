"""The columns as a clustering sees them: numbers, the skewed ones on a logarithmic scale, and categories.

Within a component the categories are independent of each other and of the numbers (Hunt and Jorgensen, 1999).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import xlogy

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray
from sosmix.families._emissions.component import Collect, Component
from sosmix.families._emissions.observations import Observations, Seen
from sosmix.families._emissions.wrapped import Appended, Extended

if TYPE_CHECKING:
    from sosmix.families._base import Family

_EXCLUSIVE = 3.0
"""The rows that chance would give two indicators in common, if none is to mean something."""
_PRIOR_ROWS = 1.0
"""Of a component's probabilities, toward those of all rows. So no category ever rules a component out."""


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

    def of_batch(self, batch: Batch) -> Batch:
        cells = {name: own for name in ("values", "lower", "upper") if (own := getattr(batch, name)) is not None}
        return replace(batch, **{name: self(own) for name, own in cells.items()}) if self else batch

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
        return replace(batch, values=batch.values[:, self.numeric], lower=lower, upper=upper)

    def numbers(self, batch: Batch) -> Batch:
        return self.warp.of_batch(self._unwarped(batch))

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


@dataclass(frozen=True, eq=False)
class Viewed(Extended):
    """The statistics are the inner model's, then the share of each category."""

    inner: Component
    view: View
    lift: Callable[[Family, Array, Array], tuple[Family, Array]]
    """From the inner model's family and θ, and the probabilities (K, L), to those of all columns."""

    @property
    def coordinates(self) -> object:
        return self.view, self.inner.coordinates

    def observe(self, batch: Batch, weights: Array) -> Observations:
        numbers, indicators = (
            self.inner.observe(self.view.numbers(batch), weights),
            self.view.indicators(batch.values.T),
        )
        offsets = numbers.own_offsets + self.view.log_jacobian(batch) - self.view.log_levels @ indicators
        data = Observations(batch, weights, offsets, np.vstack([numbers.columns, indicators]))
        data.prepared(self.coordinates, lambda _: Seen(numbers, indicators))
        return data

    def _parts(self, data: Observations) -> Seen:
        return data.prepared(self.coordinates, lambda _: self._parts(self.observe(data.batch, data.weights)))

    def core_rows(self, data: Observations) -> Observations:
        return self._parts(data)[0]

    @cached_property
    def _is_same_column(self) -> Array:
        return (self.view.owners[:, None] == self.view.owners).astype(float)

    @property
    def n_appended(self) -> int:
        return len(self.view.owners)

    def _with_shares(self, statistics: Array, responsibilities: Array, indicators: Array) -> Array:
        if not len(indicators):
            return statistics
        return np.concatenate([statistics, responsibilities @ indicators.T / statistics[:, :, :1]], axis=2)

    def evaluate(self, data: Observations, parameters: Appended, log_weights: Array) -> tuple[Array, Collect]:
        numbers, indicators = self._parts(data)
        joint, collect = self.inner.evaluate(numbers, parameters.inner, log_weights)
        if not len(indicators):
            return joint, collect
        joint += self.view.log_odds(parameters.own, indicators)
        return joint, lambda shares: self._with_shares(collect(shares), shares, indicators)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        numbers, indicators = self._parts(data)
        return self._with_shares(self.inner.first_statistics(numbers, responsibilities), responsibilities, indicators)

    def _normalised(self, counts: Array) -> Array:
        return counts / (counts @ self._is_same_column + 1e-100)

    def maximize_own(self, averages: Array, counts: Array) -> Array:
        """The probabilities (B, K, L) of the categories."""
        if not averages.size:
            return averages
        counts = np.maximum(averages, 0) * counts
        return self._normalised(counts + _PRIOR_ROWS * self._normalised(counts.sum(axis=1, keepdims=True) + 0.5))

    def category_lead(self, data: Observations, shares: Array, without: int = 0) -> float:
        """The log-likelihood by which two groups' (2, m) own probabilities beat common ones, less BIC's price.

        It is `without` so many of the columns that add most to it.
        """
        counts, columns = shares @ self._parts(data)[1].T, np.unique(self.view.owners, return_inverse=True)[1]
        apart, together = (xlogy(own, self._normalised(own)) for own in (counts, counts.sum(axis=0)))
        prices = (np.bincount(columns) - 1) * np.log(shares.sum()) / 2
        leads = np.bincount(columns, apart.sum(axis=0) - together) - prices
        by_variable = np.bincount(data.prepared(self.view, self._variables), leads)
        return max(0.0, np.sort(by_variable)[::-1][without:].sum())

    def _variables(self, data: Observations) -> IntArray:
        """A number for each column of categories. Indicators that exclude each other spell out one variable."""
        sizes = np.array(list(self.view.levels.values()), dtype=np.intp)
        ones = self._parts(data)[1][np.cumsum(sizes) - 1] * (sizes == 2)[:, None]
        together = ones * data.weights @ ones.T
        expected = np.outer(together.diagonal(), together.diagonal()) / data.weights.sum()
        return connected_components((together == 0) & (expected > _EXCLUSIVE))[1] if len(sizes) else sizes

    @property
    def _n_chances(self) -> int:
        return len(self.view.owners) - len(self.view.levels)

    def n_parameters(self, count: int) -> int:
        return self.inner.n_parameters(count) + count * self._n_chances + len(self.view.warp.columns)

    def members(self, parameters: Appended) -> tuple[Family, Array]:
        return self.lift(*self.inner.members(parameters.inner), parameters.own[0])

    def tangents(self, parameters: Appended) -> Array:
        """The inner model's are for another θ, so all of this one counts as free."""
        return Component.tangents(self, parameters)

    @cached_property
    def initializer(self) -> Viewed:
        return replace(self, inner=self.inner.initializer)

    @cached_property
    def by_intervals(self) -> Viewed:
        return replace(self, inner=self.inner.by_intervals)
