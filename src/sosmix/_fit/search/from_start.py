"""EM from what the user knows, with no search: a start, or the labels of some rows. Components keep their order."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from sosmix._data.batch import UNLABELLED
from sosmix._fit.em import ONE_STEP, Stopping
from sosmix._fit.search.fit_table import best_of
from sosmix._fit.search.objective import Candidate, Sample
from sosmix._types import Array
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.model_set import ModelSet

_CONVERGED = Stopping(1e-6, 1000)
_COMPARED = Stopping(0.02, 20)


def labelled_start(sample: Sample, initializer: Component, count: int) -> Array:
    """Responsibilities (K, m) under components fitted to the labelled rows alone."""
    shares = (np.arange(count)[:, None] == sample.batch.labels) * sample.weights
    shares += sample.weights * (shares.sum(axis=1).min() / sample.size / 10)  # So that one row has a spread.
    return sample.fitted(initializer, [shares], ONE_STEP)[0].responsibilities


def matched_start(sample: Sample, chances: Array) -> Array:
    """The probabilities (K, m) under a fit without labels, as responsibilities in the order that suits the labels."""
    from scipy.optimize import linear_sum_assignment

    known = (np.arange(len(chances))[:, None] == sample.batch.labels) * sample.weights
    order = linear_sum_assignment(known @ chances.T, maximize=True)[1]
    return np.where(sample.batch.labels == UNLABELLED, chances[order] * sample.weights, known)


def best_from(sample: Sample, models: Sequence[Component], starts: Iterable[Array]) -> Candidate:
    """The best of the models from these responsibilities (K, m), converged."""
    starts = list(starts)
    if len(models) * len(starts) == 1:
        return sample.fitted(models[0], starts, sample.limits.final(_CONVERGED, sample.size))[0]
    best = best_of(found for model in models for found in sample.fitted(model, starts, _COMPARED))
    return sample.resumed([best], sample.limits.final(_CONVERGED, sample.size))[0]


def best_of_a_set(sample: Sample, model_set: ModelSet, starts: list[Array]) -> Candidate:
    """The same among the first models, and the further ones that their best suggests."""
    best = best_from(sample, model_set.models, starts)
    further = model_set.further(best.model, best.responsibilities, sample.size)
    return best_of([best, best_from(sample, further, [best.responsibilities])]) if further else best
