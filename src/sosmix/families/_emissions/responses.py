"""The responses of a regression, and starts for its lines.

Lines that cross share their rows' neighbourhoods, so no partition of space finds them.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sosmix._data.batch import Cells
from sosmix._native.em import to_responsibilities
from sosmix._types import Array
from sosmix.families._emissions.newton import linked, unlinked

if TYPE_CHECKING:
    from sosmix.families._coordinate import CoordinateFamily

_DIFFERENCE = 1e-3
_KEPT_PRODUCTS = 1 << 22
_CANDIDATES, _OFFERED, _JUDGED_ROWS = 120, 24, 500
_CONCENTRATIONS = 3


class Responses:
    """The M cells of m rows in one line, without those that only pad a subject.

    `links` is one array (C, M) or (C, 1) for each parameter of the family, on its linked scale.
    """

    def __init__(self, family: CoordinateFamily, cells: Cells) -> None:
        assert cells.predictors is not None
        is_kept = cells.has_value | cells.is_bounded
        is_kept[0] = True
        self.owners, places = np.nonzero(is_kept.T)
        self.places = places
        self.family, self.cells = family, cells[places[:, None], self.owners[:, None]]
        self.predictors, self.values = cells.predictors[places, self.owners].T, cells.values[places, self.owners]
        self.amounts = None if cells.amounts is None else cells.amounts[places, self.owners]
        self.domains = family.parameter_domain(1).tolist()
        self._starts = np.flatnonzero(places == 0) if len(cells.values) > 1 else None

    def by_row(self, values: Array) -> Array:
        """From (..., M) to the sums (..., m)."""
        return values if self._starts is None else np.add.reduceat(values, self._starts, axis=-1)

    def by_cell(self, values: Array) -> Array:
        return values if self._starts is None else values[..., self.owners]

    @property
    def linked_values(self) -> Array:
        """Shape (M,): roughly the first parameter that each response suggests, or NaN."""
        values, amounts, domain = self.values, 1.0 if self.amounts is None else self.amounts, self.domains[0]
        if self.family.logarithmic:
            return np.log(values)
        if not self.family.discrete:
            return linked(values, domain)
        if domain[1] == np.inf:
            return np.log((values + 0.5) / amounts)
        return np.log((values + 0.5) / ((self.family.support[1] if self.amounts is None else amounts) - values + 0.5))

    def parameters(self, links: list[Array]) -> list[Array]:
        return [unlinked(own, domain) for own, domain in zip(links, self.domains, strict=True)]

    def log_terms(self, theta: list[Array]) -> Array:
        """Shape (C, M)."""
        if not self.cells.is_complete:
            return self.family._cell_terms(self.cells, *np.broadcast_arrays(*theta))[:, :, 0]
        return self.family.log_pdf(
            self.values, *(theta if self.amounts is None else self.family._per_amount(self.amounts, *theta))
        )

    def slopes(
        self, links: list[Array], here: Array, most: int | None = None
    ) -> list[tuple[Array, Array, Array | float]]:
        """For up to `most` links: the derivative of the terms `here`, their downward bend, and a large step."""
        theta, found = self.parameters(links), []
        for i, unit in enumerate((self.family._step_units(*theta) or [1.0] * len(links))[:most]):
            step = _DIFFERENCE * unit
            down, up = (
                self.log_terms([*theta[:i], unlinked(links[i] + side * step, self.domains[i]), *theta[i + 1 :]])
                for side in (-1, 1)
            )
            found.append(((up - down) / (2 * step), (2 * here - up - down) / step**2, unit))
        return found


@dataclass(frozen=True, eq=False)
class Points:
    columns: Array
    """Shape (d + 1, M): 1, the standardised predictors, and the standardised linked response or 0."""
    is_known: Array = field(default_factory=lambda: np.ones(1, dtype=bool))

    @cached_property
    def _products(self) -> Array:
        return (self.columns[:, None] * self.columns).reshape(-1, self.columns.shape[1])

    def products(self, weights: Array) -> Array:
        """Their sums (C, d + 1, d + 1) with these weights (C, M)."""
        if len(self.columns) * self.columns.size > _KEPT_PRODUCTS:
            return np.array([self.columns * own @ self.columns.T for own in weights])
        return (weights @ self._products.T).reshape(len(weights), len(self.columns), -1)

    def fitted(self, weights: Array) -> tuple[Array, Array]:
        """By least squares: the coefficients (C, d), and the squared residuals (C, M)."""
        sums = self.products(weights)
        lines = np.linalg.solve(sums[:, :-1, :-1] + 1e-6 * np.eye(len(self.columns) - 1), sums[:, :-1, -1:])[:, :, 0]
        return lines, (self.columns[-1] - lines @ self.columns[:-1]) ** 2

    @cached_property
    def candidates(self) -> Array:
        """The log-densities (T, M) of single lines, each through a few points and then fitted to its nearest share.

        These are the concentration steps of Rousseeuw and Van Driessen (2006).
        """
        rng, (size, count), unknown = np.random.default_rng(0), self.columns.shape, np.where(self.is_known, 0, np.inf)
        distances, centres = (
            rng.random((_CANDIDATES, count)),
            self.columns[:, rng.integers(count, size=_CANDIDATES // 3)],
        )
        distances[: centres.shape[1]] = (self.columns**2).sum(axis=0) - 2 * centres.T @ self.columns
        distances, known = distances + unknown, int(self.is_known.sum())
        kept = np.where(np.arange(_CANDIDATES) < centres.shape[1], max(2 * size, known // 20), size)
        shares = np.maximum(rng.uniform(0.08, 0.6, _CANDIDATES) * known, 2 * size)
        for number in (kept, *[shares] * _CONCENTRATIONS):
            limits = np.sort(distances, axis=1)[np.arange(_CANDIDATES), np.minimum(number, known).astype(int) - 1, None]
            distances = self.fitted(1.0 * (distances <= limits))[1] + unknown
        variances = np.maximum(limits, 1e-12) * rng.uniform(0.3, 2, (_CANDIDATES, 1))
        return np.where(self.is_known, -(np.log(variances) + 5 * np.log1p(distances / variances / 4)) / 2, 0.0)


def proposed_lines(rows: Responses, points: Points, weights: Array, count: int, number: int) -> list[Array]:
    """Two of three take candidates greedily from a random few. The third shares the rows out at random."""
    rng, found, logs = np.random.default_rng(count), [], rows.by_row(points.candidates)
    judged = np.s_[:: -(-len(weights) // _JUDGED_ROWS)]
    ratios = np.exp(np.maximum(logs[:, judged] - logs[:, judged].max(axis=0), -200))
    for start in range(number):
        if start % 3 == 2:
            found.append(
                ((rng.integers(count, size=len(weights)) == np.arange(count)[:, None]) + 0.01)
                * weights
                / (1 + 0.01 * count)
            )
            continue
        chosen, mixed = list[int](), ratios.mean(axis=0) / 2
        for _ in range(count):
            is_offered = np.zeros(_CANDIDATES, dtype=bool)
            is_offered[rng.integers(_CANDIDATES, size=4 * _OFFERED if start == 0 else _OFFERED)] = True
            is_offered[chosen] = False
            offered = np.flatnonzero(is_offered)
            chosen.append(offered[(np.log(mixed + ratios[offered]) @ weights[judged]).round(6).argmax()])
            mixed = mixed + ratios[chosen[-1]]
        to_responsibilities(shares := logs[chosen], weights)
        found.append(shares)
    return found
