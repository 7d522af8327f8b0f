"""Results for standard output, and messages for standard error."""

import codecs
import io
import json
import math
import os
import shutil
import sys
from collections.abc import Iterable
from typing import Any

from sosmix._display import WIDTH, Aside
from sosmix._text import paragraph, printable

_ASCII = {
    "±": "+/-",
    "−": "-",
    "σ": "sigma",
    "χ": "chi",
    "²": "^2",
    "≤": "<=",
    "≥": ">=",
    "×": "x",
    "…": "...",
    "→": "->",
}


def prepare_streams() -> None:
    """Let no character be an error, whatever the encoding."""
    codecs.register_error("sosmix-spell", _spell_out)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # Closed by the caller.
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="sosmix-spell")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_ASCII.get(character) or ascii(character)[1:-1] for character in lacking), error.end


def tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(' '.join(message.splitlines()))}", file=sys.stderr)


def tell_notes(notes: Iterable[str], *, details: bool = False) -> None:
    """Wrapped on a terminal. Elsewhere each is one line, for grep."""
    for note in (note for note in notes if details or not isinstance(note, Aside)):
        if sys.stderr.isatty():
            print(paragraph(f"note: {note}", paragraph_width()), file=sys.stderr)
        else:
            tell("note", note)


def paragraph_width() -> int:
    return min(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def print_paragraph(text: str) -> None:
    print(paragraph(text, paragraph_width()))


def print_json(record: dict[str, Any]) -> None:
    """Strict JSON in ASCII: what is not finite becomes null."""
    print(json.dumps(_plain(record), allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def whole_if_possible(count: float | None) -> float | int | None:
    return count if count is None or abs(count - round(count)) > 1e-12 * count else round(count)
