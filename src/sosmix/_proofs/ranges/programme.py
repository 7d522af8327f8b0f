"""The search for the proof of one end: a linear programme on some members and some limits, which gains those that
the checker and the extreme mixture show it to lack."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from sosmix._proofs.ranges.checker import Dual, Question
from sosmix._proofs.ranges.evidence import TOLERANCE
from sosmix._types import Array, IntArray

_MOST_ROUNDS = 40
_MOST_WEIGHT = 1e4
"""Of a limit. The programme then has a solution even if its members alone cannot meet the limits."""
_GIVEN_UP = 2e-3
"""The share of the range that buys the proof its margin."""
_LEAST_MARGIN = 2e-9
_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}


class Solution(NamedTuple):
    dual: Dual
    atoms: Array
    masses: Array
    value: float
    """What that mixture attains; NaN if it passes a limit of the programme."""
    price: float
    """How fast the bound rises with the margin."""


class Search:
    """The members (M, k) and the limits in use. Both ends of a range share them."""

    def __init__(self, points: Array, rows: IntArray) -> None:
        self.points, self.rows = points, rows

    def solve(self, question: Question, margin: float, most: float = _MOST_WEIGHT) -> Solution | None:
        evidence, points, rows = question.evidence, self.points, self.rows
        sizes, chances = evidence.size(points), question.chances(points, points)[1]
        gains = (question.highest(points, points) * chances / sizes).clip(-100 * _MOST_WEIGHT)
        slacks = (evidence.at(rows, points) - evidence.limits[rows]) / sizes[:, None]
        bounds = [(None, None)] + [(0, most)] * len(rows)
        matrix = -np.column_stack([chances / sizes, slacks])
        found = linprog(np.eye(1, len(bounds))[0], matrix, -gains - margin, bounds=bounds, options=_OPTIONS)
        if not found.success:
            return None
        shares, is_used = -found.ineqlin.marginals, found.x[1:] > 0
        masses, is_atom = shares / sizes, shares > 0
        is_allowed = (shares @ slacks).max(initial=0) <= TOLERANCE * masses.sum()
        dual = Dual(question, found.x[0], rows[is_used], found.x[1:][is_used])
        value = shares @ gains if is_allowed else np.nan
        return Solution(dual, points[is_atom], masses[is_atom] / masses.sum(), value, shares.sum())

    def settled(self, question: Question, other: float = np.nan) -> Solution | None:
        """A solution whose dual passed the check, or None. `other` is about the opposite end, times the sign.

        With a sign of 0 it is None as soon as a mixture is allowed; a dual with a bound below 0 proves that none is.
        """
        margin, caution, proven, most = 0.0, 1.0, None, _MOST_WEIGHT if question.sign else 1.0
        for round_ in range(_MOST_ROUNDS):
            if (found := self.solve(question, margin, most)) is None:
                if (most := most / 10) < 1:
                    break
                continue
            passed = np.setdiff1d(question.evidence.passed(found.atoms, found.masses), self.rows)
            self.rows = np.union1d(self.rows, passed)
            reached = found.dual.bound - margin * found.price
            if not question.sign and reached > -TOLERANCE:
                if not len(passed):
                    return None
                continue
            value = abs(question.quantity.offset / question.quantity.unit + question.sign * reached)
            scale = max(np.fmin(abs(reached - other), max(value, 1e-2)), 1e-2 * min(value, 1), 1e-5)
            scale = scale if question.sign else 100 * abs(reached)
            wanted = caution * max(_GIVEN_UP * scale / found.price, _LEAST_MARGIN * (1 + found.dual.weights.sum() / 10))
            faults = found.dual.faults(margin / 2) if margin else found.atoms[:0]
            if faults is None:
                proven = found._replace(value=np.nan) if len(passed) else found
                if margin < 2 * wanted and not len(passed):
                    break
            else:
                before, self.points = len(self.points), np.unique(np.vstack([self.points, faults]), axis=0)
                if margin > wanted / 2 and (len(self.points) == before or round_ > _MOST_ROUNDS / 2):
                    caution, most = 4 * caution, max(most / 2, 1)  # Rounding is in the way: settle for less.
            margin = wanted
        return proven
