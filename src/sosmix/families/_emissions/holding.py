"""Components with parameters that the user holds, such as a known null or background.

The search does not know which components those are. A fit's first M step gives each set of held values to the
component that is nearest to it, and that one keeps them.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from sosmix._naming import argument_name
from sosmix._text import percent
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._emissions import densities
from sosmix.families._emissions.component import Component, Parameters
from sosmix.families._emissions.gaussian import GaussianModel
from sosmix.families._emissions.independent import IndependentModel
from sosmix.families._emissions.newton import ByNewton, linked
from sosmix.families._emissions.observations import Observations, upper_triangle
from sosmix.families._emissions.wrapped import Appended, Extended

_SCORING_STEPS = 6


def held_values(fixed: Sequence[Mapping[str, float]], family: Family, n: int) -> Array:
    """Shape (F, p) in the family's θ, with NaN for what is free. In one column a name may lack its 1."""
    names, domain = family.parameter_names(n), family.parameter_domain(n)
    found = np.full((len(fixed), len(names)), np.nan)
    for own, given in zip(found, fixed, strict=True):
        for name, value in given.items():
            if (full := name if name in names or n > 1 else f"{name}1") not in names:
                raise ValueError(f"{argument_name('fixed')} names {name!r}. Choose among {', '.join(names[:12])}.")
            low, high = domain[place := names.index(full)]
            if not isinstance(value, Real) or not (np.isfinite(float(value)) and low <= value <= high):
                raise ValueError(f"{name} cannot be held at {value!r}. Give a finite number from {low:g} to {high:g}.")
            own[place] = value
    return found


@dataclass(frozen=True, eq=False)
class Holding(Extended):
    """Its own parameters (B, K, p) are the held values of each component, or NaN."""

    family: Family
    values: Array
    """Those of `held_values`."""
    n: int
    inner: Component
    n_appended = 0

    @abstractmethod
    def _free(self, statistics: Array) -> Array:
        """A rough θ (B, K, p) with nothing held."""

    @abstractmethod
    def _maximize(self, statistics: Array, parameters: Parameters | None, held: Array) -> Parameters: ...

    def _in_members(self, held: Array, size: int) -> Array:
        """The held values (K, ·) as in the θ of `members`, which has this size."""
        return held

    def maximize_own(self, averages: Array, counts: Array) -> Array:
        from scipy.optimize import linear_sum_assignment

        theta, domain = self._free(averages), self.family.parameter_domain(self.n)
        both = np.concatenate([theta, np.broadcast_to(self.values, (len(theta), *self.values.shape))], axis=1)
        both = np.stack([linked(own, ends) for own, ends in zip(np.moveaxis(both, 2, 0), domain, strict=True)], axis=2)
        free, wanted = np.split(both / (np.nanstd(both, axis=1, keepdims=True) + 1e-100), [theta.shape[1]], axis=1)
        distances = np.nansum((free[:, :, None] - wanted[:, None]) ** 2, axis=3) + 1e6 * (counts < 1e-30)
        held = np.full(theta.shape, np.nan)
        for own, (components, which) in zip(held, map(linear_sum_assignment, distances), strict=True):
            own[components] = self.values[which]
        return held

    def maximize(self, statistics: Array, parameters: Appended | None) -> Appended:
        held = self.maximize_own(statistics, statistics[:, :, :1]) if parameters is None else parameters.own
        return Appended.to(self._maximize(statistics, parameters and parameters.inner, held), held)

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return self.inner.first_statistics(data, responsibilities)

    def members(self, parameters: Appended) -> tuple[Family, Array]:
        family, theta = super().members(parameters)
        held = self._in_members(parameters.own[0], theta.shape[1])
        return family, np.where(np.isnan(held), theta, held)

    def tangents(self, parameters: Appended) -> Array:
        found = super().tangents(parameters)
        found = found * np.isnan(self._in_members(parameters.own[0], found.shape[2]))
        return found[found.any(axis=(1, 2))]

    def n_parameters(self, count: int) -> int:
        return self.inner.n_parameters(count) - int(np.isfinite(self.values).sum())

    def is_given(self, parameters: Appended) -> Array:
        return np.isfinite(parameters.own[0]).all(axis=1)

    def least_rows(self, count: int) -> float:
        return self.inner.least_rows(count) if count >= len(self.values) else np.inf

    def notes(self, statistics: Array, parameters: Appended) -> list[str]:
        names, counts = self.family.parameter_names(self.n), statistics[0, :, 0]
        found = super().notes(statistics, parameters)
        for own, share in zip(parameters.own[0], counts / counts.sum(), strict=True):
            if given := [f"{name} = {value:g}" for name, value in zip(names, own, strict=True) if value == value]:
                found.append(
                    f"The component with {', '.join(given)} is held there, and has {percent(share)} of the rows."
                )
        return found


