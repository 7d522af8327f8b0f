"""Multivariate Student-t components: Gaussians with heavier tails."""

from __future__ import annotations

from dataclasses import dataclass
from math import isqrt
from typing import Any

import numpy as np
from scipy import special

from sosmix._types import Array, IntArray
from sosmix.families import _roughness
from sosmix.families._base import Family
from sosmix.families._conditioning import given_the_others
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._ellipsoid import Ellipsoid, Shapes
from sosmix.families._emissions import densities
from sosmix.families._emissions.elliptical_sets import EllipticalModels
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.observations import upper_triangle
from sosmix.families._emissions.student import FIRST_FREEDOM, FREEDOM, StudentModel
from sosmix.families._emissions.subspace import Subspace
from sosmix.families._gaussian import FullGaussian, Gaussian, Multinormal
from sosmix.families._projected import Projected
from sosmix.families.protocols import HasModels, HasPointMasses

_FREEDOM = (np.nextafter(2, 3), np.inf)


@dataclass(frozen=True)
class Student(Multinormal, HasModels, HasPointMasses):
    """Student's t: θ = (m₁…mₙ, the scale matrix's upper triangle by rows, ν), with ν > 2.

    With `diagonal=True`, θ = (m₁…mₙ, the scales σ₁…σₙ, ν). The covariance is ν / (ν − 2) times the scale matrix.
    """

    diagonal: bool = False

    name = "student"
    has_polynomial_moments = False
    is_gaussian = False
    tail_degree = 0
    sets_wild_rows_aside = True
    proof_kind = "normal"

    def __post_init__(self) -> None:
        if not isinstance(self.diagonal, bool):
            raise ValueError("The student family takes no number: ν is estimated.")

    @property
    def _core(self) -> Gaussian | FullGaussian:
        """The Gaussian whose parameters are θ without ν."""
        return Gaussian() if self.diagonal else FullGaussian()

    def n_features(self, n_parameters: int) -> int:
        return max(1, (n_parameters - 1) // 2 if self.diagonal else (isqrt(1 + 8 * n_parameters) - 3) // 2)

    def check_data(self, X: Array) -> None:
        """Any row can occur, at any width."""

    def parameter_names(self, n: int) -> list[str]:
        return [*(name.replace("cov", "scale") for name in self._core.parameter_names(n)), "nu"]

    def parameter_domain(self, n: int) -> Array:
        return np.vstack([self._core.parameter_domain(n), _FREEDOM])

    @property
    def most_rounded_columns(self) -> float:
        """Each box takes a quadrature."""
        return 1

    def models(self, request: Request) -> ModelSet:
        wanted = "diag" if self.diagonal and request.covariance_type == "auto" else request.covariance_type
        return EllipticalModels(request, as_students, wanted).for_likelihood(StudentModel)

    def covariance(self, theta: Array) -> Array:
        return self._core.covariance(theta[:, :-1]) * _widening(theta[:, -1])[:, None, None]

    def covariance_among(self, theta: Array, columns: IntArray) -> Array:
        return self._core.covariance_among(theta[:, :-1], columns) * _widening(theta[:, -1])[:, None, None]

    def variances(self, theta: Array) -> Array:
        return self._core.variances(theta[:, :-1]) * _widening(theta[:, -1:])

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        return Family.moments(self, theta, degree, center, scale)

    def typical_values(self, theta: Array) -> tuple[Array, Array]:
        """The spreads of a Gaussian with the same central 68 %."""
        scales = np.sqrt(self._core.variances(theta[:, :-1]))
        return self.mean(theta), scales * special.stdtrit(theta[:, -1:], special.ndtr(1))

    def _moved(self, theta: Array, centres: Array, factors: Array) -> Array:
        if not self.diagonal:
            first, second, _ = upper_triangle(centres.shape[1])
            factors = factors[:, first] * factors[:, second]
        return np.hstack([centres, theta[:, centres.shape[1] : -1] * factors, theta[:, -1:]])

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        return _StudentColumn(), np.column_stack([self._core.marginal(theta[:, :-1], column)[1], theta[:, -1]])

    def restricted(self, theta: Array, columns: IntArray) -> tuple[Family, Array]:
        scales = self._core.covariance_among(theta[:, :-1], columns)
        return self, np.hstack([self._core.estimate(self.mean(theta)[:, columns], scales), theta[:, -1:]])

    def conditioned(self, theta: Array, kept: IntArray, given: IntArray, values: Array) -> tuple[Family, Array]:
        means, scales, freedom = self.mean(theta), self._core.covariance(theta[:, :-1]), theta[:, -1]
        shifts, rest, distances = given_the_others(scales, values - means[:, given], kept, given)
        more = freedom + (scales[:, given, given] > 0).sum(axis=1)
        core = self._core.estimate(means[:, kept] + shifts, rest * ((freedom + distances) / more)[:, None, None])
        return self, np.column_stack([core, more])

    def _ellipsoid(self, theta: Array) -> Ellipsoid:
        return self._core._ellipsoid(theta[:-1])

    def shapes(self, theta: Array) -> Shapes:
        return self._core.shapes(theta[:, :-1])._replace(freedom=theta[:, -1])

    def log_density(self, X: Array, theta: Array) -> Array:
        columns, result = np.ascontiguousarray(X.T), np.empty((len(theta), len(X)))
        for k, row in enumerate(theta):
            shape, freedom = self._ellipsoid(row), row[-1]
            spreads = np.log1p(shape.squared_distances(columns) / freedom)
            result[k] = densities.student(spreads, shape.log_volume, shape.rank, freedom)
        return result

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        means, freedom = self.mean(theta)[labels], theta[labels, -1:]
        return means + (self._core.sample(theta[:, :-1], labels, rng) - means) * np.sqrt(
            freedom / rng.chisquare(freedom)
        )

    def scores(self, X: Array, theta: Array) -> Array:
        shape, freedom = self._ellipsoid(theta), theta[-1]
        distances = shape.squared_distances(X.T)
        factors = (freedom + shape.rank) / (freedom + distances)
        log_factors = special.psi((freedom + shape.rank) / 2) - np.log((freedom + distances) / 2)
        return np.vstack([shape.scores(X, factors), densities.freedom_score(freedom, log_factors - factors)])

    def cdf_levels(self, X: Array, theta: Array) -> tuple[Array, Array]:
        """Given the earlier whitened coordinates, each is a t with as many more degrees of freedom."""
        shape = self._ellipsoid(theta)
        white, freedom = shape.white(X), theta[-1] + (np.cumsum(~shape.is_flat) - ~shape.is_flat)[:, None]
        earlier = np.cumsum(white**2, axis=0) - white**2
        return shape.levels(special.stdtr(freedom, white * np.sqrt(freedom / (theta[-1] + earlier))))

    def roughness(self, theta: Array) -> list[Array]:
        """It is a Gaussian whose precision is times a gamma variable u, and E u^(5/2) is largest at ν = 2."""
        of_mean, of_scale = self._core.roughness(theta[:, :2])
        return [special.gamma(3.5) * of_mean, of_scale, _roughness.of_gamma_shape(theta[:, 2])]

    def point_mass_positions(self, n: int, column: int) -> list[int] | None:
        return self._core.point_mass_positions(n, column)

    def point_masses(self, theta: Array) -> Array:
        return self._core.point_masses(theta[:, :-1])


class _StudentColumn(CoordinateFamily):
    """One column of a Student component."""

    parameters = ("m", "scale", "nu")
    domain = ((-np.inf, np.inf), (0.0, np.inf), _FREEDOM)
    has_polynomial_moments = False
    display_name = "student"

    def cumulant(self, k: int, m: Array, scale: Array, nu: Array) -> Array:
        return m if k == 1 else scale**2 * _widening(nu) if k == 2 else np.full_like(m, np.nan)

    def distribution(self, m: Array, scale: Array, nu: Array) -> Any:
        return frozen("t", nu, m, np.maximum(scale, 1e-30))

    def _log_tail(self, x: Array, is_upper: bool, m: Array, scale: Array, nu: Array) -> Array:
        return np.log(np.maximum(special.stdtr(nu, (m - x if is_upper else x - m) / np.maximum(scale, 1e-30)), 1e-300))

    def log_pdf(self, x: Array, m: Array, scale: Array, nu: Array) -> Array:
        scale = np.maximum(scale, 1e-30)
        return densities.student(np.log1p(np.square((x - m) / scale) / nu), np.log(scale), 1, nu)

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        """A start for a regression."""
        return [mean, np.sqrt(variance / _widening(np.array(FIRST_FREEDOM))), np.full(mean.shape, FIRST_FREEDOM)]

    def _step_units(self, m: Array, scale: Array, nu: Array) -> list[Any]:
        return [scale, 1.0, 1.0]

    def _widened(self, least_variance: Array, m: Array, scale: Array, nu: Array) -> list[Array]:
        return [m, np.maximum(scale, np.sqrt(least_variance)), np.clip(nu, *FREEDOM)]

    def _mean_beyond(self, x: Array, m: Array, scale: Array, nu: Array) -> Array:
        return (nu * scale**2 + (x - m) ** 2) / (nu - 1) * np.exp(self.log_pdf(x, m, scale, nu))

    def log_density(self, X: Array, theta: Array) -> Array:
        return Student(diagonal=True).log_density(X, theta)


def _widening(freedom: Array) -> Array:
    return freedom / (freedom - 2)


def as_students(space: Subspace, means: Array, scales: Array, freedom: Array) -> tuple[Family, Array]:
    family = Student(diagonal=scales.ndim == 2)
    if space.forward is None:
        units = space.scale[space.inner]
        means, space = space.lifted_means(means)[:, space.inner], space.in_user_units()
        scales = scales * units**2 if family.diagonal else densities.definite(scales * np.outer(units, units))[0]
    core = np.hstack([means, np.sqrt(scales)]) if family.diagonal else FullGaussian().estimate(means, scales)
    is_whole = space.forward is None and space.inner.all()
    return family if is_whole else Projected.onto(space, family), np.hstack([core, freedom])
