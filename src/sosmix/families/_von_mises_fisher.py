"""Unit vectors: directions in space, or normalised embeddings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import block_diag, null_space

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.by_moments import Members
from sosmix.families._emissions.component import Collect, Component, flat
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.standardization import Standardization
from sosmix.families.protocols import HasModels

_CONCENTRATIONS = (1e-8, 1e12)
_OFF_THE_SPHERE = 0.02
"""A length may miss 1 by this much, as rounding to two decimals makes it do."""
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(64)
_REACH = 14.0
"""In standard deviations: how far quadrature and tables go."""
_TABLE = np.linspace(0, 1, 1001)


@dataclass(frozen=True)
class VonMisesFisher(HasModels):
    """Rows of length 1, with a density on the sphere that goes as exp(κ direction · x): θ = (direction₁…ₙ, κ)."""

    name = "von-mises-fisher"
    has_polynomial_moments = False

    def n_features(self, n_parameters: int) -> int:
        return max(n_parameters - 1, 2)

    def parameter_names(self, n: int) -> list[str]:
        if n < 2:
            raise ValueError("Unit vectors need two or more columns. For a column of angles, use 'von-mises'.")
        return [*(f"direction{j + 1}" for j in range(n)), "kappa"]

    def parameter_domain(self, n: int) -> Array:
        return np.array([(-np.inf, np.inf)] * n + [(1e-300, np.inf)])

    def check_data(self, X: Array) -> None:
        super().check_data(X)
        lengths = np.linalg.norm(X, axis=1)
        for row in np.flatnonzero(np.abs(lengths - 1) > _OFF_THE_SPHERE)[:1]:
            raise ValueError(
                f"A row has the length {lengths[row]:.4g}, but the {self.name} family is for unit vectors. Divide "
                "each row by its length, and leave out rows of zeros."
            )

    def log_density(self, X: Array, theta: Array) -> Array:
        kappa = theta[:, -1:]
        return kappa * (_unit(theta[:, :-1]) @ _unit(X).T - 1) - _polar(kappa, X.shape[1]).log_mass

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        from scipy.stats import vonmises_fisher

        rows = np.empty((len(labels), theta.shape[1] - 1))
        for k, count in zip(*np.unique(labels, return_counts=True), strict=True):
            rows[labels == k] = vonmises_fisher(_unit(theta[k, :-1]), theta[k, -1]).rvs(count, random_state=rng)
        return rows

    def mean(self, theta: Array) -> Array:
        return (1 - _polar(theta[:, -1:], theta.shape[1] - 1).gap) * _unit(theta[:, :-1])

    def variances(self, theta: Array) -> Array:
        return _Coordinate(theta.shape[1] - 1).cumulant(2, _unit(theta[:, :-1]), theta[:, -1:])

    def covariance(self, theta: Array) -> Array:
        directions, kappa = _unit(theta[:, :-1]), theta[:, -1:, None]
        polar, along = _polar(kappa, directions.shape[1]), directions[:, :, None] * directions[:, None]
        return polar.along * along + polar.across * (np.eye(directions.shape[1]) - along)

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        return _Coordinate(theta.shape[1] - 1), np.column_stack([_unit(theta[:, :-1])[:, column], theta[:, -1]])

    def scores(self, X: Array, theta: Array) -> Array:
        direction, rows = _unit(theta[:-1]), _unit(X).T
        cosines = direction @ rows
        of_kappa = cosines - 1 + _polar(theta[-1:], len(direction)).gap
        return np.vstack([theta[-1] * (rows - np.outer(direction, cosines)), of_kappa])

    def mean_slopes(self, theta: Array) -> Array:
        direction, polar = _unit(theta[:-1]), _polar(theta[-1:], len(theta) - 1)
        turning = (1 - polar.gap) * (np.eye(len(direction)) - np.outer(direction, direction))
        return np.column_stack([turning, polar.along * direction])

    def cdf_levels(self, X: Array, theta: Array) -> tuple[Array, Array]:
        """Of the cosine with the direction, and then of the side to which a row lies, which is uniform on a sphere."""
        direction, rows, n = _unit(theta[:-1]), _unit(X).T, X.shape[1]
        first = _Coordinate(n).distribution(np.ones((1, 1)), theta[None, -1:]).cdf(direction @ rows)
        sides = null_space(direction[None]).T @ rows
        shares = sides / np.sqrt((sides[::-1] ** 2).cumsum(axis=0)[::-1] + 1e-300)
        shapes = np.arange(n - 2, 0, -1)[:, None] / 2
        levels = np.vstack([first, special.betainc(shapes, shapes, (1 + shares[:-1].clip(-1, 1)) / 2)])
        last = (sides[-1] > 0) / 2
        return np.vstack([levels, last]), np.vstack([levels, last + 0.5])

    def models(self, request: Request) -> ModelSet:
        return ModelSet([_ResultantModel(self, request.units)])


class _ResultantModel(Component):
    """The statistics are the count and the mean of the rows."""

    def __init__(self, family: VonMisesFisher, units: Standardization) -> None:
        self.family, self.units, self._n = family, units, len(units.center)
        self._sharpest = 1 / max(np.mean(units.noise * units.scale**2), 1 / _CONCENTRATIONS[1])

    def observe(self, batch: Batch, weights: Array) -> Observations:
        return Observations(batch, weights, np.zeros(len(batch)), _unit(batch.values).T)

    def evaluate(self, data: Observations, parameters: Members, log_weights: Array) -> tuple[Array, Collect]:
        terms = self.family.log_density(data.batch.values, flat(parameters.theta)).reshape(*log_weights.shape, -1)
        return terms + log_weights[:, :, None], lambda shares: self.first_statistics(data, shares)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        counts = responsibilities.sum(axis=2, keepdims=True) + 1e-100
        return np.dstack([counts, responsibilities @ data.columns.T / counts])

    def maximize(self, statistics: Array, parameters: Members | None) -> Members:
        """By Newton's method from Banerjee et al. (2005). No component is narrower than the rounding."""
        means = statistics[:, :, 1:] + 1e-100
        length = np.linalg.norm(means, axis=2, keepdims=True).clip(1e-9, 1 - 1e-13)
        kappa = length * (self._n - length**2) / (1 - length**2)
        for _ in range(3):
            polar = _polar(kappa, self._n)
            kappa = (kappa + (polar.gap - 1 + length) / polar.along).clip(kappa / 2, 2 * kappa)
        return Members(np.dstack([_unit(means), kappa.clip(_CONCENTRATIONS[0], self._sharpest)]))

    def n_parameters(self, count: int) -> int:
        return count * (self._n + 1) - 1

    def members(self, parameters: Members) -> tuple[Family, Array]:
        return self.family, parameters.theta[0]

    def tangents(self, parameters: Members) -> Array:
        (theta,) = parameters.theta
        return block_diag(*(block_diag(null_space(row[None, :-1]).T, 1.0) for row in theta)).reshape(-1, *theta.shape)

    @property
    def collapsing_rows(self) -> int:
        return 1

    def log_volumes(self, statistics: Array, parameters: Members) -> Array:
        return -(self._n - 1) / 2 * np.log(parameters.theta[:, :, -1] + self._n)

    def rounding_loss(self, statistics: Array, parameters: Members) -> Array:
        return (self._n - 1) / 2 * parameters.theta[0, :, -1] / self._sharpest


