"""Solving with a stack of lower triangular matrices."""

from functools import lru_cache

import numpy as np
from scipy.linalg import blas, lapack

from sosmix._types import Array

# Small triangles are inverted, so that a whole stack solves in one product. For large ones that costs too much.
_INVERT_UP_TO = 128
_PROBES = 4


@lru_cache(maxsize=64)
def _lower_mask(size: int) -> Array:
    return np.tri(size)


def lower_part(matrices: Array) -> Array:
    """A contiguous copy with zeros above the diagonal."""
    return np.multiply(matrices, _lower_mask(matrices.shape[-1]), order="C")


class Triangles:
    """The leading `size` rows and columns L of each of `factors` (B, U, U). Entries above the diagonal are ignored."""

    def __init__(self, factors: Array, size: int) -> None:
        self._factors, self._size, self._inverses = factors, size, None
        if size <= _INVERT_UP_TO:
            self._inverses = lower_part(factors[:, :size, :size])
            for matrix in self._inverses if size else ():
                # LAPACK sees the transpose, so its upper triangle is our lower one.
                lapack.dtrtri(matrix.T, overwrite_c=True)

    def solve(self, columns: Array, *, transposed: bool = False) -> Array:
        """L⁻¹ or L⁻ᵀ times `columns` (B, size, k)."""
        if self._inverses is not None:
            return (self._inverses.mT if transposed else self._inverses) @ columns
        # Solving with the whole factor and zeros below gives the same leading entries, and needs no copy of it.
        padded = np.zeros((len(columns), columns.shape[2], self._factors.shape[1]))
        padded[:, :, : self._size] = columns.mT
        for factor, vectors in zip(self._factors, padded, strict=True):
            for vector in vectors:
                blas.dtrsv(factor, vector, lower=True, trans=transposed, overwrite_x=True)
        return padded[:, :, : self._size].mT

    def weighted_trace(self, weights: Array) -> Array:
        """The trace (B,) of (L Lᵀ)⁻¹ diag(weights); for large triangles, an estimate from a few fixed probes."""
        if self._inverses is not None:
            return np.vecdot(np.einsum("bij,bij->bj", self._inverses, self._inverses), weights)
        probes = np.cos(np.outer(np.arange(self._size) ** 2, np.arange(1, _PROBES + 1)))
        return (self.solve(np.sqrt(weights)[..., None] * probes) ** 2).sum(axis=(1, 2)) * 2 / _PROBES
