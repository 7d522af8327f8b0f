"""Rows and components in the coordinates of a picture: some columns, their logarithms, or a projection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axis import Axis
from scipy import linalg

from sosmix._data.sketch import Sketch
from sosmix._report.plots.style import group_label, mark_in_users_units
from sosmix._report.result import FitReport, Membership, membership
from sosmix._report.spreads import centres, covariances
from sosmix._text import axis_label, names_or_positions
from sosmix._types import Array, IntArray
from sosmix.families._emissions.view import Warp
from sosmix.families._mixture import mixture_moments

# In units of a column's variance. It keeps a direction in which no component spreads from taking over.
_RIDGE = 0.02
_MOST_NOISE = 1000
_TAIL = 0.05
_REACH = 3.5
# A far group with fewer rows is left out of view, lest it squash all the rest.
_FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Scene:
    """In c coordinates."""

    names: tuple[str, ...]
    is_count: tuple[bool, ...]
    is_rate: tuple[bool, ...]
    """Whether counts were divided by their exposure or trials."""
    shares: Array
    groups: tuple[int, ...]
    """The group of each component."""
    means: Array
    """Shape (K, c)."""
    covariances: Array
    """Shape (K, c, c)."""
    points: Array
    """Shape (m, c), with m = 0 for a fit to moments alone."""
    ends: Array
    """Shape (2, m, c), in the user's units: of each cell, or twice its point if it is exact or open."""
    weights: Array
    membership: Membership | None
    noise: Array
    """Shape (·, c): the rows of the background."""
    warp: Warp
    """The logarithms among these coordinates, whose ticks are in the user's units."""
    group_names: tuple[str, ...]

    @classmethod
    def of(cls, fit: FitReport, columns: IntArray, rows: Sketch | None) -> Scene:
        mixture, n = fit.mixture, fit.mixture.n_features
        names, logs = names_or_positions(mixture.columns, n), np.array(mixture.family.log_columns(n))[columns]
        means, spreads = centres(mixture)[:, columns], covariances(mixture, columns)
        points = np.empty((0, len(columns))) if rows is None else rows.batch.shown[:, columns]
        ends = np.array([points, points])
        if rows is not None and rows.batch.lower is not None:
            support = np.array(mixture.family.data_domain(n), dtype=float)[columns].T
            support[:, logs] = np.exp(support[:, logs])
            cells = np.clip([end[:, columns] for end in rows.batch.ends], *support)
            ends = np.where(np.isfinite(cells).all(axis=0), cells, points)
        is_rate = np.zeros(len(columns), dtype=bool)
        if fit.rows is not None and (amounts := fit.rows.batch.amounts) is not None:
            is_rate, roots = (amounts[:, columns] != 1).any(axis=0), np.sqrt(np.median(amounts[:, columns], axis=0))
            spreads = spreads / np.outer(roots, roots)  # About those of a typical row's rate.
        for j in np.flatnonzero(logs):
            family, theta = mixture.family.marginal(mixture.parameters, columns[j])
            own = [mixture_moments(family, np.ones(1), row[None], 2) for row in theta]
            spreads[:, j, :] = spreads[:, :, j] = 0
            means[:, j], spreads[:, j, j] = [m.mean[0] for m in own], [m.std[0] ** 2 for m in own]
            points[:, j] = np.log(points[:, j])
        return cls(
            tuple(
                f"ln({axis_label(names[j])})"
                if log
                else f"rate of {names[j]}"
                if rate
                else names[j] + " (log scale)" * (j in fit.warp.columns)
                for j, log, rate in zip(columns, logs, is_rate, strict=True)
            ),
            tuple(np.array(mixture.family.discrete_columns(n))[columns] & ~is_rate),
            tuple(is_rate),
            mixture.weights,
            fit.group_of,
            means,
            spreads,
            points,
            ends,
            np.empty(0) if rows is None else rows.weights,
            None if rows is None else membership(mixture, fit.groups, rows),
            points[:0] if rows is None or fit.noise is None else fit.noise.thinned(_MOST_NOISE).rows[:, columns],
            fit.warp.among(columns),
            fit.group_names,
        )

    @property
    def deviations(self) -> Array:
        """Shape (K, c)."""
        return np.sqrt(np.maximum(np.diagonal(self.covariances, axis1=1, axis2=2), 0))

    @property
    def group_shares(self) -> Array:
        return np.bincount(self.groups, self.shares)

    def label(self, group: int) -> str:
        return group_label(self.group_shares, group, self.group_names)

    def mark(self, axis: Axis, coordinate: int, most: int = 7) -> None:
        mark_in_users_units(axis, self.warp.among(np.array([coordinate])), most)

    def along(self, axes: Sequence[int]) -> Scene:
        """Only the given coordinates."""
        return replace(
            self,
            names=tuple(self.names[j] for j in axes),
            is_count=tuple(self.is_count[j] for j in axes),
            is_rate=tuple(self.is_rate[j] for j in axes),
            noise=self.noise[:, axes],
            means=self.means[:, axes],
            covariances=self.covariances[:, axes][:, :, axes],
            points=self.points[:, axes],
            ends=self.ends[:, :, axes],
            warp=self.warp.among(np.array(axes)),
        )

    def projected(self) -> Scene:
        """On the two directions that separate the components best."""
        centre = self.shares @ self.means
        axes = _separating_axes(self.shares, self.means - centre, self.covariances)
        points = self.points
        if self.membership is not None:  # A missing cell is drawn at the mean of its row's group.
            firsts = np.unique(self.groups, return_index=True)[1]
            points = np.where(np.isnan(points), self.means[firsts[self.membership.labels]], points)
        return replace(
            self,
            names=("first separating axis", "second separating axis"),
            is_count=(False, False),
            is_rate=(False, False),
            warp=Warp(),
            noise=(self.noise - centre) @ axes,
            means=(self.means - centre) @ axes,
            covariances=axes.T @ self.covariances @ axes,
            points=(points - centre) @ axes,
        )

    def window(self, axis: int) -> tuple[float, float]:
        known = np.isfinite(self.points[:, axis])
        data = (self.points[known, axis], self.weights[known]) if known.any() else (None, None)
        low, high = window(self.shares, self.means[:, axis], self.deviations[:, axis], *data)
        near = self.noise[np.abs(self.noise[:, axis] - (low + high) / 2) < 1.5 * (high - low), axis]
        return near.min(initial=low), near.max(initial=high)


