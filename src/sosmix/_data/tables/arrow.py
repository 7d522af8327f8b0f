"""Typed columns in Arrow's layout, a batch at a time: Feather files, Arrow streams, and Parquet files and folders.

In a Delta Lake or Iceberg table, a log says which files make up the table. The others hold rows that were removed.
"""

from __future__ import annotations

import json
import re
import warnings
from abc import abstractmethod
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.feather
import pyarrow.parquet as pq

from sosmix._data.tables.kinds import EMPTY, ROW_INDEX, describe_columns, is_index_label, sample_size
from sosmix._data.tables.numbers import parse_numbers, with_decimal_points
from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.source import (
    Column,
    Source,
    TableBatch,
    check_width,
    counted_from,
    rows_per_batch,
    side_by_side,
    to_floats,
)
from sosmix._text import counted, first_line, listed, quoted
from sosmix._types import Array

_SUFFIXES = (".parquet", ".parq", ".pq")
_EXPORT = "Export the table as plain Parquet or CSV."
_MARKS = {"metadata/*.metadata.json": "An Iceberg", ".hoodie": "A Hudi"}
_HARMLESS_FEATURES = {"timestampNtz", "vacuumProtocolCheck", "v2Checkpoint", "variantType"}


class ArrowSource(Source):
    @abstractmethod
    def _read(self, indices: Sequence[int], n_rows: int) -> Iterator[list[pa.Array]]:
        """The columns `indices`, at most `n_rows` at a time."""

    def _describe(self, schema: pa.Schema, options: ReadOptions) -> None:
        check_width(len(schema))
        self._names = schema.names
        self.columns = [_describe(field) for field in schema]
        if textual := [index for index, field in enumerate(schema) if _is_text(field.type)]:
            for arrays in self._read(textual, sample_size(len(textual))):
                samples = [_as_text(array).fill_null("").to_pylist() for array in arrays]
                described = describe_columns(None, samples, options.decimal)
                for index, array, column in zip(textual, arrays, described, strict=True):
                    order = array.dictionary.to_pylist() if getattr(array.type, "ordered", False) else ()
                    self.columns[index] = replace(column, label=self._names[index], order=tuple(order))
                break
        indexes = _pandas_indexes(schema)
        self.columns = [replace(column, is_index=column.label in indexes) for column in self.columns]

    def batches(self, indices: Sequence[int], with_cells: bool) -> Generator[TableBatch, None, None]:
        needed = range(len(self.columns)) if with_cells else indices
        first = 1
        for arrays in self._read(needed, rows_per_batch(len(needed))):
            by_index = dict(zip(needed, arrays, strict=True))
            values = side_by_side([self._numbers(by_index[index], index, first) for index in indices])
            cells = None
            if with_cells:
                cells = [with_decimal_points(_as_text(a), self.columns[i].spelling) for i, a in by_index.items()]
            yield TableBatch(values, counted_from(first), cells)
            first += len(values)

    def _numbers(self, array: pa.Array, index: int, first: int) -> Array:
        kind = _value_type(array.type)
        if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
            return to_floats(array)
        return parse_numbers(_as_text(array), self.columns[index].spelling, index, counted_from(first))


def _describe(field: pa.Field) -> Column:
    kind = _value_type(field.type)
    if field.name and is_index_label(field.name):
        return Column(field.name, ROW_INDEX)
    if pa.types.is_null(kind):
        return Column(field.name, EMPTY)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return Column(field.name)
    return Column(field.name, "dates or times" if pa.types.is_temporal(kind) else f"of type {kind}")


def _pandas_indexes(schema: pa.Schema) -> set[str]:
    try:
        return {name for name in json.loads(schema.metadata[b"pandas"])["index_columns"] if isinstance(name, str)}
    except (TypeError, KeyError, ValueError, RecursionError):
        return set()


