"""Splits and merges of components, ranked by the likelihood with all other components held fixed."""

from __future__ import annotations

from itertools import groupby
from typing import NamedTuple

import numpy as np

from sosmix._refinement.likelihood.directions import telling_projections
from sosmix._refinement.likelihood.em import Fit
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.points import Points, Statistics, diagonals
from sosmix._refinement.likelihood.seeding import Seeder
from sosmix._types import Array

_MEMBER = 0.02
_SPLIT_STEPS = 4
_LEARNING_ROWS = 5000
_LUMPY = 16.0
"""A Jarque–Bera statistic: the seeder is asked only about components that fit this badly."""
_SPLIT_ATOMS = 3
_BATCH_ROWS = 4000


class Split(NamedTuple):
    gain: float
    component: int
    fraction: Array
    """The share (m,) of each row that goes to the new component."""


def ranked_merges(fit: Fit, points: Points, densities: Array, masses: Array) -> list[tuple[int, int]]:
    """Pairs of components, the cheapest to merge first. `densities` and `masses` are the fit's posterior."""
    if fit.count == 2:
        return [(0, 1)]
    model = fit.model.unshared()
    statistics = points.statistics(masses, model.is_diagonal)
    first, second = np.nonzero(~np.tri(fit.count, dtype=bool))
    if fit.count > 5:
        likely = _likely_pairs(statistics, masses, points.weights, first, second)
        first, second = first[likely], second[likely]
    merged = statistics.take(first).joined(statistics.take(second))
    joint = model.log_density(points, model.maximize(merged), np.log(merged.counts / points.total))
    ratio = _exp(joint - densities)
    ratio += np.maximum(1 - (masses[first] + masses[second]) / points.weights, 0)
    order = np.argsort(-np.round(np.log(ratio) @ points.weights, 6), kind="stable")
    return list(zip(first[order].tolist(), second[order].tolist(), strict=True))


