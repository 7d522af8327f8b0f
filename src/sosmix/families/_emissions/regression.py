"""Components that are regressions (DeSarbo and Cron, 1988; Wedel and DeSarbo, 1995).

The M step is weighted least squares: exact for Gaussian responses, and else one damped Newton step in that form.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sosmix._data.batch import Batch, Cells
from sosmix._data.grids import rounding_step, tally
from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray
from sosmix.families._emissions.columns import PRIOR_ROWS
from sosmix.families._emissions.component import Collect, Component, flat
from sosmix.families._emissions.newton import linked, unlinked
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.responses import Points, Responses, proposed_lines

if TYPE_CHECKING:
    from sosmix.families._base import Family
    from sosmix.families._regression import Regression

_RIDGE, _FIRST_RIDGE = 1e-8, 0.02
"""On each standardised slope, in rows: of a fit, and of an initializer, whose components may hold very few."""
_LONGEST_STEP = 3.0
"""Of one response's linear predictor, in the family's large steps."""
_LEAST_VARIANCE = 1e-13
"""Standardised. A difference of sums of squares has no more digits."""
_UNINFORMED = 1e-3
_MOST_TRENDS = 6


class Lines(NamedTuple):
    coefficients: Array
    """Shape (B, K, d): the intercept and the slopes, of standardised responses on standardised predictors."""
    shapes: Array
    """Shape (B, K, s): the other parameters, linked."""


class _NewtonSums(NamedTuple):
    """The sums (B, K, ...) for a Newton step."""

    mark: Array
    """0 where there is no step to take."""
    bends: Array
    sides: Array
    """With `bends` (d, d), the normal equations of the coefficients."""
    shapes: Array
    """Shape (3, B, K, s): each other parameter times the mark, and its first two derivatives."""


class LineUnits:
    """The units of the predictors and of the linked responses, and one line through all."""

    def __init__(self, family: Regression, sketch: Sketch) -> None:
        rows, self.family = family.responses(sketch.batch), family
        z = rows.linked_values
        weights = rows.by_cell(sketch.weights) * ~np.isnan(z)
        both = np.vstack([rows.predictors, np.nan_to_num(z)])
        self.centre = both @ weights / weights.sum()
        scale = np.sqrt((both - self.centre[:, None]) ** 2 @ weights / weights.sum())
        self.scale, self.n_coordinates = np.where(scale > 0, scale, 1.0), len(both)
        self.cells_per_row = weights.sum() / sketch.total
        step = rounding_step(*tally(z[weights > 0], weights[weights > 0])) if scale[-1] else 0.0
        self.noise = max((step / self.scale[-1]) ** 2 / 12 * (not family._column.discrete), _LEAST_VARIANCE)
        is_rounded_raw = (family._column.logarithmic or family.link == "log") and not family._column.discrete
        self._raw_step = rounding_step(*tally(rows.values[weights > 0], weights[weights > 0])) * is_rounded_raw
        self.is_least_squares = (
            family._is_linear and sketch.batch.window_low is None and not rows.cells.is_bounded.any()
        )
        points = self._points(rows)
        self._line = points.fitted(weights[None])[0][0]

    def noise_at(self, products: Array) -> Array | float:
        """What rounding takes from each standardised variance. Under a logarithm, small values lose more."""
        if not self._raw_step:
            return self.noise
        typical = self.centre[-1] + self.scale[-1] * products[..., 0, -1] / (np.abs(products[..., 0, 0]) + 1e-100)
        return np.maximum(self.noise, np.minimum(self._raw_step / np.exp(typical), 1) ** 2 / self.scale[-1] ** 2 / 12)

    def _points(self, rows: Responses) -> Points:
        both = (np.vstack([rows.predictors, rows.linked_values]) - self.centre[:, None]) / self.scale[:, None]
        return Points(np.vstack([np.ones(both.shape[1]), both[:-1], np.nan_to_num(both[-1])]), ~np.isnan(both[-1]))

    def prepared(self, data: Observations) -> tuple[Responses, Points]:
        return (rows := Responses(self.family._column, data.cells)), self._points(rows)

    @cached_property
    def plain(self) -> RegressionModel:
        return RegressionModel(self)

    def varying_terms(self, data: Observations) -> list[int]:
        """Those that vary within subjects, from 1, the most varying first."""
        rows, points = data.prepared(self, self.prepared)
        terms = points.columns[:-1] * points.is_known
        within = (rows.by_row(terms**2) - rows.by_row(terms) ** 2 / np.maximum(rows.by_row(terms[0]), 1)).mean(axis=1)
        return [j for j in np.argsort(-within.round(6), kind="stable").tolist() if within[j] > 1e-6][:_MOST_TRENDS]

    def trends(self, data: Observations) -> Array:
        """Shape (·, m): each subject's level and slopes about the common line, standardised."""
        rows, points = data.prepared(self, self.prepared)
        residuals = (points.columns[-1] - self._line @ points.columns[:-1]) * points.is_known
        terms, counts = (
            points.columns[self.varying_terms(data)] * points.is_known,
            rows.by_row(1.0 * points.is_known) + 1e-9,
        )
        terms = (terms - rows.by_cell(rows.by_row(terms) / counts)) * points.is_known
        found = np.vstack(
            [rows.by_row(residuals) / counts, rows.by_row(terms * residuals) / (rows.by_row(terms**2) + 0.3)]
        )
        return found / (found.std(axis=1, keepdims=True) + 1e-100)

    def locate(self, cells: Cells) -> Array:
        """How each row pulls on the common line's coefficients. Rows of one component pull alike."""
        points = self._points(rows := Responses(self.family._column, cells))
        residuals = (points.columns[-1] - self._line @ points.columns[:-1]) * points.is_known
        return rows.by_row(np.cbrt(residuals) * points.columns[:-1]) / rows.by_row(np.ones(len(residuals)))


