"""A few digits of the optimum of small programs, in as few array operations as possible.

On small programs the time goes to Python's overhead and to eigenvalues. This predictor-corrector method takes the
direction of Helmberg, Rendl, Vanderbei and Wolkowicz (1996), which needs no eigenvalues; pads blocks
into few stacks; and keeps the equalities. It has no remedy for rounding, so it cannot give many digits.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import blas, lapack

from sosmix._sdp.cones import least_eigenvalues
from sosmix._sdp.program import Grams, Program, Settings, Solution
from sosmix._sdp.start import cost_scale, first_barrier, first_slack, follows_guess, is_misled
from sosmix._types import Array

# Groups share a Schur matrix up to this many variables, and blocks a stack if they need no more padding than this.
_JOINT_VARIABLES = 140
_PADDING = 12
_PANEL_ROWS = 48
# Past this many variables in a group, the arithmetic outweighs the overhead that this method saves.
_MAX_VARIABLES = 400
_MAX_ITERATIONS = 30
_STEP_FRACTION = 0.92
# How often a step's matrix is squared to find its length: for the predictor, and for the step that is taken.
_SQUARINGS = (3, 6)
# Keeps a Schur matrix definite under rounding.
_DIAGONAL_FACTOR = 1 + 1e-14


class _Stack:
    """Blocks on the same variables, padded to one size with a constant diagonal. `pair` holds slack and dual."""

    def __init__(self, program: Program, places: Sequence[tuple[int, int]], starts: Sequence[int], span: slice) -> None:
        self.places, self.span = places, span
        self.blocks = [program.groups[k].blocks[j] for k, j in places]
        size = max(block.basis.shape[1] for block in self.blocks)
        self.basis = np.zeros((len(places), size, span.stop - span.start))
        self.signed = self.basis.copy()
        self.identity = np.eye(size)
        self.padding = np.tile(self.identity, (len(places), 1, 1))
        for row, ((k, _), block) in enumerate(zip(places, self.blocks, strict=True)):
            own, columns = slice(block.basis.shape[1]), slice(starts[k] - span.start, starts[k + 1] - span.start)
            self.basis[row, own, columns] = block.basis.T
            self.signed[row, own, columns] = block.basis.T if block.sign is None else block.basis.T * block.sign
            self.padding[row, own] = 0
        self.transposed, self.signed_transposed = self.basis.mT.copy(), self.signed.mT.copy()

    def start(self, barrier: float, settings: Settings) -> None:
        slack = self.padding.copy()
        for matrix, block in zip(slack, self.blocks, strict=True):
            matrix[: block.basis.shape[1], : block.basis.shape[1]] = first_slack(block, barrier, settings)
        self.pair = np.array([slack, barrier * np.linalg.inv(slack)])
        self.residual = self.padding - slack
        self.step = np.empty_like(self.pair)

    def add_schur(self, total: Array) -> None:
        """Add its share to the Schur matrix. This also prepares the inverses that the other methods use."""
        self._whitening = np.linalg.cholesky(self.pair)
        for factor in self._whitening.reshape(-1, *self.identity.shape).mT:
            lapack.dtrtri(factor, 0, 0, 1)  # In place, on what LAPACK sees as an upper triangle.
        self._whitening_transposed = self._whitening.mT.copy()
        self._inverse = self._whitening_transposed[0] @ self._whitening[0]
        self._slack_images = self._inverse @ self.basis
        dual_images, size = self.pair[1] @ self.signed, self.basis.shape[2]
        # Only the upper triangle is needed. Panels of it stay in cache.
        for start in range(0, size, _PANEL_ROWS):
            rows = slice(start, start + _PANEL_ROWS)
            by_dual = self.signed_transposed[:, rows] @ dual_images[..., start:]
            by_slack = self.transposed[:, rows] @ self._slack_images[..., start:]
            total[rows, start:] += np.einsum("jab,jab->ab", by_dual, by_slack)

    def pull(self, barrier: float | None) -> Array:
        """Its share of the Newton system's right side: for the predictor, or for the corrector at this barrier."""
        self._aim = 0.0 if barrier is None else barrier * self.identity - self.step[1] @ self.step[0]
        wanted = self._aim - self.pair[1] @ self.residual
        return np.einsum("jlu,jlu->u", wanted @ self._slack_images, self.signed)

    def follow(self, change: Array) -> None:
        """Set `step` for this change of the weights."""
        np.add((self.signed * change[self.span]) @ self.transposed, self.residual, out=self.step[0])
        dual = (self._aim - self.pair[1] @ self.step[0]) @ self._inverse
        np.subtract(0.5 * (dual + dual.mT), self.pair[1], out=self.step[1])

    def least_relative(self, squarings: int) -> Array:
        """A little less than the least eigenvalue (2,) of `step` relative to `pair`."""
        return least_eigenvalues(self._whitening @ self.step @ self._whitening_transposed, squarings).min(axis=1)