@dataclass(frozen=True, eq=False)
class HeldColumns(Holding):
    inner: IndependentModel

    def __post_init__(self) -> None:
        for part in self.inner.layout.parts:
            is_held = np.isfinite(self.values[:, part.positions])
            if not isinstance(part.estimator, ByNewton) and (is_held.any(axis=1) != is_held.all(axis=1)).any():
                raise ValueError(f"In this family, {argument_name('fixed')} needs all parameters of a column, or none.")

    def _free(self, statistics: Array) -> Array:
        return self.inner.maximize(statistics, None).theta

    def _maximize(self, statistics: Array, parameters: Parameters | None, held: Array) -> Parameters:
        found = self.inner.maximize(statistics, parameters, np.isnan(held))
        return found._replace(theta=np.where(np.isnan(held), found.theta, held))


@dataclass(frozen=True, eq=False)
class HeldGaussians(Holding):
    """Of means and deviations. The inner model gets the statistics for which it would estimate the held values."""

    inner: GaussianModel

    def _free(self, statistics: Array) -> Array:
        space, scatter = self.inner.space, self.inner.scatter
        deviations = np.sqrt(np.abs(statistics[:, :, scatter.variances]) + space.variances)
        return np.dstack([space.center + scatter.parts(statistics)[1] * space.scale, deviations * space.scale])

    def _maximize(self, statistics: Array, parameters: Parameters | None, held: Array) -> Parameters:
        statistics, space = statistics.copy(), self.inner.space
        _, means, scatters = self.inner.scatter.parts(statistics)
        for at in zip(*np.nonzero(np.isfinite(held).any(axis=2)), strict=True):
            centre, deviations = (held[at].reshape(2, -1) - [[1], [0]] * space.center) / space.scale
            matrix = np.diag(scatters[at]) if self.inner.scatter.is_diagonal else scatters[at]
            means[at], matrix = _constrained(means[at], matrix + np.diag(1e-9 * space.variances), centre, deviations**2)
            scatters[at] = matrix.diagonal() if self.inner.scatter.is_diagonal else matrix
        return self.inner.maximize(statistics, parameters)

    def _in_members(self, held: Array, size: int) -> Array:
        if self.inner.scatter.is_diagonal:
            return held
        found = np.full((len(held), size), np.nan)
        found[:, : self.n] = held[:, : self.n]
        found[:, self.n + upper_triangle(self.n)[2].diagonal()] = held[:, self.n :] ** 2
        return found


def _constrained(mean: Array, scatter: Array, centre: Array, variances: Array) -> tuple[Array, Array]:
    """The likeliest Gaussian for rows of this mean and scatter, with those entries of the last two that are not NaN."""
    scatter, at, held = densities.definite(scatter)[0], np.isfinite(centre), np.flatnonzero(np.isfinite(variances))
    gap = scatter[:, at] @ np.linalg.solve(scatter[at][:, at], (mean - centre)[at])
    scatter = scatter + np.outer(gap, gap)
    found = scatter
    for step in range(_SCORING_STEPS * bool(len(held))):
        if step:  # At the optimum the covariance is the scatter plus Σ Λ Σ, with multipliers Λ on the held entries.
            block = found[np.ix_(held, held)]
            pulls = np.linalg.lstsq(block**2, (variances - scatter.diagonal())[held])[0]
            if np.linalg.eigvalsh(moved := (found + scatter + found[:, held] * pulls @ found[held]) / 2)[0] <= 0:
                break
            found = moved
        factors = np.sqrt(np.where(np.isfinite(variances), (variances + 1e-200) / found.diagonal(), 1))
        found = found * np.outer(factors, factors)
        if not np.any(scatter - np.diag(scatter.diagonal())):
            break
    return mean - gap, found
