"""Checks that a dual point proves a lower bound. It uses the program's data alone, and nothing of the solver.

Multipliers y and Gram matrices X prove the bound rhs · y if X ⪰ 0 and, in each group and up to its vanishing rows,
cost − linksᵀ y = Σ adjoint(X). No computed point meets the equation exactly. The check finds the smallest change of X
that makes it hold, and requires the changed X to be positive definite by more than rounding could account for.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sosmix._sdp.program import Block, Grams, Group, Program, Solution
from sosmix._types import Array

_EPS = np.finfo(float).eps
# The vanishing rows are computed, and less exact than the rest of the data.
_VANISHING_ERROR = 1e-11


@dataclass(frozen=True, eq=False)
class Proof:
    bound: float
    multipliers: Array
    grams: Grams
    """Changed so that the equation holds to rounding."""
    margin: float
    """The least eigenvalue of any Gram matrix, less the allowance for rounding. Positive if the bound is proven."""
    correction: float
    """The largest change made to an entry of a Gram matrix."""


class ProofChecker:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._inverses = [_inverse_factor(group) for group in program.groups]

    def best(self, solution: Solution) -> Proof | None:
        """The first of the solution's dual points that passes, if any."""
        columns = np.concatenate([_visible(group, group.links.T) for group in self._program.groups])
        span, triangle = np.linalg.qr(columns)
        for dual in solution.duals:
            grams = dual()
            if not all(np.isfinite(gram).all() for row in grams for gram in row):
                continue
            wanted = np.concatenate(
                [
                    _visible(group, group.cost - _adjoint(group, row))
                    for group, row in zip(self._program.groups, grams, strict=True)
                ]
            )
            multipliers = lapack.dtrtrs(triangle, span.T @ wanted)[0]
            multipliers += lapack.dtrtrs(triangle, span.T @ (wanted - columns @ multipliers))[0]
            if (proof := self.check(multipliers, grams)).margin > 0:
                return proof
        return None

    def check(self, multipliers: Array, grams: Grams) -> Proof:
        margin, correction, changed = np.inf, 0.0, []
        for group, inverse, row in zip(self._program.groups, self._inverses, grams, strict=True):
            wanted, fixed = group.cost - multipliers @ group.links, [(gram + gram.T) / 2 for gram in row]
            shift = inverse.T @ (inverse @ _visible(group, wanted - _adjoint(group, fixed)))
            fixed = [gram + block.matrix(shift) for block, gram in zip(group.blocks, fixed, strict=True)]
            # |inverse · r| bounds the size of the change that would remove a residual r.
            absorbed = wanted - _adjoint(group, fixed)
            leftover = np.linalg.norm(inverse @ _visible(group, absorbed))
            sizes = [Block(np.abs(b.basis)).adjoint(np.abs(gram)) for b, gram in zip(group.blocks, fixed, strict=True)]
            rounding = _EPS * (np.abs(group.cost) + np.abs(multipliers) @ np.abs(group.links) + sum(sizes))
            rounding += _VANISHING_ERROR * np.abs(absorbed)
            allowance = leftover + np.sqrt(np.einsum("ij,ij->j", inverse, inverse) @ rounding**2)
            for before, gram in zip(row, fixed, strict=True):
                values = np.linalg.eigvalsh(gram)
                margin = min(margin, values[0] - allowance - 4 * _EPS * abs(values[-1]))
                correction = max(correction, np.abs(gram - before).max())
            changed.append(fixed)
        rhs = self._program.rhs
        bound = rhs @ multipliers - 64 * _EPS * (np.abs(rhs) @ np.abs(multipliers))
        return Proof(float(bound), multipliers, changed, float(margin), float(correction))


def _adjoint(group: Group, grams: list[Array]) -> Array:
    return np.sum([block.adjoint(gram) for block, gram in zip(group.blocks, grams, strict=True)], axis=0)


def _visible(group: Group, values: Array) -> Array:
    """`values` without what the vanishing rows can absorb."""
    for _ in range(2 if len(group.vanishing) else 0):
        values = values - group.vanishing.T @ (group.vanishing @ values)
    return values


def _inverse_factor(group: Group) -> Array:
    """L⁻¹, where L Lᵀ is the Gram matrix of the map from changes of X and of the vanishing multipliers to residuals."""
    normal = group.vanishing.T @ group.vanishing
    for block in group.blocks:
        square = block.basis @ block.basis.T.copy()
        square *= square
        normal += square if block.sign is None else square * np.outer(block.sign, block.sign)
    factor, failed = lapack.dpotrf(normal.T, overwrite_a=True)
    if failed:
        return np.full_like(normal, 1e30)  # Some residuals cannot be removed, so nothing passes.
    return lapack.dtrtri(factor, overwrite_c=True)[0].T
