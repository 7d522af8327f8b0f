"""Gaussian or Student components, given what is known of each row (Ghahramani and Jordan, 1994; Lee and Scott, 2012).

C components are taken at once. A Student's t is a Gaussian whose precision each row multiplies by a hidden factor u.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from sosmix._types import Array, IntArray
from sosmix.families._components import densities
from sosmix.families._components.boxes import confined
from sosmix.families._components.gaps import Gaps, Group, Level
from sosmix.families._components.scatter import SHARP

_THINNEST = 1e-7
"""The least share of a column's variance that the others leave unexplained. Below it, bordering loses its digits."""
_GRID = np.linspace(-5.5, 4.5, 16)
_STRETCH = np.exp(-_GRID / 1.3 - 2)
_NODES, _NODE_WEIGHTS = _GRID - _STRETCH, 1 + _STRETCH / 1.3
"""The trapezoidal rule for log u, in deviations from its mode, stretched over the lower tail. It gives 5 digits."""


class Conditional:
    """`scales` is (C, n, n), or (C, n) if diagonal; `freedom` is (C,), or None for Gaussians.

    Attributes:
        log_density: Of what is known, shape (C, m).
        factors, log_factors: E u and E log u (C, m), for Student components.
    """

    def __init__(self, gaps: Gaps, means: Array, scales: Array, freedom: Array | None) -> None:
        self._gaps, self._means, self._scales, self._freedom = gaps, means, scales, freedom
        self._blocks: list[_Block] = []
        self._deviations: Array | None = None
        distances, log_volumes = self._independent() if scales.ndim == 2 else self._correlated()
        if freedom is None:
            self.log_density = densities.gaussian(distances, log_volumes, gaps.n_known)
        else:
            self._with_tails(np.maximum(distances, 0), log_volumes, freedom[:, None])
        for block in self._blocks:
            if block.group.ends is not None:
                self._censor(block, *block.group.ends)

    def _exact_deviations(self) -> Array:
        deviations = np.subtract(self._gaps.values, self._means[:, :, None], order="C")  # Later written as flat.
        deviations *= self._gaps.known
        return deviations

    def _independent(self) -> tuple[Array, Array]:
        gaps, means, steepness = self._gaps, self._means, 1 / self._scales
        for group in gaps.of_independent:
            variances = self._scales.take(group.columns, axis=1)
            self._blocks.append(_Block(group, np.zeros_like(variances), variances))
        if self._blocks or steepness.max(initial=0) > 1 / SHARP:
            self._deviations = self._exact_deviations()
            distances = (steepness[:, None] @ self._deviations**2)[:, 0]
        else:
            distances = np.hstack([steepness * means**2, -2 * steepness * means, steepness]) @ gaps.powers
        return distances, np.log(self._scales) / 2 @ gaps.known

    def _correlated(self) -> tuple[Array, Array]:
        """The gaps' covariance is the inverse of their block of the precision, which grows by bordering."""
        count, (whiteners, precisions) = len(self._means), _inverted(self._scales)
        self._deviations = deviations = self._exact_deviations()
        pulls = np.matmul(precisions, deviations, order="C")
        log_volumes = -np.log(np.abs(whiteners.diagonal(0, 1, 2))).sum(axis=1, keepdims=True)
        volumes, all_shifts = [log_volumes], [np.empty((count, 0))]
        inverses = np.empty((count, 0, 0, 1))
        precisions, pulls, deviations = (array.reshape(count, -1) for array in (precisions, pulls, deviations))
        for level, groups in self._gaps.of_correlated:
            inverses, pivots = _bordered(inverses.take(level.parents, axis=3), precisions.take(level.border, axis=1))
            log_volumes = log_volumes.take(level.parents, axis=1) + np.log(pivots) / 2
            for group in groups:
                covariances, pull = inverses.take(group.sets, axis=3), pulls.take(group.cells, axis=1)
                shifts = -np.einsum("cijr,cjr->cir", covariances, pull)
                volumes.append(log_volumes.take(group.sets, axis=1))
                all_shifts.append(shifts.reshape(count, -1))
                self._blocks.append(_Block(group, shifts, covariances if group.ends else inverses, level))
        places, cells = self._gaps.back_from_groups
        for own, values in zip(deviations, np.hstack(all_shifts), strict=True):  # Far quicker than all at once.
            own[cells] = values
        # The shifts minimise the distance, so their rounding errors can only raise it, and only in the second order.
        white = np.matmul(whiteners, self._deviations, out=pulls.reshape(self._deviations.shape))
        return np.einsum("cim,cim->cm", white, white), np.hstack(volumes).take(places, axis=1)

    def _with_tails(self, distances: Array, log_volumes: Array, freedom: Array) -> None:
        known, spreads = self._gaps.n_known, 1 + distances / freedom
        halves, logs = (freedom + np.arange(self._means.shape[1] + 1)) / 2, np.log(spreads)
        self.log_density, self._shapes = (
            densities.student(logs, log_volumes, known, freedom),
            halves.take(known, axis=1),
        )
        self.factors = self._shapes / (spreads * (freedom / 2))
        self.log_factors = (special.psi(halves) - np.log(freedom / 2)).take(known, axis=1) - logs

    def _censor(self, block: _Block, low: Array, high: Array) -> None:
        rows, means = block.group.rows, self._means.take(block.group.columns, axis=1)
        box = low - means, high - means, block.group.bounded
        with np.errstate(all="ignore"):
            if self._freedom is None:
                log_chances, block.shifts, block.spreads = confined(block.shifts, block.spreads, *box)
            else:
                log_chances = self._censor_with_tails(block, *box)
        self.log_density[:, rows] += log_chances
        assert self._deviations is not None
        self._deviations.reshape(len(means), -1)[:, block.group.cells] = block.shifts

    def _censor_with_tails(self, block: _Block, low: Array, high: Array, bounded: IntArray | None) -> Array:
        """Integrates over u, about where a row that far out puts it. The nodes lengthen the axis of components."""
        rows, size = block.group.rows, len(_NODES)
        outside = (np.clip(block.shifts, low, high) - block.shifts) ** 2
        if block.spreads.ndim == 3:
            distances = (outside / block.spreads).sum(axis=1)
        else:
            distances = (outside / np.einsum("ciir->cir", block.spreads)).max(axis=1)
        shapes = self._shapes[:, rows]
        steps, narrowing = _NODES[:, None, None] / np.sqrt(shapes), 1 + distances * self.factors[:, rows] / (2 * shapes)
        factors = self.factors[:, rows] / narrowing * np.exp(steps)
        priors = _NODE_WEIGHTS[:, None, None] * np.exp(shapes * (steps - np.expm1(steps)))
        each = factors.reshape(-1, *[1] * (block.spreads.ndim - 2), len(rows))
        shifts, spreads, low, high = (np.concatenate([a] * size) for a in (block.shifts, block.spreads, low, high))
        log_chances, shifts, spreads = (
            part.reshape(size, -1, *part.shape[1:]) for part in confined(shifts, spreads / each, low, high, bounded)
        )
        log_chances = log_chances + factors * distances / 2 - shapes * np.log(narrowing)
        peak = log_chances.max(axis=0)
        chances = priors * np.exp(log_chances - peak) + 1e-300
        total = chances.sum(axis=0)
        weights = chances * factors / total
        self.factors[:, rows] = mean_factors = weights.sum(axis=0)
        self.log_factors[:, rows] = (chances * np.log(factors)).sum(axis=0) / total
        block.shifts = np.einsum("gcr,gcir->cir", weights / mean_factors, shifts)
        shifts -= block.shifts
        spreads += shifts**2 if spreads.ndim == 4 else shifts[:, :, None] * shifts[:, :, :, None]
        block.spreads = np.einsum("gcr,gc...r->c...r", weights, spreads)
        return peak + np.log(total / priors.sum(axis=0))

    def expected_deviations(self, chances: Array) -> Array:
        """Each cell's expected distance (n, m) from its component's mean, given their probabilities (C, m)."""
        deviations = self._exact_deviations() if self._deviations is None else self._deviations
        return np.einsum("cm,cim->im", chances, deviations)

    def statistics(self, shares: Array) -> tuple[Array, Array]:
        """With the rows weighted by `shares` (C, m) and u: the counts, means and scatters (C, S), and the totals."""
        weights = shares if self._freedom is None else shares * self.factors
        totals, deviations, means = weights.sum(axis=1) + 1e-100, self._deviations, self._means
        if deviations is None:
            known, first, second = np.hsplit(weights @ self._gaps.powers.T, 3)
            first, second = first - known * means, second - means * (2 * first - known * means)
        else:
            first = (deviations @ weights[:, :, None])[:, :, 0]
            if self._scales.ndim == 2:
                second = (deviations**2 @ weights[:, :, None])[:, :, 0]
            else:
                second = (deviations * weights[:, None]) @ deviations.mT
        if self._scales.ndim == 2:
            second += self._scales * (shares @ ~(self._gaps.is_exact | self._gaps.is_bounded).T)
        if self._blocks:
            second += self._spread_of_gaps(shares, second[0].size).reshape(second.shape)
        first, second = first / totals[:, None], (second.T / totals).T
        second -= first**2 if second.ndim == 2 else first[:, :, None] * first[:, None]
        return np.column_stack([shares.sum(axis=1) + 1e-100, means + first, second.reshape(len(means), -1)]), totals

    def by_row(self) -> tuple[Array, Array]:
        """For one component, with d the row less the mean: E u d (n, m), and E u d dᵀ (n[, n], m)."""
        (deviations,) = self._exact_deviations() if self._deviations is None else self._deviations
        first = deviations if self._freedom is None else deviations * self.factors
        if self._scales.ndim == 2:
            second = first * deviations + self._scales.T * ~(self._gaps.is_exact | self._gaps.is_bounded)
        else:
            second = first[:, None] * deviations
        for block in self._blocks:
            group, (spreads,) = block.group, block.spreads
            if block.level is None:
                second[group.columns, group.rows] += spreads
            else:
                second[group.columns[:, None], group.columns, group.rows] += (
                    spreads if group.ends else spreads[..., group.sets]
                )
        return first, second

    def _spread_of_gaps(self, shares: Array, size: int) -> Array:
        n, places, parts = self._means.shape[1], [], []
        for block in self._blocks:
            group, own = block.group, shares.take(block.group.rows, axis=1)
            if block.level is None:
                place = group.columns
            elif group.ends is not None:
                place = group.columns[:, None] * n + group.columns
            else:
                by_set = np.zeros((len(own), len(block.level.parents)))
                by_set[:, group.sets[group.starts]] = np.add.reduceat(own, group.starts, axis=1)
                place, own = block.level.entries, by_set
            places.append(place.ravel())
            parts.append((block.spreads.reshape(len(own), -1, own.shape[1]) * own[:, None]).reshape(len(own), -1))
        place = np.concatenate(places)
        return np.array([np.bincount(place, part, size) for part in np.concatenate(parts, axis=1)])


