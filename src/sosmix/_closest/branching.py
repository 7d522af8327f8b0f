"""A proven lower bound on the expectation h(θ) of a potential over a whole parameter set, by branch and bound.

On a box, h is interpolated on five Chebyshev points in each parameter. The polynomial is no less than its least
Bernstein coefficient, and h strays from it by no more than the family's roughness allows. Where that is infinite or
the potential is huge, the tails of the members at the corners give another bound.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from math import comb, perm
from typing import NamedTuple

import numpy as np

from sosmix._closest.cells import CellProblem
from sosmix._types import Array
from sosmix.families._sets.polynomial import Polynomial
from sosmix.families._sets.region import Region

_NODES = (1 - np.cos(np.arange(5) * np.pi / 4)) / 2
_TO_BERNSTEIN = np.linalg.inv([[comb(4, k) * t**k * (1 - t) ** (4 - k) for k in range(5)] for t in _NODES])
_LEBESGUE = 1.8
"""No interpolant exceeds its values by a greater factor."""
_REMAINDER = 1 / 8 / 2**5 / 120
"""Times the width⁵ and the fifth derivative."""
_ROUNDING = 1e-12
"""Of a sum's terms, which come from special functions."""
_BATCH_CELLS = 1 << 18
_ROUGHLY = 0.5
"""A box that holds a better component is left once that is at least this share as good as its best could be."""
_FEASIBLE = 1e-9
_PROJECTIONS = 12


class Least(NamedTuple):
    bound: float
    theta: Array
    """Shape (C, p): members of the set whose expectation is below the level, the lowest first."""
    cost: int
    """In evaluations of a distribution function."""


class _Boxes(NamedTuple):
    low: Array
    high: Array
    """Each (B, p)."""
    splits: Array
    """Shape (B, p): how often each side was halved."""
    bounds: Array

    def take(self, index: Array | slice) -> _Boxes:
        return _Boxes(*(part[index] for part in self))


def onto_the_set(region: Region, theta: Array) -> tuple[Array, Array]:
    """Nearby points (C, p), by Newton steps on one constraint after another, and whether each got there."""
    theta, steps = theta.clip(*region.box.T), 1e-7 * np.diag(np.maximum(np.ptp(region.box, axis=1), 1e-300))
    constraints = [*((g, 0.0) for g in region.inequalities), *((h, np.inf) for h in region.equalities)]
    for _, (g, most) in product(range(_PROJECTIONS), constraints):
        misses = np.minimum(region.evaluate(g, theta), most)
        slopes = (region.evaluate(g, theta[:, None] + steps) - region.evaluate(g, theta[:, None] - steps)) / 2
        moved = theta - (slopes * (misses / (np.vecdot(slopes, slopes) + 1e-300))[:, None]) @ steps
        slopes *= (moved == moved.clip(*region.box.T)) | (theta != moved.clip(*region.box.T))
        theta = (theta - (slopes * (misses / (np.vecdot(slopes, slopes) + 1e-300))[:, None]) @ steps).clip(
            *region.box.T
        )
    return theta, region.violation(theta) < _FEASIBLE**2 + 1e-14


