"""The squared 2-Wasserstein distance: a coupling λ of x and y, with cost |x − y|²."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from sosmix._relaxation.distance import Distance, Term, basis_of, support_multipliers
from sosmix._relaxation.sides import Side
from sosmix._relaxation.unknown import Square, Unknown
from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class Wasserstein(Distance):
    scale: Array | float = 1.0
    """The unit of length of each column."""

    name = "w2"
    couples_masses = True

    def in_units(self, scale: Array) -> Distance:
        return Wasserstein(scale)

    def measure_sizes(self, n: int) -> list[int]:
        return [2 * n]

    def unit(self, variances: Array) -> float:
        return float((variances / self.scale**2).sum())

    def ceiling(self, first_spread: Array, second_spread: Array) -> Array:
        return ((first_spread + second_spread) / self.scale**2).sum(axis=-1)

    def discounted(self, bound: float, blur: Array, scale: Array) -> float:
        if bound <= 0 or not blur.any():
            return bound
        return float(max(np.sqrt(bound) - np.linalg.norm(blur / self.scale), 0) ** 2)

    def terms(self, first: Side, second: Side, support: Array | None) -> list[Term]:
        x, y, order = first.space, second.space, first.space.order
        n = len(x.frame.center)
        grades = x.frame.grades(2 * order)
        left, right = np.nonzero(grades[:, None] + grades <= 2 * order)
        nodes = np.hstack([first.nodes[left], second.nodes[right]])
        x_monomials, y_monomials = x.frame.monomials(first.nodes, 2 * order), y.frame.monomials(second.nodes, 2 * order)

        size = len(x.basis)
        pair_grades = grades[:size, None] + grades[:size]
        x_squares, y_squares = (x_monomials[:, :size] @ x.basis) ** 2, (y_monomials[:, :size] @ y.basis) ** 2
        damping = 1 / (x_squares @ (pair_grades <= order) @ y_squares.T)[left, right]

        def products(top: int) -> Callable[[Array], Array]:
            a, b = np.nonzero((pair_grades <= top)[np.ix_(x.active, y.active)])
            return partial(_products, basis_of(x, order), a, basis_of(y, order), b)

        squares = [Square("1", products(order))]
        for name, side, start in (("x", first, 0), ("y", second, n)):
            for label, degree, multiplier in support_multipliers(name, side, support, start):
                squares.append(Square(label, products(order - degree), multiplier))

        (x_ideal, x_standard), (y_ideal, y_standard) = x.ideal, y.ideal
        null = ~(x_standard[left] & y_standard[right])
        vanishing = (x_monomials @ x_ideal)[np.ix_(left, left[null])] * (y_monomials @ y_ideal)[
            np.ix_(right, right[null])
        ]
        coupling = Unknown("coupling", nodes, damping, squares, vanishing)
        return [
            Term(
                coupling,
                (((nodes[:, :n] - nodes[:, n:]) / self.scale) ** 2).sum(axis=1),
                x_monomials[left],
                y_monomials[right],
            )
        ]


def _products(
    x_basis: Callable[[Array], Array], left: Array, y_basis: Callable[[Array], Array], right: Array, points: Array
) -> Array:
    x, y = np.split(points, 2, axis=1)
    return x_basis(x)[:, left] * y_basis(y)[:, right]
