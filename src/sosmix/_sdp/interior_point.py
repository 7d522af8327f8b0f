"""The main loop of the solver."""

import time
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sosmix._sdp.batch import Part, shape_of, stack_programs
from sosmix._sdp.history import History
from sosmix._sdp.newton import NewtonSystem
from sosmix._sdp.presolve import Elimination, eliminate
from sosmix._sdp.program import Program, Settings, Solution
from sosmix._sdp.step import Residuals, reduced_norm, take_step
from sosmix._types import Array

# Iterations without a gain before giving up: near the optimum, and far from it.
_PATIENCE = (3, 25)


def solve(programs: Sequence[Program], settings: Settings) -> list[Solution]:
    """Solve the programs; those of one shape advance together."""
    eliminations = [eliminate(program) for program in programs]
    shapes = defaultdict(list)
    for index, (program, found) in enumerate(zip(programs, eliminations, strict=True)):
        shapes[shape_of(program, found)].append(index)
    solutions: dict[int, Solution] = {}
    for members in shapes.values():
        with np.errstate(all="ignore"):  # A run that overflows ends at its best finite iterate.
            alike = _solve_alike([programs[i] for i in members], [eliminations[i] for i in members], settings)
        solutions.update(zip(members, alike, strict=True))
    return [solutions[index] for index in range(len(programs))]


def _solve_alike(
    programs: Sequence[Program], eliminations: Sequence[Sequence[Elimination]], settings: Settings
) -> list[Solution]:
    parts, scales = stack_programs(programs, eliminations, *settings.start)
    units = np.array([program.unit for program in programs]) / scales
    floors = np.array([program.floor for program in programs]) / scales
    history, members = History(len(programs)), np.arange(len(programs))
    infeasibility = np.ones(len(programs))
    try:
        for iteration in range(settings.max_iterations + 1):
            residuals = Residuals(parts)
            error = _error(parts, residuals, infeasibility, floors[members])
            history.record(members, parts, residuals.value, error)
            if settings.on_iteration:
                settings.on_iteration(iteration, residuals.value[0] * scales[0], residuals.dual_value[0] * scales[0])

            tolerance = settings.tolerance(residuals.value, units[members])
            patience = np.where(history.best_error[members] < 1e3 * tolerance, *_PATIENCE)
            infeasible = _is_infeasible(parts, residuals)
            history.mark(members[infeasible], "infeasible")
            going = (error > tolerance) & ~infeasible & (iteration - history.best_iteration[members] < patience)
            going &= np.isfinite(error)
            if not going.any() or iteration == settings.max_iterations:
                break
            if time.monotonic() >= settings.deadline:
                history.mark(members[going], "time_limit")
                break
            if not going.all():
                parts = [part.select(going) for part in parts]
                members, infeasibility, residuals = members[going], infeasibility[going], Residuals(parts)

            parts, length = take_step(parts, residuals, NewtonSystem(parts))
            infeasibility = infeasibility * (1 - length)
    except np.linalg.LinAlgError:
        pass  # Rounding has pushed an iterate out of its cone; the best one so far stands.
    except KeyboardInterrupt:
        if not len(history):
            raise
        history.mark(members, "interrupted")
    return [
        history.solution(index, program, found, float(scales[index]), settings)
        for index, (program, found) in enumerate(zip(programs, eliminations, strict=True))
    ]


def _error(parts: Sequence[Part], residuals: Residuals, infeasibility: Array, floor: Array) -> Array:
    """An estimate of the distance from the value to the optimum: the gap, and what each residual could hide."""
    size = np.sqrt(sum(np.vecdot(part.weights, part.weights) for part in parts))
    gap = np.maximum(np.abs(residuals.value - residuals.dual_value), residuals.gap)
    gap = np.minimum(gap + residuals.dual_norm * size, np.abs(residuals.value - floor))
    return gap + residuals.primal_norm * np.sqrt(residuals.gap) + infeasibility


def _is_infeasible(parts: Sequence[Part], residuals: Residuals) -> Array:
    """Whether the dual iterate has become a ray along which the dual value grows without end."""
    if not (residuals.dual_value > 1e6).any():
        return np.zeros(len(residuals.gap), dtype=bool)
    pull = reduced_norm(parts, [part.cost - dual for part, dual in zip(parts, residuals.dual, strict=True)])
    return residuals.dual_value > 1e10 * np.maximum(pull, 1e-3)
