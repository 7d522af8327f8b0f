"""Gaussians: with independent columns, with one spread, with a full covariance, or with a known one."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, permutations
from math import isqrt
from typing import Any, ClassVar

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from sosmix._data.batch import Batch, Cells
from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import normal_moments
from sosmix._naming import argument_name
from sosmix._types import Array, IntArray
from sosmix.families import _roughness
from sosmix.families._base import Family
from sosmix.families._conditioning import given_the_others
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._ellipsoid import Ellipsoid, Shapes, gaussian_log_densities
from sosmix.families._emissions import densities
from sosmix.families._emissions.elliptical_sets import WIDEST_FULL, EllipticalModels
from sosmix.families._emissions.gaussian import GaussianModel
from sosmix.families._emissions.holding import HeldGaussians, held_values
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.observations import upper_triangle
from sosmix.families._emissions.subspace import Subspace
from sosmix.families._models import default_models
from sosmix.families._natural import NORMAL, NaturalRows
from sosmix.families.protocols import (
    Elliptical,
    HasNaturalForm,
    HasPointMasses,
    HasRoughness,
    HasStructure,
    IndependentColumns,
)

_BLOCK_CELLS = 1 << 16
_MAX_CONSTRAINED_COLUMNS = 5


class Multinormal(Elliptical, HasRoughness):
    """θ starts with the means. A subclass defines `covariance`, and the names, bounds and estimates of θ."""

    tail_degree = 2

    def mean(self, theta: Array) -> Array:
        return theta[:, : self.n_features(theta.shape[1])]

    def mean_slopes(self, theta: Array) -> Array:
        return np.eye(self.n_features(len(theta)), len(theta))

    def _moved(self, theta: Array, centres: Array, factors: Array) -> Array:
        """With these centres (K, n), and each column's scale times its factor, if θ is in the user's units."""
        return theta

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        return normal_moments(
            (self.mean(theta) - center) / scale, self.covariance(theta) / np.outer(scale, scale), degree
        )

    def _ellipsoid(self, theta: Array) -> Ellipsoid:
        """Of one θ (p,)."""
        return Ellipsoid.of(self.mean(theta[None])[0], self.covariance(theta[None])[0])

    def log_density(self, X: Array, theta: Array) -> Array:
        return gaussian_log_densities(X, [self._ellipsoid(row) for row in theta])

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        rows = rng.standard_normal((len(labels), self.n_features(theta.shape[1])))
        for k, row in enumerate(theta):
            rows[labels == k] = self._ellipsoid(row).placed(rows[labels == k])
        return rows

    def roughness(self, theta: Array) -> list[Array]:
        is_variance, variances = self.parameter_degrees(1)[-1] == 2, self.covariance(theta)[:, 0, 0]
        spreads = variances if is_variance else np.sqrt(variances)
        return _roughness.of_normal(spreads, is_variance=is_variance)[: theta.shape[1]]

    def cdf_levels(self, X: Array, theta: Array) -> tuple[Array, Array]:
        ellipsoid = self._ellipsoid(theta)
        return ellipsoid.levels(ndtr(ellipsoid.white(X)))

    def restricted(self, theta: Array, columns: IntArray) -> tuple[Family, Array]:
        return _full(self.mean(theta)[:, columns], self.covariance_among(theta, columns))

    def conditioned(self, theta: Array, kept: IntArray, given: IntArray, values: Array) -> tuple[Family, Array]:
        means = self.mean(theta)
        shifts, covariances, _ = given_the_others(self.covariance(theta), values - means[:, given], kept, given)
        return _full(means[:, kept] + shifts, covariances)

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:

        sigma = np.sqrt(self.covariance_among(theta, np.array([column]))[:, 0, 0])
        return Gaussian(), np.stack([self.mean(theta)[:, column], sigma], axis=1)


def _full(means: Array, covariances: Array) -> tuple[Family, Array]:

    family = Gaussian() if means.shape[1] == 1 else FullGaussian()
    return family, family.estimate(means, covariances)


class StructuredGaussian(HasStructure, Elliptical):
    _structures: ClassVar[tuple[str, ...]]
    """Those that "auto" means from moments alone, the family's own first. With several, rows choose among all."""
    sets_wild_rows_aside = True

    @property
    def _is_free(self) -> bool:
        """Whether nothing but a structure constrains the covariance."""
        return True

    @property
    def structure(self) -> str:
        return self._structures[0]

    def free_structures(self, covariance_type: str) -> tuple[str, ...]:
        return () if not self._is_free else self._structures if covariance_type == "auto" else (covariance_type,)

    def holding(self, structure: str, is_correlated: bool) -> Family:

        if self.structure in (structure, "full") or (self.structure == "diag" and not is_correlated):
            return self
        return FullGaussian() if is_correlated else Gaussian()

    def models(self, request: Request) -> ModelSet:
        structures = self.free_structures(request.covariance_type)
        if request.fixed and structures:
            return _with_held_gaussians(request, structures[0] if len(structures) == 1 else "auto")
        if request.region is not None or not structures:
            return default_models(self, request, self.structure)
        wanted = structures[0] if len(structures) == 1 else "auto"
        return EllipticalModels(request, _as_gaussians, wanted).for_likelihood(GaussianModel)


