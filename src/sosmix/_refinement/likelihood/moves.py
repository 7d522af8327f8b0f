"""Splits and merges of components, ranked by the likelihood with all other components held fixed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosmix._refinement.likelihood.directions import telling_projections
from sosmix._refinement.likelihood.em import Fit
from sosmix._refinement.likelihood.points import Points, Statistics, diagonals
from sosmix._refinement.likelihood.seeding import Seeder
from sosmix._types import Array

_MEMBER = 0.02
_SPLIT_STEPS = 5
_SPLIT_ATOMS = 3
_BATCH_CELLS = 1 << 18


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
    ratio = np.exp(np.clip(joint - densities, -100, 100))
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


def divided(masses: Array, splits: list[Split]) -> Array:
    """The shares after splits of different components."""
    result = np.concatenate([masses, [masses[split.component] * split.fraction for split in splits]])
    for split in splits:
        result[split.component] *= 1 - split.fraction
    return result


def ranked_splits(fit: Fit, points: Points, densities: Array, masses: Array, seeder: Seeder | None) -> list[Split]:
    """Ways to split one component in two, the most promising first."""
    cuts = _cuts(points, densities, masses, seeder)
    step = max(1, _BATCH_CELLS // points.size)
    splits = [
        split
        for start in range(0, len(cuts), step)
        for split in _improved(fit, points, densities, masses, cuts[start : start + step])
    ]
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
        lines = [(k, members, line) for k, members, line in lines if len(members) > 8 and np.ptp(line) > 0]
        found = (
            seeder([(line[:, None], masses[k, members]) for k, members, line in lines], _SPLIT_ATOMS) if lines else []
        )
        for (k, members, line), centres in zip(lines, found, strict=True):
            ordered = np.sort(centres[:, 0])
            for threshold in (ordered[1:] + ordered[:-1]) / 2:
                cut(k, members, line > threshold)
    return cuts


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
    components = np.array([cut.component for cut in cuts])
    near = np.flatnonzero(masses[np.unique(components)].sum(axis=0) > 1e-4 * points.weights)
    size = points.size
    if len(near) < size / 2:
        points = Points(points.rows[near], points.columns.take(near, axis=1), points.weights[near])
    else:
        near = np.arange(size)
    parents, fractions = masses[components][:, near], np.array([cut.fraction[near] for cut in cuts])
    whole = points.statistics(parents, model.is_diagonal)
    # A little of the parent's spread keeps a child of a few rows from looking like a find.
    prior = np.tile(0.3 * model.own_rows() * whole.counts / (parents @ (points.support / points.weights)), 2)
    parent_scatters = np.concatenate([whole.scatters] * 2)
    for _ in range(_SPLIT_STEPS):
        taken = parents * fractions
        counts, means, scatters = points.statistics(np.concatenate([parents - taken, taken]), model.is_diagonal)
        scatters += ((parent_scatters - scatters).T * (prior / (prior + counts))).T
        parameters = model.maximize(Statistics(counts, means, scatters))
        joint = model.log_density(points, parameters, np.log(counts / masses.sum()))
        fractions = 1 / (1 + np.exp(np.clip(np.nan_to_num(joint[:count] - joint[count:]), -100, 100)))
    # The baseline is the parent estimated in the same way, since the fit's own may be more constrained.
    alone = model.log_density(points, model.maximize(whole), np.log(whole.counts / masses.sum()))
    rest = np.maximum(1 - parents / points.weights, 0)
    after, before = (np.exp(np.clip(part - densities[near], -100, 100)) for part in (joint, alone))
    gains = np.log((rest + after[:count] + after[count:]) / (rest + before)) @ points.weights
    spread = np.full((count, size), 0.5)
    spread[:, near] = fractions
    return [Split(float(gain), int(k), row) for gain, k, row in zip(gains, components, spread, strict=True)]
