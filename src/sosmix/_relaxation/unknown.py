"""An unknown measure of the program: its nodes, and the polynomials that index its blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._sdp.program import Block, Group
from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class Square:
    """One term of a sum-of-squares identity: multiplier · basisᵀ X basis. Both are functions of points (M, k)."""

    name: str
    basis: Callable[[Array], Array]
    multiplier: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Unknown:
    """The measure is Σ w · damping · δ(node), for the program's variables w."""

    name: str
    nodes: Array
    damping: Array
    squares: Sequence[Square]
    vanishing: Array
    """Values (U, v) of polynomials that must integrate to 0."""

    def group(self, cost: Array | float, links: Array) -> Group:
        """For the values of the cost (U,) and of the polynomials in the shared equalities (U, m)."""
        blocks = []
        for square in self.squares:
            factor = self.damping if square.multiplier is None else self.damping * square.multiplier(self.nodes)
            basis = square.basis(self.nodes) * np.sqrt(np.abs(factor))[:, None]
            blocks.append(Block(basis, np.sign(factor) if factor.min() < 0 else None))
        vanishing = self.vanishing * self.damping[:, None]
        if vanishing.size:
            vanishing = np.linalg.qr(vanishing)[0]
        return Group(cost * self.damping, tuple(blocks), links.T * self.damping, vanishing.T)
