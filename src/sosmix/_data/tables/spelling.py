"""How numbers and missing values are written, also with a unit or a currency: $1,580.00, 36.0%, 12,50 €, 12 cm.

The patterns suit both `re` and Arrow's RE2.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sosmix._text import quoted

MISSING = frozenset(
    ["", "-", "--", "–", "—", ".", "?", "\\n", "<na>", "#n/a", "#na", "n.a.", "n/a", "na"]
    + [sign + "nan" for sign in ("", "-", "+")]
    + ["missing", "nil", "none", "null"]
)
BLANK_MARKS = " \u00a0\u2009\u202f'’"  # thousands marks that can be nothing else
# Not NFKC, which would turn 10² into 102.
LOOKALIKES = dict(zip("−–０１２３４５６７８９．，＋－", "--0123456789.,+-", strict=True))

_TO_ASCII = str.maketrans(LOOKALIKES)
AMBIGUOUS = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"

STRICT = 2
SIDES = {"<=": -1, ">=": 1, "≤": -1, "≥": 1, "<": -STRICT, ">": STRICT}
"""The signs before a limit, and on which side of it the value lies."""
LIMIT = rf"^({'|'.join(SIDES)}) *"
_CURRENCY = (
    r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽₺₪฿₫₴₦￥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|BRL|Rs\.?|kr\.?|zł|Kč)"
)
_METRIC = r"[TGMkhdcmµμunp]?(?:mol|Wh|Ah|Hz|Pa|eV|Gy|Sv|Bq|bar|cal|bps|bit|Nm|i?B|[mgslLVAWJNKMTFΩ])"
_OTHER = (
    r"[°º] ?[CF]?|[%‰℃℉円元CtUhd]|mmHg|atm|psi|pp[mb]|[br]pm|mph|kph|dB|IU|ha|px|hp|oz|gal|ft|in|yd|mi|deg|rad|"
    r"(?i:kg|km|cm|mm|ml|(?:lb|sec|second|min|minute|hr|hour|day|week|month|yr|year|mile|inche|meter|metre|gram)s?)"
)
_MEASURE = rf"(?:{_CURRENCY}|{_METRIC}|{_OTHER})[²³23]?"
_SUFFIX = rf"{_MEASURE}(?:/{_MEASURE}){{0,2}}"
GAP = f"[{BLANK_MARKS[:4]}]?"
_QUANTITY = re.compile(
    rf"([+-]?)({_CURRENCY})?{GAP}([+-]?[.,]?\d(?:[\d.,{BLANK_MARKS}]*\d)?(?:[eE][+-]?\d+)?){GAP}({_SUFFIX})?"
)
_IN_TEXT = re.compile(rf"(?<![^\W\d]){_CURRENCY}{GAP}(?=[+-]?\d)|(?<=\d){GAP}{_SUFFIX}(?=[ ,;|\t\"]|$)", re.MULTILINE)
_DIGIT = re.compile(r"\d")
ZERO = r"0([.,]0+)?"
_LONGEST_QUANTITY = 64


def other_mark(decimal: str) -> str:
    return "," if decimal == "." else "."


def number_pattern(decimal: str) -> str:
    mark = f"[{other_mark(decimal)}{BLANK_MARKS}]"
    grouped = f"[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{3}})+"
    if decimal == ".":
        lakhs = "[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
        digits = rf"(?:[0-9]+|{grouped}|{lakhs})(?:\.[0-9]*)?|\.[0-9]+"
    else:
        digits = f"(?:[0-9]+|{grouped})(?:,[0-9]+)?|,[0-9]+"
    return f"[+-]?(?:(?:{digits})(?:[eE][+-]?[0-9]+)?|(?i:inf|infinity))"


_NUMBER = {decimal: re.compile(number_pattern(decimal)) for decimal in ".,"}
_GROUPED = re.compile(f"[+-]?[0-9]+[.,{BLANK_MARKS}][0-9]+[.,{BLANK_MARKS}].*")


@dataclass(frozen=True)
class Unit:
    """What is written before and after a number."""

    prefix: str
    suffix: str

    def __str__(self) -> str:
        return f"{self.prefix} {self.suffix}".strip()


@dataclass(frozen=True)
class Spelling:
    """How one column writes its numbers."""

    decimal: str = "."
    thousands: bool = False  # whether 1,234 (1.234 with a decimal comma) is known to mean 1234
    note: str | None = None  # what was assumed
    unit: Unit | None = None
    is_text: bool = False  # its cells are read apart, and count as 0 here


def plain(cell: str) -> str:
    cell = cell.strip()
    return cell if cell.isascii() else cell.translate(_TO_ASCII)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def is_number(cell: str, decimals: str = ".,") -> bool:
    cell = plain(cell)
    return any(_NUMBER[decimal].fullmatch(cell) for decimal in decimals)


def is_ambiguous(cell: str) -> bool:
    return re.fullmatch(AMBIGUOUS, plain(cell)) is not None


def proven_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark that most cells need in order to be numbers at all."""
    lead = sum(is_number(cell, ".") - is_number(cell, ",") for cell in cells if "." in cell or "," in cell)
    return None if lead == 0 else "." if lead > 0 else ","


