"""A regression whose subjects each have an intercept, and perhaps slopes, of their own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from sosmix._data.batch import Batch, Cells
from sosmix._naming import argument
from sosmix._types import Array, IntArray
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.densities import definite
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.newton import unlinked
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.random_effects import (
    Quadrature,
    RandomEffectsModel,
    in_closed_form,
    marginal_log_density,
)
from sosmix.families._emissions.regression import LineUnits
from sosmix.families._emissions.responses import Responses
from sosmix.families._regression import Regression

_MOST_EFFECTS = 3
_SCREENED_SUBJECTS, _SCREENING_STEPS = 1000, 12
_STEP = 1e-4
_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(20)


class RandomEffects(Regression):
    """θ is that of a `Regression`, then the effects' deviations and their correlations, at the predictors' `centre`.

    `random` has 0 for the intercept, and the terms from 1. Empty `random`, and None for `is_spread_shared`, leave the
    choice to a fit.
    """

    name = "random-effects"

    def __init__(
        self, *given: Any, random: Sequence[int] = (), is_spread_shared: bool | None = None, **named: Any
    ) -> None:
        super().__init__(*given, **named)
        self.random, self.is_spread_shared = tuple(random), is_spread_shared
        self.needs_quadrature = not self._is_linear
        if not all(isinstance(j, int) and 0 <= j <= len(self.terms) for j in self.random):
            raise ValueError("The random effects name terms that the regression lacks. Fit and save the model again.")

    def saved_options(self) -> dict[str, Any]:
        return super().saved_options() | {"random": self.random, "is_spread_shared": self.is_spread_shared}

    @property
    def _pairs(self) -> tuple[IntArray, IntArray]:
        return np.triu_indices(len(self.random), 1)

    def parameter_names(self, n: int) -> list[str]:
        names = self.random_names
        pairs = (f"corr({names[i]}, {names[j]})" for i, j in zip(*self._pairs, strict=True))
        return [*super().parameter_names(n), *(f"sd({name})" for name in names), *pairs]

    def parameter_domain(self, n: int) -> Array:
        return np.vstack(
            [super().parameter_domain(n), *[[0, np.inf]] * len(self.random), *[[-1, 1]] * len(self._pairs[0])]
        )

    def _covariances(self, theta: Array) -> Array:
        """Of the effects at the centre, shape (K, q, q)."""
        deviations, pairs = np.split(theta[:, len(self.terms) + len(self._domains) :], [len(self.random)], axis=1)
        correlations = np.tile(np.eye(len(self.random)), (len(theta), 1, 1))
        first, second = self._pairs
        correlations[:, first, second] = correlations[:, second, first] = pairs
        return correlations * deviations[:, :, None] * deviations[:, None]

    def random_covariances(self, theta: Array) -> Array:
        shift = np.eye(len(self.random))
        shift[0] -= np.append(0, self.centre)[list(self.random)]
        return shift @ self._covariances(theta) @ shift.T

    def _design(self, predictors: Array) -> Array:
        """The terms (q, M) that the effects multiply, from the predictors (p, M)."""
        return np.vstack([np.ones(predictors.shape[1]), predictors - self.centre[:, None]])[list(self.random)]

    def _roots(self, theta: Array) -> Array:
        covariances = self._covariances(theta)
        return definite(covariances * (1 + 1e-12 * np.eye(len(self.random))) + 1e-100 * np.eye(len(self.random)))[1]

    def expected_responses(self, theta: Array, predictors: Array) -> Array:
        """Over all subjects. Under a link, that is not the response of an average one."""
        if not self.link:
            return super().expected_responses(theta, predictors)
        first, *others = self._links(theta, predictors.T)
        deviations = np.linalg.norm(self._roots(theta).mT @ self._design(predictors.T), axis=1)
        found = np.zeros(first.shape)
        for node, mass in zip(_NODES, _MASSES / _MASSES.sum(), strict=True):
            own = np.broadcast_arrays(*map(unlinked, [first + node * deviations, *others], self._domains))
            found += mass * self._column.mean(np.stack(own, axis=2).reshape(-1, len(own))).reshape(first.shape)
        return found.T

    def _residuals(self, rows: Responses, theta: Array) -> tuple[Array, Array, Array, Array]:
        """Their values (K, M) and σ (K, 1); the design (q, M), and the effects' roots over σ (K, q, q)."""
        (lines, logs), is_known = self._links(theta, rows.predictors), ~np.isnan(rows.values)
        residuals, design = (
            np.where(is_known, rows.linked_values - lines, 0.0),
            self._design(rows.predictors) * is_known,
        )
        return residuals, np.exp(logs), design, self._roots(theta) / np.exp(logs)[:, :, None]

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        rows = Responses(self._column, cells)
        if not self._is_linear or cells.is_bounded.any():
            self._check_intercept_alone()
            return Quadrature(rows, self._links(theta, rows.predictors), self._roots(theta)[:, 0]).log_density
        residuals, sigmas, design, roots = self._residuals(rows, theta)
        pulls = roots.mT @ rows.by_row(residuals[:, None] * design)
        pulls, volumes = in_closed_form(rows.by_row(design[:, None] * design), pulls[:, :, None], roots)
        return marginal_log_density(rows, residuals, pulls[:, :, 0], volumes, sigmas)

    def _check_intercept_alone(self) -> None:
        if len(self.random) > 1:
            raise ValueError(
                "Random slopes need exact responses of the gaussian or lognormal family, without truncation. Use "
                f"{argument('random', 'intercept')}."
            )

    def cell_scores(self, cells: Cells, theta: Array) -> Array:
        """By differences, in which each slope turns about the centre."""
        rows, size = Responses(self._column, cells), 1 + len(self.terms)
        unit = float(np.mean((self._column._step_units(*self._at(theta[None], self.centre[:, None])) or [1.0])[0]))
        reaches = np.abs(rows.predictors - self.centre[:, None]).max(axis=1)
        low, high = self.parameter_domain(1)[size:].T
        own = np.minimum(theta[size:] - low, high - theta[size:]) + 1e-100
        steps = _STEP * np.concatenate([unit / np.append(1, np.where(reaches > 0, reaches, 1)), own])
        turns = np.eye(len(theta))
        turns[1:size, 0] = -self.centre
        up, down = (self.cell_log_density(cells, theta + side * steps[:, None] * turns) for side in (1, -1))
        return (2 * np.eye(len(theta)) - turns) @ ((up - down) / (2 * steps[:, None]))

    def cell_laws(self, batch: Batch, theta: Array) -> Iterator[tuple[CoordinateFamily, list[Array]]]:
        """Under which each response has the level of its residual, whitened by the symmetric root."""
        if not self._is_linear or (cells := Cells.of(batch)).is_bounded.any() or batch.window_low is not None:
            raise NotImplementedError("These random effects leave a subject's responses without a closed form.")
        rows = Responses(self._column, cells)
        (residuals,), sigmas, design, (roots,) = self._residuals(rows, theta[None])
        design = roots.T @ design
        values, axes = np.linalg.eigh(rows.by_row(design[:, None] * design).transpose(2, 0, 1))
        pulls = np.einsum("mij,im->mj", axes, rows.by_row(design * residuals)) / (1 + values + np.sqrt(1 + values))
        white = residuals - (rows.by_cell(np.einsum("mij,mj->im", axes, pulls)) * design).sum(axis=0)
        centres = np.zeros(batch.values.shape)
        centres[rows.owners, rows.places] = np.nan_to_num(rows.linked_values) - white
        return ((self._column, [own, sigmas[0, 0]]) for own in centres.T)

    def redrawn(self, batch: Batch, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        """Each subject's effects act as one more predictor, with a slope of 1."""
        assert batch.predictors is not None
        effects = self._roots(theta)[labels] @ rng.standard_normal((len(batch), len(self.random), 1))
        design = self._design(batch.predictors.reshape(-1, len(self.terms)).T).T.reshape(*batch.values.shape, -1)
        wider = replace(batch, predictors=np.dstack([batch.predictors, design @ effects]))
        theta = np.insert(theta[:, : len(self.terms) + len(self._domains)], 1 + len(self.terms), 1, axis=1)
        return Regression(self.response, [*self.terms, ""]).redrawn(wider, theta, labels, rng)

    def models(self, request: Request) -> ModelSet:
        frame = LineUnits(Regression(self.response, self.terms, self.shared), request.sketch)
        if self.random and request.sketch.batch.n == 1:
            raise ValueError(
                f"No subject has two responses, so there are no random effects. Leave {argument('random')} out."
            )
        if not frame.is_least_squares:
            self._check_intercept_alone()
        chosen = [self.random] if self.random else _needed_effects(frame, request)
        if not chosen:
            return frame.family.models(request)
        shared = [
            RandomEffectsModel(frame, False, own, self.is_spread_shared is not False, _lifted) for own in chosen[::-1]
        ]
        own_spreads = cache(lambda model: request.observed(model.with_own_spreads()))

        def further(best: Component, responsibilities: Array, _: float) -> Sequence[Component]:
            is_open = self.is_spread_shared is None and len(responsibilities) > 1
            return [own_spreads(model) for model in shared] * is_open

        models = [*map(request.observed, shared), *[request.observed(frame.plain)] * (not self.random)]
        return ModelSet(models, further=further, counts_up=True)


def _lifted(model: RandomEffectsModel, plain: Regression, theta: Array, covariances: Array) -> tuple[Family, Array]:
    family = RandomEffects(**plain.saved_options(), random=model.terms, is_spread_shared=model.is_spread_shared)
    deviations = np.sqrt(covariances.diagonal(0, 1, 2))
    correlations = (covariances / deviations[:, :, None] / deviations[:, None])[:, *family._pairs].clip(-1, 1)
    return family, np.hstack([theta, deviations, correlations])


def _needed_effects(frame: LineUnits, request: Request) -> list[tuple[int, ...]]:
    """Ever larger sets of terms that each gain half their price with one component. More components need no more."""
    if request.sketch.batch.n == 1:
        return []
    few = request.sketch.thinned(_SCREENED_SUBJECTS)
    data = frame.plain.observe(few.batch, few.weights * few.effective_size / few.total)
    # What is slight among a few subjects may pay among all.
    price = np.log(max(few.effective_size, 2)) / 4 * np.sqrt(few.effective_size / request.sketch.effective_size)

    @cache
    def merit(terms: tuple[int, ...]) -> float:
        model = request.observed(RandomEffectsModel(frame, False, terms) if terms else frame.plain)
        return _likelihood_of_one(model, data) - price * model.n_parameters(1)

    slopes, found = frame.varying_terms(data) * frame.is_least_squares, list[tuple[int, ...]]([(0,)])
    while len(found) < _MOST_EFFECTS and (
        more := [tuple(sorted([*found[-1], j])) for j in slopes if j not in found[-1]]
    ):
        if merit(best := max(more, key=merit)) < merit(found[-1]):
            break
        found.append(best)
    return found if merit(found[-1]) > merit(()) else []


def _likelihood_of_one(model: Component, data: Observations) -> float:
    statistics, parameters = model.first_statistics(data, data.weights[None, None]), None
    for _ in range(_SCREENING_STEPS):
        parameters = model.maximize(statistics, parameters)
        densities, statistics = model.expect(data, parameters, np.zeros((1, 1)))
    return float(densities[0] @ data.weights)
