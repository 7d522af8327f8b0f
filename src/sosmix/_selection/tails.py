"""The one rule by which criterion="auto" departs from BIC.

Take the clustering: two or more heavy-tailed components, fewer than the best Gaussians, or as many if K is given. If it
makes up more than half of what one Gaussian for each cluster loses against the best Gaussians, then those mostly draw
tails, and the fit has one Gaussian for each cluster.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from sosmix._em.loop import ONE_STEP, Stopping
from sosmix._em.model import ComponentModel
from sosmix._selection.exploration import RIVAL
from sosmix._selection.fit_table import best_of
from sosmix._selection.objective import CLUSTER_SCORE, COMPONENTS_PER_CLUSTER, Candidate
from sosmix._selection.starts import Starts
from sosmix._selection.tier import Tier

_FINALISTS = 3
_LOOKS = 6
"""Tails show only near the right K: fewer components are too wide, and more draw the tails themselves."""
_MOST = 0.7
_SUBSTANTIAL = 0.05
"""In score per row: what tails with about 10 degrees of freedom gain in two columns."""
_TRACE = 1e-3
_WITHOUT_OVERLAP = replace(CLUSTER_SCORE, overlap=0.0)
_PLAIN = replace(_WITHOUT_OVERLAP, centres=0.0)
_GLANCE = Stopping(0.5, 1)
_FOLLOWING = Stopping(0.05, 12)


def one_for_each_cluster(
    leader: Candidate,
    models: Sequence[ComponentModel],
    heavy_tailed: Sequence[ComponentModel],
    tiers: Sequence[Tier],
    *,
    is_count_given: bool,
) -> Candidate | None:
    """The fit by one of `models` that overrules `leader`, if the rule applies. `tiers` are empty."""
    first, last, count = tiers[0], tiers[-1], leader.count
    counts = range(count, count + 1) if is_count_given else range(max(2, -(-count // COMPONENTS_PER_CLUSTER)), count)
    if count == 1 or not counts or leader.is_degenerate:
        return None
    # The clustering takes as long as the fit, so a quick look comes first.
    if not _has_halo(leader) and (is_count_given or not _has_heavy_tails(first, leader.model, heavy_tailed[0], counts)):
        return None
    for model in heavy_tailed:
        first.rough(model, counts, np.inf, _GLANCE)
    glanced = sorted(first.table.values(), key=_score)
    finalists = [first.sample.resumed([row], _FOLLOWING)[0] for row in glanced[:_FINALISTS]]
    clustering = min(finalists, key=_score)
    compared = tuple((row.model.name, row.count, _score(row)) for row in (*finalists, *glanced[_FINALISTS:]))
    if last is not first:
        (clustering,) = last.sample.resumed([clustering], _GLANCE)
    if clustering.is_degenerate or _group_alike(clustering, leader):
        return None
    if not is_count_given and _needs_as_many(leader, clustering, heavy_tailed):
        return None
    follower = _following(clustering, models, in_turn=is_count_given)
    made_up = _made_up(follower, clustering)
    is_substantial = made_up > max(RIVAL, _SUBSTANTIAL * last.sample.size)
    applies = is_substantial and made_up > (follower.score - leader.score) / 2
    return replace(follower, clusterings=compared) if applies else None


def _score(clustering: Candidate) -> float:
    return clustering.by(_WITHOUT_OVERLAP) + clustering.charges


def _made_up(gaussians: Candidate, clustering: Candidate) -> float:
    return gaussians.score - clustering.by(_PLAIN) - clustering.charges


def _needs_as_many(leader: Candidate, clustering: Candidate, heavy_tailed: Sequence[ComponentModel]) -> bool:
    """Whether heavy tails do better still on the leader's own groups: the gain is then the prior's, not the tails'."""
    start, tries = [leader.responsibilities], product((ONE_STEP, _FOLLOWING), heavy_tailed)
    rivals = (clustering.sample.fitted(model, start, stopping)[0] for stopping, model in tries)
    to_beat = clustering.by(CLUSTER_SCORE) + clustering.charges  # With overlap, or a core in a halo would count as two.
    return any(not rival.is_degenerate and rival.by(CLUSTER_SCORE) + rival.charges < to_beat for rival in rivals)


def _has_halo(fit: Candidate) -> bool:
    """Whether the widest component reaches over most rows, but holds under half of those."""
    shares, weights = fit.responsibilities[fit.widest], fit.sample.weights
    return bool(weights @ (shares > _TRACE * weights) > max(2 * shares.sum(), _MOST * fit.sample.size))


def _has_heavy_tails(first: Tier, light: ComponentModel, heavy: ComponentModel, counts: range) -> bool:
    """Whether heavy tails improve on the Gaussian rungs for any of a few of these K."""
    assert isinstance(first.source, Starts)
    starts = [first.source.few(light, count)[0] for count in counts[:: -(-len(counts) // _LOOKS)]]
    pairs = zip(*(first.sample.fitted(model, starts, _GLANCE) for model in (light, heavy)), strict=True)
    return any(_made_up(gaussian, student) > _SUBSTANTIAL * first.sample.size / 4 for gaussian, student in pairs)


def _following(clustering: Candidate, models: Sequence[ComponentModel], *, in_turn: bool) -> Candidate:
    """The best fit that keeps to its partition, or with `in_turn` the first. If EM always leaves it, one M step."""
    sample, start, faithful = clustering.sample, clustering.responsibilities, list[Candidate]()
    for model in models:
        (found,) = sample.fitted(model, [start], _FOLLOWING, best_of(faithful).score if faithful else np.inf)
        if _group_alike(found, clustering) and not found.is_degenerate:
            faithful.append(found)
            if in_turn:
                break
    return best_of(faithful or [sample.fitted(model, [start], ONE_STEP)[0] for model in models])


def _group_alike(first: Candidate, second: Candidate) -> bool:
    """Whether the components pair off, each holding more of its partner's rows than any other does."""
    shared = first.responsibilities / first.sample.weights @ second.responsibilities.T
    partners = shared.argmax(axis=0)[shared.argmax(axis=1)]
    return first.count == second.count and bool((partners == np.arange(first.count)).all())
