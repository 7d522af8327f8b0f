"""Delimited text, plain or gzipped."""

import re
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np

from sosmix._data.tables.chunks import Chunk, is_skipped, read_chunks
from sosmix._data.tables.kinds import describe_columns, sample_size
from sosmix._data.tables.layout import (
    Row,
    find_layout,
    find_separator,
    is_remark,
    split_rows,
    summary_label,
    summary_note,
)
from sosmix._data.tables.options import WHITESPACE, ReadOptions
from sosmix._data.tables.source import NO_ROWS, Source, TableBatch, check_width
from sosmix._data.tables.spelling import is_missing
from sosmix._data.tables.textfile import TextFile

_USUAL_DECIMAL = {",": ".", ";": ","}


class TextSource(Source):
    def __init__(self, file: TextFile, options: ReadOptions) -> None:
        super().__init__()
        self._file, self.notes = file, file.notes
        head = self._file.head
        declared = re.match(r'"?sep=([\t -/:-@|])"?[,;\t]*\n', head, re.IGNORECASE)  # Excel's convention
        if declared:
            head = head[declared.end() - 1 :]
        self._separator = options.separator or (declared[1] if declared else find_separator(head, options))

        lines, rows = _top_rows(head, self._separator)
        layout = find_layout(rows, options.header, self._separator == WHITESPACE)
        self._width, self.has_header = layout.width, layout.labels is not None
        self.notes += layout.notes
        body = [row for row in rows[layout.start :] if not is_skipped(row, self._separator, self._width)]
        if not body:
            raise ValueError(NO_ROWS)
        self._first_line = lines[layout.start]
        self.n_rows_hint = max(self._file.n_lines_hint - self._first_line + 1, 0)

        self._sample = body[: sample_size(self._width)]
        samples = [[row[index] for row in self._sample if index < len(row)] for index in range(self._width)]
        self._top_up(samples, layout.labels)
        self.columns = describe_columns(layout.labels, samples, options.decimal, _USUAL_DECIMAL.get(self._separator))

    def batches(self, indices: Sequence[int], with_cells: bool) -> Generator[TableBatch, None, None]:
        spellings = [self.columns[index].spelling for index in indices]
        for chunk, is_data in self._chunks():
            if is_data:
                values = chunk.numbers(indices, spellings)
            else:
                values = np.full((len(chunk.cells[0]), len(indices)), np.nan)
            cells = None
            if with_cells:
                from sosmix._data.tables.numbers import with_decimal_points

                cells = [with_decimal_points(a, c.spelling) for a, c in zip(chunk.cells, self.columns, strict=True)]
            yield TableBatch(values, chunk.place, cells, is_data)

    def _chunks(self) -> Iterator[tuple[Chunk, bool]]:
        """Each chunk, and whether it is data rather than a closing row of totals."""
        with self._file.open() as read:
            for _ in range(self._first_line - 1):
                read(0)
            for line, text, is_last in read_chunks(read, self._separator, self._first_line):
                end = self._end_of_data(text) if is_last else len(text)
                chunk = Chunk(text[:end], line, self._separator, self._width)
                if end:
                    yield chunk, True
                if end < len(text):
                    yield replace(chunk, text=text[end:], first_line=line + chunk.text.count("\n")), False

    def _end_of_data(self, text: str) -> int:
        start = text.rstrip(' \t\n"`' + self._separator).rfind("\n") + 1
        if text.count('"', start) % 2:  # the end of a cell of several lines
            return len(text)
        _, row = next(split_rows(text[start:], self._separator))
        label = None if is_remark(row, self._width) else summary_label(row, self._sample)
        if label is None:
            return len(text)
        self.note(summary_note(label))
        return start

    def _top_up(self, samples: list[Row], labels: Row | None) -> None:
        """Look further down for the columns that start empty, apart from those that trailing separators make."""
        last = max(i for i, cells in enumerate(samples) if i == 0 or any(cells) or (labels and labels[i].strip()))
        pending = [index for index in range(last + 1) if all(map(is_missing, samples[index]))]
        if not pending:
            return
        for chunk, _ in self._chunks():
            for index in pending:
                distinct = chunk.cells[index].unique()[:200].to_pylist()
                samples[index] = [cell for cell in distinct if not is_missing(cell)]
            pending = [index for index in pending if not samples[index]]
            if not pending:
                return


def _top_rows(head: str, separator: str) -> tuple[list[int], list[Row]]:
    """Enough rows to find the header and sample the columns, with their line numbers."""
    lines, rows = [], []
    for line, row in split_rows(head, separator):
        check_width(len(row))
        lines.append(line)
        rows.append(row)
        if len(rows) > 10 + sample_size(len(row)):
            break
    return lines, rows
