"""Splitting delimited text into chunks of whole records, and chunks into rows."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from .layout import Row
from .options import WHITESPACE
from .textfile import ReadLines

CHUNK_CHARACTERS = 2**22
_LONGEST_QUOTE = 2**20


def split_rows(text: str, separator: str, first_line: int = 1) -> Iterator[tuple[int, Row]]:
    """Each row, blank ones too, with the number of the line that it starts on."""
    lines: Iterator[str] = io.StringIO(text)
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            yield line, row
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"Line {line} cannot be split ({error}). Check its quotes, or pass --separator.") from None


def read_chunks(read: ReadLines, separator: str, first_line: int) -> Iterator[tuple[int, str, bool]]:
    """(number of the first line, text, whether it is the last), never cut inside quotes; blanks at the end go."""
    text = _read_records(read, separator, first_line)
    while text:
        n_lines = text.count("\n")
        following = _read_records(read, separator, first_line + n_lines)
        if not following.strip(" \t\n\x1a") and len(following) < CHUNK_CHARACTERS:
            body = text.rstrip(" \t\n\x1a")
            if body:
                # The last line keeps its trailing tabs, which are empty cells.
                yield first_line, body + text[len(body) :].partition("\n")[0].rstrip("\x1a") + "\n", True
            return
        yield first_line, text, False
        first_line, text = first_line + n_lines, following


def _read_records(read: ReadLines, separator: str, first_line: int) -> str:
    text = read(CHUNK_CHARACTERS)
    if '"' not in text or _has_tidy_quotes(text, separator):
        return text
    record = re.compile(f"(?:{_cell_pattern(separator)})*+")
    whole = record.match(text + "\n")
    assert whole is not None
    end = whole.end()
    if end > len(text):
        return text
    tail = text[end:]
    for _ in range(10_000):
        line = read(0)
        tail += line
        if not line or len(tail) > _LONGEST_QUOTE:
            break
        if '"' in line and record.fullmatch(tail + "\n"):
            return text[:end] + tail
    line_number = first_line + text.count("\n", 0, end)
    raise ValueError(f"Line {line_number} opens a quote that is not closed properly. Close it or remove it.")


def _has_tidy_quotes(text: str, separator: str) -> bool:
    """A quick test for the usual case: quotes come in pairs, each pair at the edges of a cell."""
    codes = np.frombuffer(f"\n{text}\n".encode(), np.uint8)
    quotes = np.flatnonzero(codes == ord('"'))
    outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
    return len(quotes) % 2 == 0 and bool(np.isin(outside, [ord(separator), ord("\n"), ord('"')]).all())


def _cell_pattern(separator: str) -> str:
    """One cell with the separator or line end after it. Text after a closing quote passes only within one line."""
    ends = rf"\x{ord(separator):02x}\n" + (r"\t" if separator == WHITESPACE else "")
    enclosed = r'"[^"]*(?:""[^"]*)*" *'
    trailed = rf'"[^"\n]*(?:""[^"\n]*)*"[^"{ends}][^{ends}]*'
    bare = rf'[^" {ends}][^{ends}]*'
    return rf" *(?:{enclosed}|{trailed}|{bare}|)[{ends}]"
