"""The solver: a primal-dual interior-point method with Nesterov–Todd scaling and Mehrotra's corrector."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sosmix._sdp.batch import shape_of
from sosmix._sdp.merging import merged, unmerged
from sosmix._sdp.presolve import Elimination, eliminate
from sosmix._sdp.program import Program, Settings, Solution
from sosmix._sdp.rough import solve_roughly
from sosmix._sdp.run import Run
from sosmix._sdp.step import take_step

# The entries of the Schur matrices of one batch.
_BATCH_CELLS = 250_000


def solve(programs: Sequence[Program], settings: Settings) -> list[Solution]:
    """Solve the programs; those of one shape advance together. After Ctrl-C, the rest stop at their start."""
    solutions = [solve_roughly(program, settings) if settings.rough else None for program in programs]
    # A run that finds its guess wrong gives no solution, and starts again without it.
    for follow_guess in (settings.follow_guess and not settings.rough, False):
        left = [index for index, solution in enumerate(solutions) if solution is None]
        if not left:
            break
        solved = _solve_in_batches([programs[i] for i in left], replace(settings, follow_guess=follow_guess))
        for index, solution in zip(left, solved, strict=True):
            solutions[index] = solution and unmerged(solution, programs[index].groups)
        settings = _after(solved, settings)
    return [solution for solution in solutions if solution is not None]


@np.errstate(all="ignore")  # A run that overflows ends at its best finite iterate.
def _solve_alike(
    programs: Sequence[Program], eliminations: Sequence[Sequence[Elimination]], settings: Settings
) -> list[Solution | None]:
    run = Run(programs, eliminations, settings)
    try:
        while True:
            run.record()
            run.stop(run.is_infeasible(), "infeasible")
            run.stop(run.has_converged() | run.has_stalled() | run.has_wrong_guess())
            if time.monotonic() >= settings.deadline:
                run.stop_all("time_limit")
            if not run.continues():
                break
            try:
                run.advance(*take_step(run.parts, run.residuals, run.least_centering(), settings))
            except np.linalg.LinAlgError:
                run.stop_those_that_cannot_step()
    except KeyboardInterrupt:
        if not run.iterations:
            raise
        run.stop_all("interrupted")
    return run.solutions()


def _solve_in_batches(programs: Sequence[Program], settings: Settings) -> list[Solution | None]:
    joint = {groups: merged(groups) for groups in {program.groups for program in programs}}
    posed = [replace(program, groups=joint[program.groups]) for program in programs]
    eliminations = eliminate(posed)
    shapes = defaultdict(list)
    for index, (program, found) in enumerate(zip(posed, eliminations, strict=True)):
        shapes[shape_of(program, found)].append(index)
    solutions: dict[int, Solution | None] = {}
    for members in shapes.values():
        step = max(1, _BATCH_CELLS // max(len(group.cost) for group in posed[members[0]].groups) ** 2)
        for start in range(0, len(members), step):
            batch = members[start : start + step]
            solved = _solve_alike([posed[i] for i in batch], [eliminations[i] for i in batch], settings)
            solutions.update(zip(batch, solved, strict=True))
            settings = _after(solved, settings)
    return [solutions[index] for index in range(len(programs))]


def _after(solved: Sequence[Solution | None], settings: Settings) -> Settings:
    """The settings for the programs that remain: after Ctrl-C, their time is up."""
    is_interrupted = any(solution is not None and solution.status == "interrupted" for solution in solved)
    return replace(settings, deadline=-np.inf) if is_interrupted else settings
