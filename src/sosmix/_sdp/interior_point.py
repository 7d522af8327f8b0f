"""The solver: a primal-dual interior-point method with Nesterov–Todd scaling and Mehrotra's corrector."""

import time
from collections.abc import Sequence
from dataclasses import replace

from sosmix._sdp.iteration import Iteration
from sosmix._sdp.presolve import Elimination, eliminate
from sosmix._sdp.program import Program, Settings, Solution
from sosmix._sdp.run import Run


def solve(programs: Sequence[Program], settings: Settings) -> list[Solution]:
    """After Ctrl-C, the remaining programs stop at their start."""
    solutions = []
    for program, eliminations in zip(programs, eliminate(programs), strict=True):
        solutions.append(_solve(program, eliminations, settings))
        if solutions[-1].status == "interrupted":
            settings = replace(settings, deadline=float("-inf"))
    return solutions


def _solve(program: Program, eliminations: Sequence[Elimination], settings: Settings) -> Solution:
    run = Run(program, settings)
    iteration = Iteration(program, eliminations, run.scale, settings)
    run.record(iteration.first())
    try:
        while not (run.is_infeasible() or run.has_converged() or run.has_stalled() or run.has_wrong_guess()):
            is_late = time.monotonic() >= settings.deadline
            if is_late or not (iterate := iteration.step(run.least_centering(), settings.deadline)):
                return run.solution("time_limit" if time.monotonic() >= settings.deadline else "inaccurate")
            run.record(iterate)
    except KeyboardInterrupt:
        return run.solution("interrupted")
    if run.has_wrong_guess():
        del iteration  # Two would take twice the memory.
        return _solve(program, eliminations, replace(settings, follow_guess=False))
    return run.solution("infeasible" if run.is_infeasible() else "inaccurate")
