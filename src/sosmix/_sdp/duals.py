"""The dual points that a solution offers as proofs."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from sosmix._sdp.program import Grams, Group, Program, Solution
from sosmix._types import Array


def dual_points(program: Program, solution: Solution) -> Iterator[tuple[Array, Grams]]:
    """Multipliers y and Gram matrices X with cost − linksᵀ y ≈ Σ adjoint(X) in each group, the latest first."""
    columns = np.concatenate([_visible(group, group.links.T) for group in program.groups])
    span, triangle = np.linalg.qr(columns)
    for dual in solution.duals:
        grams = dual()
        wanted = np.concatenate(
            [
                _visible(group, group.cost - sum(b.adjoint(gram) for b, gram in zip(group.blocks, row, strict=True)))
                for group, row in zip(program.groups, grams, strict=True)
            ]
        )
        multipliers = lapack.dtrtrs(triangle, span.T @ wanted)[0]
        multipliers += lapack.dtrtrs(triangle, span.T @ (wanted - columns @ multipliers))[0]
        if np.isfinite(multipliers).all():
            yield multipliers, grams


def _visible(group: Group, values: Array) -> Array:
    """`values` without what the vanishing rows can absorb."""
    for _ in range(2 if len(group.vanishing) else 0):
        values = values - group.vanishing.T @ (group.vanishing @ values)
    return values
