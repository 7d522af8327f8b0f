"""Recognising a file's format by its content."""

import gzip
import os
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .options import ReadOptions
from .source import Source
from .table import Table
from .wording import first_line

_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1\x15"
_NPY = b"\x93NUMPY"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


@contextmanager
def open_table(path: str | os.PathLike[str], options: ReadOptions | None = None) -> Iterator[Table]:
    """Open a file, or standard input for "-". Pipes are copied to a temporary file, to be read more than once."""
    options = options or ReadOptions()
    with scratch_folder() as scratch:
        yield Table(open_source(as_regular_file(path, scratch), options, scratch), options)


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="sosmix-") as folder:
        yield Path(folder)


def as_regular_file(name: str | os.PathLike[str], scratch: Path) -> Path:
    """The file itself, or a copy of a pipe in the folder `scratch`."""
    if name == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise ValueError("Nothing is piped to standard input. Pipe a table in, or name a file.")
        return _copy(sys.stdin.buffer, scratch / "piped")
    path = Path(name)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file in it.")
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Check the name and the folder.")
    if path.is_file():
        return path
    with path.open("rb") as pipe:
        return _copy(pipe, scratch / "piped")


def open_source(path: Path, options: ReadOptions, scratch: Path) -> Source:
    # Each format's module is imported on demand, with the libraries that it needs.
    with path.open("rb") as file:
        start = file.read(8)
    gzipped = start.startswith(_GZIP)
    if gzipped:
        try:
            with gzip.open(path) as content:
                start = content.read(8)
                if start.startswith((_PARQUET, _NPY, _ZIP, _OLD_EXCEL)):  # these need random access
                    content.seek(0)
                    path = _copy(content, scratch / "unzipped")
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"The gzip file is damaged ({first_line(error)}). Copy it again.") from None

    if start.startswith(_ZIP) and _is_npz(path):
        from .arrays import open_npz

        return open_npz(path, options.sheet, scratch)
    if start.startswith((_ZIP, _OLD_EXCEL)):
        from .sheets import SheetSource

        return SheetSource(path, options)
    if options.sheet is not None:
        raise ValueError("--sheet is for workbooks and npz files, and this file is neither. Leave it out.")
    if start.startswith(_PARQUET):
        from .parquet import ParquetSource

        return ParquetSource(path, options)
    if start.startswith(_NPY):
        from .arrays import ArraySource

        return ArraySource(path)
    from .text import TextSource

    return TextSource(path, options, gzipped)


def _is_npz(path: Path) -> bool:
    """True for NumPy's archives and False for workbooks; any other zip file is refused."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, UnicodeError):
        raise ValueError("The file is a damaged xlsx, npz or zip archive. Save or copy it again.") from None
    if "[Content_Types].xml" in members or "content.xml" in members:
        return False
    if any(member.endswith(".npy") for member in members):
        return True
    raise ValueError("The file is a zip archive. Unpack it, and name the table inside.")


def _copy(stream: Any, path: Path) -> Path:
    with path.open("wb") as file:
        shutil.copyfileobj(stream, file, 2**20)
    return path
