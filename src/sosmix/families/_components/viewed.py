"""Student components on the numbers of a `View`, each with its own probabilities for the categories.

Within a component the categories are independent of each other and of the numbers (Hunt and Jorgensen, 1999).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import xlogy

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families._components.component import Collect, Component
from sosmix.families._components.observations import Observations, Seen
from sosmix.families._components.view import View
from sosmix.families._components.wrapped import Appended, Extended

if TYPE_CHECKING:
    from sosmix.families._base import Family

_PRIOR_ROWS = 1.0
"""Of a component's probabilities, toward those of all rows. So no category ever rules a component out."""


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
        return max(0.0, np.sort(leads)[::-1][without:].sum())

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
