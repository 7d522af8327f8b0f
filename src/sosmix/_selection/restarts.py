"""Starts (K, m) that owe nothing to the hierarchies. The draws have a fixed seed, so every run makes the same."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._data.geometry import centroids, memberships, merge_closest, nearest, principal_axes
from sosmix._selection.splits import bisected
from sosmix._types import Array
from sosmix.families._components.observations import Observations

_STARTS, _START_CELLS = (24, 96), 4_000_000
"""The fewest and the most, and the rows × columns × components that they may take together."""
_SWAPS, _SURPLUS = 12, 3
_WHITENING_FLOOR = 0.01


def _drawn(weights: Array, rng: np.random.Generator) -> int:
    totals = np.cumsum(weights)
    return int(np.searchsorted(totals, rng.random() * totals[-1]))


def first_start(data: Observations, count: int) -> Array:
    """The cheapest that often finds groups that stand apart: too many parts, two steps of k-means, Ward's merges."""
    points, labels = data.columns.T, bisected(data, data.weights[None], _SURPLUS * count).argmax(axis=0)
    for _ in range(2):
        labels = nearest(points, centroids(points, labels, data.weights)[0])
    centres, masses = centroids(points, labels, data.weights)
    while len(centres) > count:
        centres, masses = merge_closest(centres, masses)
    return memberships(nearest(points, centres), data.weights)


def scattered_starts(data: Observations, count: int, rng: np.random.Generator) -> list[Array]:
    """Partitions around scattered rows, after none to three steps of k-means.

    Every other one is made on whitened columns, where groups that lie side by side along a long axis come apart.
    """
    (axes, variances), found = principal_axes(data.columns.T, data.weights, data.n), []
    white = data.columns.T @ axes.T / np.sqrt(variances + _WHITENING_FLOOR * variances.mean() + 1e-100)
    for start in range(int(np.clip(_START_CELLS // (data.size * data.n * count), *_STARTS))):
        points, gaps, rows = white if start % 2 else data.columns.T, np.full(data.size, 1e100), []
        for _ in range(count):  # By distance, not its square, which would pick the outliers.
            rows.append(_drawn(gaps * data.weights, rng))
            gaps = np.minimum(gaps, cdist(points, points[rows[-1:]])[:, 0])
        labels = nearest(points, points[rows])
        for _ in range(start // 2 % 4):
            labels = nearest(points, centroids(points, labels, data.weights)[0])
        found.append(memberships(labels, data.weights))
    return [start for start in found if len(start) == count]


def random_swaps(data: Observations, responsibilities: Array, rng: np.random.Generator) -> list[Array]:
    """In each, one component gives its rows to the others, and takes part of another's (Fränti and Kivijärvi, 2000)."""
    found, points = [], data.columns.T
    for _ in range(_SWAPS):
        moved, shares = rng.integers(len(responsibilities)), responsibilities + 1e-200
        shares[moved] = 0
        shares *= data.weights / shares.sum(axis=0)
        host = shares[:, first := _drawn(data.weights, rng)].argmax()
        leaves = nearest(points, points[[first, _drawn(shares[host], rng)]]) == 1
        shares[moved], shares[host] = shares[host] * leaves, shares[host] * ~leaves
        found += [shares] * bool(shares.sum(axis=1).min() > 0)
    return found
