"""The squared 2-Wasserstein distance: a coupling λ of x and y, with cost |x − y|²."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sosmix._data.moments.algebra import exponents
from sosmix._sos.relaxation.distance import Distance, Term, support_multipliers
from sosmix._sos.relaxation.sides import Side
from sosmix._sos.relaxation.space import Unknown
from sosmix._sos.solver.identities import Polynomials, Square, is_definite
from sosmix._types import Array, IntArray

# Far more than rounding takes from the eigenvalues of a sound guess, and far less than the solver adds to them.
_GUESS_PADDING = 1e-9


@dataclass(frozen=True, eq=False)
class Wasserstein(Distance):
    scale: Array | float = 1.0
    """The unit of length of each column."""

    name = "w2"
    couples_masses = True
    unknown_names = ("coupling",)

    def in_units(self, scale: Array) -> Distance:
        return Wasserstein(scale)

    def measure_sizes(self, n: int) -> list[int]:
        return [2 * n]

    def unit(self, variances: Array) -> float:
        return float((variances / self.scale**2).sum())

    def ceiling(self, first_spread: Array, second_spread: Array) -> Array:
        return ((first_spread + second_spread) / self.scale**2).sum(axis=-1)

    def discounted(self, value: float, blur: Array, scale: Array) -> float:
        if value <= 0 or not blur.any():
            return value
        return float(max(np.sqrt(value) - np.linalg.norm(blur / self.scale), 0) ** 2)

    def slack(self, name: str, nodes: Array, q: Polynomials, g: Polynomials, arithmetic: Any) -> Any:
        x, y = np.split(nodes, 2, axis=1)
        n = x.shape[1]
        inverse_squares = arithmetic.monomials(
            np.ones((1, n)), 2 * np.eye(n, dtype=np.intp), np.zeros(n), np.broadcast_to(self.scale, n)
        )
        difference = arithmetic.of(x) - y
        cost = (difference * difference * inverse_squares).row_sums()
        return cost - q.enclosed(x, arithmetic) + g.enclosed(y, arithmetic)

    def terms(self, first: Side, second: Side, support: Array | None) -> list[Term]:
        x, y, order = first.space, second.space, first.space.order
        n = len(x.frame.center)
        grades = x.frame.grades(2 * order)
        left, right = np.nonzero(grades[:, None] + grades <= 2 * order)
        nodes = np.hstack([first.nodes[left], second.nodes[right]])

        size = len(x.basis)
        x_values, y_values = first.monomials[:, :size] @ x.basis, second.monomials[:, :size] @ y.basis
        damping = 1 / (x_values**2 @ (grades[:size, None] + grades[:size] <= order) @ (y_values**2).T)[left, right]

        squares = [Square(_products(first, second, order))]
        for name, side, start in (("x", first, 0), ("y", second, n)):
            for label, multiplier in support_multipliers(name, side, support, start, 2 * n):
                squares.append(Square(_products(first, second, order - 1), multiplier, label))

        a, b = _pairs(grades[:size], order, x.active, y.active)
        values = x_values[:, a][left] * y_values[:, b][right]
        (x_ideal, x_standard), (y_ideal, y_standard) = x.ideal, y.ideal
        null = ~(x_standard[left] & y_standard[right])
        vanishing = (first.monomials @ x_ideal[:, left[null]])[left] * (second.monomials @ y_ideal[:, right[null]])[
            right
        ]
        guess = (
            1.0 if null.any() else _diagonal_moments(first, x_values[:, a] * y.polynomials(order)(first.nodes)[:, b])
        )
        coupling = Unknown("coupling", nodes, (1,) * (2 * n), damping, squares, values, vanishing, guess=guess)
        cost = (((nodes[:, :n] - nodes[:, n:]) / self.scale) ** 2).sum(axis=1)
        return [Term(coupling, cost, first.monomials[left], second.monomials[right])]


def _pairs(grades: IntArray, top: int, left: Array, right: Array) -> tuple[IntArray, IntArray]:
    """The positions of the pairs within the masks whose grades add up to at most `top`, by rising sum."""
    a, b = np.nonzero((grades[:, None] + grades <= top) & left[:, None] & right)
    rising = np.argsort(grades[a] + grades[b], kind="stable")
    return a[rising], b[rising]


def _products(first: Side, second: Side, top: int) -> Polynomials:
    """Of an orthonormal polynomial of each side, up to degree `top`."""
    x, y = first.space, second.space
    grades, table = x.frame.grades(x.order), exponents(len(x.frame.center), x.order)
    every = np.ones(len(table), dtype=bool)
    (i, j), (a, b) = _pairs(grades, top, every, every), _pairs(grades, top, x.active, y.active)
    return Polynomials(
        np.hstack([table[i], table[j]]),
        x.basis[i][:, a] * y.basis[j][:, b],
        np.concatenate([x.frame.center, y.frame.center]),
        np.concatenate([x.frame.scale, y.frame.scale]),
    )


def _diagonal_moments(first: Side, values: Array) -> Array | float:
    """The moment matrix of the coupling y = x, from the basis at (x, x) for the first side's nodes.

    It is only a guess, so the identity stands in where rounding has merged the nodes or left it indefinite.
    """
    *_, weights, failed = lapack.dgesv(first.monomials.T, first.moments)
    with np.errstate(all="ignore"):
        matrix = (values.T * weights) @ values
        padded = matrix + _GUESS_PADDING * np.diag(1 + matrix.diagonal())
    return 1.0 if failed or not is_definite(padded - _GUESS_PADDING / 2 * np.eye(len(padded))) else padded
