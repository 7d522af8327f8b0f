"""Data of any length behind one operation: a sum over blocks of rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from sosmix._data.batch import Batch
from sosmix._threads import side_by_side
from sosmix._types import Array

Summary = TypeVar("Summary", bound=Any)
Block: TypeAlias = tuple[Any, Array | None]
"""Finite float64 rows (m, n) or a `Batch`, and their weights (m,) or None for unit weights."""

NO_ROWS = "The data have no rows with a value and a positive weight. Give at least one sample."
WORTH_A_THREAD = 500_000
"""In rows."""


class Rows(Protocol):
    def reduce(self, summarize: Callable[[Any, Array | None], Summary]) -> Summary:
        """One pass: `summarize` every block that has weight, and join the results with `+`."""


@dataclass(frozen=True)
class LocalRows:
    """Blocks read in this process. `blocks` starts a new pass at each call."""

    blocks: Callable[[], Iterable[Block]]

    @classmethod
    def in_memory(cls, X: Any, weights: Array | None) -> "LocalRows":
        return cls(lambda: [(X, weights)])

    def reduce(self, summarize: Callable[[Any, Array | None], Summary]) -> Summary:
        total = None
        for X, weights in self.blocks():
            total = join(total, summarize_block(summarize, X, weights))
        if total is None:
            raise ValueError(NO_ROWS)
        return total


@dataclass(frozen=True)
class MappedRows:
    """The same rows, with each block changed on its way. `change` must be able to travel to a worker."""

    rows: Rows
    change: Callable[[Any, Array | None], Block]

    def reduce(self, summarize: Callable[[Any, Array | None], Summary]) -> Summary:
        return self.rows.reduce(partial(_changed, summarize, self.change))


def _changed(summarize: Callable[..., Any], change: Callable[..., Block], X: Any, weights: Array | None) -> Any:
    return summarize_block(summarize, *change(X, weights))


def all_rows(rows: Rows) -> tuple[Batch, Array]:
    """In memory, with their weights."""
    batches, weights = zip(*rows.reduce(_listed), strict=True)
    return Batch.joined(batches), np.concatenate(weights)


def _listed(batch: Batch, weights: Array | None) -> list[tuple[Batch, Array]]:
    return [(batch, np.ones(len(batch)) if weights is None else weights)]


def summarize_block(summarize: Callable[[Any, Array | None], Summary], X: Any, weights: Array | None) -> Summary | None:
    """The summary of the rows with positive weight; None if there are none."""
    if weights is not None and not weights.all():
        X, weights = X[weights > 0], weights[weights > 0]
    return summarize(X, weights) if len(X) else None


def join(first: Summary | None, second: Summary | None = None) -> Summary | None:
    return second if first is None else first if second is None else first + second


def in_two_threads(summarize: Callable[[Any, Array | None], Summary]) -> Callable[[Any, Array | None], Summary]:
    """The same, but the halves of a long block are summarised side by side. NumPy releases the interpreter's lock."""
    return partial(_by_halves, summarize)


def _by_halves(summarize: Callable[[Any, Array | None], Summary], X: Any, weights: Array | None) -> Summary:
    if len(X) < WORTH_A_THREAD:
        return summarize(X, weights)
    halves = np.s_[: len(X) // 2], np.s_[len(X) // 2 :]
    tasks = [partial(summarize, X[half], None if weights is None else weights[half]) for half in halves]
    first, second = side_by_side(tasks)
    return first + second
