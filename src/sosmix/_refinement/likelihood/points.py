"""Weighted rows in standardised coordinates, and the sufficient statistics of their components."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sosmix._types import Array

SHARP = 1e-8
"""Below this variance, expanding (z − mean)² in powers of z cancels too many digits."""
_MAX_PRODUCT_CELLS = 1 << 22
_MAX_PRODUCT_COLUMNS = 14


class Statistics(NamedTuple):
    """Each component's weight (K,), mean (K, n), and covariance (K, n, n) or only its diagonal (K, n)."""

    counts: Array
    means: Array
    scatters: Array

    def joined(self, other: Statistics) -> Statistics:
        """Component by component, the statistics of both sets of rows."""
        counts = self.counts + other.counts
        share, gap = other.counts / counts, other.means - self.means
        part = share.reshape(-1, *[1] * (self.scatters.ndim - 1))
        between = gap**2 if self.scatters.ndim == 2 else gap[:, :, None] * gap[:, None, :]
        scatters = (1 - part) * self.scatters + part * other.scatters + part * (1 - part) * between
        return Statistics(counts, self.means + share[:, None] * gap, scatters)

    def take(self, index: Array) -> Statistics:
        return Statistics(self.counts[index], self.means[index], self.scatters[index])


def diagonals(matrices: Array) -> Array:
    """Shape (K, n), from (K, n, n) or (K, n)."""
    return matrices if matrices.ndim == 2 else matrices.diagonal(0, 1, 2)


def definite(matrices: Array) -> tuple[Array, Array]:
    """The matrices (K, n, n), mended if rounding or extrapolation left one indefinite, and their Cholesky factors."""
    try:
        return matrices, np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        lengths = np.sqrt(np.abs(diagonals(matrices)) + 1e-150)
        units = lengths[:, :, None] * lengths[:, None, :]
        values, axes = np.linalg.eigh(matrices / units)
        matrices = (axes * np.maximum(np.abs(values), 1e-10 * values[:, -1:])[:, None, :]) @ axes.mT * units
        return matrices, np.linalg.cholesky(matrices)


class Points:
    """`rows` (m, n) in the user's units, their standardised `columns` (q, m), and `weights` (m,)."""

    def __init__(self, rows: Array, columns: Array, weights: Array) -> None:
        self.rows, self.columns, self.weights = rows, columns, weights
        self.n, self.size = columns.shape
        self.total = float(weights.sum())
        self.has_products = self.n <= _MAX_PRODUCT_COLUMNS and self.n**2 * self.size <= 2 * _MAX_PRODUCT_CELLS

    def take(self, index: Array) -> Points:
        """The rows at these rising positions."""
        if len(index) == self.size:
            return self
        return Points(self.rows.take(index, axis=0), self.columns.take(index, axis=1), self.weights[index])

    @cached_property
    def support(self) -> Array:
        """How much each row does to pin down a spread, shape (m,): repeats of a row count for less than new rows."""
        repeats = self.weights * max(1.0, self.size / self.total)
        return np.minimum(repeats, 1 + np.log(np.maximum(repeats, 1)))

    @cached_property
    def squares(self) -> Array:
        """1, z and z², shape (1 + 2 n, m)."""
        return np.concatenate([np.ones((1, self.size)), self.columns, self.columns**2])

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array]:
        """Rows and columns of the upper triangle, and the position (n, n) of each entry in that list."""
        first, second = np.nonzero(np.tri(self.n, dtype=bool).T)
        position = np.empty((self.n, self.n), dtype=np.intp)
        position[first, second] = position[second, first] = np.arange(len(first))
        return first, second, position

    @cached_property
    def _margin(self) -> Array:
        return 1 + 1e-14 * np.eye(self.n)

    @cached_property
    def products(self) -> Array:
        """1, z and zᵢ zⱼ for i ≤ j, shape (1 + n + n (n + 1) / 2, m)."""
        first, second, _ = self.pairs
        return np.concatenate([np.ones((1, self.size)), self.columns, self.columns[first] * self.columns[second]])

    def statistics(self, masses: Array, diagonal: bool) -> Statistics:
        """From the weight (K, m) that each row gives to each component."""
        n, expanded = self.n, diagonal or self.has_products
        sums = masses @ (self.products if expanded and not diagonal else self.squares).T
        counts = sums[:, 0] + 1e-100
        sums /= counts[:, None]
        means = sums[:, 1 : n + 1]
        if diagonal:
            scatters = sums[:, n + 1 :] - means**2
        elif expanded:
            # Rounding in the difference must not cost a flat component its definiteness.
            scatters = sums[:, n + 1 :][:, self.pairs[2]] * self._margin - means[:, :, None] * means[:, None, :]
        else:
            scatters = np.array([self._scatter(*part, False) for part in zip(masses, counts, means, strict=True)])
        if expanded and diagonals(scatters).min() < SHARP:
            for k in np.flatnonzero(diagonals(scatters).min(axis=1) < SHARP):
                scatters[k] = self._scatter(masses[k], counts[k], means[k], diagonal)
        return Statistics(counts, means, scatters)

    def _scatter(self, masses: Array, count: float, mean: Array, diagonal: bool) -> Array:
        members = np.flatnonzero(masses > 1e-14 * count)
        centered = self.columns.take(members, axis=1) - mean[:, None]
        centered *= np.sqrt(masses[members] / count)
        return np.einsum("ij,ij->i", centered, centered) if diagonal else centered @ centered.T
