"""Coordinates in which the search moves a component: any family's own, or a Gaussian's within a structure."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import monomial_derivatives, normal_moments
from sosmix._fit.matching.conditions import Conditions
from sosmix._types import Array
from sosmix.families import Family, Gaussian
from sosmix.families._compact import compact, from_compact, to_compact
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region, resolve_region
from sosmix.families.protocols import HasStructure

STEP = 2.0**-17
"""For central differences in coordinates of size 1. A power of two, so that adding it rounds nothing."""
_SPREAD_POINTS = 256
# A rare component may lie well outside the range that the moments suggest.
_REACH = 4.0
_PROJECTION_STEPS = 40
STRUCTURES = ("diag", "full", "spherical", "tied")
_GAUSSIAN_REACH = 4.0
_MAX_SLOPE = 1e3
_LEAST_VARIANCE = 1e-12
"""Of a column's variance: it leaves every result with a density."""


class Parametrization(ABC):
    """Each component is a point with q coordinates of size about 1. Arrays of points have shape (..., q)."""

    family: Family
    """The family of the result."""
    covariance_type: str | None = None
    box: Array
    """Limits (q, 2). A coordinate whose limits are equal is fixed."""
    likely: Array
    """The part (q, 2) of the box in which to try new components."""
    shared: Array
    """Which coordinates (q,) all components have in common."""
    resolution: Array
    """The least change (q,) in each coordinate that is not lost in rounding."""
    n_equalities = 0

    @abstractmethod
    def moments(self, points: Array, degree: int) -> Array:
        """Standardised moments (M, count) of points (M, q), from degree 0."""

    @abstractmethod
    def parameters(self, points: Array) -> Array:
        """θ (M, p) in `family` and the user's units."""

    @abstractmethod
    def locate(self, mixture: Mixture) -> Array:
        """The points (K, q) of a mixture's components."""

    def moments_and_slopes(self, points: Array, degree: int) -> tuple[Array, Array]:
        """The moments (M, count) and their derivatives (M, q, count), here by central differences."""
        q = points.shape[1]
        shifts = np.vstack([np.zeros(q), np.diag(self.steps), -np.diag(self.steps)])
        moments = self.moments((points[:, None] + shifts).reshape(-1, q), degree).reshape(len(points), len(shifts), -1)
        slopes = (moments[:, 1 : q + 1] - moments[:, q + 1 :]) / (2 * self.steps[:, None])
        return moments[:, 0], np.where(np.isfinite(slopes), slopes, 0.0)

    def constraints(self, points: Array) -> Array:
        """Values (..., c): first `n_equalities` that must be 0, then those that must not be negative."""
        return np.empty((*points.shape[:-1], 0))

    def confined(self, points: Array) -> Array:
        """Points nearby that meet the limits and, where that succeeds, the constraints."""
        return np.clip(points, *self.box.T)

    def violations(self, points: Array) -> Array:
        """By how much each constraint is broken, with its sign; shape (..., c)."""
        values = self.constraints(points)
        return np.where(np.arange(values.shape[-1]) < self.n_equalities, values, np.minimum(values, 0))

    def is_feasible(self, points: Array) -> Array:
        return (np.abs(self.violations(points)) <= 1e-10 + 4 * self.resolution.max()).all(axis=-1)

    def constraint_slopes(self, points: Array) -> Array:
        """Shape (..., c, q)."""
        shifts = np.diag(self.steps)
        change = self.constraints(points[..., None, :] + shifts) - self.constraints(points[..., None, :] - shifts)
        return change.mT / (2 * self.steps)

    @cached_property
    def steps(self) -> Array:
        return np.maximum(STEP, 4 * self.resolution)

    @cached_property
    def movable(self) -> Array:
        return self.box[:, 1] > self.box[:, 0]

    @cached_property
    def spread(self) -> Array:
        """Feasible points (M, q) spread evenly over the likely part."""
        low, high = self.likely.T
        fractions = qmc.Halton(len(low), scramble=False).random(_SPREAD_POINTS + 1)[1:]
        points = self.confined(low + fractions * (high - low))
        return points[self.is_feasible(points)]

    def layout(self, size: int) -> Array:
        """The 0-1 matrix (K·q, free) that takes the free coordinates of K components to all of them."""
        unit = np.eye(len(self.box))
        own, common = unit[:, self.movable & ~self.shared], unit[:, self.movable & self.shared]
        return np.hstack([np.kron(np.eye(size), own), np.tile(common, (size, 1))])

    def n_parameters(self, size: int) -> int:
        own = max(int((self.movable & ~self.shared).sum()) - self._independent_equalities, 0)
        return size * (own + 1) - 1 + int((self.movable & self.shared).sum())

    @cached_property
    def _independent_equalities(self) -> int:
        if not self.n_equalities:
            return 0
        slopes = self.constraint_slopes(self.spread[:8])[:, : self.n_equalities] * self.movable
        return int(np.linalg.matrix_rank(slopes, rtol=1e-7).max())


