"""The M step for columns with excess zeros, of categories, and of angles."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from sosmix._data.cells import Cells
from sosmix._types import Array
from sosmix.families._components.columns import ByMoments, ColumnEstimator, ColumnRequest, Prepared

if TYPE_CHECKING:
    from sosmix.families._von_mises import VonMises
    from sosmix.families._zero_inflated import ZeroInflated

_LEAST_CHANCE = 1e-12
_AT_BOUND = 1e-6
"""A probability below this is held at 0, and has no standard error."""


class WithZeros(ColumnEstimator):
    """Whether a zero is an excess one is hidden, like the component (Lambert, 1992). The rest goes to `inner`.

    A single column cannot tell whose its excess zeros are, so there all components share one probability.
    """

    def __init__(self, family: ZeroInflated, request: ColumnRequest) -> None:
        cells, weights = request.cells, request.weights
        self.family, self._is_shared, rest = family, request.is_alone, family._inner_cells(cells)
        if not (rest.has_value & (rest.values != 0)).any(axis=1).all():
            raise ValueError("A zero-inflated column holds nothing but zeros. Leave it out.")
        self._inner = family.inner._estimator(replace(request, cells=rest))
        self._floor = np.nanmin(self._inner.coordinates(rest), axis=1, keepdims=True) - 1
        self.can_collapse = self._inner.can_collapse
        self.telling_share = float((rest.has_value @ weights / (cells.has_value @ weights)).min())

    def coordinates(self, cells: Cells) -> Array:
        own = self._inner.coordinates(self.family._inner_cells(cells))
        return np.where(np.isnan(own) & cells.has_value, self._floor, own)

    def prepared(self, cells: Cells) -> Any:
        return cells, self._inner.prepared(self.family._inner_cells(cells))

    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        return self.family._inflated(data[0], self._inner.log_terms(data[1], theta[:-1]), theta[-1])

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        cells, rest = data
        may_be = self.family._may_be_zero(cells)
        if theta is None:
            excess = (may_be & cells.has_value) * np.where(cells.is_exact & (not self.family.discrete), 1.0, 0.5)
        else:
            excess = np.where(may_be, np.exp(np.log(theta[-1])[:, :, None] - self.log_terms(data, theta)), 0.0)
        counted = cells.has_value | (theta is not None)
        own = np.stack(np.broadcast_arrays(np.vecdot(counted, shares), np.vecdot(excess, shares)), 2)
        others = self._inner.sums(rest, shares * np.maximum(1 - excess, 0), theta and theta[:-1])
        return np.concatenate([own, others], axis=2)

    def maximize(self, averages: Array, counts: Array, is_initializer: bool) -> list[Array]:
        own = np.abs(averages[..., :2]) * counts[:, :, None, None] + 1e-100
        total = own.sum(axis=1, keepdims=True)
        own = np.broadcast_to(total, own.shape) if self._is_shared else own + is_initializer * total / total[..., :1]
        chances = np.clip(own[..., 1] / own[..., 0], _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        return [*self._inner.maximize(averages[..., 2:], counts, is_initializer), chances]

    def widths(self, averages: Array) -> tuple[Array, Array]:
        return self._inner.widths(averages[..., 2:])

    def n_parameters(self, count: int) -> int:
        return self._inner.n_parameters(count) + (1 if self._is_shared else count)

    def tangents(self, theta: Array) -> Array:
        count, is_free = len(theta), np.minimum(theta[:, -1], 1 - theta[:, -1]) > _AT_BOUND
        own = (np.ones((1, count)) if self._is_shared else np.eye(count)) * is_free
        inner, own = self._inner.tangents(theta[:, :-1]), own[own.any(axis=1), :, None]
        return np.concatenate(
            [np.pad(inner, [(0, 0), (0, 0), (0, 1)]), np.pad(own, [(0, 0), (0, 0), (theta.shape[1] - 1, 0)])]
        )


class ByCounting(ColumnEstimator):
    """The shares of the categories, as in latent class analysis (Goodman, 1974)."""

    def __init__(self, size: int, cells: Cells, weights: Array) -> None:
        self._size = size
        totals = weights @ self.prepared(cells)
        self._overall = totals / totals.sum(axis=1, keepdims=True)

    def prepared(self, cells: Cells) -> Any:
        """Indicators (c, m, categories)."""
        return ((cells.values[:, :, None] == np.arange(self._size)) & cells.is_exact[:, :, None]).astype(float)

    def coordinates(self, cells: Cells) -> Array:
        centred = np.where(cells.is_exact[:, :, None], self.prepared(cells) - self._overall[:, None], np.nan)
        return np.concatenate(2 * centred.mT[:, : 1 if self._size == 2 else None])

    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        return (np.log(np.stack(theta, axis=2)).swapaxes(0, 1) @ data.mT).swapaxes(0, 1)

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        return (shares.swapaxes(0, 1) @ data).swapaxes(0, 1)

    def maximize(self, averages: Array, counts: Array, is_initializer: bool) -> list[Array]:
        """An initializer adds one average row, since EM never leaves a probability of 0."""
        rows = np.abs(averages) * counts[:, :, None, None] + self._overall * (1.0 if is_initializer else _LEAST_CHANCE)
        return list(np.moveaxis(np.maximum(rows / rows.sum(axis=3, keepdims=True), _LEAST_CHANCE**2), 3, 0))

    def n_parameters(self, count: int) -> int:
        return count * (self._size - 1)

    def tangents(self, theta: Array) -> Array:
        axes = np.eye(self._size)
        own = [(axes - axes[row.argmax()])[(row > _AT_BOUND) & ~axes[row.argmax()].astype(bool)] for row in theta]
        return block_diag(*own).reshape(-1, *theta.shape)


class OnTheCircle(ByMoments):
    """The last two powers are the cosine and the sine."""

    family: VonMises

    def coordinates(self, cells: Cells) -> Array:
        angles = cells.values * self.family._radians
        return np.sqrt(2) * np.vstack([np.cos(angles), np.sin(angles)])

    def prepared(self, cells: Cells) -> Any:
        arrows = np.split(np.nan_to_num(self.coordinates(cells)) / np.sqrt(2), 2)
        return Prepared(cells, np.stack([cells.has_value, cells.has_value, *arrows], axis=2))

    def _standard(self, averages: Array) -> tuple[Array, Array]:
        """The variance is that of the wrapped normal with the same mean resultant length."""
        arrows, units = (averages[..., 2] + 1j * averages[..., 3]) / (np.abs(averages[..., 0]) + 1e-300), self.units
        mean, lengths = np.angle(arrows) / self.family._radians, np.clip(np.abs(arrows), 1e-9, 1)
        return (mean - units.center) / units.scale, -2 * np.log(lengths) / (self.family._radians * units.scale) ** 2