def _likely_pairs(statistics: Statistics, masses: Array, weights: Array, first: Array, second: Array) -> Array:
    """Positions of the pairs that overlap most, and of those whose union is hardly wider than they are."""
    count = len(masses)
    overlap = ((masses / weights) @ masses.T)[first, second]
    overlap /= np.minimum(statistics.counts[first], statistics.counts[second])
    flat = Statistics(statistics.counts, statistics.means, np.abs(diagonals(statistics.scatters)) + 1e-12)
    merged = flat.take(first).joined(flat.take(second))
    own = flat.counts * np.log(flat.scatters).sum(axis=1)
    widening = merged.counts * np.log(merged.scatters).sum(axis=1) - own[first] - own[second]
    limit = min(count, 16)
    return np.union1d(np.argsort(-np.round(overlap, 9), kind="stable")[:limit], np.argsort(widening)[: limit // 2])


def merged(masses: Array, pair: tuple[int, int]) -> Array:
    result = np.delete(masses, pair[1], axis=0)
    result[pair[0]] += masses[pair[1]]
    return result


def without(fit: Fit, points: Points, component: int) -> Array:
    """The shares (K − 1, m) when one component's rows go to the others."""
    joint = fit.model.log_density(points, fit.parameters, np.log(fit.statistics.counts))
    joint = np.delete(joint, component, axis=0)
    shares = _exp(joint - joint.max(axis=0))
    return shares * (points.weights / shares.sum(axis=0))


def divided(masses: Array, splits: list[Split]) -> Array:
    """The shares after splits of different components."""
    result = np.concatenate([masses, [masses[split.component] * split.fraction for split in splits]])
    for split in splits:
        result[split.component] *= 1 - split.fraction
    return result


def bisected(points: Points, masses: Array, count: int) -> Array:
    """Up to `count` components: the most scattered are cut at their mean, across their widest column."""
    counts, means, variances = points.statistics(masses, True)
    variances = np.round(variances, 12)
    scatter = np.round(counts * variances.max(axis=1), 6)
    splits = []
    for k in np.argsort(-scatter, kind="stable")[: min(count - len(masses), (scatter > 0).sum())]:
        column = variances[k].argmax()
        splits.append(Split(0.0, k, (points.columns[column] > means[k, column] + 1e-12).astype(float)))
    return divided(masses, splits) if splits else masses


def ranked_splits(fit: Fit, points: Points, densities: Array, masses: Array, seeder: Seeder | None) -> list[Split]:
    """Ways to split one component in two, the most promising first."""
    cuts = sorted(_cuts(points, densities, masses, seeder), key=lambda cut: cut.component)
    together = max(1, _BATCH_ROWS // points.size)
    batches = groupby(cuts, key=lambda cut: cut.component // together)
    splits = [split for _, batch in batches for split in _improved(fit, points, densities, masses, list(batch))]
    return sorted(splits, key=lambda split: -round(split.gain, 6))


def _cuts(points: Points, densities: Array, masses: Array, seeder: Seeder | None) -> list[Split]:
    """Cuts across each component's telling directions, and one that parts its core from its tails."""
    cuts: list[Split] = []
    lines: list[tuple[int, Array, Array]] = []

    def cut(component: int, members: Array, beyond: Array, softness: float = 0.0) -> None:
        if beyond.any() and not beyond.all():
            fraction = np.full(points.size, 0.5)
            fraction[members] = np.where(beyond, 1 - softness, softness)
            cuts.append(Split(0.0, component, fraction))

    for k, row in enumerate(masses):
        members = np.flatnonzero(row > _MEMBER * points.weights)
        if len(members) < 2:
            continue
        weights = row[members]
        leading, telling = telling_projections(points.columns.take(members, axis=1), weights, min(2, points.n))
        cut(k, members, leading[0] > 1e-9 * np.abs(leading[0]).max())
        lines += [(k, members, line) for line in telling]
        own = np.round(densities[members] + np.log(weights / points.weights[members]), 9)
        cut(k, members, own < own @ weights / weights.sum(), 0.05)
        if len(members) > 50:
            cut(k, members, own < own.max() - 0.7 * np.ptp(own))
    for k, members, line in lines:
        cut(k, members, line > _best_threshold(line, masses[k, members]))
    if seeder is not None:
        lines = [(k, members, line) for k, members, line in lines if _is_lumpy(line, masses[k, members])]
        found = (
            seeder([(line[:, None], masses[k, members]) for k, members, line in lines], _SPLIT_ATOMS) if lines else []
        )
        for (k, members, line), centres in zip(lines, found, strict=True):
            ordered = np.sort(centres[:, 0])
            for threshold in (ordered[1:] + ordered[:-1]) / 2:
                cut(k, members, line > threshold)
    return cuts


def _is_lumpy(line: Array, weights: Array) -> bool:
    """Whether centred values (m,) are too far from Gaussian for chance, by their skewness and kurtosis."""
    variance, third, fourth = (line**power @ weights / weights.sum() for power in (2, 3, 4))
    if len(line) <= 8 or variance < 1e-60:
        return False
    return bool(weights.sum() * (third**2 / variance**3 / 6 + (fourth / variance**2 - 3) ** 2 / 24) > _LUMPY)


def _best_threshold(line: Array, weights: Array) -> float:
    """Where to cut centred values (m,) into two groups of equal variance with the highest likelihood."""
    order = np.argsort(line)
    values, shares = line[order], weights[order] / weights.sum()
    left = np.clip(np.cumsum(shares)[:-1], 1e-12, 1 - 1e-12)
    between = np.cumsum(shares * values)[:-1] ** 2 / (left * (1 - left))
    within = np.maximum(1 - between / (shares @ values**2 + 1e-300), 1e-12)
    # Half of the labels' entropy: all of it would favour cutting off a single row wherever groups overlap.
    best = np.argmax(np.round(left * np.log(left) + (1 - left) * np.log1p(-left) - np.log(within), 9))
    return float(values[best] + values[best + 1]) / 2 + 1e-9 * float(values[-1] - values[0])


def _improved(fit: Fit, points: Points, densities: Array, masses: Array, cuts: list[Split]) -> list[Split]:
    """The cuts after a few EM steps within their components, all at once, with the log-likelihood that each gains."""
    model, count = fit.model.unshared(), len(cuts)
    components, fractions = np.array([cut.component for cut in cuts]), np.array([cut.fraction for cut in cuts])
    near = np.flatnonzero(masses[np.unique(components)].sum(axis=0) > 1e-3 * points.weights)
    points, densities, total = points.take(near), densities[near], points.total
    parents = masses.take(near, axis=1)[components]
    # Among very many rows, the children are learnt from an even sample and from all that fit worst.
    stride = 1 + len(near) // _LEARNING_ROWS
    worst = densities < np.partition(densities, len(near) // 100)[len(near) // 100]
    sample = np.flatnonzero(worst | (np.arange(len(near)) % stride == 0))
    shares = parents.take(sample, axis=1) * np.where(worst[sample], 1, stride)
    children = _children(model, points.take(sample), shares, fractions.take(near[sample], axis=1))
    joint = model.log_density(points, model.maximize(children), np.log(children.counts / total))
    # The baseline is the parent estimated in the same way, since the fit's own may be more constrained.
    whole = points.statistics(parents, model.is_diagonal)
    alone = model.log_density(points, model.maximize(whole), np.log(whole.counts / total))
    rest = np.maximum(1 - parents / points.weights, 0)
    after, before = _exp(joint - densities), _exp(alone - densities)
    both = after[:count] + after[count:]
    gains = np.log((rest + both) / (rest + before)) @ points.weights
    fractions[:, near] = after[count:] / both
    return [Split(float(gain), int(k), row) for gain, k, row in zip(gains, components, fractions, strict=True)]


def _children(model: Model, points: Points, parents: Array, fractions: Array) -> Statistics:
    """The two halves of each of the C `parents` (C, m): first all those that stay, then all those split off."""
    whole, count = points.statistics(parents, model.is_diagonal), len(parents)
    # A little of the parent's spread keeps a child of a few rows from looking like a find.
    prior = np.tile(0.3 * model.own_rows() * whole.counts / (parents @ (points.support / points.weights) + 1e-100), 2)
    parent_scatters = np.concatenate([whole.scatters] * 2)

    def estimate(fractions: Array) -> Statistics:
        taken = parents * fractions
        counts, means, scatters = points.statistics(np.concatenate([parents - taken, taken]), model.is_diagonal)
        return Statistics(counts, means, scatters + ((parent_scatters - scatters).T * (prior / (prior + counts))).T)

    children = estimate(fractions)
    for _ in range(_SPLIT_STEPS):
        joint = model.log_density(points, model.maximize(children), np.log(children.counts))
        children = estimate(1 / (1 + _exp(joint[:count] - joint[count:])))
    return children


def _exp(values: Array) -> Array:
    """Overwrites its argument. Always finite and positive, even for the NaN of two impossible densities."""
    return np.exp(np.fmin(np.fmax(values, -100, out=values), 100, out=values), out=values)


def distinct(splits: list[Split], masses: Array, count: int) -> list[Split]:
    """The first `count` splits that are not nearly the same as an earlier one."""
    kept: list[Split] = []
    for split in splits:
        own = masses[split.component]
        taken = own @ split.fraction
        slack = 0.4 * min(taken, own.sum() - taken)
        others = [other.fraction for other in kept if other.component == split.component]
        if all(own @ np.abs(split.fraction - side) > slack for other in others for side in (other, 1 - other)):
            kept.append(split)
        if len(kept) == count:
            break
    return kept


def agreement(masses: Array, others: Array) -> float:
    """The share of the weight on which two partitions (K, m) agree, whatever the order of their components."""
    count, weights = len(masses), masses.sum(axis=0)
    shared = np.bincount(masses.argmax(axis=0) * count + others.argmax(axis=0), weights, count**2).reshape(count, -1)
    return float(min(shared.max(axis=0).sum(), shared.max(axis=1).sum()) / weights.sum())
