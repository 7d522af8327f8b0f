"""The user's arrays and frames, checked. Frames that describe the data's cells are matched by name, not by position."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from sosmix._native.rows import scanned
from sosmix._types import Array

_BY_CELL = ("censored", "upper", "errors", "exposure", "trials", "truncation_low", "truncation_high")
_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+|\d+")


def as_samples(X: Any) -> Array:
    """Finite float64 rows of shape (N, n); a flat sequence is one column."""
    rows, has_gaps = as_samples_with_gaps(X)
    if has_gaps:
        row, column = np.argwhere(np.isnan(rows))[0]
        raise ValueError(f"The data contain NaN in row {row}, column {column}. Drop or fill such rows.")
    return rows


def as_samples_with_gaps(X: Any, *, may_be_open: bool = False) -> tuple[Array, bool]:
    """The same with NaN for missing cells, and whether there are any. With `may_be_open`, cells may be infinite."""
    try:
        rows = np.asarray(with_nan(X))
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
    if np.isfinite(scanned(rows)).all() or np.isfinite(rows).all():  # The mean of finite values may overflow.
        return rows, False
    for row, column in () if may_be_open else np.argwhere(np.isinf(rows))[:1]:
        raise ValueError(f"The data contain infinity in row {row}, column {column}. Drop or fill such rows.")
    return rows, True


def with_nan(X: Any) -> Any:
    """With NaN for masked cells, NaT, None and pandas' NA. Plain numbers, and what is no array, stay as they are."""
    if np.ma.isMaskedArray(X):
        return np.where(np.ma.getmaskarray(X), np.nan, with_nan(X.data))
    if hasattr(X, "iloc"):
        kinds = [X.dtype] if X.ndim == 1 else X.dtypes
        if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in kinds):
            return X
        if X.ndim == 2:
            return np.column_stack([with_nan(X.iloc[:, j]) for j in range(X.shape[1])])
        return with_nan(X.to_numpy(f"M8[{X.dtype.unit}]") if hasattr(X.dtype, "tz") else X.to_numpy())
    if isinstance(X, list | tuple):
        X = np.asarray(X)
    if not isinstance(X, np.ndarray) or X.dtype.kind not in "mMO":
        return X
    if X.dtype.kind == "O":
        return np.where(np.frompyfunc(is_absent, 1, 1)(X).astype(bool), np.nan, X)
    return np.where(np.isnat(X), np.nan, X.astype(np.float64))


def is_absent(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    return value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant")


def as_weights(sample_weight: Any, n_rows: int, *, allow_all_zero: bool = False) -> Array | None:
    """Non-negative float64 weights of shape (N,), or None for unit weights."""
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=np.float64)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape} for {n_rows} rows. Give one weight per row.")
    if not (is_finite := np.isfinite(weights)).all():
        raise ValueError(f"sample_weight is NaN or infinity in row {is_finite.argmin()}. Drop such rows.")
    if weights.min() < 0:
        raise ValueError(f"sample_weight is negative in row {(weights < 0).argmax()}. Give 0 or more, or drop the row.")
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


def check_order_of_rows(X: Any, given: Any, name: str) -> None:
    """Rows go by position, which pandas objects with the same index in two orders leave in doubt."""
    if is_dask(X) or not (hasattr(X, "iloc") and hasattr(given, "iloc")) or X.index.equals(given.index):
        return
    if len(X) == len(given) and X.index.isin(given.index).all():
        raise ValueError(
            f"{name} has the index of X in another order. Give {name}.loc[X.index] to match them by index, or "
            f"{name}.to_numpy() to match them by position."
        )


def matched_by_name(metadata: Mapping[str, Any], columns: Sequence[str] | None) -> dict[str, Any]:
    """With each frame's columns in the order of the data's `columns`."""
    return {name: _matched(name, own, columns) if name in _BY_CELL else own for name, own in metadata.items()}


def _matched(argument: str, given: Any, columns: Sequence[str] | None) -> Any:
    """Each column gets the name that is most like its own, as "mass_se" is like "Mass". Unrelated names go by place."""
    if not columns or not (names := column_names(given)) or len(names) == 1:
        return given
    if set(columns) <= set(names):
        return given[list(columns)]
    theirs = _words(names)
    likeness = np.array([[len(own & other) / len(own | other) for other in theirs] for own in _words(columns)])
    if not np.ptp(likeness):
        return given
    is_best = likeness == likeness.max(axis=1, keepdims=True)
    if is_best.sum(axis=1).max() > 1 or is_best.sum(axis=0).max() > 1:
        raise ValueError(
            f"{argument} has the columns {list(names)}, and the data have {list(columns)}. Name them alike, or give an "
            "array in the data's order."
        )
    return given[[names[j] for j in is_best.argmax(axis=1)]]


def _words(names: Sequence[str]) -> list[set[str]]:
    """Of each name: itself, its words and numbers, and what is left without the start and end that all have."""
    start, end = (
        sum(1 for _ in takewhile(lambda letters: len(set(letters)) == 1, zip(*own, strict=False)))
        for own in (names, [name[::-1] for name in names])
    )
    return [
        {own.casefold() for own in (name, name[start : len(name) - end] or name, *_WORD.findall(name))}
        for name in names
    ]
