"""The proof of one end of a range, and its check.

Let q be the quantity, b the likelihood of the observation given (or 1), and cⱼ the functions whose means the data
limit. If (q − t) b ≤ Σ λⱼ (cⱼ − limitⱼ) for every member, with all λⱼ ≥ 0, then no allowed mixture has a mean of q,
weighted by b, above t. Cells of parameters are halved until enclosures show that on each.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from sosmix._proofs.ranges.evidence import Band, MomentLimits
from sosmix._proofs.ranges.members import ROUNDING
from sosmix._proofs.ranges.quantity import Likelihood, Quantity
from sosmix._types import Array, IntArray

_MOST_HALVINGS, _MOST_CELLS, _BLOCK = 120, 200_000, 1 << 13
_SHARPENINGS, _MOST_SHARPENED, _MOST_FAULTS = 7, 4000, 60


@dataclass(frozen=True, eq=False)
class Question:
    """How high `sign` times the quantity can be. A sign of 0 asks only whether any mixture is allowed."""

    quantity: Quantity
    sign: int
    likelihood: Likelihood | None
    evidence: Band | MomentLimits
    edges: list[Array]
    """For each free parameter, rising values that cut the whole set into cells."""

    def highest(self, low: Array, high: Array) -> Array:
        return (self.sign * self.quantity.ends(low, high)).max(axis=0) if self.sign else np.zeros(len(low))

    def chances(self, low: Array, high: Array) -> Array:
        return np.ones((2, len(low))) if self.likelihood is None else self.likelihood.ends(low, high)


@dataclass(frozen=True, eq=False)
class Dual:
    question: Question
    bound: float
    rows: IntArray
    """Of the evidence."""
    weights: Array

    def excess(self, low: Array, high: Array) -> Array:
        """On each cell, a bound from above on the left side less the right."""
        question, evidence, polynomial = self.question, self.question.evidence, self.question.quantity.polynomial
        limits = self.weights * evidence.limits[self.rows]
        allowed = limits.sum() + ROUNDING * (np.abs(limits).sum() + abs(self.bound))
        if isinstance(evidence, MomentLimits) and polynomial is not None and question.likelihood is None:
            return (
                allowed - self.bound - evidence.least(self.rows, self.weights, low, high, polynomial * -question.sign)
            )
        left = ((question.highest(low, high) - self.bound) * question.chances(low, high)).max(axis=0)
        return left + allowed - evidence.least(self.rows, self.weights, low, high)

    def faults(self, margin: float = 0.0) -> Array | None:
        """None if the proof holds. Else members (·, k) at which it fails or has less than the margin, if any showed."""
        question, members = self.question, self.question.evidence.members
        low, high = (
            np.array(list(product(*(own[side] for own in question.edges)))) for side in (np.s_[:-1], np.s_[1:])
        )
        origins, since, found = np.arange(len(low)), 0, []
        for _ in range(_MOST_HALVINGS):
            is_open = ~(self._in_blocks(low, high) < 0) & members.meet(members.constraints, low, high)[1]
            low, high, origins = low[is_open], high[is_open], origins[is_open]
            if not len(low):
                return None if (self.weights >= 0).all() else low
            middles = (low + high) / 2
            values = self._in_blocks(middles, middles) / question.evidence.size(middles)
            is_fault = (values >= -margin) & members.meet(members.constraints, middles, middles)[1]
            found.append(np.column_stack([values, origins, middles])[is_fault])
            since += bool(since or is_fault.any())
            if len(low) > (_MOST_SHARPENED if since else _MOST_CELLS) or since > _SHARPENINGS * low.shape[1]:
                break
            on_axis = np.arange(low.shape[1]) == ((high - low) / members.scale[members.free]).argmax(axis=1)[:, None]
            low, high = (
                np.vstack([low, np.where(on_axis, middles, low)]),
                np.vstack([np.where(on_axis, middles, high), high]),
            )
            origins = np.tile(origins, 2)
        worst = (every := np.vstack(found))[np.argsort(-every[:, 0])]
        return worst[np.sort(np.unique(worst[:, 1], return_index=True)[1])[:_MOST_FAULTS], 2:]

    def _in_blocks(self, low: Array, high: Array) -> Array:
        starts = range(0, len(low), _BLOCK)
        parts = ((own := low[i : i + _BLOCK], own if low is high else high[i : i + _BLOCK]) for i in starts)
        return np.concatenate([self.excess(*own) for own in parts])
