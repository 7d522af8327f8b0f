"""Moments in many columns: the low-rank start, the choice of K, and errors and a test without a weight matrix.

Each estimate is a smooth function of a few sums. Drawing those sums from the fitted mixture shows how the estimate
varies, and how far the moments along some directions may lie from the fitted ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import chdtrc, stdtr
from scipy.stats import truncnorm

from sosmix._data.arrays import with_logs
from sosmix._data.moments import Moments
from sosmix._data.moments.low_rank import MomentMatrix, projected_moments, simplex
from sosmix._fit.inference import StandardErrors
from sosmix._fit.matching.independent_columns import IndependentMeans
from sosmix._fit.matching.result import LEVEL, Match, MomentEvidence, components
from sosmix._fit.matching.tied_columns import TiedMeans, unusual_axes
from sosmix._naming import argument_name
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._directions import column_cumulants, has_independent_columns
from sosmix.families._emissions.densities import definite
from sosmix.families._emissions.patterns import Factors, best_pattern
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import default_box
from sosmix.families.protocols import HasStructure

_MOST_COMPONENTS = 20
_AS_EXACT = 1e10
"""The rows that exact moments count as."""
_FEW_COLUMNS, _SMALL = 14, 400
"""Up to `_SMALL` unknowns, every split is tried."""
_FEW_ROWS = 4
"""Among few rows a mean can follow single ones, so its price rises with this times the unknowns for each row."""
_DRAWS, _DRAWN_ROWS, _NUDGE = 200, 60, 1e-5


def match_wide(target: Moments, family: Family, sizes: range | None, covariance_type: str) -> Match:
    """For moments of degree 3 or more. `sizes` are the K to choose among, or None for the usual ones."""
    matrix, size, sizes = MomentMatrix(target), target.n_samples or _AS_EXACT, sizes or range(1, _MOST_COMPONENTS + 1)
    wanted = family.free_structures(covariance_type) if isinstance(family, HasStructure) else ()
    rank = best_pattern(matrix.covariance, size, np.full(matrix.n, 1e-9), with_trees=False)[0]
    assert isinstance(rank, int)
    is_correlated = np.abs(np.triu(matrix.covariance, 1)).max() > 5 / size**0.5
    rank = rank or matrix.n // 2 * int(is_correlated)  # Too many factors to tell.
    structures = [wanted[0] if wanted and wanted[0] == "spherical" else "diag"] * (wanted != ("tied",))
    structures += ["tied"] * (not {"tied", "full"}.isdisjoint(wanted))
    axes, count = unusual_axes(matrix, size) if "tied" in structures else (np.empty(0), rank)
    # Factors that are Gaussian belong to the covariance, if there are rows enough to tell.
    if rank >= _MOST_COMPONENTS or (count + (matrix.degree == 3) < rank and size > _telling_rows(matrix.n)):
        structures.reverse()
    tried = []
    for structure, factors, degree in _attempts(structures, rank, matrix.n, matrix.degree):
        if structure == "tied":
            found: Any = TiedMeans(matrix, size, axes[: np.clip(count + 1, sizes[0], sizes[-1]) - 1]).sharpened(), {}
        else:
            used = matrix if degree == matrix.degree else MomentMatrix(target._truncated(degree))
            first = int(np.clip(factors + 1, sizes[0], sizes[-1]))
            found = _best_count(_start(used, size, first), first, sizes)
        own = family.holding(structure, structure == "tied") if wanted and isinstance(family, HasStructure) else family
        tried.append(_Judged(target, matrix, own, structure if wanted else None, *found))
        if tried[-1].test[2] >= LEVEL and (len(sizes) == 1 or not tried[-1].is_loose):
            return tried[-1].match(sizes)
    return min(tried, key=lambda own: (own.is_loose, own.test[0] / own.test[1])).match(sizes)


def _telling_rows(n: int) -> float:
    """From about so many on, the direction of a group stands out from the noise of the third moments."""
    return 10 * n**1.5 + 80 * n


def _attempts(structures: list[str], rank: int, n: int, degree: int) -> Iterator[tuple[str, int, int]]:
    """The structure, the factors to start from and the degree to match, for as long as the moments reject the fit."""
    yield from ((structure, rank, degree) for structure in structures)
    for structure in set(structures) - {"tied"}:
        if degree > 3:  # Under heavy tails the fourth moments are the noisier.
            yield structure, rank, 3
        if n <= _FEW_COLUMNS and 3 * rank >= n:  # Few columns cannot tell many factors.
            yield from ((structure, other, 3) for other in (3 * n // 5, 3 * n // 5 - 1, 9, 12) if other != rank)


def _start(matrix: MomentMatrix, size: float, count: int) -> IndependentMeans:
    """The means span the factors of the covariance, among which the third moments place them."""
    rank, n = min(count - 1, (3 * matrix.n) // 5), matrix.n
    if not rank:
        return IndependentMeans.of(matrix, size, np.ones(1), np.zeros((1, n)), np.ones(n))
    loadings, noise = Factors.of(matrix.covariance + 1e-9 * np.eye(n), rank, np.full(n, 1e-6), None, is_final=True)
    axes = np.linalg.lstsq(loadings / np.sqrt(noise)[:, None], np.diag(noise**-0.5))[0]
    weights, places = simplex(projected_moments(axes, matrix.against(axes, 2), 3), np.eye(rank))
    return IndependentMeans.of(matrix, size, weights, places @ loadings.T, noise.clip(np.median(noise) / 10))


def _best_count(start: IndependentMeans, first: int, sizes: range) -> tuple[IndependentMeans, dict[int, float]]:
    """Components are split, up to `first` and while that pays by BIC, and then merged. Also each K's relative BIC."""
    price, is_small = np.log(start.n_samples) * (start.matrix.n + 1), sizes[-1] * start.matrix.n <= _SMALL
    best = start.polished(40 if is_small else 6)
    if not is_small and best.count > sizes[0]:  # A surplus component makes the polish crawl.
        fewer = best.merged().polished(3)
        if 2 * (fewer.cost - best.cost) < price * best.noise:
            best, first = fewer, min(first, fewer.count)
    best = best.polished(0 if is_small else 30).rescaled().polished(10)
    scores: dict[int, float] = {}

    def compared(fewer: IndependentMeans, more: IndependentMeans) -> float:
        """What the further component gains, beyond its price."""
        gain = 2 * (fewer.cost - more.cost) / more.noise - price * (1 + _FEW_ROWS * more.means.size / more.n_samples)
        scores.setdefault(best.count, 0.0)
        other, sign = (more, -1) if fewer is best else (fewer, 1)
        scores[other.count] = scores[best.count] + sign * gain
        return gain

    while best.count < sizes[-1]:
        splits = [own for gain, own in best.splits() if is_small or best.count < first or 8 * gain > price * best.noise]
        grown = [own.polished(10) for own in splits[: best.count if is_small else 2]]
        if not grown:
            scores[best.count + 1] = scores.setdefault(best.count, 0.0) + price - 2 * best.splits()[0][0] / best.noise
            break
        more = min(grown, key=lambda own: own.cost).polished(60 if is_small else 20)
        if compared(best, more) <= 0 and best.count >= first:
            break
        best = more.rescaled().polished(10)
    while best.count > sizes[0] and compared(fewer := best.merged().polished(30 if is_small else 4), best) <= 0:
        best = fewer.rescaled().polished(20)
    return best, {count: scores[count] for count in sorted(scores) if count in sizes}


