"""For each kind of family: the view in which to draw cells, the first half's fit there, and how to design tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sosmix._data.geometry import principal_axes
from sosmix._data.sketch import Sketch
from sosmix._proofs.cells import RIDGE, Blobs, Designer
from sosmix._proofs.designers import GammaDesigner, GaussianDesigner
from sosmix._proofs.halves import column_order
from sosmix._proofs.kinds import MeanFamily
from sosmix._proofs.rounding import rounding_radii, without_heaps
from sosmix._proofs.stepped import StepDesigner
from sosmix._proofs.views import Coordinates, promise, pursued_axes
from sosmix._types import Array, IntArray
from sosmix.families import Family, Gaussian
from sosmix.families._base import proof_kind
from sosmix.families._mixture import Mixture

Fit: TypeAlias = Callable[[Sketch, Family], Mixture]
"""Fits a mixture of the family, and chooses its number of components."""
_NewDesigner: TypeAlias = Callable[[Family, Blobs, Array, float], Designer]

# A component is taken as blurred by this many rounding radii: a gentler test loses less to the rounding.
_BLUR = 2.5
_TINY = 1e-300
_MOST_COLUMNS, _AXES = 64, 16

_DESIGNERS: dict[str, _NewDesigner] = {
    "normal": lambda _, *arguments: GaussianDesigner(*arguments),
    "mean": lambda family, blobs, *_: StepDesigner(MeanFamily(family), blobs.weights, blobs.means[:, 0]),
    "gamma": lambda _, *arguments: GammaDesigner(*arguments),
}


@dataclass(frozen=True, eq=False)
class CellLayout:
    view: Coordinates
    blobs: Blobs
    designer: Designer
    centers: Array
    """Of the components (K, n), in the user's units."""
    is_reserve: bool = False
    """Whether it is worth trying only if the others promise little."""


def layouts(first: Sketch, family: Family, fit: Fit, n_rows: float, risk: float) -> list[CellLayout]:
    """Those worth comparing for a second half of `n_rows` rows."""
    rule = _all_columns if proof_kind(family) == "normal" else _each_column
    return rule(first, family, fit, n_rows, risk) if len(first.rows) > 1 else []


def promised(found: list[CellLayout], n_rows: float, risk: float) -> float:
    """About how many cells the best of these would prove."""
    planes = (np.eye(layout.blobs.means.shape[1])[None] for layout in found)
    return max([1.0, *(promise(own.blobs, n_rows, risk, plane)[0] for own, plane in zip(found, planes, strict=True))])


@dataclass(frozen=True, eq=False)
class StandardFit:
    """Two or more Gaussians, in a view whose units are those of a typical one, which no far row inflates."""

    view: Coordinates
    blobs: Blobs
    memberships: Array
    """Each component's shares (K, M) of the rows."""
    centers: Array
    """Shape (K, n), in the user's units."""

    @classmethod
    def of(cls, first: Sketch, fit: Fit, is_logarithmic: bool = False) -> StandardFit | None:
        rows = np.log(first.rows) if is_logarithmic else first.rows
        if len(rows) < 2 or not (varies := np.ptp(rows, axis=0) > 0).any():
            return None
        order = column_order(rows, first.weights)
        view = Coordinates(np.median(rows, axis=0), _axes(rows, first.weights, order[varies[order]]), is_logarithmic)
        view, blobs, memberships = _standard_fit(first, view, fit)
        if len(view.matrix) > 2 and len(blobs.weights) == 1:
            # Few rows of many columns can hide from the fit what their principal plane shows.
            plane = principal_axes(view.points(first.rows), first.weights, 2)[0]
            view, blobs, memberships = _standard_fit(first, view.along(plane), fit)
        centers = np.exp(memberships @ rows) if is_logarithmic else memberships @ rows
        return cls(view, blobs, memberships, centers) if len(blobs.weights) > 1 else None


