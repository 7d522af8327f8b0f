"""Data of any length behind one operation: a sum over blocks of rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

from sosmix._types import Array

Summary = TypeVar("Summary", bound=Any)
Block: TypeAlias = tuple[Array, Array | None]
"""Finite float64 rows (m, n), and their weights (m,) or None for unit weights."""

NO_ROWS = "The data have no rows with a positive weight. Give at least one sample."


class Rows(Protocol):
    def reduce(self, summarize: Callable[[Array, Array | None], Summary]) -> Summary:
        """One pass: `summarize` every block that has weight, and join the results with `+`."""


@dataclass(frozen=True)
class LocalRows:
    """Blocks read in this process. `blocks` starts a new pass at each call."""

    blocks: Callable[[], Iterable[Block]]

    @classmethod
    def in_memory(cls, X: Array, weights: Array | None) -> "LocalRows":
        return cls(lambda: [(X, weights)])

    def reduce(self, summarize: Callable[[Array, Array | None], Summary]) -> Summary:
        total = None
        for X, weights in self.blocks():
            total = join(total, summarize_block(summarize, X, weights))
        if total is None:
            raise ValueError(NO_ROWS)
        return total


def summarize_block(
    summarize: Callable[[Array, Array | None], Summary], X: Array, weights: Array | None
) -> Summary | None:
    """The summary of the rows with positive weight; None if there are none."""
    if weights is not None and not weights.all():
        X, weights = X[weights > 0], weights[weights > 0]
    return summarize(X, weights) if len(X) else None


def join(first: Summary | None, second: Summary | None = None) -> Summary | None:
    return second if first is None else first if second is None else first + second
