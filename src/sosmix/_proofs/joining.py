"""Which of the first half's components get a cell of their own, and which share one."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from sosmix._proofs.blobs import Blobs
from sosmix._proofs.evidence import Outlook
from sosmix._types import Array

Groups = list[tuple[int, ...]]

# Closer than this, in standard deviations to the boundary, no number of rows that a fit can take tells two apart.
_HOPELESS = 0.3
# A cell with a better chance than this is never worth giving up.
_SAFE = 0.5


class Candidate(Protocol):
    @property
    def cell(self) -> Array: ...

    @property
    def outlook(self) -> Outlook: ...

    def finish(self) -> Any:
        """The cell's checked test, or None."""


def best_cells(
    blobs: Blobs, candidates_for: Callable[[Groups], list[Candidate]], n_rows: float, risk: float
) -> tuple[float, Groups, list[Candidate]]:
    """The number of cells that `n_rows` rows are expected to prove, the groups of blobs, and their candidates.

    Weak cells are joined to their nearest neighbours while that number rises.
    """
    groups: Groups = [(k,) for k in range(len(blobs.weights))]
    while len(groups) > 1 and (distances := blobs.joined(groups).distances()).min() < _HOPELESS:
        groups = _with_nearest(blobs, groups, int(distances.min(axis=1).argmin()))
    if len(groups) == 1:
        return 0.0, [], []
    candidates, tried = candidates_for(groups), set()
    chances = _chances(candidates, n_rows, risk)
    while len(groups) > 2:
        weak = [k for k in np.argsort(chances) if chances[k] < _SAFE and groups[k] not in tried]
        if not weak:
            break
        tried.add(groups[weak[0]])
        fewer = _with_nearest(blobs, groups, int(weak[0]))
        others = candidates_for(fewer)
        if sum(new_chances := _chances(others, n_rows, risk)) > sum(chances) - _SLACK:
            groups, candidates, chances = fewer, others, new_chances
    return sum(chances), groups, candidates


_SLACK = 0.02


def _with_nearest(blobs: Blobs, groups: Groups, own: int) -> Groups:
    other = int(blobs.joined(groups).distances()[own].argmin())
    rest = [group for k, group in enumerate(groups) if k not in (own, other)]
    return sorted([*rest, tuple(sorted(groups[own] + groups[other]))])


def _chances(candidates: list[Candidate], n_rows: float, risk: float) -> list[float]:
    """Under Holm's rule, the weakest needs 1 / risk, the next twice that, and so on."""
    ranks = np.argsort(np.argsort([candidate.outlook.growth for candidate in candidates])) + 1
    return [c.outlook.chance(n_rows, np.log(rank / risk)) for c, rank in zip(candidates, ranks, strict=True)]
