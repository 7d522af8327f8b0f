"""A parameter's name ends in the numbers, from 1, of the one or two columns that it belongs to."""

import re
from collections.abc import Iterable

from sosmix._types import IntArray

_ENDING = re.compile(r"(?:(?<=[a-z])(\d+)_)?(\d+)$")


def columns_in(name: str, n: int) -> tuple[int, ...]:
    """Their positions; none for a parameter that is shared."""
    end = _ENDING.search(name)
    return tuple(sorted({int(j) - 1 for j in end.groups() if j and 0 < int(j) <= n})) if end else ()


def renumbered(names: Iterable[str], columns: IntArray) -> list[str]:
    """For a table in which their columns stand at these positions."""
    return [
        _ENDING.sub(lambda end: "_".join(str(columns[int(j) - 1] + 1) for j in end.groups() if j), name)
        for name in names
    ]
