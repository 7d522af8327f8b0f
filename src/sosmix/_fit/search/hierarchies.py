"""A partition for every K, by overfitting and merging down (Figueiredo and Jain, 2002).

Each level depends on the rows alone, not on which other levels were asked for.
"""

from __future__ import annotations

import numpy as np

from sosmix._fit.em import Stopping
from sosmix._fit.search.moves import Merge, bisected, disjoint_merges, merged, ranked_merges
from sosmix._fit.search.objective import Candidate, Sample
from sosmix._fit.search.seeding import SEED_ATOMS
from sosmix._types import Array
from sosmix.families._emissions.component import Component

_LEVEL = Stopping(0.3, 2)
_TOP = Stopping(1.0, 2, accelerate=False)
_GROWTH = 1.5
_ONE_BY_ONE = 6
"""Above this many components, several cheap merges may be made at once."""
_ROWS_PER_COMPONENT = 8
_GRID_COLUMNS = 3
_FAR_BEHIND = 1.0
"""In score per row: once overfitting costs this much, no hidden grid of small clusters is looked for."""


class Agglomeration:
    """The first top is the seed's partition. Each higher one bisects the last, and serves the K well below it."""

    def __init__(self, sample: Sample, initializer: Component, seed: Array, *, is_tall: bool) -> None:
        self.initializer, self._sample, self._is_tall = initializer, sample, is_tall
        self._paths = [sample.fitted(initializer, [bisected(sample.observed(initializer), seed, SEED_ATOMS)], _LEVEL)]
        self._between: dict[int, Candidate] = {}

    def level(self, count: int) -> Candidate | None:
        """A fit with `count` components, or fewer if the rows allow no more. None if it is beyond this hierarchy."""
        top = 0
        while count > _served(top):
            top += 1
        if top and not self._is_tall:
            return None
        path = self._path(top)
        while path[-1].count > count:
            last = path[-1]
            path.append(self._merged(last, max(last.count // 10, 2) if last.count > _ONE_BY_ONE else 1))
        found = min((level for level in path if level.count >= count), key=lambda level: level.count, default=path[0])
        while found.count > count:
            found = self._between[count] if count in self._between else self._merged(found, found.count - count)
        self._between[count] = found
        return found

    @property
    def tops(self) -> list[Candidate]:
        """Those made so far."""
        return [path[0] for path in self._paths]

    def _path(self, top: int) -> list[Candidate]:
        while len(self._paths) <= top:
            below, data = self._paths[-1][0], self._sample.observed(self.initializer)
            start = bisected(data, below.responsibilities, _height(len(self._paths)))
            self._paths.append(self._sample.fitted(self.initializer, [start], _TOP))
        return self._paths[top]

    def _merged(self, level: Candidate, most: int) -> Candidate:
        """After the cheapest merge, and up to `most` in all that cost little more and have no component in common."""
        ranked = ranked_merges(level) if level.count > 2 else [Merge(0.0, 0, 1)]
        dearest = ranked[0].loss + self._sample.price(level.n_parameters / level.count) / 2
        merges = disjoint_merges(ranked, dearest)[:most]
        return self._sample.fitted(self.initializer, [merged(level.responsibilities, merges)], _LEVEL)[0]

    def survey(self, limit: int, easy: int) -> list[tuple[float, int]]:
        """A score and its K, for the levels up to `limit` among which the best must lie. See `Sample.surcharge`.

        The tops are cheap and the merges dear, so a top is merged down only if it might then be the best.
        """
        sample, top, hopes = self._sample, 0, dict[int, float]()
        self.level(1)
        found = [(level.score, level.count) for level in self._paths[0] if not level.is_degenerate or level.count == 1]

        def hope(level: Candidate, count: int) -> float:
            return self._hope(level, count) + sample.surcharge(self.initializer, count, easy)

        best = min(found)[0]
        while self._is_tall and _served(top) < limit and _ROWS_PER_COMPONENT * _height(top) < len(sample.rows):
            top += 1
            level = self._path(top)[0]
            hopes[top], best = hope(level, _served(top)), min(best, hope(level, level.count))
            if hopes[top] > best + _FAR_BEHIND * sample.size:
                break
        found = [(score, count) for score, count in found if count <= limit]
        for top in sorted(hopes, key=hopes.__getitem__):
            if hopes[top] < min(found)[0]:
                self.level(_served(top - 1) + 1)
                found += [(hope(level, level.count), level.count) for level in self._paths[top] if level.count <= limit]
        return found

    def _hope(self, level: Candidate, count: int) -> float:
        """The score, were the level to merge down to `count` at no loss.

        In few columns, many small clusters may pay only if they share their covariance, as on a grid. There a
        covariance costs just what it would gain by chance.
        """
        sample, n = self._sample, self._sample.observed(self.initializer).n
        prices = [sample.complexity(self.initializer, np.full(k, sample.size / k)) for k in (level.count, count)]
        spreads = max(
            self.initializer.n_parameters(count) - self.initializer.n_parameters(1) - (count - 1) * (n + 1), 0
        )
        may_share = n <= _GRID_COLUMNS and not sample.criterion.is_shrunk
        return level.score - prices[0] + prices[1] - may_share * (sample.price(spreads) - 2 * spreads)


def _height(top: int) -> int:
    return round(SEED_ATOMS * _GROWTH**top)


def _served(top: int) -> int:
    """The largest K that a top leaves enough surplus for."""
    return int(0.8 * _height(top))
