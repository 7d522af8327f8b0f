"""The same programs through CVXPY and any solver that it drives."""

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sosmix._sos.solver.interior_point import solve
from sosmix._sos.solver.presolve import eliminate
from sosmix._sos.solver.program import Block, Grams, Program, Settings, Solution, Status
from sosmix._types import Array

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "optimal_inaccurate": "inaccurate",
    "user_limit": "inaccurate",
    "infeasible": "infeasible",
    "infeasible_inaccurate": "infeasible",
}
# Tried in turn. CVXOPT returns nothing when it cannot reach its tolerances.
_OPTIONS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [{"accept_unknown": True}],
    "CVXOPT": [{"abstol": 1e-9, "reltol": 1e-8}, {}],
}
_TIME_OPTION = {"CLARABEL": "time_limit", "SCS": "time_limit_secs"}
_INTERIOR_SHARES = (0.0, *np.logspace(-6, 0, 13))


def solve_with_cvxpy(program: Program, solver: str, settings: Settings) -> Solution:
    try:
        import cvxpy as cp
    except ImportError as error:
        raise ImportError(f"The solver {solver!r} needs CVXPY. Install sosmix with its 'cvxpy' extra.") from error
    name = solver.upper()
    if name not in cp.installed_solvers():
        raise ValueError(f"Unknown solver {solver!r}. Choose 'sosmix' or one of {', '.join(cp.installed_solvers())}.")

    origins, spans = _feasible_directions(program)
    step, cones = cp.Variable(spans[0].shape[1]), []
    for group, origin, span in zip(program.groups, origins, spans, strict=True):
        row = []
        for block in group.blocks:
            size, moved = block.basis.shape[1], np.flatnonzero(span.any(axis=0))
            change = _operator(block) @ span[:, moved] @ step[moved] if len(moved) else np.zeros(size * size)
            row.append(block.matrix(origin) + cp.reshape(change, (size, size), order="C") >> 0)
        cones.append(row)
    cost = sum(group.cost @ span for group, span in zip(program.groups, spans, strict=True)) / program.unit
    problem = cp.Problem(cp.Minimize(cost @ step), [cone for row in cones for cone in row])

    if np.isfinite(settings.deadline) and name not in _TIME_OPTION:
        raise ValueError(f"time_limit does not reach the solver {solver!r}. Leave it out, or use 'sosmix'.")
    for options in _OPTIONS.get(name, [{}]):
        if np.isfinite(settings.deadline):
            options = options | {_TIME_OPTION[name]: max(settings.deadline - time.monotonic(), 1e-3)}
        with warnings.catch_warnings(), suppress(cp.SolverError, ArithmeticError):
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=name, **options)
            break
    status = _STATUS.get(problem.status, "failed")
    # Each solver has its own word for running out of time, and CVXPY turns most of them into "inaccurate".
    is_late = problem.status not in ("optimal", "infeasible") and time.monotonic() >= settings.deadline
    if is_late and (status in ("infeasible", "failed") or step.value is None):
        return solve([program], replace(settings, on_iteration=None))[0]  # Its start stands in, as "time_limit".
    if is_late:
        status = "time_limit"
    if status in ("infeasible", "failed"):
        return Solution(status, np.nan, [], np.inf, 0)
    grams = [[program.unit * np.atleast_2d(cone.dual_value) for cone in row] for row in cones]
    # Such duals lie on the cone's boundary, where no proof passes. A little of a rough, interior one moves them in.
    (rough,) = solve([program], Settings(relative_gap=1e-2, absolute_gap=1e-6, start=(10.0, 10.0)))
    duals = [partial(_blend, grams, rough.duals[0](), share) for share in _INTERIOR_SHARES]
    weights = [origin + span @ step.value for origin, span in zip(origins, spans, strict=True)]
    value = float(sum(group.cost @ w for group, w in zip(program.groups, weights, strict=True)))
    return Solution(status, value, weights, np.inf, problem.solver_stats.num_iters or 0, duals)


def _feasible_directions(program: Program) -> tuple[list[Array], list[Array]]:
    """For each group w = origin + span · step, which meets the equalities. General solvers stall on them otherwise."""
    (parts,) = eliminate([program])
    ends = np.cumsum([part.coupling.shape[1] for part in parts])
    origins, spans = [], []
    for part, end in zip(parts, ends, strict=True):
        private, back = part.coupling.shape[1], np.argsort(part.order)
        span = np.zeros((len(back), ends[-1] + part.share.shape[1]))
        span[:, end - private : end] = np.linalg.qr(np.vstack([np.eye(private), -part.coupling]))[0]
        span[private:, ends[-1] :] = part.share
        origins.append(np.append(np.zeros(private), part.offset)[back])
        spans.append(span[back])
    return origins, spans


def _operator(block: Block) -> Array:
    """The matrix (L², U) that takes weights to the block's entries."""
    signed = block.basis if block.sign is None else block.basis * block.sign[:, None]
    return np.einsum("ui,uj->iju", signed, block.basis).reshape(-1, len(signed))


def _blend(first: Grams, second: Grams, share: float) -> Grams:
    return [[a + share * (b - a) for a, b in zip(*rows, strict=True)] for rows in zip(first, second, strict=True)]
