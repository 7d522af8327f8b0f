"""The dual, sum-of-squares side of a relaxation: the proof of its lower bound."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sosmix._moments.monomials import exponents, monomial_values
from sosmix._relaxation.assembly import Assembly
from sosmix._relaxation.sides import Side
from sosmix._sdp.proof import Proof, ProofChecker
from sosmix._types import Array, IntArray


@dataclass(eq=False)
class DualPolynomial:
    """Σ coefficients · z^exponents for z = (x − center) / scale. Call it on points (M, n)."""

    exponents: IntArray
    coefficients: Array
    center: Array
    scale: Array

    def __call__(self, points: Array) -> Array:
        standard = (np.reshape(points, (-1, len(self.center))) - self.center) / self.scale
        return monomial_values(standard, self.exponents) @ self.coefficients


@dataclass(eq=False)
class SumOfSquares:
    """multiplier · basisᵀ gram basis: one term of an identity. Call it on points (M, k)."""

    constraint: str
    """The inequality of which `multiplier` is a positive multiple; "1" for none."""
    gram: Array
    basis: Callable[[Array], Array]
    multiplier: Callable[[Array], Array] | None

    def __call__(self, points: Array) -> Array:
        values = self.basis(points)
        square = ((values @ self.gram) * values).sum(axis=1)
        return square if self.multiplier is None else square * self.multiplier(points)


class DualCertificate:
    """Polynomials `q` and `g`, a `constant` and sums of `squares` that prove `bound` = ∫ q dμ + constant.

    Each entry of `squares` adds up to a polynomial, which is therefore not negative:

        W2   "coupling": |x − y|² − q(x) + g(y)
        TV   "excess": 1 − q,   "deficit": 1 + g,   "common": g − q
        both "mixing": ε R(θ) − E_θ[g] − constant, in the parameters that the set does not fix

    Where a measure lies on an algebraic set, an identity holds on that set. A margin lowers the bound further.
    """

    def __init__(self, assembly: Assembly, proof: Proof, *, has_constant: bool) -> None:
        self._program, self._margin_grams = assembly.program, proof.grams[len(assembly.unknowns) :]
        sizes = np.cumsum([assembly.first.space.ideal[1].sum(), assembly.second.space.ideal[1].sum(), has_constant])
        first, second, constant, self._margin_multipliers = np.split(proof.multipliers, sizes)
        self._has_constant = has_constant
        self.bound = proof.bound
        self.q = _polynomial(assembly.first, first.copy())
        self.g = _polynomial(assembly.second, -second)
        self.constant = float(constant.sum())
        self.squares = {
            unknown.name: [
                SumOfSquares(square.name, gram.copy(), square.basis, square.multiplier)
                for square, gram in zip(unknown.squares, grams, strict=True)
            ]
            for unknown, grams in zip(assembly.unknowns, proof.grams, strict=False)
        }

    def verify(self) -> bool:
        """Check the proof as it now stands, without the solver.

        The identities are evaluated on nodes that determine a polynomial. The Gram matrices must stay positive
        definite after the change that removes the residual, and that change must be negligible.
        """
        constant = [self.constant] * self._has_constant
        multipliers = np.concatenate([self.q.coefficients, -self.g.coefficients, constant, self._margin_multipliers])
        grams = [[term.gram for term in terms] for terms in self.squares.values()] + self._margin_grams
        if not all(np.isfinite(values).all() for row in [*grams, [multipliers]] for values in row):
            return False
        found = ProofChecker(self._program).check(multipliers, grams)
        size = max(np.abs(gram).max() for row in grams for gram in row)
        return bool(found.margin > 0 and found.correction <= 1e-6 * size and found.bound >= self.bound)


def _polynomial(side: Side, coefficients: Array) -> DualPolynomial:
    frame = side.space.frame
    table = exponents(len(frame.center), 2 * side.space.order)[side.space.ideal[1]]
    return DualPolynomial(table, coefficients, frame.center.copy(), frame.scale.copy())
