"""Student components of which some columns are on a logarithmic scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial import hermite_e
from scipy import special

from sosmix._data.batch import Cells
from sosmix._types import Array, IntArray
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily, frozen
from sosmix.families._emissions.view import Warp
from sosmix.families._gaussian import FullGaussian, Multinormal
from sosmix.families._lookup import describe_family, inner_family
from sosmix.families._projected import Projected
from sosmix.families._student import Student
from sosmix.families.protocols import TakesCells

_NODES, _TERMS, _SCALES = 48, 12, 24
"""Of the quadrature for moments, which are good to about a hundredth of a standard deviation."""
_AS_GAUSSIAN = 1e7
"""In degrees of freedom."""


class Warped(TakesCells):
    """A result for skewed columns: `inner` describes log(x − origin) there, and the other columns as they are.

    θ is laid out as a `Student`'s, in the user's units: the centres are the columns' medians, and the scales hold at
    the centre. Only if `inner` lies along principal axes is θ that of `inner`.
    """

    name = "warped"
    has_polynomial_moments = False

    def __init__(self, inner: Family | Mapping[str, Any], **warp: Any) -> None:
        self.inner = inner_family(inner, Multinormal)  # type: ignore[type-abstract]
        ends = np.array([warp[name] for name in ("origin", "low", "high")], dtype=float)
        self._warp = Warp(np.array(warp["columns"], dtype=np.intp), *ends)
        is_ordered = np.isfinite(ends).all() and (np.diff(ends, axis=0) > 0).all()
        if not is_ordered or ends.shape != (3, *self._warp.columns.shape) or (self._warp.columns < 0).any():
            raise ValueError("The logarithms of a warped family are not valid. Fit and save the model again.")

    @classmethod
    def around(cls, inner: Family, theta: Array, warp: Warp) -> tuple[Family, Array]:
        """From the θ of `inner`."""
        if not warp:
            return inner, theta
        if not isinstance(inner, Student | Projected):  # Columns outside a subspace are Gaussian.
            core = FullGaussian().estimate(inner.mean(theta), inner.covariance(theta))
            inner, theta = Student(), np.column_stack([core, np.full(len(theta), _AS_GAUSSIAN)])
        medians = warp.inverse(inner.mean(theta))
        return cls(inner, **vars(warp)), inner._moved(theta, medians, 1 / warp.slopes(medians))

    def _inside(self, theta: Array) -> Array:
        """The θ of `inner`."""
        medians = self.inner.mean(theta)
        return self.inner._moved(theta, self._warp(medians), self._warp.slopes(medians))

    def saved_options(self) -> dict[str, Any]:
        return {"inner": describe_family(self.inner)} | {name: own.tolist() for name, own in vars(self._warp).items()}

    def n_features(self, n_parameters: int) -> int:
        if (n := self.inner.n_features(n_parameters)) <= self._warp.columns.max(initial=0):
            raise ValueError("The logarithms of a warped family are not valid. Fit and save the model again.")
        return n

    def check_data(self, X: Array) -> None:
        """Any row can occur, at any width."""

    def parameter_names(self, n: int) -> list[str]:
        return self.inner.parameter_names(n)

    def parameter_domain(self, n: int) -> Array:
        return self.inner.parameter_domain(n)

    def log_density(self, X: Array, theta: Array) -> Array:
        return self.inner.log_density(self._warp(X), self._inside(theta)) + self._warp.log_jacobian(X)

    def shared_log_density(self, X: Array) -> Array:
        return self.inner.shared_log_density(self._warp(X)) + self._warp.log_jacobian(X)

    def _warped(self, cells: Cells) -> Cells:
        return replace(cells, **{name: self._warp(getattr(cells, name).T).T for name in ("values", "low", "high")})

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        inner = self.inner.cell_log_density(self._warped(cells), self._inside(theta))
        return inner + self._warp.log_jacobian(cells.values.T, cells.is_exact.T)

    def imputed(self, cells: Cells, theta: Array, chances: Array) -> Array:
        """The expectation on the logarithmic scale, which is about the median."""
        return self._warp.inverse(self.inner.imputed(self._warped(cells), self._inside(theta), chances).T).T

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return self._warp.inverse(self.inner.sample(self._inside(theta), labels, rng))

    def restricted(self, theta: Array, columns: IntArray) -> tuple[Family, Array]:
        return Warped.around(*self.inner.restricted(self._inside(theta), columns), self._warp.among(columns))

    def conditioned(self, theta: Array, kept: IntArray, given: IntArray, values: Array) -> tuple[Family, Array]:
        inner = self.inner.conditioned(self._inside(theta), kept, given, self._warp.among(given)(values))
        return Warped.around(*inner, self._warp.among(kept))

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        (family, own), warp = self.inner.marginal(self._inside(theta), column), self._warp.among(np.array([column]))
        if not warp:
            return family, own
        own = own if own.shape[1] > 2 else np.column_stack([own, np.full(len(own), _AS_GAUSSIAN)])
        return _WarpedColumn(warp), Warped.around(Student(diagonal=True), own, warp)[1]

    def typical_values(self, theta: Array) -> tuple[Array, Array]:
        centres, spreads = self.inner.typical_values(self._inside(theta))
        below, above = (self._warp.inverse(centres + side * spreads) for side in (-1, 1))
        return self._warp.inverse(centres), (above - below) / 2

    def correlations_among(self, theta: Array, columns: IntArray) -> Array:
        return self.inner.correlations_among(self._inside(theta), columns)

    def _expansion(self, theta: Array, columns: IntArray) -> tuple[Array, Array]:
        """For one θ (p,): the mean (c,), and Mehler's terms (T, S, c), with cov = Σ termsᵢ termsⱼ correlationᵗ.

        A t is a Gaussian with a random scale. Its S nodes come from ν − 2 degrees of freedom, where they carry the
        variance evenly.
        """
        inside, warp = self._inside(theta[None]), self._warp.among(columns)
        centres, deviations = self.inner.mean(inside)[0, columns], np.sqrt(self.inner.variances(inside)[0, columns])
        freedom = theta[-1] - 2
        draws = np.maximum(special.gammaincinv(freedom / 2, (np.arange(_SCALES) + 0.5) / _SCALES), 1e-12)
        shares, (nodes, masses) = draws / draws.sum(), hermite_e.hermegauss(_NODES)
        values = warp.inverse(centres + deviations * np.outer(nodes, (_SCALES * shares) ** -0.5)[:, :, None])
        basis = hermite_e.hermevander(nodes, _TERMS) / np.sqrt([float(factorial(t)) for t in range(_TERMS + 1)])
        terms = np.tensordot(basis.T * masses / masses.sum(), values - warp.inverse(centres), 1)
        shift = shares @ terms[0]
        terms[0] -= shift
        return warp.inverse(centres) + shift, terms * np.sqrt(shares)[:, None]

    def mean(self, theta: Array) -> Array:
        means = np.array(self.inner.mean(theta))
        means[:, self._warp.columns] = [self._expansion(row, self._warp.columns)[0] for row in theta]
        return means

    def variances(self, theta: Array) -> Array:
        variances, skewed = np.array(self.inner.variances(theta)), self._warp.columns
        variances[:, skewed] = [(self._expansion(row, skewed)[1] ** 2).sum(axis=(0, 1)) for row in theta]
        return variances

    def covariance_among(self, theta: Array, columns: IntArray) -> Array:
        pairs = zip(theta, self.correlations_among(theta, columns), strict=True)
        return np.array(
            [sum(t.T @ t * own**k for k, t in enumerate(self._expansion(row, columns)[1])) for row, own in pairs]
        )

    def covariance(self, theta: Array) -> Array:
        return self.covariance_among(theta, np.arange(self.n_features(theta.shape[1])))

    def __repr__(self) -> str:
        return f"Warped({self.inner!r}, with logarithms in {len(self._warp.columns)} column(s))"


class _WarpedColumn(CoordinateFamily):
    """One skewed column of a component."""

    parameters = ("m", "scale", "nu")
    has_polynomial_moments = False
    display_name = "student"

    def __init__(self, warp: Warp) -> None:
        self._whole = Warped(Student(diagonal=True), **vars(warp))

    def cumulant(self, k: int, m: Array, scale: Array, nu: Array) -> Array:
        theta = np.column_stack([np.ravel(own) for own in (m, scale, nu)])
        return (self._whole.mean if k == 1 else self._whole.variances)(theta).reshape(np.shape(m)) * (
            1 if k < 3 else np.nan
        )

    def distribution(self, m: Array, scale: Array, nu: Array) -> Any:
        warp, medians = self._whole._warp, np.asarray(m)[..., None]
        return _Frozen(frozen("t", nu, warp(medians)[..., 0], scale * warp.slopes(medians)[..., 0]), warp)

    def log_density(self, X: Array, theta: Array) -> Array:
        return self._whole.log_density(X, theta)


@dataclass(frozen=True)
class _Frozen:
    """What is used of a SciPy distribution."""

    inner: Any
    warp: Warp

    def cdf(self, x: Array) -> Array:
        return self.inner.cdf(self.warp(np.asarray(x)[..., None])[..., 0])

    def ppf(self, q: Array) -> Array:
        return self.warp.inverse(np.asarray(self.inner.ppf(q))[..., None])[..., 0]
