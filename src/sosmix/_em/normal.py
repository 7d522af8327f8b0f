"""The Gaussian density, and the factors of covariances that it needs."""

import numpy as np
from scipy.linalg.lapack import dtrtri

from sosmix._types import Array

_WORTH_A_LOOP = 10
"""From this size on, a loop over LAPACK's triangular routine beats NumPy's batched general one."""
_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def log_density(squared_distances: Array | float, log_volumes: Array, n: Array | int) -> Array:
    """At these squared Mahalanobis distances, in n dimensions. A log-volume is half the log-determinant."""
    return -0.5 * squared_distances - (log_volumes + n * _LOG_ROOT_TWO_PI)


def whitened(columns: Array, mean: Array, whitener: Array) -> Array:
    """Columns (n, m) with mean 0 and identity covariance. `whitener` is (n, n), or its diagonal (n,)."""
    centered = columns - mean[:, None]
    return np.multiply(whitener[:, None], centered, out=centered) if whitener.ndim == 1 else whitener @ centered


def squared_distances(columns: Array, mean: Array, whitener: Array) -> Array:
    """Shape (m,)."""
    white = whitened(columns, mean, whitener)
    return np.einsum("ij,ij->j", white, white)


def inverted_factors(factors: Array) -> Array:
    """The inverses of lower triangular matrices (..., n, n)."""
    n = factors.shape[-1]
    if n < _WORTH_A_LOOP:
        return np.linalg.inv(factors)
    return np.array([dtrtri(factor.T)[0].T for factor in factors.reshape(-1, n, n)]).reshape(factors.shape)


def definite(matrices: Array) -> tuple[Array, Array]:
    """The matrices (..., n, n), mended if rounding or extrapolation left one indefinite, and their Cholesky factors."""
    try:
        return matrices, np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        lengths = np.sqrt(np.abs(matrices.diagonal(0, -2, -1)) + 1e-150)
        units = lengths[..., :, None] * lengths[..., None, :]
        values, axes = np.linalg.eigh(matrices / units)
        matrices = (axes * np.maximum(np.abs(values), 1e-10 * values[..., -1:])[..., None, :]) @ axes.mT * units
        return matrices, np.linalg.cholesky(matrices)
