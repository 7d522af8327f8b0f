"""Solving problems, and solving again in other coordinates where the first ones did not reach the optimum.

The modules of proofs load python-flint, so they are imported only when a proof is wanted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

from sosmix._sos.relaxation.assembly import Assembly, assemble_all
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.solver.cvxpy_backend import solve_with_cvxpy
from sosmix._sos.solver.interior_point import solve
from sosmix._sos.solver.program import Settings, Solution

if TYPE_CHECKING:
    from sosmix._sos.atoms.dual import DualCertificate
    from sosmix._sos.relaxation.claim import Claim

OWN_SOLVER = "sosmix"

# The solver's start for each attempt; each has its own reference measure too.
_STARTS = ((1.0, 0.3), (10.0, 10.0), (100.0, 100.0), (10.0, 10.0))
# In the program's unit, a value that is as good as 0.
_NEGLIGIBLE = 1e-7


@dataclass(eq=False)
class Attempt:
    problem: Problem
    assembly: Assembly
    solution: Solution

    @cached_property
    def proof(self) -> "DualCertificate | None":
        from sosmix._sos.atoms.dual import proof_of

        found = proof_of(claim_of(self.problem), self.assembly, self.solution)
        self.solution.duals = ()  # They hold every iterate.
        return found


def is_close(bound: float, value: float, relative: float, assembly: Assembly) -> bool:
    return value - bound <= relative * abs(value) + _NEGLIGIBLE * assembly.program.unit


def claim_of(problem: Problem) -> "Claim":
    from sosmix._sos.relaxation.claim import Claim

    return Claim(problem.target, problem, problem.distance, problem.order)


def attempt_all(problems: Sequence[Problem], settings: Settings, solver: str = OWN_SOLVER) -> list[list[Attempt]]:
    """Each problem's attempts, the most accurate first."""
    attempts: list[list[Attempt]] = [[] for _ in problems]
    try:
        _attempt_in_turn(problems, attempts, settings, solver)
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


def further_attempts(problem: Problem, made: int, settings: Settings) -> Iterator[Attempt]:
    """Those that are left after the first `made`, one at a time."""
    for number in range(made, len(_STARTS)):
        (assembly,) = assemble_all([problem], number)
        yield Attempt(problem, assembly, *solve([assembly.program], _for_attempt(number, settings)))


def _attempt_in_turn(
    problems: Sequence[Problem], attempts: list[list[Attempt]], settings: Settings, solver: str
) -> None:
    pending = list(range(len(problems)))
    for number in range(len(_STARTS) if solver == OWN_SOLVER else 1):
        assemblies = assemble_all([problems[i] for i in pending], number)
        if solver == OWN_SOLVER:
            solutions = solve([assembly.program for assembly in assemblies], _for_attempt(number, settings))
        else:
            solutions = [solve_with_cvxpy(assembly.program, solver, settings) for assembly in assemblies]
        for index, assembly, solution in zip(pending, assemblies, solutions, strict=True):
            if solution.status == "infeasible" and not _is_proven_empty(problems[index], assembly):
                solution.status = "inaccurate" if solution.weights else "failed"
            attempts[index].append(Attempt(problems[index], assembly, solution))
        pending = [index for index in pending if attempts[index][-1].solution.status == "inaccurate"]
        if not pending:
            break


def _is_proven_empty(problem: Problem, assembly: Assembly) -> bool:
    """A solver can diverge on a feasible but badly scaled problem too, so its word is not enough."""
    from sosmix._sos.atoms.dual import proves_emptiness

    return proves_emptiness(claim_of(replace(problem, regularization=0.0)), assembly)


def _for_attempt(number: int, settings: Settings) -> Settings:
    return replace(settings, start=_STARTS[number], follow_guess=settings.follow_guess and not number)
