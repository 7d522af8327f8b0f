"""The closest mixture of any order in a parameter set, by column generation, with a proven lower bound.

The distance is convex in the mixing measure. Each round finds the best weights for the components so far. Their slopes
give a bound, and the search for that bound finds the components that would help most.

It ends in the middle of the many nearly equal answers, where the slopes bound other components best too.
"""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit

from sosmix._closest.branching import least_expectation, onto_the_set
from sosmix._closest.cells import CELL_PROBLEMS, CellProblem
from sosmix._closest.descent import Found, starts_for
from sosmix._closest.lower_bound import BUDGET, Witness
from sosmix._closest.on_a_line import LineSearch
from sosmix._sos.targets.target import Target
from sosmix._types import Array
from sosmix.families._sets.bounding import EMPTY
from sosmix.families._sets.region import Region
from sosmix.families._univariate import Univariate

_GAP = 0.004
"""Of the distance: what the rounds may leave, and likewise the cells. Merging and the proof may each cost a quarter."""
_NEGLIGIBLE = {"kl": 1e2, "tv": 1e5, "w2": 1e2}
"""Times the quadrature's floor: a distance this small counts as 0. TV is about the root of the others."""
_UNFINISHED, _FALLBACK_COUNTS = 0.1, (3, 8)
_CELLS = (300, 900, 2700, 8100)
_MOST_ROUNDS, _MOST_NEW, _MOST_KEPT = 25, 60, 300
_BUDGET = 100_000_000
"""In evaluations of a distribution function. It does not depend on the clock, so each run gives the same."""
_SOLVE_COST = 20
"""Of finding the weights, in the same units for each component and cell."""
_LEVELS = expit(np.linspace(-20, 20, 81))
_COMPONENT_LEVELS = expit(2.2 * np.sinh(np.linspace(-2.9, 2.9, 61)))
_SHRINKING = 0.2
_MOST_STEPS = 40


class OfAnyOrder(NamedTuple):
    found: Found
    error: float
    """In its distance."""
    witness: Witness
    negligible: float
    """A distance that is as good as 0."""


def closest_of_any_order(search: LineSearch, name: str, region: Region) -> OfAnyOrder:
    """The bounds on the way only steer the search. What the best witness proves is for its checker to say."""
    target, laws, floor = search.target, search.laws, _NEGLIGIBLE[name] * search.floor
    theta = _first_components(target, laws, region)
    weights, gap, spent, bound = np.full(len(theta), 1 / len(theta)), 1.0, 0, 0.0
    witness, results = Witness(np.empty(0), np.array([np.nan]), 0.0, 0.0), list[tuple[Found, float]]()
    for size in _CELLS:
        for _ in range(_MOST_ROUNDS):
            problem = CELL_PROBLEMS[name](target, laws, _edges(target, laws, region, weights, theta, size))
            features, slack = problem.features(theta), max(min(gap, 1) / 30, _GAP / 10)
            weights, slopes, distance = best_weights(problem, features, weights, (min(gap, 1), slack), floor)
            costs, tolerance = features @ slopes, distance * max(slack, _GAP / 4)
            least = least_expectation(problem, region, slopes, float(costs.min()), tolerance, BUDGET)
            if (value := problem.bound(slopes, least.bound)) > bound:
                bound, witness = value, Witness(problem.edges, slopes, float(costs.min()), tolerance)
            gap, spent = (distance - floor - bound) / distance, spent + least.cost + _SOLVE_COST * features.size
            if not gap >= _GAP or spent > _BUDGET:
                break
            kept, new = np.argsort(costs, kind="stable")[:_MOST_KEPT], _different(problem, least.theta)
            theta = np.vstack([theta[kept], new])
            weights = np.append(weights[kept], np.full(len(new), min(gap, 1) / 1e3))
            weights /= weights.sum()
        results.append(search.checked(Found(np.inf, *_merged(problem, region, weights, theta.copy(), floor), True)))
        best, error = min(results, key=lambda pair: pair[0].distance)
        if best.distance - bound < 2 * _GAP * best.distance + floor or spent > _BUDGET:
            break
        gap = 4 * _GAP
    if not best.distance - bound < _UNFINISHED * best.distance + floor:  # A descent may then do better than the cells.
        best, error = min([(best, error), *map(search.closest, _FALLBACK_COUNTS)], key=lambda pair: pair[0].distance)
    return OfAnyOrder(best, error, witness, 2 * floor)


