"""Each distance from a target's nodes to a mixture, with its derivatives."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sosmix._sos.targets.nodes import Nodes
from sosmix._types import Array
from sosmix.families._univariate import Univariate

_LEVELS = np.concatenate(
    [1e-15 * 10.0 ** np.arange(12), expit(np.linspace(-6, 6, 31)), 1 - 1e-4 * 0.1 ** np.arange(12)]
)
_NEWTON_STEPS = 60
_MOST_COUNTS = 200_000


class Value(NamedTuple):
    distance: float
    pull: Callable[[Array], Array]
    """From members θ (S, K, p) close to the K components to how fast the distance grows with their weights (S, K),
    up to a constant."""
    stakes: Callable[[], Array]
    """Shape (m,): about how fast it changes with the weight of each node."""


def _flat(others: Array) -> Array:
    return others.reshape(-1, others.shape[-1])


_UNREACHABLE = Value(np.inf, lambda others: np.zeros(others.shape[:2]), lambda: np.array(np.inf))


def _log_densities(laws: Univariate, nodes: Nodes, theta: Array) -> Array:
    """Shape (K, m); next to −∞ outside the support."""
    is_inside, middle = laws.holds(nodes.x), np.rint(np.clip(nodes.median, *laws.support))
    if is_inside.all():
        return np.fmax(nodes.at_true_places(partial(laws.log_densities, theta=theta)), -1e300)
    logs = nodes.at_true_places(lambda x: laws.log_densities(np.where(laws.holds(x), x, middle), theta))
    return np.where(is_inside, np.fmax(logs, -1e300), -1e300)


def kl(laws: Univariate, nodes: Nodes, weights: Array, theta: Array) -> Value:
    """KL(target ‖ mixture)."""
    own = _log_densities(laws, nodes, theta)
    joint = own + np.log(weights)[:, None]
    peak = joint.max(axis=0)
    shares = np.exp(joint - peak)
    losses = nodes.logs - peak - np.log(totals := shares.sum(axis=0))

    def pull(others: Array) -> Array:
        # To first order in the log-density, whose changes far out in a tail would overflow an exponential.
        changes = _log_densities(laws, nodes, _flat(others)).reshape(-1, *own.shape) - own
        return -np.vecdot(1 + changes, shares * (nodes.weights / totals)) / weights

    return Value(float(nodes.weights @ losses), pull, lambda: losses)


def tv(laws: Univariate, nodes: Nodes, weights: Array, theta: Array, softening: float = 0.0) -> Value:
    """∫|p − q| = 2 ∫(p − q)₊. With `softening`, the kink is rounded over that share of p."""
    lengths = np.log(nodes.weights) - nodes.logs

    def masses(members: Array) -> Array:
        return np.exp(_log_densities(laws, nodes, members) + lengths)

    gaps = nodes.weights - weights @ masses(theta)
    sizes = np.hypot(gaps, softening * nodes.weights) + 1e-300
    return Value(
        float((gaps + sizes).sum()),
        lambda others: (masses(_flat(others)) @ -(1 + gaps / sizes)).reshape(others.shape[:2]),
        lambda: np.where(nodes.x > nodes.median, 2.0, -2.0),
    )


def w2(laws: Univariate, nodes: Nodes, weights: Array, theta: Array) -> Value:
    """The mean squared way from each quantile of the target to the same one of the mixture."""
    if laws.is_discrete:
        return _w2_to_counts(laws, nodes, weights, theta)
    is_low = np.maximum.accumulate(nodes.below) <= 0.5
    lower, upper = [
        _moved(laws, nodes.x[side], nodes.weights[side], levels[side], is_upper, weights, theta)
        for is_upper, levels, side in ((False, nodes.below, is_low), (True, nodes.above, ~is_low))
    ]
    if not np.isfinite(distance := lower.distance + upper.distance):
        return _UNREACHABLE
    return Value(
        distance,
        lambda others: lower.pull(others) + upper.pull(others),
        lambda: (np.abs(nodes.x - nodes.median) + np.sqrt(np.append(lower.stakes(), upper.stakes()))) ** 2,
    )


def _moved(
    laws: Univariate, x: Array, masses: Array, levels: Array, is_upper: bool, weights: Array, theta: Array
) -> Value:
    """For one half of the levels, each given as its tail, by Newton's method on its logarithm within a bracket."""
    levels, sign = np.log(levels.clip(1e-280)), -1 if is_upper else 1
    table = np.unique(laws.quantiles(_LEVELS, theta))
    table = _extended(laws, table[np.isfinite(table)], levels.min(initial=0), is_upper, weights, theta)
    table = table[::sign]
    if len(table) < 2:
        return _UNREACHABLE
    known = np.maximum.accumulate(np.log(weights @ laws.tails(table, is_upper, theta) + 1e-300))
    place = np.searchsorted(known, levels).clip(1, len(table) - 1)
    near, far, y = table[place - 1], table[place], np.interp(levels, known, table)
    heights, todo = np.empty(len(y)), np.arange(len(y))
    for _ in range(_NEWTON_STEPS):
        own = y[todo]
        tails, heights[todo] = (
            weights @ laws.tails(own, is_upper, theta),
            weights @ np.exp(laws.log_densities(own, theta)),
        )
        misses = np.log(tails + 1e-300) - levels[todo]
        near[todo], far[todo] = np.where(misses < 0, own, near[todo]), np.where(misses < 0, far[todo], own)
        step = own - sign * misses * tails / heights[todo]
        is_within = (step - near[todo]) * (far[todo] - step) >= 0
        y[todo] = np.where(is_within, step, near[todo] / 2 + far[todo] / 2)
        if not len(todo := todo[(np.abs(misses) > np.where(is_within, 1e-5, 1e-11)) & (y[todo] != own)]):
            break
    slopes = 2 * sign * masses * (x - y) / np.maximum(heights, 1e-300)
    constant = np.exp(levels) @ slopes  # So that the two halves' pulls are for the same total weight.
    return Value(
        float(masses @ (x - y) ** 2),
        lambda others: (laws.tails(y, is_upper, _flat(others)) @ slopes - constant).reshape(others.shape[:2]),
        lambda: (x - y) ** 2,
    )


