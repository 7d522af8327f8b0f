"""Many Gaussian columns with one covariance for all components.

Whitened, such rows are standard normal in every direction but the K − 1 that the means span, so the third and fourth
cumulants show those (Blanchard et al., 2006). The mixture is fitted there, and a regression carries it to all columns.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import monomial_derivatives, normal_moments
from sosmix._data.moments.low_rank import MomentMatrix, projected_moments, simplex
from sosmix._data.moments.monomials import factor_lists, orderings, product_places, products
from sosmix._fit.matching.conditions import Candidates, Conditions
from sosmix._fit.matching.objective import Objective, reference_weighting
from sosmix._fit.matching.parametrization import GaussianParametrization
from sosmix._fit.matching.polish import polish
from sosmix._fit.matching.uncertainty import has_full_rank, tangent_jacobian
from sosmix._types import Array
from sosmix.families import FullGaussian
from sosmix.families._mixture import Mixture

_MOST_AT_DEGREE_4 = 5
"""In more directions, the third moments determine the mixture."""
_FIRST_SPREAD = 0.1
_BEYOND_CHANCE = 1.5


def unusual_axes(matrix: MomentMatrix, n_samples: float) -> tuple[Array, int]:
    """Whitening axes (·, n), the least Gaussian first, and how many of them are so beyond chance."""
    values, axes = np.linalg.eigh(matrix.covariance)
    whitener, n = (axes[:, values > 1e-10] / np.sqrt(values[values > 1e-10])).T, int((values > 1e-10).sum())
    third = matrix.whole[1 : matrix.n + 1][:, matrix.pairs[1:, 1:]]
    third = whitener @ (whitener @ third @ whitener.T).reshape(matrix.n, -1)
    usual = (n + 1) * (n + 2) / n_samples
    values, axes = np.linalg.eigh((third @ third.T / usual - np.eye(n)) / (2 * np.sqrt(2 / n) + 8 / n))
    strengths = axes * values.clip(0) ** 2 @ axes.T
    if matrix.degree == 4:
        square = np.pad(whitener.T @ whitener, (1, 0))[*factor_lists(matrix.n, 2).T] * orderings(matrix.n, 2)
        fourth = whitener @ (square @ matrix.whole)[matrix.pairs[1:, 1:]] @ whitener.T - (n + 2) * np.eye(n)
        strengths += fourth @ fourth / (8 * (n + 4) * (n + 8) / n_samples)
    values, axes = np.linalg.eigh(strengths)
    return axes.T[::-1] @ whitener, int((values > _BEYOND_CHANCE**2).sum())


class TiedMeans:
    """One component more than there are `axes` (r, n), along which the rows are white."""

    def __init__(self, matrix: MomentMatrix, n_samples: float, axes: Array) -> None:
        self._matrix, self._n_samples, self._axes, self.count = matrix, n_samples, axes, len(axes) + 1
        self._degree = matrix.degree if len(axes) <= _MOST_AT_DEGREE_4 else 3
        self.sums = matrix.against(axes, self._degree - 1), matrix.covariance
        self._moments = projected_moments(axes, self.sums[0], self._degree)

    def sharpened(self) -> TiedMeans:
        """Along the axes that its own means span."""
        if self.count == 1:
            return self
        axes = np.linalg.lstsq(self._matrix.covariance, self.estimate(self.sums)[1][1:].T)[0].T
        values, turn = np.linalg.eigh(axes @ self._matrix.covariance @ axes.T)
        return TiedMeans(self._matrix, self._n_samples, (turn / np.sqrt(values.clip(1e-12))).T @ axes)

    @cached_property
    def _fit(self) -> tuple[Objective, Candidates]:
        rank, values = len(self._axes), self._moments
        target = replace(
            Moments.from_data(np.eye(2, rank), 1), degree=self._degree, n_samples=self._n_samples, _range=None
        )
        target = replace(
            target, _values=values, _noise=1e-14 + 0 * values, _center=np.zeros(rank), _scale=np.ones(rank)
        )
        conditions = Conditions.of(target, self._degree)
        parametrization = GaussianParametrization(FullGaussian(), "tied", target, conditions)
        weights, means = simplex(values, (1 - _FIRST_SPREAD) * np.eye(rank))
        theta = FullGaussian().estimate(means, np.tile(_FIRST_SPREAD * np.eye(rank), (self.count, 1, 1)))
        start = Mixture(FullGaussian(), weights, theta)
        best = Candidates(start.weights[None], parametrization.locate(start)[None])
        for _ in range(2):
            weighting = reference_weighting(conditions, [(1.0, parametrization, best)], self._n_samples**0.5)
            best = polish(objective := Objective(parametrization, weighting), best, 1e-2 / self._n_samples, 30).best
        return objective, best

    @cached_property
    def is_determined(self) -> bool:
        return self.count == 1 or has_full_rank(tangent_jacobian(*self._fit)[0])

    @cached_property
    def _response(self) -> Array:
        """How the weights and the points follow the projected moments."""
        jacobian, directions = tangent_jacobian(*self._fit)
        return directions @ np.linalg.pinv(jacobian, rtol=1e-7) @ self._fit[0].weighting.whitener.T

    def _along_the_axes(self, moments: Array) -> tuple[Array, Array, Array]:
        (objective, best), change = self._fit, self._response @ (moments - self._moments)[1:]
        theta = objective.parametrization.parameters(best.points[0] + change[self.count :].reshape(self.count, -1))
        return best.weights[0] + change[: self.count], FullGaussian().mean(theta), FullGaussian().covariance(theta)

    @cached_property
    def _whitener(self) -> Array:
        """Of the monomials against which the columns are regressed."""
        (weights, places, spreads), half = self._along_the_axes(self._moments), self._degree - 1
        gram = (weights @ normal_moments(places, spreads, 2 * half))[product_places(len(self._axes), half, half)]
        return np.linalg.inv(np.linalg.cholesky(gram + 1e-10 * np.eye(len(gram))))

    def sums_of(self, rows: Array) -> tuple[Array, Array]:
        """Of standardised rows (m, n)."""
        z, u = (np.column_stack([np.ones(len(rows)), own]) for own in (rows, rows @ self._axes.T))
        return z.T @ products(u, factor_lists(len(self._axes), self._degree - 1)) / len(rows), rows.T @ rows / len(rows)

    def estimate(self, sums: tuple[Array, Array]) -> tuple[Array, Array, Array]:
        """The weights, the means and the covariance (1, n, n) for sums near its own.

        By Stein's identity, E[z h(u)] is the weighted sum of mean × E[h], plus Cov(z, u) E[∇h].
        """
        weights, means = np.ones(1), sums[0][1:, :1].T
        if self.count > 1:
            weights, places, spreads = self._along_the_axes(projected_moments(self._axes, sums[0], self._degree))
            expected = normal_moments(places, spreads, self._degree - 1) * weights[:, None]
            powers, lower = monomial_derivatives(len(self._axes), self._degree - 1)
            design = self._whitener @ np.vstack([expected, powers * expected.sum(axis=0)[lower]]).T
            means = np.linalg.lstsq(design, self._whitener @ sums[0][1:].T)[0][: self.count]
        return weights, means, (sums[1] - means.T * weights @ means)[None]
