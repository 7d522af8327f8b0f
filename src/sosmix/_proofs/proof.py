"""The proof of a least number of components: choose on one half of the rows, test on the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from math import isclose
from numbers import Real
from typing import Any

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._display import Grid, Part, Sentences, Shown
from sosmix._proofs.cells import are_disjoint
from sosmix._proofs.evidence import judged
from sosmix._proofs.halves import LEAST_SECOND_SHARE, Halves, affordable_fits, is_worth_a_look, risk_shares
from sosmix._proofs.kinds import MeanFamily, has_proof
from sosmix._proofs.layouts import Fit, layouts, promised
from sosmix._proofs.planning import Plan, plan
from sosmix._proofs.regions import EVERYWHERE, ProvenRegion
from sosmix._proofs.rounding import radii_of_counts, rounding_radii
from sosmix._proofs.tails import two_tails
from sosmix._proofs.views import Coordinates
from sosmix._threads import side_by_side
from sosmix._types import Array
from sosmix.families import Family

_WORTH_A_TRY = 0.25
"""In cells that a further split promises beyond those that are proven."""
_AFFORDABLE_CLAIMS, _AFFORDABLE_DESIGNS = 80, 160
"""So many checked test functions, or so many first drafts of them, would alone use up the budget."""
_CUT_SHORT = "Further splits were skipped for time. prove_components(X, effort={:g}) tries more, and might prove more."
_UNSOUND = "Further regions are not proven: a test function failed its check."
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


@dataclass(frozen=True, eq=False, repr=False)
class ComponentProof(Shown):
    """Disjoint regions that each hold the `centre` of a component of the mixture that the rows came from.

    The chance that any of them holds none is at most 1 − `confidence`, if the rows are independent.
    """

    regions: tuple[ProvenRegion, ...]
    """If nothing could be proven, the whole space is the one region."""
    confidence: float
    _sketch: Sketch = field(kw_only=True)
    _family: Family = field(kw_only=True)
    _plan: Plan = field(kw_only=True)
    _split: int = field(default=0, kw_only=True)
    _remarks: tuple[str, ...] = field(default=(), kw_only=True)

    assumption = "The rows are independent draws from one mixture of the family; a weight counts such rows."

    @property
    def at_least(self) -> int:
        """The least number of components."""
        return len(self.regions)

    @property
    def centre(self) -> str:
        """What each region holds of a component: its "mean", or for a log-normal one its "median"."""
        return "median" if self._plan.view.is_logarithmic else "mean"

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know about this proof."""
        if self._sketch.is_exact:
            return self._remarks
        return (
            *self._remarks,
            f"The proof treats an evenly spaced sample of {len(self._sketch.rows):,} rows as a random one.",
        )

    def verify(self) -> bool:
        """Check every step again, with no solver and no fit.

        The regions are disjoint and come from the first half alone; each test function is at least −1, and gains
        nothing from components outside its region; and the second half gives the evidence that is stated.
        """
        halves = Halves.of(self._sketch, self._split)
        is_allowed = self._split in range(len(risk_shares(self._sketch))) and self._plan.family == self._family
        if not (is_allowed and 0 < self.confidence < 1) or self._plan.source != halves.first.fingerprint:
            return False
        found = _regions(self._plan, halves, self._sketch, self._family, self.confidence)
        return len(found) == self.at_least and all(map(_agree, found, self.regions)) and _is_sound(self._plan, found)

    def sentence(self, n_components: int | None = None) -> str:
        """What is proven, next to a fit of `n_components`."""
        least, fitted = self.at_least, n_components or self.at_least
        level = f"with {100 * self.confidence:.10g} % confidence"
        if least == 1:
            return f"At least 1 component; a second cannot be confirmed from these rows {level}."
        start = f"At least {least} components, {level}"
        if fitted == least:
            return f"{start}."
        if fitted < least:
            return f"{start}: more than the {fitted} fitted."
        if fitted > least + 1:
            return f"{start}; the other {fitted - least} cannot be confirmed from these rows."
        last = _ORDINALS[least] if least < len(_ORDINALS) else "last"
        return f"{start}; the {last} cannot be confirmed from these rows."

    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        return {
            "at_least": self.at_least,
            "confidence": self.confidence,
            "centre": self.centre,
            "assumption": self.assumption,
            "regions": [region.to_dict() for region in self.regions],
            "notes": list(self.notes),
        }

    def _shown(self) -> list[Part]:
        rows = [[_where(own), f"{max(own.p_value, 1e-99):.2g}"] for own in self.regions if own.columns]
        table = Grid([[f"A {self.centre} lies", "p at most"], *(rows or [["anywhere", ""]])], self.assumption)
        return [Sentences([("", self.sentence())]), table]

    def __str__(self) -> str:
        found = [
            f"  A {self.centre} lies {_where(r)} (p ≤ {max(r.p_value, 1e-99):.2g})." for r in self.regions if r.columns
        ]
        return "\n".join([self.sentence(), *found, f"Assumption: {self.assumption}", *self.notes])

    def __repr__(self) -> str:
        return f"ComponentProof(at_least={self.at_least}, confidence={self.confidence})"