def _first_components(target: Target, laws: Univariate, region: Region) -> Array:
    parts = [start.theta for count in (1, 4, 12) for start in starts_for(laws, target.nodes, count)[:2]]
    grid = np.array(list(product(*(np.linspace(low, high, 3) for low, high in region.box))))
    theta, is_inside = onto_the_set(region, np.vstack([*parts, grid, (grid + 2 * grid[::-1].mean(axis=0)) / 3]))
    if not len(theta := theta[is_inside & np.isfinite(laws.roughness(theta)).all(axis=1)]):
        raise ValueError(EMPTY)
    return np.unique(theta, axis=0)


def _edges(target: Target, laws: Univariate, region: Region, weights: Array, theta: Array, size: int) -> Array:
    """About so many: half follow the target and half the mixture. A few reach as far as any member does."""

    def thinned(points: Array, count: int) -> Array:
        points = np.unique(points[np.isfinite(points)])
        places = np.linspace(0, len(points) - 1, count)
        return (
            points if laws.is_discrete and len(points) <= count else np.interp(places, np.arange(len(points)), points)
        )

    nodes, heavy = (
        target.nodes,
        theta[np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-3 / len(weights))]],
    )
    own = (
        nodes.x
        if laws.is_discrete and target.atoms is not None
        else nodes.quantile(np.append(_LEVELS, np.linspace(0, 1, 200)))
    )
    theirs = laws.quantiles(_COMPONENT_LEVELS, heavy).ravel()
    corners = np.array(list(product(*region.box)))
    reach, middle = laws.quantiles(_LEVELS[[0, -1]], corners), nodes.quantile(np.array([0.5]))
    reach, width = (
        np.append(reach[np.isfinite(reach)], nodes.x[[0, -1]]),
        np.ptp(nodes.quantile(np.array([0.1, 0.9]))) or 1.0,
    )
    far = np.clip(middle + width * np.outer([-1, 1], 1.5 ** np.arange(50)), reach.min(), reach.max())
    panels = nodes.x[[0, -1]] if target.panels is None else target.panels.edges
    ends = np.append(laws.support - [laws.is_discrete, 0], panels[[0, -1]])
    parts = [thinned(own, size // 2), thinned(theirs, size // 2), far.ravel(), ends[np.isfinite(ends)]]
    parts += [panels[:: -(-len(panels) // (size // 6))]]
    edges = np.concatenate(parts)
    if not laws.is_discrete:
        edges = np.unique(edges)
        return edges[np.diff(edges, prepend=-np.inf) > 1e-7 * np.minimum(width, np.abs(edges))]
    low, high = np.floor(min(own.min(), theirs.min())) - 1, np.ceil(max(own.max(), theirs.max()))
    return np.union1d(np.floor(edges), np.floor(np.linspace(low, high, int(min(high - low + 1, size)))))


def _different(problem: CellProblem, theta: Array) -> Array:
    """The first few of these members, and then those farthest from all taken so far."""
    if not len(theta := theta[: 20 * _MOST_NEW]):
        return theta
    levels, kept = problem.laws.sides(problem.edges[::8], theta).below, [0]
    gaps = np.full(len(theta), np.inf)
    while len(kept) < _MOST_NEW and (gaps := np.minimum(gaps, np.abs(levels - levels[kept[-1]]).max(axis=1))).any():
        kept.append(int((gaps / (3 + np.arange(len(gaps)))).argmax()))
    return theta[kept]


def _merged(problem: CellProblem, region: Region, weights: Array, theta: Array, floor: float) -> tuple[Array, Array]:
    """With as few components as merging neighbours gives at next to no cost."""
    features = problem.features(theta)
    distance = max(distance_on_cells(problem, weights @ features), 0)
    limit, levels = distance + _GAP / 4 * distance + floor / 2, problem.laws.sides(problem.edges[::4], theta).below
    for _ in range(2):
        weights = best_weights(problem, features, weights, (_GAP, _GAP / 1000), floor)[0]
        is_settled = np.zeros(len(weights), dtype=bool)
        while len(weights) > 1 and not is_settled.all():
            light = int(np.where(is_settled, np.inf, weights).argmin())
            near = int(
                np.where(np.arange(len(weights)) == light, np.inf, np.abs(levels - levels[light]).max(axis=1)).argmin()
            )
            pair = [light, near]
            between, is_inside = onto_the_set(region, (weights[pair] @ theta[pair] / weights[pair].sum())[None])
            own = problem.features(between)[0]
            moved = weights @ features + weights[pair] @ (own - features[pair])
            is_settled[light] = True
            if is_inside[0] and distance_on_cells(problem, moved) <= limit:
                weights[near], theta[near], features[near] = weights[pair].sum(), between[0], own
                weights, theta, features, levels, is_settled = (
                    np.delete(part, light, axis=0) for part in (weights, theta, features, levels, is_settled)
                )
    return weights, theta


def distance_on_cells(problem: CellProblem, features: Array) -> float:
    """Of the mixture with these features (J,)."""
    slopes = problem.slopes(features, 1e-50, 1e-50)[0]
    return float(problem.terms(slopes, 1).sum() + slopes @ features)


def best_weights(
    problem: CellProblem, features: Array, weights: Array, slacks: tuple[float, float], floor: float
) -> tuple[Array, Array, float]:
    """For features (C, J): the weights, the slopes and the distance, plus `floor`.

    The slack, a share of the distance that may be left, falls from the first of `slacks` to the last.
    """
    slack, distance = slacks[0], np.inf
    for _ in range(_MOST_STEPS):
        before, distance = distance, max(distance_on_cells(problem, weights @ features), 0) + floor
        if distance > before / 2:
            slack = max(slack * _SHRINKING, slacks[1])
        weights, slopes = _centred(problem, features, weights, slack, distance)
        if slack == slacks[1] and distance > 0.9 * before:
            break
    return weights, slopes, max(distance_on_cells(problem, weights @ features), 0) + floor


def _centred(
    problem: CellProblem, features: Array, weights: Array, slack: float, distance: float
) -> tuple[Array, Array]:
    barrier = slack * distance / len(weights)
    for _ in range(_MOST_STEPS):
        mixed = weights @ features
        slopes, bends = problem.slopes(mixed, slack, distance)
        costs = (features - mixed) @ slopes
        pulls = weights * (costs + slack * distance) - barrier
        if np.abs(pulls).max() < barrier / 2:
            break
        scaled = (features - mixed) * weights[:, None] * np.sqrt(bends)
        system = scaled @ scaled.T
        system[np.diag_indices_from(system)] += np.maximum(pulls + barrier, barrier) + 1e-14 * system.diagonal()
        try:
            towards, across = linalg.cho_solve(linalg.cho_factor(system), np.column_stack([-pulls, weights])).T
        except ValueError:
            break
        relative = towards - across * (weights @ towards) / (weights @ across)
        change = (weights * relative) @ features

        def descent(length: float, start: Array = mixed, change: Array = change, own: Array = relative) -> float:
            first = problem.slopes(start + length * change, slack, distance)[0]
            return float(first @ change - barrier * (own / (1 + length * own)).sum())

        longest = min(2.0, 0.995 / max(-relative.min(), 1e-300))
        if not descent(0.0) < 0:
            break
        length = (
            optimize.brentq(descent, 0, longest, xtol=1e-14, rtol=0.05, disp=False) if descent(longest) > 0 else longest
        )
        weights = weights * (1 + length * relative)
        weights /= weights.sum()
    return weights, problem.slopes(weights @ features, slack, distance)[0]
