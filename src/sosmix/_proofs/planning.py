"""All that is chosen from the first half: the view, the cells and their test functions. It never sees the second."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.special import gammainc

from sosmix._data.geometry import principal_axes
from sosmix._data.sketch import Sketch
from sosmix._proofs.blobs import Blobs
from sosmix._proofs.cells import cells_around
from sosmix._proofs.design import Design, Masses
from sosmix._proofs.gamma_window import GammaWindow
from sosmix._proofs.halves import fingerprint
from sosmix._proofs.joining import Candidate, Groups, best_cells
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

# A window's width, and the farthest that its cell reaches, in standard deviations of the component.
_WIDTH, _REACH = 1.6, 6.0
# Of the polynomials, on a line and in a plane.
_DEGREES = {1: 10, 2: 8}
_GAMMA_DEGREE = 6
# A gamma window's √j: a blunter one has too long a tail, and a sharper one loses digits.
_SHARPNESS = (1.5, 1e3)
# Added to each variance, relative to a typical one, so that a point mass has a cell too.
_RIDGE = 1e-6


class Test(Protocol):
    def holds(self, vertices: Array) -> bool:
        """Whether f ≥ −1, and E f ≤ 0 under every component whose mean is outside the cell. It uses no solver."""

    def least_values(self, points: Array, radii: Array) -> Array:
        """For each point of the view, a value that f is not below within its radii."""


@dataclass(frozen=True, eq=False)
class Claim:
    """That a cell holds the mean of a component."""

    cell: Array
    test: Test
    center: Array
    """A typical row (n,) of the cell, in the user's units."""


@dataclass(frozen=True, eq=False)
class Plan:
    view: View
    claims: tuple[Claim, ...]
    source: str
    """The fingerprint of the rows that it was made from."""


@dataclass(frozen=True, eq=False)
class _Layout:
    """A view, the fit in it, and the way to design the tests of any grouping of its components."""

    view: View
    blobs: Blobs
    designs: Callable[[Groups], list[Any]]
    centers: Array
    """Of the components (K, n), in the user's units."""


def has_proof(family: Family) -> bool:
    """Whether `prove` takes this family."""
    parts = family.families if own_name(family) == "product" else [family]  # type: ignore[attr-defined]
    return any(own_name(part) in _COLUMN_RULES for part in parts)


def plan(first: Sketch, family: Family, fit: Fit, n_rows: float, risk: float) -> Plan:
    """`n_rows` is the size of the second half."""
    options: list[tuple[float, _Layout, Groups, list[Candidate]]] = []
    if len(first.rows) > 1:
        rule = _JOINT_RULES.get(own_name(family), _each_column)
        for layout in rule(first, family, fit, n_rows):
            expected, groups, designs = best_cells(layout.blobs, layout.designs, n_rows, risk)
            options.append((expected, layout, groups, designs))
    if not options:
        return Plan(View.of_column(0, first.rows.shape[1]), (), fingerprint(first))
    _, layout, groups, designs = max(options, key=lambda option: option[0])
    claims = []
    for group, design in zip(map(list, groups), designs, strict=True):
        if (test := design.finish()) is not None:
            center = np.average(layout.centers[group], axis=0, weights=layout.blobs.weights[group])
            claims.append(Claim(design.cell, test, center))
    return Plan(layout.view, tuple(claims), fingerprint(first))


def _all_columns(first: Sketch, family: Family, fit: Fit, n_rows: float) -> list[_Layout]:
    """For Gaussians and their scale mixtures. A Gaussian fit serves for all: it only guides the choice."""
    n = first.rows.shape[1]
    logarithmic = all(family.log_columns(n))
    rows = np.log(first.rows) if logarithmic else first.rows
    varies = np.ptp(rows, axis=0) > 0
    if not varies.any():
        return []
    origin = np.median(rows, axis=0)
    mixture = fit(Sketch.of((rows - origin)[:, varies], first.weights), Gaussian())
    scales = _typical_deviations(mixture, np.ptp(rows[:, varies], axis=0))
    view = View(origin, np.eye(n)[varies] / scales[:, None], logarithmic)
    steps = rounding_radii(first.rows, first.weights)
    blobs = _blobs(mixture, scales, view.radii(first.rows, steps))
    if len(scales) > 2:
        if mixture.n_components > 1:
            axes = telling_axes(blobs, n_rows)
        else:
            axes = principal_axes(view.points(first.rows), first.weights, 2)[0]
        view = View(origin, axes @ view.matrix, logarithmic)
        # With few parameters, the fit in the projection is sharper than the projection of the fit.
        mixture = fit(Sketch.of(view.points(first.rows), first.weights), Gaussian())
        scales = np.ones(len(axes))
        blobs = _blobs(mixture, scales, view.radii(first.rows, steps))
    shares = mixture.predict_proba(view.points(first.rows) * scales).T * first.weights + 1e-300
    centers = shares @ rows / shares.sum(axis=1, keepdims=True)
    return [_Layout(view, blobs, _gaussian_designs(blobs), np.exp(centers) if logarithmic else centers)]


def _each_column(first: Sketch, family: Family, fit: Fit, n_rows: float) -> list[_Layout]:
    """For independent columns: each is a mixture of its own family, and the most promising one is tested."""
    mixture, layouts = fit(first, family), []
    n = mixture.n_features
    for column in range(n):
        part, parameters = family.marginal(mixture.parameters, column)
        if own_name(part) in _COLUMN_RULES and np.ptp(first.rows[:, column]) > 0:
            alone = Sketch.of(first.rows[:, [column]], first.weights)
            blobs, designs = _COLUMN_RULES[part.name](alone, part, mixture.weights, parameters)
            layouts.append(_Layout(View.of_column(column, n, part.logarithmic), blobs, designs, mixture.means))
    return layouts


