"""Families whose columns are independent and alike."""

from __future__ import annotations

from math import comb
from typing import Any, ClassVar

import numpy as np

from sosmix._data.batch import Cells
from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import exponents, tensor_values
from sosmix._types import Array
from sosmix.families._base import bracket, require_polynomial_moments, slopes
from sosmix.families._emissions.columns import ByMoments, ColumnEstimator, ColumnRequest
from sosmix.families._emissions.newton import ByNewton
from sosmix.families.protocols import IndependentColumns

_BLOCK_CELLS = 1 << 18
_NARROW = 1e-5
"""Where two tails differ by a smaller share, the density times the width has more digits than their difference."""


class CoordinateFamily(IndependentColumns):
    """A family of one variable, repeated over independent columns.

    A subclass sets `parameters` and defines `moment` or `cumulant`, `bounds`, and `distribution` or `log_pdf`.
    These get one array for each parameter, and must broadcast. θ lists the first parameter of every column, then the
    second, and so on.
    """

    parameters: ClassVar[tuple[str, ...]]
    domain: ClassVar[tuple[tuple[float, float], ...] | None] = None
    """The range of each parameter; by default all reals."""
    discrete: ClassVar[bool] = False
    logarithmic: ClassVar[bool] = False
    _has_terms: ClassVar[bool] = False
    """Whether the estimate needs `_column_terms`."""
    _amount: ClassVar[str | None] = None
    """What a row may bring along, "exposure" or "trials", and the parameters are for one unit of."""
    _pools_amounts: ClassVar[bool] = False
    """Whether `fit` is exact for the total count over the total amount."""
    _is_scored: ClassVar[bool] = False
    """Whether `fit` is only a start, even for exact cells."""
    _is_ordered: ClassVar[bool] = True
    _has_atom_at_zero: ClassVar[bool] = False

    @property
    def support(self) -> tuple[float, float]:
        """The range of the variable."""
        return (-np.inf, np.inf)

    def moment(self, k: int, /, *parameters: Any, **named: Any) -> Any:
        """E xᵏ."""
        raise NotImplementedError(f"{type(self).__name__} must define moment(k, ...) or cumulant(k, ...).")

    def cumulant(self, k: int, /, *parameters: Any, **named: Any) -> Any:
        """The k-th cumulant, k ≥ 1. More accurate than `moment` for data far from 0."""
        raise NotImplementedError

    def distribution(self, /, *parameters: Any, **named: Any) -> Any:
        """A frozen `scipy.stats` distribution: it gives the density, samples and quantiles."""
        raise NotImplementedError(f"{type(self).__name__} must define distribution(...) for densities and samples.")

    def quick_distribution(self, /, *parameters: Any, **named: Any) -> Any:
        """As `distribution`, where only `pdf`, `cdf` and `ppf` are needed of a continuous family."""
        return self.distribution(*parameters)

    def log_pdf(self, x: Array, /, *parameters: Any, **named: Any) -> Any:
        """The log of the density, or of the probability for a discrete family."""
        frozen = self.distribution(*parameters)
        return frozen.logpmf(x) if self.discrete else frozen.logpdf(x)

    def bounds(self, low: Array, high: Array, std: Array) -> list[tuple[Any, Any]]:
        """(least, most) for each parameter, for columns with the given range and standard deviation."""
        raise NotImplementedError(f"{type(self).__name__} has no default bounds. Give bounds= or parameter_set=.")

    def fit(self, mean: Array, variance: Array) -> list[Array]:
        """The maximum-likelihood parameters, if the weighted mean and variance determine them. It enables EM."""
        raise NotImplementedError

    @property
    def has_estimate(self) -> bool:
        return type(self).fit is not CoordinateFamily.fit

    def _column_terms(self, x: Array, /, *parameters: Any, **named: Any) -> list[Array]:
        """Further functions of the value whose weighted averages `_fit_with_terms` needs."""
        return []

    def _fit_with_terms(self, mean: Array, least_variance: Array, /, *averages: Any, **named: Any) -> list[Array]:
        """The parameters of the M step."""
        raise NotImplementedError

    @property
    def _has_cdf(self) -> bool:
        return type(self).distribution is not CoordinateFamily.distribution

    @property
    def _is_singular_at_edge(self) -> bool:
        """Whether the density where the support starts may be 0 or infinite, by the parameters."""
        return not self._has_atom_at_zero

    def _column_levels(self, x: Array, /, *parameters: Any, **named: Any) -> tuple[Array, Array]:
        """The distribution function just below and at each value."""
        if not self.discrete:
            levels = np.exp(self._log_tail(x, False, *parameters))
            return levels, levels
        counts, where = (x, np.s_[:]) if any(map(np.ndim, parameters)) else np.unique(x, return_inverse=True)
        below, at = (np.exp(self._log_tail(end, False, *parameters))[where] for end in (counts - 1, counts))
        return below, at

    def interval_levels(self, low: Array, high: Array, parameters: list[Array]) -> tuple[Array, Array]:
        """The same just below each low end and at each high one, which may be infinite."""
        low, high = (np.ceil(low), np.floor(high)) if self.discrete else (low, high)
        below, at = (
            self._column_levels(np.where(np.isfinite(end), end, 0), *parameters)[i] for i, end in enumerate((low, high))
        )
        return np.where(np.isfinite(low), below, 0.0), np.where(np.isfinite(high), at, 1.0)

    @property
    def column_families(self) -> tuple[CoordinateFamily, ...]:
        return (self,)

    def _estimator(self, request: ColumnRequest) -> ColumnEstimator:
        is_uneven = request.cells.amounts is not None and self._amount is not None and not self._pools_amounts
        plain = ByMoments(self, request)
        return ByNewton(plain) if request.has_bounds or is_uneven or self._is_scored else plain

    def _step_units(self, /, *parameters: Any, **named: Any) -> list[Any] | None:
        """A large step in each parameter, or in the logarithm of a positive one, if that is not the usual."""
        return None

    def _widened(self, least_variance: Array, /, *parameters: Any, **named: Any) -> list[Array]:
        """The nearest parameters with at least this variance."""
        return list(parameters)

    def _per_amount(self, amounts: Array, /, *parameters: Any, **named: Any) -> list[Array]:
        """The arguments of `log_pdf` for cells with these amounts."""
        return [parameters[0] * amounts, *parameters[1:]]

    def _log_tail(self, x: Array, is_upper: bool, /, *parameters: Any, **named: Any) -> Any:
        """The log-probability of a value above x, or else of one that is at most x."""
        frozen = self.distribution(*parameters)
        return frozen.logsf(x) if is_upper else frozen.logcdf(x)

    def _mean_beyond(self, x: Array, /, *parameters: Any, **named: Any) -> Any:
        """The expectation of the value less its mean, over the values above x alone."""
        raise NotImplementedError

    def _log_between(self, low: Array | None, high: Array | None, parameters: list[Array]) -> Array:
        if low is not None and self.discrete:
            low = np.ceil(low) - 1
        if low is None or high is None:
            return self._log_tail(low if high is None else high, high is None, *parameters)  # type: ignore[arg-type]
        below, above = self._log_tail(high, False, *parameters), self._log_tail(low, True, *parameters)
        beyond = np.where(
            below < above, self._log_tail(low, False, *parameters), self._log_tail(high, True, *parameters)
        )
        least = np.minimum(below, above)  # The smaller tail keeps its digits.
        result = least + np.log(np.fmax(-np.expm1(beyond - least), 1e-300))
        if not self.discrete and (is_narrow := beyond - least > -_NARROW).any():
            return np.where(is_narrow, self.log_pdf(low / 2 + high / 2, *parameters) + np.log(high - low), result)
        return result

    def _cell_terms(self, cells: Cells, /, *parameters: Any, **named: Any) -> Array:
        """What each cell (c, m) adds to the log-density (C, c, m), from one array (C, c) for each parameter."""
        amounts = cells.amounts if self._amount else None

        def given(columns: Any, rows: Any) -> list[Array]:
            own = [values if len(cells.values) == 1 else values[:, columns] for values in parameters]
            return own if amounts is None else self._per_amount(amounts[columns, rows], *own)

        with np.errstate(all="ignore"):
            if cells.is_complete or (len(cells.values) > 1 and cells.is_exact.any()):
                own = [values[:, :, None] for values in parameters]
                terms = self.log_pdf(cells.values, *(own if amounts is None else self._per_amount(amounts, *own)))
                if cells.is_complete:
                    return terms
                terms = np.where(cells.is_exact, terms, 0.0)
            else:
                terms, exact = np.zeros((len(parameters[0]), *cells.values.shape)), np.nonzero(cells.is_exact)
                if len(exact[0]):
                    terms[:, exact[0], exact[1]] = self.log_pdf(cells.values[exact], *given(*exact))
            for columns, rows, low, high in cells.bounded:
                terms[:, columns, rows] = self._log_between(low, high, given(columns, rows))
        return terms

    @property
    def may_be_clipped(self) -> bool:
        """Whether a pile of values at an end suggests a detection limit."""
        return self._is_ordered and not (self.discrete or self._has_atom_at_zero)

    @property
    def has_cumulants(self) -> bool:
        """Whether it defines them, in place of raw moments."""
        return type(self).cumulant is not CoordinateFamily.cumulant

    def _best_guess(self, theta: Array, chances: Array) -> Array:
        """For one column, shape (N,), given the components' probabilities (K, N)."""
        return self.mean(theta)[:, 0] @ chances

    def _split(self, theta: Array) -> list[Array]:
        """One (K, n) array for each parameter."""
        n = theta.shape[1] // len(self.parameters)
        return [theta[:, start : start + n] for start in range(0, theta.shape[1], n)]

    def parameter_names(self, n: int) -> list[str]:
        return [f"{name}{column + 1}" for name in self.parameters for column in range(n)]

    def parameter_domain(self, n: int) -> Array:
        return np.repeat(np.array(self.domain or [(-np.inf, np.inf)] * len(self.parameters), dtype=float), n, axis=0)

    def data_domain(self, n: int) -> Array:
        return np.tile(np.array(self.support, dtype=float), (n, 1))

    def discrete_columns(self, n: int) -> tuple[bool, ...]:
        return (self.discrete,) * n

    def log_columns(self, n: int) -> tuple[bool, ...]:
        return (self.logarithmic,) * n

    def _column_moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        """Moments of each standardised column, shape (degree + 1, n, K)."""
        parameters = [values.T for values in self._split(theta)]
        center, scale = center[:, None], scale[:, None]
        result = np.ones((degree + 1, *parameters[0].shape))
        if not self.has_cumulants:
            raw = [self.moment(k, *parameters) if k else 1.0 for k in range(degree + 1)]
            for k in range(1, degree + 1):
                result[k] = sum(comb(k, j) * raw[j] * (-center) ** (k - j) for j in range(k + 1)) / scale**k
            return result
        cumulants = {}
        for k in range(1, degree + 1):
            value = self.cumulant(k, *parameters)
            if k == 1 or np.ndim(value) or value != 0:
                cumulants[k] = (value - center) / scale if k == 1 else value * (1 / scale) ** k
            result[k] = sum(comb(k - 1, j - 1) * term * result[k - j] for j, term in cumulants.items())
        return result

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        return tensor_values(self._column_moments(theta, degree, center, scale), exponents(len(center), degree))

    def log_density(self, X: Array, theta: Array) -> Array:
        parameters = [values[:, :, None] for values in self._split(theta)]
        result = np.empty((len(theta), len(X)))
        step = max(16, _BLOCK_CELLS // (len(theta) * X.shape[1]))
        for start in range(0, len(X), step):
            columns = np.ascontiguousarray(X[start : start + step].T)
            result[:, start : start + step] = self.log_pdf(columns, *parameters).sum(axis=1)
        return result

    def _bracket(self, theta: Array) -> tuple[Array, Array, Array]:
        return bracket(self, theta)

    def mean_slopes(self, theta: Array) -> Array:
        return slopes(self.mean, *self._bracket(theta)).T

    def scores(self, X: Array, theta: Array) -> Array:
        """Each parameter moves its own column alone, so one difference serves all columns."""
        (low, high, distances), columns = self._bracket(theta), np.ascontiguousarray(X.T)
        now, below, above = (own.reshape(-1, len(columns), 1) for own in (theta, low.diagonal(), high.diagonal()))
        changes = [
            np.subtract(*(self.log_pdf(columns, *now[:i], side[i], *now[i + 1 :]) for side in (above, below)))
            for i in range(len(now))
        ]
        return np.vstack(changes) / distances[:, None]

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        parameters = [values[labels] for values in self._split(theta)]
        return np.asarray(self.distribution(*parameters).rvs(size=parameters[0].shape, random_state=rng), dtype=float)

    def default_box(self, target: Moments) -> Array:
        require_polynomial_moments(self, "relaxations")
        low, high = np.clip(target._extent, *self.support)
        pairs = self.bounds(low, high, target.std)
        box = np.concatenate([np.stack(np.broadcast_arrays(*pair, low)[:2], axis=1) for pair in pairs])
        domain = self.parameter_domain(target.n_features)
        return np.clip(box, domain[:, :1], domain[:, 1:])

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        return self, np.stack([values[:, column] for values in self._split(theta)], axis=1)

    def estimate(self, means: Array, covariances: Array) -> Array:
        return np.concatenate(self.fit(means, np.diagonal(covariances, axis1=1, axis2=2)), axis=1)

    def mean(self, theta: Array) -> Array:
        n = theta.shape[1] // len(self.parameters)
        return self._column_moments(theta, 1, np.zeros(n), np.ones(n))[1].T

    def variances(self, theta: Array) -> Array:
        """Shape (K, n)."""
        means = self.mean(theta)
        if self.has_cumulants:
            return np.broadcast_to(self.cumulant(2, *self._split(theta)), means.shape).copy()
        unit = np.ones(means.shape[1])
        return np.array(
            [self._column_moments(row[None], 2, mean, unit)[2, :, 0] for row, mean in zip(theta, means, strict=True)]
        )


def frozen(name: str, *arguments: Any, **named: Any) -> Any:
    from scipy import stats

    return getattr(stats, name)(*arguments, **named)
