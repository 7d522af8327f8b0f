"""Elimination of the equalities, which leaves each group private variables z and all groups shared ones s.

With a group's variables reordered as (private, basic): private = z, and basic = offset + share · s − coupling · z.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sosmix._sos.solver.program import Program
from sosmix._types import Array, IntArray


@dataclass(frozen=True, eq=False)
class Elimination:
    order: IntArray
    coupling: Array
    share: Array
    offset: Array


def eliminate(programs: Sequence[Program]) -> list[list[Elimination]]:
    """For each program, its groups' eliminations. Programs that share their groups share the work."""
    solvers = {program.groups: program for program in programs}
    prepared = {groups: _prepare(program) for groups, program in solvers.items()}
    return [prepared[program.groups](program.rhs) for program in programs]


def _prepare(program: Program) -> Callable[[Array], list[Elimination]]:
    lengths = np.sqrt(sum(np.einsum("ij,ij->i", group.links, group.links) for group in program.groups))
    orders, couplings, systems = [], [], []
    for group in program.groups:
        rows = np.concatenate([group.links / lengths[:, None], group.vanishing])
        order, coupling = _split(rows)
        orders.append(order)
        couplings.append(coupling)
        systems.append(rows[:, order[coupling.shape[1] :]])

    m = len(program.rhs)
    ends = np.cumsum([system.shape[1] for system in systems])
    joint = np.zeros((m + sum(len(system) - m for system in systems), ends[-1]))
    row = m
    for system, end in zip(systems, ends, strict=True):
        columns = slice(end - system.shape[1], end)
        joint[:m, columns] = system[:m]
        joint[row : row + len(system) - m, columns] = system[m:]
        row += len(system) - m
    rotation, triangle = np.linalg.qr(joint.T, mode="complete")
    places = [slice(end - len(coupling), end) for coupling, end in zip(couplings, ends, strict=True)]

    def for_rhs(rhs: Array) -> list[Elimination]:
        padded = np.append(rhs / lengths, np.zeros(len(joint) - m))
        offset = rotation[:, : len(joint)] @ lapack.dtrtrs(triangle[: len(joint)], padded, trans=1)[0]
        return [
            Elimination(order, coupling, rotation[place, len(joint) :], offset[place])
            for order, coupling, place in zip(orders, couplings, places, strict=True)
        ]

    return for_rhs


def _split(rows: Array) -> tuple[IntArray, Array]:
    """An order of the columns that puts well-conditioned basic ones last, and the others in terms of them."""
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows = rows[lengths > 0] / lengths[lengths > 0, None]
    size = rows.shape[1]
    if len(rows) >= size:
        return np.arange(size), np.zeros((size, 0))
    # Any space that holds the rows will do, so an orthonormal one spares us a decision on their rank.
    span = lapack.dorgqr(*lapack.dgeqrf(rows.T)[:2])[0]
    factor, pivots, *_ = lapack.dgeqp3(span.T)
    return np.roll(pivots - 1, -len(rows)), lapack.dtrtrs(factor[:, : len(rows)], factor[:, len(rows) :])[0]
