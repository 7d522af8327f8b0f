"""The M step for c independent columns of one family, from cells that may be missing, censored or truncated.

Each estimator turns weighted cells into sums (C, c, S) that add up over blocks, and their averages (B, K, c, S) into
one array (B, K, c) for each parameter.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from sosmix._data.cells import MISSING, Cells
from sosmix._em.standardization import Standardization
from sosmix._types import Array

if TYPE_CHECKING:
    from sosmix.families import CoordinateFamily

GUIDE_ROWS = 3.0
"""A guide shrinks each spread toward the pooled one by this many rows."""
_TRACE = 1e-9
"""So much of an average row keeps a component defined in a column where it has no value."""
_DIFFERENCE = 1e-3
_LARGEST_LINK = 150.0


class ColumnEstimator(ABC):
    can_collapse = False
    """Whether a component can shrink onto one value, its likelihood then unbounded."""
    telling_share = 1.0
    """Of the exact cells, those that pin down a spread."""

    @abstractmethod
    def coordinates(self, cells: Cells) -> Array:
        """Those (·, m) in which starts are sought, standardised, and NaN where missing."""

    @abstractmethod
    def prepared(self, cells: Cells) -> Any:
        """The `data` that the next two take."""

    @abstractmethod
    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        """What each cell adds to the log-density (C, c, m), from one array (C, c) for each parameter."""

    @abstractmethod
    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        """From the rows' weights (C, 1, m), or the cells' (C, c, m). A start has no `theta`."""

    @abstractmethod
    def maximize(self, averages: Array, counts: Array, is_guide: bool) -> list[Array]:
        """`counts` (B, K) are the components' rows."""

    def widths(self, averages: Array) -> tuple[Array, Array]:
        """If it can collapse: the standardised variances (B, K, c), and what rounding costs a row's log-likelihood."""
        raise NotImplementedError

    @abstractmethod
    def n_parameters(self, count: int) -> int:
        """For each column."""

    def tangents(self, theta: Array) -> Array:
        """The directions (d, K, p) in which the parameters (K, p) of one column are free to move."""
        return np.eye(theta.size).reshape(-1, *theta.shape)


class Prepared(NamedTuple):
    cells: Cells
    powers: Array
    """Shape (c, m, 4): for the cells that count, 1, the amount a, a z and a z², with z standardised per unit of a."""


