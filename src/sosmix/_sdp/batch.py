"""Programs of one shape, stacked so that each step of the solver handles all at once."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._sdp.cones import Cones
from sosmix._sdp.presolve import Elimination
from sosmix._sdp.program import Program, Settings
from sosmix._sdp.start import cost_scale, first_barrier, first_slack
from sosmix._types import Array


def shape_of(program: Program, eliminations: Sequence[Elimination]) -> Hashable:
    return tuple(
        (tuple(block.basis.shape for block in group.blocks), part.coupling.shape, part.share.shape)
        for group, part in zip(program.groups, eliminations, strict=True)
    )


def stacks_of(program: Program) -> list[list[list[int]]]:
    """For each group, the positions of its blocks, gathered by size."""
    result = []
    for group in program.groups:
        sizes = [block.basis.shape[1] for block in group.blocks]
        result.append([[j for j, other in enumerate(sizes) if other == size] for size in dict.fromkeys(sizes)])
    return result


@dataclass(eq=False)
class Part:
    """One group of B programs with its current iterate; the variables are in the order of the elimination."""

    cost: Array
    coupling: Array
    share: Array
    offset: Array
    weights: Array
    method: Array
    """How each program's Schur matrix is factored."""
    factor: Array
    """Room (B, U, U) for the factors, each in Fortran order for LAPACK."""
    cones: list[Cones]

    def select(self, keep: Array) -> "Part":
        names = ("cost", "coupling", "share", "offset", "weights", "method")
        arrays = {name: getattr(self, name)[keep] for name in names}
        return Part(**arrays, factor=self.factor.mT[keep].mT, cones=[cones.select(keep) for cones in self.cones])

    def reduce(self, gradient: Array) -> tuple[Array, Array]:
        """A gradient (B, U) with respect to the private and the shared variables."""
        private = self.coupling.shape[2]
        basic = gradient[:, None, private:]
        return gradient[:, :private] - (basic @ self.coupling)[:, 0], (basic @ self.share)[:, 0]

    def expand(self, private: Array, shared: Array) -> Array:
        """The change of the weights (B, U) for a change of the private and the shared variables."""
        basic = self.share @ shared[..., None] - self.coupling @ private[..., None]
        return np.concatenate([private, basic[..., 0]], axis=1)


def stack_programs(
    programs: Sequence[Program], eliminations: Sequence[Sequence[Elimination]], settings: Settings
) -> tuple[list[Part], Array]:
    """The parts at the start, and the factors (B,) by which the costs were divided."""
    scales = np.array([cost_scale(program) for program in programs])
    barriers = np.array([first_barrier(program, settings) for program in programs])
    parts = []
    for k, stacks in enumerate(stacks_of(programs[0])):
        groups, steps = [program.groups[k] for program in programs], [found[k] for found in eliminations]
        orders = np.array([step.order for step in steps])
        cones = []
        for members in stacks:
            blocks = [[group.blocks[j] for j in members] for group in groups]
            basis = np.array([[b.basis[order].T for b in row] for row, order in zip(blocks, orders, strict=True)])
            sign = None
            if any(block.sign is not None for row in blocks for block in row):
                signs = np.array([[np.ones(len(b.basis)) if b.sign is None else b.sign for b in row] for row in blocks])
                sign = np.take_along_axis(signs, orders[:, None], axis=2)[:, :, None]
            slack = [[first_slack(b, mu, settings) for b in row] for row, mu in zip(blocks, barriers, strict=True)]
            spectrum = np.sqrt(barriers)[:, None, None] * np.ones(basis.shape[:3])
            transform = np.linalg.inv(np.linalg.cholesky(slack)) * np.sqrt(spectrum)[..., None]
            cones.append(Cones(basis, sign, transform, spectrum))
        offset = np.array([step.offset for step in steps])
        parts.append(
            Part(
                cost=np.take_along_axis(np.array([group.cost for group in groups]), orders, axis=1) / scales[:, None],
                coupling=np.array([step.coupling for step in steps]),
                share=np.array([step.share for step in steps]),
                offset=offset,
                weights=np.pad(offset, ((0, 0), (orders.shape[1] - offset.shape[1], 0))),
                method=np.zeros(len(programs), dtype=int),
                factor=np.zeros((*orders.shape, orders.shape[1])).mT,
                cones=cones,
            )
        )
    return parts, scales
