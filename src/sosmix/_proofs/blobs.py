"""The first half's fit, reduced to what the choice of cells needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._types import Array

RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Blobs:
    """Weights (K,), means (K, n) and positive definite covariances (K, n, n)."""

    weights: Array
    means: Array
    covariances: Array

    def transformed(self, origin: Array, matrix: Array) -> Blobs:
        """In the coordinates matrix (x − origin)."""
        return Blobs(self.weights, (self.means - origin) @ matrix.T, matrix @ self.covariances @ matrix.T)

    def blurred(self, variances: Array) -> Blobs:
        """With `variances` (K, n) added along the axes."""
        return Blobs(self.weights, self.means, self.covariances + variances[:, None] * np.eye(variances.shape[1]))

    def with_ridge(self) -> Blobs:
        """In units of a typical component, so that a point mass has a cell too."""
        return self.blurred(np.full(self.means.shape, RIDGE))

    def log_densities(self, points: Array) -> Array:
        """Of each weighted blob at the points (M, n), up to a constant: shape (K, M)."""
        roots = np.linalg.cholesky(self.covariances)
        squares = np.square(np.linalg.inv(roots) @ (points.T - self.means[:, :, None])).sum(axis=1)
        return (np.log(self.weights) - np.log(roots.diagonal(0, 1, 2)).sum(axis=1))[:, None] - squares / 2

    def predictive(self, n_rows: float) -> Blobs:
        """Widened for what a fit to so many rows cannot know of each mean and covariance."""
        uncertainty = (self.means.shape[1] + 1) / np.maximum(n_rows * self.weights, 1.0)
        return Blobs(self.weights, self.means, self.covariances * (1 + uncertainty)[:, None, None])

    def joined(self, groups: list[tuple[int, ...]]) -> Blobs:
        """One blob for each group. Narrow members count for more, so that a heavy tail does not hide its core."""
        members = np.array([np.isin(np.arange(len(self.weights)), group) for group in groups])
        widths = np.exp(np.linalg.slogdet(self.covariances)[1] / (2 * self.means.shape[1]))
        shares = members * self.weights / widths
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ self.means
        offsets = self.means - means[:, None]
        covariances = np.tensordot(shares, self.covariances, 1) + (offsets.mT * shares[:, None]) @ offsets
        return Blobs(members @ self.weights, means, covariances)

    def masses(self, grid: Array, step: float) -> Array:
        """The share of rows (M,) near each point of a regular grid (n, M). Blobs too narrow for it are widened."""
        values, vectors = np.linalg.eigh(self.covariances)
        deviations = np.sqrt(np.maximum(values, step**2 / 3))
        standard = vectors.mT @ (grid - self.means[:, :, None]) / deviations[:, :, None]
        peaks = self.weights * np.prod(step / (np.sqrt(2 * np.pi) * deviations), axis=1)
        return peaks @ np.exp(-0.5 * np.square(standard).sum(axis=1))

    def separations(self) -> tuple[Array, Array]:
        """For each pair, the discriminant (K, K, n) from the first to the second, and the first's spread along it."""
        pooled = self.covariances[:, None] + self.covariances
        normals = np.linalg.solve(pooled, (self.means - self.means[:, None])[..., None])[..., 0]
        lengths = np.linalg.norm(normals, axis=2, keepdims=True)
        normals = np.where(lengths > 0, normals / np.where(lengths > 0, lengths, 1.0), np.eye(normals.shape[2])[0])
        return normals, np.sqrt(np.einsum("ija,iab,ijb->ij", normals, self.covariances, normals))

    def distances(self) -> Array:
        """(K, K): how many standard deviations lie between either mean and the point where they are equally many."""
        normals, spreads = self.separations()
        result = np.vecdot(normals, self.means - self.means[:, None]) / (spreads + spreads.T)
        np.fill_diagonal(result, np.inf)
        return result
