"""The clusters at every resolution, from one search."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._fit.search.clustering import ClusterSearch, Level
from sosmix._threads import one_blas_thread
from sosmix.families._labelled import LabelledMixture

_CLEAR = 10.0
"""In score: the customary bar for very strong evidence (Kass and Raftery, 1995)."""
_SHOWN_BELOW = 6
"""How many numbers of clusters below the chosen one are in the evidence."""


@dataclass(frozen=True)
class ClusterEvidence:
    """The best partition found with one number of clusters, and the step to it from one fewer."""

    n_clusters: int
    n_components: int
    covariance_type: str | None
    score: float
    """Lower is better."""
    note: str | None = None
    """Why it was not chosen, if its score would have won."""
    gain: float | None = None
    """By how much the score beats that of any fit with fewer components than these clusters; None for one cluster."""
    step: str | None = None
    """"clear", "weak", "chance" if the gain is not positive, or "shape" if two of the clusters make one bump."""
    sizes: tuple[float, ...] = ()
    """The rows in each cluster."""
    flows: tuple[tuple[float, ...], ...] = ()
    """For each cluster of the partition before, how many of its rows each of these holds."""


class Ladder:
    """Each partition is made when it is first asked for. A pickle leaves the search out, and repeats it if need be."""

    def __init__(
        self,
        make_search: Callable[[], ClusterSearch],
        as_mixture: Callable[[Level], LabelledMixture],
        search: ClusterSearch,
        chosen: LabelledMixture,
        rows: Sketch,
        *,
        is_count_given: bool,
    ) -> None:
        self._make_search, self._as_mixture, self._is_count_given = make_search, as_mixture, is_count_given
        self._search: ClusterSearch | None = search
        self._rows: Sketch | None = rows
        self._count, self._levels = len(chosen.classes), {len(chosen.classes): search.chosen}
        self._mixtures = {self._count: chosen}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_search": None, "_levels": {}}

    def without_rows(self) -> Ladder:
        """It keeps the partitions of the evidence, and can make no other."""
        _ = [self.mixture(item.n_clusters) for item in self.evidence], self.unconfirmed_split
        slim = copy(self)
        slim._make_search, slim._as_mixture, slim._rows = _refuse, _refuse, None
        return slim

    @contextmanager
    def _searching(self) -> Iterator[ClusterSearch]:
        with one_blas_thread(), np.errstate(all="ignore"):
            if self._search is None:
                self._search = self._make_search()
                self._levels = {self._count: self._search.chosen}
            yield self._search

    def _level(self, count: int) -> Level:
        with self._searching() as search:
            if count not in self._levels:
                self._levels[count] = search.level(count)
        return self._levels[count]

    def mixture(self, count: int) -> LabelledMixture:
        if count not in self._mixtures:
            self._mixtures[count] = self._as_mixture(self._level(count))
        return self._mixtures[count]

    @cached_property
    def evidence(self) -> tuple[ClusterEvidence, ...]:
        """Up to one above the chosen number, unless that was given."""
        found, before, rows = list[ClusterEvidence](), None, self._rows
        with self._searching() as search:
            assert rows is not None
            counts = range(max(1, self._count - _SHOWN_BELOW), max(min(self._count + 1, search.most), self._count) + 1)
            for count in [self._count] if self._is_count_given else counts:
                level = search.chosen if count == self._count else search.level(count, is_quick=True)
                mixture = self.mixture(count) if count == self._count else self._as_mixture(level)
                members = mixture._in_blocks(rows.batch, mixture._likeliest) == np.arange(count)[:, None]
                flows = () if before is None else tuple(map(tuple, (before * rows.weights @ members.T).tolist()))
                fit, before, sizes = level.fit, members, tuple((members @ rows.weights).tolist())
                score, fewer = (fit.score, np.nan) if self._is_count_given else search.scores(level)
                gain, step = (None, None) if np.isnan(fewer) else (fewer - score, _step(search, level, fewer - score))
                note = (
                    _objection(level, step, search.chosen) if count > self._count and score < found[-1].score else None
                )
                found.append(ClusterEvidence(count, fit.count, fit.model.name, score, note, gain, step, sizes, flows))
        return tuple(found)

    @cached_property
    def unconfirmed_split(self) -> LabelledMixture | None:
        """The best two clusters, where one wins by less than would be clear."""
        gain = self.evidence[1].gain if self._count == 1 and len(self.evidence) > 1 else None
        if gain is None or not -_CLEAR < gain < _CLEAR:
            return None
        return self.mixture(2)._annotated(["This split is unconfirmed: one cluster describes the rows about as well."])


def _refuse(*_: Any) -> NoReturn:
    raise ValueError(
        "This model has dropped its rows, and keeps only the partitions in evidence_. Fit anew for others."
    )


def _step(search: ClusterSearch, level: Level, gain: float) -> str:
    if gain <= 0 or level.fit.is_degenerate:
        return "chance"
    is_apart = level.fit.count > level.count or search.joined(level.fit).count == level.count
    return "shape" if not is_apart else "clear" if gain >= _CLEAR else "weak"


def _objection(level: Level, step: str | None, chosen: Level) -> str:
    if step == "chance":
        return "One of its clusters has too few rows."
    if step == "shape":
        return "Two of its clusters make one bump, so its lead comes from drawing a shape."
    if chosen.fit.count > chosen.count:
        return f"The {chosen.count} clusters stay the same as components are added, and finer ones do not."
    return f"The search missed this better fit. labels_for({level.count}) gives it."
