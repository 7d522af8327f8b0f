"""The members of a family in one column, and enclosures of their functions over cells of parameters.

A cell is a box from `low` to `high`, each of shape (M, k), in the k parameters that the set leaves free.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from sosmix._data.moments.algebra import graded_exponents, monomial_values
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._one_column import has_ordered_cdfs, is_closed_under_blur, normal_deviation
from sosmix.families._sets.polynomial import Polynomial
from sosmix.families._sets.region import Region

ROUNDING = 1e-12
"""Of a polynomial's terms and of a distribution function, relative to their sizes."""


@dataclass(frozen=True, eq=False)
class Terms:
    """A polynomial in the standardised free parameters, with an axis of powers for each."""

    coefficients: Array
    sizes: Array
    """The coefficients are right to within `ROUNDING` times these."""

    def __add__(self, other: Terms) -> Terms:
        shape = np.maximum(self.sizes.shape, other.sizes.shape)

        def padded(own: Array) -> Array:
            return np.pad(own, [(0, more) for more in shape - own.shape])

        return Terms(padded(self.coefficients) + padded(other.coefficients), padded(self.sizes) + padded(other.sizes))

    def __mul__(self, factor: float) -> Terms:
        return Terms(self.coefficients * factor, self.sizes * abs(factor))

    def ends(self, low: Array, high: Array) -> Array:
        """Shape (2, M), from its Taylor series about the middle of each standardised cell."""
        middles, halves = (low + high) / 2, (high - low) / 2
        series = np.repeat(self.coefficients[..., None], len(low), axis=-1)
        for axis, (middle, half) in enumerate(zip(middles.T, halves.T, strict=True)):
            own = np.moveaxis(series, axis, 0)
            for last in range(len(own)):
                for power in range(len(own) - 2, last - 1, -1):
                    own[power] += middle * own[power + 1]
                own[last] *= half**last
        series, powers = series.reshape(-1, len(low)), np.argwhere(self.sizes)
        doubt = ROUNDING * monomial_values(np.abs(middles) + halves, powers) @ self.sizes[*powers.T]
        return series[0] + np.outer([-1, 1], np.abs(series[1:]).sum(axis=0) + doubt)


@dataclass(frozen=True, eq=False)
class Members:
    family: Family
    region: Region
    usual: Array
    """Shape (p, 2): a box around the members that matter for the data. It only sets the units."""

    @cached_property
    def free(self) -> Array:
        return self.region.box[:, 1] > self.region.box[:, 0]

    @cached_property
    def center(self) -> Array:
        return np.where(self.free, self.usual.mean(axis=1), self.region.box[:, 0])

    @cached_property
    def scale(self) -> Array:
        return np.where(self.free, np.ptp(self.usual, axis=1) / 4, 0)

    @cached_property
    def degrees(self) -> tuple[int, ...]:
        return tuple(np.array(self.family.parameter_degrees(1))[self.free].tolist())

    @property
    def are_points(self) -> bool:
        return is_closed_under_blur(self.family) and not self.region.box[1].any()

    @property
    def are_ordered(self) -> bool:
        return has_ordered_cdfs(self.family) and not self.are_points

    def standard(self, points: Array) -> Array:
        return (points - self.center[self.free]) / self.scale[self.free]

    def completed(self, points: Array) -> Array:
        theta = np.tile(self.center, (len(points), 1))
        theta[:, self.free] = points
        return theta

    def ends(self, terms: Terms, low: Array, high: Array) -> Array:
        return terms.ends(self.standard(low), self.standard(high))

    def terms(self, polynomial: Polynomial) -> Terms:
        """Of a polynomial in all the parameters."""
        own = polynomial.substituted(self.center, self.scale)
        return _dense(own.exponents[:, self.free], own.coefficients, np.abs(own.coefficients))

    def moment_terms(self, degree: int, center: float, scale: float) -> list[Terms]:
        """A member's moments of (x − center) / scale, from degree 0, by interpolation."""
        nodes = np.array(list(product(2 * chebyshev.chebpts1(degree + 2), repeat=len(self.degrees))))
        points = self.center[self.free] + self.scale[self.free] * nodes
        values = self.family.moments(self.completed(points), degree, np.array([center]), np.array([scale]))
        found = []
        for k, own in enumerate(values.T):
            powers = graded_exponents(self.degrees, k)
            design = monomial_values(self.standard(points), powers)
            coefficients = np.linalg.lstsq(design, own)[0]
            misfit = np.abs(design @ coefficients - own).max()
            found.append(_dense(powers, coefficients, np.abs(coefficients).max() + 10 * misfit / ROUNDING))
        return found

    def cdf(self, x: Array, points: Array) -> Array:
        """Shape (M, len(x))."""
        family, theta = self.family.marginal(self.completed(points), 0)
        return family.distribution(*theta.T[:, :, None]).cdf(x)

    def cdf_sum_ends(self, x: Array, weights: Array, low: Array, high: Array) -> Array:
        """Of the weighted sum of the distribution function at x, shape (2, M). Each term is extreme at a corner."""
        sides = [[False] * low.shape[1]] if low is high else product([False, True], repeat=low.shape[1])
        terms = np.array([self.cdf(x, np.where(own, high, low)) * weights for own in sides])
        doubt = 10 * ROUNDING * np.abs(weights).sum()
        least, most = terms.min(axis=0).sum(axis=1), terms.max(axis=0).sum(axis=1)
        if len(terms) == 2 and self.free[0] and (sigma := normal_deviation(self.family, self.center)):
            # Terms that cancel are bounded better by their chord, from which |Φ''| < 1/4 keeps them close.
            sags = np.abs(weights).sum() * ((high - low)[:, 0] / sigma) ** 2 / 32
            sums = terms.sum(axis=2)
            least, most = np.fmax(least, sums.min(axis=0) - sags), np.fmin(most, sums.max(axis=0) + sags)
        return np.array([least - doubt, most + doubt])

    def meet(self, conditions: list[Terms], low: Array, high: Array) -> Array:
        """Whether all the polynomials surely are, and whether they may be, 0 or more on each cell. Shape (2, M)."""
        found = np.ones((2, len(low)), dtype=bool)
        for own in conditions:
            least, most = self.ends(own, low, high)
            found &= [least >= 0, ~(most < 0)]
        return found

    @cached_property
    def constraints(self) -> list[Terms]:
        """Those of the set beyond its box."""
        equalities = self.region.equalities
        return [self.terms(own) for own in (*self.region.inequalities, *equalities, *(-h for h in equalities))]


def _dense(powers: Array, values: Array, sizes: Array) -> Terms:
    found = np.zeros((2, *(powers.max(axis=0, initial=0) + 1)))
    found[0][*powers.T], found[1][*powers.T] = values, sizes
    return Terms(*found)
