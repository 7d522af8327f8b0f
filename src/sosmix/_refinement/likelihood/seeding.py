"""Starts: project the rows, ask a seeder for centres, and lift them back by assignment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from sosmix._data.geometry import memberships, nearest
from sosmix._refinement.likelihood.directions import telling_projections
from sosmix._refinement.likelihood.points import Points
from sosmix._types import Array

Seeder: TypeAlias = Callable[[Sequence[tuple[Array, Array]], int], list[Array]]
"""For each group of points (m, k) and weights (m,), with k = 1 or 2: at most so many centres (c, k)."""

SEED_ATOMS = 10


def kmeans_plus_plus_seeder(groups: Sequence[tuple[Array, Array]], count: int) -> list[Array]:
    """Centres by k-means++ with a fixed seed."""
    from sklearn.cluster import kmeans_plusplus

    return [
        kmeans_plusplus(points, min(count, len(points)), sample_weight=weights, random_state=0)[0]
        for points, weights in groups
    ]


def seeded_partitions(points: Points, seeder: Seeder) -> list[Array]:
    """Partitions (K, m) of the rows' weights, from the seeder's centres in one or two planes."""
    if points.size <= 3:
        return [np.diag(points.weights)]
    planes = [points.columns]
    if points.n > 2:
        leading, telling = telling_projections(points.columns, points.weights, 2)
        planes = [leading, telling]
    centres = seeder([(plane.T, points.weights) for plane in planes], SEED_ATOMS)
    return [nearest_partition(plane, points.weights, found) for plane, found in zip(planes, centres, strict=True)]


def nearest_partition(columns: Array, weights: Array, centres: Array) -> Array:
    """Each row's weight given to the nearest of `centres` (c, k), shape (≤ c, m): centres with no row are dropped."""
    return memberships(nearest(columns.T, centres), weights)