@dataclass(frozen=True, eq=False)
class RegressionModel(Component):
    """The statistics are the count, and the products of 1, the predictors and the linked response.

    Unless those suffice, there follow a mark that there is a step to take, the two sides of its least squares, and each
    shape with its derivatives.
    """

    frame: LineUnits
    is_initializer: bool = False

    @cached_property
    def _size(self) -> int:
        """d."""
        return self.frame.n_coordinates

    @cached_property
    def _domains(self) -> list[list[float]]:
        return self.frame.family._column.parameter_domain(1).tolist()

    @cached_property
    def _is_shared(self) -> Array:
        return np.isin(np.arange(self._size) - 1, () if self.is_initializer else self.frame.family.shared)

    @property
    def _has_steps(self) -> bool:
        return not self.frame.is_least_squares

    @property
    def _n_step(self) -> int:
        """The statistics that a step takes."""
        return self._has_steps * (self._size * (self._size + 1) + 3 * len(self._domains) - 2)

    @property
    def coordinates(self) -> object:
        return self.frame

    @property
    def cost(self) -> int:
        return ceil(self.frame.cells_per_row * (1 if self.frame.is_least_squares else 2))

    @property
    def slow(self) -> IntArray:
        """The products with the response, and the shapes."""
        size, shapes = self._size + 1, np.arange(len(self._domains) - 1) * 3
        newton = shapes[:0] if not self._has_steps else 2 + size**2 + size * self._size + shapes
        return np.append(np.arange(1 + size**2 - size, 1 + size**2), newton).astype(np.intp)

    def observe(self, batch: Batch, weights: Array) -> Observations:
        return Observations(batch, weights, np.zeros(len(batch)), self.frame)

    def evaluate(self, data: Observations, parameters: Lines, log_weights: Array) -> tuple[Array, Collect]:
        (rows, points), centre, scale = (
            data.prepared(self.frame, self.frame.prepared),
            self.frame.centre[-1],
            self.frame.scale[-1],
        )
        lines = flat(parameters.coefficients) @ points.columns[:-1]
        links = [centre + scale * lines, *flat(parameters.shapes).T[:, :, None]]
        terms = np.fmax(rows.log_terms(rows.parameters(links)), -1e100)

        def with_step(responsibilities: Array) -> Array:
            if self.frame.is_least_squares:
                return self.first_statistics(data, responsibilities)
            shares, ((slopes, bends, unit), *shapes) = rows.by_cell(flat(responsibilities)), rows.slopes(links, terms)
            is_counted = (np.abs(shares) > 1e-30) & np.isfinite(bends)
            slopes = np.where(is_counted, slopes, 0.0)
            # Truncation gives some rows a negative weight, which must not bend the step uphill.
            bends = (
                np.fmax(np.where(is_counted, bends, 0.0), np.abs(slopes) / (_LONGEST_STEP * unit))
                * np.abs(shares)
                * scale**2
            )
            mark = np.maximum(flat(responsibilities), 0).sum(axis=1, keepdims=True) + 1e-100
            found = [
                mark,
                points.products(bends)[:, :-1, :-1].reshape(len(mark), -1),
                (bends * lines + shares * slopes * scale) @ points.columns[:-1].T,
            ]
            for link, derivatives in zip(links[1:], shapes, strict=True):
                found += [
                    mark * link,
                    *(np.vecdot(np.where(is_counted, own, 0.0), shares)[:, None] for own in derivatives[:2]),
                ]
            return self._statistics(data, responsibilities, np.hstack(found))

        return rows.by_row(terms).reshape(*log_weights.shape, -1) + log_weights[:, :, None], with_step

    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        return self._statistics(data, responsibilities, np.zeros((len(flat(responsibilities)), self._n_step)))

    def _statistics(self, data: Observations, responsibilities: Array, step: Array) -> Array:
        (rows, points), shares = data.prepared(self.frame, self.frame.prepared), flat(responsibilities)
        counts, products = (
            shares.sum(axis=1, keepdims=True) + 1e-100,
            points.products(rows.by_cell(shares) * points.is_known),
        )
        found = np.hstack([counts, products.reshape(len(counts), -1) / counts, step / counts])
        return found.reshape(*responsibilities.shape[:2], -1)

    def _parts(self, statistics: Array) -> tuple[Array, _NewtonSums | None]:
        """As sums: the products (B, K, d + 1, d + 1), and the rest."""
        d, sums, lead = self._size, statistics[:, :, 1:] * statistics[:, :, :1], statistics.shape[:2]
        products, rest = sums[..., : (d + 1) ** 2].reshape(*lead, d + 1, d + 1), sums[..., (d + 1) ** 2 :]
        if not rest[..., :1].any():
            return products, None
        mark, bends, sides, shapes = np.split(rest, np.cumsum([1, d * d, d]), axis=2)
        by_shape = np.moveaxis(shapes.reshape(*lead, len(self._domains) - 1, 3), 3, 0)
        return products, _NewtonSums(mark, bends.reshape(*lead, d, d), sides, by_shape)

    def _solved(self, left: Array, right: Array) -> Array:
        """Coefficients (B, K, d) from each component's normal equations, with the shared ones equal."""
        left = left + np.diag([1e-12] + [_FIRST_RIDGE if self.is_initializer else _RIDGE] * (self._size - 1))
        left *= 1 + 1e-13 * np.eye(self._size)  # A narrow component's sums can be so large that the ridge rounds away.
        if not (is_shared := self._is_shared).any():
            return np.linalg.solve(left, right[..., None])[..., 0]
        own, common = left[:, :, ~is_shared], left[:, :, is_shared]
        inner = np.linalg.solve(
            own[..., ~is_shared], np.concatenate([own[..., is_shared], right[..., ~is_shared, None]], axis=3)
        )
        outer = (
            np.concatenate([common[..., is_shared], right[..., is_shared, None]], axis=3)
            - common[..., ~is_shared] @ inner
        )
        outer = outer.sum(axis=1, keepdims=True)
        found, shared = np.empty(right.shape), np.linalg.solve(outer[..., :-1], outer[..., -1:])
        found[..., is_shared], found[..., ~is_shared] = (
            shared[..., 0],
            inner[..., -1] - (inner[..., :-1] @ shared)[..., 0],
        )
        return found

    def _variances(self, products: Array, coefficients: Array) -> Array:
        """Of the standardised residuals, shape (B, K)."""
        weights = np.concatenate([-coefficients, np.ones((*coefficients.shape[:2], 1))], axis=2)
        return np.abs(np.vecdot((products @ weights[..., None])[..., 0], weights)) / (
            np.abs(products[:, :, 0, 0]) + 1e-100
        )

    def maximize(self, statistics: Array, parameters: Lines | None) -> Lines:
        (products, step), frame, d = self._parts(statistics), self.frame, self._size
        column = frame.family._column
        if step:
            coefficients = self._solved(step.bends, step.sides)
        else:
            variances = (
                np.ones(statistics.shape[:2])
                if parameters is None
                else self._variances(products, parameters.coefficients)
            )
            scaled = products / (variances + frame.noise)[..., None, None] if self._is_shared.any() else products
            coefficients = self._solved(scaled[..., :-1, :-1], scaled[..., :-1, -1])
        if len(self._domains) == 1:
            return Lines(coefficients, np.empty((*coefficients.shape[:2], 0)))
        variances, cells, least = (
            self._variances(products, coefficients),
            np.abs(products[:, :, 0, 0]) + 1e-100,
            frame.noise_at(products),
        )
        if self.is_initializer:
            pooled = np.vecdot(cells, variances)[:, None] / cells.sum(axis=1, keepdims=True)
            least = np.maximum(least, pooled * (PRIOR_ROWS + d) / (cells + PRIOR_ROWS + d) / 2)
        # The family starts and bounds its shapes by a variance, which follows from that of the link.
        typical = frame.centre[-1] + frame.scale[-1] * products[:, :, 0, -1] / cells
        first = unlinked(typical, self._domains[0])
        stretch = (
            (unlinked(typical + 1e-4, self._domains[0]) - first) * 1e4 if np.isfinite(self._domains[0][0]) else 1.0
        ) * frame.scale[-1]
        if step:
            points, slopes, bends = step.shapes
            links = points / step.mark + slopes / (np.abs(bends) + np.abs(slopes) + 1e-100)
            shapes = [unlinked(links[..., i], domain) for i, domain in enumerate(self._domains[1:])]
        else:
            shapes = column.fit(first, np.maximum(variances, least) * stretch**2 + first * column.discrete)[1:]
        shapes = column._widened(least * stretch**2, first, *shapes)[1:]
        return Lines(coefficients, np.stack(list(map(linked, shapes, self._domains[1:])), axis=2))

    def members(self, parameters: Lines) -> tuple[Family, Array]:
        (coefficients,), (shapes,), centre, scale = (
            parameters.coefficients,
            parameters.shapes,
            self.frame.centre,
            self.frame.scale,
        )
        slopes = coefficients[:, 1:] * scale[-1] / scale[:-1]
        intercepts = centre[-1] + scale[-1] * coefficients[:, 0] - slopes @ centre[:-1]
        theta = np.column_stack([intercepts, slopes, *map(unlinked, shapes.T, self._domains[1:])])
        return self.frame.family._about(centre[:-1]), theta

    def tangents(self, parameters: Lines) -> Array:
        """Along standardised coefficients, which are far less dependent than the user's. A shape at a limit is held."""
        (count, size), centre, scale = self.members(parameters)[1].shape, self.frame.centre, self.frame.scale
        axes, is_shared = np.eye(size), np.append(self._is_shared, np.zeros(size - self._size, dtype=bool))
        axes[1 : self._size, 0] = -centre[:-1]
        axes[1 : self._size] /= scale[:-1, None]
        own = np.einsum("jk,ip->jikp", np.eye(count), axes)[self._is_free(parameters) & ~is_shared]
        return np.concatenate([own, axes[is_shared, None].repeat(count, axis=1)])

    def _is_free(self, parameters: Lines) -> Array:
        family, theta = self.members(parameters)
        column, own = family.marginal(theta, 0)
        moved = [own[:, 0], *(1.01 * own[:, 1:].T)]
        is_free = np.isclose(column._widened(np.full(len(own), 1e-300), *moved), moved).T
        return np.hstack([np.ones((len(own), self._size), dtype=bool), is_free[:, 1:]])

    def n_parameters(self, count: int) -> int:
        return count * (self._size + len(self._domains)) - 1 - (count - 1) * int(self._is_shared.sum())

    @property
    def _can_collapse(self) -> bool:
        return len(self._domains) > 1 and not self.frame.family._column.discrete

    @property
    def collapsing_rows(self) -> int:
        own = 1 + self._size - int(self._is_shared.sum())
        return ceil(own / self.frame.cells_per_row) * (self._can_collapse and not self.is_initializer)

    @property
    def narrowing_parameters(self) -> int:
        return self.collapsing_rows

    def least_rows(self, count: int) -> float:
        return 0.0 if count == 1 or self.is_initializer else self.n_parameters(count) / self.frame.cells_per_row

    def log_volumes(self, statistics: Array, parameters: Lines) -> Array:
        variances = self._variances(self._parts(statistics)[0], parameters.coefficients)
        if self.frame.family._column.parameters[:2] in (
            ("m", "sigma"),
            ("m", "scale"),
        ):  # Residuals at a limit would hide a narrow one.
            sigmas = unlinked(parameters.shapes[:, :, 0], self._domains[1])
            variances = np.minimum(variances, (sigmas / self.frame.scale[-1]) ** 2)
        return np.log(variances + self.frame.noise) / 2

    def rounding_loss(self, statistics: Array, parameters: Lines) -> Array:
        if not self._can_collapse:
            return super().rounding_loss(statistics, parameters)
        products = self._parts(statistics)[0]
        noise, variances = self.frame.noise_at(products), self._variances(products, parameters.coefficients)
        return (self.frame.cells_per_row * noise / np.maximum(variances, noise) / 2)[0]

    def proposals(self, data: Observations, count: int, number: int) -> list[Array]:
        rows, points = data.prepared(self.frame, self.frame.prepared)
        return proposed_lines(rows, points, data.weights, count, number)

    def notes(self, statistics: Array, parameters: Lines) -> list[str]:
        (products, step), own = self._parts(statistics), ~self._is_shared
        bends = (
            products[0, :, :-1, :-1]
            if self.frame.is_least_squares or self._can_collapse or step is None
            else step.bends[0]
        )
        note = (
            "The rows of a component do not determine all its coefficients: they are too few, lack a category, or are "
            "separated perfectly. Such coefficients are held finite, and mean little."
        )
        is_uninformed = bool(np.linalg.eigvalsh(bends[:, own][:, :, own]).min() < _UNINFORMED)
        return [note] * is_uninformed + self.frame.family.notes

    @cached_property
    def initializer(self) -> RegressionModel:
        return self if self.is_initializer else replace(self, is_initializer=True)
