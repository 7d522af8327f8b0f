"""Rows from whatever holds them in Python."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from sosmix._data.arrays import as_samples, as_weights, is_dask
from sosmix._data.categories import Category, categories_in, columns_of
from sosmix._data.rows import LocalRows, Rows


def rows_of(
    X: Any,
    sample_weight: Any = None,
    encode: Callable[..., Any] = as_samples,
    metadata: Mapping[str, Any] | None = None,
) -> Rows:
    """For an array, a frame or a Dask collection of shape (N, n) or (N,). Blocks are `encode(rows, **metadata)`."""
    if is_dask(X):
        from sosmix._data.distributed import DaskRows

        return DaskRows(X, sample_weight, encode, metadata)
    samples = encode(X, **(metadata or {}))
    return LocalRows.in_memory(samples, as_weights(sample_weight, len(samples)))


def categories_of(X: Any, columns: Sequence[int]) -> dict[int, set[Category]]:
    """The spellings that occur in each of these columns."""
    look = partial(_categories_in, columns)
    if is_dask(X):
        from sosmix._data.distributed import DaskRows

        blocks = DaskRows(X).each_block(look)
    else:
        blocks = [look(X)]
    return {j: set().union(*found) for j, *found in zip(columns, *blocks, strict=True)}


def _categories_in(columns: Sequence[int], X: Any) -> list[set[Category]]:
    own = columns_of(X)
    return [categories_in(own[j]) for j in columns]
