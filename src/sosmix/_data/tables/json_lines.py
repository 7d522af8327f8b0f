"""JSON Lines: one object a line, whose keys name the columns."""

import json
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from sosmix._data.tables import chunks
from sosmix._data.tables.kinds import describe_columns, sample_size
from sosmix._data.tables.numbers import parse_mixed
from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.source import Source, TableBatch, check_width, side_by_side, to_floats
from sosmix._data.tables.textfile import TextFile, is_json_filler
from sosmix._text import first_line, quoted
from sosmix._types import Array

# A block of sparse objects must not become a huge table.
_MOST_CELLS = 2**21


class JsonLinesSource(Source):
    """The columns are the keys found in the first 2 MB."""

    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__()
        self._file, self.n_rows_hint = file, file.n_lines_hint
        self.notes = file.notes
        filled: dict[str, list[str | float]] = {}
        for item in _Records(_numbered(file.head, 1)).objects:
            for key, value in item.items():
                cells = filled.setdefault(key, [])
                if value is not None and len(cells) < sample_size(len(filled)):
                    cells.append(value if isinstance(value, float) and value == value else _as_text(value))
        check_width(len(filled))
        self._keys = list(filled)
        self.columns = describe_columns(list(map(_as_text, filled)), list(filled.values()), options.decimal)

    def batches(self, indices: Sequence[int], with_cells: bool) -> Generator[TableBatch, None, None]:
        for lines in self._blocks(_MOST_CELLS // len(self._keys if with_cells else indices) + 1):
            values = None if with_cells else lines.plain_numbers([self._keys[index] for index in indices])
            if values is None:
                values = side_by_side([self._numbers(lines, index) for index in indices])
            cells = None
            if with_cells:
                cells = [
                    pa.array([_as_text(item.get(key)) for item in lines.as_written], pa.string()) for key in self._keys
                ]
            yield TableBatch(values, lines.place, cells)

    def _numbers(self, lines: "_Records", index: int) -> Array:
        cells = (item.get(self._keys[index]) for item in lines.objects)
        # Among numbers, true is a slip. A column of flags is only read if it was asked for.
        kinds = (float, bool) if self.columns[index].left_out else float
        stored = [float(cell) if isinstance(cell, kinds) else _as_text(cell) for cell in cells]
        return parse_mixed(stored, self.columns[index].spelling, index, lines.place)

    def _blocks(self, size: int) -> Iterator["_Records"]:
        first = 1
        with self._file.open() as read:
            while text := read(chunks.CHUNK_CHARACTERS):
                lines = _numbered(text, first)
                yield from (_Records(lines[start : start + size]) for start in range(0, len(lines), size))
                first += text.count("\n")


@dataclass
class _Records:
    lines: list[tuple[int, str]]

    def place(self, row: int) -> str:
        return f"line {self.lines[row][0]}"

    @cached_property
    def objects(self) -> list[dict[str, Any]]:
        return self._parsed(json.JSONDecoder(parse_int=float))

    @cached_property
    def as_written(self) -> list[dict[str, Any]]:
        """With whole numbers exact, as long identifiers need."""
        return self._parsed(json.JSONDecoder())

    def plain_numbers(self, keys: Sequence[str]) -> Array | None:
        """(m, k) by Arrow's far quicker parser; None unless every value is a number or null."""
        if not all(line.startswith("{") for _, line in self.lines):
            return None
        content = "\n".join(line for _, line in self.lines).encode()
        try:
            schema = pa.schema([(key, pa.float64()) for key in keys])
            table = pyarrow.json.read_json(
                pa.BufferReader(content),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(content) + 1),
                pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
            )
        except (pa.ArrowException, UnicodeError):
            return None
        return (
            np.column_stack([to_floats(column) for column in table.columns]) if len(table) == len(self.lines) else None
        )

    def _parsed(self, decoder: json.JSONDecoder) -> list[dict[str, Any]]:
        found = []
        for number, line in self.lines:
            try:
                item, cause = decoder.decode(line), quoted(line)
            except (ValueError, RecursionError) as error:
                item, cause = None, getattr(error, "msg", None) or first_line(error)
            if not isinstance(item, dict):
                raise ValueError(f"Line {number} is not one JSON object ({cause}). Correct it or remove it.")
            found.append(item)
        return found


def _numbered(text: str, first: int) -> list[tuple[int, str]]:
    return [(number, line) for number, line in enumerate(text.split("\n"), first) if not is_json_filler(line)]


def _as_text(value: Any) -> str:
    text = "" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text.encode(errors="replace").decode()  # JSON can spell half a character.
