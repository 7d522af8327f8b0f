"""A partition for every K, by overfitting and merging down (Figueiredo and Jain, 2002), or by splitting up.

Each rung depends on the rows alone, not on which other rungs were asked for.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from sosmix._em.loop import Stopping
from sosmix._em.model import ComponentModel
from sosmix._selection.fit_table import best_of
from sosmix._selection.merges import Merge, merged, ranked_merges
from sosmix._selection.objective import Candidate
from sosmix._selection.sample import Sample
from sosmix._selection.seeding import SEED_ATOMS
from sosmix._selection.splits import best_splits, bisected
from sosmix._types import Array

_RUNG = Stopping(0.3, 2)
_TOP = Stopping(1.0, 2, accelerate=False)
_GROWTH = 1.5
_ONE_BY_ONE = 6
"""Above this many components, several cheap merges may be made at once."""
_ROWS_PER_COMPONENT = 8
_GRID_COLUMNS = 3
_FAR_BEHIND = 1.0
"""In score per row: once overfitting costs this much, no hidden grid of small clusters is looked for."""


class Ladder(Protocol):
    guide: ComponentModel

    def rung(self, count: int) -> Candidate | None:
        """A fit with `count` components, or fewer if the rows allow no more. None if it is beyond this ladder."""

    def survey(self, limit: int) -> list[tuple[float, int]]:
        """A score and its K, for the rungs up to `limit` among which the best must lie."""


class Descent:
    """The first top is the seed's partition. Each higher one bisects the last, and serves the K well below it."""

    def __init__(self, sample: Sample, guide: ComponentModel, seed: Array, *, is_tall: bool) -> None:
        self.guide, self._sample, self._is_tall = guide, sample, is_tall
        self._flights = [sample.fitted(guide, [bisected(sample.observed(guide), seed, SEED_ATOMS)], _RUNG)]
        self._between: dict[int, Candidate] = {}

    def rung(self, count: int) -> Candidate | None:
        level = 0
        while count > _served(level):
            level += 1
        if level and not self._is_tall:
            return None
        flight = self._flight(level)
        while flight[-1].count > count:
            top = flight[-1]
            flight.append(self._merged(top, max(top.count // 10, 2) if top.count > _ONE_BY_ONE else 1))
        found = min((rung for rung in flight if rung.count >= count), key=lambda rung: rung.count, default=flight[0])
        while found.count > count:
            found = self._between[count] if count in self._between else self._merged(found, found.count - count)
        self._between[count] = found
        return found

    def _flight(self, level: int) -> list[Candidate]:
        while len(self._flights) <= level:
            below, data = self._flights[-1][0], self._sample.observed(self.guide)
            start = bisected(data, below.responsibilities, _height(len(self._flights)))
            self._flights.append(self._sample.fitted(self.guide, [start], _TOP))
        return self._flights[level]

    def _merged(self, rung: Candidate, most: int) -> Candidate:
        """After the cheapest merge, and up to `most` in all that cost little more and have no component in common."""
        cheapest, *others = ranked_merges(rung) if rung.count > 2 else [Merge(0.0, 0, 1)]
        merges, dearest = [cheapest], cheapest.loss + self._sample.penalty(rung.n_parameters / rung.count) / 2
        for merge in others:
            if len(merges) < most and merge.loss < dearest and all({*merge[1:]}.isdisjoint(m[1:]) for m in merges):
                merges.append(merge)
        shares = rung.responsibilities
        starts = [merged(shares, merges)]
        if (
            self.guide.has_heavy_tails and len(merges) == 1 and rung.count <= 2 * SEED_ATOMS
        ):  # The others' tails may take the rows of the widest.
            rest = np.delete(shares, rung.widest, axis=0)
            starts.append(rest * (shares.sum(axis=0) / rest.sum(axis=0)))
        return best_of(self._sample.fitted(self.guide, starts, _RUNG))

    def survey(self, limit: int) -> list[tuple[float, int]]:
        sample, level = self._sample, 0
        self.rung(1)
        found = [(rung.score, rung.count) for rung in self._flights[0] if not rung.is_degenerate or rung.count == 1]
        while self._is_tall and _served(level) < limit and _ROWS_PER_COMPONENT * _height(level) < len(sample.rows):
            level, best = level + 1, min(found)[0]
            hope = self._hope(self._flight(level)[0], _served(level))
            if hope < best:
                self.rung(_served(level - 1) + 1)
                found += [(self._hope(rung, rung.count), rung.count) for rung in self._flights[level]]
            elif hope > best + _FAR_BEHIND * sample.size:
                break
        return [(score, count) for score, count in found if count <= limit]

    def _hope(self, rung: Candidate, count: int) -> float:
        """The score, were the rung to merge down to `count` at no loss.

        In few columns, many small clusters may pay only if they share their covariance, as on a grid. There a
        covariance costs just what it would gain by chance.
        """
        sample, n = self._sample, self._sample.observed(self.guide).n
        prices = [
            sample.complexity(self.guide, np.full(k, sample.size / k), sample.criterion) for k in (rung.count, count)
        ]
        spreads = max(self.guide.n_parameters(count) - self.guide.n_parameters(1) - (count - 1) * (n + 1), 0)
        may_share = n <= _GRID_COLUMNS and not sample.criterion.is_shrunk
        return rung.score - prices[0] + prices[1] - may_share * (sample.penalty(spreads) - 2 * spreads)


class Ascent:
    """From one component, the best split again and again. It sees what the seeds' planes hide."""

    def __init__(self, sample: Sample, guide: ComponentModel) -> None:
        self.guide, self._sample = guide, sample
        self._rungs = sample.fitted(guide, [sample.weights[None]], _RUNG)

    def rung(self, count: int) -> Candidate | None:
        while len(self._rungs) < count <= _served(0):
            starts = [split.responsibilities for split in best_splits(self._rungs[-1], 2)]
            if not starts:
                break
            self._rungs.append(best_of(self._sample.fitted(self.guide, starts, _RUNG)))
        return self._rungs[count - 1] if count <= len(self._rungs) else None

    def survey(self, limit: int) -> list[tuple[float, int]]:
        """Until two splits in a row have not paid."""
        found = self._rungs[:1]
        while len(found) < min(limit, best_of(found).count + 2):
            if (higher := self.rung(len(found) + 1)) is None:
                break
            found.append(higher)
        return [(rung.score, rung.count) for rung in found if not rung.is_degenerate or rung.count == 1]


def _height(level: int) -> int:
    return round(SEED_ATOMS * _GROWTH**level)


def _served(level: int) -> int:
    """The largest K that a top leaves enough surplus for."""
    return int(0.8 * _height(level))
