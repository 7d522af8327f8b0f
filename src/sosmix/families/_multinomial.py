"""Counts in several columns, given each row's total."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from sosmix._data.batch import Batch, Cells
from sosmix._types import Array
from sosmix.families._beta_binomial import BetaBinomialByRow
from sosmix.families._binomial import BinomialByRow
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.shares import Counts, SharesModel
from sosmix.families.protocols import GivenTheRow, HasOverdispersion


@dataclass(frozen=True)
class Multinomial(GivenTheRow, HasOverdispersion):
    """Multinomial: θ holds the columns' probabilities. Means and samples are those of one trial.

    A row with missing cells counts by how the total of its others is shared out.
    """

    name = "multinomial"
    has_polynomial_moments = False
    _n_shapes: ClassVar[int] = 0

    def n_features(self, n_parameters: int) -> int:
        return max(n_parameters - self._n_shapes, 2)

    def parameter_names(self, n: int) -> list[str]:
        if n < 2:
            raise ValueError(
                f"The {self.name} family needs a column of counts for each outcome. For one, use binomial."
            )
        return [f"p{j + 1}" for j in range(n)] + ["concentration"] * self._n_shapes

    def parameter_domain(self, n: int) -> Array:
        return np.array([(0.0, 1.0)] * n + [(1e-300, np.inf)] * self._n_shapes)

    def data_domain(self, n: int) -> Array:
        return np.tile([0.0, np.inf], (n, 1))

    def discrete_columns(self, n: int) -> tuple[bool, ...]:
        return (True,) * n

    def _split(self, theta: Array) -> tuple[Array, Array | None]:
        return (theta[:, :-1], theta[:, -1:]) if self._n_shapes else (theta, None)

    def mean(self, theta: Array) -> Array:
        return (chances := self._split(theta)[0]) / chances.sum(axis=1, keepdims=True)

    def variances(self, theta: Array) -> Array:
        return self.mean(theta) * (1 - self.mean(theta))

    def covariance(self, theta: Array) -> Array:
        chances = self.mean(theta)
        return chances[:, :, None] * (np.eye(chances.shape[1]) - chances[:, None])

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        return (
            (BetaBinomialByRow(), theta[:, [column, -1]]) if self._n_shapes else (BinomialByRow(), theta[:, [column]])
        )

    def log_density(self, X: Array, theta: Array) -> Array:
        counts = Counts(X.T)
        return counts.log_terms(*self._split(theta)) + counts.log_ways

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return rng.multinomial(1, self.mean(theta)[labels]).astype(float)

    def redrawn(self, batch: Batch, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        chances, concentrations = self._split(theta[labels])
        chances = chances if concentrations is None else rng.gamma(chances * concentrations) + 1e-300
        chances = np.where(np.isnan(batch.values), 0, chances)
        return rng.multinomial(
            np.nansum(batch.values, axis=1).astype(int), chances / chances.sum(axis=1)[:, None]
        ).astype(float)

    def with_totals(self, batch: Batch) -> Batch:
        if batch.window_low is not None or not (batch.is_exact | np.isnan(batch.values)).all():
            raise ValueError(f"The {self.name} family takes no limits. Leave them out, or make those cells missing.")
        totals = np.maximum(np.nansum(batch.values, axis=1, keepdims=True), 1)
        return replace(batch, amounts=totals.repeat(batch.n, axis=1))

    def models(self, request: Request) -> ModelSet:
        return ModelSet([SharesModel(self, bool(self._n_shapes), request.sketch)])

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        return self.log_density(cells.values.T, theta)

    def cell_scores(self, cells: Cells, theta: Array) -> Array:
        counts, ((chances,), concentration) = Counts(cells.values), self._split(theta[None])
        chances = np.maximum(chances, 1e-300)[:, None]
        seen = (chances * counts.known).sum(axis=0)
        if concentration is None:
            return counts.values / chances - counts.known * counts.totals / seen
        own = special.psi(counts.values + chances * theta[-1]) - special.psi(chances * theta[-1])
        own -= counts.known * (special.psi(counts.totals + seen * theta[-1]) - special.psi(seen * theta[-1]))
        return np.vstack([own * theta[-1], (own * chances).sum(axis=0)])

    def mean_slopes(self, theta: Array) -> Array:
        return np.eye(len(theta) - self._n_shapes, len(theta))

    def cell_laws(self, batch: Batch, theta: Array) -> Iterator[tuple[CoordinateFamily, list[Array]]]:
        counts = Counts(batch.values.T)
        left, rest = (own[::-1].cumsum(axis=0)[::-1] for own in (counts.values, counts.known * theta[: batch.n, None]))
        for j in range(batch.n):
            share = np.minimum(theta[j] / (rest[j] + 1e-300), 1 - 1e-12)
            yield self.marginal(theta[None], j)[0], [share, *[rest[j] * theta[-1] + 1e-9] * self._n_shapes, left[j]]

    def imputed(self, cells: Cells, theta: Array, chances: Array) -> Array:
        return self.mean(theta).T @ (chances / (self.mean(theta) @ cells.has_value + 1e-300))

    def overdispersed(self) -> str | None:
        return None if self._n_shapes else "dirichlet-multinomial"


@dataclass(frozen=True)
class DirichletMultinomial(Multinomial):
    """Multinomial with probabilities that vary by row: θ holds their means, then the concentration Σ α."""

    name = "dirichlet-multinomial"
    _n_shapes = 1
