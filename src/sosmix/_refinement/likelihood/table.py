"""The best fit found so far for each model and number of components, on one sample."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._refinement.likelihood.em import Fit, run_em
from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.points import Points
from sosmix._types import Array

CRITERIA = ("auto", "bic", "icl", "aic")
_TOLERANCE = 0.03
_MAX_STEPS = 60
_SAME = 0.5
"""Scores this close are taken for the same local optimum."""


@dataclass(eq=False)
class Entry:
    fit: Fit
    log_likelihood: float
    """In the user's units."""
    criteria: dict[str, float]
    score: float
    """The chosen criterion, plus a penalty for components that are both small and narrow."""
    collapsed: Array
    """Which components rest on too few rows to have a spread."""
    tried: set[str] = field(default_factory=set)
    """The moves already made from here."""

    @property
    def count(self) -> int:
        return self.fit.count

    @property
    def model(self) -> Model:
        return self.fit.model

    @cached_property
    def rank(self) -> tuple[int, float]:
        """Lower is better. Among collapsed fits, a single component is the safest."""
        return min(self.count, 2) if self.collapsed.any() else 0, round(float(self.score), 6)


class Table:
    """The sketch's weights are scaled to its effective size, so that a subsample claims no more than it knows."""

    def __init__(self, sketch: Sketch, criterion: str) -> None:
        self.rows, self.criterion, self.size = sketch.rows, criterion, sketch.effective_size
        self.measure = "bic" if criterion == "auto" else criterion
        self.weights = sketch.weights * (self.size / sketch.total)
        self.cells: dict[tuple[Model, int], Entry] = {}
        self.work = 0.0
        self._points: dict[object, tuple[Points, float]] = {}

    def points(self, model: Model) -> Points:
        if model.coordinates not in self._points:
            self._points[model.coordinates] = model.points(self.rows, self.weights)
        return self._points[model.coordinates][0]

    def posterior(self, fit: Fit) -> tuple[Array, Array]:
        self.charge(fit.model, fit.count, 0.7)
        return fit.posterior(self.points(fit.model))

    def charge(self, model: Model, count: int, steps: float) -> None:
        self.work += steps * model.step_cost(self.points(model), count)

    def run(
        self,
        model: Model,
        masses: Array,
        *,
        to_beat: float = np.inf,
        tolerance: float = _TOLERANCE,
        max_steps: int = _MAX_STEPS,
        last: object = None,
    ) -> tuple[Entry, Array]:
        """EM from `masses` (K, m), given up early if the score cannot fall below `to_beat`. Not yet recorded."""
        points = self.points(model)
        rest = self._points[model.coordinates][1]
        goal = (self.penalty(model.n_parameters(len(masses))) - to_beat) / 2 - rest
        fit, masses = run_em(model, points, masses, tolerance=tolerance, max_steps=max_steps, goal=goal, last=last)
        self.charge(model, fit.count, fit.n_iter + 1)
        return self.assess(fit, masses), masses

    def rescored(self, fit: Fit) -> Entry:
        """The same parameters, judged on this sample. Not yet recorded."""
        densities, masses = self.posterior(fit)
        return self.assess(replace(fit, log_likelihood=float(densities @ self.weights)), masses)

    def penalty(self, n_parameters: int) -> float:
        return n_parameters * (2.0 if self.criterion == "aic" else np.log(max(self.size, 2.0)))

    def assess(self, fit: Fit, masses: Array) -> Entry:
        points = self.points(fit.model)
        log_likelihood = fit.log_likelihood + self._points[fit.model.coordinates][1]
        n_parameters = fit.model.n_parameters(fit.count)
        doubt = -2 * float(np.log(masses.max(axis=0) / points.weights) @ points.weights)
        bic = float(n_parameters * np.log(max(self.size, 2.0)) - 2 * log_likelihood)
        criteria = {"bic": bic, "icl": bic + doubt, "aic": 2 * n_parameters - 2 * log_likelihood}
        collapsed, suspicion = _frailty(fit, masses @ (points.support / points.weights))
        return Entry(
            fit, log_likelihood, criteria, float(np.fmin(criteria[self.measure] + suspicion, np.inf)), collapsed
        )

    def record(self, entry: Entry) -> bool:
        """Keep the entry if it is the best of its cell. Returns whether it is a new optimum."""
        old = self.cells.get((entry.model, entry.count))
        if old is not None and old.rank <= entry.rank:
            return False
        self.cells[entry.model, entry.count] = entry
        if old is not None and old.rank[0] == entry.rank[0] and old.score - entry.score < _SAME:
            entry.tried = old.tried
            return False
        return True

    def ranked(self, models: Iterable[Model], count: int | None = None) -> list[Entry]:
        """The entries of these models, the best first."""
        wanted = set(models)
        found = [entry for (model, k), entry in self.cells.items() if model in wanted and count in (None, k)]
        return sorted(found, key=lambda entry: entry.rank)


def _frailty(fit: Fit, support: Array) -> tuple[Array, float]:
    """Which components have collapsed, and a penalty for those that could be chance coincidences of a few rows.

    Some few rows always lie nearly on a point or a plane. The criteria do not charge for the many ways to pick them,
    so a component pays for being narrower than is typical, less and less as it holds more rows.
    """
    own = fit.model.own_rows()
    collapsed = support < (own + 1.5 if own and fit.count > 1 else 0.1)
    if support.sum() < fit.model.least_rows(fit.count):
        collapsed[support.argmin()] = True
    if not own or fit.count == 1:
        return collapsed, 0.0
    volumes = fit.model.log_volumes(fit.statistics, fit.parameters)
    narrowness = np.maximum(support @ volumes / support.sum() - volumes, 0)
    return collapsed, float(2 * (own + 1) * narrowness @ (1 / np.maximum(support - own, 1)))
