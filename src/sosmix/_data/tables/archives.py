"""Zip archives: workbooks, NumPy's npz files, and tables that were merely zipped."""

import lzma
import re
import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from sosmix._data.tables.source import find_names
from sosmix._text import first_line, listed, quoted

ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, OSError, UnicodeError)
_NO_TABLE = re.compile(r"(readme|licen[cs]e)(\.(txt|rst))?|.*\.(md|pdf|html?|png|jpe?g|docx?|names)", re.IGNORECASE)


def members_of(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except ZIP_ERRORS:
        raise ValueError("The file is a damaged xlsx, npz or zip archive. Save or copy it again.") from None


def is_workbook(members: list[str]) -> bool:
    return "[Content_Types].xml" in members or "content.xml" in members


def is_npz(members: list[str]) -> bool:
    return bool(tables := _tables(members)) and all(member.endswith(".npy") for member in tables)


def _files(members: list[str]) -> list[str]:
    return [name for name in members if not name.endswith("/") and not re.search(r"(^|/)(\.[^/]|__MACOSX/)", name)]


def _tables(members: list[str]) -> list[str]:
    return [name for name in _files(members) if not _NO_TABLE.fullmatch(PurePosixPath(name).name)]


def note_on_member(members: list[str], member: str) -> str:
    others = listed([quoted(name) for name in _files(members) if name != member], 5)
    return f"Read {quoted(member)} from the zip archive{others and f', and not {others}'}."


def choose_table(members: list[str], wanted: str | None) -> tuple[str, bool]:
    """The member to read, and whether `wanted` chose it. With only one, `wanted` is left for a sheet within it."""
    tables = _tables(members)
    if wanted in _files(members):
        return str(wanted), True
    if not tables:
        raise ValueError("The zip archive holds no table. Zip one table, or name it unpacked.")
    if len(tables) == 1:
        return tables[0], False
    if wanted is None:
        raise ValueError(
            f"The zip archive holds several files: {listed(list(map(quoted, tables)), 8)}. Choose one with --sheet."
        )
    return tables[find_names([wanted], tables, "member", "--sheet")[0]], True


def unpack(path: Path, member: str, target: Path) -> Path:
    try:
        with zipfile.ZipFile(path) as archive:
            size = archive.getinfo(member).file_size
            if size > shutil.disk_usage(target.parent).free:
                raise ValueError(
                    f"{quoted(member)} unpacks to {size:,} bytes. Set TMPDIR to a folder with that much room."
                )
            with archive.open(member) as packed, target.open("wb") as plain:
                shutil.copyfileobj(packed, plain, 2**20)
    except ZIP_ERRORS as error:
        cause = "it has a password" if "encrypted" in str(error) else first_line(error)
        raise ValueError(
            f"{quoted(member)} cannot be unpacked ({cause}). Unpack it yourself, or save it again."
        ) from None
    return target
