"""Any family of one variable, with an excess of exact zeros."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sosmix._data.batch import Cells
from sosmix._types import Array
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.columns import AT_BOUND, LEAST_CHANCE, ColumnEstimator, ColumnRequest
from sosmix.families._lookup import as_family, describe_family, restore_family


@dataclass(frozen=True)
class ZeroInflated(CoordinateFamily):
    """The `inner` family, or else 0: θ holds its parameters, then the probabilities `zero` of an excess zero.

    For a continuous family, the log-density of a zero is the logarithm of its probability.
    """

    inner: Any

    name = "zero-inflated"
    has_polynomial_moments = False
    _has_atom_at_zero = True

    def __post_init__(self) -> None:
        inner = restore_family(self.inner) if isinstance(self.inner, Mapping) else as_family(self.inner)
        is_plain = isinstance(inner, CoordinateFamily) and inner._is_ordered and inner.has_estimate
        if not is_plain or isinstance(inner, ZeroInflated):
            raise ValueError(
                f"zero-inflated is not supported for the {inner.display_name} family. Use one of independent "
                "numbers, as in 'zero-inflated:lognormal' or 'zero-inflated:poisson'."
            )
        object.__setattr__(self, "inner", inner)

    @property
    def parameters(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*(name.removesuffix("1") for name in self.inner.parameter_names(1)), "zero")

    @property
    def domain(self) -> tuple[tuple[float, float], ...]:  # type: ignore[override]
        return (*map(tuple, self.inner.parameter_domain(1)), (0.0, 1.0))

    @property
    def discrete(self) -> bool:  # type: ignore[override]
        return self.inner.discrete

    @property
    def _amount(self) -> str | None:  # type: ignore[override]
        return self.inner._amount

    @property
    def support(self) -> tuple[float, float]:
        low, high = (0.0, np.inf) if self.inner.logarithmic else self.inner.support
        return min(low, 0.0), max(high, 0.0)

    @property
    def has_estimate(self) -> bool:
        return True

    @property
    def display_name(self) -> str:
        return f"zero-inflated:{self.inner.display_name}"

    def saved_options(self) -> dict[str, Any]:
        return {"inner": describe_family(self.inner)}

    def moment(self, k: int, *parameters: Array) -> Array:
        if k > 2:
            raise ValueError("Zero-inflated components give no moments above degree 2. Use rows from `sample`.")
        theta = np.column_stack([values.ravel() for values in parameters[:-1]])
        own = self.inner.mean(theta) ** k + (self.inner.variances(theta) if k == 2 else 0.0)
        return own.reshape(parameters[0].shape) * (1 - parameters[-1])

    def distribution(self, *parameters: Array) -> Any:
        return _Inflated(self.inner.distribution(*parameters[:-1]), parameters[-1])

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        *inner, zero = self._split(theta)
        rows = self.inner.sample(np.hstack(inner), labels, rng)
        return np.where(rng.random(rows.shape) < zero[labels], 0.0, rows)

    def log_pdf(self, x: Array, *parameters: Array) -> Array:
        with np.errstate(divide="ignore"):
            excess, others = np.log(parameters[-1]), np.log1p(-parameters[-1]) + self.inner.log_pdf(x, *parameters[:-1])
        return np.where(x == 0, np.logaddexp(excess, others) if self.discrete else excess, others)

    def _column_levels(self, x: Array, *parameters: Array) -> tuple[Array, Array]:
        zero = parameters[-1]
        below, at = self.inner._column_levels(x, *parameters[:-1])
        return (1 - zero) * below + zero * (x > 0), (1 - zero) * at + zero * (x >= 0)

    def _inner_cells(self, cells: Cells) -> Cells:
        """A continuous family has no say in an exact zero."""
        if self.discrete:
            return cells
        is_zero = cells.is_exact & (cells.values == 0)
        return replace(cells, values=np.where(is_zero, np.nan, cells.values), is_exact=cells.is_exact & ~is_zero)

    def _may_be_zero(self, cells: Cells) -> Array:
        return np.where(cells.is_exact, cells.values == 0, (cells.low <= 0) & (cells.high >= 0))

    def _per_amount(self, amounts: Array, *parameters: Array) -> list[Array]:
        return [*self.inner._per_amount(amounts, *parameters[:-1]), parameters[-1]]

    @property
    def _has_cdf(self) -> bool:
        return self.inner._has_cdf

    def _inflated(self, cells: Cells, terms: Array, zero: Array) -> Array:
        """The terms (C, c, m) of these cells, from those of the inner family and the probabilities (C, c)."""
        with np.errstate(divide="ignore"):
            result = terms + np.log1p(-zero)[:, :, None]
            columns, rows = np.nonzero(self._may_be_zero(cells))
            others = np.where(cells.is_exact[columns, rows] & (not self.discrete), -np.inf, result[:, columns, rows])
            result[:, columns, rows] = np.logaddexp(np.log(zero)[:, columns], others)
        return result

    def _cell_terms(self, cells: Cells, *parameters: Array) -> Array:
        return self._inflated(cells, self.inner._cell_terms(self._inner_cells(cells), *parameters[:-1]), parameters[-1])

    def _estimator(self, request: ColumnRequest) -> ColumnEstimator:
        return WithZeros(self, request)


@dataclass(frozen=True)
class _Inflated:
    """As much of a frozen SciPy distribution as `cdf` and `quantile` need."""

    inner: Any
    zero: Array

    def cdf(self, x: Array) -> Array:
        return (1 - self.zero) * self.inner.cdf(x) + self.zero * (x >= 0)

    def ppf(self, levels: Array) -> Array:
        rest = np.maximum(1 - self.zero, 1e-300)
        below, above = (self.inner.ppf(np.clip(own / rest, 0, 1)) for own in (levels, levels - self.zero))
        return np.where(
            levels < rest * self.inner.cdf(-1e-300), below, np.where(levels <= self.cdf(0 * levels), 0, above)
        )


class WithZeros(ColumnEstimator):
    """Whether a zero is an excess one is hidden, like the component (Lambert, 1992). The rest goes to `inner`.

    A single column cannot tell whose its excess zeros are, so there all components share one probability.
    """

    def __init__(self, family: ZeroInflated, request: ColumnRequest) -> None:
        cells, weights = request.cells, request.weights
        self.family, self._is_shared, rest = family, request.is_alone, family._inner_cells(cells)
        if not (rest.has_value & (rest.values != 0)).any(axis=1).all():
            raise ValueError("A zero-inflated column holds nothing but zeros. Leave it out.")
        self._inner = family.inner._estimator(replace(request, cells=rest))
        self._floor = np.nanmin(self._inner.coordinates(rest), axis=1, keepdims=True) - 1
        self.can_collapse = self._inner.can_collapse
        self.informative_share = float((rest.has_value @ weights / (cells.has_value @ weights)).min())

    def coordinates(self, cells: Cells) -> Array:
        own = self._inner.coordinates(self.family._inner_cells(cells))
        return np.where(np.isnan(own) & cells.has_value, self._floor, own)

    def prepared(self, cells: Cells) -> Any:
        return cells, self._inner.prepared(self.family._inner_cells(cells))

    def log_terms(self, data: Any, theta: list[Array]) -> Array:
        return self.family._inflated(data[0], self._inner.log_terms(data[1], theta[:-1]), theta[-1])

    def sums(self, data: Any, shares: Array, theta: list[Array] | None) -> Array:
        cells, rest = data
        may_be = self.family._may_be_zero(cells)
        if theta is None:
            excess = (may_be & cells.has_value) * np.where(cells.is_exact & (not self.family.discrete), 1.0, 0.5)
        else:
            excess = np.where(may_be, np.exp(np.log(theta[-1])[:, :, None] - self.log_terms(data, theta)), 0.0)
        counted = cells.has_value | (theta is not None)
        own = np.stack(np.broadcast_arrays(np.vecdot(counted, shares), np.vecdot(excess, shares)), 2)
        others = self._inner.sums(rest, shares * np.maximum(1 - excess, 0), theta and theta[:-1])
        return np.concatenate([own, others], axis=2)

    def maximize(self, averages: Array, counts: Array, is_initializer: bool) -> list[Array]:
        own = np.abs(averages[..., :2]) * counts[:, :, None, None] + 1e-100
        total = own.sum(axis=1, keepdims=True)
        own = np.broadcast_to(total, own.shape) if self._is_shared else own + is_initializer * total / total[..., :1]
        chances = np.clip(own[..., 1] / own[..., 0], LEAST_CHANCE, 1 - LEAST_CHANCE)
        return [*self._inner.maximize(averages[..., 2:], counts, is_initializer), chances]

    def widths(self, averages: Array) -> tuple[Array, Array]:
        return self._inner.widths(averages[..., 2:])

    def n_parameters(self, count: int) -> int:
        return self._inner.n_parameters(count) + (1 if self._is_shared else count)

    def tangents(self, theta: Array) -> Array:
        count, is_free = len(theta), np.minimum(theta[:, -1], 1 - theta[:, -1]) > AT_BOUND
        own = (np.ones((1, count)) if self._is_shared else np.eye(count)) * is_free
        inner, own = self._inner.tangents(theta[:, :-1]), own[own.any(axis=1), :, None]
        return np.concatenate(
            [np.pad(inner, [(0, 0), (0, 0), (0, 1)]), np.pad(own, [(0, 0), (0, 0), (theta.shape[1] - 1, 0)])]
        )
