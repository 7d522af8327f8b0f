"""From a table of fits to one of them, with the reason. Nothing here fits anything or changes the table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from sosmix._selection.fit_table import RIVAL, FitTable
from sosmix._selection.objective import Candidate, Criterion

SUBSTANTIAL = 0.05
"""In score per row: what tails with about 10 degrees of freedom gain in two columns."""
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


def cluster_scores(table: FitTable, criterion: Criterion, *, trusts_light_tails: bool) -> dict[Candidate, float]:
    """Of the fits that may be chosen, the best first.

    Where the leader has light tails, the components are an apt model, so overlap is no misfit and is not charged.
    """
    leader = table.leader
    if trusts_light_tails and leader.count > 1 and _has_light_tails(leader):
        criterion = replace(criterion, overlap=0.0)
    scores = {row: row.by(criterion) + row.penalty for row in table.values() if row is leader or not row.is_degenerate}
    return dict(sorted(scores.items(), key=lambda item: round(item[1], 6)))


def choose_clusters(scores: Mapping[Candidate, float]) -> Choice:
    """The score tells how many components there are, but BIC whether there is more than one.

    The score's light charge for covariances would split a few rows in many columns, and its other charges are for
    telling clusters from their shapes, which the joins do too. But where the score prefers one heavy-tailed component,
    BIC's further ones only draw its tails.
    """
    best = next(iter(scores))
    is_one_with_tails = best.count == 1 and not _has_light_tails(best)
    is_one = is_one_with_tails or min(scores, key=lambda row: row.bic + row.penalty).count == 1
    chosen = next(row for row in scores if (row.count == 1) == is_one)
    if chosen is best:
        return Choice(chosen)
    by_score, by_bic = ("several", "one") if is_one else ("one", "several")
    reason = f"The score is lowest with {by_score}, but BIC decides between one cluster and more, and favours {by_bic}."
    return Choice(chosen, best, reason)


def _has_light_tails(row: Candidate) -> bool:
    return bool(row.fit.parameters.tails[0, 0, 0] > _LIGHT_TAILS)
