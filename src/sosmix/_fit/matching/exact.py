"""Exact moments: the smallest mixture that reproduces them to rounding."""

from collections.abc import Sequence

import numpy as np

from sosmix._fit.matching.conditions import EPS, Candidates, Conditions, MomentFit
from sosmix._fit.matching.objective import Objective, Whitening
from sosmix._fit.matching.parametrization import Parametrization
from sosmix._fit.matching.polish import leap, polish
from sosmix._fit.matching.result import MomentEvidence, Verdict, components, not_determined, too_few_moments
from sosmix._fit.matching.search import Hypothesis, MomentSearch
from sosmix._fit.matching.uncertainty import has_full_rank, jacobian_rank, tangent_jacobian
from sosmix.families._mixture import Mixture

# Relative misfits: of arithmetic in double precision, and the most that may be an error of unknown origin.
_ROUNDING = 2e-14
_CLOSE = 3e-8
# The last component of a finite mixture lowers the misfit by more than this; for a continuous mixing measure it falls
# evenly. Moments with few digits leave less room to fall.
_CLIFF = 1e5
_WRITTEN_CLIFF = 1e3
_FADED = 1e-9


class ExactFit:
    """Chooses a model whose size is in `sizes`. The search uses `conditions`; the misfit is of `everything`.

    `precision` is the relative rounding of moments written with few digits, or 0.
    """

    def __init__(
        self,
        parametrizations: Sequence[Parametrization],
        conditions: Conditions,
        everything: Conditions,
        starts: Sequence[Mixture],
        sizes: range,
        precision: float,
    ) -> None:
        self.sizes, self.precision = sizes, precision
        self.search = MomentSearch(parametrizations, conditions, starts, trust=1e4, negligible=1e-24)
        self.rank = self.search.weighting.rank
        if self.rank == len(conditions.values):
            self.rank = len(everything.values)
        count = len(everything.values)
        self.relative = Whitening(everything, 4 * EPS / everything.noise / np.sqrt(count), self.rank)
        self.sharpened: dict[Hypothesis, MomentFit] = {}

    def run(self) -> Verdict:
        self._climb()
        return self._verdict(self._choose())

    def _misfit(self, model: Hypothesis) -> float:
        return self.sharpened[model].cost ** 0.5

    def _sharpen(self, model: Hypothesis) -> None:
        """Polish the search's fit with each moment weighted by its own precision."""
        fit = self.search.fits[model]
        objective, is_close = Objective(model.parametrization, self.relative), fit.cost < 1e-4
        negligible = (EPS / 8) ** 2
        found = polish(objective, fit.best, negligible, 10, damping=1e-10)
        if is_close and found.cost > EPS**2:
            start = leap(objective, Candidates.joined([found.best, fit.candidates]))
            found = polish(objective, start, negligible, 100, patience=32, damping=1e-10)
        if model not in self.sharpened or found.cost < self.sharpened[model].cost:
            self.sharpened[model] = found

    def _is_exact(self, model: Hypothesis) -> bool:
        """Whether the misfit is within the rounding of the moments and of the parameters themselves."""
        one = self.sharpened[model].best
        slopes = Objective(model.parametrization, self.relative).profiles_and_slopes(one.points[0])[1]
        grain = one.weights[0] @ np.linalg.norm(slopes, axis=-1) @ model.parametrization.resolution
        return self._misfit(model) <= _ROUNDING + grain

    def _is_sudden(self, model: Hypothesis) -> bool:
        smaller, misfit = model.resized(-1), max(self._misfit(model), EPS / 8)
        cliff = _WRITTEN_CLIFF if _ROUNDING < misfit <= self.precision else _CLIFF
        return smaller not in self.sharpened or self._misfit(smaller) > cliff * misfit

    def _is_rounded(self, model: Hypothesis) -> bool:
        """Whether the misfit looks like an error in the given moments rather than in the mixture."""
        misfit = self._misfit(model)
        return misfit <= self.precision or (misfit <= _CLOSE and self._is_sudden(model))

    def _try(self, model: Hypothesis) -> None:
        """Fit a new model, then revisit the smaller ones: a component to spare often leads to a fit that was missed."""
        search = self.search
        larger = search.grow(model).cost
        self._sharpen(model)
        is_first_close = sum(self._misfit(tried) < _CLOSE for tried in self.sharpened) == 1
        if is_first_close and _ROUNDING + self.precision < self._misfit(model) < _CLOSE:
            # Overlapping components make long, nearly level valleys, in which it is easy to stop short.
            larger = search.grow(model, effort=3).cost
            self._sharpen(model)
        while model.size > 1:
            model = model.resized(-1)
            before = search.settle(model, 30).cost
            after = search.shrink(model).cost
            if after > max(0.5 * before, 10 * larger, 1e-20):
                break
            self._sharpen(model)
            if after > 0.5 * before:
                break

    def _climb(self) -> None:
        search = self.search
        for size in range(1, self.sizes[-1] + 2):
            for parametrization in search.parametrizations:
                self._try(Hypothesis(size, parametrization))
                if any(model.size in self.sizes and self._is_exact(model) for model in self.sharpened):
                    return
            if any(self.sizes[0] <= model.size < size and self._is_rounded(model) for model in self.sharpened):
                return
            if size > self.sizes[0] and self._has_stalled(size):
                return
            level = [Hypothesis(size, parametrization) for parametrization in search.parametrizations]
            if size > self.sizes[0] and level[0].resized(-1).n_parameters >= self.rank:
                return
            search.explore_around(min(level, key=lambda model: search.fits[model].cost))

    def _has_stalled(self, size: int) -> bool:
        """Whether more components are of no use: two did not help, or the misfit has faded without a sudden fall."""
        now, last, before = (
            min((self._misfit(model) for model in self.sharpened if model.size <= size - back), default=np.inf)
            for back in range(3)
        )
        return now > 0.9 * before or last < _FADED

    def _choose(self) -> Hypothesis:
        allowed = [model for model in self.sharpened if model.size in self.sizes]
        exact = [model for model in allowed if self._is_exact(model)]
        rounded = [model for model in allowed if self._is_rounded(model)]
        confirmed = [model for model in exact if self._objection(model) is None]
        for group in (confirmed, rounded, exact):
            if group:
                return group[0]
        least = min(map(self._misfit, allowed))
        return next(model for model in allowed if self._misfit(model) <= 2 * least)

    def _objection(self, model: Hypothesis) -> str | None:
        """Why the moments do not over-determine this model's fit, or None if they do."""
        if model.n_parameters >= self.rank:
            return too_few_moments(model, self.rank)
        one, conditions = self.sharpened[model].best, self.search.conditions
        if not has_full_rank(tangent_jacobian(self.search.objective(model.parametrization), one)[0]):
            return not_determined(model)
        everything = self.relative.conditions
        odd = everything.exponents.sum(axis=1) % 2 == 1
        if conditions.degree == everything.degree and (np.abs(everything.values) <= 1e7 * everything.noise)[odd].all():
            even = Whitening(everything, self.relative.whitener * ~odd, self.rank)
            if jacobian_rank(tangent_jacobian(Objective(model.parametrization, even), one)[0]) >= (~odd).sum():
                return (
                    "The moments are symmetric, and those of even degree are too few to confirm this mixture: others, "
                    "of other orders too, may have the same moments. Give moments of a higher degree."
                )
        if self._misfit(model) <= max(_CLOSE, self.precision) and not self._is_sudden(model):
            return (
                f"With {components(model.size - 1)} the match is nearly as close, as happens for a continuous mixing "
                "measure or for components that almost coincide. The moments do not settle the number of components."
            )
        return None

    def _verdict(self, model: Hypothesis) -> Verdict:
        misfit, is_exact, objection = self._misfit(model), self._is_exact(model), self._objection(model)
        matches = is_exact or self._is_rounded(model)
        notes = [objection] if objection and matches else []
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
                tried.parametrization.covariance_type,
                self._misfit(tried),
                max(self.rank - tried.n_parameters, 0),
                None,
                None,
            )
            for tried in self.sharpened
            if tried.size <= self.sizes[-1]
        }
        # Far from a match, the search's weighting gives the more useful mixture: it serves the low degrees first.
        fit = self.sharpened[model] if matches or misfit <= _CLOSE else self.search.settle(model)
        settled = matches or fit.converged or self.search.fits[model].converged
        return Verdict(
            model, MomentFit(fit.candidates, fit.cost, settled), evidence, None, matches, objection is None, notes
        )
