"""Whether further Gaussians only draw tails: the fits behind the one rule by which criterion="auto" departs from BIC.

The clustering has two or more heavy-tailed components, fewer than the best Gaussians, or as many if K is given.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from sosmix._em.loop import ONE_STEP, Stopping
from sosmix._selection.choice import SUBSTANTIAL
from sosmix._selection.fit_table import Tails, best_of
from sosmix._selection.objective import CLUSTER_SCORE, COMPONENTS_PER_CLUSTER, Candidate
from sosmix._selection.stage import Stage
from sosmix._selection.starts import Starts
from sosmix.families._components.component import Component

_FINALISTS = 3
_LOOKS = 6
"""Tails show only near the right K: fewer components are too wide, and more draw the tails themselves."""
_MOST = 0.7
_TRACE = 1e-3
_WITHOUT_OVERLAP = replace(CLUSTER_SCORE, overlap=0.0)
_PLAIN = replace(_WITHOUT_OVERLAP, centres=0.0)
_GLANCE = Stopping(0.5, 1)
_FOLLOWING = Stopping(0.05, 12)


def compared_tails(
    leader: Candidate,
    models: Sequence[Component],
    heavy_tailed: Sequence[Component],
    stages: Sequence[Stage],
    *,
    is_count_given: bool,
) -> Tails | None:
    """With Gaussians by one of `models`; None if no clustering could overrule `leader`. `stages` are empty."""
    first, last, count = stages[0], stages[-1], leader.count
    counts = range(count, count + 1) if is_count_given else range(max(2, -(-count // COMPONENTS_PER_CLUSTER)), count)
    if count == 1 or not counts or leader.is_degenerate:
        return None
    # The clustering takes as long as the fit, so a quick look comes first.
    if not _has_tail_component(leader) and (
        is_count_given or not _has_heavy_tails(first, leader, heavy_tailed[0], counts)
    ):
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
    return Tails(follower, _made_up(follower, clustering), compared)


def _score(clustering: Candidate) -> float:
    return clustering.by(_WITHOUT_OVERLAP) + clustering.penalty


def _made_up(gaussians: Candidate, clustering: Candidate) -> float:
    return gaussians.score - clustering.by(_PLAIN) - clustering.penalty


def _needs_as_many(leader: Candidate, clustering: Candidate, heavy_tailed: Sequence[Component]) -> bool:
    """Whether heavy tails do better still on the leader's own groups: the gain is then the prior's, not the tails'."""
    start, tries = [leader.responsibilities], product((ONE_STEP, _FOLLOWING), heavy_tailed)
    rivals = (clustering.sample.fitted(model, start, stopping)[0] for stopping, model in tries)
    to_beat = (
        clustering.by(CLUSTER_SCORE) + clustering.penalty
    )  # With overlap, or a core and its tails would count as two.
    return any(not rival.is_degenerate and rival.by(CLUSTER_SCORE) + rival.penalty < to_beat for rival in rivals)


def _has_tail_component(fit: Candidate) -> bool:
    """Whether the widest component reaches over most rows, but holds under half of those."""
    shares, weights = fit.responsibilities[fit.widest], fit.sample.weights
    return bool(weights @ (shares > _TRACE * weights) > max(2 * shares.sum(), _MOST * fit.sample.size))


def _has_heavy_tails(first: Stage, leader: Candidate, heavy: Component, counts: range) -> bool:
    """Whether heavy tails improve on the Gaussian levels for any of a few of these K, by a quarter of what the
    rule asks: more than is substantial, and than half of what so few components lose."""
    light, (best,) = leader.model, first.sample.resumed([leader], ONE_STEP)
    assert isinstance(first.source, Starts)
    starts = [first.source.few(light, count)[0] for count in counts[:: -(-len(counts) // _LOOKS)]]
    pairs = zip(*(first.sample.fitted(model, starts, _GLANCE) for model in (light, heavy)), strict=True)
    least = SUBSTANTIAL * first.sample.size
    return any(4 * _made_up(few, student) > max(least, (few.score - best.score) / 2) for few, student in pairs)


def _following(clustering: Candidate, models: Sequence[Component], *, in_turn: bool) -> Candidate:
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
