"""Each distance from a target's nodes to a mixture, with its derivatives."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sosmix._targets.panels import Nodes
from sosmix._types import Array
from sosmix.families._line_form import LineForm

_LEVELS = np.concatenate(
    [1e-15 * 10.0 ** np.arange(12), expit(np.linspace(-6, 6, 31)), 1 - 1e-4 * 0.1 ** np.arange(12)]
)
_NEWTON_STEPS = 60
_MOST_COUNTS = 200_000


class Value(NamedTuple):
    distance: float
    pull: Callable[[Array], Array]
    """From θ (C, p) to how fast the distance grows with the weight (C,) of each such component, up to a constant."""


def _inside(form: LineForm, nodes: Nodes) -> Array:
    low, high = form.support
    return (nodes.x >= low) & (nodes.x <= high) & ((nodes.x == np.rint(nodes.x)) | (not form.is_discrete))


def kl(form: LineForm, nodes: Nodes, weights: Array, theta: Array) -> Value:
    """KL(target ‖ mixture)."""
    joint = np.fmax(form.log_densities(nodes.x, theta), -1e200) + np.log(weights)[:, None]
    peak = joint.max(axis=0)
    logs = peak + np.log(np.exp(joint - peak).sum(axis=0))

    def pull(others: Array) -> Array:
        return -np.exp(np.fmin(form.log_densities(nodes.x, others) - logs, 300)) @ nodes.weights

    return Value(float(nodes.weights @ (np.log(nodes.weights / nodes.lengths) - logs)), pull)


def tv(form: LineForm, nodes: Nodes, weights: Array, theta: Array, softening: float = 0.0) -> Value:
    """∫|p − q| = 2 ∫(p − q)₊. With `softening`, the kink is rounded over that share of p."""
    is_inside = _inside(form, nodes)
    x, own, lengths = nodes.x[is_inside], nodes.weights[is_inside], nodes.lengths[is_inside]
    gaps = own - weights @ np.exp(form.log_densities(x, theta)) * lengths
    sizes = np.hypot(gaps, softening * own) + 1e-300
    slopes = -(1 + gaps / sizes) * lengths
    total = (gaps + sizes).sum() + 2 * nodes.weights[~is_inside].sum()
    return Value(float(total), lambda others: np.exp(form.log_densities(x, others)) @ slopes)


def w2(form: LineForm, nodes: Nodes, weights: Array, theta: Array) -> Value:
    """The mean squared way from each quantile of the target to the same one of the mixture."""
    if form.is_discrete:
        return _w2_to_counts(form, nodes, weights, theta)
    lower, upper = [
        _moved(form, nodes.x[side], nodes.weights[side], levels[side], is_upper, weights, theta)
        for is_upper, levels, side in ((False, nodes.below, nodes.below <= 0.5), (True, nodes.above, nodes.below > 0.5))
    ]
    return Value(lower.distance + upper.distance, lambda others: lower.pull(others) + upper.pull(others))


def _moved(
    form: LineForm, x: Array, masses: Array, levels: Array, is_upper: bool, weights: Array, theta: Array
) -> Value:
    """For one half of the levels, each given as its tail, by Newton's method on its logarithm within a bracket."""
    levels, sign = np.log(levels.clip(1e-15)), -1 if is_upper else 1
    table = np.unique(form.quantiles(_LEVELS, theta))
    table = table[np.isfinite(table)][::sign]
    if len(table) < 2:
        return Value(np.inf, lambda others: np.zeros(len(others)))
    known = np.maximum.accumulate(np.log(weights @ form.tails(table, is_upper, theta) + 1e-300))
    place = np.searchsorted(known, levels).clip(1, len(table) - 1)
    near, far, y = table[place - 1], table[place], np.interp(levels, known, table)
    heights, todo = np.empty(len(y)), np.arange(len(y))
    for _ in range(_NEWTON_STEPS):
        own = y[todo]
        tails, heights[todo] = (
            weights @ form.tails(own, is_upper, theta),
            weights @ np.exp(form.log_densities(own, theta)),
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
    return Value(float(masses @ (x - y) ** 2), lambda others: form.tails(y, is_upper, others) @ slopes - constant)


def _w2_to_counts(form: LineForm, nodes: Nodes, weights: Array, theta: Array) -> Value:
    """The mixture's quantile rises by 1 at each value of its cdf, so the distance is a sum over those."""
    low, high = np.quantile(form.quantiles(np.array([1e-13, 1 - 1e-13]), theta), [0, 1])
    if not high - low < _MOST_COUNTS:
        return Value(np.inf, lambda others: np.zeros(len(others)))
    counts, x = np.arange(low, high + 1), nodes.x - low
    tails = weights @ form.tails(counts, True, theta)
    masses, sums = (np.append(0, own[::-1].cumsum()) for own in (nodes.weights, nodes.weights * x))
    steps, places = 2 * (counts - low) + 1, (np.searchsorted(masses, tails) - 1).clip(0, len(x) - 1)
    distance = nodes.weights @ x**2 + steps @ tails - 2 * np.interp(tails, masses, sums).sum()
    return Value(
        max(float(distance), 0.0), lambda others: form.tails(counts, True, others) @ (steps - 2 * x[::-1][places])
    )


Distance = Callable[[LineForm, Nodes, Array, Array], Value]
DISTANCES: dict[str, Distance] = {"kl": kl, "tv": tv, "w2": w2}


def softened_tv(softening: float) -> Distance:
    return partial(tv, softening=softening)
