"""The iterates of a run, from which each program's solution is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sosmix._sdp.batch import Part, stacks_of
from sosmix._sdp.presolve import Elimination
from sosmix._sdp.program import Grams, Program, Settings, Solution, Status
from sosmix._types import Array


@dataclass(frozen=True)
class _Snapshot:
    rows: dict[int, int]
    """Where each program that is still running stands in the arrays."""
    weights: list[Array]
    duals: list[list[tuple[Array, Array]]]
    value: Array


class History:
    """Keeps each program's best iterate, since the last one may be spoilt by rounding."""

    def __init__(self, count: int) -> None:
        self.best_iteration = np.zeros(count, dtype=int)
        self.best_error = np.full(count, np.inf)
        self.status: list[Status] = ["inaccurate"] * count
        self._snapshots: list[_Snapshot] = []

    def __len__(self) -> int:
        return len(self._snapshots)

    def record(self, members: Array, parts: Sequence[Part], value: Array, error: Array) -> None:
        duals = [[(c.transform, c.spectrum) for c in part.cones] for part in parts]
        rows = {member: row for row, member in enumerate(members.tolist())}
        self._snapshots.append(_Snapshot(rows, [part.weights for part in parts], duals, value))
        improved = error < self.best_error[members]
        self.best_iteration[members[improved]] = len(self) - 1
        self.best_error[members[improved]] = error[improved]

    def mark(self, members: Array, status: Status) -> None:
        for index in members:
            self.status[index] = status

    def solution(
        self, index: int, program: Program, eliminations: Sequence[Elimination], scale: float, settings: Settings
    ) -> Solution:
        """`scale` is the factor by which the program's cost was divided."""
        visited = [snapshot for snapshot in self._snapshots if index in snapshot.rows]
        best = visited[self.best_iteration[index]]
        value, error = float(best.value[best.rows[index]]) * scale, float(self.best_error[index]) * scale
        status = self.status[index]
        if settings.accepts(error, value, program.unit):
            status = "optimal"
        weights = [w[best.rows[index]][np.argsort(e.order)] for w, e in zip(best.weights, eliminations, strict=True)]
        duals = [partial(_grams, snapshot, index, program, scale) for snapshot in reversed(visited)]
        return Solution(status, value, weights, error, len(visited) - 1, duals)


def _grams(snapshot: _Snapshot, index: int, program: Program, scale: float) -> Grams:
    row, result = snapshot.rows[index], []
    for stacks, duals in zip(stacks_of(program), snapshot.duals, strict=True):
        grams: dict[int, Array] = {}
        for members, (transform, spectrum) in zip(stacks, duals, strict=True):
            factors = transform[row] * np.sqrt(scale * spectrum[row])[..., None]
            grams.update(zip(members, factors.mT @ factors, strict=True))
        result.append([grams[j] for j in sorted(grams)])
    return result
