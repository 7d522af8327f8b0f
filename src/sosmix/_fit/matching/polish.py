"""Levenberg-Marquardt with a second-order correction, on many mixtures at once."""

import numpy as np

from sosmix._fit.matching.conditions import Candidates, MomentFit
from sosmix._fit.matching.objective import Objective
from sosmix._fit.matching.parametrization import Parametrization
from sosmix._types import Array

_LEAST_WEIGHT = 1e-14
_FIRM = 1e5
"""The weight of a linearised constraint, beside columns of length 1."""
PATIENCE = 8
_KEPT = 3


def polish(
    objective: Objective,
    starts: Candidates,
    negligible: float,
    iterations: int = 100,
    patience: int = PATIENCE,
    damping: float = 1e-2,
) -> MomentFit:
    """The few best distinct local minima reached from `starts`. A change in cost below `negligible` is none.

    Every `patience` iterations the worse half of those still moving is dropped; half as many without gain end one.
    """
    with np.errstate(all="ignore"):
        state = _confined(objective.parametrization, starts.weights, starts.points)
        layout = objective.parametrization.layout(state.size)
        residuals = objective.residuals(state)
        costs = objective.costs(state, residuals)
        dampings, stalls = np.full(len(state), damping), np.zeros(len(state), dtype=int)
        moving, earlier = np.flatnonzero(np.isfinite(costs)), costs.copy()
        for iteration in range(1, iterations + 1):
            if not len(moving):
                break
            trial, trial_residuals, trial_costs, promised = _step(
                objective, state[moving], residuals[moving], dampings[moving], layout
            )
            gain = costs[moving] - trial_costs
            better = gain > 0
            taken = moving[better]
            state.weights[taken], state.points[taken] = trial.weights[better], trial.points[better]
            residuals[taken], costs[taken] = trial_residuals[better], trial_costs[better]
            factor = np.where(gain > 0.6 * promised, 0.1, np.where(gain > 0.2 * promised, 0.7, 2.0))
            dampings[moving] = np.clip(dampings[moving] * np.where(better, factor, 8.0), 1e-26, 1e8)
            slight = np.maximum(gain, promised) < negligible + 1e-4 * costs[moving]
            stalls[moving] = np.where(slight, stalls[moving] + 1, 0)
            moving = moving[(stalls[moving] < patience // 2) & (costs[moving] > negligible)]
            if costs.min() <= negligible:
                break
            if iteration % patience == 0:
                # One that would need many more rounds at its present pace to catch up never will.
                moving = moving[costs[moving] - patience * (earlier - costs)[moving] <= costs.min()]
                earlier = costs.copy()
                moving = moving[np.argsort(costs[moving])[: max(_KEPT, len(moving) // 2)]]
    order = np.argsort(costs, kind="stable")
    distinct = np.append(True, costs[order[1:]] > 1.002 * costs[order[:-1]]) & np.isfinite(costs[order])
    distinct[0] = True
    best = order[0]
    converged = bool(stalls[best] >= patience // 2 or costs[best] <= negligible)
    return MomentFit(state[order[distinct][:_KEPT]], float(costs[best]), converged)


def leap(objective: Objective, starts: Candidates, iterations: int = 25) -> Candidates:
    """The best mixture met on nearly undamped steps that may go uphill.

    Where an exact solution exists, these cross a curved valley in a few steps; a descent would crawl along it.
    """
    dampings = np.tile(10.0 ** np.arange(-26, -9, 4), len(starts))
    state = starts[np.repeat(np.arange(len(starts)), len(dampings) // len(starts))]
    layout = objective.parametrization.layout(state.size)
    with np.errstate(all="ignore"):
        residuals = objective.residuals(state)
        best, least = starts[:1], objective.costs(starts[:1])[0]
        for _ in range(iterations):
            state, residuals, costs, _ = _step(objective, state, residuals, dampings, layout)
            if costs.min() < least:
                best, least = state[np.argsort(costs)[:1]], costs.min()
            if not (alive := np.isfinite(costs)).any():
                break
            state, residuals, dampings = state[alive], residuals[alive], dampings[alive]
    return best


def _confined(parametrization: Parametrization, weights: Array, points: Array) -> Candidates:
    weights = np.maximum(weights, 0)
    weights = np.maximum(weights / weights.sum(axis=1, keepdims=True), _LEAST_WEIGHT)
    if parametrization.shared.any():
        points = np.where(parametrization.shared, (weights[:, :, None] * points).sum(axis=1, keepdims=True), points)
    return Candidates(weights, parametrization.confined(points))


def _step(
    objective: Objective, state: Candidates, residuals: Array, dampings: Array, layout: Array
) -> tuple[Candidates, Array, Array, Array]:
    """A trial for each mixture, its residuals and cost, and the gain that the linear model promised."""
    jacobian, sizes = objective.jacobian(state, layout)
    solver = _constrained_solver(objective, state, jacobian, sizes, residuals, dampings, layout)

    def moved(change: Array) -> Candidates:
        change = np.nan_to_num(change, posinf=0, neginf=0)
        shifts = (change[:, state.size :] @ layout.T).reshape(state.points.shape)
        return _confined(objective.parametrization, state.weights + change[:, : state.size], state.points + shifts)

    change = _apply(solver, residuals)
    predicted = residuals + _apply(jacobian, change)
    plain = moved(change)
    plain_residuals = objective.residuals(plain)
    # The valleys of a moment fit are narrow and curved; stepping back into them allows far longer steps.
    bent = moved(change + _apply(solver, plain_residuals - predicted))
    trials, trial_residuals = Candidates.joined([plain, bent]), np.vstack([plain_residuals, objective.residuals(bent)])
    costs = objective.costs(trials, trial_residuals)
    chosen = np.arange(len(state)) + len(state) * costs.reshape(2, -1).argmin(axis=0)
    promised = np.square(residuals).sum(axis=1) - np.square(predicted).sum(axis=1)
    return trials[chosen], trial_residuals[chosen], costs[chosen], promised


def _constrained_solver(
    objective: Objective,
    state: Candidates,
    jacobian: Array,
    sizes: Array,
    residuals: Array,
    dampings: Array,
    layout: Array,
) -> Array:
    """The map (B, unknowns, m) from residuals to the damped step that slides along the limits in its way."""
    parametrization, count = objective.parametrization, len(state)
    at_low, at_high = (
        np.hstack([weights, points.reshape(count, -1) @ layout > 0])
        for weights, points in (
            (state.weights <= _LEAST_WEIGHT, state.points <= parametrization.box[:, 0] + 1e-14),
            (state.weights > 1, state.points >= parametrization.box[:, 1] - 1e-14),
        )
    )
    rows = np.zeros((count, 1, sizes.shape[1]))
    rows[:, 0, : state.size] = 1
    touching = binding = np.ones((count, 1), dtype=bool)
    if (values := parametrization.constraints(state.points)).size:
        equalities = np.broadcast_to(np.arange(values.shape[2]) < parametrization.n_equalities, values.shape)
        rows = np.concatenate([rows, objective.constraint_rows(state, layout)], axis=1)
        touching = np.hstack([touching, values.reshape(count, -1) < 1e-12 + 4 * parametrization.resolution.max()])
        binding = np.hstack([binding, equalities.reshape(count, -1)])
    scaled_rows = rows / sizes[:, None]
    scaled_rows *= _FIRM / np.maximum(np.linalg.norm(scaled_rows, axis=2, keepdims=True), 1e-300)
    ridge = np.sqrt(dampings)[:, None, None] * np.eye(sizes.shape[1])

    descent = -_apply(jacobian.mT, residuals)
    frozen = np.where(descent < 0, at_low, at_high) & (values.size == 0)
    solver, pending = np.empty_like(jacobian.mT), np.arange(count)
    for _ in range(3):
        free = ~frozen[pending, None]
        blocks = [scaled_rows[pending] * binding[pending, :, None], jacobian[pending] / sizes[pending, None]]
        q, r = np.linalg.qr(np.concatenate([*(block * free for block in blocks), ridge[pending]], axis=1))
        fitted = q[:, rows.shape[1] : rows.shape[1] + jacobian.shape[1]]
        solver[pending] = -(np.linalg.inv(r) @ fitted.mT) * free.mT / sizes[pending, :, None]
        change = _apply(solver, residuals)
        leaving = np.where(change < 0, at_low, at_high) & ~frozen
        crossing = touching & ~binding & (_apply(rows, change) < 0)
        frozen, binding = frozen | leaving, binding | crossing
        pending = np.flatnonzero(leaving.any(axis=1) | crossing.any(axis=1))
        if not len(pending):
            break
    return solver


def _apply(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]
