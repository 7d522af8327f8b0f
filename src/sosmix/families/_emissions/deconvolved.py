"""Gaussian components, given rows that were measured with known Gaussian errors (Bovy, Hogg and Roweis, 2011).

A row is its true value plus an error, so its covariance is the component's plus its own. With `pulls` u and `bends` B
the derivatives of its log-probability in the mean, the true value has the mean m + V u and the covariance V − V B V.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from sosmix._native.em import confine_each, given_errors, invert_each
from sosmix._types import Array
from sosmix.families._emissions import densities
from sosmix.families._emissions.gaps import Conditional, Gaps
from sosmix.families._emissions.patterns import Factors, Pattern
from sosmix.families._emissions.scatter import Scatter

_POINT_MASS = 1e-60
"""Its variance, so that a row without error goes to the nearest, and a missing cell does not divide 0 by 0."""


def given_the_rows(
    gaps: Gaps, means: Array, scales: Array, freedom: Array | None, log_weights: Array | None = None
) -> Conditional | Deconvolved:
    if gaps.errors is None:
        return Conditional(gaps, means, scales, freedom, log_weights)
    return Deconvolved(gaps, means, scales)


class Deconvolved:
    """As `Conditional`, for the true values."""

    def __init__(self, gaps: Gaps, means: Array, scales: Array) -> None:
        assert gaps.errors is not None
        self._gaps, self._means, self._is_diagonal = gaps, means, scales.ndim == 2
        if scales.ndim == 2 and gaps.errors.ndim == 2:
            self._scales = scales
            deviations = (gaps.values - means[:, :, None]) * gaps.known
            self._independent(deviations, np.maximum(scales, _POINT_MASS)[:, :, None] + gaps.errors)
        else:
            self._scales = densities.as_matrices(scales)
            self._correlated()

    def _independent(self, deviations: Array, totals: Array) -> None:
        gaps = self._gaps
        self._pulls, self._bends = deviations / totals, gaps.known / totals
        volumes = (np.log(totals) * gaps.known).sum(axis=1) / 2
        self.log_density = densities.gaussian((deviations * self._pulls).sum(axis=1), volumes, gaps.n_known)
        for j in np.flatnonzero(gaps.is_bounded.any(axis=1)):
            rows = np.flatnonzero(gaps.is_bounded[j])
            own = totals[:, j, rows]
            low, high = ((end[j, rows] - self._means[:, j, None])[..., None] for end in (gaps.low, gaps.high))
            shifts, spreads = np.zeros(low.shape), own.copy()
            self.log_density[:, rows] += confine_each(shifts, spreads, low, high)
            self._pulls[:, j, rows], self._bends[:, j, rows] = shifts[..., 0] / own, (1 - spreads / own) / own

    def _correlated(self) -> None:
        """The bends have shape (C, m, n, n)."""
        gaps, n, counts = self._gaps, self._means.shape[1], self._gaps.is_bounded.sum(axis=0)
        assert gaps.errors is not None
        self.log_density, pulls, bends = given_errors(gaps.values, gaps.known, gaps.errors, self._means, self._scales)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            errors = gaps.errors[:, rows].swapaxes(0, 1)
            own = self._scales[:, None] + (errors if errors.ndim == 3 else errors[:, :, None] * np.eye(n))
            order = np.argsort(~gaps.is_bounded[:, rows].T, axis=1, kind="stable")
            each, bounded = np.arange(len(rows))[:, None], order[:, :count]
            cells, pairs = np.s_[:, each, order], np.s_[:, each[:, None], order[:, :, None], order[:, None]]
            shifts, spreads = (own @ pulls[:, rows, :, None])[..., 0], own - own @ bends[:, rows] @ own
            low, high = (end[bounded, rows[:, None]] - self._means[:, bounded] for end in (gaps.low, gaps.high))
            moved, narrowed, inverse = shifts[cells].copy(), spreads[pairs].copy(), invert_each(own)[0]
            self.log_density[:, rows] += confine_each(moved, narrowed, low, high)
            shifts[cells] -= moved
            spreads[pairs] -= narrowed
            pulls[:, rows] -= (inverse @ shifts[..., None])[..., 0]
            bends[:, rows] += inverse @ spreads @ inverse
        self._pulls, self._bends = pulls.mT, bends

    @property
    def _shifts(self) -> Array:
        return self._scales[:, :, None] * self._pulls if self._scales.ndim == 2 else self._scales @ self._pulls

    def expected_deviations(self, chances: Array) -> Array:
        return np.einsum("cm,cim->im", chances, self._shifts)

    def statistics(self, shares: Array) -> tuple[Array, Array]:
        totals, scales = shares.sum(axis=1) + 1e-100, self._scales
        weights, shifts = shares / totals[:, None], self._shifts
        first = np.vecdot(shifts, weights[:, None])
        shifts -= first[:, :, None]
        if scales.ndim == 2:
            second = scales + np.vecdot(shifts**2 - scales[:, :, None] ** 2 * self._bends, weights[:, None])
        else:
            bends = (weights[:, None] @ self._bends.reshape(*weights.shape, -1)).reshape(scales.shape)
            second = scales + (shifts * weights[:, None]) @ shifts.mT - scales @ bends @ scales
            second = second.diagonal(0, 1, 2) if self._is_diagonal else (second + second.mT) / 2
        return np.column_stack([totals, self._means + first, second.reshape(len(first), -1)]), totals

    def by_row(self) -> tuple[Array, Array]:
        (first,), (scale,), (bends,) = self._shifts, self._scales, self._bends
        if scale.ndim == 1:
            return first, first**2 + scale[:, None] * (1 - scale[:, None] * bends)
        second = first[:, None] * first + np.moveaxis(scale - scale @ bends @ scale, 0, 2)
        return first, second.diagonal().T if self._is_diagonal else second


class DeconvolvedFactors:
    """The same for low rank plus diagonal. Given the factors the columns are independent, so a row costs little.

    Rows with bounded cells take the general way.
    """

    @staticmethod
    def takes(gaps: Gaps) -> bool:
        return gaps.errors is not None and gaps.errors.ndim == 2

    def __init__(self, gaps: Gaps, means: Array, scales: Array, mixtures: list[Pattern]) -> None:
        self._gaps, self._means = gaps, means
        members = ((cast(Factors, own.common), scales) for own in mixtures for scales in own.scales)
        self._members = [(scales[:, None] * own.loadings, scales**2 * own.noise) for own, scales in members]
        self._found, self.log_density = [], np.empty((len(means), gaps.values.shape[1]))
        for k, (loadings, noise) in enumerate(self._members):
            totals, rank = noise[:, None] + gaps.errors, loadings.shape[1]
            precisions, deviations = gaps.known / totals, (gaps.values - means[k, :, None]) * gaps.known
            products = (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
            roots = np.linalg.cholesky((precisions.T @ products).reshape(-1, rank, rank) + np.eye(rank))
            inverses = np.linalg.inv(roots)
            white = inverses @ ((precisions * deviations).T @ loadings)[:, :, None]
            squares = (precisions * deviations**2).sum(axis=0) - (white**2).sum(axis=(1, 2))
            volumes = (np.log(totals) * gaps.known).sum(axis=0) / 2 + np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
            self.log_density[k] = densities.gaussian(squares, volumes, gaps.n_known)
            self._found.append((inverses, (inverses.mT @ white)[:, :, 0], noise[:, None] * precisions))
        self._is_bounded, self._bounded = np.asarray(gaps.is_bounded.any(axis=0)), None
        if self._is_bounded.any():
            self._bounded = Deconvolved(gaps.of_rows(self._is_bounded), means, scales)
            self.log_density[:, self._is_bounded] = self._bounded.log_density

    def statistics(self, shares: Array) -> tuple[Array, Array]:
        found = self._statistics(shares * ~self._is_bounded)
        if self._bounded is not None:
            others = self._bounded.statistics(shares[:, self._is_bounded])[0]
            found = Scatter(self._means.shape[1], False).pooled(found, others)
        return found, found[:, 0]

    def _statistics(self, shares: Array) -> Array:
        counts, found = shares.sum(axis=1) + 1e-100, []
        for k, ((loadings, noise), (inverses, factors, trust)) in enumerate(
            zip(self._members, self._found, strict=True)
        ):
            own, rest = shares[k].clip(0) / counts[k], 1 - trust
            deviations = trust * (self._gaps.values - self._means[k, :, None]) + rest * (loadings @ factors.T)
            shift = deviations @ own
            deviations = (deviations - shift[:, None]) * np.sqrt(own)
            scatter = deviations @ deviations.T + np.diag(noise * (rest @ own))
            for row in inverses.swapaxes(0, 1):  # What is not known of the factors, one direction at a time.
                spread = (loadings @ row.T) * rest * np.sqrt(own)
                scatter += spread @ spread.T
            found.append(np.concatenate([counts[[k]], self._means[k] + shift, scatter.ravel()]))
        return np.array(found)
