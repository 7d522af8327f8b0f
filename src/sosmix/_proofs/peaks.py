"""How many separate peaks the density has at least: choose where to look on one half, and count rows on the other."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._display import Grid, Part, Sentences, Shown
from sosmix._proofs.halves import Halves, affordable_fits, is_worth_a_look, risk_shares
from sosmix._proofs.landscape import Landscape
from sosmix._proofs.layouts import Fit, StandardFit
from sosmix._proofs.rounding import Spreading
from sosmix._proofs.valleys import Group, PeakClaims
from sosmix._proofs.views import separating_axes
from sosmix._types import Array

_MOST_ROWS = 30_000
_HEAPED = "Values are heaped on round numbers, so their column was blurred until those are no peaks."


class _PeakWitness(NamedTuple):
    claims: PeakClaims
    split: int
    source: str
    """The fingerprint of the rows that the claims were chosen on."""
    unplaced: float
    """The rows that are left out, and may lie in any valley."""


@dataclass(frozen=True, eq=False, repr=False)
class Peaks(Shown):
    """A least number of separate peaks of the density, in the data's units, whatever the family.

    The chance that it is too high is at most 1 − `confidence`.
    """

    at_least: int
    confidence: float
    locations: Array
    """A typical row of each peak, shape (at_least, n)."""
    notes: tuple[str, ...] = ()
    _sketch: Sketch = field(kw_only=True)
    _witness: _PeakWitness | None = field(default=None, kw_only=True)

    method = (
        "Some rows choose the places, and the others are counted there. A peak must be denser than a stretch on the "
        "way to each of its neighbours, by exact binomial tests."
    )
    assumptions = (
        "The rows are independent. In several columns, the way between two peaks is a straight band in a projection, "
        "so a thin bent ridge that joins them is not seen."
    )

    def verify(self) -> bool:
        """Count the rows in the stretches again, with no fit."""
        if self._witness is None or self._witness.split not in range(len(risk_shares(self._sketch))):
            return self.at_least == 1
        halves, spreading = Halves.of(self._sketch, self._witness.split), Spreading.of(self._sketch)
        found = _confirmed(self._sketch, halves, spreading, self._witness, self.confidence)
        return self.at_least == max(len(found), 1)

    def sentence(self) -> str:
        level = f"with {100 * self.confidence:.10g} % confidence"
        if self.at_least == 1:
            return f"At least 1 peak; no dip in the density between two groups of rows can be confirmed {level}."
        return f"At least {self.at_least} separate peaks, {level}: the rows thin out between them."

    def to_dict(self) -> dict[str, Any]:
        """JSON values."""
        names = ("at_least", "confidence", "method", "assumptions")
        own = {"locations": self.locations.tolist(), "notes": list(self.notes)}
        return {name: getattr(self, name) for name in names} | own

    def _shown(self) -> list[Part]:
        rows = [[str(k), ", ".join(f"{value:.5g}" for value in row[:8])] for k, row in enumerate(self.locations)]
        return [Sentences([("", self.sentence())]), Grid([["Peak", "A typical row"], *rows], self.assumptions, (0, 1))]

    def __str__(self) -> str:
        return "\n".join([self.sentence(), f"Method: {self.method}", f"Assumptions: {self.assumptions}", *self.notes])

    def __repr__(self) -> str:
        return f"Peaks(at_least={self.at_least}, confidence={self.confidence})"


def count_peaks(sketch: Sketch, fit: Fit, confidence: float = 0.95, unplaced: float = 0.0) -> Peaks:
    """Each of several splits gets a share of the risk, so the best of them may be taken.

    The peaks stand wherever a further `unplaced` rows lie.
    """
    risks, spreading = (1 - confidence) * risk_shares(sketch), Spreading.of(sketch)
    best, witness = np.average(sketch.rows, axis=0, weights=sketch.weights)[None], None
    hoped = _promised(sketch, spreading, fit, risks[0]) if is_worth_a_look(sketch) else 1
    for index, risk in enumerate(risks):
        halves = Halves.of(sketch, index)
        if (found := _landscape(halves.first, spreading, fit)) is not None:
            landscape, centers = found
            own = _PeakWitness(landscape.claims, index, halves.first.fingerprint, unplaced)
            if len(groups := _confirmed(sketch, halves, spreading, own, confidence)) > len(best):
                best, witness = centers[list(map(landscape.summit, groups))], own
            hoped = max(hoped, landscape.n_promised(risk))
        if len(best) >= hoped or index + 1 >= affordable_fits(sketch):
            break
    notes = (_HEAPED,) if spreading.is_heaped else ()
    return Peaks(len(best), confidence, best[np.lexsort(best.T[::-1])], notes, _sketch=sketch, _witness=witness)


def _confirmed(
    sketch: Sketch, halves: Halves, spreading: Spreading, witness: _PeakWitness, confidence: float
) -> list[Group]:
    if witness.source != halves.first.fingerprint or not 0 < confidence < 1:
        return []
    rng = np.random.default_rng(witness.split)
    second = _spread(sketch.rows[halves.is_second], halves.batches.sum(axis=1), spreading, rng)
    risk, kept = (1 - confidence) * risk_shares(sketch)[witness.split], len(second) / max(halves.batches.sum(), 1)
    return witness.claims.confirmed(second, risk, witness.unplaced * kept)


def _promised(sketch: Sketch, spreading: Spreading, fit: Fit, risk: float) -> int:
    """What all rows show, untested. It only tells when further splits are not worth their time."""
    found = _landscape(sketch, spreading, fit)
    return 1 if found is None else found[0].n_promised(risk)


def _landscape(first: Sketch, spreading: Spreading, fit: Fit) -> tuple[Landscape, Array] | None:
    """Also a typical row (K, n) of each component."""
    if (found := StandardFit.of(first, fit)) is None:
        return None
    blobs = found.blobs.blurred(found.memberships @ found.view.radii(first.rows, spreading.deviations(first.rows)) ** 2)
    blobs = blobs.with_ridge()
    axes = np.eye(len(found.view.matrix)) if len(found.view.matrix) <= 2 else separating_axes(blobs)
    rows = _spread(first.rows, first.weights, spreading, np.random.default_rng(0))
    return Landscape(found.view.along(axes), blobs.transformed(0 * blobs.means[0], axes), rows), found.centers


def _spread(rows: Array, counts: Array, spreading: Spreading, rng: np.random.Generator) -> Array:
    """Each copy of each row, somewhere in its rounding cell. Of very many, a random part."""
    copies = rng.binomial(np.rint(counts).astype(np.int64), min(1.0, _MOST_ROWS / max(counts.sum(), 1)))
    return spreading.spread(np.repeat(rows, copies, axis=0), rng)