class _NewtonSystem:
    """M Δw − Eᵀ y = pull and E Δw = defect, for a Schur matrix M with one diagonal block for each span."""

    def __init__(self, stacks: Sequence[_Stack], spans: Sequence[slice], equalities: Array) -> None:
        self._spans, self._factors = spans, []
        self._images = np.empty(equalities.shape, order="F")
        for span in spans:
            schur = np.zeros((span.stop - span.start,) * 2)
            for stack in stacks:
                if stack.span == span:
                    stack.add_schur(schur)
            self._factors.append(_factor(schur))
            self._images[:, span] = blas.dtrsm(1.0, self._factors[-1], equalities[:, span], 1, 1, 1)
        self._shared = _factor(self._images @ self._images.T)

    def solve(self, pull: Array, defect: Array) -> tuple[Array, Array]:
        half = self._substituted(pull, transposed=False)
        multipliers = lapack.dpotrs(self._shared, defect - self._images @ half, lower=True)[0]
        return self._substituted(half + multipliers @ self._images, transposed=True), multipliers

    def _substituted(self, vector: Array, *, transposed: bool) -> Array:
        for span, factor in zip(self._spans, self._factors, strict=True):
            vector[span] = blas.dtrsv(factor, vector[span], lower=True, trans=transposed)
        return vector


def _factor(matrix: Array) -> Array:
    matrix.reshape(-1)[:: len(matrix) + 1] *= _DIAGONAL_FACTOR
    factor, failed = lapack.dpotrf(matrix.T, 1, 0, 1)
    if failed:
        raise np.linalg.LinAlgError("The Schur matrix has no factor.")
    return factor


def solve_roughly(program: Program, settings: Settings) -> Solution | None:
    """None if the method does not reach the tolerance, or the program is too large for it."""
    if max(len(group.cost) for group in program.groups) > _MAX_VARIABLES:
        return None
    cold = [replace(settings, follow_guess=False)] if follows_guess(program, settings) else []
    for tried in [settings, *cold]:
        with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
            if solution := _iterate(program, tried):
                return solution
    return None


def _iterate(program: Program, settings: Settings) -> Solution | None:
    starts = np.cumsum([0, *(len(group.cost) for group in program.groups)]).tolist()
    stacks, spans = _stacks(program, starts)
    equalities, rhs = _equalities(program, starts)
    scale, barrier = cost_scale(program), first_barrier(program, settings)
    cost = np.concatenate([group.cost for group in program.groups]) / scale
    for stack in stacks:
        stack.start(barrier, settings)
    rank = sum(len(stack.identity) * len(stack.blocks) for stack in stacks)
    weights, multipliers, infeasibility = np.zeros(len(cost)), np.zeros(len(rhs)), np.ones(2)

    for iteration in range(_MAX_ITERATIONS):
        gap, value = sum(np.vdot(*stack.pair) for stack in stacks), cost @ weights
        error = min(max(gap, abs(value - rhs @ multipliers)), abs(value - program.floor / scale))
        is_feasible = max(infeasibility) <= settings.rough_infeasibility
        if is_feasible and error <= settings.tolerance(value, program.unit / scale):
            duals = [partial(_grams, program, stacks, scale)]
            return Solution("optimal", value * scale, np.split(weights, starts[1:-1]), error * scale, iteration, duals)

        system, defect = _NewtonSystem(stacks, spans, equalities), rhs - equalities @ weights
        _direction(stacks, system, cost, defect, None)
        lengths = _lengths(stacks, _SQUARINGS[0], 1.0)
        predicted = sum(np.vdot(*(stack.pair + lengths[:, None, None, None] * stack.step)) for stack in stacks)
        change, aimed = _direction(stacks, system, cost, defect, (predicted / gap) ** 2 * gap / rank)
        lengths = _lengths(stacks, _SQUARINGS[1], _STEP_FRACTION)
        if is_misled(iteration + 1, lengths, settings) and follows_guess(program, settings):
            return None

        weights += lengths[0] * change
        multipliers += lengths[1] * (aimed - multipliers)
        infeasibility *= 1 - lengths
        for stack in stacks:
            stack.pair += lengths[:, None, None, None] * stack.step
            stack.residual *= 1 - lengths[0]
    return None


