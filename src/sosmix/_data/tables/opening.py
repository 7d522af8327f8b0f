"""Recognising a file's format by its content."""

import gzip
import os
import shutil
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.source import Source
from sosmix._data.tables.table import Table
from sosmix._data.tables.textfile import TextFile
from sosmix._files import as_scratch
from sosmix._text import first_line

_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1\x15"
_FEATHER = (b"ARROW1\0\0", b"\xff\xff\xff\xff", b"FEA1")  # a file, a stream, and version 1
_NPY = b"\x93NUMPY"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@contextmanager
def open_table(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Iterator[Table]:
    """Open a file, or standard input for "-". Pipes are copied to a temporary file, to be read more than once."""
    options = options or ReadOptions()
    with scratch_folder() as scratch:
        yield Table(open_source(as_regular_file(path, scratch), options, scratch), options)


def scratch_folder() -> AbstractContextManager[Path]:
    return as_scratch(Path(tempfile.mkdtemp(prefix="sosmix-")))


def as_regular_file(name: str | os.PathLike[str], scratch: Path) -> Path:
    """The file or folder itself, or a copy of a pipe in the folder `scratch`."""
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        return _copy(sys.stdin.buffer, scratch / "piped")
    path = Path(name)
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name and the folder.")
    if path.is_file() or path.is_dir():
        return path
    with path.open("rb") as pipe:
        return _copy(pipe, scratch / "piped")


def open_source(path: Path, options: ReadOptions, scratch: Path, *, is_unpacked: bool = False) -> Source:
    # Each format's module is imported on demand, with the libraries that it needs.
    if path.is_dir():
        start, gzipped = _PARQUET, False
    else:
        path, start, gzipped = _peek(path, scratch)
    if start.startswith(_ZIP):
        from sosmix._data.tables.archives import is_npz, is_workbook, members_of

        members = members_of(path)
        if is_npz(members) and not is_workbook(members):
            from sosmix._data.tables.arrays import open_npz

            return open_npz(path, options.sheet, scratch)
        if not is_workbook(members):
            if is_unpacked:
                raise ValueError("The zip archive holds another. Unpack it, and name the table inside.")
            return _open_zipped(path, members, options, scratch)
    if start.startswith((_ZIP, _OLD_EXCEL)):
        from sosmix._data.tables.sheets import SheetSource

        return SheetSource(path, options)
    if options.sheet is not None:
        raise ValueError("--sheet is for workbooks, npz files and zip archives, and this file is none. Leave it out.")
    if start.startswith(_PARQUET):
        from sosmix._data.tables.arrow import ParquetSource

        return ParquetSource(path, options)
    if start.startswith(_FEATHER):
        from sosmix._data.tables.arrow import FeatherSource

        return FeatherSource(path, options)
    if start.startswith(_NPY):
        from sosmix._data.tables.arrays import ArraySource

        return ArraySource(path)
    file = TextFile(path, gzipped, options.encoding)
    if file.is_json_lines:
        from sosmix._data.tables.json_lines import JsonLinesSource

        return JsonLinesSource(file, options)
    from sosmix._data.tables.text import TextSource

    return TextSource(file, options)


def _peek(path: Path, scratch: Path) -> tuple[Path, bytes, bool]:
    """The file to read, its first bytes, and whether it is gzipped. Formats that need random access are unpacked."""
    with path.open("rb") as file:
        start = file.read(8)
    if not start.startswith(_GZIP):
        return path, start, False
    try:
        with gzip.open(path) as content:
            start = content.read(8)
            if not start.startswith((_PARQUET, _NPY, _ZIP, _OLD_EXCEL, *_FEATHER)):
                return path, start, True
            content.seek(0)
            return _copy(content, scratch / "unzipped"), start, False
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise ValueError(f"The gzip file is damaged ({first_line(error)}). Copy it again.") from None


def _open_zipped(path: Path, members: list[str], options: ReadOptions, scratch: Path) -> Source:
    from sosmix._data.tables.archives import choose_table, note_on_member, unpack

    member, was_named = choose_table(members, options.sheet)
    inner = Path(tempfile.mkdtemp(dir=scratch))
    options = replace(options, sheet=None) if was_named else options
    source = open_source(unpack(path, member, inner / "member"), options, inner, is_unpacked=True)
    source.notes.insert(0, note_on_member(members, member))
    return source


def _copy(stream: Any, path: Path) -> Path:
    with path.open("wb") as file:
        shutil.copyfileobj(stream, file, 2**20)
    return path
