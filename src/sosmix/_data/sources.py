"""Rows from whatever holds them in Python."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

from sosmix._data.arrays import as_samples, as_weights, is_dask
from sosmix._data.categories import Category, as_category, categories_in, columns_of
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


def categories_of(X: Any, columns: Sequence[int]) -> dict[int, Collection[Category]]:
    """The spellings that occur in each of these columns; as a tuple in their order, if a frame gives them one."""
    look = partial(_categories_in, columns)
    if is_dask(X):
        from sosmix._data.distributed import DaskRows

        blocks = DaskRows(X).each_block(look)
    else:
        blocks = [look(X)]
    found: dict[int, Collection[Category]] = {j: set().union(*own) for j, *own in zip(columns, *blocks, strict=True)}
    kinds = [] if not hasattr(X, "iloc") else [X.dtype] if X.ndim == 1 else list(X.dtypes)
    for j in (j for j in columns if kinds and getattr(kinds[j], "ordered", False)):
        found[j] = tuple(own for own in map(as_category, kinds[j].categories) if own in found[j]) or found[j]
    return found


def _categories_in(columns: Sequence[int], X: Any) -> list[set[Category]]:
    own = columns_of(X)
    return [categories_in(own[j]) for j in columns]