def _direction(
    stacks: Sequence[_Stack], system: _NewtonSystem, cost: Array, defect: Array, barrier: float | None
) -> tuple[Array, Array]:
    """The change of the weights and the new multipliers; each stack keeps its own step."""
    pull = -cost
    for stack in stacks:
        pull[stack.span] += stack.pull(barrier)
    change, multipliers = system.solve(pull, defect)
    for stack in stacks:
        stack.follow(change)
    return change, multipliers


def _lengths(stacks: Sequence[_Stack], squarings: int, fraction: float) -> Array:
    """For the slack and the dual: that fraction of the way to the cone's boundary, and at most 1."""
    shrinkage: Array | float = fraction
    for stack in stacks:
        shrinkage = np.maximum(shrinkage, -stack.least_relative(squarings))
    return np.divide(fraction, shrinkage)


def _stacks(program: Program, starts: Sequence[int]) -> tuple[list[_Stack], list[slice]]:
    """The stacks, and the spans of variables that share a Schur matrix."""
    joined: list[list[int]] = []
    for k in range(len(program.groups)):
        if not joined or starts[k + 1] - starts[joined[-1][0]] > _JOINT_VARIABLES:
            joined.append([])
        joined[-1].append(k)
    stacks, spans = [], [slice(starts[groups[0]], starts[groups[-1] + 1]) for groups in joined]
    for groups, span in zip(joined, spans, strict=True):
        sizes = {(k, j): block.basis.shape[1] for k in groups for j, block in enumerate(program.groups[k].blocks)}
        while sizes:
            least = max(sizes.values()) - _PADDING
            stacks.append(_Stack(program, [place for place, size in sizes.items() if size >= least], starts, span))
            sizes = {place: size for place, size in sizes.items() if size < least}
    return stacks, spans


def _equalities(program: Program, starts: Sequence[int]) -> tuple[Array, Array]:
    """Orthonormal rows in Fortran order, and their right side."""
    rows = [np.hstack([group.links for group in program.groups])]
    for group, before, end in zip(program.groups, starts, starts[1:], strict=False):
        if len(group.vanishing):
            rows.append(np.pad(group.vanishing, ((0, 0), (before, starts[-1] - end))))
    matrix = np.concatenate(rows)
    triangle = np.asfortranarray(lapack.dgeqrf(matrix.T)[0][: len(matrix)])
    rhs = np.concatenate([program.rhs, np.zeros(len(matrix) - len(program.rhs))])
    return blas.dtrsm(1.0, triangle, matrix, trans_a=True), blas.dtrsv(triangle, rhs, trans=True)


def _grams(program: Program, stacks: Sequence[_Stack], scale: float) -> Grams:
    found = {
        place: scale * dual[: block.basis.shape[1], : block.basis.shape[1]]
        for stack in stacks
        for place, block, dual in zip(stack.places, stack.blocks, stack.pair[1], strict=True)
    }
    return [[found[k, j] for j in range(len(group.blocks))] for k, group in enumerate(program.groups)]
