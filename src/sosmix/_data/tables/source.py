"""What every file format provides to `Table`, and how its columns are named and found."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from sosmix._data.tables.spelling import Spelling
from sosmix._text import folded, listed, quoted
from sosmix._types import Array

if TYPE_CHECKING:
    import pyarrow as pa

MAX_COLUMNS = 10_000
"""To be fitted."""
MAX_WIDTH = 250_000
"""In a file, to choose from. Describing as many takes some seconds."""
NO_ROWS = "The file has no rows of data. Export it again."


def unique_names(names: Sequence[str]) -> list[str]:
    """Later repeats get the suffix _2, _3, ..., skipping any name that is taken."""
    taken = set(names)
    suffixes: dict[str, int] = {}
    result = []
    for name in names:
        candidate = name
        while name in suffixes and candidate in taken:
            suffixes[name] += 1
            candidate = f"{name}_{suffixes[name]}"
        suffixes.setdefault(name, 1)
        taken.add(candidate)
        result.append(candidate)
    return result


def find_names(wanted: Sequence[str], names: Sequence[str], noun: str, flag: str) -> list[int]:
    """Positions in `names`: the exact match, else the only one that differs in case or blanks alone."""
    exact = {name: position for position, name in enumerate(names)}
    similar = defaultdict(list)
    for position, name in enumerate(names):
        similar[folded(name)].append(position)
    positions = []
    for name in wanted:
        matches = [exact[name.strip()]] if name.strip() in exact else similar[folded(name)]
        if not matches:
            raise ValueError(
                f"There is no {noun} {quoted(name)} ({flag}). The file has {listed([quoted(n) for n in names])}."
            )
        if len(matches) > 1:
            choices = listed([quoted(names[position]) for position in matches])
            raise ValueError(f"The {noun} {quoted(name)} could be any of {choices}. Spell it exactly in {flag}.")
        positions.append(matches[0])
    return positions


@dataclass(frozen=True)
class Column:
    label: str  # as in the header; empty without one
    left_out: str | None = None  # why it is no feature unless asked for; None for a numeric column
    spelling: Spelling = field(default_factory=Spelling)
    is_index: bool = False  # the file says that it names the rows
    order: tuple[str, ...] = ()  # of its categories, if the file states one

    @property
    def has_words(self) -> bool:
        return (self.left_out or "").startswith("text")


@dataclass(frozen=True)
class TableBatch:
    values: Array  # (m, k) for the k requested columns, NaN where missing; complex if any is a limit
    place: Callable[[int], str]  # where a row of the batch is in the file, such as "line 12"
    cells: list[pa.Array] | None = None  # every column of the file as text, if requested
    is_data: bool = True  # False for a closing row of totals, whose values are all NaN


class StrayTextError(ValueError):
    """A cell that is neither a number nor missing. `Table` words the message, as it knows the column's name."""

    def __init__(self, place: str, column: int, text: str) -> None:
        super().__init__(place, column, text)
        self.place, self.column, self.text = place, column, text


class Source(ABC):
    """An opened file of one format."""

    def __init__(self) -> None:
        self.columns: list[Column] = []
        self.has_header = True
        self.n_rows_hint: int | None = None
        self.notes: list[str] = []

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    @abstractmethod
    def batches(self, indices: Sequence[int], with_cells: bool) -> Generator[TableBatch, None, None]:
        """Every row in order, with the columns `indices` as numbers."""


def check_width(n_columns: int, limit: int = MAX_WIDTH) -> None:
    if n_columns > limit:
        remedy = "Save fewer columns" if limit == MAX_WIDTH else "Choose fewer with --columns"
        raise ValueError(
            f"The table has {n_columns:,} columns, and the limit is {limit:,}. "
            f"{remedy}, or transpose it if each column is an observation."
        )


def rows_per_batch(n_columns: int) -> int:
    return min(2**18, 2**21 // max(n_columns, 1))


def counted_from(first: int, unit: str = "row") -> Callable[[int], str]:
    return lambda row: f"{unit} {first + row}"


def to_floats(column: pa.Array | pa.ChunkedArray) -> Array:
    """(m,) float64 with NaN for nulls. `to_numpy` would import pandas, which takes longer than reading most files."""
    if not len(column):
        return np.empty(0)
    if column.type != "double":
        column = column.cast("double", safe=False)
    if hasattr(column, "num_chunks"):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    (validity, data), end = column.buffers(), column.offset + len(column)
    values = np.frombuffer(data, np.float64, end)[column.offset :]
    if not column.null_count:
        return values
    is_valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=end, bitorder="little")[column.offset :]
    return np.where(is_valid, values, np.nan)


def side_by_side(columns: list[Array]) -> Array:
    """(m, k) from k columns; quicker than `np.column_stack` when there are many."""
    return np.ascontiguousarray(np.array(columns).T) if len(columns) > 8 else np.column_stack(columns)
