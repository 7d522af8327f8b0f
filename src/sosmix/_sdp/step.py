"""One predictor-corrector step of the primal-dual interior-point method, for B programs at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from sosmix._sdp.batch import Part
from sosmix._sdp.cones import Cones, add_diagonal
from sosmix._sdp.newton import NewtonSystem
from sosmix._sdp.program import Settings
from sosmix._types import Array

Matrices: TypeAlias = list[list[Array]]
"""A stack of matrices for each cone stack of each part."""

# From this many variables in a group, factoring costs so much that further correctors pay.
_LARGE = 256
# No relative eigenvalue above this shortens a step.
_HARMLESS = -0.9


class Residuals:
    """How far an iterate is from optimal. The numbers have shape (B,)."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.primal = [[add_diagonal(c.apply(part.weights), -c.spectrum) for c in part.cones] for part in parts]
        self.dual = [part.cost - sum(c.adjoint_of_dual() for c in part.cones) for part in parts]
        self.rank = sum(c.spectrum[0].size for c in _cones(parts))
        self.gap = _inner([c.spectrum for c in _cones(parts)])
        self.value = _inner([part.cost for part in parts], [part.weights for part in parts])
        self.dual_value = _inner(
            [part.offset for part in parts],
            [dual[:, part.coupling.shape[2] :] for part, dual in zip(parts, self.dual, strict=True)],
        )
        self.primal_norm = np.sqrt(_inner(_flat(self.primal)))
        self.dual_norm = reduced_norm(parts, self.dual)


@dataclass
class _Direction:
    parts: Sequence[Part]
    weights: list[Array]
    slack: Matrices
    dual: Matrices

    @cached_property
    def least(self) -> Array:
        """The least relative eigenvalue of the primal and of the dual step, shape (2, B)."""
        least = np.full((2, len(self.weights[0])), _HARMLESS)
        for side, steps in zip(least, (self.slack, self.dual), strict=True):
            for cones, step in zip(_cones(self.parts), _flat(steps), strict=True):
                side[:] = cones.least_relative(step, side)
        return least

    def excess(self, residuals: Residuals) -> list[Array]:
        """By how much the dual step misses the dual equalities."""
        return [_adjoint(p, row) - wanted for p, row, wanted in zip(self.parts, self.dual, residuals.dual, strict=True)]

    def moved(self, changes: Sequence[Array]) -> "_Direction":
        """With the weights changed. ΔX is updated: computing it again from the total Δw would bring rounding back."""
        blocks = [[c.apply(change) for c in part.cones] for part, change in zip(self.parts, changes, strict=True)]
        return _Direction(
            self.parts,
            list(map(np.add, self.weights, changes)),
            [list(map(np.add, *rows)) for rows in zip(self.slack, blocks, strict=True)],
            [list(map(np.subtract, *rows)) for rows in zip(self.dual, blocks, strict=True)],
        )


def reduced_norm(parts: Sequence[Part], gradients: Sequence[Array]) -> Array:
    """The length of the part of the gradients that the equalities cannot absorb."""
    private, shared = zip(*(part.reduce(g) for part, g in zip(parts, gradients, strict=True)), strict=True)
    return np.sqrt(_inner([*private, reduce(np.add, shared)]))


def take_step(
    parts: Sequence[Part], residuals: Residuals, least_centering: Array, settings: Settings
) -> tuple[list[Part], Array]:
    """The next iterate, and the lengths (2, B) of the primal and the dual step."""
    system = NewtonSystem(parts, settings.tolerated_rounding)
    predictor, lengths = _predictor(parts, residuals, system)
    is_large = max(part.cost.shape[1] for part in parts) >= _LARGE
    power = settings.centering_powers[is_large]
    centering = np.maximum(_predicted_share(predictor, lengths, residuals) ** power, least_centering)
    direction = _corrector(predictor, centering, residuals, system)
    for _ in range(settings.further_correctors if is_large else 0):
        reach = _length(direction.least, 0.95).mean(axis=0)
        bolder = np.maximum(
            centering * np.where(reach > settings.bold_reach, settings.bold_factor, 1.0), least_centering
        )
        further = _corrector(direction, bolder, residuals, system)
        if (_length(further.least, 0.95).mean(axis=0) * (1 - bolder)).sum() < (reach * (1 - centering)).sum():
            break
        direction, centering = further, bolder
    direction = _refined(direction, residuals, system, settings)

    primal_length, dual_length = _length(
        direction.least, np.interp(lengths.min(axis=0), (0, 1), settings.step_fractions)
    )
    p, d = primal_length[:, None, None, None], dual_length[:, None, None, None]
    advanced = [
        replace(
            part,
            weights=part.weights + primal_length[:, None] * weights,
            cones=[c.advanced(p * s, d * x) for c, s, x in zip(part.cones, slacks, duals, strict=True)],
        )
        for part, weights, slacks, duals in zip(parts, direction.weights, direction.slack, direction.dual, strict=True)
    ]
    return advanced, np.array([primal_length, dual_length])