def _gaussian_column(first: Sketch, family: Any, weights: Array, parameters: Array) -> tuple[Blobs, Any]:
    blobs = _column_blobs(first, family, weights, parameters)
    return blobs, _gaussian_designs(blobs)


def _stepped_column(first: Sketch, family: Any, weights: Array, parameters: Array) -> tuple[Blobs, Any]:
    blobs = _column_blobs(first, family, weights, parameters)
    return blobs, StepDesigner(MeanFamily(family), weights, blobs.means[:, 0]).designs


def _gamma_column(first: Sketch, family: Any, weights: Array, parameters: Array) -> tuple[Blobs, Any]:
    if MeanFamily.of(family):
        return _stepped_column(first, family, weights, parameters)
    blobs = _column_blobs(first, family, weights, parameters)

    def window_for(mean: Array, covariance: Array) -> tuple[Window, Array]:
        sharpness = float(np.clip(mean[0] / (_WIDTH * np.sqrt(covariance[0, 0])), *_SHARPNESS))
        return GammaWindow(sharpness, _GAMMA_DEGREE), sharpness / mean[None]

    def masses(center: Array, whitening: Array, grid: Array, step: float) -> Array:
        rates = blobs.means / blobs.covariances[:, 0]
        edges = np.maximum(center + np.append(grid - step / 2, grid[0, -1] + step / 2) / whitening[0], 0)
        return weights @ np.diff(gammainc(blobs.means * rates, edges * rates))

    return blobs, _WindowedDesigns(blobs, window_for, masses)


def _gaussian_designs(blobs: Blobs) -> _WindowedDesigns:
    def window_for(mean: Array, covariance: Array) -> tuple[Window, Array]:
        return GaussianWindow(len(mean), _DEGREES[len(mean)]), np.linalg.inv(np.linalg.cholesky(covariance)) / _WIDTH

    def masses(center: Array, whitening: Array, grid: Array, step: float) -> Array:
        return blobs.transformed(center, whitening).masses(grid, step)

    return _WindowedDesigns(blobs, window_for, masses)


class _WindowedDesigns:
    """The designs for a grouping. A join leaves most cells as they were, and those keep theirs."""

    def __init__(self, blobs: Blobs, window_for: Callable[..., tuple[Window, Array]], masses: Any) -> None:
        self._blobs, self._window_for, self._masses = blobs, window_for, masses
        self._known: dict[tuple[tuple[int, ...], bytes], Design] = {}

    def __call__(self, groups: Groups) -> list[Design]:
        joined, designs = self._blobs.joined(groups), []
        for k, cell in enumerate(cells_around(joined, _REACH)):
            key = (groups[k], np.sort((cell - joined.means[k]).astype(np.float32), axis=None).tobytes())
            if key not in self._known:
                window, whitening = self._window_for(joined.means[k], joined.covariances[k])
                blank = WindowedTest(window, joined.means[k], whitening, np.empty(0))
                masses: Masses = partial(self._masses, joined.means[k], whitening)
                self._known[key] = Design(blank, cell, masses, joined.weights[k])
            designs.append(self._known[key])
        return designs


def _typical_deviations(mixture: Mixture, spans: Array) -> Array:
    """Of a component in each column (n,). Unlike the column's own, a far row does not inflate it."""
    variances = np.diagonal(mixture.covariances, axis1=1, axis2=2)
    shares = mixture.weights[:, None] * (variances > 0)
    logs = (shares * np.log(np.where(variances > 0, variances, 1.0))).sum(axis=0)
    return np.where(shares.any(axis=0), np.exp(logs / (2 * shares.sum(axis=0) + 1e-300)), spans)


def _blobs(mixture: Mixture, scales: Array, radii: Array) -> Blobs:
    """In units of `scales`, and blurred by the rounding `radii` (M, n), which are in those units."""
    blur = np.diag(np.median(radii, axis=0) ** 2 + _RIDGE)
    return Blobs(mixture.weights, mixture.means / scales, mixture.covariances / np.outer(scales, scales) + blur)


def _column_blobs(first: Sketch, family: Any, weights: Array, parameters: Array) -> Blobs:
    unit = np.ones(1)
    means = family.moments(parameters, 1, np.zeros(1), unit)[:, 1]
    variances = np.array([family.moments(parameters[[k]], 2, means[[k]], unit)[0, 2] for k in range(len(means))])
    view = View.of_column(0, 1, family.logarithmic)
    radius = np.median(view.radii(first.rows, rounding_radii(first.rows, first.weights)))
    variances += _RIDGE * np.median(variances) + (_RIDGE if family.discrete else 1.0) * radius**2
    return Blobs(weights, means[:, None], variances[:, None, None])


_GAUSSIANS = ("gaussian", "gaussian-full", "gaussian-spherical", "gaussian-known", "lognormal", "student")
_JOINT_RULES: dict[str | None, Callable[..., list[_Layout]]] = dict.fromkeys(_GAUSSIANS, _all_columns)
_COLUMN_RULES = {
    **dict.fromkeys(_GAUSSIANS, _gaussian_column),
    **dict.fromkeys(("poisson", "binomial", "negative-binomial", "exponential"), _stepped_column),
    "gamma": _gamma_column,
}
