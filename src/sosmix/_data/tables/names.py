"""Making names unique, and finding the one a user means."""

from collections import defaultdict
from collections.abc import Sequence

from sosmix._data.spelling import folded

from .wording import listed, quoted


def unique_names(names: Sequence[str]) -> list[str]:
    """Later repeats get the suffix _2, _3, ..., skipping any name that is taken."""
    taken = set(names)
    suffixes: dict[str, int] = {}
    result = []
    for name in names:
        candidate = name
        while name in suffixes and candidate in taken:
            suffixes[name] += 1
            candidate = f"{name}_{suffixes[name]}"
        suffixes.setdefault(name, 1)
        taken.add(candidate)
        result.append(candidate)
    return result


def find_names(wanted: Sequence[str], names: Sequence[str], noun: str, flag: str) -> list[int]:
    """Positions in `names`: the exact match, else the only one that differs in case or blanks alone."""
    exact = {name: position for position, name in enumerate(names)}
    similar = defaultdict(list)
    for position, name in enumerate(names):
        similar[folded(name)].append(position)
    positions = []
    for name in wanted:
        matches = [exact[name.strip()]] if name.strip() in exact else similar[folded(name)]
        if not matches:
            raise ValueError(
                f"There is no {noun} {quoted(name)} ({flag}). The file has {listed([quoted(n) for n in names])}."
            )
        if len(matches) > 1:
            choices = listed([quoted(names[position]) for position in matches])
            raise ValueError(f"The {noun} {quoted(name)} could be any of {choices}. Spell it exactly in {flag}.")
        positions.append(matches[0])
    return positions