def _with_held_gaussians(request: Request, wanted: str) -> ModelSet:
    n = request.sketch.batch.n
    values, models = (
        held_values(request.fixed, Gaussian(), n),
        EllipticalModels(request, _as_gaussians, wanted).unshared(),
    )
    if not models:
        raise ValueError(
            f"{argument_name('fixed')} needs the covariance 'diag' or 'full', not {wanted!r}. Leave it at 'auto'."
        )
    return ModelSet([request.observed(HeldGaussians(Gaussian(), values, n, model)) for model in models])


def _as_gaussians(space: Subspace, means: Array, covariances: Array, _: Array) -> tuple[Family, Array]:
    from sosmix.families._projected import Projected

    if covariances.ndim == 2 and space.forward is None:
        return Gaussian(), np.hstack([space.lifted_means(means), np.sqrt(space.lifted_variances(covariances))])
    covariances = densities.as_matrices(covariances)
    if space.forward is not None and len(space.scale) > WIDEST_FULL:
        return Projected.onto(space, FullGaussian()), FullGaussian().estimate(means, covariances)
    lifted = densities.definite(space.lifted_covariances(covariances))[0]
    return FullGaussian(), FullGaussian().estimate(space.lifted_means(means), lifted)


@dataclass(frozen=True)
class _NormalDistribution:
    """Spares a command the import of `scipy.stats`, which takes longer than a small fit."""

    mean: Array
    sd: Array

    def pdf(self, x: Array) -> Array:
        return np.exp(densities.gaussian(np.square((x - self.mean) / self.sd), np.log(self.sd), 1))

    def cdf(self, x: Array) -> Array:
        return ndtr((x - self.mean) / self.sd)

    def ppf(self, levels: Array) -> Array:
        return self.mean + self.sd * ndtri(levels)


