"""The mixing measure φ as an unknown, and the mixture that it induces."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sosmix._moments.monomials import graded_exponents, positions
from sosmix._relaxation.distance import basis_of
from sosmix._relaxation.problem import Problem
from sosmix._relaxation.reference import Cloud
from sosmix._relaxation.space import Frame, Space, leja_rows, orthonormal_on
from sosmix._relaxation.unknown import Square, Unknown
from sosmix._sets.polynomial import Polynomial
from sosmix._types import Array


def mixing_unknown(problem: Problem, cloud: Cloud) -> tuple[Unknown, Space]:
    order = problem.order
    box = problem.region.box[problem.free]
    frame = Frame(cloud.center, np.maximum(cloud.spread, 1e-14 * np.ptp(box, axis=1)), problem.free_degrees)
    monomials = frame.monomials(cloud.points, 2 * order)
    size = len(frame.grades(order))
    generators = [c for h in problem.region.equalities if (c := _coefficients(problem, frame, h)).any()]
    space = Space(
        frame, order, orthonormal_on(monomials[:, :size], cloud.weights), np.ones(size, dtype=bool), generators
    )
    damping = space.damping(monomials)
    chosen = leja_rows(monomials * damping[:, None])

    squares = [Square("1", basis_of(space, order))]
    for label, degree, multiplier in _constraints(problem):
        typical = float(cloud.weights @ np.abs(multiplier(cloud.points)))
        basis = basis_of(space, order - (degree + 1) // 2)
        squares.append(Square(label, basis, partial(_divided, multiplier, typical or 1.0)))
    ideal, standard = space.ideal
    vanishing = monomials[chosen] @ ideal[:, ~standard]
    return Unknown("mixing", cloud.points[chosen], damping[chosen], squares, vanishing), space


def _constraints(problem: Problem) -> Iterator[tuple[str, int, Callable[[Array], Array]]]:
    """A label, the degree and the values of each polynomial that is ≥ 0 on the region."""
    region = problem.region
    for column, i in enumerate(np.flatnonzero(problem.free)):
        (low, high), name, degree = region.box[i], region.names[i], problem.degrees[i]
        if i not in region.implied:
            yield f"{low:g} <= {name} <= {high:g}", 2 * degree, partial(_between, column, low, high)
        # The product alone would leave a variance's highest moments without a block.
        if degree > 1:
            yield f"{name} >= {low:g}", degree, partial(_between, column, low, None)
            yield f"{name} <= {high:g}", degree, partial(_between, column, None, high)
    for number, g in enumerate(region.inequalities, start=1):
        yield f"inequality {number}", g.degree(problem.degrees), partial(_inequality, problem, g)


def _between(column: int, low: float | None, high: float | None, points: Array) -> Array:
    values = points[:, column]
    return (1.0 if low is None else values - low) * (np.ones(len(values)) if high is None else high - values)


def _inequality(problem: Problem, g: Polynomial, points: Array) -> Array:
    return problem.region.evaluate(g, problem.completed(points))


def _divided(function: Callable[[Array], Array], divisor: float, points: Array) -> Array:
    return function(points) / divisor


def _coefficients(problem: Problem, frame: Frame, h: Polynomial) -> Array:
    """h in the monomials of the frame, with the fixed parameters put in."""
    scale = np.zeros(len(problem.free))
    scale[problem.free] = frame.scale
    local = h.substituted(problem.completed(frame.center[None])[0], scale)
    table = graded_exponents(frame.degrees, 2 * problem.order)
    coefficients = np.zeros(len(table))
    coefficients[positions(table, local.exponents[:, problem.free])] = local.coefficients
    return coefficients
