"""The solver: a primal-dual interior-point method with Nesterov–Todd scaling and Mehrotra's corrector.

The arithmetic of a step is in `_native/sdp_*.c`.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from math import inf, isfinite, sqrt
from typing import NamedTuple

import numpy as np

from sosmix._native.proofs import Solver
from sosmix._sos.solver.presolve import Elimination, eliminate
from sosmix._sos.solver.program import Block, Grams, Program, Settings, Solution, Status
from sosmix._types import Array

# From this many variables in a group, a step may take a tenth of a second.
_SLOW_VARIABLES = 600
# Not every system lets Ctrl-C end a wait.
_WAIT_SECONDS = 0.1
# Near a guess, the slack is padded so that the first dual stays below this: about the costs, which are divided to 1.
_LARGEST_DUAL = 0.5
# Keeps a residual of 0 from making any large dual value look like a ray.
_LEAST_PULL = 1e-3


class Iterate(NamedTuple):
    """The figures are for the divided costs."""

    primal_length: float
    """Of the step that led here."""
    dual_length: float
    value: float
    dual_value: float
    gap: float
    primal_residual: float
    dual_residual: float
    size: float
    """The length of the weights."""
    pull: float
    """The dual residual if the costs were 0."""
    point: Array
    """The weights, and then for each block an F with Fᵀ F = X."""

    def weights(self, program: Program) -> list[Array]:
        weights, start = [], 0
        for group in program.groups:
            weights.append(self.point[start : (start := start + len(group.cost))].copy())
        return weights

    def grams(self, program: Program, scale: float) -> Grams:
        grams: Grams = [[] for _ in program.groups]
        start = sum(len(group.cost) for group in program.groups)
        for group, row in zip(program.groups, grams, strict=True):
            for size in (block.basis.shape[1] for block in group.blocks):
                factor = self.point[start : (start := start + size**2)].reshape(size, size) * np.sqrt(scale)
                row.append(factor.T @ factor)
        return grams


_FIGURES = len(Iterate._fields) - 1


class Iteration:
    """One program in the kernels' memory, with its costs divided by `scale`."""

    def __init__(self, program: Program, eliminations: Sequence[Elimination], scale: float, settings: Settings) -> None:
        groups, barrier = program.groups, first_barrier(program, scale, settings)
        shapes = [
            (found.coupling.shape[1], len(found.coupling), [block.basis.shape[1] for block in group.blocks])
            for group, found in zip(groups, eliminations, strict=True)
        ]
        self._solver = solver = Solver(shapes, eliminations[0].share.shape[1], _FIGURES)
        self._is_slow = max(len(group.cost) for group in groups) >= _SLOW_VARIABLES
        for k, (group, own) in enumerate(zip(groups, eliminations, strict=True)):
            solver.set_group(k, group.cost, scale, own.order, coupling=own.coupling, share=own.share, offset=own.offset)
            for j, block in enumerate(group.blocks):
                start = partial(solver.set_block, k, j, block.basis, block.sign, barrier=barrier)
                guess, shift = first_slack(block, barrier, settings)
                if not start(guess=guess, shift=shift):
                    start(guess=None, shift=settings.start[0])

    def first(self) -> Iterate:
        return _read(self._solver.describe())

    def step(self, least_centering: float, deadline: float) -> Iterate | None:
        """None if rounding has pushed the iterate out of its cone, or the deadline has cut the step short."""
        work = partial(self._solver.step, least_centering)
        written = _watched(work, deadline) if self._is_slow else work()
        return None if written is None else _read(written)


def _read(written: Array) -> Iterate:
    return Iterate._make([*written[:_FIGURES].tolist(), written[_FIGURES:]])


def _watched(work: Callable[[Array], Array | None], deadline: float) -> Array | None:
    """Python sees Ctrl-C only between calls. So the kernel runs on another thread, and ends when its flag is set."""
    cancelled, done = np.zeros(1, dtype=np.int64), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            result = pool.submit(work, cancelled)
            result.add_done_callback(lambda _: done.set())
            while not done.wait(_WAIT_SECONDS) and time.monotonic() < deadline:
                pass
        finally:
            cancelled[0] = 1
    return result.result()


def cost_scale(program: Program) -> float:
    """The factor by which the solver divides the costs."""
    return float(max(program.unit, *(np.abs(group.cost).max() for group in program.groups)))


def follows_guess(program: Program, scale: float, settings: Settings) -> bool:
    return first_barrier(program, scale, settings) < settings.start[0] * settings.start[1]


def first_barrier(program: Program, scale: float, settings: Settings) -> float:
    """The product of the first slack and dual, for the costs divided by `scale`."""
    cold = settings.start[0] * settings.start[1]
    if program.guess is None or not settings.follow_guess:
        return cold
    return min(cold, settings.guess_barrier * program.guess / scale)


def first_slack(block: Block, barrier: float, settings: Settings) -> tuple[Array | None, float]:
    """A matrix, plus a multiple of the identity. The first dual is the barrier times its inverse, which is centred."""
    if barrier == settings.start[0] * settings.start[1]:
        return None, settings.start[0]
    guess, padding = settings.guess_inflation * block.guess, barrier / _LARGEST_DUAL
    return (guess, padding) if isinstance(guess, np.ndarray) else (None, guess + padding)