def _predictor(parts: Sequence[Part], residuals: Residuals, system: NewtonSystem) -> tuple[_Direction, Array]:
    """The step that aims straight at the optimum, and how far (2, B) it can be followed."""
    gradients = [-part.cost for part in parts]
    if (residuals.primal_norm**2 > 1e-8 * residuals.gap / residuals.rank).any():
        gradients = [g - _adjoint(part, row) for g, part, row in zip(gradients, parts, residuals.primal, strict=True)]
    weights = system.solve(gradients)
    slack = [
        [c.apply(change) + residual for c, residual in zip(part.cones, row, strict=True)]
        for part, change, row in zip(parts, weights, residuals.primal, strict=True)
    ]
    dual = [
        [add_diagonal(-step, -c.spectrum) for c, step in zip(part.cones, row, strict=True)]
        for part, row in zip(parts, slack, strict=True)
    ]
    # The two steps sum to −Λ, so one spectrum gives both lengths.
    extremes = np.array([c.relative_extremes(step) for c, step in zip(_cones(parts), _flat(slack), strict=True)])
    least = np.array([extremes[:, 0].min(axis=0), -1 - extremes[:, 1].max(axis=0)])
    return _Direction(parts, weights, slack, dual), _length(least, 1.0)


def _predicted_share(predictor: _Direction, lengths: Array, residuals: Residuals) -> Array:
    """The share of the gap that the predictor would leave."""
    slack, (primal, dual), gap = _flat(predictor.slack), lengths, residuals.gap
    along = _inner([np.einsum("...ii->...i", step) for step in slack], [c.spectrum for c in _cones(predictor.parts)])
    predicted = gap + primal * along - dual * (gap + along) + primal * dual * _inner(slack, _flat(predictor.dual))
    return np.clip(predicted / gap, 1e-6, 1)


def _corrector(previous: _Direction, centering: Array, residuals: Residuals, system: NewtonSystem) -> _Direction:
    """The step to that share of the gap which allows for the curvature along `previous` and removes both residuals."""
    parts, barrier = previous.parts, centering * residuals.gap / residuals.rank
    dual = [
        [c.corrected_target(s, x, barrier) - r for c, s, x, r in zip(part.cones, *rows, strict=True)]
        for part, *rows in zip(parts, previous.slack, previous.dual, residuals.primal, strict=True)
    ]
    start = _Direction(parts, [np.zeros_like(part.weights) for part in parts], residuals.primal, dual)
    return start.moved(system.solve(start.excess(residuals)))


def _refined(direction: _Direction, residuals: Residuals, system: NewtonSystem, settings: Settings) -> _Direction:
    """Iterative refinement of the dual equalities."""
    if (residuals.gap > settings.refining_gap).all():
        return direction  # Far from the optimum, rounding does no harm.
    enough = settings.refined_share * np.maximum(residuals.gap / residuals.rank, residuals.dual_norm)
    leftover = np.full(len(enough), np.inf)
    for _ in range(settings.refinements):
        excess = direction.excess(residuals)
        before, leftover = leftover, reduced_norm(direction.parts, excess)
        if ((leftover <= enough) | (leftover > 0.5 * before)).all():
            break
        direction = direction.moved(system.solve(excess))
    return direction


def _length(least_eigenvalue: Array, fraction: Array | float) -> Array:
    """That fraction of the way to the cone's boundary, and at most 1."""
    return fraction / np.maximum(-least_eigenvalue, fraction)


def _adjoint(part: Part, matrices: Sequence[Array]) -> Array:
    return reduce(np.add, [c.adjoint(matrix) for c, matrix in zip(part.cones, matrices, strict=True)])


def _cones(parts: Sequence[Part]) -> list[Cones]:
    return [c for part in parts for c in part.cones]


def _flat(matrices: Matrices) -> list[Array]:
    return [matrix for row in matrices for matrix in row]


def _inner(left: Sequence[Array], right: Sequence[Array] | None = None) -> Array:
    """The inner product for each program; by default of `left` with itself."""
    pairs = zip(left, right or left, strict=True)
    return reduce(np.add, [np.vecdot(a.reshape(len(a), -1), b.reshape(len(b), -1)) for a, b in pairs])
