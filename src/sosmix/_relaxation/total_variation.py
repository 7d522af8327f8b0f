"""Total variation: μ = ξ + ψ₊ and ν = ξ + ψ₋ for a common part ξ, with cost ψ₊(1) + ψ₋(1).

The paper's two dominations ψ₊ ≤ μ and ψ₋ ≤ ν both say that ξ is a measure, so one block serves for both.
"""

from dataclasses import replace

import numpy as np

from sosmix._moments.algebra import affine_matrix
from sosmix._relaxation.distance import Distance, Term, basis_of, support_multipliers
from sosmix._relaxation.ideal import NEGLIGIBLE
from sosmix._relaxation.sides import Side
from sosmix._relaxation.unknown import Square, Unknown
from sosmix._types import Array

_RESOLVED = 1e-2


class TotalVariation(Distance):
    name = "tv"
    couples_masses = False

    def measure_sizes(self, n: int) -> list[int]:
        return [n, n, n]

    def unit(self, variances: Array) -> float:
        return 1.0

    def ceiling(self, first_spread: Array, second_spread: Array) -> Array:
        return np.full(len(second_spread), 2.0)

    def discounted(self, bound: float, blur: Array, scale: Array) -> float:
        # Moving mass, however little, can change this distance; moments only see moves that they can resolve.
        return min(bound, bound * max(1 - float((blur / scale).max()) / _RESOLVED, 0))

    def terms(self, first: Side, second: Side, support: Array | None) -> list[Term]:
        top = 2 * first.space.order
        x, y = first.space.frame, second.space.frame
        excess, deficit = _unknown("excess", first, support), _unknown("deficit", second, support)
        terms = [
            Term(excess, 1.0, x.monomials(excess.nodes, top), None),
            Term(deficit, 1.0, None, y.monomials(deficit.nodes, top)),
        ]
        overlap = _overlap(first, second)
        if overlap.space.active.any():
            common = _unknown("common", overlap, support)
            terms.append(Term(common, 0.0, x.monomials(common.nodes, top), y.monomials(common.nodes, top)))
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
    doubt = max(NEGLIGIBLE, 100 * (narrow.blur + wide.blur * max(1, (source.scale / goal.scale).max())))
    if doubt > _RESOLVED:
        return narrow
    return Side(replace(narrow.space, generators=generators, witness=None, negligible=doubt), narrow.moments)


def _unknown(name: str, side: Side, support: Array | None) -> Unknown:
    space = side.space
    monomials = space.frame.monomials(side.nodes, 2 * space.order)
    squares = [Square("1", basis_of(space, space.order))]
    for label, degree, multiplier in support_multipliers("x", side, support, 0):
        squares.append(Square(label, basis_of(space, space.order - degree), multiplier))
    ideal, standard = space.ideal
    return Unknown(name, side.nodes, space.damping(monomials), squares, monomials @ ideal[:, ~standard])
