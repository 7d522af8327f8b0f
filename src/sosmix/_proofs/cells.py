"""The first half's components, which of them share a cell, and those disjoint convex cells on a line or in a plane.

A cell is its two ends, or its corners counterclockwise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol, TypeAlias

import numpy as np

from sosmix._proofs.evidence import Outlook, chances
from sosmix._types import Array

RIDGE = 1e-6
Groups: TypeAlias = list[tuple[int, ...]]

# Closer than this, in standard deviations to the boundary, no number of rows that a fit can take tells two apart.
_HOPELESS = 0.3
# A cell with a better chance than this is left as it is.
_SAFE = 0.6
# Of two groupings that promise about as much, the one with fewer cells is the safer.
_COST_OF_A_CELL = 0.02
# A lighter component needs more room: its share of a gap goes with this power of its weight.
_MARGIN_POWER = -0.25
# Neighbours stay this share of their gap apart, so that rounding cannot make them meet.
_CLEARANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Blobs:
    """Weights (K,), means (K, n) and positive definite covariances (K, n, n)."""

    weights: Array
    means: Array
    covariances: Array

    def transformed(self, origin: Array, matrix: Array) -> Blobs:
        """In the coordinates matrix (x − origin)."""
        return Blobs(self.weights, (self.means - origin) @ matrix.T, matrix @ self.covariances @ matrix.T)

    def blurred(self, variances: Array) -> Blobs:
        """With `variances` (K, n) added along the axes."""
        return Blobs(self.weights, self.means, self.covariances + variances[:, None] * np.eye(variances.shape[1]))

    def with_ridge(self) -> Blobs:
        """In units of a typical component, so that a point mass has a cell too."""
        return self.blurred(np.full(self.means.shape, RIDGE))

    def log_densities(self, points: Array) -> Array:
        """Of each weighted blob at the points (M, n), up to a constant: shape (K, M)."""
        roots = np.linalg.cholesky(self.covariances)
        squares = np.square(np.linalg.inv(roots) @ (points.T - self.means[:, :, None])).sum(axis=1)
        return (np.log(self.weights) - np.log(roots.diagonal(0, 1, 2)).sum(axis=1))[:, None] - squares / 2

    def predictive(self, n_rows: float) -> Blobs:
        """Widened for what a fit to so many rows cannot know of each mean and covariance."""
        uncertainty = (self.means.shape[1] + 1) / np.maximum(n_rows * self.weights, 1.0)
        return Blobs(self.weights, self.means, self.covariances * (1 + uncertainty)[:, None, None])

    def joined(self, groups: list[tuple[int, ...]]) -> Blobs:
        """One blob for each group. Narrow members count for more, so that a heavy tail does not hide its core."""
        members = np.array([np.isin(np.arange(len(self.weights)), group) for group in groups])
        widths = np.exp(np.linalg.slogdet(self.covariances)[1] / (2 * self.means.shape[1]))
        shares = members * self.weights / widths
        shares /= shares.sum(axis=1, keepdims=True)
        means = shares @ self.means
        offsets = self.means - means[:, None]
        covariances = np.tensordot(shares, self.covariances, 1) + (offsets.mT * shares[:, None]) @ offsets
        return Blobs(members @ self.weights, means, covariances)

    def masses(self, grid: Array, step: float) -> Array:
        """The share of rows (M,) near each point of a regular grid (n, M). Blobs too narrow for it are widened."""
        values, vectors = np.linalg.eigh(self.covariances)
        deviations = np.sqrt(np.maximum(values, step**2 / 3))
        standard = vectors.mT @ (grid - self.means[:, :, None]) / deviations[:, :, None]
        peaks = self.weights * np.prod(step / (np.sqrt(2 * np.pi) * deviations), axis=1)
        return peaks @ np.exp(-0.5 * np.square(standard).sum(axis=1))

    def separations(self) -> tuple[Array, Array]:
        """For each pair, the discriminant (K, K, n) from the first to the second, and the first's spread along it."""
        pooled = self.covariances[:, None] + self.covariances
        normals = np.linalg.solve(pooled, (self.means - self.means[:, None])[..., None])[..., 0]
        lengths = np.linalg.norm(normals, axis=2, keepdims=True)
        normals = np.where(lengths > 0, normals / np.where(lengths > 0, lengths, 1.0), np.eye(normals.shape[2])[0])
        return normals, np.sqrt(np.einsum("ija,iab,ijb->ij", normals, self.covariances, normals))

    def distances(self) -> Array:
        """(K, K): how many standard deviations lie between either mean and the point where they are equally many."""
        normals, spreads = self.separations()
        result = np.vecdot(normals, self.means - self.means[:, None]) / (spreads + spreads.T)
        np.fill_diagonal(result, np.inf)
        return result


class Test(Protocol):
    def holds(self, vertices: Array) -> bool:
        """Whether f ≥ −1, and E f ≤ 0 under every component whose mean is outside the cell. It uses no solver."""

    def least_values(self, points: Array, radii: Array) -> Array:
        """For each point of the view, a value that f is not below within its radii."""


class Joinable(Protocol):
    @property
    def cell(self) -> Array: ...

    @property
    def outlook(self) -> Outlook: ...

    def finish(self) -> Test | None:
        """The cell's checked test, if there is one."""


class Designer(Protocol):
    def designs(self, groups: Groups) -> Sequence[Joinable]:
        """One for each group of components, with disjoint cells."""


@dataclass(frozen=True, eq=False)
class Grouping:
    groups: Groups
    candidates: Sequence[Joinable]
    chances: Array
    """Of each cell to be proven."""
    n_designs: int = 0
    """Those for other groupings too."""

    @property
    def merit(self) -> float:
        return float((self.chances - _COST_OF_A_CELL).sum())


def best_grouping(blobs: Blobs, designer: Designer, n_rows: float, risk: float) -> Grouping:
    """Join weak cells to their nearest neighbours while `n_rows` rows are then expected to prove more."""
    made = set[Joinable]()

    def judged(groups: Groups) -> Grouping:
        made.update(candidates := designer.designs(groups))
        return Grouping(groups, candidates, chances([candidate.outlook for candidate in candidates], n_rows, risk))

    groups: Groups = [(k,) for k in range(len(blobs.weights))]
    while len(groups) > 1 and (distances := blobs.joined(groups).distances()).min() < _HOPELESS:
        groups = _with_nearest(blobs, groups, int(distances.min(axis=1).argmin()))
    if len(groups) == 1:
        return Grouping([], [], np.zeros(0))
    best, tried = judged(groups), set()
    while len(best.groups) > 2:
        weak = [k for k in np.argsort(best.chances) if best.chances[k] < _SAFE and best.groups[k] not in tried]
        if not weak:
            break
        tried.add(best.groups[weak[0]])
        best = max(best, judged(_with_nearest(blobs, best.groups, int(weak[0]))), key=lambda option: option.merit)
    return replace(best, n_designs=len(made))


def _with_nearest(blobs: Blobs, groups: Groups, own: int) -> Groups:
    other = int(blobs.joined(groups).distances()[own].argmin())
    rest = [group for k, group in enumerate(groups) if k not in (own, other)]
    return sorted([*rest, tuple(sorted(groups[own] + groups[other]))])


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
