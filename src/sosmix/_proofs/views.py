"""The line or plane in which regions are drawn. A projected Gaussian is a Gaussian around the projected mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from sosmix._proofs.cells import Blobs
from sosmix._types import Array

_EPS = np.finfo(float).eps
# The logarithm of the least ratio of two floats: a value that may have been 0 is this uncertain.
_LOG_OF_NOTHING = 1500.0
_MOST_DIRECTIONS = 8
_TRIALS, _TRIAL_SIZES = 48, (1.0, 1.0, 0.5, 0.5, 0.25, 0.25, 0.1, 0.1)
_TRIAL_CELLS = 20_000
# A row's log-evidence, as measured on Gaussians: at most this, and half of it where the sixth power of the distance to
# the boundary, in deviations, reaches so much for each axis.
_MOST_FOR_A_ROW, _HALFWAY, _FAR = 0.8, 500.0, 100.0
# Blobs that are closer than one of these share a cell.
_JOINED = np.array([0.3, 1.0, 2.0])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The coordinates `matrix` (x − `origin`) of a row x, or of its logarithm."""

    origin: Array
    matrix: Array
    is_logarithmic: bool = False

    @classmethod
    def of_column(cls, column: int, n: int, is_logarithmic: bool = False) -> Coordinates:
        return cls(np.zeros(n), np.eye(1, n, column), is_logarithmic)

    @property
    def columns(self) -> Array:
        """The positions of those that the coordinates depend on."""
        return np.flatnonzero(self.matrix.any(axis=0))

    def along(self, axes: Array) -> Coordinates:
        """The view along `axes`, which are in this one's coordinates."""
        return Coordinates(self.origin, axes @ self.matrix, self.is_logarithmic)

    def points(self, rows: Array) -> Array:
        used = self.columns
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.log(rows[:, used]) if self.is_logarithmic else rows[:, used]
            return (values - self.origin[used]) @ self.matrix[:, used].T

    def radii(self, rows: Array, radii: Array) -> Array:
        """How far the coordinates may be off, if the rows (M, n) are by `radii` (M, n)."""
        used = self.columns
        values, radii = rows[:, used], radii[:, used]
        if self.is_logarithmic:
            with np.errstate(divide="ignore"):
                radii = np.minimum(-np.log1p(-np.minimum(radii / values, 1.0)), _LOG_OF_NOTHING)
            values = np.log(values)
        arithmetic = _EPS * (np.abs(values) + (len(used) + 2) * np.abs(values - self.origin[used]))
        return (radii + arithmetic) @ np.abs(self.matrix[:, used]).T

    def restored(self, points: Array) -> Array | None:
        """Points in the units of `columns`; None if the view is a projection of more columns than it has axes."""
        used = self.columns
        if len(used) > len(self.matrix):
            return None
        values = points @ np.linalg.inv(self.matrix[:, used]).T + self.origin[used]
        with np.errstate(over="ignore"):
            return np.exp(values) if self.is_logarithmic else values


def separating_axes(blobs: Blobs) -> Array:
    """Fisher's discriminant axes (·, n) of two or more blobs."""
    values, vectors = np.linalg.eigh(np.tensordot(blobs.weights, blobs.covariances, 1))
    whitening = (vectors / np.sqrt(np.maximum(values, _EPS * values[-1]))).T
    means = (blobs.means - blobs.weights @ blobs.means) @ whitening.T
    return np.linalg.svd(means, full_matrices=False)[2][: min(len(means) - 1, _MOST_DIRECTIONS)] @ whitening


def pursued_axes(blobs: Blobs, n_rows: float, risk: float, most: int) -> Array:
    """Up to `most` axes (·, n) along which most of two or more blobs stand apart, judged for `n_rows` rows."""
    axes = separating_axes(blobs)
    if len(axes) <= most:
        return axes
    # Fisher's plane serves the farthest pairs. A random search from there serves the nearest.
    inside, plane, rng = blobs.transformed(blobs.means[0], axes), np.eye(most, len(axes)), np.random.default_rng(0)
    count = max(4, min(_TRIALS, _TRIAL_CELLS // len(blobs.weights) ** 2))
    for size in _TRIAL_SIZES:
        steps = size * rng.standard_normal((count, *plane.shape)) / np.sqrt(len(axes))
        steps[0] = 0
        trials = np.linalg.qr((plane + steps).mT)[0].mT
        plane = trials[promise(inside, n_rows, risk, trials).argmax()]
    return plane @ axes


def promise(blobs: Blobs, n_rows: float, risk: float, planes: Array) -> Array:
    """Roughly how many cells so many rows would prove in each of the planes (T, d, n). It only steers the search."""
    means, covariances = blobs.means @ planes.mT, planes[:, None] @ blobs.covariances @ planes.mT[:, None]
    offsets, pooled = means[:, None] - means[:, :, None], covariances[:, None] + covariances[:, :, None]
    normals = np.linalg.solve(pooled, offsets[..., None])[..., 0]
    spreads = np.sqrt(np.vecdot(normals @ covariances, normals))
    distances = np.vecdot(normals, offsets) / (spreads + spreads.mT + _EPS)
    is_joined = distances < _JOINED[:, None, None, None]
    powers = np.where(is_joined, _FAR, distances).min(axis=3, initial=_FAR) ** 6
    evidence = n_rows * (is_joined @ blobs.weights) * _MOST_FOR_A_ROW * powers / (powers + _HALFWAY * planes.shape[1])
    chances = expit((evidence + np.log(risk) - 1) / np.sqrt(1 + evidence / 2))
    return (chances / is_joined.sum(axis=3)).sum(axis=2).max(axis=0)
