"""Spreadsheets. The reader holds a whole sheet in memory, which the format's million rows keep bounded."""

from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from sosmix._data.tables.kinds import describe_columns, sample_size
from sosmix._data.tables.layout import find_layout, is_blank, summary_label, summary_note
from sosmix._data.tables.numbers import parse_mixed
from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.source import (
    NO_ROWS,
    Source,
    TableBatch,
    check_width,
    counted_from,
    find_names,
    rows_per_batch,
    side_by_side,
)
from sosmix._data.tables.spelling import is_missing, is_number
from sosmix._text import first_line, listed, quoted
from sosmix._types import Array


class SheetSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        try:
            # Given a path, the reader would trust its extension.
            with path.open("rb") as file:
                sheet = self._choose_sheet(CalamineWorkbook.from_filelike(file), options.sheet)
        except CalamineError as error:
            raise ValueError(
                f"The file is not a readable workbook ({first_line(error)}). Save it as xlsx with no password."
            ) from None
        check_width(sheet.width)
        rows = sheet.to_python()
        while rows and is_blank(_as_text(rows[-1])):
            rows.pop()
        top = [_as_text(row) for row in rows[: 10 + sample_size(sheet.width)]]
        layout = find_layout(top, options.header)
        self._rows = rows[layout.start :]
        if not self._rows:
            raise ValueError(NO_ROWS)
        self._first_row = sheet.start[0] + layout.start + 1
        self.has_header, self.n_rows_hint = layout.labels is not None, len(self._rows)
        self.notes += layout.notes

        self._n_data = len(self._rows)
        if label := summary_label(_as_text(self._rows[-1]), top[layout.start :]):
            self._n_data -= 1
            self.note(summary_note(label))
        samples = [self._sample(index, sample_size(layout.width)) for index in range(layout.width)]
        self.columns = describe_columns(layout.labels, samples, options.decimal)

    def batches(self, indices: Sequence[int], with_cells: bool) -> Generator[TableBatch, None, None]:
        starts = [*range(0, self._n_data, rows_per_batch(8 * len(self.columns))), self._n_data]
        for start, stop in zip(starts, [*starts[1:], len(self._rows)], strict=True):
            if start == stop:
                continue
            columns = list(zip(*self._rows[start:stop], strict=True))
            is_data = start < self._n_data
            if is_data:
                values = side_by_side([self._numbers(columns[index], index, start) for index in indices])
            else:
                values = np.full((stop - start, len(indices)), np.nan)
            cells = [pa.array(_as_text(column), pa.string()) for column in columns] if with_cells else None
            yield TableBatch(values, counted_from(self._first_row + start), cells, is_data)

    def _choose_sheet(self, workbook: CalamineWorkbook, wanted: str | None) -> Any:
        names = workbook.sheet_names
        if wanted is not None:
            return workbook.get_sheet_by_index(find_names([wanted], names, "sheet", "--sheet")[0])
        for about in workbook.sheets_metadata:
            if about.typ != SheetTypeEnum.WorkSheet or about.visible != SheetVisibleEnum.Visible:
                continue
            sheet = workbook.get_sheet_by_name(about.name)
            if sum(any(map(is_number, _as_text(row))) for row in sheet.to_python(nrows=100)) > (len(names) > 1):
                if len(names) > 1:
                    others = listed([quoted(name) for name in names if name != about.name])
                    self.note(f"Read the sheet {quoted(about.name)}. Pass --sheet for another: {others}.")
                return sheet
        if len(names) == 1:
            return workbook.get_sheet_by_index(0)
        raise ValueError(f"No sheet starts with a table of numbers. Pass --sheet: {listed(list(map(quoted, names)))}.")

    def _sample(self, index: int, size: int) -> list[str | float]:
        sample: list[str | float] = []
        for row in self._rows:
            cell = row[index]
            if _is_numeric(cell):
                sample.append(float(cell))
            elif not is_missing(str(cell)):
                sample.append(str(cell))
            if len(sample) == size:
                break
        return sample

    def _numbers(self, column: Sequence[Any], index: int, start: int) -> Array:
        cells = [cell if _is_numeric(cell) else str(cell) for cell in column]
        return parse_mixed(cells, self.columns[index].spelling, index, counted_from(self._first_row + start))


def _is_numeric(cell: Any) -> bool:
    return type(cell) in (int, float)


def _as_text(cells: Sequence[Any]) -> list[str]:
    return [repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell) for cell in cells]