def _extended(laws: Univariate, table: Array, level: float, is_upper: bool, weights: Array, theta: Array) -> Array:
    """With points further out on one side, until the mixture's tail falls below exp(`level`) or its support ends."""
    if len(table) < 2:
        return table
    last, end = table[-is_upper], laws.support[int(is_upper)]
    factors = 1.1 ** np.arange(1, 80) ** 2
    further = (
        end + (last - end) / factors if np.isfinite(end) else last + (last - table[len(table) // 2]) * (factors - 1)
    )
    further = further[np.abs(further) < 1e150]
    count = np.count_nonzero(np.log(weights @ laws.tails(further, is_upper, theta)) > level) + 1
    return np.union1d(table, further[:count])


def _w2_to_counts(laws: Univariate, nodes: Nodes, weights: Array, theta: Array) -> Value:
    """The mixture's quantile rises by 1 at each value of its cdf, so the distance is a sum over those."""
    low, high = np.quantile(laws.quantiles(np.array([1e-13, 1 - 1e-13]), theta), [0, 1])
    if not high - low < _MOST_COUNTS:
        return _UNREACHABLE
    counts, x = np.arange(low, high + 1), nodes.x - low
    tails = weights @ laws.tails(counts, True, theta)
    masses, sums = (np.append(0, own[::-1].cumsum()) for own in (nodes.weights, nodes.weights * x))
    steps, places = 2 * (counts - low) + 1, (np.searchsorted(masses, tails) - 1).clip(0, len(x) - 1)
    distance = nodes.weights @ x**2 + steps @ tails - 2 * np.interp(tails, masses, sums).sum()
    slopes = steps - 2 * x[::-1][places]
    return Value(
        max(float(distance), 0.0),
        lambda others: (laws.tails(counts, True, _flat(others)) @ slopes).reshape(others.shape[:2]),
        lambda: (np.abs(x) + np.sqrt(steps @ tails)) ** 2,
    )


Distance = Callable[[Univariate, Nodes, Array, Array], Value]
DISTANCES: dict[str, Distance] = {"kl": kl, "tv": tv, "w2": w2}


def softened_tv(softening: float) -> Distance:
    return partial(tv, softening=softening)