@dataclass(frozen=True)
class NormalColumns(CoordinateFamily, HasRoughness, HasPointMasses):
    """Independent columns that are Gaussian, or whose logarithms are."""

    variance: bool = False

    parameters = ("m", "sigma")
    domain = ((-np.inf, np.inf), (0.0, np.inf))

    def _sigma(self, spread: Array) -> Array:
        return np.sqrt(spread) if self.variance else spread

    def parameter_names(self, n: int) -> list[str]:
        return [name.replace("sigma", "var") if self.variance else name for name in super().parameter_names(n)]

    def parameter_degrees(self, n: int) -> tuple[int, ...]:
        return (1,) * n + (2 if self.variance else 1,) * n

    def cumulant(self, k: int, m: Array, spread: Array) -> Any:
        return m if k == 1 else 0.0 if k > 2 else spread if self.variance else spread**2

    def distribution(self, m: Array, spread: Array) -> Any:
        return frozen("norm", m, self._width(m, spread))

    def _width(self, m: Array, spread: Array) -> Array:
        """SciPy has no point mass, so one gets a width next to nothing."""
        return np.where(spread > 0, self._sigma(spread), 1e-12 * np.abs(m) + 1e-30)

    def log_pdf(self, x: Array, m: Array, spread: Array) -> Array:
        sigma = np.maximum(self._sigma(spread), 1e-150)
        terms = densities.gaussian(np.square((x - m) / sigma), np.log(sigma), 1)
        return terms if np.all(spread) else np.where(spread > 0, terms, np.where(x == m, 0.0, -np.inf))

    def _log_tail(self, x: Array, is_upper: bool, m: Array, spread: Array) -> Array:
        return log_ndtr((m - x if is_upper else x - m) / np.maximum(self._sigma(spread), 1e-150))

    def _mean_beyond(self, x: Array, m: Array, spread: Array) -> Array:
        sigma = np.maximum(self._sigma(spread), 1e-150)
        return sigma * np.exp(densities.gaussian(np.square((x - m) / sigma), 0.0, 1))

    def roughness(self, theta: Array) -> list[Array]:
        return _roughness.of_normal(theta[:, 1], is_variance=self.variance)

    def _step_units(self, m: Array, spread: Array) -> list[Any]:
        return [self._sigma(spread), 1.0]

    def _widened(self, least_variance: Array, m: Array, spread: Array) -> list[Array]:
        return self.fit(m, np.maximum(self._sigma(spread) ** 2, least_variance))

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        m, spread = self._split(theta)
        return m[labels] + self._sigma(spread)[labels] * rng.standard_normal((len(labels), m.shape[1]))

    def mean(self, theta: Array) -> Array:
        return self._split(theta)[0]

    def variances(self, theta: Array) -> Array:
        return self._sigma(self._split(theta)[1]) ** 2

    def _ellipsoid(self, theta: Array) -> Ellipsoid:
        m, spread = np.split(theta, 2)
        return Ellipsoid.of(m, self._sigma(spread) ** 2)

    def scores(self, X: Array, theta: Array) -> Array:
        ellipsoid = self._ellipsoid(theta)
        scores = ellipsoid.scores(X)
        if self.variance:
            scores[X.shape[1] :] *= ellipsoid.whitener[:, None] / 2
        return scores

    def _column_levels(self, x: Array, m: Array, spread: Array) -> tuple[Array, Array]:
        if not spread:
            return np.zeros(len(x)), np.ones(len(x))
        levels = ndtr((x - m) / self._sigma(spread))
        return levels, levels

    def point_masses(self, theta: Array) -> Array:
        return (self._split(theta)[1] == 0).sum(axis=1)

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        power = 2 if self.variance else 1
        return [(low, high), ((0.05 * std) ** power, np.maximum((high - low) / 2, std) ** power)]

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        return [mean, variance if self.variance else np.sqrt(variance)]


