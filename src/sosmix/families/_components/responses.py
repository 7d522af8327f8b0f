"""The responses of a regression, each with parameters of its own."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from sosmix._data.cells import Cells
from sosmix._types import Array
from sosmix.families._components.links import linked, unlinked

if TYPE_CHECKING:
    from sosmix.families._coordinate import CoordinateFamily

_DIFFERENCE = 1e-3


class Responses:
    """The M cells of m rows in one line, without those that only pad a subject.

    `links` is one array (C, M) or (C, 1) for each parameter of the family, on its linked scale.
    """

    def __init__(self, family: CoordinateFamily, cells: Cells) -> None:
        assert cells.predictors is not None
        is_kept = cells.has_value | cells.is_bounded
        is_kept[0] = True
        self.owners, places = np.nonzero(is_kept.T)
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

    def slopes(self, links: list[Array], here: Array) -> list[tuple[Array, Array, Array | float]]:
        """For each link: the derivative of the terms `here`, their downward bend, and the size of a large step."""
        theta, found = self.parameters(links), []
        for i, unit in enumerate(self.family._step_units(*theta) or [1.0] * len(links)):
            step = _DIFFERENCE * unit
            down, up = (
                self.log_terms([*theta[:i], unlinked(links[i] + side * step, self.domains[i]), *theta[i + 1 :]])
                for side in (-1, 1)
            )
            found.append(((up - down) / (2 * step), (2 * here - up - down) / step**2, unit))
        return found
