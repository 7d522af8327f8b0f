"""The part of the space in which components may differ. In the rest they are all one Gaussian."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import entr

from sosmix._criteria import bic
from sosmix._data.geometry import principal_axes
from sosmix._data.grids import Tallies
from sosmix._types import Array
from sosmix.families._emissions import densities
from sosmix.families._emissions.standardization import Standardization

_DEPENDENT = 1e-11
_BLOCK_CELLS, _LEAST_BLOCK_ROWS = 1 << 17, 32
_MOST_AXES = 20
_CUT_ROWS = 1000
_VALLEY = 0.2
"""Of the smaller group's rows, within half a spread of the cut. At its own centre a Gaussian has 0.38."""
ROWS_PER_AXIS = 40


@dataclass(frozen=True, eq=False)
class Subspace:
    """Coordinates u of z = (x − center) / scale. The mixture is in u[inner]; the others are independent and centred."""

    center: Array
    scale: Array
    inner: Array
    """A mask (r,)."""
    variances: Array
    """Shape (r,): the rounding noise of the inner coordinates, and the variances of the others."""
    forward: Array | None = None
    """Shape (r, n): u = forward @ z, or z itself. With r < n its rows are orthonormal."""
    remainder: float = 0.0
    """With r < n, the variance of z in each direction across those rows."""
    n_parameters: int = 0
    """Those spent outside the mixture."""
    added: Array | float = 0.0
    """What the user adds to the variance of each inner coordinate."""
    totals: Array | None = None
    """Shape (r,), with r < n: the variances of all rows."""

    @classmethod
    def of_columns(cls, units: Standardization, *, is_whole: bool) -> Subspace:
        """All of them, or those that vary."""
        inner = units.varies | (is_whole or not units.varies.any())
        return cls(units.center, units.scale, inner, units.noise, n_parameters=int((~inner).sum()))

    def widened(self, variance: float) -> Subspace:
        """With this much more variance in each of the user's columns, as nearly as these coordinates allow."""
        if not variance:
            return self
        own = variance / self.scale**2
        added = own if self.forward is None else self.forward**2 @ own
        remainder = self.remainder and self.remainder + float(np.median(own))
        return replace(
            self, variances=self.variances + added * ~self.inner, remainder=remainder, added=added[self.inner]
        )

    def without_dependent_columns(self, rows: Array, weights: Array) -> Subspace:
        """Leave out each column that is a linear function of earlier ones."""
        columns = self.split(rows)[0]
        if len(columns) == 1 or len(rows) < 2 * len(columns) + 2:
            return self
        covariance = columns * (weights / weights.sum()) @ columns.T
        if np.linalg.eigvalsh(covariance)[0] > _DEPENDENT:
            return self
        positions, forward = np.flatnonzero(self.inner), np.eye(len(self.inner))
        inner, variances = self.inner.copy(), self.variances.copy()
        for j in range(1, len(columns)):
            earlier = np.flatnonzero(inner[positions[:j]])
            slopes = np.linalg.lstsq(covariance[np.ix_(earlier, earlier)], covariance[earlier, j])[0]
            if covariance[j, j] - slopes @ covariance[earlier, j] > _DEPENDENT:
                continue
            # Clusters very far apart also lie on a line, but the distance from it is then as large as they are.
            if np.abs(columns[j] - slopes @ columns[earlier]).max() < 1e-2 * _densest_width(columns[j]):
                forward[positions[j], positions[earlier]] = -slopes
                inner[positions[j]], variances[positions[j]] = False, 10 * _DEPENDENT
        if inner.sum() == len(columns):
            return self
        spent = int((~inner).sum() * (inner.sum() + 1))
        return replace(self, inner=inner, variances=variances, forward=forward, n_parameters=spent)

    def leading_axes(
        self, rows: Array, weights: Array, *, by_spectrum: bool = False, most: int | None = None, inside: int = 0
    ) -> Subspace:
        """The leading principal axes of these columns; the rest as in probabilistic PCA (Tipping and Bishop, 1999).

        As many are inside as the rows afford a full covariance for, or all that stand above the noise. `most` limits
        those inside and outside together. A number `inside` overrules the rows.
        """
        columns = self.split(rows)[0]
        # Dividing by the deviation alone would blow up a column that is nearly always the same.
        n, stretch = len(columns), np.maximum(1, np.ptp(columns, axis=1) / 4)
        stretch *= _within_two_groups(columns, weights)  # Such a column must stand out, whatever the others do.
        columns /= stretch[:, None]
        axes, values = principal_axes(columns.T, weights, n)
        rank = min(significant_rank(values, len(rows), weights.sum(), n), most or n)
        count = _above_the_noise(values, len(rows), n) if by_spectrum else min(rank, len(rows) // ROWS_PER_AXIS)
        count = min(inside or max(2, min(count, _MOST_AXES)), len(values))
        rank, noise = max(rank, count), self.variances[self.inner] / stretch**2
        remainder = max(values[rank:].sum() / (n - rank), noise.mean(), 1e-9 * values[0])
        forward, inner = np.zeros((rank, len(self.inner))), np.arange(rank) < count
        forward[:, self.inner] = axes[:rank]
        scale = self.scale * np.sqrt(self.variances / remainder)  # So a constant column keeps its own variance.
        scale[self.inner] = self.scale[self.inner] * stretch
        variances = np.where(inner, axes[:rank] ** 2 @ noise, np.maximum(values[:rank], remainder))
        spent = self.n_parameters + n + _pca_parameters(n, rank) - count * (count + 3) // 2
        found = Subspace(self.center, scale, inner, variances, forward, float(remainder), max(spent, 0))
        return replace(found, totals=np.maximum(values[:rank], remainder))

    def split_columns(self, rows: Array, weights: Array) -> Subspace | None:
        """With only the few columns inside that fall into groups by themselves (Raftery and Dean, 2006), if any do."""
        is_split = _within_two_groups(self.split(rows)[0], weights) < 1
        if not is_split.any():
            return None
        inner, variances = self.inner.copy(), self.variances.copy()
        inner[self.inner] = is_split
        variances[self.inner & ~inner] = 1
        spent = self.n_parameters + 2 * int((~is_split).sum()) + 2 * int(is_split.sum())
        return replace(self, inner=inner, variances=variances, n_parameters=spent)

    def narrowed(self, count: int, rows: Array, weights: Array) -> Subspace:
        """With only this many of the leading axes inside, and otherwise the same, so that likelihoods compare."""
        variances, before = self.variances.copy(), int(self.inner.sum())
        variances[count:before] += self.split(rows)[0][count:] ** 2 @ weights / weights.sum()
        spent = self.n_parameters + before * (before + 3) // 2 - count * (count + 3) // 2
        return replace(self, inner=np.arange(len(self.inner)) < count, variances=variances, n_parameters=spent)

    @cached_property
    def _backward(self) -> Any:
        """Shape (n, r): x − center from u, but for the remainder. Sparse where there is no `forward`, as r = n."""
        if self.forward is None:
            return sparse.diags_array(self.scale, format="csr")
        return self.scale[:, None] * (self.forward.T if self.remainder else np.linalg.inv(self.forward))

    @cached_property
    def inner_axes(self) -> Array:
        """Shape (n, q)."""
        return _dense(self._backward[:, self.inner])

    @cached_property
    def _excess(self) -> Array:
        """Of each outer coordinate's variance over the remainder's, shape (r,)."""
        return np.where(self.inner, 0.0, self.variances) - self.remainder

    @property
    def outer_variances(self) -> Array:
        """What the rest adds to the variance of each of the user's columns, shape (n,)."""
        return self._backward**2 @ self._excess + self.remainder * self.scale**2

    @cached_property
    def _outer_log_volume(self) -> Array:
        across = len(self.scale) - len(self.inner)
        volume = np.log(self.variances[~self.inner]).sum() + across * np.log(self.remainder or 1)
        return volume / 2 + np.log(self.scale).sum()  # `forward` keeps volumes.

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The rows' inner coordinates (q, m), and the log-density (m,) of the rest, in the user's units."""
        step = max(_LEAST_BLOCK_ROWS, _BLOCK_CELLS // len(self.scale))
        if len(rows) <= step:
            return self._split(rows)
        columns, rest = np.empty((self.inner.sum(), len(rows))), np.empty(len(rows))
        for start in range(0, len(rows), step):
            columns[:, start : start + step], rest[start : start + step] = self._split(rows[start : start + step])
        return columns, rest

    def _split(self, rows: Array) -> tuple[Array, Array]:
        z = np.subtract(rows, self.center, order="F" if self.forward is None else "C")
        z /= self.scale
        columns, distances = z.T if self.forward is None else self.forward @ z.T, np.zeros(len(rows))
        if self.remainder:
            z -= columns.T @ self.forward
            distances += np.vecdot(z, z) / self.remainder
        if not self.inner.all():
            distances += (1 / self.variances[~self.inner]) @ columns[~self.inner] ** 2
            columns = columns[self.inner]
        return columns, densities.gaussian(distances, self._outer_log_volume, len(self.scale) - len(columns))

    def joined(self, inner: Array, rng: np.random.Generator) -> Array:
        """The user's rows (m, n) with these inner coordinates (m, q), and the rest drawn at random."""
        u = rng.standard_normal((len(inner), len(self.inner))) * np.sqrt(self.variances)
        u[:, self.inner] = inner
        rows = self.center + u @ self._backward.T
        if self.forward is not None and self.remainder:
            across = rng.standard_normal(rows.shape) * np.sqrt(self.remainder)
            rows += (across - across @ self.forward.T @ self.forward) * self.scale
        return rows

    def in_user_units(self) -> Subspace:
        """Where there is no `forward`: with the inner columns left as they are."""
        return replace(self, center=np.where(self.inner, 0.0, self.center), scale=np.where(self.inner, 1.0, self.scale))

    def lifted_means(self, means: Array) -> Array:
        """Shape (K, n) in the user's units, from (K, q)."""
        if self.forward is not None:
            return self.center + means @ self.inner_axes.T
        centres = np.zeros((len(means), len(self.scale)))
        centres[:, self.inner] = means
        return self.center + centres * self.scale

    def lifted_variances(self, variances: Array) -> Array:
        """Shape (K, n) in the user's units, from (K, q), where there is no `forward`."""
        lifted = np.tile(self.variances, (len(variances), 1))
        lifted[:, self.inner] = variances
        return lifted * self.scale**2

    def lifted_covariances(self, covariances: Array, columns: Any = slice(None)) -> Array:
        """Among these c of the user's columns, shape (K, c, c), from (K, q, q)."""
        backward = _dense(self._backward[columns])
        outer = (backward * self._excess) @ backward.T + np.diag(self.remainder * self.scale[columns] ** 2)
        return backward[:, self.inner] @ covariances @ backward[:, self.inner].T + outer


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def _within_two_groups(columns: Array, weights: Array) -> Array:
    """The spread (n,) that is left within each standardised column (n, m) if it is cut in two; 1 unless the column is
    one of few in which that cut is far likelier than none, and lies in a valley."""
    step = -(-len(weights) // _CUT_ROWS)
    tallies, total = Tallies.of(columns[:, ::step], weights[::step]), weights[::step].sum()
    means, deviations = tallies.means_and_deviations()
    z = (tallies.values - means[:, None]) / (deviations[:, None] + 1e-100)
    shares = (tallies.counts.cumsum(axis=1) / total).clip(1e-9, 1 - 1e-9)
    within = (1 - ((z * tallies.counts).cumsum(axis=1) / total) ** 2 / (shares * (1 - shares))).clip(1e-4)
    gains = np.where(np.abs(shares - 0.5) < 0.45, -np.log(within) / 2 - entr(shares) - entr(1 - shares), -1)
    best = np.arange(len(z)), gains.argmax(axis=1)
    spreads = np.sqrt(within[best])
    is_near = (
        np.abs(z - (z[best] + z[best[0], np.minimum(best[1] + 1, z.shape[1] - 1)])[:, None] / 2) < spreads[:, None] / 2
    )
    is_valley = np.vecdot(tallies.counts, is_near) / total < _VALLEY * np.minimum(shares[best], 1 - shares[best])
    is_split = (gains[best] * min(total, len(z.T)) > np.log(len(z))) & is_valley & (tallies.lengths > len(z.T) / 4)
    return np.where(is_split & (is_split.sum() <= min(_MOST_AXES, len(z) / 10)), spreads, 1.0)


def _densest_width(column: Array) -> float:
    """The shortest interval that holds a tenth of the distinct values."""
    values = np.unique(np.round(column, 13))
    span = max(1, len(values) // 10)
    return float((values[span:] - values[:-span]).min(initial=np.inf))


def significant_rank(values: Array, n_rows: int, total: float, n: int) -> int:
    """How many of n falling variances stand out from equal ones, by BIC. Those not given are zero."""
    ranks = np.arange(max(1, min(len(values), n_rows // 2)))
    values = np.maximum(values, 1e-9 * values[0] + 1e-300)
    rest = np.cumsum(values[::-1])[::-1][ranks] / (n - ranks)
    log_volume = np.append(0, np.cumsum(np.log(values)))[ranks] + (n - ranks) * np.log(rest)
    return int(np.argmin(bic(-total * log_volume / 2, _pca_parameters(n, ranks), total)))


def _above_the_noise(values: Array, n_rows: int, n: int) -> int:
    """How many falling variances pass the threshold of Gavish and Donoho (2014) for noise of unknown size."""
    ratio = min(n_rows, n) / max(n_rows, n)
    return int((values > np.polyval([0.56, -0.95, 1.82, 1.43], ratio) ** 2 * np.median(values)).sum())


def _pca_parameters(n: int, rank: Any) -> Any:
    return n * rank - rank * (rank - 1) // 2 + 1
