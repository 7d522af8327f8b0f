"""The main loop of the solver."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sosmix._sdp.batch import Part, shape_of, stack_programs
from sosmix._sdp.history import History
from sosmix._sdp.merging import merged, unmerged
from sosmix._sdp.presolve import Elimination, eliminate
from sosmix._sdp.program import Program, Settings, Solution
from sosmix._sdp.step import Residuals, reduced_norm, take_step
from sosmix._types import Array

# Iterations without a gain before giving up: near the optimum, and far from it.
_PATIENCE = (3, 25)
# The entries of the Schur matrices of one batch.
_BATCH_CELLS = 250_000


def solve(programs: Sequence[Program], settings: Settings) -> list[Solution]:
    """Solve the programs; those of one shape advance together. After Ctrl-C, the rest stop at their start."""
    joint = {groups: merged(groups) for groups in {program.groups for program in programs}}
    posed = [replace(program, groups=joint[program.groups]) for program in programs]
    eliminations = eliminate(posed)
    shapes = defaultdict(list)
    for index, (program, found) in enumerate(zip(posed, eliminations, strict=True)):
        shapes[shape_of(program, found)].append(index)
    solutions: dict[int, Solution] = {}
    for members in shapes.values():
        step = max(1, _BATCH_CELLS // max(len(group.cost) for group in posed[members[0]].groups) ** 2)
        for start in range(0, len(members), step):
            batch = members[start : start + step]
            solved = _solve_alike([posed[i] for i in batch], [eliminations[i] for i in batch], settings)
            solutions.update(zip(batch, solved, strict=True))
            if any(solution.status == "interrupted" for solution in solved):
                settings = replace(settings, deadline=-np.inf)
    return [unmerged(solutions[index], program.groups) for index, program in enumerate(programs)]


@np.errstate(all="ignore")  # A run that overflows ends at its best finite iterate.
def _solve_alike(
    programs: Sequence[Program], eliminations: Sequence[Sequence[Elimination]], settings: Settings
) -> list[Solution]:
    parts, scales = stack_programs(programs, eliminations, *settings.start)
    units = np.array([program.unit for program in programs]) / scales
    floors = np.array([program.floor for program in programs]) / scales
    history, members = History(len(programs)), np.arange(len(programs))
    infeasibility = np.ones((2, len(programs)))  # The share of the first primal and dual residuals that is left.
    try:
        for iteration in range(settings.max_iterations + 1):
            residuals = Residuals(parts)
            error = _error(parts, residuals, infeasibility[0], floors[members])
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
                members, infeasibility, residuals = members[going], infeasibility[:, going], Residuals(parts)

            # A proof needs an exactly feasible dual point, which takes one full step; a centring step is full.
            closing = (infeasibility[1] > 0) & (
                residuals.gap < 0.03 * np.abs(residuals.value - floors[members].clip(0))
            )
            centering = np.where(closing, 0.4, 0.0)
            try:
                parts, lengths = take_step(parts, residuals, centering)
            except np.linalg.LinAlgError:
                # Rounding has pushed an iterate out of its cone: that program's best one so far stands.
                going = np.array([_can_step(parts, centering, row) for row in range(len(members))])
                if going.all() or not going.any():
                    break
                parts = [part.select(going) for part in parts]
                members, infeasibility, lengths = members[going], infeasibility[:, going], np.zeros(1)
            infeasibility = infeasibility * (1 - lengths)
    except KeyboardInterrupt:
        if not len(history):
            raise
        history.mark(members, "interrupted")
    return [
        history.solution(index, program, found, float(scales[index]), settings)
        for index, (program, found) in enumerate(zip(programs, eliminations, strict=True))
    ]


def _can_step(parts: Sequence[Part], centering: Array, row: int) -> bool:
    alone = np.arange(len(centering)) == row
    single = [part.select(alone) for part in parts]
    try:
        take_step(single, Residuals(single), centering[alone])
    except np.linalg.LinAlgError:
        return False
    return True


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
