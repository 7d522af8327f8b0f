"""Cells and windowed tests for any grouping of a fit's components."""

from functools import partial

import numpy as np
from scipy.special import gammainc

from sosmix._proofs.cells import Blobs, Groups, cells_around
from sosmix._proofs.design import ROUNDS, CuttingPlanes
from sosmix._proofs.windowed import WindowedTest
from sosmix._proofs.windows import GammaWindow, GaussianWindow, Window
from sosmix._threads import side_by_side
from sosmix._types import Array

# The farthest that a cell reaches, in standard deviations of its component.
_REACH = 5.0
# The polynomial's degree, and the window's width in those standard deviations. Higher degrees drown in rounding.
_LINE, _PLANE, _FINE_PLANE, _GAMMA = (10, 1.2), (8, 1.4), (10, 1.2), (6, 1.4)
# A cell with many rows, and little log-evidence in all and for each, is faint: it is worth a finer and longer search.
_MANY_ROWS, _LITTLE_IN_ALL, _LITTLE_FOR_EACH = 300, 120, 0.05
# Of cutting planes. The first keep a faint cell from promising far too much; the rest wait until it is kept.
_FAINT_ROUNDS, _FIRST_FAINT_ROUNDS = 15, 4
# A gamma window's √j: a blunter one has too long a tail, and a sharper one loses digits.
_SHARPNESS = (1.5, 1e3)


class GaussianDesigner:
    """For components with these typical rounding `radii` (K, n), and a second half of `n_rows` rows.

    A join leaves most cells as they were, and those keep their designs.
    """

    def __init__(self, blobs: Blobs, radii: Array, n_rows: float) -> None:
        self._blobs, self._radii, self._n_rows = blobs, radii, n_rows
        self._known: dict[tuple[tuple[int, ...], bytes], CuttingPlanes] = {}

    def designs(self, groups: Groups) -> list[CuttingPlanes]:
        joined, keys, new = self._blobs.joined(groups), [], {}
        for group, cell, mean, covariance in zip(
            groups, self._cells(joined), joined.means, joined.covariances, strict=True
        ):
            shape = np.linalg.solve(np.linalg.cholesky(covariance), (cell - mean).T)
            keys.append(key := (group, np.sort(shape.round(8) + 0.0, axis=None).tobytes()))
            if key not in self._known:
                new[key] = partial(self._design, list(group), cell, mean, covariance)
        self._known.update(zip(new, side_by_side(list(new.values())), strict=True))
        return [self._known[key] for key in keys]

    def _cells(self, joined: Blobs) -> list[Array]:
        return cells_around(joined, _REACH)

    def _design(self, group: list[int], cell: Array, mean: Array, covariance: Array) -> CuttingPlanes:
        weights = self._blobs.weights[group]
        radii, own_rows = np.average(self._radii[group], axis=0, weights=weights), self._n_rows * weights.sum()

        def started(is_faint: bool) -> CuttingPlanes:
            window, whitening = self._window(mean, covariance, is_faint)
            rounds = _FAINT_ROUNDS if is_faint else ROUNDS
            blank = WindowedTest(window, mean, whitening, np.empty(0))
            return CuttingPlanes(blank, cell, partial(self._masses, mean, whitening), weights.sum(), radii, rounds)

        design = started(is_faint=False)
        evidence = self._n_rows * design.outlook.growth
        if own_rows > _MANY_ROWS and evidence < min(_LITTLE_IN_ALL, _LITTLE_FOR_EACH * own_rows):
            design = started(is_faint=True)
            design.refine(_FIRST_FAINT_ROUNDS)
        return design

    def _window(self, mean: Array, covariance: Array, is_faint: bool) -> tuple[Window, Array]:
        """The window, and the matrix that gives its coordinates."""
        degree, width = _LINE if len(mean) == 1 else _FINE_PLANE if is_faint else _PLANE
        return GaussianWindow(len(mean), degree), np.linalg.inv(np.linalg.cholesky(covariance)) / width

    def _masses(self, center: Array, whitening: Array, grid: Array, step: float) -> Array:
        return self._blobs.transformed(center, whitening).masses(grid, step)


class GammaDesigner(GaussianDesigner):
    """For gamma components of any shape, in one column."""

    def _cells(self, joined: Blobs) -> list[Array]:
        """No mean is negative, so a cell that reaches below 0 has no lower end."""
        return [np.where(cell < 0, -np.inf, cell) for cell in super()._cells(joined)]

    def _window(self, mean: Array, covariance: Array, is_faint: bool) -> tuple[Window, Array]:
        degree, width = _GAMMA
        sharpness = float(np.clip(mean[0] / (width * np.sqrt(covariance[0, 0])), *_SHARPNESS))
        return GammaWindow(sharpness, degree), sharpness / mean[None]

    def _masses(self, center: Array, whitening: Array, grid: Array, step: float) -> Array:
        blobs = self._blobs
        rates = blobs.means / blobs.covariances[:, 0]
        edges = np.maximum(center + np.append(grid - step / 2, grid[0, -1] + step / 2) / whitening[0], 0)
        return blobs.weights @ np.diff(gammainc(blobs.means * rates, edges * rates))
