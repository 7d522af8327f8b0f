"""The state of a batch of programs during the solver's loop, and the tests that end it for each."""

from collections.abc import Sequence

import numpy as np

from sosmix._sdp.batch import Part, stack_programs
from sosmix._sdp.history import History
from sosmix._sdp.presolve import Elimination
from sosmix._sdp.program import Program, Settings, Solution, Status
from sosmix._sdp.start import follows_guess, is_misled
from sosmix._sdp.step import Residuals, reduced_norm, take_step
from sosmix._types import Array

# Keeps a residual of 0 from making any large dual value look like a ray.
_LEAST_PULL = 1e-3


class Run:
    """The tests return a mask (B,) over the programs that are still running."""

    def __init__(
        self, programs: Sequence[Program], eliminations: Sequence[Sequence[Elimination]], settings: Settings
    ) -> None:
        self._programs, self._eliminations, self._settings = programs, eliminations, settings
        self.parts, self._scales = stack_programs(programs, eliminations, settings)
        self._units = np.array([program.unit for program in programs]) / self._scales
        self._floors = np.array([program.floor for program in programs]) / self._scales
        self._guessing = np.array([follows_guess(program, settings) for program in programs])
        self._misled = np.zeros(len(programs), dtype=bool)
        self._history, self._members = History(len(programs)), np.arange(len(programs))
        self._going = np.ones(len(programs), dtype=bool)
        # The share of the first primal and dual residuals that is left.
        self._infeasibility = np.ones((2, len(programs)))

    @property
    def iterations(self) -> int:
        """How many iterates have been recorded."""
        return len(self._history)

    def record(self) -> None:
        self.residuals = residuals = Residuals(self.parts)
        self._error = self._estimated_error()
        self._tolerance = self._settings.tolerance(residuals.value, self._units[self._members])
        self._history.record(self._members, self.parts, residuals.value, self._error)
        if self._settings.on_iteration:
            scale = self._scales[self._members[0]]
            self._settings.on_iteration(
                self.iterations - 1, residuals.value[0] * scale, residuals.dual_value[0] * scale
            )

    def has_converged(self) -> Array:
        return self._error <= self._tolerance

    def has_stalled(self) -> Array:
        settings, history, members = self._settings, self._history, self._members
        is_final = history.best_error[members] < settings.final_factor * self._tolerance
        patience = np.where(is_final, settings.final_patience, settings.patience)
        waited = self.iterations - 1 - history.best_iteration[members]
        return (waited >= patience) | ~np.isfinite(self._error) | (self.iterations > settings.max_iterations)

    def has_wrong_guess(self) -> Array:
        return self._misled[self._members]

    def is_infeasible(self) -> Array:
        """Whether the dual iterate has become a ray along which the dual value grows without end."""
        parts, residuals = self.parts, self.residuals
        large = residuals.dual_value > self._settings.diverged_value
        if not large.any():
            return large
        pull = reduced_norm(parts, [part.cost - dual for part, dual in zip(parts, residuals.dual, strict=True)])
        return residuals.dual_value > self._settings.diverged_ratio * np.maximum(pull, _LEAST_PULL)

    def stop(self, chosen: Array, status: Status = "inaccurate") -> None:
        """`status` stands unless the program's best iterate is accurate enough to be optimal."""
        self._history.mark(self._members[chosen & self._going], status)
        self._going = self._going & ~chosen

    def stop_all(self, status: Status) -> None:
        self.stop(self._going, status)

    def stop_those_that_cannot_step(self) -> None:
        """Rounding has pushed an iterate out of its cone: that program's best one so far stands."""
        able = np.array([len(self._members) > 1 and self._can_step(row) for row in range(len(self._members))])
        self.stop(able if able.all() else ~able)

    def continues(self) -> bool:
        """Whether any program goes on. The others leave the batch."""
        going = self._going
        if going.any() and not going.all():
            self.parts = [part.select(going) for part in self.parts]
            self._members, self._going = self._members[going], going[going]
            self._infeasibility, self.residuals = self._infeasibility[:, going], Residuals(self.parts)
        return bool(going.any())

    def least_centering(self) -> Array:
        """A proof needs an exactly feasible dual point, which takes one full step; a centring step is full."""
        height = np.abs(self.residuals.value - self._floors[self._members].clip(0))
        closing = (self._infeasibility[1] > 0) & (self.residuals.gap < self._settings.closing_gap * height)
        return np.where(closing, self._settings.closing_centering, 0.0)

    def advance(self, parts: list[Part], lengths: Array) -> None:
        """To the next iterate, which the primal and the dual reached by steps of `lengths` (2, B)."""
        self.parts, self._infeasibility = parts, self._infeasibility * (1 - lengths)
        members = self._members
        self._misled[members] |= self._guessing[members] & is_misled(self.iterations, lengths, self._settings)

    def solutions(self) -> list[Solution | None]:
        """None where the guess was wrong."""
        return [
            None
            if self._misled[index] and self._history.status[index] != "interrupted"
            else self._history.solution(index, program, found, float(self._scales[index]), self._settings)
            for index, (program, found) in enumerate(zip(self._programs, self._eliminations, strict=True))
        ]

    def _estimated_error(self) -> Array:
        """The distance from the value to the optimum: the gap, and what each residual could hide."""
        residuals = self.residuals
        size = np.sqrt(sum(np.vecdot(part.weights, part.weights) for part in self.parts))
        gap = np.maximum(np.abs(residuals.value - residuals.dual_value), residuals.gap)
        gap = np.minimum(gap + residuals.dual_norm * size, np.abs(residuals.value - self._floors[self._members]))
        return gap + residuals.primal_norm * np.sqrt(residuals.gap) + self._infeasibility[0]

    def _can_step(self, row: int) -> bool:
        alone = np.arange(len(self._members)) == row
        single = [part.select(alone) for part in self.parts]
        try:
            take_step(single, Residuals(single), self.least_centering()[alone], self._settings)
        except np.linalg.LinAlgError:
            return False
        return True
