"""`kmeans_init`."""

from typing import Any

import numpy as np

from sosmix._data.geometry import centroids, merge_closest, nearest, principal_axes
from sosmix._data.sketch import Sketch
from sosmix._data.sources import rows_of
from sosmix._sos.atoms.seeding import RelaxationSeeder
from sosmix._sos.relaxation.assembly import as_distance
from sosmix._threads import one_blas_thread
from sosmix._types import Array

_ROWS = 20_000
_ATOMS = 10
_MAX_STEPS = 50


def kmeans_init(
    X: Any,
    n_clusters: int,
    random_state: Any = None,
    *,
    sample_weight: Any = None,
    distance: str = "tv",
    refine: bool = True,
) -> Array:
    """Starting centres (n_clusters, n) from the relaxation's atoms: `KMeans(5, init=kmeans_init, n_init=1)`.

    Above two columns the atoms come from the leading principal axes. With `refine`, surplus atoms are taken as well
    and merged down by k-means steps on at most 20,000 rows. `random_state` is ignored: nothing here is random.
    """
    if not isinstance(n_clusters, int | np.integer) or n_clusters < 1:
        raise ValueError(f"n_clusters must be a whole number from 1, not {n_clusters!r}.")
    seeder = RelaxationSeeder(as_distance(distance).name)
    sketch = rows_of(X, sample_weight).reduce(Sketch.of).thinned(max(_ROWS, 20 * n_clusters))
    if len(sketch.rows) <= n_clusters:
        return np.resize(sketch.rows, (n_clusters, sketch.rows.shape[1]))
    origin = np.average(sketch.rows, axis=0, weights=sketch.weights)
    points, weights = sketch.rows - origin, sketch.weights
    with one_blas_thread():
        axes = np.eye(points.shape[1]) if points.shape[1] <= 2 else principal_axes(points, weights, 2)[0]
        (starts,) = seeder.centres([(points @ axes.T, weights)], [n_clusters, _ATOMS])
        own, surplus = (centres @ axes for centres in starts)
        if not refine:
            return origin + _grown(points, weights, own, n_clusters, seeder)
        surplus = _grown(points, weights, surplus, n_clusters + max(2, n_clusters // 2), seeder)
        while len(surplus) > n_clusters:
            surplus = merge_closest(*_lloyd(points, weights, surplus, steps=3))[0]
        found = [_lloyd(points, weights, start)[0] for start in (own, surplus)]
        found = [_grown(points, weights, centres, n_clusters, seeder) for centres in found]
        best = min(found, key=lambda centres: _scatter(points, weights, centres).sum())
    return origin + best[np.lexsort(best.T[::-1])]


def _lloyd(points: Array, weights: Array, centres: Array, steps: int = _MAX_STEPS) -> tuple[Array, Array]:
    """Centres and their masses after k-means steps. A centre that loses all its points is dropped."""
    labels = nearest(points, centres)
    for _ in range(steps):
        centres, masses = centroids(points, labels, weights)
        labels, before = nearest(points, centres), labels
        if np.array_equal(labels, before):
            break
    return centres, masses


def _scatter(points: Array, weights: Array, centres: Array) -> Array:
    """The sum of squares about each centre."""
    labels = nearest(points, centres)
    return np.bincount(labels, weights * ((points - centres[labels]) ** 2).sum(axis=1), len(centres))


def _grown(points: Array, weights: Array, centres: Array, count: int, seeder: RelaxationSeeder) -> Array:
    """Up to `count` centres, by relaxing again along the main axis of the widest clusters."""
    while len(centres) < min(count, len(points)):
        centres = _lloyd(points, weights, centres, steps=5)[0]
        labels, scatter = nearest(points, centres), _scatter(points, weights, centres)
        wide = [k for k in np.argsort(-scatter, kind="stable") if (labels == k).sum() > 1]
        wide = [k for k in wide if scatter[k] >= scatter[wide[0]] / 3][: count - len(centres)]
        members = [(points[labels == k] - centres[k], weights[labels == k]) for k in wide]
        axes = [principal_axes(*group, 1)[0] for group in members]
        lines = [(offsets @ axis.T, mass) for (offsets, mass), axis in zip(members, axes, strict=True)]
        halves = [
            centres[k] + (pair if len(pair) == 2 else np.array([[line.min()], [line.max()]])) @ axis
            for k, axis, (line, _), pair in zip(wide, axes, lines, seeder(lines, 2), strict=True)
        ]
        before, centres = len(centres), np.concatenate([np.delete(centres, wide, axis=0), *halves])
        if len(np.unique(nearest(points, centres))) <= before:
            return _filled(points, centres, count)
    return centres


def _filled(points: Array, centres: Array, count: int) -> Array:
    """The centres in use, and then the points farthest from them."""
    centres = centres[np.unique(nearest(points, centres))]
    while len(centres) < count:
        gaps = ((points - centres[nearest(points, centres)]) ** 2).sum(axis=1)
        centres = np.vstack([centres, points[gaps.argmax()]])
    return centres
