"""Exact moments: the smallest mixture that reproduces them to rounding."""

from collections.abc import Sequence

import numpy as np

from sosmix._refinement.matching.candidates import Fit
from sosmix._refinement.matching.chart import Chart
from sosmix._refinement.matching.conditions import EPS, Conditions
from sosmix._refinement.matching.objective import Objective
from sosmix._refinement.matching.polish import polish
from sosmix._refinement.matching.result import MomentEvidence
from sosmix._refinement.matching.search import Model, Search
from sosmix._refinement.matching.uncertainty import has_full_rank, jacobian_rank, tangent_jacobian
from sosmix._refinement.matching.verdict import Verdict, components, not_determined, too_few_moments
from sosmix._refinement.matching.weighting import Weighting
from sosmix.families._mixture import Mixture

# Relative misfits: of arithmetic in double precision, and of moments written with eight digits.
_ROUNDING = 2e-14
_TYPED = 3e-8
_CLIFF = 1e5
"""The last component of a finite mixture lowers the misfit by more than this. For a continuous one it falls evenly."""


class ExactFit:
    """Chooses a model whose size is in `sizes`. The search uses `conditions`; the misfit is of `everything`."""

    def __init__(
        self,
        charts: Sequence[Chart],
        conditions: Conditions,
        everything: Conditions,
        starts: Sequence[Mixture],
        sizes: range,
    ) -> None:
        self.sizes = sizes
        self.search = Search(charts, conditions, starts, trust=1e4, negligible=1e-24)
        self.rank = self.search.weighting.rank
        if self.rank == len(conditions.values):
            self.rank = len(everything.values)
        count = len(everything.values)
        self.relative = Weighting(everything, 4 * EPS / everything.noise / np.sqrt(count), self.rank)
        self.sharpened: dict[Model, Fit] = {}

    def run(self) -> Verdict:
        self._climb()
        return self._verdict(self._choose())

    def _misfit(self, model: Model) -> float:
        return self.sharpened[model].cost ** 0.5

    def _sharpen(self, model: Model) -> None:
        """Polish the search's fit with each moment weighted by its own precision."""
        fit = self.search.fits[model]
        objective, is_close = Objective(model.chart, self.relative), fit.cost < 1e-4
        found = polish(objective, fit.best, (EPS / 8) ** 2, 150 if is_close else 5, damping=1e-10)
        if model not in self.sharpened or found.cost < self.sharpened[model].cost:
            self.sharpened[model] = found

    def _is_exact(self, model: Model) -> bool:
        """Whether the misfit is within the rounding of the moments and of the parameters themselves."""
        one = self.sharpened[model].best
        slopes = Objective(model.chart, self.relative).profiles_and_slopes(one.points[0])[1]
        grain = one.weights[0] @ np.linalg.norm(slopes, axis=-1) @ model.chart.resolution
        return self._misfit(model) <= _ROUNDING + grain

    def _is_sudden(self, model: Model) -> bool:
        smaller = model.resized(-1)
        return smaller not in self.sharpened or self._misfit(smaller) > _CLIFF * max(self._misfit(model), EPS / 8)

    def _climb(self) -> None:
        search = self.search
        for size in range(1, self.sizes[-1] + 2):
            for chart in search.charts:
                model = Model(size, chart)
                search.grow(model)
                self._sharpen(model)
                # A fit with a component to spare often leads to a smaller one that was missed.
                while model.size > 1:
                    model = model.resized(-1)
                    before = search.settle(model, 30).cost
                    if search.shrink(model).cost > 0.5 * before:
                        break
                    self._sharpen(model)
                if any(model.size in self.sizes and self._is_exact(model) for model in self.sharpened):
                    return
            level = [Model(size, chart) for chart in search.charts]
            if size > self.sizes[0] and level[0].resized(-1).n_parameters >= self.rank:
                return
            search.explore_around(min(level, key=lambda model: search.fits[model].cost))

    def _choose(self) -> Model:
        allowed = [model for model in self.sharpened if model.size in self.sizes]
        exact = [model for model in allowed if self._is_exact(model)]
        typed = [model for model in allowed if self._misfit(model) <= _TYPED and self._is_sudden(model)]
        confirmed = [model for model in exact if self._doubt(model) is None]
        for group in (confirmed, typed, exact):
            if group:
                return group[0]
        least = min(map(self._misfit, allowed))
        return next(model for model in allowed if self._misfit(model) <= 2 * least)

    def _doubt(self, model: Model) -> str | None:
        """Why the moments do not over-determine this model's fit, or None if they do."""
        if model.n_parameters >= self.rank:
            return too_few_moments(model, self.rank)
        one, conditions = self.sharpened[model].best, self.search.conditions
        if not has_full_rank(tangent_jacobian(self.search.objective(model.chart), one)[0]):
            return not_determined(model)
        everything = self.relative.conditions
        odd = everything.exponents.sum(axis=1) % 2 == 1
        if conditions.degree == everything.degree and (np.abs(everything.values) <= 1e7 * everything.noise)[odd].all():
            even = Weighting(everything, self.relative.whitener * ~odd, self.rank)
            if jacobian_rank(tangent_jacobian(Objective(model.chart, even), one)[0]) >= (~odd).sum():
                return (
                    f"The moments are symmetric, and those of even degree are too few to confirm {components(model.size)}"
                    ": other mixtures, of other orders too, may have the same. Give moments of a higher degree."
                )
        if self._misfit(model) <= _TYPED and not self._is_sudden(model):
            return (
                f"With {components(model.size - 1)} the match is nearly as close, as happens for a continuous mixing "
                "measure or for components that almost coincide. The moments do not settle the number of components."
            )
        return None

    def _verdict(self, model: Model) -> Verdict:
        misfit, is_exact, doubt = self._misfit(model), self._is_exact(model), self._doubt(model)
        matches = is_exact or (misfit <= _TYPED and self._is_sudden(model))
        notes = [doubt] if doubt else []
        if not matches:
            notes.append(
                f"No mixture found reproduces the moments: the best, of {components(model.size)}, has a relative "
                f"misfit of {misfit:.1e}. The mixing measure may be continuous, or the family wrong. If these are the "
                "moments of a sample, give n_samples."
            )
        elif not is_exact:
            notes.append(f"The moments are matched to a relative error of {misfit:.0e}, taken to be their rounding.")
        evidence = {
            tried: MomentEvidence(
                tried.size,
                tried.chart.covariance_type,
                self._misfit(tried),
                max(self.rank - tried.n_parameters, 0),
                None,
                None,
            )
            for tried in self.sharpened
            if tried.size <= self.sizes[-1]
        }
        fit = self.sharpened[model]
        settled = matches or fit.converged or self.search.fits[model].converged
        return Verdict(model, Fit(fit.candidates, fit.cost, settled), evidence, None, matches, doubt is None, notes)
