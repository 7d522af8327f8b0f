"""Turning whole columns of text into numbers."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sosmix._data.tables.source import StrayTextError, to_floats
from sosmix._data.tables.spelling import (
    AMBIGUOUS,
    BLANK_MARKS,
    GAP,
    LIMIT,
    LOOKALIKES,
    MISSING,
    SIDES,
    ZERO,
    Spelling,
    Unit,
    number_pattern,
    other_mark,
)
from sosmix._types import Array


def parse_numbers(cells: pa.Array, spelling: Spelling, column: int, place: Callable[[int], str]) -> Array:
    """(m,) float64 with NaN for missing cells. Raises StrayTextError at the first cell that is neither.

    If any cell is a limit, such as <0.05, the numbers are complex, with its side from `SIDES` as the imaginary part.
    """
    if spelling.is_text:
        return np.zeros(len(cells))
    text = pc.utf8_trim_whitespace(pc.fill_null(cells, ""))
    missing = pc.is_in(pc.utf8_lower(text), pa.array(sorted(MISSING)))
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        for lookalike, meant in LOOKALIKES.items():
            text = pc.replace_substring(text, lookalike, meant)
    sides = None
    if pc.any(pc.and_not(pc.match_substring_regex(text, LIMIT), missing)).as_py():
        signs = [to_floats(pc.and_not(pc.starts_with(text, sign), missing)) > 0 for sign in SIDES]
        sides, text = np.select(signs, list(SIDES.values())), pc.replace_substring_regex(text, LIMIT, "")
    if spelling.unit:
        text = _without_unit(text, spelling.unit)
    numeric = _is_number(text, spelling)
    stray = pc.index(pc.or_(numeric, missing), False).as_py()
    if stray >= 0:
        raise StrayTextError(place(stray), column, cells[stray].as_py().strip())
    numbers = to_floats(pc.if_else(numeric, _without_marks(text, spelling), None))
    return numbers if sides is None else numbers + 1j * sides


def parse_mixed(cells: Sequence[str | float], spelling: Spelling, column: int, place: Callable[[int], str]) -> Array:
    """The same for cells of which some are stored as numbers. Only those stored as text have a spelling."""
    stored = np.array([np.nan if isinstance(cell, str) else cell for cell in cells], dtype=np.float64)
    typed = pa.array([cell if isinstance(cell, str) else None for cell in cells], pa.string())
    return np.where(np.isnan(stored), parse_numbers(typed, spelling, column, place), stored)


def with_decimal_points(cells: pa.Array, spelling: Spelling) -> pa.Array:
    """The same cells, with numbers that have a decimal comma respelt for a comma-separated file."""
    if spelling.decimal == ".":
        return cells
    text = pc.utf8_trim_whitespace(cells)
    return pc.if_else(_is_number(text, spelling), _without_marks(text, spelling), cells)


def _without_unit(text: pa.Array, unit: Unit) -> pa.Array:
    """Cells in another unit, or in none, become empty."""
    pattern = rf"^([+-]?){re.escape(unit.prefix)}{GAP}(.*?){GAP}{re.escape(unit.suffix)}$"
    fits = pc.match_substring_regex(text, f"{pattern}|^{ZERO}$")
    return pc.if_else(fits, pc.replace_substring_regex(text, pattern, r"\1\2"), "")


def _is_number(text: pa.Array, spelling: Spelling) -> pa.Array:
    numeric = pc.match_substring_regex(text, f"^(?:{number_pattern(spelling.decimal)})$")
    if spelling.thousands:
        return numeric
    marked = pc.match_substring(text, other_mark(spelling.decimal))
    if not pc.any(marked).as_py():
        return numeric
    return pc.and_not(numeric, pc.and_(marked, pc.match_substring_regex(text, f"^{AMBIGUOUS}$")))


def _without_marks(text: pa.Array, spelling: Spelling) -> pa.Array:
    for mark in other_mark(spelling.decimal) + BLANK_MARKS:
        text = pc.replace_substring(text, mark, "")
    return pc.replace_substring(text, ",", ".")
