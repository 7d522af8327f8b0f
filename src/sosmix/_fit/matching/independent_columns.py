"""Many columns that are independent within each component.

The moments in which no column occurs twice are then those of the means alone, whatever the family. They form a tensor
of rank K, which least squares fits by Levenberg–Marquardt. Its inner products are elementary symmetric polynomials, so
no vector over all moments is ever formed. The variances follow from the moments with one square, by a regression.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import factorial
from typing import Any, TypeAlias

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, eigh

from sosmix._data.moments.low_rank import MomentMatrix
from sosmix._data.moments.monomials import factor_lists, joined, orderings, places_of, products
from sosmix._types import Array

_LEAST_VARIANCE = 1e-10
"""Of a column's."""
_VARIANCE_DOUBT = 0.5
"""Where the moments say little of a component's variance, it lies about this near the components' average."""
_DIGITS = 1e-13


def _symmetric(terms: Array, degree: int) -> list[Array]:
    """For m up to `degree`: the sum, over m! ordered choices of m terms (..., 1 + n), of their product, over m!.

    Only the first term may be chosen twice. These are Newton's identities.
    """
    powers, sums = terms[..., 1:], [terms.sum(axis=-1)]
    found: list[Any] = [np.ones(terms.shape[:-1])]
    for _ in range(1, degree):
        sums.append((powers := -powers * terms[..., 1:]).sum(axis=-1))
    for m in range(1, degree + 1):
        found.append(sum(sums[i] * found[m - 1 - i] for i in range(m)) / m)
    return found


def _without_each(sums: list[Array], terms: Array) -> list[Array]:
    """The same with a further axis, for the column that may not be chosen."""
    found, own = [sums[0][..., None] + 0 * terms], terms * (np.arange(terms.shape[-1]) > 0)
    for total in sums[1:]:
        found.append(total[..., None] - own * found[-1])
    return found


def _bends(terms: Array, degree: int) -> tuple[Array, Array]:
    """The first (..., 1 + n) and second derivatives (..., 1 + n, 1 + n) of that sum of `degree` terms."""
    once = _without_each(_symmetric(terms, degree - 1), terms)
    twice = _without_each(once[:-1], terms[..., None, :])[-1]
    twice[..., np.arange(1, terms.shape[-1]), np.arange(1, terms.shape[-1])] = 0
    return once[-1], twice


Sums: TypeAlias = tuple[Array, Array]
"""What an estimate takes of the moments: their pulls (K, 1 + n) on the factors, and the squares' products (n, K) with
the instruments."""