def _where(region: ProvenRegion) -> str:
    return f"at {region}" if len(region.columns) == 1 else str(region)


def check_confidence(confidence: float) -> None:
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise ValueError(f"confidence must be a number between 0 and 1, such as 0.95, not {confidence!r}.")


def check_request(family: Family, confidence: float) -> None:
    check_confidence(confidence)
    if not has_proof(family):
        raise ValueError(
            f"There is no proof for the {family.display_name} family. Choose gaussian, student, lognormal, poisson, "
            "binomial, exponential, gamma, or negative-binomial with a given size."
        )


def prove(
    sketch: Sketch,
    family: Family,
    confidence: float,
    fit: Fit,
    names: tuple[str, ...] | None = None,
    effort: float = 1.0,
) -> ComponentProof:
    """For rows that the family can produce.

    Each of several splits gets a share of the risk, so the regions of all hold together, and the best may be
    taken. A fit to all rows only tells when further splits are not worth their time. `effort` multiplies the
    budget for them.
    """
    check_request(family, confidence)
    confidence, proofs = float(confidence), list[ComponentProof]()
    risks, best = _risk(sketch, family, confidence) * risk_shares(sketch), 0
    spent, hoped, n_rows = 0.0, 1.0, LEAST_SECOND_SHARE * sketch.total
    if is_worth_a_look(sketch, effort):
        hoped = promised(layouts(sketch, family, fit, n_rows, risks[0]), n_rows, risks[0])
    for index, risk in enumerate(risks):
        halves = Halves.of(sketch, index)
        found = layouts(halves.first, family, fit, n_rows := float(halves.batches.sum()), risk)
        hope = promised(found, n_rows, risk)
        if best < 2 or hope > best + _WORTH_A_TRY:
            chosen = plan(halves.first, family, found, n_rows, risk)
            spent += len(chosen.claims) / _AFFORDABLE_CLAIMS + chosen.n_designs / _AFFORDABLE_DESIGNS
            regions = tuple(replace(own, _names=names) for own in _regions(chosen, halves, sketch, family, confidence))
            proofs.append(
                ComponentProof(regions, confidence, _sketch=sketch, _family=family, _plan=chosen, _split=index)
            )
        best, hoped = max(proof.at_least for proof in proofs), max(hoped, hope)
        spent, is_open = spent + 1 / affordable_fits(sketch), hoped >= best + _WORTH_A_TRY
        if not is_open or spent >= effort:
            break
    remarks: tuple[str, ...] = (_CUT_SHORT.format(4 * effort),) if is_open and index + 1 < len(risks) else ()
    proof = max(proofs, key=lambda proof: proof.at_least)
    if not _is_sound(proof._plan, proof.regions):
        empty = replace(proofs[0]._plan, claims=())
        regions = tuple(_regions(empty, Halves.of(sketch), sketch, family, confidence))
        proof, remarks = replace(proofs[0], regions=regions, _plan=empty), (*remarks, _UNSOUND)
    return replace(proof, _remarks=remarks)


