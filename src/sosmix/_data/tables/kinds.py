"""Telling numeric columns from text, dates and row numbers, on a sample of their cells."""

import re
from collections.abc import Sequence
from dataclasses import replace

from .source import Column
from .spelling import LIMIT, Spelling, Unit, infer_spelling, is_missing, is_number, proven_decimal
from .units import ZERO, split_unit
from .wording import quoted

_DATE = re.compile(r"\d{1,4}([-/. ])(\d{1,2}|[^\W\d]{3,9})\1\d{1,4}([T ].*)?|\d{1,2}:\d\d(:\d\d.*)?")
_WHOLE = re.compile(r"\d+(\.0*)?")
_INDEX_LABEL = re.compile(r"|Unnamed: 0|__index_level_\d+__")
# Accountants' negatives keep a column numeric, so that they are reported and the column does not vanish.
_NEGATIVE = re.compile(r"\([\d.,]+\)|[\d.,]+-")
_NON_DETECT = re.compile(
    r"n[./]?d\.?|b[dq]l|(< ?|b|below )?(l?lo[dq]|m?dl)|(not |non-?|un)detect(ed|able)?|trace", re.IGNORECASE
)

# Where these currencies are written, a comma separates thousands.
_POINT_CURRENCIES = ("$", "US$", "£", "¥", "￥", "₹")

EMPTY = "empty"
ROW_INDEX = "row index"


def sample_size(n_columns: int) -> int:
    """How many rows to look at."""
    return max(10, min(2000, 40_000 // max(n_columns, 1)))


def is_index_label(label: str) -> bool:
    return _INDEX_LABEL.fullmatch(label.strip()) is not None


def describe_columns(
    labels: Sequence[str] | None,
    samples: Sequence[Sequence[str | float]],
    decimal: str | None,
    usual_decimal: str | None = None,
) -> list[Column]:
    """One description for each column's sample. A float is a cell that the file itself stores as a number."""
    samples = [sample if _are_ranges(sample) else list(map(_without_sign_of_limit, sample)) for sample in samples]
    units = [_shared_unit(sample) for sample in samples]
    samples = [_bare(sample) if unit else sample for sample, unit in zip(samples, units, strict=True)]
    reasons = [_why_not_numeric(sample) for sample in samples]
    if labels and len(labels) > 1 and is_index_label(labels[0]) and not reasons[0] and _are_integers(samples[0]):
        reasons[0] = ROW_INDEX
    texts = [[cell.strip() for cell in sample if isinstance(cell, str)] for sample in samples]
    if decimal:
        spellings = [Spelling(decimal, thousands=True)] * len(samples)
    else:
        proven = [proven_decimal(cells) for cells in texts]
        marks = {mark for mark, reason in zip(proven, reasons, strict=True) if mark and not reason}
        shared = marks.pop() if len(marks) == 1 else None
        spellings = [
            Spelling(".", thousands=True)
            if unit and unit.prefix in _POINT_CURRENCIES and "," not in (mark, shared, usual_decimal)
            else infer_spelling(cells, mark, shared, usual_decimal)
            for cells, mark, unit in zip(texts, proven, units, strict=True)
        ]
    spellings = [replace(spelling, unit=unit) for spelling, unit in zip(spellings, units, strict=True)]
    return [
        Column(label, reason, Spelling() if reason and spelling.decimal == "," and not decimal else spelling)
        for label, reason, spelling in zip(labels or [""] * len(samples), reasons, spellings, strict=True)
    ]


def _are_ranges(sample: Sequence[str | float]) -> bool:
    """Whether <25 is one label among others, such as 25-35, with no bare number."""
    if any(not isinstance(cell, str) or (is_number(cell) and not is_missing(cell)) for cell in sample):
        return False
    bare = [split_unit(str(_without_sign_of_limit(cell)))[0] for cell in set(sample) if not is_missing(str(cell))]
    return not all(map(is_number, bare))


def _without_sign_of_limit(cell: str | float) -> str | float:
    if not isinstance(cell, str) or cell.lstrip()[:1] not in "<>≤≥":
        return cell
    return re.sub(LIMIT + r"(?=[-+.,\d])", "", cell.strip())


def _shared_unit(sample: Sequence[str | float]) -> Unit | None:
    """The unit of every filled cell. A zero needs none."""
    shared = None
    for cell in sample:
        if not isinstance(cell, str):
            if cell:
                return None
        elif not is_missing(cell) and not re.fullmatch(ZERO, cell.strip()):
            unit = split_unit(cell.strip("() "))[1]
            if unit is None or unit != (shared := shared or unit):
                return None
    return shared


def _bare(sample: Sequence[str | float]) -> list[str | float]:
    return [split_unit(cell.strip("() "))[0] if isinstance(cell, str) else cell for cell in sample]


def is_non_detect(cell: str) -> bool:
    return _NON_DETECT.fullmatch(cell.strip()) is not None


def _why_not_numeric(sample: Sequence[str | float]) -> str | None:
    filled = [cell for cell in sample if not (isinstance(cell, str) and is_missing(cell))]
    if not filled:
        return EMPTY
    words = [c.strip() for c in filled if isinstance(c, str) and not is_number(c) and not _NEGATIVE.fullmatch(c)]
    if len(words) < len(filled):  # However many they are, they are no reason to leave a measurement out.
        words = [word for word in words if not is_non_detect(word)]
    if 2 * len(words) <= len(filled):
        return None
    if all(units := [split_unit(word)[1] for word in words]):
        other = next((word for word, unit in zip(words, units, strict=True) if unit != units[0]), None)
        return f"mixed units: {quoted(words[0])} and {quoted(other) if other else 'bare numbers'}"
    return "dates or times" if _DATE.fullmatch(words[0]) else f"text such as {quoted(words[0])}"


def _are_integers(sample: Sequence[str | float]) -> bool:
    return all(_WHOLE.fullmatch(c.strip()) or not is_number(c) if isinstance(c, str) else c % 1 == 0 for c in sample)
