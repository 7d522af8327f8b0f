"""The search for a classifier: components for each known class (Hastie and Tibshirani, 1996).

The likelihood rewards a model for the shape of each class, which need not help to tell them apart. So the covariance,
the scale of skewed columns and the numbers of components are chosen by predicting labels that were withheld.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy.special import logsumexp

from sosmix._data.batch import UNLABELLED, Cells
from sosmix._data.sketch import Sketch
from sosmix._fit.em import Fit, Stopping, run_em
from sosmix._fit.search.objective import CLUSTER_SCORE, Sample
from sosmix._fit.search.skew import skewed_columns
from sosmix._fit.search.starts import first_start
from sosmix._native.em import to_responsibilities
from sosmix._types import Array, IntArray
from sosmix.families import Family
from sosmix.families._clusters import cluster_models, has_numbers, view_of
from sosmix.families._emissions.component import ABSENT, Component, Parameters
from sosmix.families._emissions.model_set import Request
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._emissions.view import View

_FOLDS, _JUDGED_ROWS, _JUDGED_CELLS = 5, 3000, 200_000
_COUNTS = 1, 2, 3, 5, 8, 12
_ROWS_PER_COMPONENT = 6
_TIE = 0.5
"""In the Brier score of all rows: half of one sure mistake."""
_PARTITIONED = Stopping(0.1, 2)


@dataclass(frozen=True, eq=False)
class Partition:
    """Responsibilities (K, m) to start from, and the class (K,) of each component."""

    shares: Array
    owners: IntArray


@dataclass(frozen=True, eq=False)
class Trial:
    model: Component
    partition: Partition
    confusion: Array
    """Shape (C, C): the withheld rows of each class, by their likeliest class."""
    brier: float
    log_likelihood: float
    """Of the withheld rows with their labels."""


class ClassSearch:
    """The sketch's labels are positions among the classes. Call it with NumPy's warnings off."""

    def __init__(self, sketch: Sketch, family: Family, most: int | None, *, takes_logarithms: bool) -> None:
        self._sketch, self._family, self._takes_logarithms = sketch, family, takes_logarithms and has_numbers(family)
        self._judged = sketch.thinned(max(min(_JUDGED_ROWS, _JUDGED_CELLS // sketch.batch.n), _JUDGED_ROWS // 4))
        self._counts = sorted({min(count, most or count) for count in _COUNTS})
        self._sample, labels = Sample(self._judged, CLUSTER_SCORE), self._judged.batch._field("labels")
        self.classes = np.unique(labels[labels != UNLABELLED])
        self._members = labels == self.classes[:, None]
        # Rows without a label, and the only one of a class, are never withheld.
        places = np.where(self._members.sum(axis=1, keepdims=True) > 1, self._members.cumsum(axis=1), 0) * self._members
        self._is_withheld = (places.any(axis=0)) & (places.sum(axis=0) % _FOLDS == np.arange(_FOLDS)[:, None])
        self._steps = Stopping(0.0, 1 if (labels != UNLABELLED).all() else 6, accelerate=False)

    @cached_property
    def chosen(self) -> tuple[Trial, View]:
        whole, found = Partition(self._members * self._sample.weights, self.classes), dict[Trial, View]()
        views = [view_of(self._family, self._sketch)]
        if self._takes_logarithms and (warp := skewed_columns(views[0].of(self._judged), whole.shares)):
            views.append(replace(views[0], warp=warp))
        for view in views:
            model_set = cluster_models(_request(self._sketch, self._family, view), self._family, view)
            trials = sorted((self._trial(model, whole) for model in model_set.models), key=lambda own: own.brier)
            # Several components in a class can do with a simpler covariance than one.
            firsts = {own.model.name: own.model for own in reversed(trials)}
            models = dict.fromkeys([trials[0].model, *firsts.values()])
            for partition in self._partitions(model_set.initializers(trials[0].model)[0]):
                trials += [self._trial(model, partition) for model in models]
            found |= dict.fromkeys(trials, view)
        least = min(own.brier for own in found)
        best = max((own for own in found if own.brier <= least + _TIE), key=lambda own: own.log_likelihood)
        return best, found[best]

    def fit(self) -> Fit:
        """The chosen model, on all rows of the sketch."""
        trial, everything = self.chosen[0], np.ones((1, len(self._judged.rows)), dtype=bool)
        (fit,), _ = self._run(self._sample, trial.model, trial.partition, everything)
        if self._judged is not self._sketch:
            sample, owners = Sample(self._sketch, CLUSTER_SCORE), trial.partition.owners
            shares = sample.posterior(fit)[1] + 1e-12 * sample.weights
            (fit,), _ = self._run(
                sample,
                trial.model,
                Partition(shares * _allowed(sample.batch._field("labels"), owners), owners),
                np.ones((1, len(sample.rows)), dtype=bool),
            )
        return replace(fit, converged=True)

    def _partitions(self, initializer: Component) -> Iterator[Partition]:
        """Each class in as many parts as its own score prefers; then all classes in up to 2, 3, 5, … parts."""
        by_class = [self._parts_of(members, initializer) for members in self._members]
        choices = [[min(parts, key=lambda count: parts[count][0]) for parts in by_class]]
        choices += [[max(count for count in parts if count <= most) for parts in by_class] for most in self._counts]
        for counts in dict.fromkeys(map(tuple, choices)):
            if max(counts) > 1:
                shares = np.vstack([parts[count][1] for parts, count in zip(by_class, counts, strict=True)])
                yield Partition(shares, self.classes.repeat(counts))

    def _parts_of(self, members: Array, initializer: Component) -> dict[int, tuple[float, Array]]:
        """By their number: the score, and the responsibilities (·, m)."""
        part = self._judged.part(members)
        sample = Sample(Sketch(replace(part.batch, labels=None), self._sample.weights[members], True), CLUSTER_SCORE)
        counts = [count for count in self._counts if count == 1 or count * _ROWS_PER_COMPONENT <= len(part.rows)]
        starts, found = [first_start(sample.observed(initializer), count) for count in counts], {}
        for fit in sample.fitted(initializer, starts, _PARTITIONED):
            if fit.count == 1 or not fit.is_degenerate:
                found[fit.count] = fit.score, np.zeros((fit.count, len(members)))
                found[fit.count][1][:, members] = fit.responsibilities
        return found

    def _run(self, sample: Sample, model: Component, start: Partition, is_used: Array) -> tuple[list[Fit], Array]:
        """A fit to each set of rows (B, m), and the last joint log-probabilities (B, K, m) of all rows."""
        last = list[Array]()

        def e_step(parameters: Parameters, log_weights: Array) -> tuple[Array, Array]:
            last.clear()
            total, parts = np.zeros(len(is_used)), []
            for data, own in sample.blocks(model, is_used):
                joint, collect = model.evaluate(data, parameters, log_weights)
                last.append(joint.copy())
                joint[:, ~_allowed(data.batch._field("labels"), start.owners)] = ABSENT
                total += (to_responsibilities(joint, data.weights) * own) @ data.weights
                parts.append(collect(joint * own[:, None]))
            return total, reduce(model.pooled, parts)

        statistics = sample.statistics(model, start.shares * is_used[:, None])
        return run_em(model, e_step, statistics, self._steps), np.concatenate(last, axis=2)

    def _trial(self, model: Component, partition: Partition) -> Trial:
        joint = self._run(self._sample, model, partition, ~self._is_withheld)[1]
        folds, rows = np.nonzero(self._is_withheld)
        members, weights, starts = (
            self._members[:, rows],
            self._sample.weights[rows],
            np.searchsorted(partition.owners, self.classes),
        )
        logs = np.logaddexp.reduceat(np.nan_to_num(joint[folds, :, rows].T, nan=ABSENT), starts)
        chances = np.exp(logs - logsumexp(logs, axis=0))
        confusion = members * self._judged.weights[rows] @ (chances.argmax(axis=0)[:, None] == np.arange(len(starts)))
        own = (logs * members).sum(axis=0) + self._sample.observed(model).offsets[rows]
        return Trial(model, partition, confusion, ((chances - members) ** 2).sum(axis=0) @ weights / 2, own @ weights)


def _allowed(labels: Array, owners: IntArray) -> Array:
    """Shape (K, m)."""
    return (owners[:, None] == labels) | (labels == UNLABELLED)


def _request(sketch: Sketch, family: Family, view: View) -> Request:
    numbers = view.of(sketch)
    logs = np.array(family.log_columns(numbers.batch.n))
    return Request(numbers, Standardization.of(Cells.of(numbers.batch), numbers.weights, logs, None))
