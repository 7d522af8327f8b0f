"""A family of one variable, whose first parameter is linear in predictors."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from sosmix._data.batch import Batch, Cells
from sosmix._data.sketch import Sketch
from sosmix._naming import argument
from sosmix._types import Array
from sosmix.families._base import Family, columns_in, slopes
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.newton import linked, unlinked
from sosmix.families._emissions.regression import LineUnits
from sosmix.families._emissions.responses import Responses
from sosmix.families._gaussian import Gaussian
from sosmix.families._growing import GrowingGaussian
from sosmix.families._lognormal import LogNormal
from sosmix.families._lookup import FamilyLike, as_family, describe_family, restore_family
from sosmix.families._student import Student
from sosmix.families.protocols import GivenTheRow, HasOverdispersion

_ROBUST_STEPS = 6
_SURE = 0.9
"""The average probability of a row's likeliest component, if components stand apart."""


class Regression(GivenTheRow, HasOverdispersion):
    """θ is the intercept, one slope for each of the `terms`, and the other parameters of the `response`.

    The link is the logarithm for a positive parameter, and the logit for a probability. Means, quantiles and samples
    are those at the predictors' `centre`. `shared` lists the terms whose slope is the same in all components.
    """

    name = "regression"
    has_polynomial_moments = False
    random: tuple[int, ...] = ()
    """The terms with an effect for each subject."""
    needs_quadrature = False

    def __init__(
        self,
        response: FamilyLike | Mapping[str, Any],
        terms: Sequence[str],
        shared: Sequence[int] = (),
        centre: Any = 0.0,
    ) -> None:
        self.response = restore_family(response) if isinstance(response, Mapping) else as_family(response)
        self.terms, self.shared = tuple(terms), tuple(shared)
        self.centre = np.broadcast_to(np.asarray_chkfinite(centre, dtype=float), len(self.terms))
        column = self.response.marginal(np.ones((1, 3)), 0)[0] if isinstance(self.response, Student) else self.response
        if (
            not isinstance(column, CoordinateFamily)
            or not (column._is_ordered and column._has_cdf and column.has_estimate)
            or column._has_atom_at_zero
        ):
            raise ValueError(
                f"The {self.response.display_name} family cannot be a response. Choose gaussian, student, poisson, "
                "negative-binomial, binomial, beta-binomial, gamma, weibull, lognormal or beta."
            )
        self._column, self._domains = column, column.parameter_domain(1).tolist()

    def _about(self, centre: Array) -> Regression:
        return Regression(self.response, self.terms, self.shared, centre)

    def saved_options(self) -> dict[str, Any]:
        return {
            "response": describe_family(self.response),
            "terms": self.terms,
            "shared": self.shared,
            "centre": self.centre.tolist(),
        }

    def __repr__(self) -> str:
        return f"Regression({self.response!r}, {list(self.terms)})"

    @property
    def display_name(self) -> str:
        return self.response.display_name.removesuffix("-estimated").removesuffix("-by-row")

    @property
    def _is_linear(self) -> bool:
        return type(self.response) in (Gaussian, LogNormal)

    @property
    def sets_wild_rows_aside(self) -> bool:  # type: ignore[override]
        return type(self.response) in (Gaussian, Student)

    def residuals(self, sketch: Sketch) -> Array:
        """Each row's residual from one robust line through all, less what its leverage explains. Of a subject's
        responses, the largest."""
        rows = self.responses(sketch.batch)
        y, weights = np.nan_to_num(rows.values), rows.by_cell(sketch.weights) * ~np.isnan(rows.values)
        units = rows.predictors.std(axis=1, keepdims=True)
        x = (rows.predictors - np.median(rows.predictors, axis=1, keepdims=True)) / np.where(units > 0, units, 1)
        terms, residuals = np.vstack([np.ones(len(y)), x]), y - np.median(y[weights > 0])
        for _ in range(_ROBUST_STEPS):  # Least absolute residuals, by reweighting.
            roots = np.sqrt(weights / (np.abs(residuals) + np.median(np.abs(residuals[weights > 0])) + 1e-300))
            residuals = residuals - np.linalg.lstsq((terms * roots).T, residuals * roots)[0] @ terms
        residuals = residuals * (weights > 0) / np.sqrt((terms**2).mean(axis=0) + 1)
        order = np.lexsort((np.abs(residuals), rows.owners))
        return residuals[order][np.diff(rows.owners, append=len(sketch.rows)) > 0, None]

    def n_features(self, n_parameters: int) -> int:
        return 1

    def parameter_names(self, n: int) -> list[str]:
        return ["intercept", *self.terms, *(name[:-1] for name in self._column.parameter_names(1)[1:])]

    def parameter_domain(self, n: int) -> Array:
        return np.array([[-np.inf, np.inf]] * (1 + len(self.terms)) + self._domains[1:])

    def data_domain(self, n: int) -> Array:
        return self._column.data_domain(n)

    def discrete_columns(self, n: int) -> tuple[bool, ...]:
        return self._column.discrete_columns(n)

    def log_columns(self, n: int) -> tuple[bool, ...]:
        return self._column.log_columns(n)

    def overdispersed(self) -> str | None:
        return self._column.overdispersed() if isinstance(self._column, HasOverdispersion) else None

    @property
    def link(self) -> str:
        """ "log", "logit", or nothing for the identity."""
        low, high = self._domains[0]
        return "logit" if high < np.inf else "log" * bool(low > -np.inf or self._column.logarithmic)

    @property
    def is_singular_at_edge(self) -> bool:
        """Whether the density may be 0 or infinite where its support ends."""
        return self._column._is_singular_at_edge and not self._column.discrete

    def responses(self, batch: Batch) -> Responses:
        return Responses(self._column, Cells.of(batch))

    def mean_slopes(self, theta: Array) -> Array:
        steps = 1e-6 * np.maximum(np.abs(theta), 1e-9)
        return slopes(self.mean, theta - np.diag(steps), theta + np.diag(steps), 2 * steps).T

    def check_data(self, X: Array) -> None:
        if self._column.logarithmic and (X == 0).any():
            raise ValueError(
                f"A response is 0, which the {self.display_name} family cannot produce. If it stands for a small "
                f"value, give {argument('detection_limits')} with the least that could be recorded."
            )
        super().check_data(X.reshape(-1, 1))

    def _links(self, theta: Array, predictors: Array) -> list[Array]:
        """For predictors (p, M): one array (K, M), and one (K, 1) for each other parameter."""
        size = 1 + len(self.terms)
        return [theta[:, :1] + theta[:, 1:size] @ predictors, *map(linked, theta.T[size:, :, None], self._domains[1:])]

    def _at(self, theta: Array, predictors: Array) -> list[Array]:
        return list(map(unlinked, self._links(theta, predictors), self._domains))

    def expected_responses(self, theta: Array, predictors: Array) -> Array:
        """Shape (N, K) from (N, p), for one unit of exposure or one trial."""
        own = np.broadcast_arrays(*self._at(theta, predictors.T))
        return self._column.mean(np.stack(own, axis=2).reshape(-1, len(own))).reshape(own[0].shape).T

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        return self._column, np.hstack(self._at(theta, self.centre[:, None]))

    def mean(self, theta: Array) -> Array:
        return self.expected_responses(theta, self.centre[None]).T

    def covariance(self, theta: Array) -> Array:
        return self._column.covariance(self.marginal(theta, 0)[1])

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        return self._column.moments(self.marginal(theta, 0)[1], degree, center, scale)

    def log_density(self, X: Array, theta: Array) -> Array:
        return self._column.log_density(X, self.marginal(theta, 0)[1])

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return self._column.sample(self.marginal(theta, 0)[1], labels, rng)

    def models(self, request: Request) -> ModelSet:
        @cache
        def growing() -> list[Component]:
            response = GrowingGaussian.suggested_by(self.responses(request.sketch.batch), request.sketch)
            return list(Regression(response, self.terms, self.shared).models(request).models) if response else []

        def further(_: Component, responsibilities: Array, size: float) -> Sequence[Component]:
            """Lines that only trace a growing spread overlap."""
            is_fan = (
                type(self.response) is Gaussian and responsibilities.max(axis=0).sum() < _SURE * responsibilities.sum()
            )
            return growing() if is_fan else []

        return ModelSet([request.observed(LineUnits(self, request.sketch).plain)], further=further)

    @property
    def notes(self) -> list[str]:
        if not isinstance(self.response, GrowingGaussian):
            return []
        return [
            f"The spread grows with the mean: it is sigma at a mean of {self.response.anchor:.6g}, and rises by growth "
            "for each unit above that."
        ]

    @property
    def random_names(self) -> tuple[str, ...]:
        return tuple(("intercept", *self.terms)[j] for j in self.random)

    def random_covariances(self, theta: Array) -> Array:
        """Of each subject's effects (K, q, q), with the intercept's where all predictors are 0."""
        return np.empty((len(theta), 0, 0))

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        rows = Responses(self._column, cells)
        return rows.by_row(rows.log_terms(self._at(theta, rows.predictors)))

    def cell_scores(self, cells: Cells, theta: Array) -> Array:
        rows = Responses(self._column, cells)
        links = self._links(theta[None], rows.predictors)
        first, *others = (own[0] for own in rows.slopes(links, rows.log_terms(rows.parameters(links))))
        # Every other parameter is positive, and linked by the logarithm of its distance from its least.
        distances = theta[1 + len(self.terms) :] - [low for low, _ in self._domains[1:]]
        return rows.by_row(np.vstack([first, first * rows.predictors, *map(np.divide, others, distances)]))

    def cell_laws(self, batch: Batch, theta: Array) -> Iterator[tuple[CoordinateFamily, list[Array]]]:
        assert batch.predictors is not None
        for j in range(batch.n):
            first, *others = (own[0] for own in self._at(theta[None], batch.predictors[:, j].T))
            given = [first, *(own[0] for own in others)]
            yield (
                self._column,
                given if batch.amounts is None else self._column._per_amount(batch.amounts[:, j], *given),
            )


def regression_of(family: Family) -> Regression:
    assert isinstance(family, Regression)
    return family


def response_of(family: Family) -> Family:
    """That of one of a regression's responses; any other family itself."""
    return family._column if isinstance(family, Regression) else family


def columns_of_parameters(family: Family, n: int) -> list[tuple[int, ...]]:
    """The one or two columns that each parameter belongs to; none if it is shared."""
    return [() if isinstance(family, Regression) else columns_in(name, n) for name in family.parameter_names(n)]


def has_heavy_tails(family: Family) -> bool:
    """Whether it, or its response, is Student's."""
    return isinstance(family.response if isinstance(family, Regression) else family, Student)
