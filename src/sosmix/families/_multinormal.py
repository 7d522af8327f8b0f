"""What all Gaussians with a joint covariance share. θ starts with the means."""

import numpy as np

from sosmix._moments.normal import normal_moments
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._gaussian import Gaussian

_BLOCK_CELLS = 1 << 17


class Multinormal(Family):
    """A subclass defines `covariance`, and the names, bounds and estimates of its parameters."""

    def mean(self, theta: Array) -> Array:
        return theta[:, : self.n_features(theta.shape[1])]

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        return normal_moments(
            (self.mean(theta) - center) / scale, self.covariance(theta) / np.outer(scale, scale), degree
        )

    def _factors(self, theta: Array) -> Array:
        """Lower Cholesky factors (K, n, n)."""
        try:
            return np.linalg.cholesky(self.covariance(theta))
        except np.linalg.LinAlgError as error:
            raise ValueError(
                "A covariance is not positive definite, so it has no density. Bound it from below."
            ) from error

    def log_density(self, X: Array, theta: Array) -> Array:
        factors, means = self._factors(theta), self.mean(theta)
        lengths = np.diagonal(factors, axis1=1, axis2=2)
        whiten = np.linalg.inv(factors / lengths[:, :, None]) / lengths[:, None, :]
        result = np.empty((len(theta), len(X)))
        step = max(256, _BLOCK_CELLS // means.size)
        for start in range(0, len(X), step):
            white = whiten @ (np.ascontiguousarray(X[start : start + step].T) - means[:, :, None])
            result[:, start : start + step] = np.einsum("kij,kij->kj", white, white)
        result *= -0.5
        result -= np.log(np.sqrt(2 * np.pi) * lengths).sum(axis=1, keepdims=True)
        return result

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        means = self.mean(theta)
        rows = rng.standard_normal((len(labels), means.shape[1]))
        for k, factor in enumerate(self._factors(theta)):
            rows[labels == k] = means[k] + rows[labels == k] @ factor.T
        return rows

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        sigma = np.sqrt(self.covariance(theta)[:, column, column])
        return Gaussian(), np.stack([self.mean(theta)[:, column], sigma], axis=1)
