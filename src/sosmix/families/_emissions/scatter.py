"""Each component's count, mean and scatter about it, as statistics (B, K, S) that keep their digits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosmix._native.em import scatters
from sosmix._types import Array, IntArray
from sosmix.families._emissions.observations import Observations


@dataclass(frozen=True)
class Scatter:
    """The layout: the count, n means, then n variances or n × n covariances. Any further entries are averages."""

    n: int
    is_diagonal: bool

    @cached_property
    def end(self) -> int:
        return 1 + self.n + (self.n if self.is_diagonal else self.n**2)

    @cached_property
    def variances(self) -> slice:
        return slice(1 + self.n, self.end, 1 if self.is_diagonal else self.n + 1)

    @cached_property
    def positive(self) -> IntArray:
        return np.append(0, np.arange(self.end)[self.variances])

    def parts(self, statistics: Array) -> tuple[Array, Array, Array]:
        """Counts (..., K), means (..., K, n), and scatters (..., K, n) or (..., K, n, n)."""
        own = statistics[..., 1 + self.n : self.end]
        own = own if self.is_diagonal else own.reshape(*own.shape[:-1], self.n, self.n)
        return statistics[..., 0], statistics[..., 1 : 1 + self.n], own

    def of(self, data: Observations, responsibilities: Array, spreads: Array | None = None, more: int = 0) -> Array:
        """From the weight (..., K, m) that each row gives to each component, divided by `spreads` if given.

        It leaves room for `more` entries.
        """
        return scatters(data.columns, data.rows, responsibilities, spreads, more, is_diagonal=self.is_diagonal)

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
