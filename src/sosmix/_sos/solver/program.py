"""The problem that the solver takes, and the answer that it gives.

minimise    Σₖ costₖ · wₖ
subject to  Σₖ linksₖ wₖ = rhs,   vanishingₖ wₖ = 0,   Pᵀ diag(sign ∘ wₖ) P ⪰ 0 for each block of group k.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from sosmix._types import Array

Status: TypeAlias = Literal["optimal", "inaccurate", "infeasible", "time_limit", "interrupted", "failed"]

TIGHT = 1e-4
"""A proven bound within this share of the value is not worth another solve."""


@dataclass(frozen=True, eq=False)
class Block:
    basis: Array
    """P, shape (U, L)."""
    sign: Array | None = None
    """±1 of shape (U,); None for all +1."""
    guess: Array | float = 1.0
    """The block at a guess of the optimum: a positive semidefinite matrix (L, L), or a multiple of the identity."""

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
    guess: float | None = None
    """About the optimal value, if the blocks' guesses are right. The solver then starts near them."""


@dataclass(frozen=True)
class Settings:
    """How the solver starts and ends. Gaps that are not called relative count in the program's `unit`."""

    relative_gap: float = 2e-6
    """Iteration stops at a gap of relative_gap · |value| + absolute_gap."""
    absolute_gap: float = 1e-10
    acceptable_factor: float = 3.0
    """A run that can get no further is still optimal at this many times the relative gap, plus `acceptable_gap`."""
    acceptable_gap: float = 3e-8
    rough: bool = False
    """Judge by the gap alone once the residuals are small. That suits atoms that will be refined, and no proof."""
    rough_infeasibility: float = 0.02
    """The share of the first residuals that a rough solution may keep."""

    start: tuple[float, float] = (1.0, 0.3)
    """The slack and the dual start at these multiples of the identity, unless a guess is followed."""
    follow_guess: bool = True
    guess_barrier: float = 5.0
    """Near a guess, the barrier starts at this multiple of the guessed value."""
    guess_inflation: float = 100.0
    """And the slack at this multiple of the guessed one. A start that is too small costs more than one too large."""
    trial_steps: int = 2
    """A guess is given up if one of this many first steps is shorter than `least_trial_length`."""
    least_trial_length: float = 0.2
    max_iterations: int = 60
    patience: int = 25
    """Iterations without a gain before a run gives up."""
    final_patience: int = 3
    """The same once the error is within `final_factor` of the tolerance, where only rounding stops progress."""
    final_factor: float = 1e3
    closing_gap: float = 0.03
    """From this relative gap on, steps aim at no less than `closing_centering` of it until the dual is feasible."""
    closing_centering: float = 0.4
    diverged_value: float = 1e7
    """A dual value above this, and above `diverged_ratio` times its residual, suggests an infeasible program."""
    diverged_ratio: float = 1e10

    deadline: float = float("inf")
    """On the clock of `time.monotonic`."""
    on_iteration: Callable[[int, float, float], None] | None = None
    """Called with the iteration and the primal and dual values."""

    def tolerance(self, value: Any, unit: Any) -> Any:
        return self.relative_gap * abs(value) + self.absolute_gap * unit

    def accepts(self, error: float, value: float, unit: float) -> bool:
        """Whether a run that can get no further still counts as optimal."""
        absolute = max(self.acceptable_gap, self.absolute_gap) * unit
        return error <= self.acceptable_factor * self.relative_gap * abs(value) + absolute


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