class FamilyParametrization(Parametrization):
    def __init__(self, family: Family, target: Moments, frame: Conditions, region: Region | None) -> None:
        n = target.n_features
        self.family, self._frame = family, frame
        self.covariance_type = family.structure if isinstance(family, HasStructure) else None
        # Moments are flat in σ at 0, which would trap the search; in the variance they are not.
        self._working = family if region is not None or family.constraints(n) else compact(family)
        usual = _usual_box(self._working, target, region)
        if region is None:
            wide = usual + _REACH * np.diff(usual) * [-1, 1]
            limits = np.clip(wide, *np.hsplit(self._working.parameter_domain(n), 2))
            region = resolve_region(self._working, n, bounds=limits)
        self._region, self.n_equalities = region, len(region.equalities)
        likely = np.clip(usual, *np.hsplit(region.box, 2))
        likely = np.where(np.diff(likely) > 0, likely, region.box)
        width = np.diff(likely)[:, 0]
        self._origin = likely[:, 0]
        self._unit = np.exp2(np.round(np.log2(np.where(width > 0, width, 1.0))))
        self.box, self.likely = ((sides - likely[:, :1]) / self._unit[:, None] for sides in (region.box, likely))
        self.shared = np.zeros(len(width), dtype=bool)
        self.resolution = np.where(width > 0, np.spacing(np.abs(likely).max(axis=1)) / self._unit, 0.0)
        if not len(self.spread):
            raise ValueError("No point of the parameter set was found. Check that its constraints can all hold.")

    def _theta(self, points: Array) -> Array:
        return self._origin + self._unit * points

    def moments(self, points: Array, degree: int) -> Array:
        return self._working.moments(self._theta(points), degree, self._frame.center, self._frame.scale)

    def parameters(self, points: Array) -> Array:
        theta = np.clip(self._theta(points), *self._region.box.T)
        return theta if self._working is self.family else from_compact(self.family, theta)

    def locate(self, mixture: Mixture) -> Array:
        theta = mixture.parameters
        if mixture.family != self._working and self._working is not self.family:
            theta = to_compact(self.family, theta)
        return self.confined((theta - self._origin) / self._unit)

    def constraints(self, points: Array) -> Array:
        polynomials = (*self._region.equalities, *self._region.inequalities)
        if not polynomials:
            return super().constraints(points)
        return np.stack([self._region.evaluate(g, self._theta(points)) for g in polynomials], axis=-1)

    def confined(self, points: Array) -> Array:
        flat = super().confined(points).reshape(-1, points.shape[-1])
        pending = np.arange(len(flat))
        for _ in range(_PROJECTION_STEPS):
            broken = self.violations(flat[pending])
            outside = (np.abs(broken) > 1e-15 + self.resolution.max()).any(axis=1)
            if not outside.any():
                break
            pending = pending[outside]
            flat[pending] = super().confined(flat[pending] + self._newton_step(flat[pending], broken[outside]))
        return flat.reshape(points.shape)

    def _newton_step(self, points: Array, broken: Array) -> Array:
        """The shortest step (M, q) that mends the broken constraints to first order, without leaving the box."""
        binding = (broken != 0) | (np.arange(broken.shape[1]) < self.n_equalities)
        slopes = self.constraint_slopes(points) * binding[:, :, None]
        descent = -np.einsum("mc,mcq->mq", broken, slopes)
        blocked = np.where(descent < 0, points <= self.box[:, 0], points >= self.box[:, 1])
        return -(np.linalg.pinv(slopes * ~blocked[:, None], rtol=1e-9) @ broken[:, :, None])[:, :, 0]


def _usual_box(family: Family, target: Moments, region: Region | None) -> Array:
    try:
        return family.default_box(target)
    except NotImplementedError as error:
        if region is None:
            raise ValueError(str(error)) from None
        return region.box


