"""Components with independent columns, each of its own family, on cells as they were recorded."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sosmix._data.batch import Batch, Cells
from sosmix._types import Array, IntArray
from sosmix.families._emissions.by_moments import Members
from sosmix.families._emissions.columns import ColumnEstimator, ColumnRequest
from sosmix.families._emissions.component import Collect, Component, flat
from sosmix.families._emissions.imputation import HotDeck
from sosmix.families._emissions.model_set import Request
from sosmix.families._emissions.newton import ByNewton
from sosmix.families._emissions.observations import Observations

if TYPE_CHECKING:
    from sosmix.families._base import Family

_TOGETHER = 32
"""The most columns that one estimator takes, so that wide rows need little memory."""


class _Part(NamedTuple):
    """Columns that one estimator takes together."""

    estimator: ColumnEstimator
    columns: list[int]
    positions: IntArray
    """Of their parameters in θ, shape (p, c)."""
    statistics: slice


class Assignment:
    """Which estimator takes which columns."""

    def __init__(self, request: Request, family: Family) -> None:
        sketch, self.units = request.sketch, request.units
        cells, n, few = Cells.of(sketch.batch), sketch.batch.n, Cells.of(sketch.batch[:1])
        is_bounded = np.asarray(cells.is_bounded.any(axis=1)) | bool(request.fixed)
        if sketch.batch.window_low is not None:
            is_bounded |= Cells.of(sketch.batch.windows()[0]).is_bounded.any(axis=1)
        self.size = len(family.parameter_names(n))
        own = [family.marginal(np.arange(self.size)[None], j) for j in range(n)]
        alike: dict[Any, list[int]] = {}
        for j, (column, _) in enumerate(own):
            same = (column if isinstance(column, Hashable) else id(column), bool(is_bounded[j]), j // _TOGETHER)
            alike.setdefault(same, []).append(j)
        self.parts: list[_Part] = []
        end, repeats = 1, None if sketch.sampling_weights is None else sketch.repeats
        for (_, has_bounds, _), columns in alike.items():
            asked = ColumnRequest(cells[columns], sketch.weights, repeats, has_bounds, n == 1, request.added_variance)
            estimator = own[columns[0]][0]._estimator(asked)
            width = estimator.sums(estimator.prepared(few[columns]), np.ones((1, 1, 1)), None).size
            positions = np.concatenate([own[j][1] for j in columns]).T
            self.parts.append(_Part(estimator, columns, positions, slice(end, end := end + width)))
        rough = self._rough(cells)
        self.n_coordinates, self._deck = len(rough), HotDeck.of(rough)

    def prepared(self, data: Observations) -> list[Any]:
        return [part.estimator.prepared(data.cells[part.columns]) for part in self.parts]

    def locate(self, cells: Cells) -> Array:
        return self._deck.filled(self._rough(cells))

    def _rough(self, cells: Cells) -> Array:
        return np.vstack([part.estimator.coordinates(cells[part.columns]) for part in self.parts])


@dataclass(frozen=True, eq=False)
class IndependentModel(Component):
    """The statistics are the count, then each estimator's averages."""

    family: Family
    layout: Assignment
    is_initializer: bool = False

    @property
    def coordinates(self) -> object:
        return self.layout

    @property
    def cost(self) -> int:
        return max(len(part.columns) for part in self.layout.parts)

    def observe(self, batch: Batch, weights: Array) -> Observations:
        return Observations(batch, weights, np.zeros(len(batch)), self.layout)

    def _each(self, data: Observations, parameters: Members | None) -> list[tuple[ColumnEstimator, Any, Any]]:
        theta = parameters and flat(parameters.theta)
        return [
            (part.estimator, prepared, None if theta is None else [theta[:, at] for at in part.positions])
            for part, prepared in zip(self.layout.parts, data.prepared(self.layout, self.layout.prepared), strict=True)
        ]

    def evaluate(self, data: Observations, parameters: Members, log_weights: Array) -> tuple[Array, Collect]:
        each = self._each(data, parameters)
        terms = reduce(np.add, (own.log_terms(cells, theta).sum(axis=1) for own, cells, theta in each))
        joint = np.fmax(terms, -1e100, out=terms).reshape(*log_weights.shape, data.size)
        return np.add(joint, log_weights[:, :, None], out=joint), partial(_statistics, each)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return _statistics(self._each(data, None), responsibilities)

    def _averages(self, statistics: Array, part: _Part) -> Array:
        return statistics[:, :, part.statistics].reshape(*statistics.shape[:2], len(part.columns), -1)

    def maximize(self, statistics: Array, parameters: Members | None, is_free: Array | None = None) -> Members:
        """Newton's steps leave those entries of θ (B, K, p) alone that are not `is_free`."""
        theta = np.empty((*statistics.shape[:2], self.layout.size))
        for part in self.layout.parts:
            given = self._averages(statistics, part), statistics[:, :, 0], self.is_initializer
            if is_free is not None and isinstance(part.estimator, ByNewton):
                found = part.estimator.maximize(*given, is_free[:, :, part.positions.T])
            else:
                found = part.estimator.maximize(*given)
            for at, values in zip(part.positions, found, strict=True):
                theta[:, :, at] = values
        return Members(theta)

    def n_parameters(self, count: int) -> int:
        return count - 1 + sum(len(part.columns) * part.estimator.n_parameters(count) for part in self.layout.parts)

    def members(self, parameters: Members) -> tuple[Family, Array]:
        return self.family, np.clip(parameters.theta[0], *self.family.parameter_domain(len(self.layout.units.scale)).T)

    def tangents(self, parameters: Members) -> Array:
        (theta,), found = parameters.theta, []
        for part in self.layout.parts:
            for at in part.positions.T:
                own = part.estimator.tangents(theta[:, at])
                found.append(np.zeros((len(own), *theta.shape)))
                found[-1][:, :, at] = own
        return np.concatenate(found)

    def _widths(self, statistics: Array) -> tuple[Array, Array]:
        volumes, losses = np.zeros((2, *statistics.shape[:2]))
        for part in self.layout.parts:
            if part.estimator.can_collapse:
                variances, lost = part.estimator.widths(self._averages(statistics, part))
                volumes, losses = volumes + np.log(variances).sum(axis=2) / 2, losses + lost.sum(axis=2)
        return volumes, losses

    def rounding_loss(self, statistics: Array, parameters: Members) -> Array:
        return self._widths(statistics)[1][0]

    def log_volumes(self, statistics: Array, parameters: Members) -> Array:
        return self._widths(statistics)[0]

    @property
    def collapsing_rows(self) -> int:
        parts = [part for part in self.layout.parts if part.estimator.can_collapse and not self.is_initializer]
        shares = [
            self.layout.units.informative[part.columns].min() * part.estimator.informative_share for part in parts
        ]
        return ceil(round(1 / min(shares), 1)) if shares else 0

    @cached_property
    def initializer(self) -> IndependentModel:
        return self if self.is_initializer else replace(self, is_initializer=True)


def _statistics(each: list[tuple[ColumnEstimator, Any, Any]], responsibilities: Array) -> Array:
    shares = flat(responsibilities)[:, None]
    counts = shares.sum(axis=2) + 1e-100
    averages = (own.sums(cells, shares, theta).reshape(len(counts), -1) / counts for own, cells, theta in each)
    return np.hstack([counts, *averages]).reshape(*responsibilities.shape[:2], -1)
