"""For each kind of family: the view in which to draw cells, the first half's fit there, and how to design tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from scipy.special import gammainc

from sosmix._data.geometry import principal_axes
from sosmix._data.sketch import Sketch
from sosmix._proofs.blobs import Blobs
from sosmix._proofs.cells import cells_around
from sosmix._proofs.design import Design
from sosmix._proofs.gamma_window import GammaWindow
from sosmix._proofs.joining import Designer, Groups
from sosmix._proofs.means import MeanFamily, own_name
from sosmix._proofs.rounding import rounding_radii
from sosmix._proofs.stepped import StepDesigner
from sosmix._proofs.views import View, telling_axes
from sosmix._proofs.windowed import WindowedTest
from sosmix._proofs.windows import GaussianWindow, Window
from sosmix._types import Array
from sosmix.families import Family, Gaussian
from sosmix.families._mixture import Mixture

Fit: TypeAlias = Callable[[Sketch, Family], Mixture]
"""Fits a mixture of the family, and chooses its number of components."""

# The farthest that a cell reaches, in standard deviations of its component.
_REACH = 5.0
# The polynomial's degree, and the window's width in those standard deviations: on a line, in a plane, and for gammas.
_LINE, _PLANE, _GAMMA = (10, 1.2), (8, 1.4), (6, 1.4)
# A cell with so many rows and so little evidence in view has a faint signal. It gets a finer test and more rounds.
_FAINT = 0.05
_MANY_ROWS, _LITTLE_EVIDENCE, _FINE_PLANE, _MANY_ROUNDS = 300, 120, (10, 1.2), 16
# A gamma window's √j: a blunter one has too long a tail, and a sharper one loses digits.
_SHARPNESS = (1.5, 1e3)
# Added to each variance, relative to a typical one, so that a point mass has a cell too.
_RIDGE = 1e-6
# A component is taken as blurred by this many rounding radii: a gentler test loses less to the rounding.
_BLUR = 2.5


@dataclass(frozen=True, eq=False)
class Layout:
    view: View
    blobs: Blobs
    designer: Designer
    centers: Array
    """Of the components (K, n), in the user's units."""
    is_reserve: bool = False
    """Whether it is worth trying only if the others promise little."""


def has_proof(family: Family) -> bool:
    """Whether a least number of components can be proven for this family."""
    parts = family.families if own_name(family) == "product" else [family]  # type: ignore[attr-defined]
    return any(own_name(part) in _DESIGNERS for part in parts)


def layouts(first: Sketch, family: Family, fit: Fit, n_rows: float) -> list[Layout]:
    """Those worth comparing for a second half of `n_rows` rows."""
    return (
        _all_columns(first, family, fit, n_rows)
        if own_name(family) in _GAUSSIANS
        else _each_column(first, family, fit, n_rows)
    )


def _all_columns(first: Sketch, family: Family, fit: Fit, n_rows: float) -> list[Layout]:
    """For Gaussians and their scale mixtures. A Gaussian fit serves for all: it only guides the choice."""
    n = first.rows.shape[1]
    logarithmic = all(family.log_columns(n))
    rows = np.log(first.rows) if logarithmic else first.rows
    varies = np.ptp(rows, axis=0) > 0
    if not varies.any():
        return []
    origin, steps = np.median(rows, axis=0), rounding_radii(first.rows, first.weights)
    centred = (rows - origin)[:, varies]
    mixture = fit(Sketch.of(centred, first.weights), Gaussian())
    scales = _typical_deviations(mixture, np.ptp(centred, axis=0))
    standard = View(origin, np.eye(n)[varies] / scales[:, None], logarithmic)
    blobs = Blobs(mixture.weights, mixture.means / scales, mixture.covariances / np.outer(scales, scales))

    def layout(view: View, blobs: Blobs, responsibilities: Array) -> Layout:
        radii = np.median(view.radii(first.rows, steps), axis=0)
        blobs = blobs.blurred((_BLUR * radii) ** 2 + _RIDGE).predictive(first.total)
        shares = responsibilities.T * first.weights + 1e-300
        centers = shares @ rows / shares.sum(axis=1, keepdims=True)
        return Layout(view, blobs, _GaussianDesigner(blobs, radii, n_rows), np.exp(centers) if logarithmic else centers)

    if len(scales) > 2 and mixture.n_components == 1:
        # Few rows of many columns can hide from the fit what their principal plane shows.
        view = View(origin, principal_axes(centred / scales, first.weights, 2)[0] @ standard.matrix, logarithmic)
        points = view.points(first.rows)
        mixture = fit(Sketch.of(points, first.weights), Gaussian())
        blobs = Blobs(mixture.weights, mixture.means, mixture.covariances)
        return [layout(view, blobs, mixture.predict_proba(points))]
    responsibilities, n = mixture.predict_proba(centred), len(scales)
    blurred = blobs.blurred((_BLUR * np.median(standard.radii(first.rows, steps), axis=0)) ** 2 + _RIDGE)
    choices = [np.eye(n) if n <= 2 else telling_axes(blurred, n_rows, 2)]
    if len(choices[0]) == 2 and mixture.n_components > 1:
        choices.append(telling_axes(blurred, n_rows, 1))
    found = [
        layout(
            View(origin, axes @ standard.matrix, logarithmic), blobs.transformed(np.zeros(n), axes), responsibilities
        )
        for axes in choices
    ]
    return [found[0], *[replace(line, is_reserve=True) for line in found[1:]]]


