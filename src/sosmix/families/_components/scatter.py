"""Each component's count, mean and scatter about it, as statistics (B, K, S) that keep their digits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosmix._types import Array, IntArray
from sosmix.families._components.observations import Observations, upper_triangle

SHARP = 1e-8
"""Below this variance, expanding (z − mean)² in powers of z cancels too many digits."""
_LOST = 1e-12


@dataclass(frozen=True)
class Scatter:
    """The layout: the count, n means, then n variances or n × n covariances. Any further entries are averages."""

    n: int
    is_diagonal: bool
    is_coarse: bool = False
    """Whether rounding keeps every component far wider than `SHARP`, so that the digits below do not matter."""

    @cached_property
    def end(self) -> int:
        return 1 + self.n + (self.n if self.is_diagonal else self.n**2)

    @cached_property
    def variances(self) -> slice:
        return slice(1 + self.n, self.end, 1 if self.is_diagonal else self.n + 1)

    @cached_property
    def positive(self) -> IntArray:
        return np.append(0, np.arange(self.end)[self.variances])

    @cached_property
    def _unpacking(self) -> IntArray:
        return np.append(np.arange(1 + self.n), 1 + self.n + upper_triangle(self.n)[2])

    def parts(self, statistics: Array) -> tuple[Array, Array, Array]:
        """Counts (..., K), means (..., K, n), and scatters (..., K, n) or (..., K, n, n)."""
        scatters = statistics[..., 1 + self.n : self.end]
        if not self.is_diagonal:
            scatters = scatters.reshape(*scatters.shape[:-1], self.n, self.n)
        return statistics[..., 0], statistics[..., 1 : 1 + self.n], scatters

    def of(self, data: Observations, responsibilities: Array) -> Array:
        """From the weight (..., K, m) that each row gives to each component."""
        lead = responsibilities.shape[:-1]
        flat, n = responsibilities.reshape(math.prod(lead), data.size), self.n
        is_expanded = self.is_diagonal or data.has_products
        if self.is_diagonal:
            sums = flat @ data.squares.T
        elif is_expanded:
            sums = (flat @ data.products.T)[:, self._unpacking]
        else:
            sums = np.zeros((len(flat), self.end))
            sums[:, 0], sums[:, 1 : 1 + n] = flat.sum(axis=1), flat @ data.columns.T
        sums[:, 0] += 1e-100
        sums[:, 1:] /= sums[:, :1]
        sums[:, 1 + n :] -= self._outer(sums[:, 1 : 1 + n])
        if is_expanded and self.is_coarse:
            np.maximum(sums[:, self.variances], _LOST, out=sums[:, self.variances])
        elif not is_expanded or sums[:, self.variances].min() < SHARP:
            for k in np.flatnonzero((sums[:, self.variances].min(axis=1) < SHARP) | (not is_expanded)):
                sums[k, 1 + n :] = self._direct(data, flat[k], sums[k, 0], sums[k, 1 : 1 + n])
        return sums.reshape(*lead, -1)

    def _direct(self, data: Observations, shares: Array, count: float, mean: Array) -> Array:
        members = np.flatnonzero(shares > 1e-14 * count)
        centered = data.columns.take(members, axis=1) - mean[:, None]
        centered *= np.sqrt(shares[members] / count)
        return np.einsum("ij,ij->i", centered, centered) if self.is_diagonal else (centered @ centered.T).ravel()

    def _outer(self, vectors: Array) -> Array:
        if self.is_diagonal:
            return vectors * vectors
        return (vectors[..., :, None] * vectors[..., None, :]).reshape(*vectors.shape[:-1], -1)

    def pooled(self, first: Array, second: Array) -> Array:
        """By the update of Chan, Golub and LeVeque (1983)."""
        counts = first[..., :1] + second[..., :1]
        share, gaps = second[..., :1] / counts, second - first
        result = (1 - share) * first + share * second
        result[..., :1] = counts
        result[..., 1 + self.n : self.end] += share * (1 - share) * self._outer(gaps[..., 1 : 1 + self.n])
        return result
