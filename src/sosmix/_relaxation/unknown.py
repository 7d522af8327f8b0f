"""An unknown measure of the program: its nodes, and the polynomials that index its blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._moments.monomials import Degrees
from sosmix._sdp.identities import Square
from sosmix._sdp.polynomials import Polynomials
from sosmix._sdp.program import Block, Group
from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class Unknown:
    """The measure is Σ w · damping · δ(node), for the program's variables w."""

    name: str
    nodes: Array
    degrees: Degrees
    damping: Array
    squares: Sequence[Square]
    """Each one's basis is the first polynomials of the first one's."""
    basis_values: Array
    """The first square's basis at the nodes, (U, L)."""
    vanishing: Array
    """Values (U, v) of polynomials that must integrate to 0."""
    zeros: Sequence[Polynomials] = ()
    """Polynomials that are known to vanish on the measure exactly, which a proof may use."""
    guess: Array | float = 1.0
    """See `Block.guess`, for the first square."""

    def group(self, cost: Array | float, links: Array) -> Group:
        """For the values of the cost (U,) and of the polynomials in the shared equalities (U, m)."""
        blocks = []
        for square in self.squares:
            size = square.basis.coefficients.shape[1]
            factor = self.damping if square.multiplier is None else self.damping * square.multiplier(self.nodes)
            basis = self.basis_values[:, :size] * np.sqrt(np.abs(factor))[:, None]
            guess = self.guess[:size, :size] if isinstance(self.guess, np.ndarray) else self.guess
            blocks.append(Block(basis, np.sign(factor) if factor.min() < 0 else None, guess))
        vanishing = self.vanishing * self.damping[:, None]
        if vanishing.size:
            vanishing = np.linalg.qr(vanishing)[0]
        return Group(cost * self.damping, tuple(blocks), links.T * self.damping, vanishing.T)


def side_polynomial(n: int, column: int, root: float, unit: float, coefficients: Sequence[float]) -> Polynomials:
    """Σ coefficients[k − 1] · zᵏ for z = (x[column] − root) / unit, among n variables."""
    powers, center, scale = np.zeros((len(coefficients), n), dtype=np.intp), np.zeros(n), np.ones(n)
    powers[:, column], center[column], scale[column] = range(1, len(coefficients) + 1), root, unit
    return Polynomials(powers, np.array(coefficients), center, scale)
