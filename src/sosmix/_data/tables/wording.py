"""Pieces of notes and error messages."""

import shlex
from collections.abc import Sequence


def quoted(text: str) -> str:
    """Users' text, short and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Sequence[str], most: int = 20) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def shell_word(text: str) -> str:
    return shlex.quote(text) if text.isprintable() and len(text) <= 100 else "..."


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def first_line(error: BaseException) -> str:
    """Another library's words, which may quote any amount of the file."""
    line = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
    return line if len(line) <= 100 else line[:97] + "..."
