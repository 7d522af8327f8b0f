"""The first partitions: project the rows, ask a seeder for centres, and lift them back by assignment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from sosmix._data.arrays import with_logs
from sosmix._data.geometry import memberships, nearest
from sosmix._native.search import pursued_projections
from sosmix._types import Array, IntArray
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._emissions.view import View
from sosmix.families._mixture import Mixture

Seeder: TypeAlias = Callable[[Sequence[tuple[Array, Array]], int], list[Array]]
"""For each group of points (m, k) and weights (m,), with k = 1 or 2: at most so many centres (c, k)."""
Start: TypeAlias = Callable[[], Mixture]
"""Makes a mixture in the user's units, if a search gets to need it."""

SEED_ATOMS = 10
_SPIKE_PATTERNS = 4


def kmeans_plus_plus_seeder(groups: Sequence[tuple[Array, Array]], count: int) -> list[Array]:
    """Centres by k-means++ with a fixed seed."""
    from sklearn.cluster import kmeans_plusplus

    return [
        kmeans_plusplus(points, min(count, len(points)), sample_weight=weights, random_state=0)[0]
        for points, weights in groups
    ]


class Seeds:
    """`start` stands in for the seeder. With neither, all rows begin as one part."""

    def __init__(self, units: Standardization, view: View, seeder: Seeder | None, start: Start | None) -> None:
        self._units, self._view, self._seeder, self._start = units, view, seeder, start
        self._known: dict[Observations, list[Array]] = {}

    def partitions(self, data: Observations) -> list[Array]:
        """The rows' weights shared out (K, m), once for each plane."""
        if data not in self._known:
            patterns = self.spike_patterns(data)
            found = (np.where(patterns > 0, -patterns, labels) for labels in self._labels(data))
            self._known[data] = [memberships(labels, data.weights) for labels in found]
        return self._known[data]

    def _labels(self, data: Observations) -> list[IntArray]:
        if data.size <= 3:
            return [np.arange(data.size)]
        if self._start is not None:
            units, start = self._units, self._start()
            centres = start.family.moments(start.parameters, 1, units.center, units.scale)[:, 1:]
            return [nearest(units.columns(data.batch.filled()).T, centres)]
        if self._seeder is None:
            return [np.zeros(data.size, dtype=np.intp)]
        planes = [data.columns] if data.n <= 2 else pursued_projections(data.columns, data.weights, 2)
        found = self._seeder([(plane.T, data.weights) for plane in planes], SEED_ATOMS)
        return [nearest(plane.T, centres) for plane, centres in zip(planes, found, strict=True)]

    def spike_patterns(self, data: Observations) -> IntArray:
        """From 1 for the rows that share one of the commonest combinations of spikes; else 0."""
        result, spikes = np.zeros(data.size, dtype=np.intp), self._units.spikes
        if len(spikes):
            hits = with_logs(self._view.numbers(data.batch).values, self._units.logs.tolist()) == spikes[:, None]
            keys = np.arange(1, len(spikes) + 1) @ (hits @ np.sqrt(np.arange(2, spikes.shape[1] + 2) + np.pi))
            patterns, position = np.unique(keys.round(9), return_inverse=True)
            totals = np.bincount(position, data.weights) * (patterns > 0)
            for number, pattern in enumerate(np.argsort(-totals, kind="stable")[:_SPIKE_PATTERNS], start=1):
                result[position == pattern] = number * (patterns[pattern] > 0)
        return result