@dataclass(frozen=True, eq=False)
class IndependentMeans:
    """Means (K, n) of the standardised columns, and the units in which their misfit is measured."""

    matrix: MomentMatrix
    n_samples: float
    weights: Array
    means: Array
    metric: Array
    """Shape (1 + n,): about one over the variances within components, after a like weight for the constant."""

    @classmethod
    def of(cls, matrix: MomentMatrix, n_samples: float, weights: Array, means: Array, noise: Array) -> IndependentMeans:
        metric = 1 / noise.clip(1e-6, 1) * (matrix.covariance.diagonal() > 0.5)
        return cls(matrix, n_samples, weights, means, np.append(max(weights @ means**2 @ metric, 1), metric))

    def rescaled(self) -> IndependentMeans:
        """In the units of its own variances. A poor fit leaves some column none, so they shrink only by steps."""
        before = 1 / np.maximum(self.metric[1:], 1)
        noise = np.maximum(self.weights @ self.variances, np.minimum(before, np.median(before)) / 3)
        return self.of(self.matrix, self.n_samples, self.weights, self.means, noise)

    @property
    def count(self) -> int:
        return len(self.weights)

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.metric)

    @cached_property
    def _factors(self) -> Array:
        """Shape (K, 1 + n): the tensor is the sum of their powers."""
        return (
            np.column_stack([np.ones(self.count), self.means])
            * self._roots
            * self.weights[:, None] ** (1 / self.matrix.degree)
        )

    def _stepped(self, step: Array) -> IndependentMeans:
        factors = (self._factors + step.reshape(self.count, -1)) / np.where(self._roots > 0, self._roots, np.inf)
        weights = np.where(factors[:, 0] > 0, factors[:, 0] ** self.matrix.degree, np.nan)
        return replace(self, weights=weights, means=factors[:, 1:] / factors[:, :1])

    @cached_property
    def _slices(self) -> Array:
        return self.matrix.slices(self._factors * self._roots, is_distinct=True) * np.outer(self._roots, self._roots)

    def _pulls_of(self, points: Array, shares: Array) -> Array:
        """Half the gradient (K, 1 + n) of twice the inner product with the tensor of weighted points (m, 1 + n)."""
        degree, terms = self.matrix.degree, self._factors[:, None] * points
        return factorial(degree) * (shares @ (_without_each(_symmetric(terms, degree - 1), terms)[-1] * points))

    @cached_property
    def _pulls(self) -> Array:
        return self.matrix.degree * np.vecdot(self._slices, self._factors[:, None])

    @cached_property
    def _own_pulls(self) -> Array:
        return self._pulls_of(self._factors, np.ones(self.count))

    @cached_property
    def cost(self) -> float:
        """The squared misfit, less a constant."""
        return float(np.vdot(self._own_pulls - 2 * self._pulls, self._factors)) / self.matrix.degree

    @cached_property
    def _normal(self) -> Array:
        """Gauss–Newton's matrix."""
        factors, size = self._factors, self._factors.shape[1]
        found = np.empty((self.count, size, self.count, size))
        for own, block in zip(factors, found, strict=True):
            slopes, bends = _bends(own * factors, self.matrix.degree)
            bends *= factors[:, :, None] * own
            bends[:, np.arange(size), np.arange(size)] += slopes
            block[:] = bends.transpose(1, 0, 2)
        return found.reshape(factors.size, -1) * factorial(self.matrix.degree)

    def _solver(self, damping: float) -> tuple[Array, bool]:
        damped = self._normal.copy()
        np.einsum("ii->i", damped)[...] *= 1 + damping
        return cho_factor(damped.T, overwrite_a=True, check_finite=False)

    @cached_property
    def _reaches(self) -> Array:
        """Shape (K,): about the deviation, for one row, of a slice's entries across two columns."""
        forms, degree = self._factors / np.linalg.norm(self._factors, axis=1, keepdims=True), self.matrix.degree
        along = (forms @ (self._factors.T / self.weights ** (1 / degree))) ** 2 + 1
        return np.sqrt(
            along ** (degree - 2) @ (self.weights * np.mean((self.variances * self.metric[1:]) ** 2, axis=1))
        )

    @cached_property
    def noise(self) -> float:
        """The most of the cost that one free parameter gains by chance, on average."""
        degree = self.matrix.degree
        return degree * (degree - 1) * self._reaches.max() ** 2 / self.n_samples + _DIGITS * abs(self.cost)

    def polished(self, steps: int) -> IndependentMeans:
        best, damping, noise = self, 1e-4, self.noise
        for _ in range(steps):
            try:
                trial = best._stepped(
                    cho_solve(best._solver(damping), (best._pulls - best._own_pulls).ravel(), check_finite=False)
                )
                gain = best.cost - trial.cost
            except LinAlgError:
                gain = -np.inf
            best, damping = (trial, damping / 10) if gain > 0 else (best, max(damping, 1e-6) * 30)
            if abs(gain) < 0.05 * noise or damping > 1e3:
                break
        return replace(best)  # Without its large matrices.

    def splits(self) -> list[tuple[float, IndependentMeans]]:
        """Each component cut along what its slice of the misfit shows most, with about the cost that this gains."""
        degree, found = self.matrix.degree, []
        for k, (own, given) in enumerate(zip(self._factors, self._slices, strict=True)):
            fitted = np.einsum("li,lj,lij->ij", self._factors, self._factors, _bends(own * self._factors, degree)[1])
            length = np.linalg.norm(own) ** (degree - 2)
            misfit = (given - factorial(degree - 2) * fitted)[1:, 1:] / length
            (value,), axes = eigh(misfit, subset_by_index=[len(misfit) - 1] * 2)
            shift = axes[:, 0] * np.sqrt(
                max(value / length / self.weights[k] ** (2 / degree), 1) / (self.metric[1:] + 1e-300)
            )
            weights, means = (
                np.append(self.weights, self.weights[k] / 2),
                np.vstack([self.means, self.means[k] + shift * (self.metric[1:] > 0)]),
            )
            weights[k], means[k] = weights[-1], 2 * means[k] - means[-1]
            found.append((degree * (degree - 1) / 2 * max(value, 0) ** 2, replace(self, weights=weights, means=means)))
        return sorted(found, key=lambda pair: -pair[0])

    def merged(self) -> IndependentMeans:
        """With the two components joined whose joining costs least, as in Ward's method."""
        (i, j), weights, means = np.triu_indices(self.count, 1), self.weights.copy(), self.means.copy()
        pair = ((means[i] - means[j]) ** 2 @ self.metric[1:] / (1 / weights[i] + 1 / weights[j])).argmin()
        both = [i[pair], j[pair]]
        means[both[0]], weights[both[0]] = np.average(means[both], 0, weights[both]), weights[both].sum()
        return replace(self, weights=np.delete(weights, both[1]), means=np.delete(means, both[1], axis=0))

    @cached_property
    def _points(self) -> Array:
        return np.column_stack([np.ones(self.count), self.means]) * self._roots

    def _instruments(self, points: Array) -> Array:
        """Shape (n, K, m): for each column, polynomials of the other columns at points (m, 1 + n)."""
        terms, degree = self._points[:, None] * points, self.matrix.degree - 2
        return factorial(degree) * _without_each(_symmetric(terms, degree), terms)[-1].transpose(2, 0, 1)[1:]

    @cached_property
    def sums(self) -> Sums:
        n, degree = self.matrix.n, self.matrix.degree - 2
        others, columns = factor_lists(n, degree), np.arange(1, n + 1, dtype=np.int16)[:, None]
        is_distinct = (others[:, 0] != others[:, -1]) | (others[:, 0] == 0) | (degree == 1)
        values = self.matrix.values[places_of(n, joined(columns.repeat(2, axis=1), others))]
        values *= is_distinct & (others != columns[:, None]).all(axis=2)
        return self._pulls, values @ (products(self._points * self._roots, others) * orderings(n, degree)).T

    def sums_of(self, rows: Array) -> Sums:
        """Of standardised rows (m, n)."""
        points = np.column_stack([np.ones(len(rows)), rows]) * self._roots
        squares = np.vecdot(self._instruments(points), rows.T[:, None] ** 2) / len(rows)
        return self._pulls_of(points, np.full(len(rows), 1 / len(rows))), squares

    @cached_property
    def variances(self) -> Array:
        """Shape (K, n)."""
        return self._variances_at(self, self.sums[1])

    def _variances_at(self, fit: IndependentMeans, squares: Array) -> Array:
        gram, design = self._instruments(self._points), self._instruments(fit._points) * fit.weights
        average = np.maximum(
            self.matrix.covariance.diagonal() - fit.weights @ fit.means**2, 1 / (1e3 * self.metric[1:] + 1)
        )
        misfits = squares - (design @ (fit.means**2 + average).T[:, :, None])[..., 0]
        # The noise of the squares is about that of the instruments, times the variance of a square.
        doubt = (4 * fit.weights @ fit.means**2 / average + 2) / _VARIANCE_DOUBT**2 / self.n_samples
        ridge = gram.trace(axis1=1, axis2=2) * 1e-12 + doubt * self.metric[0] ** (self.matrix.degree - 3) * self.count
        changes = np.linalg.solve(design + ridge[:, None, None] * np.eye(self.count), misfits[:, :, None])[..., 0].T
        return np.maximum(average + changes, np.maximum(average / 100, _LEAST_VARIANCE) * (self.metric[1:] > 0))

    @cached_property
    def _final_solver(self) -> tuple[Array, bool]:
        return self._solver(1e-10)

    @cached_property
    def is_determined(self) -> bool:
        try:
            return bool((self._final_solver[0].diagonal() ** 2 / self._normal.diagonal()).min() > 1e-8)
        except LinAlgError:
            return False

    def estimate(self, sums: Sums) -> tuple[Array, Array, Array]:
        """The weights, means and variances for these sums, to first order in their change from its own."""
        step = cho_solve(self._final_solver, (sums[0] - self._pulls).ravel(), check_finite=False)
        fit = self._stepped(step)
        return fit.weights, fit.means, self._variances_at(fit, sums[1])
