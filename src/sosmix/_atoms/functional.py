"""The optimal pseudo-moments of the mixing measure, as a linear functional on polynomials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._moments.monomials import Degrees, graded_exponents, monomial_values
from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class Functional:
    """L(f) = Σ weights · f(nodes), for f up to degree 2 · order. The weights may be negative."""

    nodes: Array
    """Shape (U, p)."""
    weights: Array
    degrees: Degrees
    order: int

    def monomials(self, top: int, block: Sequence[int] | None = None, points: Array | None = None) -> Array:
        """The monomials in the variables of `block` up to degree `top`, at the nodes or at `points`."""
        chosen = list(range(len(self.degrees)) if block is None else block)
        table = graded_exponents(tuple(self.degrees[i] for i in chosen), top)
        return monomial_values((self.nodes if points is None else points)[:, chosen], table)

    def gram(self, values: Array, multiplier: Array | float = 1.0) -> Array:
        """L(multiplier · f g) for all pairs of polynomials, given by their values (U, count)."""
        product = (values.T * (self.weights * multiplier)) @ values
        return (product + product.T) / 2

    def moment_matrix(self, top: int | None = None, block: Sequence[int] | None = None) -> Array:
        return self.gram(self.monomials(self.order if top is None else top, block))

    def spectrum(self, top: int | None = None, block: Sequence[int] | None = None) -> Array:
        """The eigenvalues of a moment matrix, largest first."""
        return np.linalg.eigvalsh(self.moment_matrix(top, block))[::-1]
