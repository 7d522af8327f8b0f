"""The proof of a least number of components: choose on one half of the rows, test on the other."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._proofs.cells import are_disjoint
from sosmix._proofs.evidence import holm, log_evidence
from sosmix._proofs.halves import Halves, fingerprint
from sosmix._proofs.planning import Fit, Plan, has_proof, plan
from sosmix._proofs.regions import EVERYWHERE, ProvenRegion
from sosmix._proofs.rounding import rounding_radii
from sosmix._types import Array
from sosmix.families import Family

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


@dataclass(frozen=True, eq=False, repr=False)
class ComponentProof:
    """Disjoint regions that each hold the mean of a component, in every mixture of the family that the rows came from.

    The chance that any of them holds none is at most 1 − `confidence`, for any number of independent rows.
    """

    regions: tuple[ProvenRegion, ...]
    """If nothing could be proven, the whole space is the one region."""
    confidence: float
    _sketch: Sketch = field(kw_only=True)
    _plan: Plan = field(kw_only=True)

    assumption = "The rows are independent draws from one mixture of the family; a weight counts such rows."

    @property
    def at_least(self) -> int:
        """The least number of components."""
        return len(self.regions)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know about this proof."""
        if self._sketch.is_exact:
            return ()
        return (f"The proof treats an evenly spaced sample of {len(self._sketch.rows):,} rows as a random one.",)

    def verify(self) -> bool:
        """Check every step again, with no solver and no fit.

        The regions are disjoint and come from the first half alone; each test function is at least −1, and gains
        nothing from components outside its region; and the second half gives the evidence that is stated.
        """
        halves = Halves.of(self._sketch)
        if self._plan.source != fingerprint(halves.first):
            return False
        proven = _proven(self._plan, halves, self._sketch, self.confidence)
        if not proven:
            return self.at_least == 1 and not self.regions[0].columns
        claims = [self._plan.claims[k] for k in proven]
        return (
            len(claims) == self.at_least
            and are_disjoint([claim.cell for claim in claims])
            and all(
                region._view is self._plan.view
                and np.array_equal(region._cell, claim.cell)
                and bool(np.isclose(region.log_evidence, evidence))
                and claim.test.holds(claim.cell)
                for region, claim, evidence in zip(self.regions, claims, proven.values(), strict=True)
            )
        )

    def sentence(self, n_components: int | None = None) -> str:
        """What is proven, beside a fit of `n_components`."""
        least, fitted = self.at_least, n_components or self.at_least
        level = f"with {100 * self.confidence:.10g} % confidence"
        if least == 1:
            return f"A second component cannot be confirmed from these rows, {level}."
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
            "assumption": self.assumption,
            "regions": [region.to_dict() for region in self.regions],
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        found = [f"  A mean lies {_where(r)} (p ≤ {max(r.p_value, 1e-99):.2g})." for r in self.regions if r.columns]
        return "\n".join([self.sentence(), *found, f"Assumption: {self.assumption}", *self.notes])

    def __repr__(self) -> str:
        return f"ComponentProof(at_least={self.at_least}, confidence={self.confidence})"


def _where(region: ProvenRegion) -> str:
    return f"at {region}" if len(region.columns) == 1 else str(region)


def check_request(family: Family, confidence: float) -> None:
    if not isinstance(confidence, Real) or not 0 < confidence < 1:
        raise ValueError(f"confidence must be a number between 0 and 1, such as 0.95, not {confidence!r}.")
    if not has_proof(family):
        raise ValueError(
            f"There is no proof for the {family._label} family. Choose gaussian, student, lognormal, poisson, "
            "binomial, negative-binomial, exponential or gamma."
        )


def prove(
    sketch: Sketch, family: Family, confidence: float, fit: Fit, names: tuple[str, ...] | None = None
) -> ComponentProof:
    """For rows that the family can produce. `fit` is shown the first half only."""
    check_request(family, confidence)
    halves, confidence = Halves.of(sketch), float(confidence)
    chosen = plan(halves.first, family, fit, float(halves.batches.sum()), 1 - confidence)
    regions = [
        ProvenRegion(chosen.claims[k].center, evidence, chosen.view, chosen.claims[k].cell, names)
        for k, evidence in _proven(chosen, halves, sketch, confidence).items()
    ]
    if not regions:
        center = np.average(sketch.rows, axis=0, weights=sketch.weights)
        regions = [ProvenRegion(center, np.inf, chosen.view, EVERYWHERE, names)]
    return ComponentProof(tuple(regions), confidence, _sketch=sketch, _plan=chosen)


def _proven(chosen: Plan, halves: Halves, sketch: Sketch, confidence: float) -> dict[int, float]:
    """The positions of the claims that stand, with their log-evidence."""
    if not chosen.claims or not halves.is_second.any():
        return {}
    # All rows may tell the rounding: it only ever lowers a row's credit below that of its true value.
    rows, steps = sketch.rows[halves.is_second], rounding_radii(sketch.rows, sketch.weights)[halves.is_second]
    points, radii = chosen.view.points(rows), chosen.view.radii(rows, steps)
    found: Array = np.array([log_evidence(c.test.least_values(points, radii), halves.batches) for c in chosen.claims])
    return {int(k): float(found[k]) for k in np.flatnonzero(holm(found, 1 - confidence))}