def _typical_deviations(mixture: Mixture, spans: Array) -> Array:
    """Of a component in each column (n,). Unlike the column's own, a far row does not inflate it."""
    variances = np.diagonal(mixture.covariances, axis1=1, axis2=2)
    shares = mixture.weights[:, None] * (variances > 0)
    logs = (shares * np.log(np.where(variances > 0, variances, 1.0))).sum(axis=0)
    return np.where(shares.any(axis=0), np.exp(logs / (2 * shares.sum(axis=0) + 1e-300)), spans)


def _each_column(first: Sketch, family: Family, fit: Fit, n_rows: float) -> list[Layout]:
    """For independent columns: each is a mixture of its own family."""
    mixture, found = fit(first, family), []
    steps, unit = rounding_radii(first.rows, first.weights), np.ones(1)
    for column in range(mixture.n_features):
        part, parameters = family.marginal(mixture.parameters, column)
        if own_name(part) not in _DESIGNERS or not np.ptp(first.rows[:, column]):
            continue
        view = View.of_column(column, mixture.n_features, part.logarithmic)
        radii = np.median(view.radii(first.rows, steps), axis=0)
        means = part.moments(parameters, 1, np.zeros(1), unit)[:, 1:]
        variances = np.array([part.moments(parameters[[k]], 2, mean, unit)[:, 2:] for k, mean in enumerate(means)])
        blur = _RIDGE * np.median(variances) + (_RIDGE if part.discrete else _BLUR**2) * radii**2
        blobs = Blobs(mixture.weights, means, variances).blurred(blur).predictive(first.total)
        found.append(Layout(view, blobs, _DESIGNERS[part.name](part, blobs, radii, n_rows), mixture.means))
    return found


class _GaussianDesigner:
    """Windowed tests for any grouping. A join leaves most cells as they were, and those keep their designs."""

    def __init__(self, blobs: Blobs, radii: Array, n_rows: float) -> None:
        self._blobs, self._radii, self._n_rows = blobs, radii, n_rows
        self._known: dict[tuple[tuple[int, ...], bytes], Design] = {}

    def designs(self, groups: Groups) -> list[Design]:
        joined, designs = self._blobs.joined(groups), []
        for k, cell in enumerate(cells_around(joined, _REACH)):
            key = (groups[k], np.sort((cell - joined.means[k]).astype(np.float32), axis=None).tobytes())
            if key not in self._known:
                design = self._design(joined, k, cell, is_faint=False)
                rows = self._n_rows
                if rows * joined.weights[k] > _MANY_ROWS and rows * design.outlook.growth < min(
                    _LITTLE_EVIDENCE, _FAINT * rows * joined.weights[k]
                ):
                    design = self._design(joined, k, cell, is_faint=True)
                    design.refine(_MANY_ROUNDS)
                self._known[key] = design
            designs.append(self._known[key])
        return designs

    def _design(self, joined: Blobs, k: int, cell: Array, *, is_faint: bool) -> Design:
        mean = joined.means[k]
        window, whitening = self._window(mean, joined.covariances[k], is_faint)
        blank = WindowedTest(window, mean, whitening, np.empty(0))
        return Design(blank, cell, partial(self._masses, mean, whitening), joined.weights[k], self._radii)

    def _window(self, mean: Array, covariance: Array, is_faint: bool) -> tuple[Window, Array]:
        """The window, and the matrix that gives its coordinates."""
        degree, width = _LINE if len(mean) == 1 else _FINE_PLANE if is_faint else _PLANE
        return GaussianWindow(len(mean), degree), np.linalg.inv(np.linalg.cholesky(covariance)) / width

    def _masses(self, center: Array, whitening: Array, grid: Array, step: float) -> Array:
        return self._blobs.transformed(center, whitening).masses(grid, step)


class _GammaDesigner(_GaussianDesigner):
    def _window(self, mean: Array, covariance: Array, is_faint: bool) -> tuple[Window, Array]:
        degree, width = _GAMMA
        sharpness = float(np.clip(mean[0] / (width * np.sqrt(covariance[0, 0])), *_SHARPNESS))
        return GammaWindow(sharpness, degree), sharpness / mean[None]

    def _masses(self, center: Array, whitening: Array, grid: Array, step: float) -> Array:
        blobs = self._blobs
        rates = blobs.means / blobs.covariances[:, 0]
        edges = np.maximum(center + np.append(grid - step / 2, grid[0, -1] + step / 2) / whitening[0], 0)
        return blobs.weights @ np.diff(gammainc(blobs.means * rates, edges * rates))


def _stepped(family: Family, blobs: Blobs, radii: Array, n_rows: float) -> Designer:
    return StepDesigner(MeanFamily(family), blobs.weights, blobs.means[:, 0])


def _gamma(family: Family, blobs: Blobs, radii: Array, n_rows: float) -> Designer:
    return _stepped(family, blobs, radii, n_rows) if MeanFamily.of(family) else _GammaDesigner(blobs, radii, n_rows)


_GAUSSIANS = ("gaussian", "gaussian-full", "gaussian-spherical", "gaussian-known", "lognormal", "student")
_DESIGNERS: dict[str | None, Callable[[Any, Blobs, Array, float], Designer]] = {
    **dict.fromkeys(_GAUSSIANS, lambda family, *arguments: _GaussianDesigner(*arguments)),
    **dict.fromkeys(("poisson", "binomial", "negative-binomial", "exponential"), _stepped),
    "gamma": _gamma,
}
