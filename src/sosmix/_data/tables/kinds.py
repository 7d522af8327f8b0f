"""What a column holds, by a sample of its cells: numbers, text, dates, row numbers, answers or a survival status."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from sosmix._data.categories import Category, level_of
from sosmix._data.tables.source import Column
from sosmix._data.tables.spelling import (
    LIMIT,
    ZERO,
    Spelling,
    Unit,
    infer_spelling,
    is_missing,
    is_number,
    proven_decimal,
    split_unit,
)
from sosmix._text import listed, quoted, shell_word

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
_ANSWERS = {"none", "nil"}
_PERHAPS_ANSWERS = {"na", "n/a"}
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_EVENTS = set("dead died death deceased event failed failure fail relapse relapsed observed churned".split())  # noqa: SIM905
_NO_EVENTS = set("alive living survived censored censor lost running working suspended active".split())  # noqa: SIM905
_NAMES_THE_OPPOSITE = re.compile(
    r"cens|alive|surviv|living|running|working|active|ongoing|still|service", re.IGNORECASE
)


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


def typed(text: str) -> Category:
    """Whole numbers as such, so that 2 comes before 10. A code such as 007 stays text."""
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) else text


def flag_of(text: str) -> float | None:
    level = level_of(text)
    return 1.0 if level in _YES else 0.0 if level in _NO else None


def answers_among(cells: Collection[str | None], missing_words: Sequence[str] | None) -> set[str]:
    """The distinct cells of a column that are not missing.

    "None" is an answer. So is "NA" where missing cells are left empty, or among other codes of two capitals.
    """
    texts = {(cell or "").strip() for cell in cells}
    if missing_words is not None:
        return {text for text in texts if text and level_of(text) not in map(level_of, missing_words)}
    plain = {text for text in texts if not is_missing(text) or text.lower() in _ANSWERS}
    are_words = any(isinstance(typed(text), str) for text in plain)
    are_codes = (
        sum(re.fullmatch("[A-Z]{2,4}", text) is not None and flag_of(text) is None for text in plain) > len(plain) / 2
    )
    if are_codes or ("" in texts and are_words):
        plain |= {text for text in texts if text.lower() in _PERHAPS_ANSWERS}
    return plain


def note_on_answers(name: str, cells: Collection[str | None], answers: Collection[str]) -> str | None:
    """If a word could be read either way."""
    for text in sorted({(cell or "").strip() for cell in cells}):
        if text.lower() in _ANSWERS | _PERHAPS_ANSWERS:
            gaps = sorted({cell.strip() for cell in cells if cell and cell.strip()}.difference(answers) ^ {text})
            taken, other = ("an answer", "missing") if text in answers else ("missing", "an answer")
            remedy = f"pass --missing-words {shell_word(','.join(gaps))}"
            return f"In {quoted(name)}, {quoted(text)} is taken as {taken}. If it is {other}, {remedy}."
    return None


def event_levels(name: str, values: Collection[str], stated: str | None) -> set[str]:
    """The levels among the `values` of a status column that mean the event. Raises where that is not plain."""
    spelt = {level_of(value): value for value in sorted(values)}
    levels = set(spelt)
    if stated is not None:
        if (wanted := set(map(level_of, stated.split("|")))) <= levels:
            return wanted
        raise ValueError(f"{quoted(stated)} does not occur in column {quoted(name)}. {_how_to_say(name, spelt)}")
    events, others = levels & _EVENTS, levels & _NO_EVENTS
    if not _NAMES_THE_OPPOSITE.search(name):
        if levels == {"1", "2"}:  # As R's survival package has it.
            return {"2"}
        if levels <= _YES | _NO and levels != {"1"}:
            events, others = levels & _YES, levels & _NO
    if len(levels) == 2 and len(others) == 1 and not levels & (_YES | _NO):
        events = levels - others
    if events and events | others == levels:
        return events
    raise ValueError(f"It is not clear which value of {quoted(name)} means the event. {_how_to_say(name, spelt)}")


def _how_to_say(name: str, spelt: dict[str, str]) -> str:
    values = list(spelt.values())
    likely = _EVENTS | (_NO if _NAMES_THE_OPPOSITE.search(name) else _YES)  # A wrong example would be pasted too.
    example = shell_word(f"{name}={'|'.join(own for level, own in spelt.items() if level in likely) or 'VALUE'}")
    return f"It holds {listed(list(map(quoted, values)), 8) or 'nothing'}. Say which, as in --event {example}."
