"""The best fit found for each model and number of components, and the choice among them."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol, TypeVar

from sosmix._em.model import ComponentModel
from sosmix._selection.objective import Candidate


class _Ranked(Protocol):
    @property
    def rank(self) -> tuple[int, float]: ...


_Row = TypeVar("_Row", bound=_Ranked)


def best_of(rows: Iterable[_Row]) -> _Row:
    """The lowest score among the fits that are not degenerate. This alone chooses K and the model."""
    return min(rows, key=lambda row: row.rank)


class FitTable(dict[tuple[ComponentModel, int], Candidate]):
    def get(self, model: ComponentModel, count: int) -> Candidate | None:  # type: ignore[override]
        return super().get((model, count))

    def add(self, candidates: Iterable[Candidate]) -> None:
        for candidate in candidates:
            cell = candidate.model, candidate.count
            self[cell] = best_of([self.setdefault(cell, candidate), candidate])

    def ranked(self, *, model: ComponentModel | None = None, count: int | None = None) -> list[Candidate]:
        """Those with this model or this K, the best first."""
        found = [candidate for (own, k), candidate in self.items() if model in (None, own) and count in (None, k)]
        return sorted(found, key=lambda candidate: candidate.rank)

    def best(self, *, model: ComponentModel | None = None, count: int | None = None) -> Candidate | None:
        return next(iter(self.ranked(model=model, count=count)), None)

    @property
    def leader(self) -> Candidate:
        return best_of(self.values())