class ByMoments(ColumnEstimator):
    """For exact or missing cells: the family's own estimate from the exact ones."""

    def __init__(self, family: CoordinateFamily, cells: Cells, weights: Array) -> None:
        self.family, (c, _) = family, cells.values.shape
        self._has_amounts = cells.amounts is not None and family._amount is not None
        logs = np.full(c, family.logarithmic)
        self._units = units = Standardization.of(self._rates(cells).T, weights, logs, cells.is_exact.T)
        self._noise = np.zeros(c) if family.discrete else units.noise
        self._half = np.sqrt(3 * self._noise) * units.scale
        self.can_collapse = not family.discrete and len(family.parameters) > 1

    def _rates(self, cells: Cells) -> Array:
        return cells.values / cells.amounts if self._has_amounts and cells.amounts is not None else cells.values

    def coordinates(self, cells: Cells) -> Array:
        return self._units.columns(np.where(cells.states == MISSING, np.nan, self._rates(cells)).T)

    def _counts(self, cells: Cells) -> Array:
        return cells.is_exact

    def prepared(self, cells: Cells) -> Any:
        """A value recorded at the very end of a continuous support stands for the middle of its half cell."""
        low, counts = self.family.support[0], self._counts(cells)
        z = np.where(counts, ByMoments.coordinates(self, cells), 0.0)
        amounts = counts * cells.amounts if self._has_amounts and cells.amounts is not None else counts
        inside = np.where((cells.values == low) & (cells.states <= 0), low + self._half[:, None] / 2, cells.values)
        moved = Cells(inside, cells.states, cells.amounts, cells.truncation)
        return Prepared(moved, np.stack([counts, amounts, amounts * z, amounts * z**2], axis=2))

    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        terms = self.family._cell_terms(data.cells, *theta)
        if data.cells.truncation is None:
            return terms
        return terms - self.family._cell_terms(data.cells.any_row, *theta)

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        plain = (shares[:, :, None] @ data.powers)[:, :, 0]
        if not self.family._has_terms:
            return plain
        theta = theta or self.family.fit(*self._moments(plain, np.zeros(1))[:2])
        terms = self.family._column_terms(data.cells.values, *(part[:, :, None] for part in theta))
        sums = [np.vecdot(np.where(data.cells.is_exact, term, 0.0), shares) for term in terms]
        return np.concatenate([plain, np.stack(sums, axis=2)], axis=2)

    def _standard(self, averages: Array) -> tuple[Array, Array]:
        amounts = np.abs(averages[..., 1]) + 1e-300
        trust = np.abs(averages[..., 0]) / (np.abs(averages[..., 0]) + _TRACE)
        mean = trust * averages[..., 2] / amounts
        return mean, np.abs(trust * averages[..., 3] / amounts + (1 - trust) - mean**2)

    def _moments(self, averages: Array, least: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance and the least variance in the user's units, given the last as standardised."""
        (mean, variance), units, (low, high) = self._standard(averages), self._units, self.family.support
        mean = np.clip(units.center + mean * units.scale, low + self._half, high - self._half)
        least = np.maximum(least, self._noise) * units.scale**2
        variance = variance * units.scale**2
        if self._has_amounts:  # As for one unit, which adds more noise of counting than the typical amount does.
            variance = variance + mean * (1 - averages[..., 0] / (averages[..., 1] + 1e-300))
        return mean, np.maximum(variance, least), least

    def _least(self, averages: Array, counts: Array, is_guide: bool) -> Array:
        if not is_guide:
            return np.zeros(1)
        rows = counts[:, :, None] * np.abs(averages[..., 0]) + 1e-100
        pooled = (rows * self._standard(averages)[1]).sum(axis=1, keepdims=True) / rows.sum(axis=1, keepdims=True)
        return pooled * GUIDE_ROWS / (rows + GUIDE_ROWS)

    def maximize(self, averages: Array, counts: Array, is_guide: bool) -> list[Array]:
        mean, variance, least = self._moments(averages, self._least(averages, counts, is_guide))
        if not self.family._has_terms:
            return self.family.fit(mean, variance)
        terms = np.moveaxis(averages[..., 4:] / (np.abs(averages[..., :1]) + 1e-300), -1, 0)
        return self.family._fit_with_terms(mean, least, *terms)

    def widths(self, averages: Array) -> tuple[Array, Array]:
        variances = self._standard(averages)[1] + self._units.noise
        return variances, averages[..., 0] * self._noise / (2 * variances)

    def n_parameters(self, count: int) -> int:
        return count * len(self.family.parameters)


class ByScoring(ByMoments):
    """For any cells: one damped Newton step (Lange, 1995), with derivatives by differences.

    It is taken in the logarithm of a positive parameter and the log-odds of a probability. The further sums are a mark
    that there is a step to take, the point that it starts from, the gradient and the Hessian.
    """

    def __init__(self, family: CoordinateFamily, cells: Cells, weights: Array) -> None:
        super().__init__(family, cells, weights)
        self._domain, self._p = family.parameter_domain(1).tolist(), len(family.parameters)

    def _counts(self, cells: Cells) -> Array:
        return cells.states != MISSING

    def _linked(self, theta: list[Array]) -> Array:
        links = []
        for values, (low, high) in zip(theta, self._domain, strict=True):
            if low > -np.inf:
                values = np.log(values - low) if high == np.inf else special.logit((values - low) / (high - low))
                values = np.clip(values, -_LARGEST_LINK, _LARGEST_LINK if high == np.inf else 30)
            links.append(values)
        return np.stack(links, axis=-1)

    def _unlinked(self, links: Array) -> list[Array]:
        theta = []
        for values, (low, high) in zip(np.moveaxis(links, -1, 0), self._domain, strict=True):
            if low > -np.inf:
                values = np.clip(values, -_LARGEST_LINK, _LARGEST_LINK)
                values = low + (np.exp(values) if high == np.inf else (high - low) * special.expit(values))
            theta.append(values)
        return theta

    def _step_units(self, theta: list[Array]) -> Array:
        own = self.family._step_units(*theta)
        own = own or [self._units.scale if low == -np.inf else 1.0 for low, _ in self._domain]
        return np.stack(np.broadcast_arrays(*own, theta[0])[:-1], axis=-1)

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        plain, p = (shares[:, :, None] @ data.powers)[:, :, 0], self._p
        if theta is None:
            return np.concatenate([plain, np.zeros((*plain.shape[:2], 1 + 2 * p + p * p))], axis=2)
        links, steps, axes = self._linked(theta), _DIFFERENCE * self._step_units(theta), np.eye(p)

        def at(move: Array) -> Array:
            terms = self.log_terms(data, self._unlinked(links + move * steps))
            return np.vecdot(np.where(shares > 1e-30, terms, 0.0), shares)

        here, up, down = at(0 * axes[0]), np.stack([at(a) for a in axes], -1), np.stack([at(-a) for a in axes], -1)
        bends = up + down - 2 * here[..., None]
        hessian = bends[..., None] * axes
        for i, j in combinations(range(p), 2):
            along = at(axes[i] + axes[j]) + at(-axes[i] - axes[j]) - 2 * here
            hessian[..., i, j] = hessian[..., j, i] = (along - bends[..., i] - bends[..., j]) / 2
        mark = np.broadcast_to(shares.sum(axis=2), here.shape)[..., None] + 1e-100
        slopes = [(up - down) / (2 * _DIFFERENCE), hessian.reshape(*here.shape, -1) / _DIFFERENCE**2]
        return np.concatenate([plain, mark, mark * links, *map(np.nan_to_num, slopes)], axis=2)

    def maximize(self, averages: Array, counts: Array, is_guide: bool) -> list[Array]:
        mean, variance, least = self._moments(averages, self._least(averages, counts, is_guide))
        mark, p = averages[..., 4:5], self._p
        theta = self.family.fit(mean, variance)
        if mark.any():
            links, gradient, hessian = np.split(np.nan_to_num(averages[..., 5:] / mark), [p, 2 * p], axis=-1)
            bends, axes = np.linalg.eigh(np.clip(hessian, -1e100, 1e100).reshape(*hessian.shape[:-1], p, p))
            # The gradient's length as damping keeps the step below one unit, and vanishes at the optimum.
            along = np.einsum("...ij,...i->...j", axes, gradient)
            along /= np.abs(bends) + np.linalg.norm(gradient, axis=-1, keepdims=True) + 1e-9
            step = np.nan_to_num(np.einsum("...ij,...j->...i", axes, along))
            stepped = self._unlinked(links + step * self._step_units(self._unlinked(links)))
            theta = [np.where(mark[..., 0] != 0, *pair) for pair in zip(stepped, theta, strict=True)]
        return self.family._widened(least, *theta)
