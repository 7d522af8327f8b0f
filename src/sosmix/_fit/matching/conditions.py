"""The moments to match, in a standard frame, and the mixtures that are improved together to match them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import comb

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import exponents, positions
from sosmix._types import Array, IntArray

EPS = float(np.finfo(float).eps)

# (degree, count): moments up to that degree are matched if there are no more of them than that.
_AFFORDABLE = ((24, 95), (6, 220), (4, 500), (3, 700))
_MAX_CONDITIONS = 2000


@dataclass(frozen=True, eq=False)
class Conditions:
    """Moments of (x − center) / scale of degrees 1 to `degree`, and a bound on the rounding of each."""

    degree: int
    center: Array
    scale: Array
    values: Array
    noise: Array

    @classmethod
    def of(cls, target: Moments, degree: int) -> Conditions:
        std = target.std
        scale = np.where(std > 0, std, std.max() or np.abs(target.mean).max() or 1.0)
        kept = target._truncated(degree)
        values = kept.about(target.mean, scale)
        noise = kept._noise_about(target.mean, scale) + 4 * EPS * _magnitudes(values, len(scale), degree)
        return cls(degree, target.mean, scale, values[1:], noise[1:])

    @property
    def exponents(self) -> IntArray:
        return exponents(len(self.center), self.degree)[1:]

    def up_to(self, degree: int) -> Conditions:
        count = comb(len(self.center) + degree, degree) - 1
        return replace(self, degree=degree, values=self.values[:count], noise=self.noise[:count])


def affordable_degree(target: Moments) -> int:
    """The highest degree whose moments are few enough to search with."""
    n = target.n_features
    if comb(n + 2, 2) > _MAX_CONDITIONS:
        raise ValueError(
            f"{n} columns are too many for these moments. Give degree 3 or 4, and no bounds that the fit breaks."
        )
    affordable = [k for top, most in _AFFORDABLE for k in range(top + 1) if comb(n + k, k) - 1 <= most]
    return min(target.degree, max([2, *affordable]))


def _magnitudes(values: Array, n: int, degree: int) -> Array:
    """Roughly E|zᵅ|: the size of the terms that cancel in a moment near 0."""
    table, even = exponents(n, degree), np.arange(0, degree + 1, 2)
    pure = values[positions(table, even[:, None, None] * np.eye(n, dtype=np.intp))]
    logs = np.log(np.maximum(pure, 1.0))
    return np.maximum(np.abs(values), np.exp(sum(np.interp(table[:, i], even, logs[:, i]) for i in range(n))))


@dataclass(frozen=True, eq=False)
class Candidates:
    """Weights (B, K) and points (B, K, q) in some parametrization."""

    weights: Array
    points: Array

    @classmethod
    def joined(cls, parts: Sequence[Candidates]) -> Candidates:
        return cls(np.concatenate([part.weights for part in parts]), np.concatenate([part.points for part in parts]))

    @property
    def size(self) -> int:
        """The number of components."""
        return self.weights.shape[1]

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, chosen: slice | Array) -> Candidates:
        return Candidates(self.weights[chosen], self.points[chosen])


@dataclass(frozen=True, eq=False)
class MomentFit:
    """Polished candidates, best first, with the squared misfit of the best and whether it settled."""

    candidates: Candidates
    cost: float
    converged: bool

    @property
    def best(self) -> Candidates:
        return self.candidates[:1]
