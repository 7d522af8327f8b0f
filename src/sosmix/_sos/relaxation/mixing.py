"""The mixing measure φ as an unknown."""

from collections.abc import Iterator
from fractions import Fraction
from math import inf, nextafter

import numpy as np

from sosmix._data.moments.algebra import graded_exponents, positions
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.relaxation.reference import Cloud
from sosmix._sos.relaxation.space import Frame, Space, Unknown, leja_rows, orthonormal_on, side_polynomial
from sosmix._sos.solver.identities import Polynomials, Square
from sosmix._types import Array
from sosmix.families._sets.polynomial import Polynomial


def mixing_unknown(problem: Problem, cloud: Cloud) -> tuple[Unknown, Space]:
    order = problem.order
    box = problem.region.box[problem.free]
    frame = Frame(cloud.center, np.maximum(cloud.spread, 1e-14 * (box[:, 1] - box[:, 0])), problem.free_degrees)
    monomials = frame.monomials(cloud.points, 2 * order)
    size = len(frame.grades(order))
    equalities = [z for h in problem.region.equalities if len((z := _in_frame(problem, frame, h)).coefficients)]
    basis = orthonormal_on(monomials[:, :size], cloud.weights)
    space = Space(frame, order, basis, np.ones(size, dtype=bool), [_dense(h, frame, order) for h in equalities])
    damping = space.damping(monomials)
    chosen = leja_rows(monomials * damping[:, None])
    nodes, monomials = cloud.points[chosen], monomials[chosen]

    squares = [Square(space.polynomials(order))]
    for label, multiplier in _constraints(problem, frame, cloud):
        squares.append(
            Square(space.polynomials(order - (multiplier.degree(frame.degrees) + 1) // 2), multiplier, label)
        )
    values, vanishing = space.basis_values(monomials), space.vanishing_values(monomials)
    return Unknown("mixing", nodes, frame.degrees, damping[chosen], squares, values, vanishing, equalities), space


def _constraints(problem: Problem, frame: Frame, cloud: Cloud) -> Iterator[tuple[str, Polynomials]]:
    """Labelled polynomials that are ≥ 0 on the region, and about 1 on the cloud."""
    region, count = problem.region, len(frame.center)
    box = region.box[problem.free]
    above, below = cloud.points - box[:, 0], box[:, 1] - cloud.points
    typical = np.maximum([cloud.weights @ above, cloud.weights @ below], 1e-14 * (box[:, 1] - box[:, 0])).T.tolist()
    for column, i in enumerate(np.flatnonzero(problem.free).tolist()):
        (low, high), name, (rise, fall) = box[column].tolist(), region.names[i], typical[column]
        if i not in region.implied:
            # Written about the nearer end, where its digits matter. Rounding may only move the other end outward.
            root, unit = (low, rise) if rise < fall else (high, -fall)
            factor = abs(unit) / max(rise, fall)
            slope = nextafter(float((Fraction(high) - Fraction(low)) / Fraction(abs(unit)) * Fraction(factor)), inf)
            yield f"{low:g} <= {name} <= {high:g}", side_polynomial(count, column, root, unit, [slope, -factor])
        # The product alone would leave a variance's highest moments without a block.
        if problem.degrees[i] > 1:
            yield f"{name} >= {low:g}", side_polynomial(count, column, low, rise, [1.0])
            yield f"{name} <= {high:g}", side_polynomial(count, column, high, -fall, [1.0])
    for number, g in enumerate(region.inequalities, start=1):
        local = _in_frame(problem, frame, g)
        if size := float(cloud.weights @ np.abs(local(cloud.points))):
            local.coefficients /= Fraction(size)
            yield f"inequality {number}", local


def _in_frame(problem: Problem, frame: Frame, g: Polynomial) -> Polynomials:
    """g in the monomials of the frame, exactly, with the fixed parameters put in."""
    scale = np.zeros(len(problem.free))
    scale[problem.free] = frame.scale
    local = g.substituted(problem.completed(frame.center[None])[0], scale)
    coefficients = np.array(list(local.terms.values()), dtype=object)
    return Polynomials(local.exponents[:, problem.free], coefficients, frame.center, frame.scale)


def _dense(h: Polynomials, frame: Frame, order: int) -> Array:
    """The rounded coefficient of every monomial."""
    table = graded_exponents(frame.degrees, 2 * order)
    coefficients = np.zeros(len(table))
    coefficients[positions(table, h.exponents)] = h.coefficients
    return coefficients
