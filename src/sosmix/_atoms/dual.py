"""The dual, sum-of-squares side of a relaxation: the proof of its lower bound."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._relaxation.claim import Claim, Potentials
from sosmix._relaxation.unknown import Unknown
from sosmix._sdp.identities import Identity, Square, is_definite
from sosmix._sdp.polynomials import Polynomials
from sosmix._sdp.program import Grams
from sosmix._threads import one_blas_thread
from sosmix._types import Array

# Up to this many nodes, ball arithmetic takes over where floating point is too coarse to decide. It then costs 0.1 s.
_BALLS_UP_TO = 100


@dataclass(eq=False)
class SumOfSquares:
    """multiplier · basisᵀ gram basis: one term of an identity. Call it on points (M, k)."""

    constraint: str
    """The inequality of which `multiplier` is a positive multiple; "1" for none."""
    gram: Array
    basis: Polynomials
    multiplier: Polynomials | None

    def __call__(self, points: Array) -> Array:
        values = self.basis(points)
        square = ((values @ self.gram) * values).sum(axis=1)
        return square if self.multiplier is None else square * self.multiplier(points)


class DualCertificate:
    """Polynomials `q` and `g`, a `constant` and sums of `squares` that prove `bound` ≤ ∫ q dμ + constant.

    Each entry of `squares` adds up to a polynomial, which is therefore not negative:

        W2   "coupling": |x − y|² − q(x) + g(y)
        TV   "excess": 1 − q,   "deficit": 1 + g,   "common": g − q
        both "mixing": ε R(θ) − E_θ[g] − constant, in the parameters that the set does not fix

    The last holds on the zeros of the set's equalities; the others hold everywhere. `bound` allows for the rounding of
    μ's moments, and for a margin. `order` is the relaxation's, or a lower one if that proved more.
    """

    def __init__(
        self, claim: Claim, unknowns: Sequence[Unknown], potentials: Potentials, grams: Grams, bound: float
    ) -> None:
        self._claim, self._unknowns = claim, {unknown.name: unknown for unknown in unknowns}
        self.bound, self.order = bound, claim.order
        self.q, self.g, self.constant = potentials.q.copy(), potentials.g.copy(), potentials.constant
        self.squares = {
            unknown.name: [
                SumOfSquares(square.name, gram, square.basis.copy(), square.multiplier and square.multiplier.copy())
                for square, gram in zip(unknown.squares, row, strict=True)
            ]
            for unknown, row in zip(unknowns, grams, strict=True)
        }

    def verify(self, exact: bool = False) -> bool:
        """Check the proof as it now stands against the problem as it was posed, without the solver.

        Each identity must hold after a change of its Gram matrices that is proven to leave them positive definite.
        The check is in floating point with rigorous error bounds, or with `exact` in 192-bit ball arithmetic.
        """
        potentials = Potentials(self.q, self.g, self.constant)
        try:
            with np.errstate(all="ignore"), one_blas_thread():
                holds = all(self._holds(name, potentials, exact) for name in self._claim.names)
                return holds and bool(self._claim.bound(potentials) >= self.bound)
        except (ValueError, TypeError, LookupError, AttributeError):
            return False  # Parts of the wrong shape or kind prove nothing.

    def _holds(self, name: str, potentials: Potentials, exact: bool) -> bool:
        unknown, terms = self._unknowns[name], self.squares[name]
        allowed = [square.multiplier for square in unknown.squares if square.multiplier is not None]
        if not all(t.multiplier is None or any(known.equals(t.multiplier) for known in allowed) for t in terms):
            return False
        check = IdentityCheck(self._claim, unknown, [Square(term.basis, term.multiplier) for term in terms])
        grams = [term.gram for term in terms]
        return check.holds_exactly(potentials, grams) if exact else check.holds(potentials, grams)


class IdentityCheck:
    """One unknown's identity, ready for any number of dual points."""

    def __init__(self, claim: Claim, unknown: Unknown, squares: Sequence[Square]) -> None:
        self._claim, self._unknown, self._squares = claim, unknown, list(squares)
        self._identity = claim.identity(unknown, self._squares)
        self._in_balls: Identity | None = None

    def repaired(self, potentials: Potentials, grams: Sequence[Array]) -> list[Array] | None:
        """Gram matrices that meet the identity to rounding; None if they are plainly not positive definite."""
        found = self._identity.repaired(self._claim.slack(self._unknown.name, self._identity, potentials), grams)
        return found if all(map(is_definite, found)) else None

    def holds(self, potentials: Potentials, grams: Sequence[Array]) -> bool:
        if self._identity.holds(self._claim.slack(self._unknown.name, self._identity, potentials), grams):
            return True
        return len(self._unknown.nodes) <= _BALLS_UP_TO and self.holds_exactly(potentials, grams)

    def holds_exactly(self, potentials: Potentials, grams: Sequence[Array]) -> bool:
        self._in_balls = self._in_balls or self._claim.identity(self._unknown, self._squares, exact=True)
        return self._in_balls.holds(self._claim.slack(self._unknown.name, self._in_balls, potentials), grams)
