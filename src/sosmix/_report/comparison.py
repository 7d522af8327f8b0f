"""Clusters against the classes that a column names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class Comparison:
    column: str
    classes: tuple[str, ...]
    clusters: tuple[int, ...]
    counts: Array
    """Shape (classes, clusters)."""

    @classmethod
    def of(cls, column: str, classes: tuple[str, ...], tally: Mapping[tuple[int, int], float]) -> Comparison:
        """`tally` has the rows for each pair of a position in `classes` and a cluster."""
        clusters = tuple(sorted({cluster for _, cluster in tally}))
        counts = np.array([[tally.get((i, cluster), 0.0) for cluster in clusters] for i in range(len(classes))])
        kept = np.flatnonzero(counts.any(axis=1))
        return cls(column, tuple(classes[i] for i in kept), clusters, counts[kept])

    @property
    def adjusted_rand_index(self) -> float:
        """Of Hubert and Arabie (1985)."""
        both, first, second, pairs = (
            float(np.sum(part * (part - 1)))
            for part in (self.counts, self.counts.sum(axis=1), self.counts.sum(axis=0), self.counts.sum())
        )
        chance = first * second / pairs if pairs else 0.0
        most = (first + second) / 2
        return 1.0 if np.isclose(most, chance, rtol=1e-12) else (both - chance) / (most - chance)

    def to_dict(self) -> dict[str, Any]:
        names = ("column", "classes", "clusters", "counts")
        return {name: getattr(self, name) for name in names} | {"ari": self.adjusted_rand_index}
