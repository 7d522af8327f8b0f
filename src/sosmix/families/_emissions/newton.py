"""The M step for any family with a cdf, on any cells: one damped Newton step (Lange, 1995)."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from sosmix._data.batch import Cells
from sosmix._types import Array
from sosmix.families._emissions.columns import N_POWERS, ByMoments, ColumnEstimator

_LARGEST = 150.0
_DIFFERENCE = 1e-3
_LIMITS = -1
"""The position of the sum of the cells that have only a limit."""
_STACKED_CELLS = 1 << 16
"""Up to this size, all the differences are taken in one call."""


def linked(values: Array, domain: Sequence[float]) -> Array:
    low, high = domain
    if low == -np.inf:
        return values
    values = np.log(values - low) if high == np.inf else special.logit((values - low) / (high - low))
    return np.clip(values, -_LARGEST, _LARGEST if high == np.inf else 30)


def unlinked(values: Array, domain: Sequence[float]) -> Array:
    low, high = domain
    if low == -np.inf:
        return values
    values = np.clip(values, -_LARGEST, _LARGEST)
    return low + (np.exp(values) if high == np.inf else (high - low) * special.expit(values))


class ByNewton(ColumnEstimator):
    """The step is in the logarithm of a positive parameter and the log-odds of a probability, by differences.

    The sums are the four of `start`; then a mark that there is a step to take, the point that it starts from, the
    gradient and the Hessian; and last the cells that have only a limit.
    """

    def __init__(self, start: ByMoments) -> None:
        self._start, self.family, self.can_collapse = start, start.family, start.can_collapse
        self._domain, axes = self.family.parameter_domain(1).tolist(), np.eye(len(self.family.parameters))
        self._p, self._pairs = len(axes), list(combinations(range(len(axes)), 2))
        moves = np.array([*axes, *(axes[i] + axes[j] for i, j in self._pairs)])
        self._moves = np.vstack([0 * axes[0], moves, -moves])

    def coordinates(self, cells: Cells) -> Array:
        return self._start.coordinates(cells)

    def prepared(self, cells: Cells) -> Any:
        return self._start.prepared(cells)

    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        return self._start.log_terms(data, theta)

    def widths(self, averages: Array) -> tuple[Array, Array]:
        """A cell that has only a limit lies nowhere in particular, so it counts as being as wide as the column."""
        variances, losses = self._start.widths(averages)
        wider = variances + np.abs(averages[..., _LIMITS])
        return wider, losses * variances / wider

    def n_parameters(self, count: int) -> int:
        return self._start.n_parameters(count)

    def _linked(self, theta: list[Array]) -> Array:
        return np.stack(list(map(linked, theta, self._domain)), axis=-1)

    def _unlinked(self, links: Array) -> list[Array]:
        return list(map(unlinked, np.moveaxis(links, -1, 0), self._domain))

    def _step_units(self, theta: list[Array]) -> Array:
        own = self.family._step_units(*theta)
        own = own or [self._start.units.scale if low == -np.inf else 1.0 for low, _ in self._domain]
        return np.stack(np.broadcast_arrays(*own, theta[0])[:-1], axis=-1)

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        plain, p = self._start.power_sums(data, shares), self._p
        limits = np.vecdot(shares, 1.0 * (data.cells.has_value & ~data.cells.is_pinned))[..., None]
        if theta is None:
            return np.concatenate([plain, np.zeros((*plain.shape[:2], 1 + 2 * p + p * p)), limits], axis=2)
        links, is_counted = self._linked(theta), np.abs(shares) > 1e-30
        points = links + self._moves[:, None, None] * (_DIFFERENCE * self._step_units(theta))
        together, values = max(1, _STACKED_CELLS // (theta[0].size * shares.shape[2] + 1)), []
        for some in np.split(points, range(together, len(points), together)):
            terms = self.log_terms(data, self._unlinked(np.concatenate(some)))
            values.append(np.vecdot(np.where(is_counted, terms.reshape(*some.shape[:3], -1), 0.0), shares))
        here, up, down = np.split(np.moveaxis(np.concatenate(values), 0, -1), [1, 1 + p + len(self._pairs)], axis=-1)
        bends = up + down - 2 * here
        hessian = bends[..., :p, None] * np.eye(p)
        for pair, (i, j) in enumerate(self._pairs, start=p):
            hessian[..., i, j] = hessian[..., j, i] = (bends[..., pair] - bends[..., i] - bends[..., j]) / 2
        mark = np.broadcast_to(np.maximum(shares, 0).sum(axis=2, keepdims=True), here.shape) + 1e-100
        slopes = [(up - down)[..., :p] / (2 * _DIFFERENCE), hessian.reshape(*here.shape[:2], -1) / _DIFFERENCE**2]
        return np.concatenate([plain, mark, mark * links, *map(np.nan_to_num, slopes), limits], axis=2)

    def maximize(
        self, averages: Array, counts: Array, is_initializer: bool, is_free: Array | None = None
    ) -> list[Array]:
        mean, variance, least = self._start.moments(averages, counts, is_initializer)
        mark, step, p = averages[..., N_POWERS, None], averages[..., N_POWERS + 1 : _LIMITS], self._p
        theta = self.family.fit(mean, variance)
        if mark.any():
            links, gradient, hessian = np.split(np.nan_to_num(step / mark), [p, 2 * p], axis=-1)
            hessian = np.clip(hessian, -1e100, 1e100).reshape(*hessian.shape[:-1], p, p)
            if is_free is not None:
                gradient, hessian = gradient * is_free, hessian * is_free[..., None] * is_free[..., None, :]
            bends, axes = np.linalg.eigh(hessian)
            # The gradient's length as damping keeps the step below one unit, and vanishes at the optimum.
            along = np.einsum("...ij,...i->...j", axes, gradient)
            along /= np.abs(bends) + np.linalg.norm(gradient, axis=-1, keepdims=True) + 1e-9
            step = np.nan_to_num(np.einsum("...ij,...j->...i", axes, along))
            stepped = self._unlinked(links + step * self._step_units(self._unlinked(links)))
            theta = [np.where(mark[..., 0] != 0, *pair) for pair in zip(stepped, theta, strict=True)]
        return self.family._widened(least, *theta)
