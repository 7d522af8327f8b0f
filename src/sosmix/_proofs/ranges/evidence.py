"""What the data say of every mixture that they allow: that its mean of some functions is at most some `limits`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import monomial_values
from sosmix._proofs.ranges.members import Members, Terms
from sosmix._types import Array, IntArray

_MOST_VALUES, _FIRST_VALUES, _ADDED = 20_000, 24, 30
_EXACT_UP_TO = 10_000
_MOST_DEGREE = 12
TOLERANCE = 1e-8
"""How far a mixture may pass a limit and count as allowed."""


@dataclass(frozen=True, eq=False)
class Band:
    """A Kolmogorov–Smirnov band about the empirical cdf: signs × F(x) ≤ limits, with the lower side first."""

    members: Members
    x: Array
    signs: Array
    limits: Array
    step: float

    @classmethod
    def of(cls, members: Members, values: Array, counts: Array, confidence: float) -> Band:
        """From distinct, rising values. Ties show rounding, so each then stands for a cell of the finest step."""
        from scipy.stats import kstwo

        size, half, step = round(counts.sum()), 0.0, 0.0
        width = np.sqrt(np.log(2 / (1 - confidence)) / (2 * size))  # Massart's, which the exact one approaches.
        width = min(width, kstwo.ppf(confidence, size) * (1 + 1e-4)) if size <= _EXACT_UP_TO else width
        if members.family.discrete_columns(1)[0]:
            half = 0.5
        elif counts.max() > 1 and len(values) > 1:
            half = (step := float(np.diff(values).min())) / 2
        levels = np.append(0, counts.cumsum()) / size
        kept = np.unique(np.floor(levels[1:] * _MOST_VALUES), return_index=True)[1]
        kept = np.union1d(kept, np.flatnonzero(counts * _MOST_VALUES >= size))
        x, limits = np.append(values[kept] + half, values[kept] - half), np.append(-levels[kept + 1], levels[kept])
        return cls(members, x, np.repeat([-1.0, 1.0], len(kept)), limits + width, step)

    @property
    def first(self) -> IntArray:
        return np.unique(np.linspace(0, len(self.x) - 1, 2 * _FIRST_VALUES).astype(np.intp))

    def at(self, rows: IntArray, points: Array) -> Array:
        """The functions' values, shape (M, rows)."""
        return self.members.cdf(self.x[rows], points) * self.signs[rows]

    def size(self, points: Array) -> Array:
        """A function that grows as fast as any of them."""
        return np.ones(len(points))

    def least(self, rows: IntArray, weights: Array, low: Array, high: Array) -> Array:
        """On each cell, a bound from below on their weighted sum."""
        return self.members.cdf_sum_ends(self.x[rows], weights * self.signs[rows], low, high)[0]

    def passed(self, atoms: Array, masses: Array) -> IntArray:
        """Some of the limits that this mixture passes most."""
        excess = masses @ self.at(np.arange(len(self.x)), atoms) - self.limits
        runs = np.array_split(np.arange(len(excess)), min(2 * _ADDED, len(excess)))
        found = np.array([run[excess[run].argmax()] for run in runs])
        return found[excess[found] > 100 * TOLERANCE]


@dataclass(frozen=True, eq=False)
class MomentLimits:
    """Each moment from above and from below, to within its rounding."""

    members: Members
    terms: list[Terms]
    limits: Array

    @classmethod
    def of(cls, members: Members, target: Moments, is_open: Array) -> MomentLimits:
        """`is_open` (k, 2) says which sides of the free parameters have no bound."""
        degree = min(target.degree, _MOST_DEGREE)
        if degree % 2 and is_open.all():
            degree -= 1  # A vanishing mass, far enough out, gives a last odd moment any value.
        center, own_scale = target._center[0], target._scale[0]
        scale = (target.std[0] if target.degree > 1 else 0) or abs(center) or 1.0
        factors = (own_scale / scale) ** np.arange(1, degree + 1)
        values, noise = target._values[1 : degree + 1] * factors, target._noise[1 : degree + 1] * factors
        terms = members.moment_terms(degree, center, scale)[1:]
        limits = np.append(values, -values) + np.tile(noise + 1e-13 * np.abs(values), 2)
        units = np.tile([np.abs(own.coefficients).max() or 1.0 for own in terms], 2)
        signed = terms + [own * -1 for own in terms]
        return cls(members, [own * (1 / unit) for own, unit in zip(signed, units, strict=True)], limits / units)

    @property
    def first(self) -> IntArray:
        return np.arange(len(self.terms))

    def at(self, rows: IntArray, points: Array) -> Array:
        z, found = self.members.standard(points), np.empty((len(points), len(rows)))
        for column, row in enumerate(rows):
            powers = np.argwhere(self.terms[row].sizes)
            found[:, column] = monomial_values(z, powers) @ self.terms[row].coefficients[*powers.T]
        return found

    def size(self, points: Array) -> Array:
        powers = len(self.terms) // 2 / np.array(self.members.degrees)
        return 1 + (np.abs(self.members.standard(points)) ** powers).sum(axis=1)

    def least(self, rows: IntArray, weights: Array, low: Array, high: Array, plus: Terms | None = None) -> Array:
        """With a polynomial added first, since what cancels then costs nothing."""
        parts = [self.terms[row] * weight for row, weight in zip(rows, weights, strict=True)]
        nothing = np.zeros((1,) * low.shape[1])
        return self.members.ends(sum(parts, plus or Terms(nothing, nothing)), low, high)[0]

    def passed(self, atoms: Array, masses: Array) -> IntArray:
        return np.empty(0, dtype=np.intp)
