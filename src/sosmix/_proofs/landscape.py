"""Where a fit to the first half suggests valleys in the density. It only proposes; `valleys.py` tests."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy import special

from sosmix._proofs.cells import Blobs
from sosmix._proofs.valleys import Band, Descent, Group, PeakClaims, Valley, innermost
from sosmix._proofs.views import Coordinates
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


class Landscape:
    """Of the first half: its fit `blobs` in `view`, and its `rows`."""

    def __init__(self, view: Coordinates, blobs: Blobs, rows: Array) -> None:
        self._blobs, self._points = blobs, view.points(rows)
        own = blobs.log_densities(blobs.means)
        self._heights = np.logaddexp.reduce(own)
        self._nodes = np.flatnonzero(own.argmax(axis=0) == np.arange(len(own))).tolist()
        terms = blobs.log_densities(self._points)
        self._shares = np.exp(terms - np.logaddexp.reduce(terms))
        self._valley, self._saddle = cache(self._choose), cache(self._lowest)
        self._blank = PeakClaims(view, blobs, np.array(self._nodes), {})
        self._tally = self._blank.tally(rows)

    @property
    def claims(self) -> PeakClaims:
        return replace(self._blank, descents={group: list(self._descents(group)) for group in self._promising})

    def summit(self, group: Group) -> int:
        """Its highest component."""
        return max(group, key=self._heights.__getitem__)

    def n_promised(self, risk: float) -> int:
        """How many peaks the first half itself would show."""
        return len(innermost([group for group, evidence in self._promising.items() if evidence > np.log(1 / risk)]))

    @cached_property
    def _promising(self) -> dict[Group, float]:
        """Groups that may each hold a peak, with their evidence so far."""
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
        evidence = {group: self._evidence(group) for group in found * (len(found) > 1)}
        return {group: value for group, value in evidence.items() if value >= _WORTH_A_TEST}

    def _nearest(self, k: int, group: Group) -> list[int]:
        """Those outside the group that no other hides from it, as in the graph of Gabriel and Sokal (1969)."""
        outside = np.array([other for other in self._nodes if other not in group], dtype=int)
        offsets = self._blobs.means[outside] - self._blobs.means[k]
        products = offsets @ np.linalg.solve(self._blobs.covariances[k], offsets.T)
        lengths = products.diagonal()
        is_hidden = (products > lengths * (1 + 1e-9)).any(axis=1)
        return outside[~is_hidden][np.argsort(lengths[~is_hidden], kind="stable")[:_NEIGHBOURS]].tolist()

    def _evidence(self, group: Group) -> float:
        """That the density falls on the way to every neighbour; or any figure that is not worth a test."""
        least = np.inf
        for descent in self._descents(group):
            if (least := min(least, self._tally.evidence(group, descent))) < _WORTH_A_TEST:
                break
        return least

    def _descents(self, group: Group) -> Iterator[Descent]:
        core = [k for k in group if self._heights[k] >= self._heights[list(group)].max() + np.log(_CORE)]
        starts: dict[int, list[int]] = {}
        for k in core:
            for other in self._nearest(k, group):
                starts.setdefault(other, []).append(k)
        for other, own in starts.items():
            start = max(own, key=lambda k: self._saddle(*sorted((k, other))))
            yield self._valley(*sorted((start, other))), 2 * (start > other)

    def _lowest(self, first: int, second: int) -> float:
        """The fit's least log-density on the line between two means."""
        line = np.linspace(self._blobs.means[first], self._blobs.means[second], 17)
        return float(np.logaddexp.reduce(self._blobs.log_densities(line)).min())

    def _choose(self, first: int, second: int) -> Valley:
        """The band between two components, with the stretches that promise most."""
        blobs = self._blobs
        precision = np.linalg.inv(blobs.covariances[[first, second]].mean(axis=0))
        direction, n = blobs.means[second] - blobs.means[first], blobs.means.shape[1]
        slope = precision @ direction / (direction @ precision @ direction)
        widest = np.tensordot(blobs.covariances[[first, second]], precision).max() / n
        radius = widest * special.chdtri(n - 1, 1 - _IN_BAND) if n > 1 else np.inf
        band = Band(blobs.means[first], direction, slope, precision, radius)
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
        return Valley(band, np.array([ends[:2, valley, left], ends[2:4, valley, 0], ends[4:, valley, right]]))