class GaussianParametrization(Parametrization):
    """Standardised means, then D, then L below its diagonal, where Σ = L D Lᵀ. So D ≥ 0 is the only constraint."""

    def __init__(self, family: Family, structure: str, target: Moments, frame: Conditions) -> None:
        n = self._n = target.n_features
        self.covariance_type, self._frame = structure, frame
        self._is_correlated = structure in ("full", "tied") and n > 1
        self._below = np.tril_indices(n if self._is_correlated else 0, -1)
        assert isinstance(family, HasStructure)
        self.family = family.holding(structure, self._is_correlated)

        varies = target.std > 0
        span = (target._extent.T - frame.center[:, None]) / frame.scale[:, None]
        pairs = varies[self._below[0]] & varies[self._below[1]]
        widest = np.maximum(np.diff(span) ** 2, 4.0) * varies[:, None]
        # Row i of `_stretch` is what variance coordinate i adds to the diagonal of D.
        self._stretch = np.eye(n)
        if structure == "spherical":
            self._stretch = np.mean(frame.scale**2) / frame.scale[None] ** 2
            widest = n * widest.max(keepdims=True)
        self.likely = np.vstack([span, (widest > 0) * [0.002, 0.6], np.outer(pairs, [-1, 1])])
        wide = span + _GAUSSIAN_REACH * np.diff(span) * [-1, 1]
        self.box = np.vstack([wide, widest * [0, _GAUSSIAN_REACH**2], np.outer(pairs, [-_MAX_SLOPE, _MAX_SLOPE])])
        self.shared = (np.arange(len(self.box)) >= n) & (structure == "tied")
        self.resolution = np.zeros(len(self.box))

    def _variances(self, points: Array) -> Array:
        return points[:, self._n : self._n + len(self._stretch)] @ self._stretch

    def _covariances(self, points: Array) -> Array:
        lower = np.tile(np.eye(self._n), (len(points), 1, 1))
        lower[:, *self._below] = points[:, self._n + len(self._stretch) :]
        return (lower * self._variances(points)[:, None]) @ lower.mT

    def moments(self, points: Array, degree: int) -> Array:
        means, frame = points[:, : self._n], (np.zeros(self._n), np.ones(self._n))
        if self._is_correlated:
            return normal_moments(means, self._covariances(points), degree)
        return Gaussian(variance=True).moments(np.hstack([means, self._variances(points)]), degree, *frame)

    def moments_and_slopes(self, points: Array, degree: int) -> tuple[Array, Array]:
        # By the heat equation, ∂/∂mᵢ E f = E ∂ᵢf and ∂/∂Σᵢⱼ E f = ½ E ∂ᵢ∂ⱼf.
        n, moments = self._n, self.moments(points, degree)
        factors, lower = monomial_derivatives(n, degree)
        by_mean = factors * moments[:, lower]
        if not self._is_correlated:
            by_variance = factors * np.take_along_axis(by_mean, lower[None], axis=2) / 2
            return moments, np.concatenate([by_mean, self._stretch @ by_variance], axis=1)
        by_entry = (factors * by_mean[:, :, lower] / 2).reshape(len(points), n * n, -1)
        # Σ is at most quadratic in each coordinate, so a central difference of any length is exact.
        shifts = np.eye(points.shape[1])[n:]
        low, high = (self._covariances((points[:, None] + s * shifts).reshape(-1, points.shape[1])) for s in (-1, 1))
        return moments, np.concatenate([by_mean, ((high - low) / 2).reshape(len(points), -1, n * n) @ by_entry], axis=1)

    def parameters(self, points: Array) -> Array:
        center, scale = self._frame.center, self._frame.scale
        floored, variances = points.copy(), slice(self._n, self._n + len(self._stretch))
        floored[:, variances] = np.maximum(points[:, variances], _LEAST_VARIANCE)
        covariances = self._covariances(floored)
        if self._is_correlated:
            covariances *= 1 + _LEAST_VARIANCE * np.eye(self._n)
        return self.family.estimate(center + scale * points[:, : self._n], covariances * np.outer(scale, scale))

    def locate(self, mixture: Mixture) -> Array:
        center, scale = self._frame.center, self._frame.scale
        covariances = mixture.covariances / np.outer(scale, scale)
        if not self._is_correlated:
            covariances = covariances * np.eye(self._n)
        # Atoms of a relaxation need not be quite positive definite.
        values, vectors = np.linalg.eigh(covariances)
        values = np.maximum(values, 1e-10 * np.maximum(values[:, -1:], 1))
        factors = np.linalg.cholesky((vectors * values[:, None]) @ vectors.mT)
        roots = np.diagonal(factors, axis1=1, axis2=2)
        variances = roots**2 @ np.linalg.pinv(self._stretch)
        slopes = (factors / roots[:, None])[:, *self._below]
        return self.confined(np.hstack([(mixture.means - center) / scale, variances, slopes]))