def _is_sound(chosen: Plan, regions: Sequence[ProvenRegion]) -> bool:
    """The half of the check that needs no rows. `_regions` is the other."""
    checks = [partial(claim.test.holds, claim.cell) for claim in chosen.claims]
    is_idle = len(regions) == 1 and regions[0]._cell is EVERYWHERE
    return is_idle or (are_disjoint([region._cell for region in regions]) and all(side_by_side(checks)))


def _regions(chosen: Plan, halves: Halves, sketch: Sketch, family: Family, confidence: float) -> list[ProvenRegion]:
    """Those that the rows prove, in the order of their centres."""
    risk = _risk(sketch, family, confidence)
    found = _by_second_half(chosen, halves, sketch, family, risk * risk_shares(sketch)[halves.index])
    if len(found) < 2 and _has_tails(sketch, family) and radii_of_counts(sketch.rows, sketch.weights)[0] < 1:
        found = _by_tails(MeanFamily(family), sketch.rows[:, 0], halves.counts, risk) or found
    if not found:
        return [ProvenRegion(np.average(sketch.rows, axis=0, weights=sketch.weights), np.inf, chosen.view, EVERYWHERE)]
    return sorted(found, key=lambda region: region.center.tolist())


def _has_tails(sketch: Sketch, family: Family) -> bool:
    return MeanFamily.of(family) is not None and MeanFamily(family).is_discrete and sketch.rows.shape[1] == 1


def _risk(sketch: Sketch, family: Family, confidence: float) -> float:
    """Of each way to a proof."""
    return (1 - confidence) / (2 if _has_tails(sketch, family) else 1)


def _by_second_half(chosen: Plan, halves: Halves, sketch: Sketch, family: Family, risk: float) -> list[ProvenRegion]:
    if not chosen.claims or not halves.is_second.any():
        return []
    # All rows may tell the rounding: it only ever lowers a row's credit below that of its true value.
    rows, steps = sketch.rows[halves.is_second], rounding_radii(sketch.rows, sketch.weights)[halves.is_second]
    if (are_counts := np.array(family.discrete_columns(rows.shape[1]))).any():
        steps[:, are_counts] = radii_of_counts(sketch.rows[:, are_counts], sketch.weights)
    points, radii = chosen.view.points(rows), chosen.view.radii(rows, steps)
    values = np.array([claim.test.least_values(points, radii) for claim in chosen.claims])
    values = np.where(np.isfinite(values), values, -1.0)  # The least that a sound test function can be.
    stands, evidence = judged(values, halves.batches, risk)
    return [
        ProvenRegion(chosen.claims[k].center, float(evidence[k]), chosen.view, chosen.claims[k].cell)
        for k in np.flatnonzero(stands)
    ]


def _by_tails(family: MeanFamily, values: Array, counts: Array, risk: float) -> list[ProvenRegion]:
    if not counts.any():
        return []
    boundary, evidence = two_tails(family, values, counts)
    if not evidence.min() >= np.log(2 / risk):
        return []
    cells = np.array([[-np.inf, boundary], [np.nextafter(boundary, np.inf), np.inf]])[:, :, None]
    return [
        ProvenRegion(np.average(values[:, None], 0, counts * side), float(value), Coordinates.of_column(0, 1), cell)
        for side, value, cell in zip((values <= boundary, values >= boundary), evidence, cells, strict=True)
    ]


def _agree(found: ProvenRegion, stated: ProvenRegion) -> bool:
    same_view = all(map(np.array_equal, astuple(found._view), astuple(stated._view)))
    same_place = np.array_equal(found._cell, stated._cell) and np.array_equal(found.center, stated.center)
    return same_view and same_place and isclose(found.log_evidence, stated.log_evidence)
