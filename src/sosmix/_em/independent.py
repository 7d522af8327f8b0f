"""Components with independent columns, each of its own family, on cells as they were recorded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from sosmix._data.cells import Cells, Recording
from sosmix._em.column_estimators import ColumnEstimator
from sosmix._em.generic import Members
from sosmix._em.hot_deck import HotDeck
from sosmix._em.model import ComponentModel, Repertoire, Request
from sosmix._em.observations import Observations
from sosmix._em.recorded_observations import RecordedObservations
from sosmix._types import Array, IntArray

if TYPE_CHECKING:
    from sosmix.families import Family


def independent_repertoire(request: Request, family: Family) -> Repertoire:
    given = {"bounds and parameter sets are": request.region is not None, "reg_covar is": request.added_variance}
    for name in (name for name, is_given in given.items() if is_given):
        raise ValueError(f"{name} not supported for the {family._label} family on these data. Leave that out.")
    if request.covariance_type != "auto":
        raise ValueError(f"covariance_type={request.covariance_type!r} needs a Gaussian or Student family.")
    model = IndependentModel(family, _Reading(request, family))
    return Repertoire([model], lambda _: [model.guide])


class _Part(NamedTuple):
    """Columns that one estimator takes together."""

    estimator: ColumnEstimator
    columns: list[int]
    positions: IntArray
    """Of their parameters in θ, shape (p, c)."""
    statistics: slice


class _Reading:
    def __init__(self, request: Request, family: Family) -> None:
        recorded, n = request.recorded, request.rows.shape[1]
        self.recording = recorded.recording if recorded else Recording(n)
        table = recorded.rows if recorded else request.rows
        cells = self.cells(table)
        self.exact_shares = recorded.census.exact_shares if recorded else np.ones(n)
        is_bounded = recorded.census.censored > 0 if recorded else np.zeros(n, dtype=bool)
        if cells.truncation is not None:
            is_bounded = is_bounded | np.isfinite(cells.truncation).any(axis=0)
        self.size = len(family.parameter_names(n))
        own = [family.marginal(np.arange(self.size)[None], j) for j in range(n)]
        alike: dict[Any, list[int]] = {}
        for j, (column, _) in enumerate(own):
            alike.setdefault((column, bool(is_bounded[j])), []).append(j)
        self.parts: list[_Part] = []
        end, few = 1, self.cells(table[:1])
        for (column, has_bounds), columns in alike.items():
            estimator = column._estimator(cells.among(columns), request.weights, has_bounds, is_alone=n == 1)
            width = estimator.sums(estimator.prepared(few.among(columns)), np.ones((1, 1, 1)), None).size
            positions = np.concatenate([own[j][1] for j in columns]).T
            self.parts.append(_Part(estimator, columns, positions, slice(end, end := end + width)))
        rough = self._rough(cells)
        self.n_coordinates, self._deck = len(rough), HotDeck.of(rough)

    def cells(self, table: Array) -> Cells:
        return Cells.of(table, self.recording)

    def prepared(self, cells: Cells) -> list[Any]:
        return [part.estimator.prepared(cells.among(part.columns)) for part in self.parts]

    def coordinates(self, cells: Cells) -> Array:
        return self._deck.filled(self._rough(cells))

    def _rough(self, cells: Cells) -> Array:
        return np.vstack([part.estimator.coordinates(cells.among(part.columns)) for part in self.parts])


@dataclass(frozen=True, eq=False)
class IndependentModel(ComponentModel):
    """The statistics are the count, then averages. Under truncation, the weights are those of the recorded rows."""

    family: Family
    reading: _Reading
    is_guide: bool = False
    name = None

    @property
    def coordinates(self) -> object:
        return self.reading

    def observe(self, rows: Array, weights: Array) -> Observations:
        return RecordedObservations(self.reading, rows, weights, np.zeros(len(rows)))

    def _each(self, data: Observations, parameters: Members | None) -> list[tuple[ColumnEstimator, Any, Any]]:
        theta = parameters and parameters.theta.reshape(-1, self.reading.size)
        return [
            (part.estimator, prepared, None if theta is None else [theta[:, at] for at in part.positions])
            for part, prepared in zip(self.reading.parts, cast(RecordedObservations, data).prepared, strict=True)
        ]

    def log_density(self, data: Observations, parameters: Members, log_weights: Array) -> Array:
        terms = [estimator.log_terms(*given).sum(axis=1) for estimator, *given in self._each(data, parameters)]
        return np.fmax(np.sum(terms, axis=0), -1e100).reshape(*log_weights.shape, data.size) + log_weights[:, :, None]

    def statistics(self, data: Observations, responsibilities: Array, parameters: Members | None) -> Array:
        lead = responsibilities.shape[:2]
        shares = responsibilities.reshape(lead[0] * lead[1], 1, data.size)
        counts = shares.sum(axis=2) + 1e-100
        sums = [own.sums(cells, shares, theta) for own, cells, theta in self._each(data, parameters)]
        return np.hstack([counts, *(part.reshape(len(counts), -1) / counts for part in sums)]).reshape(*lead, -1)

    def pooled(self, first: Array, second: Array) -> Array:
        counts = first[..., :1] + second[..., :1]
        result = (first[..., :1] * first + second[..., :1] * second) / counts
        result[..., :1] = counts
        return result

    @property
    def positive(self) -> IntArray:
        return np.zeros(1, dtype=np.intp)

    def _averages(self, statistics: Array, part: _Part) -> Array:
        return statistics[:, :, part.statistics].reshape(*statistics.shape[:2], len(part.columns), -1)

    def maximize(self, statistics: Array, parameters: Members | None) -> Members:
        theta = np.empty((*statistics.shape[:2], self.reading.size))
        for part in self.reading.parts:
            found = part.estimator.maximize(self._averages(statistics, part), statistics[:, :, 0], self.is_guide)
            for at, values in zip(part.positions, found, strict=True):
                theta[:, :, at] = values
        return Members(theta)

    def n_parameters(self, count: int) -> int:
        return count - 1 + sum(len(part.columns) * part.estimator.n_parameters(count) for part in self.reading.parts)

    def members(self, parameters: Members) -> tuple[Family, Array]:
        return self.family, np.clip(parameters.theta[0], *self.family.parameter_domain(self.reading.recording.n).T)

    def tangents(self, parameters: Members) -> Array:
        (theta,), found = parameters.theta, []
        for part in self.reading.parts:
            for at in part.positions.T:
                own = part.estimator.tangents(theta[:, at])
                found.append(np.zeros((len(own), *theta.shape)))
                found[-1][:, :, at] = own
        return np.concatenate(found)

    def _widths(self, statistics: Array) -> tuple[Array, Array]:
        volumes, losses = np.zeros((2, *statistics.shape[:2]))
        for part in self.reading.parts:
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
        parts = [part for part in self.reading.parts if part.estimator.can_collapse and not self.is_guide]
        shares = [self.reading.exact_shares[part.columns].min() * part.estimator.telling_share for part in parts]
        return ceil(round(1 / min(shares), 1)) if shares else 0

    @cached_property
    def guide(self) -> IndependentModel:
        return self if self.is_guide else replace(self, is_guide=True)
