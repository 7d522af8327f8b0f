"""Numbers written with a unit or a currency: $1,580.00, 36.0%, 12,50 €, 12 cm."""

import re
from collections import Counter
from collections.abc import Sequence

from .spelling import BLANK_MARKS, Unit, is_number, plain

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