@dataclass(frozen=True)
class _Coordinate(CoordinateFamily):
    """One of the n columns of a component."""

    n: int

    parameters = ("direction", "kappa")
    has_polynomial_moments = False

    def cumulant(self, k: int, direction: Array, kappa: Array) -> Array:
        polar = _polar(kappa, self.n)
        variance = polar.along * direction**2 + polar.across * (1 - direction**2)
        return (1 - polar.gap) * direction if k == 1 else variance if k == 2 else np.full_like(variance, np.nan)

    def log_pdf(self, x: Array, direction: Array, kappa: Array) -> Array:
        """The other columns lie on a smaller sphere, over which the density is integrated."""
        radius = np.sqrt(np.maximum(1 - x**2, 1e-300))
        pull = kappa * radius * np.sqrt(np.maximum(1 - direction**2, 0))
        rest = np.logaddexp(0, -2 * pull) if self.n == 2 else _polar(pull, self.n - 1).log_mass
        terms = kappa * (direction * x - 1) + pull + rest + (self.n - 3) * np.log(radius)
        return np.where(np.abs(x) < 1, terms - _polar(kappa, self.n).log_mass, -np.inf)

    def distribution(self, direction: Array, kappa: Array) -> Any:
        """For arrays (K, 1), tabulated by the angle, in which the density has no poles."""
        mean, reach = self.cumulant(1, direction, kappa), _REACH * np.sqrt(self.cumulant(2, direction, kappa))
        first, last = (np.arccos((mean + side * reach).clip(-1, 1)) for side in (-1, 1))
        angles = first + (last - first) * _TABLE
        middles = angles[:, 1:] / 2 + angles[:, :-1] / 2
        levels = np.cumsum(np.exp(self.log_pdf(np.cos(middles), direction, kappa)) * np.sin(middles), axis=1)
        return _Tabulated(angles, np.pad(levels / levels[:, -1:], [(0, 0), (1, 0)]))


class _Tabulated(NamedTuple):
    """The distribution functions (K, ·) of a cosine, at falling angles."""

    angles: Array
    levels: Array

    def cdf(self, x: Array) -> Array:
        return np.array([np.interp(-np.arccos(np.clip(x, -1, 1)), -a, own) for a, own in zip(*self, strict=True)])

    def ppf(self, q: Array) -> Array:
        return np.cos([np.interp(q, own, a) for a, own in zip(*self, strict=True)])


class _Polar(NamedTuple):
    log_mass: Array
    """Of exp(κ (t − 1)) over the sphere, where t is the cosine with the direction."""
    gap: Array
    """The mean of 1 − t."""
    along: Array
    across: Array
    """The variances along the direction and along any axis across it."""


def _polar(kappa: Array, n: int) -> _Polar:
    """By quadrature in the angle, since Bessel functions of high order underflow."""
    kappa = np.asarray(kappa)[..., None] + 1e-100
    root = np.hypot(n - 2, 2 * kappa)
    mode, reach = np.arccos(2 * kappa / (n - 2 + root)), _REACH / np.sqrt(root / (1 + (n == 2)))
    low, high = np.maximum(mode - reach, 0), np.minimum(mode + reach, np.pi)
    angles = low + (high - low) * (_NODES + 1) / 2
    gaps = 2 * np.sin(angles / 2) ** 2
    logs = (n - 2) * np.log(np.sin(angles)) - kappa * gaps + np.log(_NODE_WEIGHTS * (high - low) / 2)
    total = np.logaddexp.reduce(logs, axis=-1)
    shares, equator = np.exp(logs - total[..., None]), np.log(2 * np.pi**0.5) + (n - 2) / 2 * np.log(np.pi)
    gap = np.vecdot(shares, gaps)
    along, across = np.vecdot(shares, (gaps - gap[..., None]) ** 2), np.vecdot(shares, np.sin(angles) ** 2) / (n - 1)
    return _Polar(total + equator - special.gammaln((n - 1) / 2), gap, along, across)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