def solve(programs: Sequence[Program], settings: Settings) -> list[Solution]:
    """After Ctrl-C, the remaining programs stop at their start."""
    solutions = []
    for program, eliminations in zip(programs, eliminate(programs), strict=True):
        solutions.append(_solve(program, eliminations, settings))
        if solutions[-1].status == "interrupted":
            settings = replace(settings, deadline=float("-inf"))
    return solutions


def _solve(program: Program, eliminations: Sequence[Elimination], settings: Settings) -> Solution:
    run = Run(program, settings)
    iteration = Iteration(program, eliminations, run.scale, settings)
    run.record(iteration.first())
    try:
        while not (run.is_infeasible() or run.has_converged() or run.has_stalled() or run.has_wrong_guess()):
            is_late = time.monotonic() >= settings.deadline
            if is_late or not (iterate := iteration.step(run.least_centering(), settings.deadline)):
                return run.solution("time_limit" if time.monotonic() >= settings.deadline else "inaccurate")
            run.record(iterate)
    except KeyboardInterrupt:
        return run.solution("interrupted")
    if run.has_wrong_guess():
        del iteration  # Two would take twice the memory.
        return _solve(program, eliminations, replace(settings, follow_guess=False))
    return run.solution("infeasible" if run.is_infeasible() else "inaccurate")


class Run:
    """Keeps the best iterate, since the last one may be spoilt by rounding."""

    def __init__(self, program: Program, settings: Settings) -> None:
        self._program, self._settings, self.scale = program, settings, cost_scale(program)
        self._unit, self._floor = program.unit / self.scale, program.floor / self.scale
        self._is_guessing = follows_guess(program, self.scale, settings)
        self.iterates: list[Iterate] = []
        # The shares of the first residuals that are left.
        self._primal_left = self._dual_left = 1.0
        self._best_number, self._best_error = 0, inf

    def record(self, iterate: Iterate) -> None:
        self._primal_left *= 1 - iterate.primal_length
        self._dual_left *= 1 - iterate.dual_length
        self._last = self._without_the_start(iterate) if self._is_roughly_feasible else iterate
        self.iterates.append(self._last)
        self._error = self._estimated_error()
        self._tolerance = self._settings.tolerance(self._last.value, self._unit)
        if self._error < self._best_error:
            self._best_number, self._best_error = len(self.iterates) - 1, self._error
        if self._settings.on_iteration:
            values = self._last.value * self.scale, iterate.dual_value * self.scale
            self._settings.on_iteration(len(self.iterates) - 1, *values)

    def has_converged(self) -> bool:
        return self._error <= self._tolerance

    def has_stalled(self) -> bool:
        settings, steps = self._settings, len(self.iterates) - 1
        is_final = not settings.rough and self._best_error < settings.final_factor * self._tolerance
        patience = settings.final_patience if is_final else settings.patience
        return steps - self._best_number >= patience or not isfinite(self._error) or steps >= settings.max_iterations

    def has_wrong_guess(self) -> bool:
        """Whether a short step at the start shows that the optimum is far from the guess."""
        is_trial = self._is_guessing and 0 < len(self.iterates) - 1 <= self._settings.trial_steps
        return is_trial and max(self._last.primal_length, self._last.dual_length) < self._settings.least_trial_length

    def is_infeasible(self) -> bool:
        """Whether the dual iterate has become a ray along which the dual value grows without end."""
        settings, last = self._settings, self._last
        return last.dual_value > max(settings.diverged_value, settings.diverged_ratio * max(last.pull, _LEAST_PULL))

    def least_centering(self) -> float:
        """A proof needs an exactly feasible dual point, which takes one full step; a centring step is full."""
        height = abs(self._last.value - max(self._floor, 0))
        is_closing = self._dual_left > 0 and self._last.gap < self._settings.closing_gap * height
        return self._settings.closing_centering if is_closing else 0.0

    def solution(self, status: Status) -> Solution:
        """`status` stands unless the best iterate is accurate enough to be optimal."""
        program, best = self._program, self.iterates[self._best_number]
        value, error = best.value * self.scale, self._best_error * self.scale
        if self._settings.accepts(error, value, program.unit):
            status = "optimal"
        duals = [partial(iterate.grams, program, self.scale) for iterate in reversed(self.iterates)]
        return Solution(status, value, best.weights(program), error, len(self.iterates) - 1, duals)

    @property
    def _is_roughly_feasible(self) -> bool:
        return self._settings.rough and max(self._primal_left, self._dual_left) <= self._settings.rough_infeasibility

    def _without_the_start(self, iterate: Iterate) -> Iterate:
        """The first weights meet the equalities and nothing else, so what is left of them only blurs the atoms."""
        first, left = self.iterates[0], self._primal_left
        count, point = sum(len(group.cost) for group in self._program.groups), iterate.point
        point[:count] = (point[:count] - left * first.point[:count]) / (1 - left)
        return iterate._replace(value=(iterate.value - left * first.value) / (1 - left))

    def _estimated_error(self) -> float:
        """The distance from the value to the optimum: the gap, and what each residual could hide."""
        last = self._last
        height = abs(last.value - self._floor)
        if self._is_roughly_feasible:
            return min(last.gap, height)
        gap = max(abs(last.value - last.dual_value), last.gap) + last.dual_residual * last.size
        return min(gap, height) + last.primal_residual * sqrt(last.gap) + self._primal_left
