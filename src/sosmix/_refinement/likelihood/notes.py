"""Plain sentences on where the result is not simply the fit with the best criterion."""

from __future__ import annotations

from collections.abc import Iterator

from sosmix._refinement.likelihood.explorer import Explorer
from sosmix._refinement.likelihood.result import Evidence
from sosmix._refinement.likelihood.table import Entry

_OUTLIERS = "far from all others were left out of the fit as outliers. They still count in the log-likelihood."


def with_outliers(notes: tuple[str, ...], count: float, is_exact: bool) -> tuple[str, ...]:
    """The notes, led by one on so many outliers in place of any earlier one."""
    others = tuple(note for note in notes if not note.endswith(_OUTLIERS))
    return (f"{'' if is_exact else 'About '}{count:,.0f} row(s) {_OUTLIERS}", *others) if count else others


def search_notes(
    explorer: Explorer, chosen: Entry, evidence: tuple[Evidence, ...], is_sample: bool, copies: float
) -> Iterator[str]:
    wanted = explorer.goal.count
    if wanted and chosen.count < wanted:
        yield f"The data tell only {chosen.count} component(s) apart, so some of the {wanted} are copies."
    elif chosen.collapsed.any():
        yield "A component rests on too few rows for its parameters. Use fewer components or a simpler model."
    if not wanted:
        yield from _on_the_choice(explorer, chosen, evidence)
    elif explorer.pinned is not None:
        yield (
            "The clusters have heavy tails. The likelihood is higher if two of them share a component and another "
            "covers the tails of all. Use criterion='bic' for that fit."
        )
    if chosen.model.name == "subspace":
        yield (
            "The columns are many and correlated, so the components differ only along the "
            f"{chosen.fit.statistics.means.shape[1]} leading principal axes, and share the rest."
        )
    if copies > 1:
        yield (
            f"The typical row occurs {copies:g} times, which rounding does not explain, so the choice of K and the "
            "evidence count it once. Use criterion='bic' to count every copy."
        )
    if is_sample:
        yield f"The model was chosen on an even sample of {explorer.table.size:,.0f} rows, and the evidence is theirs."


def _on_the_choice(explorer: Explorer, chosen: Entry, evidence: tuple[Evidence, ...]) -> Iterator[str]:
    table = explorer.table
    lowest = min(evidence, key=lambda item: getattr(item, table.measure)).n_components
    lower = f"{table.measure.upper()} is lower with {lowest} components"
    if lowest > chosen.count and explorer.pinned is not None:
        yield (
            f"{lower}, which overlap to follow the clusters' tails or shapes. "
            "Use criterion='bic' if the density matters more than the clusters."
        )
    elif lowest > chosen.count and explorer.surcharge:
        yield (
            f"{lower}, but hardly tells that from still more, as when the clusters are not quite of this family. "
            "Use criterion='bic' to follow it anyway."
        )
    elif lowest != chosen.count:
        yield f"{lower}, but only through components that sit on rounded values or on very few rows."
    if 1 < chosen.count == explorer.goal.limit < len(table.rows) // 3:
        yield f"The best fit has the most components allowed, {chosen.count}. Raise max_components to try more."
    elif chosen.count == evidence[-1].n_components < explorer.goal.limit:
        yield "The search stopped while more components still helped, as when the clusters are not of this family."
