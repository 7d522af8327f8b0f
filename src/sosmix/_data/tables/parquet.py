"""Parquet files, a batch at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sosmix._types import Array

from .kinds import EMPTY, ROW_INDEX, describe_columns, is_index_label, sample_size
from .numbers import parse_numbers, side_by_side, to_floats, with_decimal_points
from .options import ReadOptions
from .source import Batch, Column, Source, check_width, counted_from, rows_per_batch
from .wording import first_line


class ParquetSource(Source):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        with self._open() as file:
            schema = file.schema_arrow
            check_width(len(schema))
            self._names = schema.names
            self.n_rows_hint = file.metadata.num_rows
            self.columns = [_describe(field, _is_all_null(file.metadata, field.name, schema)) for field in schema]
            textual = [index for index, field in enumerate(schema) if _is_text(field.type)]
            if textual:
                for arrays in self._read(file, textual, sample_size(len(textual))):
                    samples = [_as_text(array).fill_null("").to_pylist() for array in arrays]
                    for index, column in zip(textual, describe_columns(None, samples, options.decimal), strict=True):
                        self.columns[index] = replace(column, label=self._names[index])
                    break

    def batches(self, indices: Sequence[int], with_cells: bool) -> Iterator[Batch]:
        needed = range(len(self.columns)) if with_cells else indices
        first = 1
        with self._open() as file:
            for arrays in self._read(file, needed, rows_per_batch(len(needed))):
                by_index = dict(zip(needed, arrays, strict=True))
                values = side_by_side([self._numbers(by_index[index], index, first) for index in indices])
                cells = None
                if with_cells:
                    cells = [with_decimal_points(_as_text(a), self.columns[i].spelling) for i, a in by_index.items()]
                yield Batch(values, counted_from(first), cells)
                first += len(values)

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            # Buffered reads keep memory bounded even when the file is one huge row group.
            with self._path.open("rb") as raw, pq.ParquetFile(raw, buffer_size=2**16, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError) as error:
            raise ValueError(f"The Parquet file cannot be read ({first_line(error)}). Export it again.") from None

    def _read(self, file: pq.ParquetFile, indices: Sequence[int], n_rows: int) -> Iterator[list[pa.Array]]:
        names = [self._names[index] for index in indices]
        by_name = len(set(self._names)) == len(self._names)
        for batch in file.iter_batches(n_rows, columns=names if by_name else None, use_threads=False):
            yield [batch.column(key) for key in (names if by_name else indices)]

    def _numbers(self, array: pa.Array, index: int, first: int) -> Array:
        kind = _value_type(array.type)
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
            return to_floats(array)
        return parse_numbers(_as_text(array), self.columns[index].spelling, index, counted_from(first))


def _describe(field: pa.Field, all_null: bool) -> Column:
    kind = _value_type(field.type)
    if field.name and is_index_label(field.name):
        return Column(field.name, ROW_INDEX)
    if all_null or pa.types.is_null(kind):
        return Column(field.name, EMPTY)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Column(field.name)
    return Column(field.name, "dates or times" if pa.types.is_temporal(kind) else f"of type {kind}")


def _is_all_null(metadata: pq.FileMetaData, name: str, schema: pa.Schema) -> bool:
    index = schema.get_field_index(name)
    if index < 0 or metadata.num_columns != len(schema) or metadata.num_rows == 0:
        return False
    groups = (metadata.row_group(group) for group in range(metadata.num_row_groups))
    return all((known := g.column(index).statistics) is not None and known.null_count == g.num_rows for g in groups)


def _value_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_text(kind: pa.DataType) -> bool:
    return _value_type(kind) in (pa.string(), pa.large_string(), pa.string_view())


def _as_text(array: pa.Array) -> pa.Array:
    try:
        return pc.cast(array, pa.string())
    except pa.ArrowException:  # lists, structs and raw bytes
        return pa.array([None if cell is None else str(cell) for cell in array.to_pylist()], pa.string())
