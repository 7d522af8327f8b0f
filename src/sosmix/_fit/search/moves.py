"""Splits and merges of components, ranked by the likelihood with all others held fixed (Ueda et al., 2000)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosmix._fit.search.objective import Candidate
from sosmix._native.em import to_responsibilities
from sosmix._native.search import cuts, merge_gains, split_gains
from sosmix._types import Array, IntArray
from sosmix.families._emissions.component import Component, Parameters, picked
from sosmix.families._emissions.observations import Observations, upper_triangle
from sosmix.families._emissions.scatter import Scatter

_ALL_PAIRS = 6
"""Up to this many components, every pair is tried."""
_STEPS = 4
_LEARNING_ROWS = 4500
_FEW_ROWS = 256
"""Picking some of so few costs more than it saves, above all in a wide table."""
_TOGETHER = 6
"""How many components have their cuts improved in one batch."""


class Merge(NamedTuple):
    loss: float
    """In log-likelihood."""
    first: int
    second: int


def ranked_merges(candidate: Candidate) -> list[Merge]:
    """The cheapest first."""
    sample, initializer, count = candidate.sample, candidate.model.initializer, candidate.count
    shares = candidate.responsibilities
    first, second, _ = upper_triangle(count - 1)
    second = second + 1
    if count > _ALL_PAIRS:
        likely = _likely_pairs(candidate, shares, first, second)
        first, second = first[likely], second[likely]
    # The baseline is estimated as the unions are, since the fit's own components may be more constrained.
    own = sample.statistics(initializer, shares[None])
    statistics = np.concatenate([own, initializer.pooled(own[:, first], own[:, second])], axis=1)
    # Each is estimated together with the average component, toward which an initializer shrinks it.
    average = own[0, :, 0] @ own[0] / sample.size
    average[0] = sample.size
    pairs = np.stack([statistics[0], np.broadcast_to(average, statistics[0].shape)], axis=1)
    parameters = picked(initializer.maximize(pairs, None), np.s_[None, :, 0])

    def gains(data: Observations, weights: Array) -> Array:
        (joint,) = initializer.evaluate(data, parameters, np.log(statistics[:, :, 0]))[0]
        densities = to_responsibilities(apart := joint[:count], np.ones(data.size))
        return merge_gains(apart, densities, joint[count:], weights, np.array([first, second]))

    losses = -np.round(sum(gains(data, part.sum(axis=0)) for data, part in sample.blocks(initializer, shares)), 6)
    return [Merge(float(losses[i]), int(first[i]), int(second[i])) for i in np.argsort(losses, kind="stable")]


def _likely_pairs(candidate: Candidate, shares: Array, first: IntArray, second: IntArray) -> IntArray:
    """Positions of the pairs that overlap most, and of those whose union is hardly wider than they are."""
    data = candidate.sample.observed(candidate.model)
    scatter = Scatter(data.n, is_diagonal=True)
    own = scatter.of(data, shares)
    overlap = ((shares / data.weights) @ shares.T)[first, second] / np.minimum(own[first, 0], own[second, 0])

    def spread(statistics: Array) -> Array:
        return statistics[:, 0] * np.log(np.abs(statistics[:, scatter.variances]) + 1e-12).sum(axis=1)

    widening = spread(scatter.pooled(own[first], own[second])) - spread(own)[first] - spread(own)[second]
    limit = min(len(own), 16 + len(own) // 8)
    closest = np.argsort(np.round(widening, 6), kind="stable")[: limit // 2]
    return np.union1d(np.argsort(-np.round(overlap, 9), kind="stable")[:limit], closest)


def disjoint_merges(ranked: Sequence[Merge], dearest: float) -> list[Merge]:
    """The cheapest, and those that lose less than `dearest` and have no component in common with a cheaper one."""
    found = [ranked[0]]
    for merge in ranked[1:]:
        if merge.loss < dearest and all({*merge[1:]}.isdisjoint(other[1:]) for other in found):
            found.append(merge)
    return found


def merged(responsibilities: Array, merges: Sequence[Merge]) -> Array:
    """After merges that have no component in common."""
    result, kept = responsibilities.copy(), np.ones(len(responsibilities), dtype=bool)
    for _, first, second in merges:
        result[first] += result[second]
        kept[second] = False
    return result[kept]


class Split(NamedTuple):
    gain: float
    """In log-likelihood."""
    responsibilities: Array
    """Shape (K + 1, m). The new component is the last."""
    component: int


class _Children(NamedTuple):
    gain: float
    component: int
    parameters: Parameters
    log_weights: Array
    parent: Parameters


def best_splits(candidate: Candidate, most: int) -> list[Split]:
    """Up to `most` different ways to split one component in two, the most promising first."""
    sample, initializer = candidate.sample, candidate.model.initializer
    data, (densities, shares) = sample.observed(initializer), sample.posterior(candidate.fit)
    learning, own, levels = _learning_rows(data, shares, densities)
    found: list[_Children] = []
    for first in range(0, candidate.count, _TOGETHER):
        components, leaving = cuts(learning.columns, learning.weights, own[first : first + _TOGETHER], levels)
        found += _improved(initializer, learning, own, first + components, leaving)
    kept: list[_Children] = []
    for children in sorted(found, key=lambda item: -round(item.gain, 6)):
        twins = (other for other in kept if other.component == children.component)
        if len(kept) < most and all(other.gain - children.gain > 0.05 * abs(other.gain) + 0.05 for other in twins):
            kept.append(children)
    # Filled cells have flaws, which a split gains by drawing. So the cells as they were recorded have the last word.
    is_filled = candidate.model.takes_intervals and not initializer.takes_intervals
    judge, steps = (initializer.by_intervals, _STEPS) if is_filled else (initializer, int(learning is not data))
    return [_on_all_rows(judge, data, shares, children, steps) for children in kept]


def _learning_rows(data: Observations, shares: Array, densities: Array) -> tuple[Observations, Array, Array]:
    """Among very many rows: an even sample, and the heavy ones. Also their responsibilities and log-densities."""
    if data.size <= _LEARNING_ROWS:
        return data, shares, densities
    stride = 1 + data.size // _LEARNING_ROWS
    is_whole = data.weights > stride * data.weights.mean()
    rows = np.flatnonzero(is_whole | (np.arange(data.size) % stride == 0))
    factors = np.where(is_whole[rows], 1, stride)
    return data.take(rows, data.weights[rows] * factors), shares[:, rows] * factors, densities[rows]


def _improved(
    initializer: Component, data: Observations, shares: Array, components: IntArray, leaving: Array
) -> list[_Children]:
    """The cuts after a few EM steps within their components, all at once."""
    if not len(components):
        return []
    parents = shares[components]
    if len(shares) > _TOGETHER:
        near = np.flatnonzero(parents.max(axis=0) > 1e-3 * data.weights)
        data, parents, leaving = data.take(near), parents.take(near, axis=1), leaving.take(near, axis=1)
    pairs = np.stack([parents * (1 - leaving), parents * leaving], axis=1)
    for step in range(_STEPS + 1):
        statistics = initializer.first_statistics(data, pairs)
        parameters, log_weights = initializer.maximize(statistics, None), np.log(statistics[:, :, 0])
        pairs = initializer.evaluate(data, parameters, log_weights)[0]
        if step < _STEPS:
            to_responsibilities(pairs, parents)
    whole = initializer.first_statistics(data, parents[:, None])
    alone = initializer.maximize(whole, None)
    gains = split_gains(parents, pairs, initializer.evaluate(data, alone, np.log(whole[:, :, 0]))[0], data.weights)
    owns = (np.s_[i : i + 1] for i in range(len(gains)))
    return [
        _Children(float(gain), int(k), picked(parameters, own), log_weights[own], picked(alone, own))
        for own, gain, k in zip(owns, gains, components, strict=True)
    ]


def _on_all_rows(model: Component, data: Observations, shares: Array, children: _Children, steps: int) -> Split:
    """After `steps` of EM. The error of the rows that it was learnt on would outweigh most gains."""
    gain, k, is_few = children.gain, children.component, data.size <= _FEW_ROWS
    near = np.s_[:] if is_few else np.flatnonzero(shares[k] > 1e-6 * data.weights)
    members, parent = data if is_few else data.take(near), shares[k, near]
    parameters, log_weights = children.parameters, children.log_weights
    if steps:  # Beside the children goes their parent, as two equal halves.
        halves = picked(children.parent, np.s_[:, [0, 0]])
        parameters = parameters._make(map(np.concatenate, zip(parameters, halves, strict=True)))
        log_weights = np.concatenate([log_weights, np.zeros((1, 2))])
    joint, collect = model.evaluate(members, parameters, log_weights)
    for _ in range(steps):
        to_responsibilities(joint, parent)
        statistics = collect(joint)
        parameters = model.maximize(statistics, parameters)
        joint, collect = model.evaluate(members, parameters, np.log(statistics[:, :, 0]))
    if steps:
        gain = float(split_gains(parent[None], joint[:1], joint[1, 0] + np.log(2), members.weights)[0])
    to_responsibilities(joint[:1], parent)
    result = np.concatenate([shares, np.zeros((1, data.size))])
    result[k, near], result[-1, near] = joint[0]
    return Split(gain, result, k)


def bisected(data: Observations, responsibilities: Array, count: int) -> Array:
    """A partition into `count` parts, if the rows allow: the most scattered are cut across their long axis."""
    labels, rows = np.unique(responsibilities.argmax(axis=0), return_inverse=True)[1], np.arange(data.size)
    while True:
        members = (labels == np.arange(labels.max() + 1)[:, None]) * data.weights
        if len(members) >= count:
            return members
        centered = data.columns - (data.columns @ members.T / members.sum(axis=1))[:, labels]
        scatters = members @ (centered**2).T
        line = centered[
            np.round(scatters / (scatters.max(axis=1, keepdims=True) + 1e-300), 9).argmax(axis=1)[labels], rows
        ]
        for _ in range(2 * (data.n > 1)):  # Power iteration, from the widest column.
            axes = centered * line @ members.T
            line = np.einsum("im,im->m", (axes / (np.linalg.norm(axes, axis=0) + 1e-300))[:, labels], centered)
        beyond = line > 1e-13
        scatter = members @ line**2 * (members @ beyond > 0) * (members @ ~beyond > 0)
        order = np.argsort(-np.round(np.log(scatter + 1e-300), 6), kind="stable")
        chosen = order[: min(count - len(members), (len(members) + 1) // 2, np.count_nonzero(scatter))]
        if not len(chosen):
            return members
        renamed = np.arange(len(members))
        renamed[chosen] = len(members) + np.arange(len(chosen))
        labels = np.where(beyond, renamed[labels], labels)
