"""A box around a set given by polynomial inequalities, from arguments that are sound and cheap."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import Polynomial as Univariate

from sosmix._types import Array
from sosmix.families._sets.polynomial import Polynomial

EMPTY = "The parameter set is empty: its constraints contradict each other. Loosen or remove one."


def bounding_box(inequalities: Sequence[Polynomial], start: Array) -> Array:
    """Shrink the box `start` (p, 2) around {g ≥ 0}; a side that cannot be bounded stays infinite."""
    box = start.copy()
    for g in inequalities:
        if g.degree() == 0 and g.coefficients.sum() < 0:
            raise ValueError(EMPTY)
        if (ellipsoid := ellipsoid_box(g)) is not None:
            _intersect(box, ellipsoid)
    linear = [g for g in inequalities if g.degree() == 1]
    for _ in range(len(box) + 1):
        before = box.copy()
        for g in inequalities:
            center, centered = np.zeros(len(box)), g
            for variable in g.variables:
                middle = np.where(np.isfinite(box).all(axis=1, keepdims=True), box, 0).mean(axis=1)
                if not np.array_equal(middle, center):
                    center, centered = middle, g.substituted(middle)
                _intersect(box[variable : variable + 1], _interval(centered, center, variable, box)[None])
        if any(len(g.variables) > 1 for g in linear):
            _intersect(box, _polytope_box(linear, box))
        if np.array_equal(np.isfinite(before), np.isfinite(box)):
            break
    return box


def ellipsoid_box(g: Polynomial) -> Array | None:
    """The box (p, 2) around {g ≥ 0} if g is a strictly concave quadratic in its own variables."""
    if g.degree() != 2:
        return None
    used = g.variables
    curvature, slope = np.zeros((len(used), len(used))), np.zeros(len(used))
    for exponent, value in zip(g.exponents[:, used], g.coefficients, strict=True):
        factors = np.repeat(np.arange(len(used)), exponent)
        if len(factors) == 2:
            curvature[factors[0], factors[1]] -= value / 2
            curvature[factors[1], factors[0]] -= value / 2
        elif len(factors) == 1:
            slope[factors[0]] = value
    if np.diag(curvature).min() <= 0:
        return None
    lengths = np.sqrt(np.diag(curvature))
    if np.linalg.eigvalsh(curvature / np.outer(lengths, lengths))[0] <= 1e-12:
        return None
    center = np.zeros(g.n)
    center[used] = np.linalg.solve(curvature, slope / 2)
    peak = float(g.substituted(center).terms.get((0,) * g.n, 0))
    if peak < -1e-28 * (center[used] @ curvature @ center[used]):
        raise ValueError(EMPTY)
    reach = np.full(g.n, np.inf)
    reach[used] = np.sqrt(max(peak, 0) * np.diag(np.linalg.inv(curvature)))
    return np.stack([center - reach, center + reach], axis=1)


def _intersect(box: Array, other: Array) -> None:
    box[:, 0], box[:, 1] = np.maximum(box[:, 0], other[:, 0]), np.minimum(box[:, 1], other[:, 1])
    crossed = box[:, 0] > box[:, 1]
    if not np.allclose(box[crossed, 0], box[crossed, 1], rtol=1e-14, atol=0):
        raise ValueError(EMPTY)
    box[crossed] = box[crossed].mean(axis=1, keepdims=True)


def _own_part(g: Polynomial, variable: int) -> Univariate:
    """The terms of g in `variable` alone."""
    coefficients = np.zeros(g.degree() + 1)
    own = np.flatnonzero((g.exponents[:, variable] == g.exponents.sum(axis=1)) & (g.exponents[:, variable] > 0))
    coefficients[g.exponents[own, variable]] = g.coefficients[own]
    return Univariate(coefficients).trim()


def _value(f: Univariate, point: float) -> float:
    if np.isfinite(point) or f.degree() == 0:
        return float(f(point if f.degree() else 0.0))
    return float(f.coef[-1] * point ** f.degree())


def _maximum(f: Univariate, low: float, high: float) -> float:
    return max(_value(f, point) for point in (low, high, *np.clip(f.deriv().roots().real, low, high)))


def _interval(g: Polynomial, center: Array, variable: int, box: Array) -> Array:
    """Where `variable` can lie, given the most that the other terms of g (written about `center`) add over `box`."""
    box = box - center[:, None]
    rest = float(g.terms.get((0,) * g.n, 0))
    rest += sum(_maximum(_own_part(g, other), *box[other]) for other in g.variables if other != variable)
    mixed = ((g.exponents > 0).sum(axis=1) > 1) & ((g.coefficients > 0) | (g.exponents % 2).any(axis=1))
    factors = np.abs(box).max(axis=1) ** g.exponents[mixed]
    present = factors.all(axis=1)
    rest += np.abs(g.coefficients[mixed][present]) @ factors[present].prod(axis=1)
    if not np.isfinite(rest):
        return np.array([-np.inf, np.inf])
    f, (low, high) = _own_part(g, variable) + rest, box[variable]
    size = Univariate(np.abs(f.coef))
    ends = [point for point in (low, high) if np.isinf(point) and _value(f, point) >= 0]
    for point in (low, high, *np.clip(f.roots().real, low, high)):
        if np.isfinite(point) and f(point) >= -1e-9 * size(abs(point) + abs(center[variable]) * 1e-6):
            ends.append(point)
    if not ends:
        raise ValueError(EMPTY)
    # An end that did not move keeps its digits.
    return np.array(
        [
            -np.inf if min(ends) == low else min(ends) + center[variable],
            np.inf if max(ends) == high else max(ends) + center[variable],
        ]
    )


def _polytope_box(linear: Sequence[Polynomial], box: Array) -> Array:
    from scipy.optimize import linprog

    slopes = np.array([g.coefficients @ g.exponents for g in linear])
    limits = [float(g.terms.get((0,) * g.n, 0)) for g in linear]
    result = np.tile([-np.inf, np.inf], (len(box), 1))
    for variable, side in np.argwhere(np.isinf(box)):
        answer = linprog(np.eye(len(box))[variable] * (1 - 2 * side), A_ub=-slopes, b_ub=limits, bounds=box)
        if answer.status == 0:
            result[variable, side] = answer.x[variable]
    if linprog(np.zeros(len(box)), A_ub=-slopes, b_ub=limits, bounds=box).status == 2:
        raise ValueError(EMPTY)
    return result
