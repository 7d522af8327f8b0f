"""What a proof must show about the problem as it was posed. Nothing here depends on the solver's program."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._moments import Moments
from sosmix._moments.algebra import affine_matrix, affine_moments
from sosmix._moments.monomials import exponents, graded_exponents, positions
from sosmix._relaxation.distance import Distance
from sosmix._relaxation.family_moments import enclosed_moments
from sosmix._relaxation.problem import Problem
from sosmix._relaxation.unknown import Unknown
from sosmix._sdp.balls import balls, lower_end, precisely
from sosmix._sdp.identities import Identity, Square
from sosmix._sdp.polynomials import Polynomials
from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class Potentials:
    """The dual's polynomials in the data's variables, for the first and the second measure, and its constant."""

    q: Polynomials
    g: Polynomials
    constant: float


class Claim:
    """If each unknown's `slack` is not negative where that unknown lives, the optimum is at least `bound`."""

    def __init__(self, first: Moments, second: Moments | Problem, distance: Distance, order: int) -> None:
        self._first, self._second, self._distance, self.order = first, second, distance, order
        self.names = (*distance.unknown_names, *(("mixing",) if isinstance(second, Problem) else ()))
        """The unknown measures, each of which needs an identity."""
        self._moments: dict[tuple[Any, ...], Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moments": {}}  # Balls cannot be pickled.

    def identity(self, unknown: Unknown, squares: list[Square], *, exact: bool = False) -> Identity:
        top, vanishing = 2 * self.order, []
        for zero in unknown.zeros:
            table = graded_exponents(unknown.degrees, top - zero.degree(unknown.degrees))
            vanishing.append((zero, Polynomials(table, np.eye(len(table)), zero.center, zero.scale)))
        return Identity(unknown.nodes, unknown.degrees, top, squares, vanishing, exact=exact)

    def slack(self, name: str, identity: Identity, potentials: Potentials) -> Any:
        """Enclosed at the identity's nodes."""
        q, g, nodes, arithmetic = potentials.q, potentials.g, identity.nodes, identity.arithmetic
        if max(p.degree((1,) * self._first.n_features) for p in (q, g)) > 2 * self.order:
            raise ValueError(f"q and g may not have a degree above {2 * self.order}.")
        if name != "mixing":
            return self._distance.slack(name, nodes, q, g, arithmetic)
        assert isinstance(self._second, Problem)
        key = (arithmetic, nodes.tobytes(), g.center.tobytes(), g.scale.tobytes())
        if key not in self._moments:
            theta, family = self._second.completed(nodes), self._second.family
            moments = enclosed_moments(family, theta, 2 * self.order, g.center, g.scale, arithmetic)
            self._moments[key] = moments, _penalty(self._second, theta, arithmetic)
        moments, penalty = self._moments[key]
        return penalty - moments[:, self._positions(g)] @ g.coefficients - potentials.constant

    def bound(self, potentials: Potentials) -> float:
        """The least that ∫ q dμ + constant (− ∫ g dν, for a given ν) can be, given the rounding of the moments."""
        with precisely():
            total = self._integral(potentials.q, self._first)
            if isinstance(self._second, Moments):
                return lower_end(total - self._integral(potentials.g, self._second))
            if self._second.margin:
                total -= self._second.margin * np.abs(self._raw_coefficients(potentials.q)[1:]).sum()
            return lower_end(total + potentials.constant)

    def _integral(self, polynomial: Polynomials, measure: Moments) -> Any:
        values, radius, unit = measure._truncated(2 * self.order)._enclosure()
        scale = balls(polynomial.scale)
        offset = (balls(measure._center) - polynomial.center) / scale
        moments = affine_moments(balls(values, radius), 2 * self.order, balls(unit) / scale, offset)
        return moments[self._positions(polynomial)] @ balls(polynomial.coefficients)

    def _raw_coefficients(self, polynomial: Polynomials) -> Array:
        scale = balls(polynomial.scale)
        change = affine_matrix(2 * self.order, 1 / scale, -balls(polynomial.center) / scale)
        return balls(polynomial.coefficients) @ change[self._positions(polynomial)]

    def _positions(self, polynomial: Polynomials) -> Array:
        return positions(exponents(self._first.n_features, 2 * self.order), polynomial.exponents)


def _penalty(problem: Problem, theta: Array, arithmetic: Any) -> Any:
    if not problem.regularization:
        return arithmetic.of(np.zeros(len(theta)))
    return problem.regularizer_polynomial.enclosed(theta, arithmetic) * float(problem.regularization)
