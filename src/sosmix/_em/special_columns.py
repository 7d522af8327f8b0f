"""The M step for columns with excess zeros, of categories, and of angles."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from sosmix._data.cells import MISSING, Cells
from sosmix._em.column_estimators import ByMoments, ColumnEstimator
from sosmix._types import Array

if TYPE_CHECKING:
    from sosmix.families import VonMises, ZeroInflated

_LEAST_CHANCE = 1e-12
_AT_BOUND = 1e-6
"""A probability below this is held at 0, and has no standard error."""


class WithZeros(ColumnEstimator):
    """Whether a zero is an excess one is hidden, like the component (Lambert, 1992). The rest goes to `inner`.

    A single column cannot tell whose its excess zeros are, so there all components share one probability.
    """

    def __init__(self, family: ZeroInflated, cells: Cells, weights: Array, has_bounds: bool, is_alone: bool) -> None:
        if cells.truncation is not None and np.isfinite(cells.truncation).any():
            raise ValueError("truncation is not supported in a zero-inflated column. Use the plain family there.")
        self.family, self._is_shared, rest = family, is_alone, family._inner_cells(cells)
        if not (rest.is_exact & (rest.values != 0)).any(axis=1).all():
            raise ValueError("A zero-inflated column holds nothing but zeros. Leave it out.")
        self._inner = family.inner._estimator(rest, weights, has_bounds, is_alone=is_alone)
        self._floor = np.nanmin(self._inner.coordinates(rest), axis=1, keepdims=True) - 1
        self.can_collapse = self._inner.can_collapse
        self.telling_share = float((rest.is_exact @ weights / (cells.is_exact @ weights)).min())

    def coordinates(self, cells: Cells) -> Array:
        own = self._inner.coordinates(self.family._inner_cells(cells))
        is_zero = (np.isnan(own).reshape(-1, *cells.values.shape) & (cells.states != MISSING)).reshape(own.shape)
        return np.where(is_zero, self._floor, own)

    def prepared(self, cells: Cells) -> Any:
        return cells, self._inner.prepared(self.family._inner_cells(cells))

    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        return self.family._inflated(data[0], self._inner.log_terms(data[1], theta[:-1]), theta[-1])

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        cells, rest = data
        may_be = self.family._may_be_zero(cells)
        if theta is None:
            excess = may_be * np.where(cells.is_exact & (not self.family.discrete), 1.0, 0.5)
        else:
            excess = np.where(may_be, np.exp(np.log(theta[-1])[:, :, None] - self.log_terms(data, theta)), 0.0)
        own = np.stack(np.broadcast_arrays(np.vecdot(cells.states != MISSING, shares), np.vecdot(excess, shares)), 2)
        others = self._inner.sums(rest, shares * np.maximum(1 - excess, 0), theta and theta[:-1])
        return np.concatenate([own, others], axis=2)

    def maximize(self, averages: Array, counts: Array, is_guide: bool) -> list[Array]:
        own = np.abs(averages[..., :2]) * counts[:, :, None, None] + 1e-100
        total = own.sum(axis=1, keepdims=True)
        own = np.broadcast_to(total, own.shape) if self._is_shared else own + is_guide * total / total[..., :1]
        chances = np.clip(own[..., 1] / own[..., 0], _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        return [*self._inner.maximize(averages[..., 2:], counts, is_guide), chances]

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

    def maximize(self, averages: Array, counts: Array, is_guide: bool) -> list[Array]:
        """A guide adds one average row, since EM never leaves a probability of 0."""
        rows = np.abs(averages) * counts[:, :, None, None] + self._overall * (1.0 if is_guide else _LEAST_CHANCE)
        return list(np.moveaxis(np.maximum(rows / rows.sum(axis=3, keepdims=True), _LEAST_CHANCE**2), 3, 0))

    def n_parameters(self, count: int) -> int:
        return count * (self._size - 1)

    def tangents(self, theta: Array) -> Array:
        axes = np.eye(self._size)
        own = [(axes - axes[row.argmax()])[(row > _AT_BOUND) & ~axes[row.argmax()].astype(bool)] for row in theta]
        return block_diag(*own).reshape(-1, *theta.shape)


class OnTheCircle(ByMoments):
    """The further sums are those of the cosine and the sine."""

    family: VonMises

    def coordinates(self, cells: Cells) -> Array:
        angles = np.where(cells.is_exact, cells.values, np.nan) * self.family._radians
        return np.sqrt(2) * np.vstack([np.cos(angles), np.sin(angles)])

    def _standard(self, averages: Array) -> tuple[Array, Array]:
        if averages.shape[-1] == 4:
            return super()._standard(averages)
        lengths = np.hypot(averages[..., 4], averages[..., 5]) / (np.abs(averages[..., 0]) + 1e-300)
        return 0 * lengths, 2 * np.abs(1 - lengths) / (self.family._radians * self._units.scale) ** 2
