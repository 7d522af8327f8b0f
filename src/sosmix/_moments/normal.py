"""Moments of many correlated Gaussians, a whole degree at a time."""

from functools import lru_cache
from math import comb

import numpy as np

from sosmix._moments.monomials import exponents, positions
from sosmix._types import Array, IntArray


@lru_cache(maxsize=32)
def monomial_derivatives(n: int, degree: int) -> tuple[IntArray, IntArray]:
    """The derivative of each monomial in each variable, as a factor and the position of a monomial; (n, count) each."""
    table = exponents(n, degree)
    return table.T, positions(table, np.maximum(table - np.eye(n, dtype=np.intp)[:, None], 0))


def normal_moments(means: Array, covariances: Array, degree: int) -> Array:
    """Shape (M, count), from means (M, n) and covariances (M, n, n)."""
    n = means.shape[1]
    powers, lower = monomial_derivatives(n, degree)
    means, covariances = np.ascontiguousarray(means.T), np.ascontiguousarray(covariances.T)
    moments = np.ones((powers.shape[1], means.shape[1]))
    for k in range(1, degree + 1):
        # Stein's identity: E[xᵢ f] = mᵢ E[f] + Σⱼ Σᵢⱼ E[∂ⱼ f].
        block = np.arange(comb(n + k - 1, n), comb(n + k, n))
        i = powers[:, block].argmax(axis=0)
        rest = lower[i, block]
        slopes = powers[:, rest, None] * moments[lower[:, rest]]
        moments[block] = means[i] * moments[rest] + (covariances[:, i] * slopes).sum(axis=0)
    return moments.T
