"""Users' text and numbers, fit to be compared, quoted and shown."""

import math
import re
import shlex
import textwrap
import unicodedata
from collections.abc import Sequence

# Control characters, line separators, overrides of the writing direction, and what no encoding or XML can hold.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
LONGEST_NAME = 60
_MOST_NAMES, _LONGEST_LIST = 40, 400


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def paragraph(text: str, width: int | None) -> str:
    """Printable, and wrapped if there is a width."""
    return textwrap.fill(printable(text), width, break_on_hyphens=False) if width else printable(text)


def axis_label(name: str, longest: int = LONGEST_NAME) -> str:
    return printable(name if len(name) <= longest else name[: longest - 1] + "…")


def names_or_positions(columns: Sequence[str] | None, n: int) -> tuple[str, ...]:
    return tuple(columns or (f"x{j + 1}" for j in range(n)))


def named_columns(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMES and len(whole := ", ".join(map(axis_label, names))) <= _LONGEST_LIST:
        return whole
    first = ", ".join(map(axis_label, names[: min(8, len(names) - 2)]))
    return f"{first}, …, {axis_label(names[-1])} ({len(names):,} in all)"


def counted(count: float, noun: str) -> str:
    return f"{count:,.12g} {noun}{('es' if noun.endswith('s') else 's') * (count != 1)}"


def p_value_text(p_value: float) -> str:
    return "p < 1e-10" if p_value < 1e-10 else f"p = {p_value:.2g}"


def percent(share: float) -> str:
    """With the digits that keep a few from looking like none, and most from looking like all."""
    gap = min(share, 1 - share)
    digits = 0 if gap < 1e-12 else max(1, -math.floor(math.log10(gap)) - 2)
    return f"{share:z.{digits}%}"


def to_step(value: float, step: float) -> str:
    """`value` down to the leading digit of `step`, so that 1e9 + 0.25 keeps its fraction and 1e-9 its digits."""
    if not math.isfinite(value):
        return "?"
    if not 0 < step < math.inf:
        return f"{value:.6g}"
    place = math.floor(math.log10(step))
    if -8 <= place <= 6 and abs(value) < 1e15:
        return f"{value:z.{max(-place, 0)}f}"
    digits = math.floor(math.log10(abs(value))) - place if value else -1
    return f"{value:.{min(digits, 15)}e}" if digits >= 0 else "0"


def quoted_columns(names: Sequence[str] | None, n: int) -> list[str]:
    """As a note calls each column."""
    return [repr(axis_label(name)) for name in names] if names else [f"column {j + 1}" for j in range(n)]


def quoted(text: str) -> str:
    """Users' text, short and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(items: Sequence[str], most: int = 20) -> str:
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def shell_word(text: str) -> str:
    return shlex.quote(text) if text.isprintable() and len(text) <= 100 else "..."


def first_line(error: BaseException) -> str:
    """Another library's words, which may quote any amount of the file."""
    line = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
    return line if len(line) <= 100 else line[:97] + "..."


def folded(text: str) -> str:
    """Equal for texts that differ only in case, blanks or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())