@dataclass(frozen=True, eq=False)
class _Judged:
    target: Moments
    matrix: MomentMatrix
    family: Family
    structure: str | None
    fit: IndependentMeans | TiedMeans
    scores: dict[int, float]

    def _theta(self, means: Array, spreads: Array) -> Array:
        """From standardised means (K, n), and variances (K, n) or one covariance (1, n, n)."""
        family, scale, n = self.family, self.matrix.scale, self.matrix.n
        low, high = family.data_domain(n).T
        means = np.clip(self.matrix.center + scale * means, low + 1e-9 * scale, high - 1e-9 * scale)
        if spreads.ndim == 3:
            return family.estimate(means, (definite(spreads)[0] * np.outer(scale, scale)).repeat(len(means), axis=0))
        variances = spreads * scale**2
        variances = variances.mean(axis=1, keepdims=True) + 0 * means if self.structure == "spherical" else variances
        if family.has_estimate:
            return family.estimate(means, variances[:, :, None] * np.eye(n))
        return np.array([self._solved(*own) for own in zip(means, variances, strict=True)])

    def _solved(self, means: Array, variances: Array) -> Array:
        """For a family without `fit`: the member with these means, and as nearly as it can these variances."""
        scale, box = np.sqrt(variances), default_box(self.family, self.target)

        def misfits(theta: Array) -> Array:
            first, second = column_cumulants(self.family, theta[None], 2, means, scale)[:, 0]
            return np.append(first, (second - 1) / 100)

        limits = self.family.parameter_domain(len(means)).T
        return least_squares(misfits, box.mean(axis=1), bounds=limits, x_scale=np.ptp(box, axis=1), gtol=1e-14).x

    @cached_property
    def _estimate(self) -> tuple[Array, Array]:
        fit: Any = self.fit
        weights, *rest = (
            fit.estimate(fit.sums) if isinstance(fit, TiedMeans) else (fit.weights, fit.means, fit.variances)
        )
        return weights / weights.sum(), self._theta(*rest)

    def _off_the_edge(self) -> Array:
        """θ with means near an edge of the domain at their expectation inside it. A rate of 0 would claim no row."""
        theta, edges = self._estimate[1], self.family.data_domain(self.matrix.n).T
        if not isinstance(self.fit, IndependentMeans) or np.isinf(edges).all() or not self.is_determined:
            return theta
        means, errors = self.matrix.center + self.matrix.scale * self.fit.means, self._variation[0][3] + 1e-300
        inside = truncnorm.mean(*((edges[:, None] - means) / errors).clip(-1e3, 1e3), loc=means, scale=errors)
        return self._theta(
            (np.where(np.isnan(inside), means, inside) - self.matrix.center) / self.matrix.scale, self.fit.variances
        )

    @cached_property
    def _directions(self) -> Array:
        """Shape (L, n), in standardised columns: each alone, each with the next, all, and toward each component."""
        axes, means = (
            np.eye(self.matrix.n),
            (self.family.mean(self._estimate[1]) - self.matrix.center) / self.matrix.scale,
        )
        pointing = np.linalg.lstsq(self.matrix.covariance, means.T)[0].T[len(means) == 1 :]
        found = np.vstack([axes, axes[1:] - axes[:-1], axes.sum(axis=0), pointing]) * (self.target.std > 0)
        spreads = np.sqrt(np.abs(np.vecdot(found @ self.matrix.covariance, found)))
        return found[spreads > 1e-6] / spreads[spreads > 1e-6, None]

    def _fitted_moments(self, weights: Array, theta: Array) -> Array:
        """Along the directions, from degree 2: shape (degree − 1, L)."""
        axes, degree, frame = self._directions, self.matrix.degree, (self.matrix.center, self.matrix.scale)
        if has_independent_columns(self.family):
            own = column_cumulants(self.family, theta, degree, *frame)
            cumulants = [own[k] @ axes.T ** (k + 1) for k in range(degree)]
        else:
            matrices = self.family.covariance(theta[: 1 if self.structure == "tied" else None])
            cumulants = [
                (self.family.mean(theta) - frame[0]) / frame[1] @ axes.T,
                np.vecdot(axes / frame[1] @ matrices, axes / frame[1]),
            ]
        moments: list[Any] = [1.0]
        for k in range(1, degree + 1):
            moments.append(sum(comb(k - 1, j) * own * moments[k - 1 - j] for j, own in enumerate(cumulants[:k])))
        return weights @ np.array(moments[2:])

    def _replicates(self) -> Iterator[tuple[Array, ...]]:
        """For the rows of each draw: how far they move the weights, θ, the means and the misfits."""
        (weights, theta), fit, rng = self._estimate, self.fit, np.random.default_rng(0)
        labels, matrix = rng.choice(len(weights), _DRAWS * _DRAWN_ROWS, p=weights), self.matrix
        drawn = with_logs(self.family.sample(theta, labels, rng), self.family.log_columns(matrix.n))
        fitted, means = self._fitted_moments(weights, theta), fit.estimate(fit.sums)[1]
        own_means = self.family.mean(theta)
        for rows in np.split((drawn - matrix.center) / matrix.scale, _DRAWS):
            sums: Any = [own + _NUDGE * (new - own) for own, new in zip(fit.sums, fit.sums_of(rows), strict=True)]
            shares, *rest = fit.estimate(sums)
            moved, along = self._theta(*rest), rows @ self._directions.T
            misfit = np.cumprod(np.broadcast_to(along, (matrix.degree, *along.shape)), axis=0)[1:].mean(axis=1)
            shift = (rest[0] - means) * matrix.scale
            changes = shares - weights, moved - theta, self.family.mean(moved) - own_means, shift
            yield *(own / _NUDGE for own in changes), misfit - (self._fitted_moments(shares, moved) - fitted) / _NUDGE

    @cached_property
    def _variation(self) -> tuple[list[Array], Array]:
        """The standard errors of the weights, θ, the means and the unclipped means; and draws of the misfit."""
        *moves, misfits = map(np.array, zip(*self._replicates(), strict=True))
        factor = np.sqrt(_DRAWN_ROWS / (self.target.n_samples or _AS_EXACT))
        return [own.std(axis=0, ddof=1) * factor for own in moves], (misfits - misfits.mean(axis=0)).reshape(
            _DRAWS, -1
        ) * factor

    @cached_property
    def test(self) -> tuple[float, int, float]:
        """χ², its degrees of freedom and the p-value, which also heeds the largest single misfit."""
        target, matrix = self.target._truncated(self.matrix.degree), self.matrix
        standard = replace(target, _values=matrix.values, _scale=np.ones(matrix.n))
        seen = np.array([standard._along(own).about()[2:] for own in self._directions]).T
        misfits = (seen - self._fitted_moments(*self._estimate)).ravel()
        try:
            draws = self._variation[1]
        except np.linalg.LinAlgError:
            return np.inf, 1, 0.0
        # What the fit matches by construction varies only to second order.
        spreads = np.hypot(draws.std(axis=0, ddof=1), 0.05 / np.sqrt(target.n_samples or _AS_EXACT))
        z, overlaps = misfits / spreads, draws / spreads @ (draws / spreads).T / (_DRAWS - 1)
        mean, variance = (
            overlaps.trace() * (1 + 2 / _DRAWS),
            2 * (np.sum(overlaps**2) - np.sum(overlaps.diagonal() ** 2)),
        )
        if not np.isfinite(mean / variance):
            return np.inf, 1, 0.0
        statistic, freedom = 2 * mean / variance * np.sum(z**2), max(round(2 * mean**2 / variance), 1)
        p_values = chdtrc(freedom, statistic), 2 * stdtr(_DRAWS / 4, -np.abs(z).max()) * len(z)
        return (
            (float(statistic), freedom, float(min(1, 2 * min(p_values))))
            if np.isfinite(statistic)
            else (np.inf, 1, 0.0)
        )

    @property
    def is_loose(self) -> bool:
        """Whether a weight is lost in its error. Such a fit bends to any moments, so its test says nothing."""
        return not np.isfinite(self.test[0]) or bool((self._variation[0][0] > self._estimate[0]).any())

    @cached_property
    def is_determined(self) -> bool:
        """Three means on a line need degree 5, and four in a plane 4. Noise hides that from the rank of the fit."""
        fit = self.fit
        if not fit.is_determined or not np.isfinite(self.test[0]):
            return False
        if not isinstance(fit, IndependentMeans):
            return True
        roots = np.sqrt(fit.metric[1:])
        squares = ((self._variation[0][3] / self.matrix.scale * roots) ** 2).sum(axis=1)
        for size in range(3, min(fit.count, 7 - fit.matrix.degree) + 1):
            subsets = np.array(list(combinations(range(fit.count), size)))
            points = (fit.means * roots)[subsets]
            thinnest = np.linalg.svd(points - points.mean(axis=1, keepdims=True), compute_uv=False)[:, size - 2]
            if (thinnest**2 < 2 * squares[subsets].mean(axis=1)).any():
                return False
        return True

    def _notes(self, sizes: range) -> Iterator[str]:
        count, degree, p_value = self.fit.count, self.matrix.degree, self.test[2]
        if p_value < LEVEL:
            yield (
                f"The moments reject the best mixture found, of {components(count)}. The family may be wrong. Or "
                "components may differ only in spread or in one or two columns, which a fit in so many columns does "
                "not see: try a few columns alone."
            )
            if count == sizes[-1] > sizes[0]:
                yield f"The search stopped at {count} components. Raise {argument_name('max_components')}."
        if not self.is_determined:
            yield (
                f"Moments up to degree {degree} do not determine all parameters of these {components(count)}: other "
                "weights and means fit as well. Fit the rows, or give moments of a higher degree in fewer columns."
            )
        if self.structure == "tied" and (self.target.n_samples or np.inf) < _telling_rows(self.matrix.n):
            yield "From so few rows, moments cannot tell groups from correlation, so there may be more. Fit the rows."
        if degree == 3:
            yield (
                "Moments of degree 3 give the fewest components that explain them. They do not show components that "
                "differ only in spread, or whose means lie on a line or a plane with others, and can take a factor "
                "that correlates the columns for two equal groups. Degree 4 tests for those."
            )

    def match(self, sizes: range) -> Match:
        weights, theta = self._estimate[0], self._off_the_edge()
        (statistic, freedom, p_value), count = self.test, self.fit.count
        notes, is_sample = tuple(self._notes(sizes)), self.target.n_samples is not None
        mixture = Mixture(self.family, weights, theta, columns=self.target.columns, notes=notes)
        errors = None
        if is_sample and self.is_determined:
            errors = StandardErrors(*(own[mixture._order] for own in self._variation[0][:3])).within(mixture)
        n, structure = self.matrix.n, self.structure
        size = (
            {"tied": count * n + comb(n + 1, 2), "spherical": count * (n + 1)}.get(structure or "", theta.size)
            + count
            - 1
        )
        chosen = MomentEvidence(
            count,
            structure,
            statistic,
            freedom,
            p_value if is_sample else None,
            statistic + size * np.log(self.target.n_samples or _AS_EXACT),
        )
        evidence = [
            chosen
            if k == count
            else MomentEvidence(k, structure, np.nan, 0, None, (chosen.bic or 0) + score - self.scores[count])
            for k, score in self.scores.items()
        ]
        is_identified = self.is_determined and self.matrix.degree > 3
        return Match(
            mixture,
            structure,
            size,
            tuple(evidence or [chosen]),
            chosen.p_value,
            errors,
            p_value >= LEVEL,
            is_identified,
            True,
            notes,
        )
