"""EM from what the user knows, with no search: starting parameters, or the labels of some rows.

Components keep their order. A labelled row belongs to its own component alone (McLachlan and Peel, 2000, §2.19).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial, reduce

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._em.e_steps import over_blocks
from sosmix._em.loop import ABSENT, ONE_STEP, EStep, Stopping
from sosmix._em.model import ComponentModel, Parameters
from sosmix._selection.fit_table import best_of
from sosmix._selection.objective import Candidate, Criterion
from sosmix._selection.sample import Limits, Sample
from sosmix._types import Array, IntArray

UNKNOWN = -1
_CONVERGED = Stopping(1e-6, 1000)
_COMPARED = Stopping(0.02, 20)


class LabelledSample(Sample):
    """`components` (m,) holds each row's own, or UNKNOWN."""

    def __init__(self, sketch: Sketch, components: IntArray, criterion: Criterion, limits: Limits) -> None:
        super().__init__(sketch, criterion, limits)
        self.components = components

    def _e_step(self, model: ComponentModel) -> EStep:
        whole = self.observed(model)
        parts = {int(k): whole.take(np.flatnonzero(self.components == k)) for k in np.unique(self.components)}

        def e_step(parameters: Parameters, log_weights: Array) -> tuple[Array, Array]:
            barred = partial(_barred, log_weights.shape[1])
            found = [over_blocks(model, [data], parameters, log_weights + barred(k)) for k, data in parts.items()]
            return np.sum([total for total, _ in found], axis=0), reduce(model.pooled, (own for _, own in found))

        return e_step

    def log_densities(self, model: ComponentModel, parameters: Parameters, log_weights: Array) -> Array:
        return super().log_densities(model, parameters, log_weights) + _barred(log_weights.shape[1], self.components)

    def labelled_start(self, guide: ComponentModel, count: int) -> Array:
        """Responsibilities (K, m) under components fitted to the labelled rows alone."""
        shares = (np.arange(count)[:, None] == self.components) * self.weights
        shares += self.weights * (shares.sum(axis=1).min() / self.size / 10)  # So that one row has a spread.
        return self.fitted(guide, [shares], ONE_STEP)[0].responsibilities

    def matched_start(self, chances: Array) -> Array:
        """The probabilities (K, m) under a fit without labels, as responsibilities in the order that suits those."""
        from scipy.optimize import linear_sum_assignment

        known = (np.arange(len(chances))[:, None] == self.components) * self.weights
        order = linear_sum_assignment(known @ chances.T, maximize=True)[1]
        return np.where(self.components == UNKNOWN, chances[order] * self.weights, known)


def _barred(count: int, components: IntArray | int) -> Array:
    """What to add to the log-weights, shape (K,) or (K, m)."""
    return np.where(np.equal.outer(np.arange(count), components) | (np.asarray(components) == UNKNOWN), 0.0, ABSENT)


def best_from(sample: Sample, models: Sequence[ComponentModel], starts: Iterable[Array]) -> Candidate:
    """The best of the models from these responsibilities (K, m), converged."""
    starts = list(starts)
    if len(models) * len(starts) == 1:
        return sample.fitted(models[0], starts, sample.limits.final(_CONVERGED, sample.size))[0]
    best = best_of(found for model in models for found in sample.fitted(model, starts, _COMPARED))
    return sample.resumed([best], sample.limits.final(_CONVERGED, sample.size))[0]
