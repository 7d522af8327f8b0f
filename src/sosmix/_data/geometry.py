"""Weighted points: principal axes, nearest centres, and merging of centres."""

import numpy as np
from scipy.spatial.distance import cdist

from sosmix._types import Array, IntArray


def principal_axes(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """The leading axes (≤ count, n) and their variances. Each points toward the longer tail, so has a fixed sign."""
    shares = weights / weights.sum()
    roots, weighted, products = _products(points, shares)
    is_wide, (values, vectors) = points.shape[1] > len(points), np.linalg.eigh(products)
    real = min(count, _rank(values))
    variances, axes = values[::-1][:real], vectors.T[::-1][:real]
    if is_wide and variances[0] > 0:  # The rows' own products have the same spectrum, and the scores as their axes.
        scores, axes = axes, axes / np.sqrt(variances)[:, None] @ weighted
    else:
        axes = np.eye(1, points.shape[1]) if is_wide else axes
        scores = axes @ weighted.T
    scores = np.divide(scores, roots, out=np.zeros(scores.shape), where=roots > 0)
    return axes * np.where((scores * scores * scores) @ shares < 0, -1, 1)[:, None], variances


def principal_variances(points: Array, weights: Array) -> Array:
    """Those of all axes, in a fraction of their time."""
    values = np.linalg.eigvalsh(_products(points, weights / weights.sum())[2])
    return values[::-1][: _rank(values)]


def _products(points: Array, shares: Array) -> tuple[Array, Array, Array]:
    """The shares' roots (m,), the centred points times those, and the products of their columns or fewer rows."""
    roots, weighted = np.sqrt(shares), points - shares @ points
    weighted *= roots[:, None]
    return roots, weighted, weighted @ weighted.T if points.shape[1] > len(points) else weighted.T @ weighted


def _rank(rising: Array) -> int:
    return max(1, int((rising > 1e-12 * rising[-1]).sum()))


def nearest(points: Array, centres: Array) -> IntArray:
    return cdist(points, centres, "sqeuclidean").argmin(axis=1)


def memberships(labels: IntArray, weights: Array) -> Array:
    """Each point's weight in the row of its label, shape (labels in use, m)."""
    return (np.unique(labels)[:, None] == labels) * weights


def centroids(points: Array, labels: IntArray, weights: Array) -> tuple[Array, Array]:
    """The centre (K, n) and the mass (K,) of each label in use."""
    members = memberships(labels, weights)
    masses = members.sum(axis=1)
    return members @ points / masses[:, None], masses


def merge_closest(centres: Array, masses: Array) -> tuple[Array, Array]:
    """Join the two centres whose union adds least to the sum of squares (Ward's rule)."""
    cost = cdist(centres, centres, "sqeuclidean") / (1 / masses[:, None] + 1 / masses)
    np.fill_diagonal(cost, np.inf)
    keep, drop = np.unravel_index(cost.argmin(), cost.shape)
    labels = np.arange(len(centres))
    labels[drop] = keep
    return centroids(centres, labels, masses)


def adjusted_rand(first: IntArray, second: IntArray, weights: Array) -> float:
    """Of two partitions of weighted points."""
    size = int(second.max()) + 1
    return rand_of_table(np.bincount(first * size + second, weights, (first.max() + 1) * size).reshape(-1, size))


def rand_of_table(counts: Array) -> float:
    """The adjusted Rand index (Hubert and Arabie, 1985), from a cross-table."""
    both, rows, columns, whole = (
        (own * (own - 1)).sum() for own in (counts, counts.sum(1), counts.sum(0), counts.sum())
    )
    chance, most = rows * columns / max(whole, 1e-300), (rows + columns) / 2
    return 1.0 if np.isclose(most, chance, rtol=1e-12) else float((both - chance) / (most - chance))
