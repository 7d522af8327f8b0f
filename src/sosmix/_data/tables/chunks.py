"""Parsing one chunk of delimited text.

A chunk goes to the quickest parser that accepts it: Arrow straight to floats, Arrow to text, or the `csv` module for
ragged rows and comments. Line numbers are worked out only when a message needs one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sosmix._types import Array

from .floats import side_by_side, to_floats
from .layout import Row, is_blank, is_remark
from .options import WHITESPACE
from .records import split_rows
from .spelling import MISSING, Spelling
from .wording import counted

_NULL_VALUES = sorted({spelt for word in MISSING for spelt in (word, word.upper(), word.title())} - {"\\n"})


def is_skipped(row: Row, separator: str, width: int) -> bool:
    """Comments and blank lines are not rows, except that in one column a blank line is a missing cell."""
    return (width > 1 and len(row) <= 1 and is_blank(row)) or is_remark(row, width, separator == WHITESPACE)


@dataclass
class Chunk:
    text: str  # whole records
    first_line: int
    separator: str
    width: int

    def place(self, row: int) -> str:
        line, _ = next(islice(self._rows(), row, None))
        return f"line {line}"

    def numbers(self, indices: Sequence[int], spellings: Sequence[Spelling]) -> Array:
        """(m, k) float64 for the k columns `indices`, NaN where missing."""
        decimal = "," if self.separator != "," and any(s.decimal == "," for s in spellings) else "."
        direct = {
            index
            for index, s in zip(indices, spellings, strict=True)
            if s.decimal == decimal and not (s.unit or s.is_text)
        }
        table = self._read_arrow({i: pa.float64() if i in direct else pa.string() for i in indices}, decimal)
        columns = []
        for position, (index, spelling) in enumerate(zip(indices, spellings, strict=True)):
            if table is not None and index in direct:
                columns.append(to_floats(table.column(position)))
            else:
                from .numbers import parse_numbers  # Arrow's functions load slowly, and most files need none.

                cells = self.cells[index] if table is None else table.column(position).combine_chunks()
                columns.append(parse_numbers(cells, spelling, index, self.place))
        return side_by_side(columns)

    @cached_property
    def cells(self) -> list[pa.Array]:
        """Every column as text."""
        table = self._read_arrow(dict.fromkeys(range(self.width), pa.string()))
        if table is not None:
            return [column.combine_chunks() for column in table.columns]
        columns: list[Row] = [[] for _ in range(self.width)]
        for line, row in self._rows():
            for column, cell in zip(columns, self._fitted(line, row), strict=True):
                column.append(cell)
        return [pa.array(column, pa.string()) for column in columns]

    def _rows(self) -> Iterator[tuple[int, Row]]:
        for line, row in split_rows(self.text, self.separator, self.first_line):
            if not is_skipped(row, self.separator, self.width):
                yield line, row

    def _fitted(self, line: int, row: Row) -> Row:
        if len(row) == self.width:
            return row
        # Without separators to mark it, there is no telling which cell a short row lacks.
        if not is_blank(row[self.width :]) or (row and self.separator == WHITESPACE):
            raise ValueError(
                f"Line {line} has {counted(len(row), 'cell')}, but the table has {counted(self.width, 'column')}. "
                "Fix that line, or check --separator and --header."
            )
        return (row + [""] * self.width)[: self.width]

    def _read_arrow(self, types: dict[int, pa.DataType], decimal: str = ".") -> pa.Table | None:
        if self._encoded is None:
            return None
        try:
            return pyarrow.csv.read_csv(
                pa.BufferReader(self._encoded),
                pyarrow.csv.ReadOptions(
                    column_names=[str(index) for index in range(self.width)],
                    block_size=len(self._encoded) + 1,
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=self.width > 1
                ),
                pyarrow.csv.ConvertOptions(
                    column_types={str(index): kind for index, kind in types.items()},
                    include_columns=[str(index) for index in types],
                    null_values=_NULL_VALUES,
                    decimal_point=decimal,
                ),
            )
        except pa.ArrowInvalid:
            return None

    @cached_property
    def _encoded(self) -> bytes | None:
        """The text for Arrow, or None where Arrow would split it otherwise than `split_rows` does."""
        text, whitespace = self.text, self.separator == WHITESPACE
        if "`" in text and "```" in text:
            return None
        if "#" in text and (whitespace or "# " in text or "#\n" in text):
            return None
        if '"' in text and (whitespace or ' "' in text):
            return None
        return _single_blanks(text.encode()) if whitespace else text.encode()


def _single_blanks(content: bytes) -> bytes:
    """One blank between cells, and none at the ends of a line."""
    codes = np.frombuffer(content.replace(b"\t", b" "), np.uint8)
    blank = codes == ord(" ")
    spare = blank.copy()
    spare[1:] &= blank[:-1] | (codes[:-1] == ord("\n"))
    return codes[~spare].tobytes().replace(b" \n", b"\n")
