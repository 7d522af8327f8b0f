"""Columns of words: which cells are answers, and which rows of a survival table had their event."""

import re
from collections.abc import Collection, Sequence

from sosmix._data.categories import Category, level_of

from .spelling import is_missing
from .wording import listed, quoted, shell_word

_ANSWERS = {"none", "nil"}
_PERHAPS_ANSWERS = {"na", "n/a"}
_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "f", "no", "n"}
_EVENTS = set("dead died death deceased event failed failure fail relapse relapsed observed churned".split())  # noqa: SIM905
_NO_EVENTS = set("alive living survived censored censor lost running working suspended active".split())  # noqa: SIM905
_NAMES_THE_OPPOSITE = re.compile(r"cens|alive|surviv|living", re.IGNORECASE)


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
    example = shell_word(f"{name}={values[-1] if values else 'VALUE'}")
    return f"It holds {listed(list(map(quoted, values)), 8) or 'nothing'}. Say which, as in --event {example}."
