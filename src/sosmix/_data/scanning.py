"""Long rows as the kernels take them, without a copy, and the range of each column."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sosmix._native import kernel
from sosmix._types import Array

Layout: TypeAlias = tuple[int, int, int, int, Array]
"""The numbers of rows and of columns, the steps between them, and the memory that they span."""

_RUN_WORK = 1 << 22
"""In cells or products: a few milliseconds, after which Ctrl-C is heard."""
_LEAST_RUN = 256


def runs_of_rows(X: Array, cost: int = 0) -> Iterator[tuple[slice, Layout]]:
    """Of X (N, n), where a row costs this much beyond its cells."""
    step = _LEAST_RUN * max(1, _RUN_WORK // (X.shape[1] + cost) // _LEAST_RUN)
    return ((np.s_[start : start + step], _layout(X[start : start + step])) for start in range(0, len(X), step))


def _layout(X: Array) -> Layout:
    m, n = X.shape
    if X.flags.c_contiguous or X.dtype != np.float64 or not X.flags.aligned or min(X.strides) < 0:
        return m, n, n, 1, X  # The call copies it if it must.
    row_step, column_step = (stride // X.itemsize for stride in X.strides)
    span = (m - 1) * row_step + (n - 1) * column_step + 1
    return m, n, row_step, column_step, as_strided(X, (span,), (X.itemsize,), writeable=False)


def scanned(X: Array, shares: Array | None = None) -> Array:
    """Each column's least and greatest value, NaN apart, and its mean by `shares` (N,), which sum to 1: (3, n)."""
    found, origin = np.full((3, X.shape[1]), [[np.inf], [-np.inf], [0.0]]), X[0 if shares is None else shares.argmax()]
    for rows, layout in runs_of_rows(X):
        kernel.scan_columns(*layout, None if shares is None else shares[rows], origin, found)
    with np.errstate(invalid="ignore"):
        found[2] = origin + found[2] / (len(X) if shares is None else 1)
    return found