def infer_spelling(cells: list[str], proven: str | None, elsewhere: str | None, usual: str | None) -> Spelling:
    """The spelling of a column from a sample of its cells.

    `proven` is the mark that these cells prove, `elsewhere` the one that the other columns prove, and `usual` the one
    that goes with the file's separator.
    """
    if proven:
        # A lone 1,234 among 1.5 and 2.25 is as likely a slip as a thousand.
        return Spelling(proven, thousands=any(_GROUPED.fullmatch(c) and is_number(c, proven) for c in cells))
    example = next((cell for cell in cells if is_ambiguous(cell)), None)
    if example is None:
        return Spelling(elsewhere or usual or ".", thousands=elsewhere is not None)
    mark = "," if "," in plain(example) else "."
    decimal = elsewhere or usual or "."
    if decimal == mark:
        if elsewhere or usual == ".":
            return Spelling(mark)
        reading = f"read {quoted(example)} as having three decimals"
    elif elsewhere:
        reading = f"read {quoted(example)} as thousands, since other columns have the decimal mark '{decimal}'"
    else:
        return Spelling(decimal)  # reading it then stops at that cell and asks for --decimal
    note = f"{reading}. If that is wrong, pass --decimal '{other_mark(decimal)}'."
    return Spelling(decimal, thousands=decimal != mark, note=note)


def split_unit(cell: str) -> tuple[str, Unit | None]:
    """The number and its unit; any other cell as it is."""
    if not 0 < len(cell.strip("0123456789.,+- ")) <= len(cell) <= _LONGEST_QUANTITY:
        return cell, None
    found = _QUANTITY.fullmatch(plain(cell))
    if found is None or not (found[2] or found[4]) or not is_number(found[1] + found[3]):
        return cell, None
    return found[1] + found[3], Unit(found[2] or "", found[4] or "")


def without_common_units(rows: Sequence[list[str]]) -> list[list[str]]:
    """The rows without the units that most of them have. A header such as 450nm keeps its own."""
    if not any(split_unit(cell)[1] for row in rows for cell in row):
        return list(rows)
    split = [[split_unit(cell) for cell in row] for row in rows]
    counts = Counter(unit for row in split for unit in {unit for _, unit in row})
    n_rows = sum(any(map(_DIGIT.search, row)) for row in rows)
    common = {unit for unit, count in counts.items() if _is_common(count, n_rows)}
    return [
        [number if unit in common else cell for cell, (number, unit) in zip(row, parts, strict=True)]
        for row, parts in zip(rows, split, strict=True)
    ]


def text_without_common_units(text: str) -> str:
    """The same for lines that are not yet split into cells."""
    lines = list(filter(_DIGIT.search, text.splitlines()))
    counts = Counter(unit for line in lines for unit in set(map(str.strip, _IN_TEXT.findall(line))))
    return _IN_TEXT.sub(lambda found: "" if _is_common(counts[found[0].strip()], len(lines)) else found[0], text)


def _is_common(count: int, n_rows: int) -> bool:
    return count >= max(2, n_rows / 2)
