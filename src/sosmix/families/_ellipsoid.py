"""The locations and scale matrices of elliptical components, and their probabilities of rows and of cells.

A column without spread is a point mass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from sosmix._data.batch import Cells
from sosmix._native.em import elliptical_joint
from sosmix._types import Array, IntArray
from sosmix.families._emissions import densities
from sosmix.families._emissions.deconvolved import given_the_rows
from sosmix.families._emissions.gaps import Gaps

_BLOCK_CELLS = 1 << 20
"""Of the gaps' covariances."""


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    mean: Array
    factor: Array
    """The lower Cholesky factor (n, n), or the deviations (n,) of independent columns; 0 for a point mass."""
    whitener: Array
    """Its inverse, and 0 likewise."""
    is_flat: Array

    @classmethod
    def of(cls, mean: Array, matrix: Array) -> Ellipsoid:
        """From the scale matrix (n, n), or its diagonal (n,)."""
        lengths = np.sqrt(matrix if matrix.ndim == 1 else matrix.diagonal())
        is_flat = lengths == 0
        inverse = np.divide(1, lengths, out=np.zeros(len(mean)), where=~is_flat)
        if matrix.ndim == 1:
            return cls(mean, lengths, inverse, is_flat)
        try:
            factor = np.linalg.cholesky(matrix * inverse * inverse[:, None] + np.diag(is_flat))
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "A covariance is not positive definite, so it has no density. Bound it from below."
            ) from error
        return cls(mean, factor * lengths[:, None], lapack.dtrtri(factor, lower=True)[0] * inverse, is_flat)

    @property
    def rank(self) -> int:
        return int((~self.is_flat).sum())

    @property
    def log_volume(self) -> Array:
        return np.log((self.factor if self.factor.ndim == 1 else self.factor.diagonal())[~self.is_flat]).sum()

    def white(self, X: Array) -> Array:
        """Shape (n, N)."""
        return densities.whitened(X.T, self.mean, self.whitener)

    def squared_distances(self, columns: Array) -> Array:
        """Shape (N,), from (n, N); infinite off a point mass."""
        distances = densities.squared_distances(columns, self.mean, self.whitener)
        distances[self.is_off(columns)] = np.inf
        return distances

    def is_off(self, columns: Array) -> Array:
        """Which rows (N,) miss a point mass."""
        return (columns[self.is_flat] != self.mean[self.is_flat, None]).any(axis=0)

    def placed(self, white: Array) -> Array:
        """Rows (N, n) from standard ones (N, n)."""
        return self.mean + (white * self.factor if self.factor.ndim == 1 else white @ self.factor.T)

    def scores(self, X: Array, factors: Array | float = 1.0) -> Array:
        """Derivatives of a Gaussian's log-density in the mean, then in the deviations or in Σ's upper triangle.

        With each row's precision multiplied by `factors` (N,), they are those of Student's t.
        """
        white = self.white(X)
        if self.factor.ndim == 1:
            return np.vstack([factors * white, factors * white**2 - 1]) * np.tile(self.whitener, 2)[:, None]
        (rows, columns), pull = np.triu_indices(len(white)), self.whitener.T @ white
        by_entry = factors * pull[rows] * pull[columns] - (self.whitener.T @ self.whitener)[rows, columns, None]
        by_entry[rows == columns] /= 2
        return np.vstack([factors * pull, by_entry])

    def levels(self, uniform: Array) -> tuple[Array, Array]:
        """The distribution function (n, N) just below and at each row, where that of a point mass jumps from 0 to 1."""
        return np.where(self.is_flat[:, None], 0.0, uniform), np.where(self.is_flat[:, None], 1.0, uniform)


def gaussian_log_densities(X: Array, ellipsoids: list[Ellipsoid]) -> Array:
    """Shape (K, N)."""
    columns = np.ascontiguousarray(X.T)
    means, whiteners = np.array([e.mean for e in ellipsoids]), np.array([e.whitener for e in ellipsoids])
    volumes = [e.log_volume + densities.gaussian(0.0, 0.0, len(columns) - e.rank) for e in ellipsoids]
    (found,) = elliptical_joint(columns, means, whiteners, np.array(volumes), np.zeros(len(means)))
    for row, ellipsoid in zip(found, ellipsoids, strict=True):
        row[ellipsoid.is_off(columns)] = -np.inf
    return found


