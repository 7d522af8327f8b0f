"""The solver's iterates. The arithmetic of a step is in `_native/sdp_*.c`."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from sosmix._native import kernel
from sosmix._sdp.presolve import Elimination
from sosmix._sdp.program import Grams, Program, Settings
from sosmix._sdp.start import first_barrier, first_slack
from sosmix._types import Array

# From this many variables in a group, a step may take a tenth of a second.
_SLOW_VARIABLES = 600
# Not every system lets Ctrl-C end a wait.
_WAIT_SECONDS = 0.1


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
        shape = [len(groups), sum(len(group.blocks) for group in groups), eliminations[0].share.shape[1]]
        self._length = _FIGURES
        for group, found in zip(groups, eliminations, strict=True):
            sizes = [block.basis.shape[1] for block in group.blocks]
            shape += [*found.coupling.shape[::-1], len(sizes), *sizes]
            self._length += len(group.cost) + sum(size**2 for size in sizes)
        self._is_slow = max(len(group.cost) for group in groups) >= _SLOW_VARIABLES
        self._memory = memory = np.zeros(kernel.sdp_lay_out(shape, None))
        kernel.sdp_lay_out(shape, memory)
        for k, (group, found) in enumerate(zip(groups, eliminations, strict=True)):
            kernel.sdp_set_group(memory, k, group.cost, scale, found.order, found.coupling, found.share, found.offset)
            for j, block in enumerate(group.blocks):
                guess, shift = first_slack(block, barrier, settings)
                if not kernel.sdp_set_block(memory, k, j, block.basis, block.sign, guess, shift, barrier):
                    kernel.sdp_set_block(memory, k, j, block.basis, block.sign, None, settings.start[0], barrier)

    def first(self) -> Iterate:
        written = np.zeros(self._length)
        kernel.sdp_describe(self._memory, written[2:])
        return _read(written)

    def step(self, least_centering: float, deadline: float) -> Iterate | None:
        """None if rounding has pushed the iterate out of its cone, or the deadline has cut the step short."""
        written = np.empty(self._length)

        def work(cancelled: Array | None) -> int:
            return int(kernel.sdp_step(self._memory, least_centering, cancelled, written))

        return _read(written) if (_watched(work, deadline) if self._is_slow else work(None)) else None


def _read(written: Array) -> Iterate:
    return Iterate._make([*written[:_FIGURES].tolist(), written[_FIGURES:]])


def _watched(work: Callable[[Array], int], deadline: float) -> int:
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