def least_expectation(
    problem: CellProblem, region: Region, slopes: Array, level: float, tolerance: float, budget: int
) -> Least:
    """Boxes are halved until they cannot lie `tolerance` below the level, hold a member that does, or cost too much."""
    faces = [region.box] if region.inequalities or region.equalities else problem.laws.extreme_faces(region.box)
    searches = (_Branching(problem, replace(region, box=box), slopes) for box in faces)
    bounds, members, values, costs = zip(
        *(own.run(level, tolerance, budget // len(faces)) for own in searches), strict=True
    )
    return Least(
        float(np.min(bounds)), np.concatenate(members)[np.argsort(np.concatenate(values), kind="stable")], sum(costs)
    )


@dataclass(frozen=True, eq=False)
class _Branching:
    problem: CellProblem
    region: Region
    slopes: Array

    def run(self, level: float, tolerance: float, budget: int) -> tuple[float, Array, Array, int]:
        low, high = self.region.box.T[:, None]
        waiting, bound = _Boxes(low, high, np.zeros(low.shape), np.array([-np.inf])), np.inf
        each, cost = 5 ** int((low < high).sum()) * len(self.problem.edges), 0
        members, values = [low[:0]], [np.empty(0)]
        while len(waiting.low) and cost < budget:
            order, size = np.argsort(waiting.bounds, kind="stable"), max(1, _BATCH_CELLS // each)
            boxes, waiting = waiting.take(order[:size]), waiting.take(order[size:])
            bounds, sides, theta, found = self._examined(boxes, level, tolerance)
            bounds, cost = np.fmax(bounds, boxes.bounds), cost + each * len(bounds)
            is_done = bounds >= level - tolerance - np.maximum(level - found, 0) / _ROUGHLY
            is_done |= (boxes.low == boxes.high).all(axis=1)
            members.append(theta[found < level])
            values.append(found[found < level])
            bound, halves = (
                bounds[is_done].min(initial=bound),
                self._halved(boxes._replace(bounds=bounds), sides),
            )
            waiting = _Boxes(*map(np.concatenate, zip(waiting, *(half.take(~is_done) for half in halves), strict=True)))
        return float(waiting.bounds.min(initial=bound)), np.concatenate(members), np.concatenate(values), cost

    def _halved(self, boxes: _Boxes, sides: Array) -> tuple[_Boxes, _Boxes]:
        """A positive parameter over a wide range is halved in its logarithm."""
        low, high, splits, bounds = boxes
        is_wide = (self.problem.laws.family.parameter_domain(1)[:, 0] >= 0) & (high > 4 * low)
        middle = np.where(is_wide, np.sqrt(np.maximum(low, high / 256) * high), low / 2 + high / 2)
        is_cut = sides[:, None] == np.arange(low.shape[1])
        return (
            _Boxes(low, np.where(is_cut, middle, high), splits + is_cut, bounds),
            _Boxes(np.where(is_cut, middle, low), high, splits + is_cut, bounds),
        )

    def _examined(self, boxes: _Boxes, level: float, tolerance: float) -> tuple[Array, Array, Array, Array]:
        """Of each box: the bound, the side to halve, a member of the set near its best (B, p), and that one's value."""
        laws, region, (count, p) = self.problem.laws, self.region, boxes.low.shape
        is_free, widths = np.ptp(region.box, axis=1) > 0, boxes.high - boxes.low
        grid = np.array(list(product(*(_NODES if own else [0.0] for own in is_free))))
        points = (boxes.low[:, None] + widths[:, None] * grid).clip(boxes.low[:, None], boxes.high[:, None])
        corners, shape = points[:, (grid % 1 == 0).all(axis=1)], (count, *np.where(is_free, 5, 1))
        distinct, back = np.unique(points.reshape(-1, p), axis=0, return_inverse=True)
        features = self.problem.features(distinct)
        values, sizes = (
            own[back].reshape(count, -1) for own in (features @ self.slopes, np.abs(features) @ np.abs(self.slopes))
        )
        roughness = laws.roughness(corners.reshape(-1, p)).reshape(corners.shape).max(axis=1)
        spare = tolerance + np.abs(np.nan_to_num(values.min(axis=1)) - level)
        by_tails, half_range, outside = self._by_tails(corners, spare / 50)
        growth = _LEBESGUE ** is_free.sum()
        errors = growth / _LEBESGUE * _REMAINDER * np.where(widths > 0, widths**5 * roughness, 0) * half_range[:, None]
        allowance = (
            errors.sum(axis=1) + (1 + growth) * outside + 30 ** is_free.sum() * _ROUNDING / 100 * sizes.max(axis=1)
        )

        # Where g ≥ 0, h is no less than h − λ g for any λ ≥ 0, which can be level across the edge of the set.
        coefficients, is_empty = _bernstein(values.reshape(shape)), np.zeros(count, dtype=bool)
        bounds, guides = coefficients.reshape(count, -1).min(axis=1) - allowance, values
        for g, least in (*((g, 0.0) for g in region.inequalities), *((h, -np.inf) for h in region.equalities)):
            own, error = region.evaluate(g, points), growth * self._remainder_of(g, widths)
            theirs = _bernstein(own.reshape(shape)).reshape(count, -1)
            is_empty |= (theirs.max(axis=1) + error < 0) | ((theirs.min(axis=1) - error > 0) & (least < 0))
            centred = own - own.mean(axis=1, keepdims=True)
            factors = np.fmax(np.vecdot(centred, values) / (np.vecdot(centred, centred) + 1e-300), least)[:, None]
            tilted = (
                (coefficients.reshape(count, -1) - factors * theirs).min(axis=1)
                - np.abs(factors[:, 0]) * error
                - allowance
            )
            guides, bounds = (
                np.where((tilted > bounds)[:, None], values - factors * own, guides),
                np.fmax(bounds, tilted),
            )
        bounds = np.where(is_empty, np.inf, np.fmax(bounds, by_tails))

        is_smooth = np.isfinite(laws.roughness(distinct).sum(axis=1))[back].reshape(count, -1)
        best = np.where(is_smooth, np.nan_to_num(guides, nan=np.inf), np.inf).argmin(axis=1)
        theta, found = points[np.arange(count), best], np.where(is_smooth, values, np.inf)[np.arange(count), best]
        if region.inequalities or region.equalities:
            theta, is_inside = onto_the_set(region, theta)
            is_inside &= np.isfinite(laws.roughness(theta)).all(axis=1) & ~is_empty
            found = np.where(is_inside, self.problem.features(theta) @ self.slopes, np.inf)

        for i in np.flatnonzero(is_free):
            errors[:, i] += np.abs(np.diff(coefficients, 2, axis=1 + i)).reshape(count, -1).max(axis=1)
        takes_turns = ~np.isfinite(errors).all(axis=1) | (boxes.splits.sum(axis=1) % 3 == 2) | (by_tails >= bounds)
        sides = np.where(takes_turns, np.where(is_free, boxes.splits, np.inf).argmin(axis=1), errors.argmax(axis=1))
        return bounds, sides, theta, np.nan_to_num(found, nan=np.inf, posinf=np.inf)

    def _remainder_of(self, g: Polynomial, widths: Array) -> Array:
        """For a constraint as the region scales it, whose terms over the whole box sum to at most 1 in size."""
        halves = np.maximum(np.ptp(self.region.box, axis=1) / 2, 1e-300)
        fifths = [perm(int(degree), 5) for degree in g.exponents.max(axis=0)]
        return _REMAINDER * (widths / halves) ** 5 @ fifths + 1e-15

    def _by_tails(self, corners: Array, negligible: Array) -> tuple[Array, Array, Array]:
        """Of each box: a bound from the extreme tails; half the potential's range over the cells that matter; and
        the most that its changes beyond those add, which is at most `negligible` on either side."""
        laws, (left, right) = self.problem.laws, self.problem.potential(self.slopes)
        members = laws.enclosing(corners)
        sides = laws.sides(self.problem.edges, members.reshape(-1, members.shape[2]))
        below, above = (
            np.nan_to_num(own, nan=1.0).reshape(*members.shape[:2], -1) for own in (sides.below, sides.above)
        )
        (least_below, most_below), (least_above, most_above) = (
            (own.min(axis=1), own.max(axis=1)) for own in (below, above)
        )
        steps = np.minimum(left, right)
        jumps, is_left = np.diff(steps), most_below < most_above
        from_left, from_right = (
            -jumps * np.where(jumps > 0, most_below, least_below),
            jumps * np.where(jumps > 0, least_above, most_above),
        )
        is_left = np.logical_and.accumulate(is_left, axis=1)
        terms, middle = np.where(is_left, from_left, from_right), steps[is_left.sum(axis=1)]
        bounds = middle + terms.sum(axis=1) - _ROUNDING / 100 * (np.abs(middle) + np.abs(terms).sum(axis=1))

        rises = np.abs(right - left)
        changes = np.abs(left[1:] - right[:-1]) + rises[1:] + rises[:-1]
        before, after = (changes * most_below).cumsum(axis=1), (changes * most_above)[:, ::-1].cumsum(axis=1)[:, ::-1]
        first, last = (before <= negligible[:, None]).sum(axis=1), (after > negligible[:, None]).sum(axis=1)
        cells, first = np.arange(len(steps)), np.minimum(first, last)
        matters, rows = (cells >= first[:, None]) & (cells <= last[:, None]), np.arange(len(first))
        ranges = np.where(matters, np.maximum(left, right), -np.inf).max(axis=1) - np.where(matters, steps, np.inf).min(
            axis=1
        )
        outside = np.pad(before, [(0, 0), (1, 0)])[rows, first] + np.pad(after, [(0, 0), (0, 1)])[rows, last]
        return np.nan_to_num(bounds, nan=-np.inf, neginf=-np.inf), ranges / 2, outside


def _bernstein(values: Array) -> Array:
    """The coefficients of the polynomials with these values (B, 5 or 1, ...) at the nodes."""
    for axis in (axis for axis in range(1, values.ndim) if values.shape[axis] > 1):
        values = np.moveaxis(np.moveaxis(values, axis, -1) @ _TO_BERNSTEIN.T, -1, axis)
    return values
