"""Gaussian or Student components in the user's units, on rows with cells that are not exact."""

from collections.abc import Iterator

import numpy as np

from sosmix._data.cells import MISSING, Cells
from sosmix._em.conditional import Conditional
from sosmix._em.gaps import Gaps
from sosmix._types import Array, IntArray

_BLOCK_CELLS = 1 << 23
"""Of the gaps' covariances."""


def log_density_of_cells(cells: Cells, means: Array, scales: Array, freedom: Array | None) -> Array:
    """Shape (K, N), from means (K, n), scale matrices or their diagonals, and degrees of freedom (K,)."""
    result, (low, high) = np.empty((len(means), cells.values.shape[1])), cells.ends
    for k, rows, free, units, given in _conditionals(cells, means, scales, freedom):
        result[k, rows] = given.log_density[0] - np.log(units) @ cells.is_exact[free, rows]
    for k, j in zip(*np.nonzero(_variances(scales) == 0), strict=True):  # A point mass.
        is_within = (low[j] <= means[k, j]) & (means[k, j] <= high[j])
        result[k, ~np.where(cells.is_exact[j], cells.values[j] == means[k, j], is_within)] = -np.inf
    return result


def expected_cells(cells: Cells, means: Array, scales: Array, freedom: Array | None, chances: Array) -> Array:
    """Shape (n, N), given the components' probabilities (K, N)."""
    result = means.T @ chances
    for k, rows, free, units, given in _conditionals(cells, means, scales, freedom):
        result[free, rows] += given.expected(chances[k : k + 1, rows]) * units[:, None]
    return result


def _variances(scales: Array) -> Array:
    return scales if scales.ndim == 2 else scales.diagonal(0, 1, 2)


def _conditionals(
    cells: Cells, means: Array, scales: Array, freedom: Array | None
) -> Iterator[tuple[int, slice, IntArray, Array, Conditional]]:
    """For each component and block of rows: the columns with a spread, that spread, and the result in those units."""
    most = int((cells.states == MISSING).sum(axis=0).max(initial=0)) + 1
    step = max(1, _BLOCK_CELLS // most ** (1 if scales.ndim == 2 else 2))
    for k, variances in enumerate(_variances(scales)):
        free = np.flatnonzero(variances)
        units, own = np.sqrt(variances[free]), cells.among(free)
        shape = np.ones(len(free)) if scales.ndim == 2 else scales[k][np.ix_(free, free)] / np.outer(units, units)
        for start in range(0, cells.values.shape[1], step):
            rows = slice(start, start + step)
            gaps = Gaps.of(Cells(own.values[:, rows], own.states[:, rows], None, own.truncation), means[k, free], units)
            tails = None if freedom is None else freedom[k : k + 1]
            yield k, rows, free, units, Conditional(gaps, np.zeros((1, len(free))), shape[None], tails)
