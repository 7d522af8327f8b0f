"""Solving problems, and solving again in other coordinates where the first ones did not reach the optimum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosmix._relaxation.assembly import Assembly
from sosmix._relaxation.problem import Problem
from sosmix._relaxation.sharing import assemble_all
from sosmix._sdp.cvxpy_backend import solve_with_cvxpy
from sosmix._sdp.interior_point import solve
from sosmix._sdp.program import Settings, Solution
from sosmix._sdp.proof import Proof, ProofChecker
from sosmix._threads import one_blas_thread

OWN_SOLVER = "sosmix"

# The solver's start for each attempt; each has its own reference measure too.
_STARTS = ((1.0, 0.3), (10.0, 10.0), (100.0, 100.0), (10.0, 10.0))


@dataclass(eq=False)
class Attempt:
    assembly: Assembly
    solution: Solution

    @cached_property
    def proof(self) -> Proof | None:
        with np.errstate(all="ignore"), one_blas_thread():
            found = ProofChecker(self.assembly.program).best(self.solution)
        self.solution.duals = ()  # They hold every iterate.
        return found

    @property
    def _dual_value(self) -> float:
        return max(self.assembly.program.floor, -np.inf if self.proof is None else self.proof.bound)

    @property
    def bound(self) -> float:
        return self.assembly.discounted(self._dual_value)

    def is_proven(self, relative: float) -> bool:
        """Whether the checked bound is this close to the value."""
        value = self.solution.value
        return value - self._dual_value <= relative * abs(value) + 1e-7 * self.assembly.program.unit


def attempt_all(
    problems: Sequence[Problem], settings: Settings, solver: str = OWN_SOLVER, *, prove: bool = True
) -> list[list[Attempt]]:
    """Each problem's attempts, the most accurate first. Without `prove`, a loose bound is no reason to try again."""
    attempts: list[list[Attempt]] = [[] for _ in problems]
    try:
        _attempt_in_turn(problems, attempts, settings, solver, prove)
    except KeyboardInterrupt:
        if not all(attempts):
            raise
        for tried in attempts:
            tried[-1].solution.status = "interrupted"
    for tried in attempts:
        last = tried[-1].solution.status
        tried.sort(key=lambda attempt: (attempt.solution.status != "infeasible", attempt.solution.error))
        if last in ("time_limit", "interrupted") and tried[0].solution.status == "inaccurate":
            tried[0].solution.status = last
    return attempts


def _attempt_in_turn(
    problems: Sequence[Problem], attempts: list[list[Attempt]], settings: Settings, solver: str, prove: bool
) -> None:
    pending = list(range(len(problems)))
    for number, start in enumerate(_STARTS if solver == OWN_SOLVER else _STARTS[:1]):
        assemblies = assemble_all([problems[i] for i in pending], number)
        if solver == OWN_SOLVER:
            solutions = solve([assembly.program for assembly in assemblies], replace(settings, start=start))
        else:
            solutions = [solve_with_cvxpy(assembly.program, solver, settings) for assembly in assemblies]
        for index, assembly, solution in zip(pending, assemblies, solutions, strict=True):
            if solution.status == "infeasible" and not _is_proven_empty(assembly):
                solution.status = "inaccurate" if solution.weights else "failed"
            attempts[index].append(Attempt(assembly, solution))
        pending = [index for index in pending if not _is_final(attempts[index][-1], prove)]
        if not pending:
            break


def _is_proven_empty(assembly: Assembly) -> bool:
    """A solver can diverge on a feasible but badly scaled problem too, so its word is not enough."""
    program = assembly.feasibility()
    proof = ProofChecker(program).best(*solve([program], Settings()))
    return proof is not None and proof.bound > 0


def _is_final(attempt: Attempt, prove: bool) -> bool:
    if attempt.solution.status == "optimal":
        return not prove or attempt.is_proven(1e-4)
    return attempt.solution.status != "inaccurate"
