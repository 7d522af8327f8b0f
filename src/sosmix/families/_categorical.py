"""Answers without an order."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sosmix._data.batch import Cells
from sosmix._data.categories import Category, as_category, key_of
from sosmix._types import Array
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.columns import AT_BOUND, LEAST_CHANCE, ColumnEstimator, ColumnRequest


@dataclass(frozen=True)
class Categorical(CoordinateFamily):
    """One of the `categories`, by default those in the data: θ holds the probability of each.

    Means and variances are those of a category's position in the list, from 0.
    """

    categories: tuple[Category, ...] = ()

    name = "categorical"
    discrete = True
    has_polynomial_moments = False
    _is_ordered = False

    def __post_init__(self) -> None:
        if isinstance(self.categories, str):
            raise ValueError("categories must be a list, such as ['yes', 'no'].")
        categories = tuple(map(as_category, self.categories))
        if len(set(map(key_of, categories))) < len(categories):
            raise ValueError("A category is listed twice. List each once.")
        object.__setattr__(self, "categories", categories)

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(f"p[{category}]" for category in self.categories) or ("p",)

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:  # type: ignore[override]
        return ((0.0, 1.0),) * len(self.parameters)

    @property
    def support(self) -> tuple[float, float]:
        return (0.0, len(self.parameters) - 1.0)

    @property
    def has_estimate(self) -> bool:
        return True

    def moment(self, k: int, *chances: Array) -> Any:
        return sum(code**k * chance for code, chance in enumerate(chances))

    def log_pdf(self, x: Array, *chances: Array) -> Any:
        logs = (np.log(np.maximum(chance, 1e-300)) for chance in chances)
        return sum(np.where(x == code, log, 0.0) for code, log in enumerate(logs))

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        levels = np.cumsum(self._split(theta), axis=0)[:-1, labels]
        return (rng.random(levels.shape[1:]) > levels).sum(axis=0).astype(float)

    def distribution(self, *chances: Array) -> Any:
        raise ValueError(
            "Categories have no order, and so no cdf or quantiles. Their probabilities are the parameters."
        )

    def _column_levels(self, x: Array, *chances: Array) -> tuple[Array, Array]:
        levels = np.append(0, np.cumsum(chances))
        return levels[x.astype(np.intp)], levels[x.astype(np.intp) + 1]

    def _bracket(self, theta: Array) -> tuple[Array, Array, Array]:
        steps = 1e-4 * np.maximum(theta, 1e-6)
        return theta - np.diag(np.minimum(steps, theta)), theta + np.diag(steps), steps + np.minimum(steps, theta)

    def _estimator(self, request: ColumnRequest) -> ColumnEstimator:
        return ByCounting(len(self.categories), request.cells, request.weights)

    def _best_guess(self, theta: Array, chances: Array) -> Array:
        return (theta.T @ chances).argmax(axis=0).astype(float)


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
        rows = np.abs(averages) * counts[:, :, None, None] + self._overall * (1.0 if is_initializer else LEAST_CHANCE)
        return list(np.moveaxis(np.maximum(rows / rows.sum(axis=3, keepdims=True), LEAST_CHANCE**2), 3, 0))

    def n_parameters(self, count: int) -> int:
        return count * (self._size - 1)

    def tangents(self, theta: Array) -> Array:
        axes = np.eye(self._size)
        own = [(axes - axes[row.argmax()])[(row > AT_BOUND) & ~axes[row.argmax()].astype(bool)] for row in theta]
        return block_diag(*own).reshape(-1, *theta.shape)