def _separating_axes(shares: Array, offsets: Array, spreads: Array) -> Array:
    """Fisher's two leading discriminant axes (n, 2). Where the means span less, those of the widest spread."""
    between, within = (offsets.T * shares) @ offsets, np.tensordot(shares, spreads, 1)
    unit = np.sqrt(np.diag(between + within))
    unit[unit == 0] = 1
    between, within, n = between / np.outer(unit, unit), within / np.outer(unit, unit), len(unit)
    _, axes = linalg.eigh(between + 1e-8 * within @ within, within + _RIDGE * np.eye(n), subset_by_index=(n - 2, n - 1))
    axes = axes[:, ::-1]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]]) / unit[:, None]


def window(
    shares: Array, centres: Array, spreads: Array, values: Array | None = None, weights: Array | None = None
) -> tuple[float, float]:
    """For components (K,) and, if there are any, weighted values (m,): all but the wild ones."""
    lows, highs = centres - _REACH * spreads, centres + _REACH * spreads
    if values is None or weights is None:
        heavy = shares >= min(1e-3, shares.max())
        return _widened(lows[heavy].min(), highs[heavy].max())
    size = max(weights.sum(), len(weights))
    tail = np.clip(1.5 / size, _TAIL, 0.25)  # More than one row, even in a small sample.
    first, last = np.quantile(values, [tail, 1 - tail], weights=weights, method="inverted_cdf")
    width = last - first or 2 * np.median(spreads)
    real = (shares * size >= _FEWEST_ROWS) & (spreads <= 3 * width)
    low, high = lows[real].min(initial=first - 3 * width), highs[real].max(initial=last + 3 * width)
    kept = values[(values >= low) & (values <= high)]
    return _widened(kept.min(), kept.max())


def _widened(low: float, high: float) -> tuple[float, float]:
    if high - low > 1e-13 * abs(high):
        return float(low), float(high)
    margin = 0.1 * abs(high) or 1.0
    return float(low - margin), float(high + margin)
