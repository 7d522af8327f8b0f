"""Moments of a sample: the generalised method of moments, with the order chosen by χ² plus the BIC penalty."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from sosmix._fit.matching.conditions import Candidates, Conditions, MomentFit
from sosmix._fit.matching.objective import Objective, reference_weighting
from sosmix._fit.matching.parametrization import Parametrization
from sosmix._fit.matching.polish import polish
from sosmix._fit.matching.result import LEVEL, MomentEvidence, Verdict, components, not_determined, too_few_moments
from sosmix._fit.matching.search import Hypothesis, MomentSearch
from sosmix._fit.matching.uncertainty import has_full_rank, standard_errors, tangent_jacobian
from sosmix.families._mixture import Mixture

_ROUNDS = 3


class SampleFit:
    """Chooses a model whose size is in `sizes`."""

    def __init__(
        self,
        parametrizations: Sequence[Parametrization],
        conditions: Conditions,
        starts: Sequence[Mixture],
        n_samples: float,
        sizes: range,
    ) -> None:
        self.n_samples, self.sizes = n_samples, sizes
        self.penalty = float(np.log(max(n_samples, 3.0)))
        self.search = MomentSearch(
            parametrizations, conditions, starts, trust=n_samples**0.5, negligible=1e-3 / max(n_samples, 100)
        )

    def run(self) -> Verdict:
        chosen = self._climb()
        for _ in range(_ROUNDS):
            previous, chosen = chosen, self._compare(chosen)
            if chosen == previous:
                break
        return self._verdict(chosen)

    def _statistic(self, model: Hypothesis) -> float:
        return self.n_samples * self.search.fits[model].cost

    def _bic(self, model: Hypothesis) -> float:
        return self._statistic(model) + self.penalty * model.n_parameters

    def _own_bic(self, model: Hypothesis) -> float:
        """Under the model's own weighting, which leaves the search's as it is."""
        search = self.search
        exploring, fit = search.weighting, search.fits[model]
        search.weigh_by({model: 1.0})
        search.settle(model, 10)
        bic, search.weighting, search.fits[model] = self._bic(model), exploring, fit
        return bic

    def _best(self, models: Sequence[Hypothesis]) -> Hypothesis:
        return min([model for model in models if model.size in self.sizes] or models, key=self._bic)

    def _climb(self) -> Hypothesis:
        """Add components until that stops paying; gives the best model met."""
        search = self.search
        level = [Hypothesis(1, parametrization) for parametrization in search.parametrizations]
        for model in level:
            search.grow(model)
        leader, idle = self._best(level), 0
        # One size beyond the largest allowed is fitted too, to merge down from.
        for size in range(2, self.sizes[-1] + 2):
            if size > self.sizes[0] + 1 and level[0].resized(-1).n_parameters >= search.weighting.rank:
                break
            level = self._next_level(level, leader)
            if size > self.sizes[-1]:
                break
            self._weigh_between(leader, self._best(level))
            for model in (leader, *level):
                search.settle(model, 30)
            leader = self._best([leader, *level])
            idle = 0 if leader in level or size <= self.sizes[0] else idle + 1
            if idle >= (1 if self._is_plausible(leader) else 2):
                break
        return leader

    def _next_level(self, level: list[Hypothesis], leader: Hypothesis) -> list[Hypothesis]:
        """Fit one component more in at least one parametrization, and wherever the penalty alone allows."""
        search = self.search
        to_beat = self._bic(leader) if leader.size in self.sizes else np.inf
        search.explore_around(min(level, key=self._statistic))
        grown: list[Hypothesis] = []
        for parent in level:
            model, is_last = parent.resized(1), parent == level[-1]
            is_needed = not grown and (is_last or model.parametrization is leader.parametrization)
            if is_needed or self.penalty * model.n_parameters < to_beat:
                search.settle(parent, 10)
                search.grow(model)
                grown.append(model)
                if not is_last and model.size in self.sizes:
                    to_beat = min(to_beat, self._own_bic(model))
        return grown

    def _weigh_between(self, model: Hypothesis, richer: Hypothesis) -> None:
        """A richer fit covers stray points that would dominate χ² if the smaller one alone set the weights."""
        is_other = richer != model and richer in self.search.fits
        self.search.weigh_by({model: 2 / 3, richer: 1 / 3} if is_other else {model: 1.0})

    def _is_plausible(self, model: Hypothesis) -> bool:
        return self._statistic(model) < max(self.search.weighting.rank - model.n_parameters, 0) + 2 * self.penalty

    def _compare(self, leader: Hypothesis) -> Hypothesis:
        """Revisit all models, from the largest down, under one weighting."""
        search = self.search
        self._weigh_between(leader, leader.resized(1))
        search.settle(leader)
        to_beat = self._bic(leader) + self.penalty
        for model in sorted(search.fits, key=lambda model: -model.size):
            could_win = self.penalty * model.n_parameters < to_beat
            if could_win and model.size >= leader.size - 1 and model.resized(1) in search.fits:
                search.shrink(model)
            else:
                search.settle(model, 10)
        return self._best(list(search.fits))

    def _evidence(self, model: Hypothesis, bic: float) -> MomentEvidence:
        test = moment_test(self.search.conditions, model, self.search.fits[model].best, self.n_samples)
        return MomentEvidence(model.size, model.parametrization.covariance_type, *test, bic)

    def _estimate(self, model: Hypothesis) -> MomentFit:
        """Iterate the model's own weighting: one that follows the sample's noise would bias the estimate.

        If stray points then dominate χ², the fit is better left with the weighting that covers them.
        """
        search = self.search
        blended, fit = search.weighting, search.fits[model]
        for _ in range(3):
            search.weigh_by({model: 1.0})
            search.settle(model)
            if self._statistic(model) > 4 * (search.weighting.rank + self.penalty):
                search.weighting, search.fits[model] = blended, fit
                break
        return search.settle(model)

    def _verdict(self, model: Hypothesis) -> Verdict:
        search = self.search
        bics = {tried: self._bic(tried) for tried in search.fits if tried.size <= self.sizes[-1]}
        fit = self._estimate(model)
        evidence = {tried: self._evidence(tried, bic) for tried, bic in bics.items()}
        own = evidence[model]
        objective = search.objective(model.parametrization)
        matches = bool(chdtrc(max(own.degrees_of_freedom, 1), own.statistic) >= LEVEL)
        is_determined = has_full_rank(tangent_jacobian(objective, fit.best)[0])
        notes = []
        if not matches:
            notes.append(
                f"The moments reject the best mixture found, of {components(model.size)} (χ² = {own.statistic:.4g} "
                f"on {own.degrees_of_freedom} degrees of freedom). Another family or more components may fit better."
            )
        elif not own.degrees_of_freedom:
            notes.append(too_few_moments(model, min(search.weighting.rank, model.n_parameters)))
        if own.degrees_of_freedom and not is_determined:
            notes.append(not_determined(model))
        errors = standard_errors(objective, fit.best, self.n_samples)
        return Verdict(model, fit, evidence, errors, matches, is_determined and own.degrees_of_freedom > 0, notes)


def moment_test(
    conditions: Conditions, model: Hypothesis, fitted: Candidates, n_samples: float
) -> tuple[float, int, float | None]:
    """The statistic, its degrees of freedom and the p-value (None without any), weighted by the fit's own moments.

    The variance of a high power comes from points too rare to be in the sample, so its mean is far from normal. The
    test therefore stops one degree above the first that over-determines the model, or at ½ log N if that is higher.
    """
    degrees = conditions.exponents.sum(axis=1)
    first = degrees[min(model.n_parameters, len(degrees) - 1)]
    for degree in range(min(max(first + 1, int(np.log(n_samples) / 2), 4), conditions.degree), conditions.degree + 1):
        weighting = reference_weighting(
            conditions.up_to(degree), [(1.0, model.parametrization, fitted)], n_samples**0.5
        )
        if weighting.rank > model.n_parameters or weighting.rank == len(weighting.conditions.values):
            break
    refitted = polish(Objective(model.parametrization, weighting), fitted, 1e-3 / max(n_samples, 100), iterations=20)
    statistic, freedom = n_samples * refitted.cost, max(weighting.rank - model.n_parameters, 0)
    return statistic, freedom, float(chdtrc(freedom, statistic)) if freedom else None
