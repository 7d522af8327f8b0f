"""Total variation: μ = ξ + ψ₊ and ν = ξ + ψ₋ for a common part ξ, with cost ψ₊(1) + ψ₋(1).

The paper's two dominations ψ₊ ≤ μ and ψ₋ ≤ ν both say that ξ is a measure, so one block serves for both.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from sosmix._data.moments.algebra import affine_matrix
from sosmix._sos.relaxation.distance import Distance, Term, support_multipliers
from sosmix._sos.relaxation.sides import Side
from sosmix._sos.relaxation.space import NEGLIGIBLE, Unknown
from sosmix._sos.solver.identities import Polynomials, Square
from sosmix._types import Array

_RESOLVED = 1e-2


class TotalVariation(Distance):
    name = "tv"
    couples_masses = False
    unknown_names = ("excess", "deficit", "common")

    def measure_sizes(self, n: int) -> list[int]:
        return [n, n, n]

    def unit(self, variances: Array) -> float:
        return 1.0

    def ceiling(self, first_spread: Array, second_spread: Array) -> Array:
        return np.full(len(second_spread), 2.0)

    def discounted(self, value: float, blur: Array, scale: Array) -> float:
        # Moving mass, however little, can change this distance; moments only see moves that they can resolve.
        return min(value, value * max(1 - float((blur / scale).max()) / _RESOLVED, 0))

    def slack(self, name: str, nodes: Array, q: Polynomials, g: Polynomials, arithmetic: Any) -> Any:
        if name == "excess":
            return -q.enclosed(nodes, arithmetic) + 1.0
        return g.enclosed(nodes, arithmetic) + (1.0 if name == "deficit" else -q.enclosed(nodes, arithmetic))

    def terms(self, first: Side, second: Side, support: Array | None) -> list[Term]:
        terms = [
            Term(_unknown("excess", first, support, 0.0), 1.0, first.monomials, None),
            Term(_unknown("deficit", second, support, 0.0), 1.0, None, second.monomials),
        ]
        overlap = _overlap(first, second)
        if overlap.space.active.any():
            x, y = (
                side.monomials if side is overlap else side.space.frame.monomials(overlap.nodes, 2 * side.space.order)
                for side in (first, second)
            )
            terms.append(Term(_unknown("common", overlap, support, 1.0), 0.0, x, y))
        return terms


def _overlap(first: Side, second: Side) -> Side:
    """A reference for ξ, which lives where both measures do."""
    narrow, wide = sorted((first, second), key=lambda side: float(np.log(side.space.frame.scale * side.reach).sum()))
    if not len(wide.space.generators):
        return narrow
    source, goal = wide.space.frame, narrow.space.frame
    change = affine_matrix(narrow.space.order, goal.scale / source.scale, (goal.center - source.center) / source.scale)
    generators = [*narrow.space.generators, *(generator @ change for generator in wide.space.generators)]
    # Points that the moments cannot tell apart must count as common to both.
    uncertainty = max(NEGLIGIBLE, 100 * (narrow.blur + wide.blur * max(1, (source.scale / goal.scale).max())))
    if uncertainty > _RESOLVED:
        return narrow
    return Side(replace(narrow.space, generators=generators, witness=None, negligible=uncertainty), narrow.moments)


def _unknown(name: str, side: Side, support: Array | None, guess: float) -> Unknown:
    """`guess` is its mass if the two measures agree."""
    space, degrees = side.space, side.space.frame.degrees
    squares = [Square(space.polynomials(space.order))]
    for label, multiplier in support_multipliers("x", side, support, 0, len(degrees)):
        squares.append(Square(space.polynomials(space.order - 1), multiplier, label))
    values, vanishing = space.basis_values(side.monomials), space.vanishing_values(side.monomials)
    return Unknown(name, side.nodes, degrees, side.damping, squares, values, vanishing, guess=guess)
