"""What a proof must show about the problem as it was posed. Nothing here depends on the solver's program."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import (
    affine_matrix,
    affine_moments,
    exponents,
    graded_exponents,
    monomial_derivatives,
    positions,
)
from sosmix._sos.relaxation.distance import Distance
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.relaxation.space import Unknown
from sosmix._sos.solver.enclosures import EPS, balls, lower_end, precisely
from sosmix._sos.solver.identities import Identity, Polynomials, Square
from sosmix._types import Array
from sosmix.families import CoordinateFamily, Family
from sosmix.families.protocols import Elliptical, IndependentColumns

# What a family that computes only in doubles is taken to lose for each degree, relative to the moment's scale.
_ASSUMED_ROUNDING = 16 * EPS
# A subclass may define its moments anew. Enclosures that stray this far from them describe another family.
_AGREEMENT = 1e-6


def enclosed_moments(family: Family, theta: Array, degree: int, center: Array, scale: Array, arithmetic: Any) -> Any:
    """`family.moments` for an even degree, as an `Enclosure` or as `Balls` of shape (K, count)."""
    plain, table = family.moments(theta, degree, center, scale), exponents(len(center), degree)
    reach = np.abs(plain[:, table.max(axis=1) == degree]) ** (1 / degree)
    sizes = np.abs(plain) + np.prod(np.maximum(reach, 1)[:, None] ** table, axis=2)
    try:
        with precisely():
            found = _from_formulas(family, theta, degree, center, scale, arithmetic)
        if (np.abs(found.midpoint() - plain) <= _AGREEMENT * sizes).all():
            return found
    except (TypeError, AttributeError, NotImplementedError):
        pass
    return arithmetic.of(balls(plain, _ASSUMED_ROUNDING * table.sum(axis=1) * sizes))


def _from_formulas(family: Family, theta: Array, degree: int, center: Array, scale: Array, arithmetic: Any) -> Any:
    if isinstance(family, Elliptical) and not isinstance(family, IndependentColumns):
        covariances = family.covariance(theta)
        spread = balls(covariances, EPS * np.abs(covariances)) / np.outer(balls(scale), balls(scale))
        return _normal(arithmetic.of((balls(family.mean(theta)) - center) / scale), arithmetic.of(spread), degree)
    if not isinstance(family, IndependentColumns):
        raise NotImplementedError
    product = None
    for column, powers in enumerate(exponents(len(center), degree).T):
        frame = balls([center[column], scale[column]])
        factor = _one_column(*family.marginal(theta, column), degree, frame, arithmetic)[:, powers]
        product = factor if product is None else product * factor
    return product


def _one_column(family: CoordinateFamily, theta: Array, degree: int, frame: Array, arithmetic: Any) -> Any:
    """Shape (K, degree + 1). The family's own formulas run on balls."""
    parameters, (center, scale), one = list(balls(theta).T), frame, balls(np.ones(len(theta)))
    if not family.has_cumulants:
        raw = [one, *(one * family.moment(k, *parameters) for k in range(1, degree + 1))]
        shifted = [sum(raw[j] * (comb(k, j) * _power(-center, k - j)) for j in range(k + 1)) for k in range(degree + 1)]
        return arithmetic.of(np.column_stack([moment / scale**k for k, moment in enumerate(shifted)]))
    moments, cumulants = [arithmetic.of(np.ones(len(theta)))], {}
    for k in range(1, degree + 1):
        value = family.cumulant(k, *parameters)
        if k == 1:
            cumulants[k] = arithmetic.of((one * value - center) / scale)
        elif np.ndim(value) or value != 0:
            # The constants in the formulas of high cumulants may have been rounded.
            cumulants[k] = arithmetic.of(one * value * (balls(1.0, EPS * (k > 2)) / scale**k))
        terms = [cumulant * moments[k - j] * float(comb(k - 1, j - 1)) for j, cumulant in cumulants.items()]
        moments.append(sum(terms[1:], terms[0]))
    return arithmetic.columns(moments)


def _power(ball: Any, exponent: int) -> Any:
    return ball**exponent if exponent else 1


def _normal(means: Any, covariances: Any, degree: int) -> Any:
    """As `normal_moments`, by Stein's identity."""
    count, n = means.midpoint().shape
    powers, lower = monomial_derivatives(n, degree)
    moments = means.of(np.ones((count, 1)))
    for k in range(1, degree + 1):
        block = np.arange(comb(n + k - 1, n), comb(n + k, n))
        i = powers[:, block].argmax(axis=0)
        rest = lower[i, block]
        slopes = (covariances[:, i, j] * moments[:, lower[j, rest]] * powers[j, rest].astype(float) for j in range(n))
        moments = means.columns([moments, sum(slopes, means[:, i] * moments[:, rest])])
    return moments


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
