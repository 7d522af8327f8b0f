"""Splitting delimited text into chunks of whole records, and parsing each.

A chunk goes to the quickest parser that accepts it: Arrow straight to floats, Arrow to text, or the `csv` module for
ragged rows and comments. Line numbers are worked out only when a message needs one.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.csv

from sosmix._data.tables.layout import Row, is_blank, is_remark, split_rows
from sosmix._data.tables.options import WHITESPACE
from sosmix._data.tables.source import side_by_side, to_floats
from sosmix._data.tables.spelling import MISSING, Spelling
from sosmix._data.tables.textfile import ReadLines
from sosmix._text import counted
from sosmix._types import Array

CHUNK_CHARACTERS = 2**22
_LONGEST_QUOTE = 2**20
_NULL_VALUES = sorted({spelt for word in MISSING for spelt in (word, word.upper(), word.title())} - {"\\n"})


def read_chunks(read: ReadLines, separator: str, first_line: int) -> Iterator[tuple[int, str, bool]]:
    """(number of the first line, text, whether it is the last), never cut inside quotes; blanks at the end go."""
    text = _read_records(read, separator, first_line)
    while text:
        n_lines = text.count("\n")
        following = _read_records(read, separator, first_line + n_lines)
        if not following.strip(" \t\n\x1a") and len(following) < CHUNK_CHARACTERS:
            body = text.rstrip(" \t\n\x1a")
            if body:
                # The last line keeps its trailing tabs, which are empty cells.
                yield first_line, body + text[len(body) :].partition("\n")[0].rstrip("\x1a") + "\n", True
            return
        yield first_line, text, False
        first_line, text = first_line + n_lines, following


def _read_records(read: ReadLines, separator: str, first_line: int) -> str:
    text = read(CHUNK_CHARACTERS)
    if '"' not in text or _has_tidy_quotes(text, separator):
        return text
    record = re.compile(f"(?:{_cell_pattern(separator)})*+")
    whole = record.match(text + "\n")
    assert whole is not None
    end = whole.end()
    if end > len(text):
        return text
    tail = text[end:]
    for _ in range(10_000):
        line = read(0)
        tail += line
        if not line or len(tail) > _LONGEST_QUOTE:
            break
        if '"' in line and record.fullmatch(tail + "\n"):
            return text[:end] + tail
    line_number = first_line + text.count("\n", 0, end)
    raise ValueError(f"Line {line_number} opens a quote that is not closed properly. Close it or remove it.")


def _has_tidy_quotes(text: str, separator: str) -> bool:
    """A quick test for the usual case: quotes come in pairs, each pair at the edges of a cell."""
    codes = np.frombuffer(f"\n{text}\n".encode(), np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, [ord(separator), ord("\n"), ord('"')]).all())


def _cell_pattern(separator: str) -> str:
    """One cell with the separator or line end after it. Text after a closing quote passes only within one line."""
    ends = rf"\x{ord(separator):02x}\n" + (r"\t" if separator == WHITESPACE else "")
    enclosed = r'"[^"]*(?:""[^"]*)*" *'
    trailed = rf'"[^"\n]*(?:""[^"\n]*)*"[^"{ends}][^{ends}]*'
    bare = rf'[^" {ends}][^{ends}]*'
    return rf" *(?:{enclosed}|{trailed}|{bare}|)[{ends}]"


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
                from sosmix._data.tables.numbers import parse_numbers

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
