"""Rows in memory, on which mixtures are fitted and compared."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._em import criteria
from sosmix._em.background import BackgroundModel
from sosmix._em.e_steps import over_blocks
from sosmix._em.loop import EStep, Fit, Stopping, run_em
from sosmix._em.model import ComponentModel, Parameters, to_responsibilities
from sosmix._em.observations import Observations
from sosmix._selection.objective import Candidate, Criterion
from sosmix._types import Array

_BLOCK_ROWS = 8192
_BATCH_CELLS = 1 << 17
"""Of the responsibilities of the mixtures that advance together, so that they stay in a processor's cache."""
_FEW_STEPS = 10
_OUTSTANDING = 5
"""A row repeated this many times more than the typical one is a point mass, not a chance tie."""


@dataclass(frozen=True)
class Limits:
    """The user's: on the steps of any run of EM, and on the gain per row at which the last one stops."""

    max_steps: int | None = None
    tolerance: float | None = None

    def any_run(self, stopping: Stopping) -> Stopping:
        if self.max_steps is None:
            return stopping
        accelerate = stopping.accelerate and self.max_steps > _FEW_STEPS
        cycles = min(stopping.max_cycles, (self.max_steps - 1) // (3 if accelerate else 1))
        return Stopping(stopping.tolerance, cycles, accelerate)

    def final(self, stopping: Stopping, size: float) -> Stopping:
        return stopping if self.tolerance is None else replace(stopping, tolerance=self.tolerance * size)


NO_LIMITS = Limits()


class Sample:
    """The sketch's weights are scaled to its effective size, so that a subsample claims no more than it knows."""

    def __init__(self, sketch: Sketch, criterion: Criterion, limits: Limits = NO_LIMITS) -> None:
        self.limits = limits
        self.rows, self.criterion, self.size = sketch.rows, criterion, sketch.effective_size
        self.weights = sketch.weights * (self.size / sketch.total)
        self._observed: dict[object, tuple[Observations, list[Observations], float]] = {}

    def _in_coordinates(self, model: ComponentModel) -> tuple[Observations, list[Observations], float]:
        if model.coordinates not in self._observed:
            whole, starts = model.observe(self.rows, self.weights), range(0, len(self.rows), _BLOCK_ROWS)
            blocks = [whole.take(np.s_[i : i + _BLOCK_ROWS]) for i in starts] if len(starts) > 1 else [whole]
            self._observed[model.coordinates] = whole, blocks, float(whole.offsets @ self.weights)
        return self._observed[model.coordinates]

    def observed(self, model: ComponentModel) -> Observations:
        return self._in_coordinates(model)[0]

    def offset(self, model: ComponentModel) -> float:
        """The log-likelihood that the model's densities leave out."""
        return self._in_coordinates(model)[2]

    @cached_property
    def support_shares(self) -> Array:
        """How much each unit of a row's weight does to pin down a spread: (m,), or one number for all rows."""
        repeats = self.weights * max(1.0, len(self.rows) / self.size)
        support = np.minimum(repeats, 1 + np.log(np.maximum(repeats, 1)))
        shares = np.where(repeats >= _OUTSTANDING * np.median(repeats), repeats, support) / self.weights
        return shares[0] if np.ptp(shares) < 1e-9 else shares

    def penalty(self, n_parameters: float) -> float:
        """What the criterion charges for so many parameters."""
        return (
            criteria.aic(0, n_parameters) if self.criterion.name == "AIC" else criteria.bic(0, n_parameters, self.size)
        )

    def complexity(self, model: ComponentModel, counts: Array, criterion: Criterion) -> float:
        """What a criterion charges for a mixture whose components hold so many rows (K,)."""
        centres = criterion.centres * (self.observed(model).n + 1) * len(counts)
        discount = model.prior_discount(counts) if criterion.is_shrunk else 0.0
        return self.penalty(model.n_parameters(len(counts)) + centres) - discount

    def log_densities(self, model: ComponentModel, parameters: Parameters, log_weights: Array) -> Array:
        """Shape (B, K, m), with the log-weights added."""
        parts = [model.log_density(data, parameters, log_weights) for data in self._in_coordinates(model)[1]]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def posterior(self, fit: Fit) -> tuple[Array, Array]:
        """Each row's log-density without its offset (m,), and the responsibilities (K, m)."""
        (joint,) = self.log_densities(fit.model, fit.parameters, fit.log_weights)
        densities = to_responsibilities(joint, self.weights)
        if isinstance(fit.model, BackgroundModel):  # Noise is in no component, so it shapes no start and no join.
            joint *= fit.model.with_background(densities[None], fit.parameters)[1]
        return densities, joint

    def statistics(self, model: ComponentModel, responsibilities: Array) -> Array:
        """Shape (B, K, S), from (B, K, m)."""
        parts = (model.statistics(data, own, None) for data, own in self.blocks(model, responsibilities))
        return reduce(model.pooled, parts)

    def blocks(self, model: ComponentModel, values: Array) -> Iterator[tuple[Observations, Array]]:
        """Runs of rows that fit in a processor's cache, each with its part of `values` (..., m)."""
        for start, data in zip(range(0, len(self.rows), _BLOCK_ROWS), self._in_coordinates(model)[1], strict=True):
            yield data, values[..., start : start + _BLOCK_ROWS]

    def fitted(
        self, model: ComponentModel, starts: Iterable[Array], stopping: Stopping, bar: float = np.inf
    ) -> list[Candidate]:
        """EM from each of these responsibilities (K, m), given up early if the score cannot fall below `bar`."""
        return self._run(model, [self.statistics(model, start[None]) for start in starts], None, stopping, bar)

    def resumed(self, earlier: Sequence[Candidate], stopping: Stopping, bar: float = np.inf) -> list[Candidate]:
        """More EM for fits of one model and K, which may have been made on another sample."""
        fits, statistics = [candidate.fit for candidate in earlier], []
        for candidate in earlier:
            statistics.append(candidate.fit.statistics.copy())
            statistics[-1][:, :, 0] *= self.size / candidate.sample.size
        found = self._run(fits[0].model, statistics, [fit.parameters for fit in fits], stopping, bar)
        return [replace(new, clusterings=old.clusterings) for new, old in zip(found, earlier, strict=True)]

    def _run(
        self, model: ComponentModel, starts: list[Array], last: list[Parameters] | None, stopping: Stopping, bar: float
    ) -> list[Candidate]:
        e_step, stopping, found = self._e_step(model), self.limits.any_run(stopping), []
        for batch in self._batches(starts):
            counts = [start.shape[1] for start in starts[batch]]
            statistics = np.concatenate([_padded(start, max(counts)) for start in starts[batch]])
            parameters = last and last[0]._make(map(np.concatenate, zip(*last[batch], strict=True)))
            goals = None
            if bar < np.inf:
                goals = np.array(
                    [self.complexity(model, start[0, :, 0], self.criterion) - bar for start in starts[batch]]
                ) / 2 - self.offset(model)
            found += run_em(model, e_step, statistics, stopping, parameters=parameters, goals=goals)
        return [Candidate(fit, self) for fit in found]

    def _e_step(self, model: ComponentModel) -> EStep:
        return partial(over_blocks, model, self._in_coordinates(model)[1])

    def _batches(self, starts: list[Array]) -> Iterator[slice]:
        widest = max(
            (max(start.shape[2], min(len(self.rows), _BLOCK_ROWS)) * start.shape[1] for start in starts), default=1
        )
        size = max(1, _BATCH_CELLS // widest)
        return (slice(first, first + size) for first in range(0, len(starts), size))


def _padded(statistics: Array, count: int) -> Array:
    if statistics.shape[1] == count:
        return statistics
    padded = statistics[:, np.minimum(np.arange(count), statistics.shape[1] - 1)]
    padded[:, statistics.shape[1] :, 0] = 0
    return padded
