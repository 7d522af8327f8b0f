"""Where a fit to the first half suggests valleys in the density, and their tests on other rows.

Along a band from one component to another lie three stretches: a peak, a valley and a peak. If the density has no
dip there, the valley is at least as dense as one of the peaks. That holds for any unimodal density of one column, and
for any convex measure in several (Borell, 1975), such as a uniform, log-concave or Student one. Given how many rows
two stretches hold together, a binomial test compares their densities exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sosmix._proofs.blobs import Blobs
from sosmix._proofs.views import View
from sosmix._types import Array

_IN_BAND = 0.95
"""The share of the wider component's rows."""
_REACHES = np.array([0.5, 1.0, 1.5, 2.0, 3.0])
"""Of a peak's stretch, in its component's deviations."""
_NEIGHBOURS = 6
_CORE = 0.5
"""Of a group's height. Its lower components are slopes, which need not fall further."""
_WORTH_A_TEST = 1.5
"""In log-evidence on the first half. Each claim that is tested takes a share of the risk."""

Group = tuple[int, ...]


class _Band(NamedTuple):
    """From one mean, at 0, to another, at 1."""

    origin: Array
    direction: Array
    slope: Array
    precision: Array
    radius: float

    def places(self, points: Array) -> tuple[Array, Array]:
        """Along it (m,), and whether each point is inside."""
        along = (points - self.origin) @ self.slope
        across = points - self.origin - along[:, None] * self.direction
        return along, np.vecdot(across @ self.precision, across) <= self.radius


