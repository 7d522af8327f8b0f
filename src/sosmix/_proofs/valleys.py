"""The checker of peaks: it counts rows in stretches that were chosen without them.

Along a band from one component to another lie three stretches: a peak, a valley and a peak. If the density has no
dip there, the valley is at least as dense as one of the peaks. That holds for any unimodal density of one column, and
for any convex measure in several (Borell, 1975), such as a uniform, log-concave or Student one. Given how many rows
two stretches hold together, a binomial test compares their densities exactly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from sosmix._proofs.cells import Blobs
from sosmix._proofs.views import Coordinates
from sosmix._types import Array, IntArray

Group = tuple[int, ...]
"""Components that together may hold a peak."""


class Band(NamedTuple):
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


@dataclass(frozen=True, eq=False)
class Valley:
    band: Band
    ends: Array
    """Shape (3, 2): of the first peak's stretch, the valley's, and the second peak's."""


Descent = tuple[Valley, int]
"""From the peak at stretch 0 or 2 into the valley."""


class Tally:
    """Counts some points in the valleys' stretches, by the component that each belongs to."""

    def __init__(self, points: Array, labels: IntArray, n_components: int, unplaced: float) -> None:
        """So many further rows may lie anywhere, and count in every valley."""
        self._points, self._labels, self._size, self._unplaced = points, labels, n_components, unplaced
        self._counts: dict[Valley, Array] = {}

    def evidence(self, group: Group, descent: Descent) -> float:
        """The −log p-value of the density falling there; 0 if anything is not a number."""
        valley, end = descent
        if valley not in self._counts:
            along, is_inside = valley.band.places(self._points)
            inside = (along > valley.ends[:, :1]) & (along <= valley.ends[:, 1:]) & is_inside
            self._counts[valley] = np.array([np.bincount(self._labels[own], minlength=self._size) for own in inside])
        counts, widths = self._counts[valley], np.diff(valley.ends)[:, 0]
        # Only its own rows count for a peak, lest a wide band credit it with those of another.
        own_rows = counts[end, list(group)].sum()
        if not (own_rows and widths[end] > 0 and widths[1] > 0 and (np.diff(valley.ends.ravel()) >= 0).all()):
            return 0.0
        chance = special.betainc(
            own_rows, counts[1].sum() + self._unplaced + 1, widths[end] / (widths[end] + widths[1])
        )
        return float(-np.log(max(chance, 1e-300))) if chance >= 0 else 0.0


@dataclass(frozen=True, eq=False)
class PeakClaims:
    """The witness. A group is a peak if the density falls along each of its descents."""

    view: Coordinates
    blobs: Blobs
    owners: IntArray
    """The components among which the rows are divided."""
    descents: dict[Group, list[Descent]]
    """Two groups are nested or disjoint."""

    def tally(self, rows: Array, unplaced: float = 0.0) -> Tally:
        points = self.view.points(rows)
        labels = self.owners[self.blobs.log_densities(points)[self.owners].argmax(axis=0)]
        return Tally(points, labels, len(self.blobs.weights), unplaced)

    def confirmed(self, rows: Array, risk: float, unplaced: float = 0.0) -> list[Group]:
        """Disjoint groups that these rows show to be peaks, by Holm's (1979) rule."""
        if not np.isfinite(self.view.points(rows)).all():
            return []
        tally, standing = self.tally(rows, unplaced), []
        evidence = {
            group: min((tally.evidence(group, descent) for descent in own), default=0.0)
            for group, own in self.descents.items()
        }
        for rank, group in enumerate(sorted(evidence, key=evidence.__getitem__, reverse=True)):
            if not evidence[group] >= np.log((len(evidence) - rank) / risk):
                break
            standing.append(group)
        return innermost(standing)


def innermost(groups: list[Group]) -> list[Group]:
    return [group for group in groups if not any(set(other) < set(group) for other in groups)]
