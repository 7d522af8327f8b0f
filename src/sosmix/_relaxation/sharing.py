"""Assembly of many problems. Those that differ only in alike targets share all but their right-hand side."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from sosmix._moments.monomials import product_positions
from sosmix._relaxation.assembly import Assembly, assemble
from sosmix._relaxation.problem import Problem
from sosmix._relaxation.reference import reference_cloud

# Targets are alike if their moment matrices lie within this factor of each other.
_ALIKE = 12.0
_CANDIDATES = 8


def assemble_all(problems: Sequence[Problem], attempt: int) -> list[Assembly]:
    """`attempt` is that of `reference_cloud`."""
    leaders: list[tuple[Problem, Assembly]] = []
    assemblies = {}
    for index in sorted(range(len(problems)), key=lambda i: problems[i].target.std.tolist()):
        problem = problems[index]
        shared = (_retargeted(*leader, problem) for leader in reversed(leaders[-_CANDIDATES:]))
        assembly = next(filter(None, shared), None)
        if assembly is None:
            assembly = assemble(problem, reference_cloud(problem, attempt))
            if assembly.first.space.kept.all() and not problem.margin:
                leaders.append((problem, assembly))
        assemblies[index] = assembly
    return [assemblies[index] for index in range(len(problems))]


def _retargeted(leader: Problem, assembly: Assembly, problem: Problem) -> Assembly | None:
    if any(getattr(leader, f.name) is not getattr(problem, f.name) for f in fields(Problem) if f.name != "target"):
        return None
    space, order = assembly.first.space, problem.order
    moments = problem.target._truncated(2 * order).about(space.frame.center, space.frame.scale)
    whitened = space.basis.T @ moments[product_positions(space.frame.degrees, order, order)] @ space.basis
    spectrum = np.linalg.eigvalsh(whitened)
    if not 1 / _ALIKE <= spectrum[0] <= spectrum[-1] <= _ALIKE:
        return None
    rhs = np.concatenate([moments, assembly.program.rhs[len(moments) :]])
    return replace(assembly, program=replace(assembly.program, rhs=rhs))
