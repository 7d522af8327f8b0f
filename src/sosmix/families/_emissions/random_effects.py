"""Regressions in which each subject's line differs by Gaussian effects (Verbeke and Lesaffre, 1996).

For exact Gaussian responses the effects integrate out in closed form. For any other, an intercept does by adaptive
quadrature (Liu and Pierce, 1994). The coefficients take a step of generalised least squares, and the spreads one of EM.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sosmix._types import Array, IntArray
from sosmix.families._base import Family
from sosmix.families._emissions import densities
from sosmix.families._emissions.component import Collect, Component, flat
from sosmix.families._emissions.covariance_structures import pooled
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.regression import Lines, RegressionModel
from sosmix.families._emissions.responses import Responses

_NODES, _MASSES = np.polynomial.hermite_e.hermegauss(9)
_MODE_STEPS = 3
_LEAST_VARIANCE = 1e-12
"""Standardised."""


def in_closed_form(gram: Array, right: Array, roots: Array) -> tuple[Array, Array]:
    """For m subjects with ZᵀZ (q, q, m), and C roots Λ (C, q, q) of the effects' covariance over the residuals'.

    With R Rᵀ = I + ΛᵀZᵀZΛ: R⁻¹ `right` (C, q, ·, m) in its place, and log det R (C, m).
    """
    size, volumes = len(gram), np.zeros((len(roots), gram.shape[2]))
    pairs = np.einsum("cai,cbj->cijab", roots, roots).reshape(-1, size * size)
    matrices = (pairs @ gram.reshape(size * size, -1)).reshape(len(roots), size, size, -1) + np.eye(size)[:, :, None]
    for j in range(size):
        pivots = np.sqrt(np.maximum(matrices[:, j, j, None], 1))
        right[:, j] /= pivots
        column, volumes = matrices[:, j + 1 :, j] / pivots, volumes + np.log(pivots[:, 0])
        right[:, j + 1 :] -= column[:, :, None] * right[:, j, None]
        matrices[:, j + 1 :, j + 1 :] -= column[:, :, None] * column[:, None]
    return right, volumes


def marginal_log_density(rows: Responses, residuals: Array, pulls: Array, volumes: Array, sigmas: Array) -> Array:
    """Shape (C, m), from the residuals (C, M), and R⁻¹ΛᵀZᵀ times them (C, q, m), in units in which σ is (C, 1)."""
    counts = rows.by_row(1.0 * ~np.isnan(rows.values))
    squares = np.maximum(rows.by_row(residuals**2) - (pulls**2).sum(axis=1), 0)
    jacobian = rows.by_row(np.nan_to_num(rows.linked_values)) if rows.family.logarithmic else 0.0
    return densities.gaussian(squares / sigmas**2, volumes + counts * np.log(sigmas) + jacobian, counts)


class Quadrature:
    """Over each subject's intercept, which has these deviations (C, 1) around the `links`.

    Attributes:
        effects: The nodes (C, Q, m).
        links, terms: As for `Responses`, with the axes (C, Q) as one.
        log_density: Shape (C, m).
        chances: Of the nodes (C, Q, m), given the responses.
        bends: Of each response's term (C, M) at the mode.
    """

    def __init__(self, rows: Responses, links: list[Array], deviations: Array) -> None:
        (first, *others), precisions = links, deviations**-2
        gaps = rows.linked_values - first
        modes = rows.by_row(np.nan_to_num(gaps)) / rows.by_row(1e-9 + ~np.isnan(gaps))
        modes = modes.clip(-4 * deviations, 4 * deviations)
        for _ in range(_MODE_STEPS):
            moved = [first + rows.by_cell(modes), *others]
            ((slopes, bends, unit),) = rows.slopes(moved, rows.log_terms(rows.parameters(moved)), 1)
            self.bends, longest = np.nan_to_num(bends).clip(0), 2 * np.max(unit)
            curvatures = rows.by_row(self.bends) + precisions
            modes += ((rows.by_row(np.nan_to_num(slopes)) - modes * precisions) / curvatures).clip(-longest, longest)
        widths = curvatures[:, None] ** -0.5
        self.effects = modes[:, None] + widths * _NODES[:, None]
        self.links = [
            flat(first[:, None] + rows.by_cell(self.effects)),
            *(own.repeat(len(_NODES), 0) for own in others),
        ]
        self.terms = np.fmax(rows.log_terms(rows.parameters(self.links)), -1e100)
        joint = rows.by_row(self.terms).reshape(self.effects.shape) + (np.log(_MASSES) + _NODES**2 / 2)[:, None]
        joint += densities.gaussian(self.effects**2 * precisions[:, None], np.log(deviations[:, None] / widths), 1)
        self.log_density = np.logaddexp.reduce(joint, axis=1)
        self.chances = np.exp(joint - self.log_density[:, None])


class Effects(NamedTuple):
    coefficients: Array
    shapes: Array
    """Both as in `Lines`."""
    roots: Array
    """Shape (B, K, q, q): the Cholesky factors of the standardised effects' covariances."""