def _value_type(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_text(kind: pa.DataType) -> bool:
    return _value_type(kind) in (pa.string(), pa.large_string(), pa.string_view())


def _as_text(array: pa.Array) -> pa.Array:
    try:
        return pc.cast(array, pa.string())
    except pa.ArrowException:  # lists, structs and raw bytes
        return pa.array([None if cell is None else str(cell) for cell in array.to_pylist()], pa.string())


class FeatherSource(ArrowSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._path = path
        with self._open() as (schema, _):
            self._describe(schema, options)

    def _read(self, indices: Sequence[int], n_rows: int) -> Iterator[list[pa.Array]]:
        with self._open() as (_, batches):
            for batch in batches:
                batch.validate(full=True)  # Arrow trusts the offsets in a file.
                for start in range(0, len(batch), n_rows):
                    yield [batch.column(index).slice(start, n_rows) for index in indices]

    @contextmanager
    def _open(self) -> Iterator[tuple[pa.Schema, Iterator[pa.RecordBatch]]]:
        try:
            with self._path.open("rb") as file:
                start = file.read(6)
                file.seek(0)
                if start.startswith(b"FEA1"):
                    with warnings.catch_warnings(action="ignore"):  # That the format is old is not the reader's fault.
                        table = pyarrow.feather.read_table(file)
                    yield table.schema, iter(table.to_batches())
                elif start != b"ARROW1":
                    stream = pa.ipc.open_stream(file)
                    yield stream.schema, iter(stream)
                else:
                    reader = pa.ipc.open_file(file)
                    yield reader.schema, map(reader.get_batch, range(reader.num_record_batches))
        except (pa.ArrowException, OSError, UnicodeError, MemoryError) as error:
            raise ValueError(f"The Feather file cannot be read ({first_line(error)}). Export it again.") from None


class ParquetSource(ArrowSource):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__()
        self._folder = path if path.is_dir() else None
        live = live_parts(path) if self._folder else None
        self._parts = _parts_of(path, live) if self._folder else [path]
        schemas, self.n_rows_hint = [], 0
        for part in self._parts:
            with self._open(part) as file:
                schemas.append(file.schema_arrow)
                self.n_rows_hint += file.metadata.num_rows
            if differing := set(schemas[-1].names) ^ set(schemas[0].names):
                raise ValueError(
                    f"The parts {self._name(self._parts[0])} and {self._name(part)} differ in the columns "
                    f"{listed([quoted(name) for name in sorted(differing)], 5)}. Keep one table in a folder."
                )
        if self._folder:
            keys = {
                name.partition("=")[0]
                for part in self._parts
                for name in part.relative_to(path).parts[:-1]
                if "=" in name
            }
            unused = f" The folders' keys ({listed([quoted(key) for key in sorted(keys)], 5)}) are not columns." * bool(
                keys
            )
            which = " of the Delta Lake table's latest version" * (live is not None)
            self.note(f"Read {counted(len(self._parts), 'Parquet file')}{which}, in the order of their names.{unused}")
        self._describe(_with_known_types(schemas), options)

    def _read(self, indices: Sequence[int], n_rows: int) -> Iterator[list[pa.Array]]:
        names = [self._names[index] for index in indices]
        by_name = len(set(self._names)) == len(self._names)
        for part in self._parts:
            with self._open(part) as file:
                for batch in file.iter_batches(n_rows, columns=names if by_name else None, use_threads=False):
                    batch.validate(full=True)
                    yield [batch.column(key) for key in (names if by_name else indices)]

    @contextmanager
    def _open(self, part: Path) -> Iterator[pq.ParquetFile]:
        try:
            # Buffered reads keep memory bounded even when the file is one huge row group.
            with part.open("rb") as raw, pq.ParquetFile(raw, buffer_size=2**16, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
            which = f" {self._name(part)}" if self._folder else ""
            raise ValueError(
                f"The Parquet file{which} cannot be read ({first_line(error)}). Export it again."
            ) from None

    def _name(self, part: Path) -> str:
        return quoted(str(part.relative_to(self._folder or part.parent)))


def _parts_of(folder: Path, live: set[Path] | None) -> list[Path]:
    """Part 2 comes before part 10. Writers keep their own records under names that start with _ or a dot."""

    def is_part(path: Path) -> bool:
        if not path.is_file() or any(name.startswith(("_", ".")) for name in path.relative_to(folder).parts):
            return False
        with path.open("rb") as file:
            return path.suffix.lower() in _SUFFIXES or file.read(4) == b"PAR1"

    found = live or filter(is_part, folder.rglob("*"))
    parts = sorted(found, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))
    if not parts:
        raise ValueError("This is a folder without Parquet files. Name a file in it.")
    return parts


def _with_known_types(schemas: list[pa.Schema]) -> pa.Schema:
    """The first schema. A column that is empty in that part has its type from a later one."""
    first = schemas[0]
    for index, field in enumerate(first):
        if pa.types.is_null(field.type):
            later = (other for schema in schemas[1:] for other in schema if other.name == field.name)
            first = first.set(index, next((other for other in later if not pa.types.is_null(other.type)), field))
    return first


def live_parts(folder: Path) -> set[Path] | None:
    """If the folder is a Delta Lake table or a part of one, its files in the latest version. Else None."""
    around = [folder.resolve(), *folder.resolve().parents]
    for mark, kind in _MARKS.items():
        if any(folder.rglob(mark)) or any(any(parent.glob(mark)) for parent in around):
            raise ValueError(f"{kind} table shares this folder's files, which may hold removed rows. {_EXPORT}")
    for log in folder.glob("*/**/_delta_log"):
        raise ValueError(
            "A Delta table is in this folder, and its files may hold removed rows. Name its own folder, "
            f"{quoted(log.parent.name)}."
        )
    if (root := next((parent for parent in around if (parent / "_delta_log").is_dir()), None)) is None:
        return None
    live = {folder / path.relative_to(around[0]) for path in _files_of(root) if path.is_relative_to(around[0])}
    for path in (path for path in live if not path.is_file()):
        raise ValueError(f"The Delta Lake table lacks its file {quoted(path.name)}. Copy the whole folder again.")
    if not live:
        raise ValueError("The Delta Lake table has no rows here in its latest version. Export an earlier one.")
    return live


def _files_of(root: Path) -> list[Path]:
    try:
        from deltalake import DeltaTable
        from deltalake.exceptions import DeltaError
    except ImportError:
        raise ValueError(
            "This is a Delta Lake table, whose log says which files count. Install sosmix[delta] to read it."
        ) from None
    try:
        table = DeltaTable(root)
        features, settings = set(table.protocol().reader_features or ()), table.metadata().configuration
        files = [Path(name) if Path(name).exists() else Path(unquote(name)) for name in table.file_uris()]
    except (DeltaError, OSError, ValueError) as error:
        raise ValueError(f"The Delta Lake log cannot be read ({first_line(error)}). {_EXPORT}") from None
    if features - _HARMLESS_FEATURES or settings.get("delta.columnMapping.mode", "none") != "none":
        raise ValueError(f"The Delta Lake table uses deletion vectors, renamed columns or a newer feature. {_EXPORT}")
    if not all(path.is_relative_to(root) for path in files):
        raise ValueError(f"The Delta Lake table has files outside its folder. {_EXPORT}")
    return files
