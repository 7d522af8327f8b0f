"""Rows from whatever holds them in Python."""

from typing import Any

from sosmix._data.arrays import as_samples, as_weights, is_dask
from sosmix._data.rows import LocalRows, Rows


def rows_of(X: Any, sample_weight: Any = None) -> Rows:
    """For an array, a frame or a Dask collection of shape (N, n) or (N,)."""
    if is_dask(X):
        from sosmix._data.distributed import DaskRows

        return DaskRows(X, sample_weight)
    samples = as_samples(X)
    return LocalRows.in_memory(samples, as_weights(sample_weight, len(samples)))
