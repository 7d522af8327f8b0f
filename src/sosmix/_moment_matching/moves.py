"""Starts with one component more or fewer than a fitted mixture."""

import numpy as np

from sosmix._moment_matching.candidates import Candidates
from sosmix._moment_matching.objective import Objective
from sosmix._types import Array

# (share of the first part, distance between the parts in standard errors of one observation)
_SPLITS = ((0.5, 1.2), (0.2, 1.5), (0.8, 1.5))


def splits(objective: Objective, one: Candidates, limit: int) -> Candidates:
    """Up to `limit` ways to cut a component in two along a coordinate, the most promising first."""
    parametrization, weights, points = objective.parametrization, one.weights[0], one.points[0]
    lengths = np.linalg.norm(objective.profiles_and_slopes(points)[1], axis=-1) * np.sqrt(weights)[:, None]
    reach = np.minimum(1 / np.maximum(lengths, 1e-300), np.diff(parametrization.likely)[:, 0] / 2)
    axes = np.flatnonzero(parametrization.movable & ~parametrization.shared).tolist() or [0]
    rounds = []
    for share, distance in _SPLITS:
        component, axis = (grid.ravel() for grid in np.meshgrid(np.arange(one.size), axes, indexing="ij"))
        rows = np.arange(len(axis))
        new_weights = np.column_stack([np.tile(weights, (len(rows), 1)), (1 - share) * weights[component]])
        new_weights[rows, component] *= share
        new_points = np.concatenate([np.tile(points, (len(rows), 1, 1)), points[component, None]], axis=1)
        new_points[rows, component, axis] -= (1 - share) * distance * reach[component, axis]
        new_points[rows, -1, axis] += share * distance * reach[component, axis]
        cuts = Candidates(new_weights, parametrization.confined(new_points))
        promise = _promise(objective, one, objective.residuals(cuts))[0]
        rounds.append(cuts[np.argsort(-promise, kind="stable")])
    return Candidates.joined([rounds[0][: max(1, 2 * limit // 3)], *(r[: max(1, limit // 3)] for r in rounds[1:])])[
        :limit
    ]


def insertions(objective: Objective, one: Candidates, limit: int) -> Candidates:
    """Up to `limit` unlike places at which a new component lowers the misfit most."""
    parametrization, weights, points = objective.parametrization, one.weights[0], one.points[0]
    # Points halfway to a present component reach scales that an even spread misses.
    near = points[np.arange(len(parametrization.spread)) % one.size]
    pool = np.vstack([parametrization.spread, parametrization.confined(0.25 * parametrization.spread + 0.75 * near)])
    pool = np.where(parametrization.shared, points[0], pool)
    promise, shares, directions = _promise(objective, one, objective.profiles(pool))
    chosen: list[int] = []
    while len(chosen) < limit and np.isfinite(promise).any():
        chosen.append(int(promise.argmax()))
        promise[directions @ directions[chosen[-1]] > 0.9] = promise[chosen[-1]] = -np.inf
    share = np.clip(shares[chosen, None], 1e-6, 0.5 / one.size)
    grown = np.concatenate([np.tile(points, (len(chosen), 1, 1)), pool[chosen, None]], axis=1)
    return Candidates(np.hstack([(1 - share) * weights, share]), grown)


def _promise(objective: Objective, one: Candidates, others: Array) -> tuple[Array, Array, Array]:
    """For a move towards each of the residuals `others` (M, m), with the present unknowns free to adjust.

    Gives the root of the gain to first order (negative if the move is uphill), its length and its unit direction.
    """
    residuals = objective.residuals(one)[0]
    jacobian, sizes = objective.jacobian(one, objective.parametrization.layout(one.size))
    basis, strengths, _ = np.linalg.svd(np.nan_to_num(jacobian[0] / sizes), full_matrices=False)
    basis = basis[:, strengths > 1e-7][:, : len(residuals) - 1]
    moves = np.nan_to_num(others - residuals, posinf=0, neginf=0)
    moves -= (moves @ basis) @ basis.T
    lengths = np.maximum(np.linalg.norm(moves, axis=1), 1e-150)
    directions = moves / lengths[:, None]
    promise = -directions @ residuals
    return promise, np.abs(promise) / lengths, directions


def merges(objective: Objective, one: Candidates, limit: int) -> Candidates:
    """Up to `limit` ways to join two components or to drop one, those that change the moments least first."""
    weights, points = one.weights[0], one.points[0]
    first, second = np.triu_indices(one.size, 1)
    pairs, total = np.arange(len(first)), weights[first] + weights[second]
    new_weights, new_points = np.tile(weights, (len(first), 1)), np.tile(points, (len(first), 1, 1))
    new_weights[pairs, first] = total
    new_points[pairs, first] += (weights[second] / np.maximum(total, 1e-300))[:, None] * (
        points[second] - points[first]
    )
    new_weights = np.vstack([new_weights, np.tile(weights, (one.size, 1))])
    new_points = np.concatenate([new_points, np.tile(points, (one.size, 1, 1))])
    kept = np.arange(one.size) != np.append(second, np.arange(one.size))[:, None]
    new_weights = new_weights[kept].reshape(len(kept), -1) + 1e-300
    smaller = Candidates(
        new_weights / new_weights.sum(axis=1, keepdims=True),
        objective.parametrization.confined(new_points[kept].reshape(len(kept), one.size - 1, -1)),
    )
    change = np.linalg.norm(objective.residuals(smaller) - objective.residuals(one), axis=1)
    return smaller[np.argsort(change, kind="stable")[:limit]]