def _axes(rows: Array, weights: Array, columns: IntArray) -> Array:
    """These columns as a matrix (·, n), or if they are many, the leading principal axes of their standard scores."""
    own = np.eye(min(len(columns), _MOST_COLUMNS))
    if len(columns) > _MOST_COLUMNS:
        centred = rows[:, columns] - np.average(rows[:, columns], axis=0, weights=weights)
        deviations = np.sqrt(np.average(centred**2, axis=0, weights=weights))
        own = principal_axes(centred / deviations, weights, max(1, min(_AXES, len(rows) // 5)))[0] / deviations
    axes = np.zeros((len(own), rows.shape[1]))
    axes[:, columns] = own
    return axes


def _all_columns(first: Sketch, family: Family, fit: Fit, n_rows: float, risk: float) -> list[CellLayout]:
    """For Gaussians and their scale mixtures. A Gaussian fit serves for all, since it only places the cells."""
    if (fitted := StandardFit.of(first, fit, all(family.log_columns(first.rows.shape[1])))) is None:
        return []
    standard, blobs, memberships = fitted.view, fitted.blobs, fitted.memberships
    n, steps = len(standard.matrix), rounding_radii(first.rows, first.weights)
    blurred = blobs.blurred((_BLUR * _typical_radii(standard, first, steps, memberships)) ** 2).with_ridge()

    def layout(axes: Array, is_reserve: bool) -> CellLayout:
        view = standard.along(axes)
        radii = _typical_radii(view, first, steps, memberships)
        seen = blobs.transformed(np.zeros(n), axes).blurred((_BLUR * radii) ** 2).with_ridge().predictive(first.total)
        designer = GaussianDesigner(seen, radii, n_rows)
        return CellLayout(view, seen, designer, fitted.centers, is_reserve)

    found = [layout(np.eye(n) if n <= 2 else pursued_axes(blurred, n_rows, risk, 2), is_reserve=False)]
    if len(found[0].view.matrix) == 2:
        found.append(layout(pursued_axes(blurred, n_rows, risk, 1), is_reserve=True))
    return found


def _standard_fit(first: Sketch, view: Coordinates, fit: Fit) -> tuple[Coordinates, Blobs, Array]:
    points, smooth = view.points(first.rows), without_heaps(first)
    mixture = fit(Sketch.of(view.points(smooth.rows), smooth.weights), Gaussian())
    variances = np.diagonal(mixture.covariances, axis1=1, axis2=2)
    shares = mixture.weights[:, None] * (variances > 0)
    logs = (shares * np.log(variances + _TINY)).sum(axis=0) / (shares.sum(axis=0) + _TINY)
    units = np.diag(1 / np.where(shares.any(axis=0), np.exp(logs / 2), np.ptp(points, axis=0)))
    blobs = Blobs(mixture.weights, mixture.means, mixture.covariances).transformed(np.zeros(len(units)), units)
    return view.along(units), blobs, _memberships(mixture, points, first.weights)


def _each_column(first: Sketch, family: Family, fit: Fit, n_rows: float, risk: float) -> list[CellLayout]:
    """For independent columns: each is a mixture of its own family."""
    mixture, found = fit(first, family), []
    steps, unit = rounding_radii(first.rows, first.weights), np.ones(1)
    memberships = _memberships(mixture, first.rows, first.weights)
    for column in range(mixture.n_features):
        part, parameters = family.marginal(mixture.parameters, column)
        if (kind := proof_kind(part)) is None or not np.ptp(first.rows[:, column]):
            continue
        view = Coordinates.of_column(column, mixture.n_features, part.logarithmic)
        radii = _typical_radii(view, first, steps, memberships)
        means = part.moments(parameters, 1, np.zeros(1), unit)[:, 1:]
        variances = np.array([part.moments(parameters[[k]], 2, mean, unit)[:, 2:] for k, mean in enumerate(means)])
        blur = RIDGE * np.median(variances) + (RIDGE if part.discrete else _BLUR**2) * radii**2
        blobs = Blobs(mixture.weights, means, variances).blurred(blur).predictive(first.total)
        found.append(CellLayout(view, blobs, _DESIGNERS[kind](part, blobs, radii, n_rows), mixture.means))
    return found


def _memberships(mixture: Mixture, rows: Array, counts: Array) -> Array:
    """(K, M); each component's sum to 1."""
    masses = mixture.predict_proba(rows).T * counts + _TINY
    return masses / masses.sum(axis=1, keepdims=True)


def _typical_radii(view: Coordinates, first: Sketch, steps: Array, memberships: Array) -> Array:
    """Of the rounding in each component's rows, shape (K, n)."""
    return np.exp(memberships @ np.log(view.radii(first.rows, steps) + _TINY))
