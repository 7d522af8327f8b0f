"""Multinomial and Dirichlet-multinomial components, by the fixed point of Minka (2000)."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse, special
from scipy.linalg import block_diag

from sosmix._data.batch import Batch, Cells
from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray
from sosmix.families._emissions.by_moments import Members
from sosmix.families._emissions.component import Collect, Component, flat
from sosmix.families._emissions.observations import Observations

if TYPE_CHECKING:
    from sosmix.families._base import Family

_LEAST_CHANCE, _AT_BOUND = 1e-12, 1e-8
_LOG_CONCENTRATIONS = np.log([1e-2, 1e5])
_DIFFERENCE = 1e-2


class Counts:
    """Of columns (n, m), with NaN where missing. Chances have shape (C, n), and concentrations (C, 1)."""

    def __init__(self, columns: Array) -> None:
        self.known, self.values = 1.0 * ~np.isnan(columns), np.nan_to_num(columns)
        self.totals = self.values.sum(axis=0)

    @property
    def log_ways(self) -> Array:
        return special.gammaln(self.totals + 1) - special.gammaln(self.values + 1).sum(axis=0)

    @cached_property
    def distinct(self) -> tuple[IntArray, Array, sparse.csr_array]:
        """The column and the count of each distinct positive cell, and which rows (·, m) have it."""
        (columns, rows), base = np.nonzero(self.values), self.values.max(initial=0) + 1
        keys, which = np.unique(columns * base + self.values[columns, rows], return_inverse=True)
        holders = sparse.csr_array((np.ones(len(rows)), (which, rows)), shape=(len(keys), len(self.totals)))
        return (keys // base).astype(np.intp), keys % base, holders

    def log_terms(self, chances: Array, concentrations: Array | None) -> Array:
        """Shape (C, m), without the ways."""
        chances = np.maximum(chances, 1e-300)
        if concentrations is None:
            return np.log(chances) @ self.values - self.totals * np.log(chances @ self.known + 1e-300)
        (columns, counts, holders), seen = self.distinct, chances @ self.known * concentrations + 1e-300
        own = chances[:, columns] * concentrations
        return (
            (special.gammaln(counts + own) - special.gammaln(own)) @ holders
            - special.gammaln(self.totals + seen)
            + special.gammaln(seen)
        )


class SharesModel(Component):
    """The statistics are the count, and each chance's numerator and denominator. With a concentration there follow its
    logarithm and the two derivatives in that."""

    def __init__(self, family: Family, varies: bool, sketch: Sketch, *, is_initializer: bool = False) -> None:
        self._family, self._varies, self._is_initializer = family, varies, is_initializer
        totals = Counts(sketch.rows.T).values @ sketch.weights + _LEAST_CHANCE
        self._overall, self.n_coordinates = totals / totals.sum(), len(totals)
        self._initializer = self if is_initializer else SharesModel(family, varies, sketch, is_initializer=True)

    @property
    def initializer(self) -> SharesModel:
        return self._initializer

    @property
    def coordinates(self) -> object:
        return self._initializer

    def locate(self, cells: Cells) -> Array:
        """The roots of the shares, in which the noise of counting is the same everywhere."""
        counts, overall = Counts(cells.values), self._overall[:, None]
        return 3 * counts.known * (np.sqrt((counts.values + overall) / (counts.totals + 1)) - np.sqrt(overall))

    def observe(self, batch: Batch, weights: Array) -> Observations:
        return Observations(batch, weights, Counts(batch.values.T).log_ways, self)

    def _counts(self, data: Observations) -> Counts:
        return data.prepared(self.coordinates, lambda _: Counts(data.cells.values))

    def evaluate(self, data: Observations, parameters: Members, log_weights: Array) -> tuple[Array, Collect]:
        counts, theta = self._counts(data), flat(parameters.theta)
        chances, concentrations = (theta[:, :-1], theta[:, -1:]) if self._varies else (theta, None)
        terms = counts.log_terms(chances, concentrations)

        def collect(responsibilities: Array) -> Array:
            shares, seen = flat(responsibilities), chances @ counts.known + 1e-300
            if concentrations is None:
                return _averaged(
                    responsibilities, [shares @ counts.values.T, shares * counts.totals / seen @ counts.known.T]
                )
            (columns, values, holders), seen = counts.distinct, seen * concentrations
            own = chances[:, columns] * concentrations
            pulls = (holders @ shares.T).T * own * (special.psi(values + own) - special.psi(own))
            demands = shares * (special.psi(counts.totals + seen) - special.psi(seen)) * concentrations @ counts.known.T
            down, up = (
                np.vecdot(counts.log_terms(chances, concentrations * np.exp(side * _DIFFERENCE)) - terms, shares)
                for side in (-1, 1)
            )
            step = (
                np.log(concentrations[:, 0]) * shares.sum(axis=1),
                (up - down) / (2 * _DIFFERENCE),
                (up + down) / _DIFFERENCE**2,
            )
            return _averaged(
                responsibilities,
                [
                    np.array([np.bincount(columns, row, len(self._overall)) for row in pulls]),
                    demands,
                    np.transpose(step),
                ],
            )

        return terms.reshape(*log_weights.shape, -1) + log_weights[:, :, None], collect

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        counts, shares = self._counts(data), flat(responsibilities)
        sums = [shares @ counts.values.T, shares * counts.totals @ counts.known.T]
        if self._varies:  # From how often two of a row's trials agree.
            squares = ((sums[0] / (sums[1] + 1e-100)) ** 2).sum(axis=1)
            agreeing = (
                shares
                @ ((counts.values**2).sum(axis=0) - counts.totals)
                / (shares @ (counts.totals**2 - counts.totals) + 1e-100)
            )
            logs = np.log(1 / np.clip((agreeing - squares) / np.maximum(1 - squares, 1e-9), 2e-3, 0.5) - 1)
            sums.append(np.outer(logs * shares.sum(axis=1), [1, 0, 0]))
        return _averaged(responsibilities, sums)

    def maximize(self, statistics: Array, parameters: Members | None) -> Members:
        """An initializer adds one average trial, since EM never leaves a chance of 0."""
        n, prior = len(self._overall), 1.0 if self._is_initializer else _LEAST_CHANCE
        counts, pulls, demands, step = np.split(statistics, np.cumsum([1, n, n]), axis=2)
        chances = (np.abs(pulls) * counts + prior * self._overall) / (np.abs(demands) * counts + prior)
        chances = np.maximum(chances / chances.sum(axis=2, keepdims=True), _LEAST_CHANCE**2)
        if not self._varies:
            return Members(chances)
        logs, slopes, bends = np.moveaxis(step, 2, 0)
        logs = np.clip(logs + slopes / (np.abs(bends) + np.abs(slopes) + 1e-100), *_LOG_CONCENTRATIONS)
        return Members(np.dstack([chances, np.exp(logs)]))

    def n_parameters(self, count: int) -> int:
        return count * (len(self._overall) + self._varies) - 1

    def members(self, parameters: Members) -> tuple[Family, Array]:
        return self._family, parameters.theta[0]

    def tangents(self, parameters: Members) -> Array:
        (theta,), n = parameters.theta, len(self._overall)
        axes, is_chance = np.eye(theta.shape[1]), np.arange(theta.shape[1]) < n
        own = [
            (axes - np.outer(is_chance, axes[row[:n].argmax()]))[
                (row > _AT_BOUND) & (row < 0.99 * np.exp(_LOG_CONCENTRATIONS[1]))
            ]
            for row in theta
        ]
        found = block_diag(*own).reshape(-1, *theta.shape)
        return found[found.any(axis=(1, 2))]


def _averaged(responsibilities: Array, sums: list[Array]) -> Array:
    counts = flat(responsibilities).sum(axis=1, keepdims=True) + 1e-100
    return np.hstack([counts, *(own / counts for own in sums)]).reshape(*responsibilities.shape[:2], -1)
