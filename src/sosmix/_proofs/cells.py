"""Disjoint convex cells on a line or in a plane. A cell is its two ends, or its corners counterclockwise: (V, n)."""

from itertools import combinations

import numpy as np

from sosmix._proofs.blobs import Blobs
from sosmix._types import Array

# A lighter component needs more room: its share of a gap goes with this power of its weight.
_MARGIN_POWER = -0.25
# Neighbours stay this share of their gap apart, so that rounding cannot make them meet.
_CLEARANCE = 1e-4


def cells_around(blobs: Blobs, reach: float) -> list[Array]:
    """One cell for each blob, around its mean and within `reach` standard deviations along its axes."""
    normals, spreads = blobs.separations()
    claims = spreads * blobs.weights[:, None] ** _MARGIN_POWER
    rooms = np.vecdot(normals, blobs.means - blobs.means[:, None]) * claims / (claims + claims.T) * (1 - _CLEARANCE)
    n = blobs.means.shape[1]
    box = reach * np.array([[-1.0], [1.0]] if n == 1 else [[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
    cells = []
    for k, factor in enumerate(np.linalg.cholesky(blobs.covariances)):
        cell = box @ factor.T
        for other in np.argsort(rooms[k] / spreads[k]):
            if other != k:
                cell = _clipped(cell, normals[k, other], rooms[k, other])
        cells.append(cell + blobs.means[k])
    return cells


def _clipped(cell: Array, normal: Array, room: float) -> Array:
    """The part with normal · x ≤ room."""
    beyond = cell @ normal - room
    if (beyond <= 0).all():
        return cell
    if cell.shape[1] == 1:
        return np.where(beyond[:, None] > 0, room * normal, cell)
    corners = []
    for here, after in zip(range(len(cell)), np.roll(np.arange(len(cell)), -1), strict=True):
        if beyond[here] <= 0:
            corners.append(cell[here])
        if beyond[here] * beyond[after] < 0:
            corners.append(cell[here] + (cell[after] - cell[here]) * beyond[here] / (beyond[here] - beyond[after]))
    return np.array(corners)


def half_planes(cell: Array) -> tuple[Array, Array]:
    """Normals (V, n) and offsets (V,): the cell is where normals · x ≤ offsets."""
    if cell.shape[1] == 1:
        return np.array([[-1.0], [1.0]]), cell[:, 0] * [-1, 1]
    normals = (np.roll(cell, -1, axis=0) - cell)[:, ::-1] * [1, -1]
    return normals, np.vecdot(normals, cell)


def are_disjoint(cells: list[Array]) -> bool:
    """Whether each pair is strictly parted by a side of one of them."""
    sides = list(map(half_planes, cells))

    def parts(own: int, other: int) -> bool:
        normals, offsets = sides[own]
        return bool(((cells[other] @ normals.T).min(axis=0) > offsets).any())

    return all(parts(a, b) or parts(b, a) for a, b in combinations(range(len(cells)), 2))
