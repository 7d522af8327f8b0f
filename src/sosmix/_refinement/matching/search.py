"""The best mixtures found so far of each size and structure, and the steps that improve them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosmix._refinement.matching.candidates import Candidates, Fit
from sosmix._refinement.matching.chart import Chart
from sosmix._refinement.matching.conditions import Conditions
from sosmix._refinement.matching.moves import insertions, merges, splits
from sosmix._refinement.matching.objective import Objective
from sosmix._refinement.matching.polish import PATIENCE, polish
from sosmix._refinement.matching.weighting import Weighting, reference_weighting
from sosmix.families._mixture import Mixture

_MAX_BREADTH = 24
_BREADTH_WORK = 3e6
"""Starts polished together × conditions × unknowns², about."""


class Model(NamedTuple):
    """A number of components in a chart."""

    size: int
    chart: Chart

    @property
    def n_parameters(self) -> int:
        return self.chart.n_parameters(self.size)

    def resized(self, change: int) -> "Model":
        return Model(self.size + change, self.chart)


class Search:
    """`fits` holds each model tried. A cost is for the weighting at the time when that model was last polished."""

    def __init__(
        self,
        charts: Sequence[Chart],
        conditions: Conditions,
        starts: Sequence[Mixture],
        trust: float,
        negligible: float,
    ) -> None:
        self.charts, self.conditions, self.negligible = charts, conditions, negligible
        self._starts, self._trust = starts, trust
        self.fits: dict[Model, Fit] = {}
        # One component with the target's mean and covariance gives the first weighting.
        low = conditions.exponents.sum(axis=1)
        self.weighting = Weighting(conditions, np.select([low == 1, low == 2], [1.0, 0.1], 0.0), len(low))
        for chart in charts:
            pool = Candidates(np.ones((len(chart.spread), 1)), chart.spread[:, None])
            self._polish(Model(1, chart), [pool[np.argsort(self.objective(chart).costs(pool))[:4]]])
        self._broad = (charts[-1], self.fits[Model(1, charts[-1])].best)
        self.explore_around(Model(1, charts[-1]))

    def objective(self, chart: Chart) -> Objective:
        return Objective(chart, self.weighting)

    def mixture(self, model: Model, one: Candidates | None = None) -> Mixture:
        one = one or self.fits[model].best
        return Mixture(model.chart.family, one.weights[0], model.chart.parameters(one.points[0]))

    def explore_around(self, model: Model) -> None:
        """Weigh by a measure somewhat wider than this model's fit, under which far moves are possible."""
        reference = [(0.7, model.chart, self.fits[model].best), (0.3, *self._broad)]
        self.weighting = reference_weighting(self.conditions, reference, self._trust, temper=True)

    def weigh_by(self, shares: dict[Model, float]) -> None:
        """Weigh optimally for a sample from a blend of these models' fits."""
        reference = [(share, model.chart, self.fits[model].best) for model, share in shares.items()]
        self.weighting = reference_weighting(self.conditions, reference, self._trust, temper=True)

    def settle(self, model: Model, iterations: int = 100) -> Fit:
        """Polish what is known of a model under the present weighting."""
        return self._polish(model, [], iterations)

    def grow(self, model: Model, effort: int = 1) -> Fit:
        """Search from the fits with one component fewer, from other charts' fits, and from the given starts."""
        objective, breadth = self.objective(model.chart), effort * self._breadth(model)
        others = [self.mixture(other) for other in self.fits if other.size == model.size and other != model]
        given = [] if model in self.fits and model.size > 1 else self._starts
        seeds = [self._reduced(model, start) for start in (*given, *others) if start.n_components >= model.size]
        if (smaller := self.fits.get(model.resized(-1))) is not None:
            for rank in range(min(len(smaller.candidates), 1 + effort)):
                parent, share = smaller.candidates[rank : rank + 1], breadth // (4 if rank else 2)
                with np.errstate(all="ignore"):
                    seeds += [splits(objective, parent, share), insertions(objective, parent, 2 * share // 3)]
        return self._polish(model, seeds, effort=effort)

    def shrink(self, model: Model) -> Fit:
        """Search from the fits with one component more."""
        larger, breadth = self.fits[model.resized(1)].candidates, self._breadth(model)
        objective = self.objective(model.chart)
        with np.errstate(all="ignore"):
            seeds = [merges(objective, larger[i : i + 1], breadth // (6 if i else 3) + 1) for i in range(len(larger))]
        return self._polish(model, seeds)

    def _breadth(self, model: Model) -> int:
        work = len(self.conditions.values) * (model.n_parameters + 1) ** 2
        return int(np.clip(_BREADTH_WORK / work, 6, _MAX_BREADTH))

    def _reduced(self, model: Model, start: Mixture) -> Candidates:
        one = Candidates(start.weights[None], model.chart.locate(start)[None])
        with np.errstate(all="ignore"):
            while one.size > model.size:
                one = merges(self.objective(model.chart), one, 1)
        return one

    def _polish(self, model: Model, seeds: list[Candidates], iterations: int = 100, effort: int = 1) -> Fit:
        known = [self.fits[model].candidates] if model in self.fits else []
        starts = Candidates.joined(known + seeds)
        self.fits[model] = polish(
            self.objective(model.chart), starts, self.negligible, effort * iterations, effort * PATIENCE
        )
        return self.fits[model]
