"""Elimination of the equalities, which leaves each group private variables z and all groups shared ones s.

With a group's variables reordered as (private, basic): private = z, and basic = offset + share · s − coupling · z.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sosmix._sdp.program import Program
from sosmix._types import Array, IntArray


@dataclass(frozen=True, eq=False)
class Elimination:
    order: IntArray
    coupling: Array
    share: Array
    offset: Array


def eliminate(program: Program) -> list[Elimination]:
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
    rhs = np.zeros(len(joint))
    rhs[:m] = program.rhs / lengths
    rotation, triangle = np.linalg.qr(joint.T, mode="complete")
    offset = rotation[:, : len(joint)] @ lapack.dtrtrs(triangle[: len(joint)], rhs, trans=1)[0]
    return [
        Elimination(
            order, coupling, rotation[end - len(coupling) : end, len(joint) :], offset[end - len(coupling) : end]
        )
        for order, coupling, end in zip(orders, couplings, ends, strict=True)
    ]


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