class Shapes(NamedTuple):
    means: Array
    """Shape (K, n)."""
    scales: Array
    """The scale matrices (K, n, n), or their diagonals. A column without spread is a point mass."""
    freedom: Array | None
    """Shape (K,), for Student components."""

    @property
    def variances(self) -> Array:
        return self.scales if self.scales.ndim == 2 else self.scales.diagonal(0, 1, 2)

    def log_probabilities(self, cells: Cells) -> Array:
        """Shape (K, N)."""
        result = np.empty((len(self.means), cells.values.shape[1]))
        for own, rows, free, units, given in self._conditionals(cells):
            result[own, rows] = given.log_density - np.log(units) @ cells.is_exact[free, rows]
        for k, j in zip(*np.nonzero((self.variances == 0) & (cells.errors is None)), strict=True):
            is_within = (cells.low[j] <= self.means[k, j]) & (self.means[k, j] <= cells.high[j])
            result[k, ~np.where(cells.is_exact[j], cells.values[j] == self.means[k, j], is_within)] = -np.inf
        return result

    def expected(self, cells: Cells, chances: Array) -> Array:
        """Each cell's expectation (n, N), given the components' probabilities (K, N)."""
        result = self.means.T @ chances
        for own, rows, free, units, given in self._conditionals(cells):
            result[free, rows] += given.expected_deviations(chances[own, rows]) * units[:, None]
        return result

    def packed(self) -> Array:
        """All entries of each component in one row."""
        tails = [] if self.freedom is None else [self.freedom]
        return np.column_stack([self.means, self.scales.reshape(len(self.means), -1), *tails])

    def scores(self, cells: Cells) -> Array:
        """For one component without point masses: the derivatives (·, N) of the log-probability in `packed`."""
        found, (scale,) = [], self.scales
        for _, _, _, units, given in self._conditionals(cells):
            first, second = given.by_row()
            if scale.ndim == 1:
                pull = (units / scale)[:, None]
                parts = [pull * first, (pull**2 * second - 1 / scale[:, None]) / 2]
            else:
                pull = np.linalg.inv(scale / np.outer(units, units)) / units[:, None]
                twice = pull @ np.tensordot(pull, second, 1) - (pull / units)[:, :, None]
                parts = [pull @ first, twice.reshape(scale.size, -1) / 2]
            if self.freedom is not None:
                parts.append(densities.freedom_score(self.freedom, given.log_factors - given.factors))
            found.append(np.vstack(parts))
        return np.hstack(found)

    def _conditionals(self, cells: Cells) -> Iterator[tuple[IntArray, slice, IntArray, Array, Any]]:
        """For components with the same point masses, and a block of rows: the other columns, their units, and the
        result in those."""
        has_errors = cells.errors is not None
        most = len(cells.values) if has_errors else int((~cells.is_exact).sum(axis=0).max(initial=0)) + 1
        patterns, kinds = np.unique((self.variances > 0) | has_errors, return_inverse=True, axis=0)
        for kind, pattern in enumerate(patterns):
            own, free = np.flatnonzero(kinds == kind), np.flatnonzero(pattern)
            means, freedom = self.means[own][:, free], None if self.freedom is None else self.freedom[own]
            center, units = means.mean(axis=0), np.sqrt(self.variances[own][:, free].mean(axis=0) + means.var(axis=0))
            units, scales = np.where(units > 0, units, 1.0), self.scales[own][:, free]
            scales = scales / units**2 if scales.ndim == 2 else scales[:, :, free] / np.outer(units, units)
            step = max(1, _BLOCK_CELLS // (len(own) * max(most ** (scales.ndim - 1), len(free))))
            for start in range(0, cells.values.shape[1], step):
                rows = slice(start, start + step)
                gaps = Gaps.of(cells[free, rows], center, units)
                yield own, rows, free, units, given_the_rows(gaps, (means - center) / units, scales, freedom)
