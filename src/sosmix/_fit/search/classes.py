"""The search for a classifier: components for each known class (Hastie and Tibshirani, 1996).

The likelihood rewards a model for the shape of each class, which need not help to tell them apart. So the covariance,
the scale of skewed columns and the numbers of components are chosen by predicting labels that were withheld.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce

import numpy as np

from sosmix._data.batch import UNLABELLED, Cells
from sosmix._data.sketch import Sketch
from sosmix._fit.em import Fit, Stopping, run_em
from sosmix._fit.search.objective import CLUSTER_SCORE, Sample
from sosmix._fit.search.outliers import wild_rows
from sosmix._fit.search.skew import skewed_columns
from sosmix._fit.search.starts import first_start
from sosmix._native.em import to_responsibilities
from sosmix._types import Array, IntArray
from sosmix.families import Family
from sosmix.families._clusters import cluster_models, has_numbers, view_of
from sosmix.families._emissions.component import ABSENT, Component, Parameters
from sosmix.families._emissions.densities import log_shares
from sosmix.families._emissions.model_set import Request
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._emissions.view import View

_FOLDS, _JUDGED_ROWS, _JUDGED_CELLS = 5, 3000, 200_000
_COUNTS = 1, 2, 3, 5, 8, 12
_ROWS_PER_COMPONENT = 6
_FINALISTS, _PATIENCE = 3, 2
_TIE = 0.5
"""In the Brier score of all rows: half of one sure mistake."""
_PARTITIONED = Stopping(0.1, 2)

Parts = tuple[float, Array]
"""Of one class: their score, and their responsibilities (·, m)."""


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
        is_wild = _wild_rows(sketch, family)
        self.outlying, sketch = float(sketch.weights[is_wild].sum()), sketch.part(~is_wild)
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
            models = list(dict.fromkeys([trials[0].model, *firsts.values()]))
            losses = 0
            for partition in self._partitions(model_set.initializers(trials[0].model)[0]):
                more = sorted((self._trial(model, partition) for model in models), key=lambda own: own.brier)
                losses = losses + 1 if more[0].brier > min(own.brier for own in trials) - _TIE else 0
                trials, models = trials + more, [own.model for own in more[:_FINALISTS]]
                if losses == _PATIENCE:
                    break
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
        by_class, seen = [self._splitter(members, initializer) for members in self._members], {(1,) * len(self.classes)}
        for most in (None, *self._counts):
            parts = [self._preferred(split) if most is None else split(most) for split in by_class]
            if (counts := tuple(len(shares) for _, shares in parts)) not in seen:
                seen.add(counts)
                yield Partition(np.vstack([shares for _, shares in parts]), self.classes.repeat(counts))

    def _preferred(self, split: Callable[[int], Parts]) -> Parts:
        found = list[Parts]()
        for count in self._counts:
            found.append(split(count))
            if (best := min(range(len(found)), key=lambda place: found[place][0])) + _PATIENCE < len(found):
                break
        return found[best]

    def _splitter(self, members: Array, initializer: Component) -> Callable[[int], Parts]:
        """It splits one class into up to so many parts."""
        rows = Sketch(replace(self._judged.batch[members], labels=None), self._sample.weights[members], True)
        # Rows without a label help to fill a component.
        sample, needed = Sample(rows, CLUSTER_SCORE), max(_ROWS_PER_COMPONENT * self._members.sum() / len(members), 2)

        @cache
        def split(count: int) -> Parts:
            if count == 1 or count * needed <= len(rows.rows):
                (fit,) = sample.fitted(initializer, [first_start(sample.observed(initializer), count)], _PARTITIONED)
                if count == 1 or not fit.is_degenerate:
                    shares = np.zeros((fit.count, len(members)))
                    shares[:, members] = fit.responsibilities
                    return fit.score, shares
            return split(self._counts[self._counts.index(count) - 1])

        return split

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
            # With one total for all sets, EM stops none of them before the others.
            return np.full_like(total, total.sum()), reduce(model.pooled, parts)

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
        chances = np.exp(log_shares(logs.copy()))
        confusion = members * self._judged.weights[rows] @ (chances.argmax(axis=0)[:, None] == np.arange(len(starts)))
        own = (logs * members).sum(axis=0) + self._sample.observed(model).offsets[rows]
        return Trial(model, partition, confusion, ((chances - members) ** 2).sum(axis=0) @ weights / 2, own @ weights)


def _wild_rows(sketch: Sketch, family: Family) -> Array:
    """A mask (m,). Far rows that make up half of their class or more are what that class is like."""
    is_wild = wild_rows(view_of(family, sketch).of(sketch), family, has_heavy_tails=True)
    owners = np.unique(sketch.batch._field("labels"), return_inverse=True)[1]
    return is_wild & (np.bincount(owners, sketch.weights * (2 * is_wild - 1)) < 0)[owners]


def _allowed(labels: Array, owners: IntArray) -> Array:
    """Shape (K, m)."""
    return (owners[:, None] == labels) | (labels == UNLABELLED)


def _request(sketch: Sketch, family: Family, view: View) -> Request:
    numbers = view.of(sketch)
    logs = np.array(family.log_columns(numbers.batch.n))
    return Request(numbers, Standardization.of(Cells.of(numbers.batch), numbers.weights, logs, None))
