"""Several mixtures of one size, held in arrays so that they are improved together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._types import Array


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
