"""The same programs through CVXPY and any solver that it drives."""

import time
import warnings
from functools import partial

import numpy as np

from sosmix._sdp.interior_point import solve
from sosmix._sdp.program import Grams, Program, Settings, Solution, Status

_STATUS: dict[str, Status] = {
    "optimal": "optimal",
    "optimal_inaccurate": "inaccurate",
    "user_limit": "inaccurate",
    "infeasible": "infeasible",
    "infeasible_inaccurate": "infeasible",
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

    variables = [cp.Variable(len(group.cost)) for group in program.groups]
    pairs = list(zip(program.groups, variables, strict=True))
    # The same equalities with orthonormal rows.
    span, triangle = np.linalg.qr(np.hstack([group.links for group in program.groups]).T)
    constraints = [span.T @ cp.hstack(variables) == np.linalg.solve(triangle.T, program.rhs)]
    constraints += [group.vanishing @ w == 0 for group, w in pairs if len(group.vanishing)]
    cones = []
    for group, w in pairs:
        row = []
        for block in group.blocks:
            size, signed = block.basis.shape[1], w if block.sign is None else cp.multiply(block.sign, w)
            outer = np.einsum("ui,uj->iju", block.basis, block.basis).reshape(size * size, -1)
            row.append(cp.reshape(outer @ signed, (size, size), order="C") >> 0)
        cones.append(row)
    cost = sum(group.cost @ w for group, w in pairs) / program.unit
    problem = cp.Problem(cp.Minimize(cost), constraints + [cone for row in cones for cone in row])

    options = {}
    if np.isfinite(settings.deadline):
        if name not in _TIME_OPTION:
            raise ValueError(f"time_limit does not reach the solver {solver!r}. Leave it out, or use 'sosmix'.")
        options[_TIME_OPTION[name]] = max(settings.deadline - time.monotonic(), 1e-3)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(solver=name, **options)
    except (cp.SolverError, ArithmeticError):
        return Solution("failed", np.nan, [], np.inf, 0)
    status = _STATUS.get(problem.status, "failed")
    if status in ("infeasible", "failed"):
        return Solution(status, np.nan, [], np.inf, 0)
    grams = [[program.unit * np.atleast_2d(cone.dual_value) for cone in row] for row in cones]
    # Such duals lie on the cone's boundary, where no proof passes. A little of a rough, interior one moves them in.
    (rough,) = solve([program], Settings(relative_gap=1e-2, absolute_gap=1e-6, start=(10.0, 10.0)))
    duals = [partial(_blend, grams, rough.duals[0](), share) for share in _INTERIOR_SHARES]
    weights = [np.asarray(w.value) for w in variables]
    return Solution(
        status, float(problem.value) * program.unit, weights, np.inf, problem.solver_stats.num_iters or 0, duals
    )


def _blend(first: Grams, second: Grams, share: float) -> Grams:
    return [[a + share * (b - a) for a, b in zip(*rows, strict=True)] for rows in zip(first, second, strict=True)]
