"""The problem that the solver takes, and the answer that it gives.

minimise    Σₖ costₖ · wₖ
subject to  Σₖ linksₖ wₖ = rhs,   vanishingₖ wₖ = 0,   Pᵀ diag(sign ∘ wₖ) P ⪰ 0 for each block of group k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from sosmix._types import Array

Status: TypeAlias = Literal["optimal", "inaccurate", "infeasible", "time_limit", "interrupted", "failed"]


@dataclass(frozen=True, eq=False)
class Block:
    basis: Array
    """P, shape (U, L)."""
    sign: Array | None = None
    """±1 of shape (U,); None for all +1."""

    def matrix(self, weights: Array) -> Array:
        return (self.basis.T * (weights if self.sign is None else weights * self.sign)) @ self.basis

    def adjoint(self, gram: Array) -> Array:
        values = ((self.basis @ gram) * self.basis).sum(axis=1)
        return values if self.sign is None else values * self.sign


@dataclass(frozen=True, eq=False)
class Group:
    """U variables, with the blocks that involve them alone."""

    cost: Array
    blocks: tuple[Block, ...]
    links: Array
    """Its columns of the shared equalities, shape (m, U)."""
    vanishing: Array
    """Orthonormal rows (v, U)."""


@dataclass(frozen=True, eq=False)
class Program:
    """All equalities together must be independent."""

    groups: tuple[Group, ...]
    rhs: Array
    unit: float = 1.0
    """The size of a large objective value; absolute tolerances are relative to it."""
    floor: float = float("-inf")
    """A value that the objective is known not to fall below."""


@dataclass(frozen=True)
class Settings:
    relative_gap: float = 2e-6
    """Iteration stops at a gap of relative_gap · |value| + absolute_gap · unit."""
    absolute_gap: float = 1e-10
    start: tuple[float, float] = (1.0, 0.3)
    """The slack and the dual start at these multiples of the identity."""
    max_iterations: int = 60
    deadline: float = float("inf")
    """On the clock of `time.monotonic`."""
    on_iteration: Callable[[int, float, float], None] | None = None
    """Called with the iteration and the primal and dual values."""

    def tolerance(self, value: Any, unit: Any) -> Any:
        return self.relative_gap * abs(value) + self.absolute_gap * unit

    def accepts(self, error: float, value: float, unit: float) -> bool:
        """Whether a run that can get no further still counts as optimal."""
        return error <= 3 * self.relative_gap * abs(value) + max(3e-8, self.absolute_gap) * unit


Grams: TypeAlias = list[list[Array]]
"""One symmetric matrix for each block of each group."""


@dataclass(eq=False)
class Solution:
    status: Status
    value: float
    weights: list[Array]
    """w of each group."""
    error: float
    """An estimate of |value − optimum|, from the gap and the residuals."""
    iterations: int
    duals: Sequence[Callable[[], Grams]] = field(default_factory=list)
    """Dual points to try as proofs of a lower bound, the best first."""