@dataclass
class _Block:
    """The gaps of one group: their means (C, q, r), and their covariances, by row if censored and else by set."""

    group: Group
    shifts: Array
    spreads: Array
    level: Level | None = field(default=None)


def _inverted(scales: Array) -> tuple[Array, Array]:
    """The inverse Cholesky factors and the inverses (C, n, n). A nearly flat matrix is first made thicker."""
    whiteners = np.linalg.inv(densities.definite(scales)[1])
    variances = np.abs(scales.diagonal(0, 1, 2))
    if (is_flat := ((whiteners**2).sum(axis=1) * variances > 1 / _THINNEST).any(axis=1)).any():
        ridges = _THINNEST * variances[is_flat, None] * np.eye(variances.shape[1])
        whiteners[is_flat] = np.linalg.inv(densities.definite(densities.definite(scales[is_flat])[0] + ridges)[1])
    return whiteners, whiteners.mT @ whiteners


def _bordered(inverses: Array, border: Array) -> tuple[Array, Array]:
    """The inverses (C, q, q, P) of matrices that have gained a last row (C, q, P), and its pivots (C, P)."""
    count, q, width = border.shape
    pull = np.einsum("cijp,cjp->cip", inverses, border[:, :-1])
    pivots = np.maximum(border[:, -1] - np.einsum("cip,cip->cp", pull, border[:, :-1]), _THINNEST / 100 * border[:, -1])
    last = np.empty((count, q, width))
    last[:, :-1], last[:, -1] = pull, -1
    result = last[:, :, None] * (last / pivots[:, None])[:, None]
    result[:, :-1, :-1] += inverses
    return result, pivots
