"""The best fit found for each model and number of components."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol, TypeVar

from sosmix._fit.search.objective import Candidate
from sosmix.families._emissions.component import Component

RIVAL = 20.0
"""A fit whose score is within this of the best is a rival: it gets the same search as if its K were given."""


class _Ranked(Protocol):
    @property
    def rank(self) -> tuple[int, float]: ...


_Row = TypeVar("_Row", bound=_Ranked)


def best_of(rows: Iterable[_Row]) -> _Row:
    """The lowest score among the fits that are not degenerate."""
    return min(rows, key=lambda row: row.rank)


class FitTable(dict[tuple[Component, int], Candidate]):
    def __init__(self) -> None:
        self._ranking: list[tuple[Component, int, Candidate]] = []

    def __setitem__(self, cell: tuple[Component, int], candidate: Candidate) -> None:
        super().__setitem__(cell, candidate)
        self._ranking = []

    def get(self, model: Component, count: int) -> Candidate | None:  # type: ignore[override]
        return super().get((model, count))

    def add(self, candidates: Iterable[Candidate]) -> None:
        for candidate in candidates:
            cell = candidate.model, candidate.count
            self[cell] = best_of([self.setdefault(cell, candidate), candidate])

    def ranked(self, *, model: Component | None = None, count: int | None = None) -> list[Candidate]:
        """Those with this model or this K, the best first."""
        if not self._ranking:
            self._ranking = sorted(((*cell, row) for cell, row in self.items()), key=lambda entry: entry[2].rank)
        return [
            row for own, k, row in self._ranking if (model is None or own is model) and (count is None or k == count)
        ]

    def best(self, *, model: Component | None = None, count: int | None = None) -> Candidate | None:
        return next(iter(self.ranked(model=model, count=count)), None)

    @property
    def leader(self) -> Candidate:
        return best_of(self.values())