class Landscape:
    """Everything here but `peaks` depends on the first half alone: its fit `blobs` in `view`, and its `rows`."""

    def __init__(self, view: View, blobs: Blobs, rows: Array) -> None:
        self._view, self._blobs, self._points = view, blobs, view.points(rows)
        own = blobs.log_densities(blobs.means)
        self._heights = np.logaddexp.reduce(own)
        self._nodes = np.flatnonzero(own.argmax(axis=0) == np.arange(len(own))).tolist()
        terms = blobs.log_densities(self._points)
        self._shares = np.exp(terms - np.logaddexp.reduce(terms))
        self._stretches, self._saddle = cache(self._choose), cache(self._lowest)
        self._first_counts = self._counter(self._points)

    def peaks(self, rows: Array, risk: float) -> list[int]:
        """The highest component of each peak that these other rows confirm, by Holm's (1979) rule."""
        counts = self._counter(self._view.points(rows))
        claims = {group: self._least(group, counts, np.log(1 / risk)) for group in self._claims}
        standing = []
        for rank, group in enumerate(sorted(claims, key=claims.__getitem__, reverse=True)):
            if claims[group] < np.log((len(claims) - rank) / risk):
                break
            standing.append(group)
        return [max(group, key=self._heights.__getitem__) for group in _innermost(standing)]

    def n_promised(self, risk: float) -> int:
        """How many the first half itself would show."""
        return len(_innermost([group for group, evidence in self._claims.items() if evidence > np.log(1 / risk)]))

    @cached_property
    def _claims(self) -> dict[Group, float]:
        """Groups of components that may each hold a peak, with their evidence so far. Two are nested or disjoint."""
        groups: list[Group] = [(k,) for k in self._nodes]
        found, heights = list(groups), self._heights
        saddles = np.full((len(heights),) * 2, -np.inf)
        for k in self._nodes:
            for other in self._nearest(k, (k,)):
                saddles[k, other] = saddles[other, k] = self._saddle(*sorted((k, other)))
        while len(groups) > 2:  # The shallowest valley goes first.
            members = np.array([np.isin(np.arange(len(heights)), group) for group in groups])
            tops = np.where(members, heights, -np.inf).max(axis=1)
            links = np.array([saddles[own].max(axis=0) for own in members])
            depths = np.minimum(tops, tops[:, None]) - np.array([links[:, own].max(axis=1) for own in members])
            first, second = min(zip(*np.triu_indices(len(groups), 1), strict=True), key=depths.__getitem__)
            found.append(groups[first] + groups[second])
            groups = [*(group for i, group in enumerate(groups) if i not in (first, second)), found[-1]]
        evidence = {group: self._least(group, self._first_counts, _WORTH_A_TEST) for group in found * (len(found) > 1)}
        return {group: value for group, value in evidence.items() if value >= _WORTH_A_TEST}

    def _nearest(self, k: int, group: Group) -> list[int]:
        """Those outside the group that no other hides from it, as in the graph of Gabriel and Sokal (1969)."""
        outside = np.array([other for other in self._nodes if other not in group], dtype=int)
        offsets = self._blobs.means[outside] - self._blobs.means[k]
        products = offsets @ np.linalg.solve(self._blobs.covariances[k], offsets.T)
        lengths = products.diagonal()
        is_hidden = (products > lengths * (1 + 1e-9)).any(axis=1)
        return outside[~is_hidden][np.argsort(lengths[~is_hidden], kind="stable")[:_NEIGHBOURS]].tolist()

    def _least(self, group: Group, counts: Callable[[int, int], Array], enough: float) -> float:
        """The log-evidence that the density falls on the way to every neighbour; or any figure below `enough`."""
        core = [k for k in group if self._heights[k] >= self._heights[list(group)].max() + np.log(_CORE)]
        starts: dict[int, list[int]] = {}
        for k in core:
            for other in self._nearest(k, group):
                starts.setdefault(other, []).append(k)
        least = np.inf
        for other, own in starts.items():
            start = max(own, key=lambda k: self._saddle(*sorted((k, other))))
            pair, end = sorted((start, other)), 2 * (start > other)
            tally, widths = counts(*pair), np.diff(self._stretches(*pair)[1])[:, 0]
            # Only its own rows count for a peak, lest a wide band credit it with those of another.
            own_rows, share = tally[end, list(group)].sum(), widths[end] / (widths[end] + widths[1])
            chance = special.betainc(own_rows, tally[1].sum() + 1, share) if own_rows else 1.0
            if (least := min(least, -np.log(max(chance, 1e-300)))) < enough:
                break
        return float(least)

    def _lowest(self, first: int, second: int) -> float:
        """The fit's least log-density on the line between two means."""
        line = np.linspace(self._blobs.means[first], self._blobs.means[second], 17)
        return float(np.logaddexp.reduce(self._blobs.log_densities(line)).min())

    def _choose(self, first: int, second: int) -> tuple[_Band, Array]:
        """The band, and the ends (3, 2) of the first peak, the valley and the second peak that promise most."""
        blobs = self._blobs
        precision = np.linalg.inv(blobs.covariances[[first, second]].mean(axis=0))
        direction, n = blobs.means[second] - blobs.means[first], blobs.means.shape[1]
        slope = precision @ direction / (direction @ precision @ direction)
        widest = np.tensordot(blobs.covariances[[first, second]], precision).max() / n
        radius = widest * special.chdtri(n - 1, 1 - _IN_BAND) if n > 1 else np.inf
        band = _Band(blobs.means[first], direction, slope, precision, radius)
        sizes, centres = self._shares @ band.places(self._points)[1], (blobs.means - band.origin) @ slope
        deviations = np.sqrt(blobs.covariances @ slope @ slope)
        near, far = (deviations[k] * _REACHES for k in (first, second))
        grid = np.unique(np.clip([*np.linspace(0, 1, 17), *near, *(1 - far)], 0, 1))
        low, high = (grid[end][:, None] for end in np.triu_indices(len(grid), 1))
        ends = np.array(
            np.broadcast_arrays(-near, np.minimum(near, low), low, high, np.maximum(1 - far, high), 1 + far)
        )
        values, places = np.unique(ends, return_inverse=True)
        below = (special.ndtr((values[:, None] - centres) / deviations) @ sizes)[places].reshape(ends.shape)
        counts, widths = below[1::2] - below[::2] + 1e-9, ends[1::2] - ends[::2]
        pooled = (counts[::2] + counts[1]) / (widths[::2] + widths[1])
        gains = sum(
            part * np.log(part / (pooled * width))
            for part, width in ((counts[::2], widths[::2]), (counts[1], widths[1]))
        )
        gains = np.where(counts[::2] / widths[::2] > pooled, gains, 0.0)
        best = gains.max(axis=2)
        # Without a dip, the valley goes where it serves the higher end.
        valley = int(np.round(best.min(axis=0) + 0.01 * best.max(axis=0), 9).argmax())
        left, right = gains[:, valley].argmax(axis=1)
        return band, np.array([ends[:2, valley, left], ends[2:4, valley, 0], ends[4:, valley, right]])

    def _counter(self, points: Array) -> Callable[[int, int], Array]:
        """For a pair of components: how many of the points (3, K) each component has in each stretch between them."""
        labels = np.array(self._nodes)[self._blobs.log_densities(points)[self._nodes].argmax(axis=0)]

        def counts(first: int, second: int) -> Array:
            band, ends = self._stretches(first, second)
            along, is_inside = band.places(points)
            inside = (along > ends[:, :1]) & (along <= ends[:, 1:]) & is_inside
            return np.array([np.bincount(labels[own], minlength=len(self._heights)) for own in inside])

        return cache(counts)


def _innermost(groups: list[Group]) -> list[Group]:
    return [group for group in groups if not any(set(other) < set(group) for other in groups)]
