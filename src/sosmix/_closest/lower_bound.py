"""The checker of the bound over all orders. It reads the problem as posed and a witness, and trusts no search."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosmix._closest.branching import least_expectation
from sosmix._closest.cells import CELL_PROBLEMS
from sosmix._sos.targets.target import Target
from sosmix._types import Array
from sosmix.families._sets.region import Region
from sosmix.families._univariate import Univariate

BUDGET = 30_000_000
"""In evaluations of a distribution function. Past it the bound still holds, but is lower."""
_PARTS = 4


class Witness(NamedTuple):
    """A dual function: its `slopes` in the cells between `edges`."""

    edges: Array
    slopes: Array
    level: float
    tolerance: float
    """Its expectation should nowhere lie this far below the level. A wrong guess costs only time."""


@dataclass(frozen=True, eq=False)
class AnyOrderProblem:
    target: Target
    laws: Univariate
    distance: str
    region: Region

    def lower_bound(self, witness: Witness) -> float:
        """What the witness proves by weak duality: 0 if it is not feasible, or if any figure is not finite."""
        edges, slopes = witness.edges, witness.slopes
        if not (np.isfinite(edges).all() and (np.diff(edges) > 0).all() and np.isfinite(slopes).all()):
            return 0.0
        cells = CELL_PROBLEMS[self.distance](self.target, self.laws, edges)
        if not cells.is_feasible(slopes):
            return 0.0
        least = least_expectation(cells, self.region, slopes, witness.level, witness.tolerance, BUDGET).bound
        bound = cells.bound(slopes, least, _PARTS)
        return bound if 0 < bound < np.inf else 0.0
