"""NumPy's npy and npz files. Only headers and raw bytes are read, so no pickle is ever loaded."""

import math
import tokenize
import zipfile
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from sosmix._data.tables.archives import ZIP_ERRORS, unpack
from sosmix._data.tables.source import Column, Source, TableBatch, check_width, counted_from, find_names, rows_per_batch
from sosmix._text import first_line, listed, quoted
from sosmix._types import Array

_NUMERIC_KINDS = "biuf"


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype

    @property
    def is_table(self) -> bool:
        if self.dtype.names:
            return len(self.shape) == 1
        return len(self.shape) == 2 and self.dtype.kind in _NUMERIC_KINDS


class ArraySource(Source):
    def __init__(self, path: Path) -> None:
        super().__init__()
        with path.open("rb") as file:
            self._header = header = _read_header(file)
            self._path, self._offset = path, file.tell()
        _check(header)
        if path.stat().st_size < self._offset + math.prod(header.shape) * header.dtype.itemsize:
            raise ValueError("The npy file is cut short. Save or copy it again.")
        self.n_rows_hint = header.shape[0]
        self.has_header = bool(header.dtype.names)
        if header.dtype.names:
            self.columns = [_describe(name, header.dtype[name]) for name in header.dtype.names]
        else:
            self.columns = [Column("")] * math.prod(header.shape[1:])

    def batches(self, indices: Sequence[int], with_cells: bool) -> Generator[TableBatch, None, None]:
        names, step = self._header.dtype.names, rows_per_batch(len(self.columns))
        for index in indices:
            if self.columns[index].left_out:
                column = self.columns[index]
                raise ValueError(f"Column {quoted(column.label)} is {column.left_out}. Choose others with --columns.")
        for start in range(0, self._header.shape[0], step):
            rows = self._read(start, start + step)
            if names:
                values = np.column_stack([rows[names[index]].astype(np.float64) for index in indices])
            else:
                rows = rows.reshape(len(rows), -1)
                values = np.take(rows, indices, axis=1).astype(np.float64, order="C", copy=False)
            cells = list(map(_as_text, [rows[name] for name in names] if names else rows.T)) if with_cells else None
            yield TableBatch(values, counted_from(start + 1), cells)

    def _read(self, start: int, stop: int) -> Array:
        # A fresh map for each batch, so that the pages already read do not stay resident.
        header = self._header
        order: Any = "F" if header.fortran_order else "C"
        return np.array(np.memmap(self._path, header.dtype, "r", self._offset, header.shape, order)[start:stop])


def open_npz(path: Path, wanted: str | None, scratch: Path) -> ArraySource:
    """One array of an archive, unpacked into the folder `scratch`."""
    try:
        with zipfile.ZipFile(path) as archive:
            headers = {}
            for member in archive.namelist():
                if member.endswith(".npy"):
                    with archive.open(member) as file:
                        headers[member.removesuffix(".npy")] = _read_header(file)
    except ZIP_ERRORS as error:
        raise ValueError(f"The npz file cannot be read ({first_line(error)}). Save it again.") from None
    name = _choose_array(headers, wanted)
    _check(headers[name])
    source = ArraySource(unpack(path, name + ".npy", scratch / "array.npy"))
    if wanted is None and len(headers) > 1:
        others = listed([quoted(other) for other in headers if other != name])
        source.note(f"Read the array {quoted(name)}, the only 2-D one. Pass --sheet for another: {others}.")
    return source


def _choose_array(headers: dict[str, _Header], wanted: str | None) -> str:
    names = list(headers)
    if wanted is not None:
        return names[find_names([wanted], names, "array", "--sheet")[0]]
    tables = names if len(names) == 1 else [name for name in names if headers[name].is_table]
    if len(tables) != 1:
        choices = listed([f"{quoted(name)} {header.shape}" for name, header in headers.items()])
        raise ValueError(f"The file holds several arrays: {choices}. Choose one with --sheet.")
    return tables[0]


def _read_header(file: IO[bytes]) -> _Header:
    try:
        major, _ = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
        return _Header(*read(file, max_header_size=2**19))
    except (ValueError, SyntaxError, MemoryError, tokenize.TokenError) as error:
        raise ValueError(f"The array's header is damaged ({first_line(error)}). Save it again.") from None


def _check(header: _Header) -> None:
    if header.dtype.hasobject:
        raise ValueError("The array holds pickled objects, which are never loaded. Save it with dtype float.")
    if not header.dtype.names and header.dtype.kind not in _NUMERIC_KINDS:
        raise ValueError(f"The array holds {header.dtype}, not real numbers. Save it with dtype float.")
    if not header.is_table and len(header.shape) != 1:
        raise ValueError(f"The array has shape {header.shape}. Reshape it to (rows, columns).")
    check_width(len(header.dtype.names or ()) or math.prod(header.shape[1:]))


def _describe(name: str, dtype: np.dtype) -> Column:
    return Column(name, None if dtype.kind in _NUMERIC_KINDS else f"of type {dtype}")


def _as_text(column: Array) -> Any:
    import pyarrow as pa

    if column.dtype.kind in _NUMERIC_KINDS and column.ndim == 1 and column.dtype.char not in "eg":
        return pa.array(column.astype(column.dtype.newbyteorder("="))).cast(pa.string())
    if column.dtype.kind == "U" and column.dtype.itemsize:  # Damaged characters would break Python's own strings.
        codec = "utf-32-be" if column.dtype.str[0] == ">" else "utf-32-le"
        texts = (column[row : row + 1].tobytes().decode(codec, "replace") for row in range(len(column)))
        return pa.array([text.rstrip("\0") for text in texts], pa.string())
    return pa.array([c.decode(errors="replace") if isinstance(c, bytes) else str(c) for c in column], pa.string())
