"""A rough fill for missing cells, from the nearest of some donor rows (Andridge and Little, 2010).

Unlike a mean, it keeps clusters apart. Only starts, and the axes of a wide table, are sought in it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from sosmix._data.batch import Batch, Cells
from sosmix._types import Array
from sosmix.families._emissions.densities import as_matrices
from sosmix.families._emissions.gaps import Gaps
from sosmix.families._emissions.observations import Observations
from sosmix.families._emissions.standardization import Standardization

_DONORS = 600
_BLOCK_ROWS = 512
_SWEEPS = 6
_DEEP = 0.7
"""With a larger share of a column censored, EM hardly undoes a fill that lies too near the limit."""


class Imputation:
    """Rows with cells that are not exact, as Gaussian and Student components see them."""

    def __init__(self, batch: Batch, units: Standardization) -> None:
        self.units, self.n_coordinates = units, batch.n
        few = Cells.of(batch[:: -(-len(batch) // _DONORS)])
        self._marks = _marks((few.values - units.center[:, None]) / units.scale[:, None])
        self._depths = np.array([_depths(side, few, units.scale) for side in (-1, 1)])
        self._deck = HotDeck.of(self._rough(few))
        errors = np.zeros((1, batch.n)) if batch.errors is None else batch.errors
        self.typical_errors = (
            np.median(errors if errors.ndim == 2 else errors.diagonal(0, 1, 2), axis=0) / units.scale**2
        )

    def observe(self, batch: Batch, weights: Array) -> Observations:
        return Observations(batch, weights, batch.is_exact @ -np.log(self.units.scale), self)

    def gaps(self, data: Observations) -> Gaps:
        return data.prepared(self, lambda _: Gaps.of(data.cells, self.units.center, self.units.scale))

    def locate(self, cells: Cells) -> Array:
        return self._deck.filled(self._rough(cells))

    def _rough(self, cells: Cells) -> Array:
        """Censored cells trail off beyond their limit, lest they look like a narrow component."""
        z = (cells.values - self.units.center[:, None]) / self.units.scale[:, None]
        sides = (cells.values == cells.low).astype(np.int8) - (cells.values == cells.high)
        at = np.flatnonzero(sides)
        if len(at):
            levels, side = _scrambled(np.nan_to_num(z), self._marks).flat[at], sides.flat[at]
            shares, spreads = self._depths[(side + 1) // 2, :, at // z.shape[1]].T
            depths = np.where(spreads > 0, spreads * (ndtri(shares) - ndtri(levels * shares)), -np.log(levels) / 4)
            z.flat[at] += depths * side
        return z


def _depths(side: int, cells: Cells, scale: Array) -> Array:
    """Shape (2, n): the share of each column beyond one limit on this side; and if that is large, the standardised
    spread of a Gaussian that has this share there, and fits the nearest quarter of the other rows."""
    is_beyond = cells.values == (cells.low if side > 0 else cells.high)
    is_beyond &= np.isinf(cells.high if side > 0 else cells.low)
    shares = (is_beyond.sum(axis=1) / np.maximum(cells.has_value.sum(axis=1), 1)).clip(0.01, 0.99)
    spreads = np.zeros(len(shares))
    for j in np.flatnonzero((shares > _DEEP) & cells.is_exact.any(axis=1)):
        if not np.ptp(limits := cells.values[j, is_beyond[j]]):
            reach = np.quantile(np.abs(cells.values[j, cells.is_exact[j]] - limits[0]), 0.25) / scale[j]
            spreads[j] = reach / (ndtri(0.25 + 0.75 * shares[j]) - ndtri(shares[j]))
    return np.array([shares, spreads])


@dataclass(frozen=True, eq=False)
class HotDeck:
    donors: Array
    """Shape (n, d), without gaps."""
    blur: Array
    """Shape (n,): the typical step between the donors' own values, lest copies of a few look like clusters."""

    @classmethod
    def of(cls, columns: Array) -> HotDeck:
        """From standardised columns (n, m) with NaN, in a sketch's order."""
        donors = columns[:, :: -(-columns.shape[1] // _DONORS)]
        is_known = ~np.isnan(donors)
        steps = [np.diff(np.sort(column[known])) for column, known in zip(donors, is_known, strict=True)]
        blur = np.array([np.median(own) if len(own) else 1.0 for own in steps])
        if is_known.all():
            return cls(donors, blur)
        values = np.where(is_known, donors, 0.0)
        # A donor's own gap counts as a cell of mean 0 and variance 1.
        distances = _distances(values, is_known, values, np.where(is_known, values**2, 1.0))
        filled = values.copy()
        lacking = np.flatnonzero(is_known.any(axis=1) & ~is_known.all(axis=1))
        for j in lacking[np.argsort(_marks(values)[lacking, 0])]:
            rows = ~is_known[j]
            filled[j, rows] = values[j, (distances[rows] + np.where(rows, np.inf, 0)).argmin(axis=1)]
            # The next cell must suit this one too, or a row would be half of one group and half of another.
            distances[rows] += (filled[j, rows, None] - values[j]) ** 2 + rows
        return cls(filled, blur)

    def filled(self, columns: Array) -> Array:
        is_known = ~np.isnan(columns)
        result, lacking = np.where(is_known, columns, 0.0), np.flatnonzero(~is_known.all(axis=0))
        for start in range(0, len(lacking), _BLOCK_ROWS):
            rows = lacking[start : start + _BLOCK_ROWS]
            nearest = _distances(result[:, rows], is_known[:, rows], self.donors, self.donors**2).argmin(axis=1)
            noise = ndtri(_scrambled(result[:, rows], _marks(self.donors))) * self.blur[:, None]
            result[:, rows] = np.where(is_known[:, rows], result[:, rows], self.donors[:, nearest] + noise)
        return result


def _marks(columns: Array) -> Array:
    """A number (n, 1) for each column that owes nothing to its position."""
    return 1 + np.nansum(np.sin(3 * columns), axis=1, keepdims=True) % 1


def _scrambled(columns: Array, marks: Array) -> Array:
    """As good as uniform draws (n, m) in (0, 1). They come from the cells, so no order of rows or columns matters."""
    return (997 * marks * np.sin(columns + marks).sum(axis=0) % 1).clip(1e-4, 1 - 1e-4)


def redrawn(
    data: Observations, gaps: Gaps, means: Array, scales: Array, responsibilities: Array
) -> tuple[Array, Array]:
    """The columns (n, m), with each cell that is not exact drawn from Gaussians (K, n) with scales (K, n[, n]), given
    its row and its limits. That takes a few sweeps of Gibbs sampling from the rough fill.

    Also the responsibilities (K, m), by which such a row now belongs to the component that it was drawn from.
    """
    rng, result, is_open = np.random.default_rng(0), data.columns.copy(), ~gaps.is_exact
    labels = (np.cumsum(responsibilities, axis=0)[:-1] < rng.random(data.size) * data.weights).sum(axis=0)
    precisions = np.linalg.inv(as_matrices(scales))
    for j in np.tile(np.flatnonzero(is_open.any(axis=1)), 1 if scales.ndim == 2 else _SWEEPS):
        own = labels[rows := np.flatnonzero(is_open[j])]
        spreads = precisions[own, j, j] ** -0.5
        centres = result[j, rows] - np.vecdot(precisions[own, j], result[:, rows].T - means[own]) * spreads**2
        low, high = ((end[j, rows] - centres) / spreads for end in (gaps.low, gaps.high))
        side = np.where(low > -high, -1, 1)  # The lower tail keeps its digits.
        levels = rng.uniform(*ndtr(np.sort([side * low, side * high], axis=0)))
        result[j, rows] = centres + spreads * np.clip(side * ndtri(levels.clip(1e-300)), low, high)
    is_own = labels == np.arange(len(means))[:, None]
    return result, np.where(is_open.any(axis=0), is_own * responsibilities.sum(axis=0), responsibilities)


def _distances(values: Array, is_known: Array, donors: Array, squares: Array) -> Array:
    """Shape (m, d): squared, over each row's known cells, but for a term that is the same for all donors."""
    return np.vstack([values, is_known]).T @ np.vstack([-2 * donors, squares])