@dataclass(frozen=True)
class Gaussian(StructuredGaussian, NormalColumns, HasNaturalForm):
    """Gaussian with independent columns: θ = (m₁…mₙ, σ₁…σₙ).

    With `variance=True`, θ holds the variances `var` in place of σ. Each counts as degree 2, which gives a smaller
    relaxation, equally valid but with another value. With σ = 0 a column is a point mass.
    """

    name = "gaussian"
    _structures = ("diag", "full")
    proof_kind = "normal"
    tail_degree = 2

    def log_density(self, X: Array, theta: Array) -> Array:
        means, spreads = self._split(theta)
        sigmas = self._sigma(spreads)
        if type(self).log_pdf is not Gaussian.log_pdf or not (sigmas > 1e-150).all():
            return super().log_density(X, theta)
        # Summing the squares as they are formed is several times faster than a density for each cell.
        ellipsoids = [Ellipsoid(mean, sigma, 1 / sigma, sigma == 0) for mean, sigma in zip(means, sigmas, strict=True)]
        result, step = np.empty((len(theta), len(X))), max(16, _BLOCK_CELLS // X.shape[1])
        for start in range(0, len(X), step):
            result[:, start : start + step] = gaussian_log_densities(X[start : start + step], ellipsoids)
        return result

    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        """With known errors, every member is a mixture of point masses."""
        with np.errstate(divide="ignore"):
            return None if batch.errors is None else NaturalRows(NORMAL, batch.values[:, 0], 1 / batch.errors[:, 0])

    def shapes(self, theta: Array) -> Shapes:
        return Shapes(self.mean(theta), self.variances(theta), None)

    def point_mass_positions(self, n: int, column: int) -> list[int] | None:
        return [column, n + column]

    def mean_slopes(self, theta: Array) -> Array:
        return np.eye(len(theta) // 2, len(theta))

    def quick_distribution(self, m: Array, spread: Array) -> Any:
        is_normal = type(self).distribution is Gaussian.distribution
        return _NormalDistribution(m, self._width(m, spread)) if is_normal else self.distribution(m, spread)

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        """Known errors can be correlated."""
        return (IndependentColumns if cells.errors is None else Elliptical).cell_log_density(self, cells, theta)


@dataclass(frozen=True)
class FullGaussian(StructuredGaussian, Multinormal, HasPointMasses):
    """Gaussian with full covariance: θ = (m₁…mₙ, then Σ's upper triangle by rows: cov1_1, cov1_2, …).

    `eigenvalues=(a, b)` confines Σ to aI ⪯ Σ ⪯ bI. Each entry of Σ counts as degree 2.
    """

    eigenvalues: tuple[float, float] | None = None

    name = "gaussian-full"
    proof_kind = "normal"
    _structures = ("full",)

    def __post_init__(self) -> None:
        if self.eigenvalues is not None:
            low, high = map(float, self.eigenvalues)
            if not 0 <= low < high < np.inf:
                raise ValueError(f"eigenvalues must be (a, b) with 0 <= a < b, not {self.eigenvalues!r}.")
            object.__setattr__(self, "eigenvalues", (low, high))

    @property
    def _is_free(self) -> bool:
        return self.eigenvalues is None

    def n_features(self, n_parameters: int) -> int:
        n = (isqrt(9 + 8 * n_parameters) - 3) // 2
        return n if n * (n + 3) == 2 * n_parameters else super().n_features(n_parameters)

    def check_data(self, X: Array) -> None:
        """Any row can occur, at any width."""

    def parameter_names(self, n: int) -> list[str]:
        return [f"m{i + 1}" for i in range(n)] + [f"cov{i + 1}_{j + 1}" for i in range(n) for j in range(i, n)]

    def parameter_degrees(self, n: int) -> tuple[int, ...]:
        return (1,) * n + (2,) * (n * (n + 1) // 2)

    def parameter_domain(self, n: int) -> Array:
        low, high = self.eigenvalues or (0.0, np.inf)
        on_diagonal = np.equal(*np.triu_indices(n))[:, None]
        entries = np.where(on_diagonal, [low, high], [(low - high) / 2, (high - low) / 2])
        return np.concatenate([np.tile([-np.inf, np.inf], (n, 1)), entries])

    def constraints(self, n: int) -> list[str]:
        if n > _MAX_CONSTRAINED_COLUMNS:
            raise ValueError(
                f"A parameter set of full covariances is limited to {_MAX_CONSTRAINED_COLUMNS} columns, not {n}. "
                "Use fewer columns or the diagonal family."
            )
        low, high = self.eigenvalues or (0.0, np.inf)
        sides = [(1, low)] + ([(-1, high)] if np.isfinite(high) else [])
        subsets = [rows for size in range(2, n + 1) for rows in combinations(range(1, n + 1), size)]
        return [f"{_minor(rows, sign, shift)} >= 0" for sign, shift in sides for rows in subsets]

    def covariance(self, theta: Array) -> Array:
        n = self.n_features(theta.shape[1])
        rows, columns = np.triu_indices(n)
        result = np.empty((len(theta), n, n))
        result[:, rows, columns] = result[:, columns, rows] = theta[:, n:]
        return result

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        n = self.n_features(theta.shape[1])
        variances = theta[:, n + column * n - column * (column - 1) // 2]
        return Gaussian(), np.stack([theta[:, column], np.sqrt(variances)], axis=1)

    def scores(self, X: Array, theta: Array) -> Array:
        return self._ellipsoid(theta).scores(X)

    def point_mass_positions(self, n: int, column: int) -> list[int] | None:
        return [column, *(n + upper_triangle(n)[2][column])] if self._is_free else None

    def point_masses(self, theta: Array) -> Array:
        n = self.n_features(theta.shape[1])
        return (theta[:, n + np.arange(n) * (2 * n + 1 - np.arange(n)) // 2] == 0).sum(axis=1)

    def default_box(self, target: Moments) -> Array:
        n = target.n_features
        diagonal = Gaussian(variance=True).default_box(target)
        rows, columns = np.triu_indices(n)
        most = np.sqrt(diagonal[n:, 1][rows] * diagonal[n:, 1][columns])
        least = np.where(rows == columns, diagonal[n:, 0][rows], -most)
        return np.concatenate([diagonal[:n], np.stack([least, most], axis=1)])

    def estimate(self, means: Array, covariances: Array) -> Array:
        if self.eigenvalues is not None:
            values, vectors = np.linalg.eigh(covariances)
            covariances = (vectors * np.clip(values, *self.eigenvalues)[:, None]) @ vectors.mT
        rows, columns = np.triu_indices(means.shape[1])
        return np.concatenate([means, covariances[:, rows, columns]], axis=1)


def _minor(rows: tuple[int, ...], sign: int, shift: float) -> str:
    """The principal minor of sign · (Σ − shift · I) on `rows`, as text."""
    terms = []
    for columns in permutations(rows):
        swaps = sum(a > b for a, b in combinations(columns, 2))
        entries = [f"(cov{min(i, j)}_{max(i, j)} - {shift * (i == j)!r})" for i, j in zip(rows, columns, strict=True)]
        terms.append("*".join([str((-1) ** swaps * sign ** len(rows)), *entries]))
    return " + ".join(terms)


@dataclass(frozen=True)
class SphericalGaussian(StructuredGaussian, Multinormal):
    """Gaussian with covariance σ²I: θ = (m₁…mₙ, σ)."""

    name = "gaussian-spherical"
    proof_kind = "normal"
    _structures = ("spherical",)

    def n_features(self, n_parameters: int) -> int:
        return max(n_parameters - 1, 1)

    def parameter_names(self, n: int) -> list[str]:
        return [f"m{i + 1}" for i in range(n)] + ["sigma"]

    def parameter_domain(self, n: int) -> Array:
        return np.array([(-np.inf, np.inf)] * n + [(0, np.inf)])

    def covariance(self, theta: Array) -> Array:
        return theta[:, -1, None, None] ** 2 * np.eye(theta.shape[1] - 1)

    def default_box(self, target: Moments) -> Array:
        means, sigmas = np.split(Gaussian().default_box(target), 2)
        return np.concatenate([means, [[sigmas.min(), sigmas.max()]]])

    def estimate(self, means: Array, covariances: Array) -> Array:
        return np.column_stack([means, np.sqrt(np.trace(covariances, axis1=1, axis2=2) / means.shape[1])])


@dataclass(frozen=True)
class KnownCovarianceGaussian(Multinormal, HasNaturalForm):
    """Gaussian with the given covariance `matrix` (one variance, one per column, or n × n): θ holds the means."""

    matrix: Any

    name = "gaussian-known"
    proof_kind = "normal"

    def __post_init__(self) -> None:
        given = np.asarray(self.matrix, dtype=float)
        square = given if given.ndim >= 2 else np.diag(np.atleast_1d(given))
        valid = square.shape == (len(square),) * 2 and np.isfinite(square).all() and np.allclose(square, square.T)
        if not valid or np.linalg.eigvalsh(square)[0] <= 0:
            raise ValueError("The covariance must be positive variances or a symmetric positive definite matrix.")
        object.__setattr__(self, "matrix", tuple(map(tuple, square.tolist())) if given.ndim else float(given))

    def n_features(self, n_parameters: int) -> int:
        return n_parameters

    def parameter_names(self, n: int) -> list[str]:
        if np.ndim(self.matrix) and len(self.matrix) != n:
            raise ValueError(f"The covariance is for {len(self.matrix)} columns, not {n}. Give one that matches.")
        return [f"m{i + 1}" for i in range(n)]

    def covariance(self, theta: Array) -> Array:
        square = np.array(self.matrix) if np.ndim(self.matrix) else self.matrix * np.eye(theta.shape[1])
        return np.tile(square, (len(theta), 1, 1))

    def natural_parameter(self, means: Array) -> Array:
        return means / np.ravel(self.matrix)[0]

    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        variances = np.ravel(self.matrix)[0] + (np.zeros(len(batch)) if batch.errors is None else batch.errors[:, 0])
        return NaturalRows(NORMAL, batch.values[:, 0], 1 / variances)

    def default_box(self, target: Moments) -> Array:
        return target._extent.T.copy()

    def estimate(self, means: Array, covariances: Array) -> Array:
        return means
