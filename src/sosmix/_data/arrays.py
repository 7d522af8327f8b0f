"""Validation of in-memory samples and their weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sosmix._types import Array


def as_samples(X: Any) -> Array:
    """Finite float64 rows of shape (N, n); a flat sequence is one column."""
    try:
        rows = np.asarray(X)
        if np.iscomplexobj(rows):
            raise TypeError("complex values")
        rows = rows.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The data must be a table of real numbers ({error}). Leave out other columns.") from error
    if rows.ndim == 1:
        rows = np.ascontiguousarray(rows)[:, None]  # A column of a wide table is slow to pass over in place.
    if rows.ndim != 2:
        raise ValueError(f"The data must have shape (N, n) or (N,), not {rows.shape}. Give one row per sample.")
    if rows.size == 0:
        raise ValueError(f"The data are empty (shape {rows.shape}): no rows or no columns. Give at least one sample.")
    if not (np.isfinite(rows.min()) and np.isfinite(rows.max())):
        row, column = np.argwhere(~np.isfinite(rows))[0]
        what = "NaN" if np.isnan(rows[row, column]) else "infinity"
        raise ValueError(f"The data contain {what} in row {row}, column {column}. Drop or fill such rows.")
    return rows


def as_weights(sample_weight: Any, n_rows: int, *, allow_all_zero: bool = False) -> Array | None:
    """Non-negative float64 weights of shape (N,), or None for unit weights."""
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=np.float64)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape} for {n_rows} rows. Give one weight per row.")
    if not np.isfinite(weights).all():
        raise ValueError("sample_weight contains NaN or infinity. Drop those rows.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight is negative in row {weights.argmin()}. Weights count repeats: give 0 or more.")
    if not allow_all_zero and not weights.any():
        raise ValueError("All sample weights are zero. Give at least one row a positive weight.")
    return weights


def with_logs(rows: Array, logs: Sequence[bool]) -> Array:
    """The rows (N, n) with the logarithm taken of the marked columns."""
    return np.log(rows, out=rows.copy(), where=logs) if any(logs) else rows


def read_only(array: Array) -> Array:
    """A view that refuses writes, which would not reach the model."""
    view = array.view()
    view.flags.writeable = False
    return view


def column_names(X: Any) -> tuple[str, ...] | None:
    """The names of a frame's columns, if it has any and all are text."""
    names = getattr(X, "columns", None)
    if names is None or not all(isinstance(name, str) for name in names):
        return None
    return tuple(names)


def is_dask(X: Any) -> bool:
    """Whether `X` is a Dask collection; decided without importing Dask."""
    return hasattr(X, "__dask_graph__")
