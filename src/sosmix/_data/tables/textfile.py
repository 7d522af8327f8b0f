"""A text file as a stream of characters, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from sosmix._data.tables.source import MAX_COLUMNS
from sosmix._text import first_line

HEAD_SIZE = 2**21
_LONGEST_LINE = 2**23
_ENCODINGS = (
    "ascii utf_8 utf_16 utf_16_le utf_16_be utf_32 cp1251 cp1252 cp1253 cp1255 cp1256 cp874 cp932 cp949 gb18030 big5"
)
"""Those that spreadsheets write. A few accents cannot tell Latin code pages apart, so the commonest stands for all."""

# Gives about that many characters, up to the end of a line: one line for 0, and "" at the end of the file.
ReadLines = Callable[[int], str]


class TextFile:
    def __init__(self, path: Path, gzipped: bool, encoding: str | None) -> None:
        self._path, self._gzipped = path, gzipped
        self.notes: list[str] = []
        with self._open_bytes() as (content, file):
            start = content.read(HEAD_SIZE)
            share_read = file.tell() / max(path.stat().st_size, 1)
        self._encoding = codecs.lookup(encoding or _encoding_of(start)).name
        if self._encoding in ("ascii", "utf-8"):
            self._encoding = "utf-8-sig"
        elif not encoding and not self._encoding.startswith("utf"):
            self.notes.append(
                f"The file is not UTF-8; read it as {self._encoding}. If text looks wrong, pass --encoding."
            )

        with self.open() as read:
            self.head = read(HEAD_SIZE).lstrip("\ufeff")
            self.head_is_whole = not read(0)
        self.is_json_lines = is_json_lines(self.head)
        if not self.is_json_lines:
            _refuse_other_formats(self.head)
        self.n_lines_hint = self.head.rstrip().count("\n") + 1
        if not self.head_is_whole:
            decoded = start.decode(self._encoding, "replace")
            self.n_lines_hint = round(max(decoded.count("\n"), decoded.count("\r")) / share_read)

    @contextmanager
    def open(self) -> Iterator[ReadLines]:
        with self._open_bytes() as (content, _), io.TextIOWrapper(content, self._encoding) as stream:
            yield lambda n_characters: self._read(stream, n_characters)

    @contextmanager
    def _open_bytes(self) -> Iterator[tuple[Any, io.BufferedReader]]:
        """The content, and the file beneath it."""
        with self._path.open("rb") as file:
            try:
                yield (gzip.GzipFile(fileobj=file) if self._gzipped else file), file
            except (EOFError, zlib.error, gzip.BadGzipFile) as error:
                raise ValueError(f"The gzip file is damaged ({first_line(error)}). Copy it again.") from None

    def _read(self, stream: io.TextIOWrapper, n_characters: int) -> str:
        try:
            text, rest = stream.read(n_characters), stream.readline(_LONGEST_LINE)
        except UnicodeError:
            name = self._encoding.removesuffix("-sig")
            raise ValueError(
                f"The file is not valid {name}. Pass the right --encoding, or if it is binary save it as CSV."
            ) from None
        if len(rest) == _LONGEST_LINE:
            raise ValueError(
                f"A line is longer than {_LONGEST_LINE:,} characters. "
                f"Save one observation a line, in at most {MAX_COLUMNS:,} columns."
            )
        return text + rest


def _encoding_of(start: bytes) -> str:
    """Of a file that begins so. A long one is judged up to a line's end, lest a character be cut in two."""
    end = len(start) if len(start) < HEAD_SIZE else start.rfind(b"\n")
    found = from_bytes(start[: end + end % 2 * (end < len(start))], threshold=inf, cp_isolation=_ENCODINGS.split())
    # The ranking goes by how much like prose the text looks, but only UTF-16 is valid UTF-8 by chance.
    best = min(found, key=lambda match: b"\0" in start or "utf_8" not in match.could_be_from_charset, default=None)
    return "utf-8" if best is None else best.encoding


def is_json_filler(line: str) -> bool:
    """A blank line, a comment or a Markdown fence."""
    return line.lstrip()[:1] in ("", "#", "/", "`")


def is_json_lines(head: str) -> bool:
    """Whether the text starts with two lines that are objects, and is not a saved sosmix file."""
    lines = [line.strip() for line in head.lstrip("\ufeff").split("\n", 100) if not is_json_filler(line)]
    first, second, *_ = [*lines, "", ""]
    is_object = first.startswith("{") and first.endswith("}")
    return is_object and second.startswith("{") and not re.search(r'"format": *"sosmix\.', first)


def _refuse_other_formats(head: str) -> None:
    start = head[:4000]
    remedy = "Save it as CSV, JSON Lines, Parquet, xlsx or npy."
    if len(re.findall("[\x01-\x08\x0e-\x19]", start)) > len(start) / 100 or start.count("\0") > len(start) / 2:
        raise ValueError(f"The file is in a binary format that sosmix does not read. {remedy}")
    if re.match(r'\s*(\{\s*"|\[\s*[-\d\[{]|<\?xml|<!doctype|<html|<table|%PDF)', start, re.IGNORECASE):
        raise ValueError(f"The file holds JSON, XML, HTML or PDF, not a plain table. {remedy}")
