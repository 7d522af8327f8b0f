"""All that is chosen from the first half: the view, the cells and their test functions. It never sees the second."""

from dataclasses import dataclass

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._proofs.cells import Grouping, Test, best_grouping
from sosmix._proofs.layouts import CellLayout
from sosmix._proofs.views import Coordinates
from sosmix._threads import side_by_side
from sosmix._types import Array
from sosmix.families import Family

# A plan that expects to prove this many cells is not held against those in reserve.
_PROMISING = 1.8


@dataclass(frozen=True, eq=False)
class CellClaim:
    """That a cell holds the mean of a component."""

    cell: Array
    test: Test
    center: Array
    """A typical row (n,) of the cell, in the user's units."""


@dataclass(frozen=True, eq=False)
class Plan:
    view: Coordinates
    claims: tuple[CellClaim, ...]
    source: str
    """The fingerprint of the rows that it was made from."""
    family: Family
    n_designs: int = 0
    """How many cells were tried on the way."""


def plan(first: Sketch, family: Family, found: list[CellLayout], n_rows: float, risk: float) -> Plan:
    """`n_rows` is the size of the second half."""
    if not found:
        return Plan(Coordinates.of_column(0, first.rows.shape[1]), (), first.fingerprint, family)
    options: list[tuple[CellLayout, Grouping]] = []
    for layout in found:
        if not layout.is_reserve or max(grouping.merit for _, grouping in options) < _PROMISING:
            options.append((layout, best_grouping(layout.blobs, layout.designer, n_rows, risk)))
    layout, grouping = max(options, key=lambda option: option[1].merit)
    claims, tests = [], side_by_side([candidate.finish for candidate in grouping.candidates])
    for group, candidate, test in zip(map(list, grouping.groups), grouping.candidates, tests, strict=True):
        if test is not None:
            center = np.average(layout.centers[group], axis=0, weights=layout.blobs.weights[group])
            claims.append(CellClaim(candidate.cell, test, center))
    return Plan(layout.view, tuple(claims), first.fingerprint, family, sum(own.n_designs for _, own in options))