@dataclass(frozen=True, eq=False)
class RandomEffectsModel(RegressionModel):
    """The statistics are those of a regression with a step to take, then the expected squares of the residuals and the
    expected products of the effects."""

    terms: tuple[int, ...] = (0,)
    """Those with an effect: 0 for the intercept, and the predictors from 1."""
    is_spread_shared: bool = False
    """Of the effects, and in the closed form that of the residuals too."""
    lift: Callable[..., tuple[Family, Array]] | None = None
    """From this model, a plain regression and its θ, and the effects' covariances (K, q, q)."""

    @property
    def _has_steps(self) -> bool:
        return True

    @cached_property
    def _n_appended(self) -> int:
        return 1 + len(self.terms) ** 2

    @property
    def cost(self) -> int:
        width = len(self.terms) * (self._size + 3) if self.frame.is_least_squares else 0
        return width + super().cost * (1 if width else len(_NODES))

    @cached_property
    def positive(self) -> IntArray:
        start, size = 1 + (self._size + 1) ** 2 + self._n_step, len(self.terms)
        return np.array([0, *[start] * self.frame.is_least_squares, *(start + 1 + (size + 1) * np.arange(size))])

    def _parts(self, statistics: Array) -> Any:
        return super()._parts(statistics[..., : -self._n_appended])

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return np.pad(super().first_statistics(data, responsibilities), [(0, 0), (0, 0), (0, self._n_appended)])

    def evaluate(self, data: Observations, parameters: Effects, log_weights: Array) -> tuple[Array, Collect]:  # type: ignore[override]
        own = Effects(*map(flat, parameters))
        terms, sums = (self._exactly if self.frame.is_least_squares else self._by_quadrature)(data, own)

        def collect(responsibilities: Array) -> Array:
            shares = flat(responsibilities)
            mark = np.maximum(shares, 0).sum(axis=1, keepdims=True) + 1e-100
            step = np.hstack([mark, *(part.reshape(len(mark), -1) for part in sums(shares, mark))])
            return self._statistics(data, responsibilities, step)

        return terms.reshape(*log_weights.shape, -1) + log_weights[:, :, None], collect

    def _exactly(self, data: Observations, own: Effects) -> tuple[Array, Callable[[Array, Array], list[Array]]]:
        (rows, points), scale, size = (
            data.prepared(self.frame, self.frame.prepared),
            self.frame.scale[-1],
            len(self.terms),
        )
        columns = points.columns * points.is_known
        crossed = data.prepared(
            (self.frame, self.terms), lambda _: rows.by_row(columns[list(self.terms), None] * columns)
        )
        sigmas, line = np.exp(own.shapes) / scale, np.column_stack([-own.coefficients, np.ones(len(own.shapes))])
        roots, right = own.roots / sigmas[:, :, None], np.empty((len(sigmas), size, len(columns) + size, data.size))
        right[:, :, :-size] = (roots.mT @ crossed.reshape(size, -1)).reshape(len(sigmas), *crossed.shape)
        right[:, :, -size:] = np.eye(size)[:, :, None]
        right, volumes = in_closed_form(crossed[:, self.terms], right, roots)
        explained, inverses = right[:, :, :-size], right[:, :, -size:]
        pulls, residuals = np.einsum("cjam,ca->cjm", explained, line), line @ columns

        def sums(shares: Array, mark: Array) -> list[Array]:
            weights, variances = shares[:, None, None], sigmas[:, :, None] ** 2
            left = points.products(rows.by_cell(shares) * points.is_known) - (explained * weights @ explained.mT).sum(1)
            effects = np.einsum("cjim,cjm->cim", inverses, pulls)
            second = effects * weights[:, 0] @ effects.mT + variances * (inverses * weights @ inverses.mT).sum(axis=1)
            squares = np.einsum("ca,cab,cb->c", line, left, line) - np.trace(second, axis1=1, axis2=2)
            squares += size * sigmas[:, 0] ** 2 * shares.sum(axis=1)
            left /= variances
            return [
                left[:, :-1, :-1],
                left[:, :-1, -1],
                mark * own.shapes * [1, 0, 0],
                squares,
                roots @ second @ roots.mT,
            ]

        return marginal_log_density(rows, scale * residuals, scale * pulls, volumes, scale * sigmas), sums

    def _by_quadrature(self, data: Observations, own: Effects) -> tuple[Array, Callable[[Array, Array], list[Array]]]:
        (rows, points), scale = data.prepared(self.frame, self.frame.prepared), self.frame.scale[-1]
        terms, deviations = points.columns[:-1], scale * own.roots[:, 0]
        found = Quadrature(
            rows, [self.frame.centre[-1] + scale * own.coefficients @ terms, *own.shapes.T[:, :, None]], deviations
        )

        def sums(shares: Array, mark: Array) -> list[Array]:
            chances, by_cell = rows.by_cell(found.chances), rows.by_cell(shares)

            def expected(values: Array) -> Array:
                return (np.where(chances > 1e-30, np.nan_to_num(values).reshape(chances.shape), 0) * chances).sum(
                    axis=1
                )

            (slopes, _, _), *others = rows.slopes(found.links, found.terms)
            # What a subject's own intercept can take up does not bend the likelihood.
            crossed = rows.by_row(found.bends[:, None] * terms)
            taken = crossed * (np.abs(shares) / (crossed[:, 0] + deviations**-2))[:, None] @ crossed.mT
            left = (points.products(found.bends * np.abs(by_cell))[:, :-1, :-1] - taken) * scale**2
            gradient = expected(slopes) * by_cell @ terms.T * scale
            left += np.abs(gradient)[:, None] * np.eye(len(terms)) * scale / np.maximum(3 * deviations, 1)[:, None]
            parts = [left, (left @ own.coefficients[:, :, None])[:, :, 0] + gradient]
            for link, derivatives in zip(own.shapes.T, others, strict=True):
                parts += [mark[:, 0] * link, *(np.vecdot(expected(values), by_cell) for values in derivatives[:2])]
            return [*parts, 0 * mark, np.vecdot((found.chances * found.effects**2).sum(axis=1), shares) / scale**2]

        return found.log_density, sums

    def maximize(self, statistics: Array, parameters: Effects | None) -> Effects:  # type: ignore[override]
        (products, step), size = self._parts(statistics), len(self.terms)
        coefficients, shapes = super().maximize(statistics, parameters and Lines(*parameters[:2]))
        counts, cells = statistics[:, :, 0], np.abs(products[:, :, 0, 0]) + 1e-100
        if step:
            variances = np.abs(statistics[:, :, -self._n_appended]) * counts / cells
            covariances = statistics[:, :, 1 - self._n_appended :].reshape(*counts.shape, size, size)
        else:
            variances = self._variances(products, coefficients) / 2 + 1e-4
            covariances = variances[:, :, None, None] / size * np.eye(size)
        if self.is_spread_shared:
            variances = np.broadcast_to(pooled(cells / cells.sum(axis=1, keepdims=True), variances), counts.shape)
            covariances = pooled(counts / counts.sum(axis=1, keepdims=True), covariances).repeat(counts.shape[1], 1)
        if self.frame.is_least_squares:
            shapes = np.log(np.maximum(variances, self.frame.noise) * self.frame.scale[-1] ** 2)[:, :, None] / 2
        return Effects(coefficients, shapes, densities.definite(covariances + _LEAST_VARIANCE * np.eye(size))[1])

    @cached_property
    def _n_spreads(self) -> int:
        """Those that components may share."""
        return len(self.terms) * (len(self.terms) + 1) // 2 + self.frame.is_least_squares

    def n_parameters(self, count: int) -> int:
        plain = super().n_parameters(count) - count * self.frame.is_least_squares
        return plain + self._n_spreads * (1 if self.is_spread_shared else count)

    @property
    def _can_collapse(self) -> bool:
        return super()._can_collapse and not (self.is_spread_shared and self.frame.is_least_squares)

    def least_rows(self, count: int) -> float:
        return max(super().least_rows(count), 0.0 if self.is_spread_shared or count == 1 else 3.0 * count)

    def members(self, parameters: Effects) -> tuple[Family, Array]:  # type: ignore[override]
        assert self.lift is not None
        roots = parameters.roots[0] * self.frame.scale[-1] / np.append(1, self.frame.scale)[list(self.terms), None]
        return self.lift(self, *super().members(Lines(*parameters[:2])), roots @ roots.mT)

    def tangents(self, parameters: Effects) -> Array:  # type: ignore[override]
        """A spread of next to nothing, and a correlation of 1, are held."""
        plain, theta = RegressionModel(self.frame).tangents(Lines(*parameters[:2])), self.members(parameters)[1]
        (count, size), first = theta.shape, theta.shape[1] - self._n_spreads
        plain = np.pad(plain, [(0, 0), (0, 0), (0, size - plain.shape[2])])
        is_free, n_pairs = np.ones(theta.shape, dtype=bool), len(self.terms) * (len(self.terms) - 1) // 2
        is_free[:, size - n_pairs :] = np.abs(theta[:, size - n_pairs :]) < 0.999
        is_free[:, size - n_pairs - len(self.terms) : size - n_pairs] = (parameters.roots[0] ** 2).sum(axis=2) > 1e-7
        owners = np.ones((1, count)) if self.is_spread_shared else np.eye(count)
        spreads = np.einsum("jk,ip->jikp", owners, np.eye(size)[first:]).reshape(-1, count, size) * is_free
        return np.concatenate([plain[~plain[:, :, first:].any(axis=(1, 2))], spreads[spreads.any(axis=(1, 2))]])

    def proposals(self, data: Observations, count: int, number: int) -> list[Array]:
        """Cuts along the subjects' own levels and slopes. A start from the lines alone would go by the level only."""
        own, rng, found = data.prepared((self.frame, "trends"), self.frame.trends), np.random.default_rng(count), []
        for start in range(max(number, min(len(own), 3))):
            line = own[start] if start < len(own) else rng.normal(size=len(own)) ** 3 @ own
            centres = np.quantile(line, (np.arange(count) + (0.5 if start < len(own) else rng.random(count))) / count)
            for _ in range(4):
                shares = (np.abs(line - centres[:, None]).argmin(axis=0) == np.arange(count)[:, None]) + 1e-3
                centres = shares @ line / shares.sum(axis=1)
            found.append(shares / shares.sum(axis=0) * data.weights)
        return found

    @property
    def initializer(self) -> RegressionModel:
        return self.frame.plain.initializer

    def with_own_spreads(self) -> Component:
        return replace(self, is_spread_shared=False)
