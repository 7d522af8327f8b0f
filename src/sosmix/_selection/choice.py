"""From a table of fits to one of them, with the reason. Nothing here fits anything or changes the table."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.geometry import adjusted_rand
from sosmix._selection.fit_table import RIVAL, FitTable
from sosmix._selection.objective import Candidate, Criterion
from sosmix._types import IntArray

SUBSTANTIAL = 0.05
"""In score per row: what tails with about 10 degrees of freedom gain in two columns."""
NEIGHBOURS = 2
"""Fits with up to this many components more or fewer than the best are near it."""
_MOST_VOTERS = 10
_DOUBTFUL_ROWS = 100
"""The doubt in a score grows no further, lest a vote overrule a lead of hundreds."""
_CLEARLY_MORE = 0.02
"""In the adjusted Rand index, which hardly sees a rare cluster that the score has found."""
_LIGHT_TAILS = 15
"""In degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Choice:
    fit: Candidate
    overruled: Candidate | None = None
    """The fit with the lowest score, if a rule chose another."""
    reason: str | None = None
    """Why, in a sentence."""


def choose(table: FitTable) -> Choice:
    """The lowest score, unless heavy tails make up more than half of what one Gaussian for each cluster loses to it."""
    leader, tails = table.leader, table.tails
    if tails is None:
        return Choice(leader)
    loss = tails.gaussians.score - leader.score
    if tails.gain <= max(RIVAL, SUBSTANTIAL * leader.sample.size, loss / 2):
        return Choice(leader)
    if tails.gaussians.count == leader.count:
        reason = (
            "The clusters have heavy tails. The likelihood is higher if some share a component and another only "
            "covers tails, which was ruled out. Use criterion='bic' for that fit."
        )
    else:
        reason = (
            f"BIC is lower with {leader.count} components, which overlap to follow the clusters' tails or shapes, and "
            "was ruled out. Use criterion='bic' if the density matters more than the clusters."
        )
    return Choice(tails.gaussians, leader, reason)


def cluster_scores(table: FitTable, criterion: Criterion) -> dict[Candidate, float]:
    """Of the fits that may be chosen, the best first.

    Where the leader has light tails, the components are an apt model, so overlap is no misfit and is not charged.
    """
    leader = table.leader
    if leader.count > 1 and _has_light_tails(leader):
        criterion = replace(criterion, overlap=0.0)
    scores = {row: row.by(criterion) + row.penalty for row in table.values() if row is leader or not row.is_degenerate}
    return dict(sorted(scores.items(), key=lambda item: round(item[1], 6)))


def choose_clusters(
    scores: Mapping[Candidate, float], clusters: Callable[[Candidate], IntArray], agreement: float
) -> Choice:
    """The score tells how many components there are, but BIC whether there is more than one.

    The score's light charge for covariances would split a few rows in many columns, and its other charges are for
    telling clusters from their shapes, which the joins do too. But where the score prefers one heavy-tailed component,
    BIC's further ones only draw its tails. `clusters` gives that (K,) of each component of a fit.
    """
    best = next(iter(scores))
    spaces = dict.fromkeys(row.model.coordinates for row in scores if row.count == 1)
    is_one = bool(spaces) and all(_is_one([row for row in scores if row.model.coordinates == own]) for own in spaces)
    allowed = [row for row in scores if (row.count == 1) == is_one]
    chosen = _most_agreed({row: scores[row] for row in allowed}, clusters, agreement)
    if chosen is best:
        return Choice(chosen)
    by_score, by_bic = ("several", "one") if is_one else ("one", "several")
    reason = f"The score is lowest with {by_score}, but BIC decides between one cluster and more, and favours {by_bic}."
    if best in allowed:
        reason = "Another fit scores a little better, but the near-best fits agree more with these clusters."
    return Choice(chosen, best, reason)


def _is_one(ranked: list[Candidate]) -> bool:
    """Among the fits in one space. Groups that show in a few axes or columns need not pay for the others too."""
    is_one_with_tails = ranked[0].count == 1 and not _has_light_tails(ranked[0])
    return is_one_with_tails or min(ranked, key=lambda row: row.bic + row.penalty).count == 1


def _most_agreed(
    scores: Mapping[Candidate, float], clusters: Callable[[Candidate], IntArray], agreement: float
) -> Candidate:
    """The fit whose clusters the near-best ones share most, by a weighted adjusted Rand index.

    No model is exact for real rows, so a small lead in score for each cell is as likely to come from its misfit.
    Compare Fritsch and Ickstadt (2009).
    """
    best = next(iter(scores))
    scale = agreement * min(best.sample.size, _DOUBTFUL_ROWS) * best.sample.observed(best.model).n
    near = [
        row for row in scores if abs(row.count - best.count) <= NEIGHBOURS and scores[row] - scores[best] < 3 * scale
    ]
    # A fit of one cluster tells nothing on where to divide.
    if not clusters(best).any() or len(near := [row for row in near[:_MOST_VOTERS] if clusters(row).any()]) < 3:
        return best
    labels, weights = [clusters(row)[row.responsibilities.argmax(axis=0)] for row in near], best.sample.weights
    votes = np.exp([(scores[best] - scores[row]) / scale for row in near])
    support = np.array([[adjusted_rand(a, b, weights) for b in labels] for a in labels]) @ votes / votes.sum()
    support[0] += _CLEARLY_MORE
    return near[int(support.round(6).argmax())]


def close_split(scores: Mapping[Candidate, float]) -> Candidate | None:
    """The best fit with two components, if its gain on one is within a factor of three of their price."""
    one, two = (next((row for row in scores if row.count == count), None) for count in (1, 2))
    if one is None or two is None:
        return None
    gain = 2 * (two.log_likelihood - one.log_likelihood) - (two.penalty - one.penalty)
    price = scores[two] - scores[one] + gain
    return two if price / 3 < gain < 3 * price else None


def _has_light_tails(row: Candidate) -> bool:
    return not row.model.has_heavy_tails or bool(row.fit.parameters.tails[0, 0, 0] > _LIGHT_TAILS)
