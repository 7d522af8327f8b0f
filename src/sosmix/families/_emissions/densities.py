"""The Gaussian and the Student density, and the factors of covariances that they need."""

import numpy as np
from scipy.special import gammaln, psi

from sosmix._types import Array, IntArray

_LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)


def as_matrices(scales: Array) -> Array:
    """Shape (K, n, n), from those or from their diagonals (K, n)."""
    return scales[:, :, None] * np.eye(scales.shape[1]) if scales.ndim == 2 else scales


def gaussian(squared_distances: Array | float, log_volumes: Array | float, n: Array | int) -> Array:
    """The log-density at these squared Mahalanobis distances in n dimensions. A log-volume is ½ log det."""
    return -0.5 * squared_distances - (log_volumes + n * _LOG_ROOT_TWO_PI)


def student(log_spreads: Array, log_volumes: Array | float, n: IntArray | int, freedom: Array) -> Array:
    """The same for Student's t, from log(1 + squared distance / ν). With an n for each row (m,), ν has shape (C, 1)."""
    sizes = n if isinstance(n, int) else np.arange(n.max(initial=0) + 1)
    peaks = gammaln((freedom + sizes) / 2) - gammaln(freedom / 2) - sizes / 2 * np.log(np.pi * freedom)
    result = log_spreads * ((freedom + n) / -2)
    result += (peaks if isinstance(n, int) else peaks.take(n, axis=1)) - log_volumes
    return result


def freedom_score(freedom: Array, log_factors_less_factors: Array) -> Array:
    """The derivative of Student's log-density in ν, from E log u − E u of the hidden factor u of the precision."""
    return (np.log(freedom / 2) - psi(freedom / 2) + 1 + log_factors_less_factors) / 2


def whitened(columns: Array, mean: Array, whitener: Array) -> Array:
    """Columns (n, m) with mean 0 and identity covariance. `whitener` is (n, n), or its diagonal (n,)."""
    centered = columns - mean[:, None]
    return np.multiply(whitener[:, None], centered, out=centered) if whitener.ndim == 1 else whitener @ centered


def squared_distances(columns: Array, mean: Array, whitener: Array) -> Array:
    """Shape (m,)."""
    white = whitened(columns, mean, whitener)
    return np.einsum("ij,ij->j", white, white)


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


def log_shares(logits: Array) -> Array:
    """The log-weights (..., K, m) that these logits give, in their place."""
    logits -= logits.max(axis=-2, keepdims=True)
    logits -= np.log(np.exp(np.maximum(logits, -100)).sum(axis=-2, keepdims=True))
    return logits
