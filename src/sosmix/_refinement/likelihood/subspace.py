"""The part of the standardised space in which Gaussian components may differ. In the rest they are all alike."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from sosmix._refinement.likelihood.frame import Frame
from sosmix._refinement.likelihood.points import Points
from sosmix._types import Array

_DEPENDENT = 1e-11
_MOST_AXES = 20
_ROWS_PER_AXIS = 40


@dataclass(frozen=True, eq=False)
class Subspace:
    """Invertible coordinates u of z. The mixture is in u[inner]; the others are independent, centred Gaussians."""

    frame: Frame
    inner: Array
    """A mask (n,)."""
    variances: Array
    """Shape (n,): the rounding noise of the inner coordinates, and the variances of the others."""
    forward: Array | None = None
    """u = forward @ z, or z itself."""
    n_parameters: int = 0
    """Those spent outside the mixture."""
    label: str | None = None
    """What to call a covariance structure that holds only in this subspace."""

    @classmethod
    def of_varying_columns(cls, frame: Frame) -> Subspace:
        inner = frame.varies if frame.varies.any() else ~frame.varies
        return cls(frame, inner, frame.noise, n_parameters=int((~inner).sum()))

    def without_dependent_columns(self, points: Points) -> Subspace:
        """Leave out each column that is a linear function of earlier ones. `points` are in this subspace."""
        if points.size < 2 * points.n + 2:
            return self
        covariance = points.statistics(points.weights[None], False).scatters[0]
        positions, forward = np.flatnonzero(self.inner), np.eye(len(self.inner))
        inner, variances = self.inner.copy(), self.variances.copy()
        for j in range(1, points.n):
            earlier = np.flatnonzero(inner[positions[:j]])
            slopes = np.linalg.lstsq(covariance[np.ix_(earlier, earlier)], covariance[earlier, j])[0]
            if covariance[j, j] - slopes @ covariance[earlier, j] > _DEPENDENT:
                continue
            # Clusters very far apart also lie on a line, but the distance from it is then as large as they are.
            residual = np.abs(points.columns[j] - slopes @ points.columns[earlier]).max()
            if residual < 1e-2 * _densest_width(points.columns[j]):
                forward[positions[j], positions[earlier]] = -slopes
                inner[positions[j]], variances[positions[j]] = False, 10 * _DEPENDENT
        if inner.sum() == points.n:
            return self
        return Subspace(self.frame, inner, variances, forward, int((~inner).sum() * (inner.sum() + 1)))

    def leading_axes(self, points: Points) -> Subspace:
        """The leading principal axes of `points`, which are in this subspace; the rest as in probabilistic PCA."""
        # Dividing by the deviation alone would blow up a column that is nearly always the same.
        shrink = 1 / np.maximum(1, np.ptp(points.columns, axis=1) / 4)
        values, axes = principal_axes(points.columns * shrink[:, None], points.weights, complete=True)
        rank = significant_rank(values, points.size, points.total)
        count = max(2, min(rank, _MOST_AXES, points.size // _ROWS_PER_AXIS))
        rank = max(rank, count)
        values[rank:] = values[rank:].mean()
        noise = (self.variances[self.inner] * shrink**2) @ axes**2
        positions, forward = np.flatnonzero(self.inner), np.eye(len(self.inner))
        forward[np.ix_(positions, positions)] = axes.T * shrink
        inner, variances = np.zeros_like(self.inner), self.variances.copy()
        inner[positions[:count]] = True
        variances[positions] = np.where(
            inner[positions], noise, np.maximum(values, np.maximum(noise, 1e-9 * values[0]))
        )
        n_parameters = self.n_parameters + points.n + _pca_parameters(points.n, rank) - count * (count + 3) // 2
        return Subspace(self.frame, inner, variances, forward, max(n_parameters, 0), "subspace")

    @cached_property
    def _log_jacobian(self) -> float:
        turning = 0.0 if self.forward is None else np.linalg.slogdet(self.forward)[1]
        return float(turning - np.log(self.frame.scale).sum())

    def split(self, rows: Array, weights: Array) -> tuple[Points, float]:
        """The rows' inner coordinates, and the log-likelihood that they leave out, in the user's units."""
        columns = self.frame.columns(rows)
        columns, constant = columns if self.forward is None else self.forward @ columns, self._log_jacobian
        if self.inner.all():
            return Points(rows, columns, weights), float(constant * weights.sum())
        outer = self.variances[~self.inner]
        constant -= np.log(2 * np.pi * outer).sum() / 2
        rest = constant * weights.sum() - (columns[~self.inner] ** 2 @ weights / outer).sum() / 2
        return Points(rows, columns[self.inner], weights), float(rest)

    def lift(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        """Means (K, q) and covariances (K, q, q) or (K, q) in the user's units and columns."""
        inner, scale = np.flatnonzero(self.inner), self.frame.scale
        centers = np.zeros((len(means), len(scale)))
        centers[:, inner] = means
        if self.forward is None and covariances.ndim == 2:
            variances = np.tile(self.variances, (len(means), 1))
            variances[:, inner] = covariances
            return self.frame.center + centers * scale, variances * scale**2
        if covariances.ndim == 2:
            covariances = covariances[:, :, None] * np.eye(len(inner))
        backward = np.diag(scale) if self.forward is None else scale[:, None] * np.linalg.inv(self.forward)
        lifted = backward[:, inner] @ covariances @ backward[:, inner].T
        lifted += (backward * np.where(self.inner, 0.0, self.variances)) @ backward.T
        return self.frame.center + centers @ backward.T, lifted


def _densest_width(column: Array) -> float:
    """The shortest interval that holds a tenth of the distinct values."""
    values = np.unique(np.round(column, 13))
    span = max(1, len(values) // 10)
    return float((values[span:] - values[:-span]).min())


def principal_axes(centered: Array, weights: Array, complete: bool = False) -> tuple[Array, Array]:
    """Variances in falling order and axes (n, ·) of centred columns (n, m); all n of them if `complete`."""
    scaled = centered * np.sqrt(weights / weights.sum())
    if complete or len(scaled) <= scaled.shape[1]:
        values, axes = np.linalg.eigh(scaled @ scaled.T)
        return np.maximum(values[::-1], 0), axes[:, ::-1]
    axes, lengths, _ = linalg.svd(scaled, full_matrices=False)
    return lengths**2, axes


def significant_rank(values: Array, n_rows: int, total: float, n: int | None = None) -> int:
    """How many of n falling variances stand out from equal ones, by BIC. Those not given are zero."""
    n = n or len(values)
    ranks = np.arange(max(1, min(len(values), n_rows // 2)))
    values = np.maximum(values, 1e-9 * values[0] + 1e-300)
    rest = np.cumsum(values[::-1])[::-1][ranks] / (n - ranks)
    log_volume = np.append(0, np.cumsum(np.log(values)))[ranks] + (n - ranks) * np.log(rest)
    return int(np.argmin(total * log_volume + _pca_parameters(n, ranks) * np.log(max(total, 2))))


def _pca_parameters(n: int, rank: Any) -> Any:
    return n * rank - rank * (rank - 1) // 2 + 1
