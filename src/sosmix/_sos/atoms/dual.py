"""The dual, sum-of-squares side of a relaxation: the proof of its lower bound, and the search for one that passes.

How a dual point was found has no bearing on what it proves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from sosmix._data.moments.algebra import exponents
from sosmix._sos.relaxation.assembly import Assembly
from sosmix._sos.relaxation.claim import Claim, Potentials
from sosmix._sos.relaxation.softening import Softening
from sosmix._sos.relaxation.space import Unknown
from sosmix._sos.solver.identities import Identity, Polynomials, Square, is_definite
from sosmix._sos.solver.interior_point import solve
from sosmix._sos.solver.program import TIGHT, Grams, Group, Program, Settings, Solution
from sosmix._threads import one_blas_thread
from sosmix._types import Array

# Up to this many nodes, ball arithmetic takes over where floating point is too coarse to decide. It then costs 0.1 s.
_BALLS_UP_TO = 100
SOFTENINGS = (Softening(1e-13, 0.1), Softening(1e-13, 1e-6), Softening(1e-6, 0.3))
"""Tried in turn: wide coordinates, close ones, and then a mass that costs some of the bound but is easy to solve."""

# An earlier iterate is preferred only if the moments' rounding costs the later one more than this share of its bound.
_ROUNDING_SHARE = 1e-5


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


def proof_of(claim: Claim, assembly: Assembly, solution: Solution) -> DualCertificate | None:
    """The best of the solution's dual points that passes the check, if any."""
    if not assembly.is_complete:
        return None
    with np.errstate(all="ignore"), one_blas_thread():
        checks = [IdentityCheck(claim, unknown, unknown.squares) for unknown in assembly.unknowns]
        for bound, potentials, rough in _by_falling_bound(claim, assembly, solution):
            grams = []
            for check, row in zip(checks, rough, strict=False):  # A margin's group needs no identity.
                if (found := check.repaired(potentials, row)) is None:
                    break
                grams.append(found)
            else:
                if all(check.holds(potentials, row) for check, row in zip(checks, grams, strict=True)):
                    return DualCertificate(claim, assembly.unknowns, potentials, grams, bound)
    return None


def better(first: DualCertificate | None, second: DualCertificate | None) -> DualCertificate | None:
    return first if second is None or (first is not None and first.bound >= second.bound) else second


def improved(
    proof: DualCertificate | None,
    pose: Callable[[int, Softening | None], tuple[Claim, Assembly]],
    orders: range,
    is_enough: Callable[[DualCertificate | None], bool],
    settings: Settings,
) -> DualCertificate | None:
    """`proof`, or a better one from softened measures or the lower of the falling `orders`."""
    settings = replace(settings, follow_guess=False, rough=False)
    for order in orders:
        before = proof
        for softening in SOFTENINGS if order == orders[0] else (None, *SOFTENINGS):
            if is_enough(proof):
                return proof
            with np.errstate(all="ignore"), one_blas_thread():
                claim, assembly = pose(order, softening)
                if not assembly.is_complete:
                    continue
                (solution,) = solve([assembly.program], settings)
            found = proof_of(claim, assembly, solution)
            proof = better(proof, found)
            if solution.status in ("time_limit", "interrupted"):
                return proof
            is_reached = proof is not None and proof.bound >= solution.value - TIGHT * abs(solution.value)
            if solution.status == "optimal" and is_reached and softening is not SOFTENINGS[-1]:
                return proof  # Neither more softening nor a lower order has a higher value.
        if order < orders[0] and proof is not None and proof is before and proof.bound > 0:
            break
    return proof


def proves_emptiness(claim: Claim, assembly: Assembly) -> bool:
    """Whether a negative constant is a weighted sum of squares on the parameter set. `claim` has no regularizer."""
    program, mixing = assembly.feasibility(), assembly.unknowns[-1]
    with np.errstate(all="ignore"):
        check, zero = IdentityCheck(claim, mixing, mixing.squares), _polynomial(assembly, 1, np.zeros(1))
        for (constant,), (grams,) in dual_points(program, *solve([program], Settings())):
            potentials = Potentials(zero, zero, constant)
            if constant > 0 and (found := check.repaired(potentials, grams)) and check.holds(potentials, found):
                return True
    return False


def _by_falling_bound(
    claim: Claim, assembly: Assembly, solution: Solution
) -> Iterator[tuple[float, Potentials, Grams]]:
    """Late iterates are best, unless their polynomials have grown so large that the moments' rounding counts."""
    held: list[tuple[float, Potentials, Grams]] = []
    for multipliers, grams in dual_points(assembly.program, solution):
        potentials = _potentials(assembly, multipliers)
        bound, value = claim.bound(potentials), multipliers @ assembly.program.rhs
        held.append((bound, potentials, grams))
        if bound >= value - _ROUNDING_SHARE * abs(value) or value < max(point[0] for point in held):
            held.sort(key=lambda point: point[0])
            while held and held[-1][0] >= bound:
                yield held.pop()
    yield from sorted(held, key=lambda point: -point[0])


def _potentials(assembly: Assembly, multipliers: Array) -> Potentials:
    count, is_pair = len(assembly.first.moments), assembly.mixing_space is None
    if is_pair and assembly.distance.couples_masses:
        multipliers = np.insert(multipliers, count, 0.0)
    constant = 0.0 if is_pair or assembly.distance.couples_masses else float(multipliers[2 * count])
    q, g = _polynomial(assembly, 0, multipliers[:count]), _polynomial(assembly, 1, -multipliers[count : 2 * count])
    return Potentials(q, g, constant)


def _polynomial(assembly: Assembly, side: int, coefficients: Array) -> Polynomials:
    space = (assembly.first, assembly.second)[side].space
    table = exponents(len(space.frame.center), 2 * space.order)[: len(coefficients)]
    return Polynomials(table, coefficients, space.frame.center, space.frame.scale)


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
