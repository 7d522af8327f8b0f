"""Rows and components in the coordinates of a picture: the columns, their logarithms, or a projection."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sosmix._data.sketch import Sketch
from sosmix._report.plots.window import window
from sosmix._report.spreads import covariances, telling_columns
from sosmix._report.text import axis_label, names_or_positions
from sosmix._types import Array
from sosmix.families._mixture import Mixture, mixture_moments

_PROJECTED_COLUMNS = 256
# In units of a column's variance. It keeps a direction in which no component spreads from taking over.
_RIDGE = 0.02


@dataclass(frozen=True, eq=False)
class Scene:
    """In c = 1 or 2 coordinates."""

    names: tuple[str, ...]
    shares: Array
    means: Array
    """Shape (K, c)."""
    covariances: Array
    """Shape (K, c, c)."""
    points: Array | None
    """Shape (m, c); None without data."""
    weights: Array | None

    @classmethod
    def of(cls, mixture: Mixture, sketch: Sketch | None) -> "Scene":
        columns, names = (
            telling_columns(mixture, _PROJECTED_COLUMNS),
            names_or_positions(mixture.columns, mixture.n_features),
        )
        logs = np.array(mixture.family.log_columns(mixture.n_features))[columns]
        means, spreads = mixture.means[:, columns], covariances(mixture, columns)
        points = None if sketch is None else sketch.rows[:, columns]
        for j in np.flatnonzero(logs):
            family, theta = mixture.family.marginal(mixture.parameters, columns[j])
            own = [mixture_moments(family, np.ones(1), row[None], 2) for row in theta]
            spreads[:, j, :] = spreads[:, :, j] = 0
            means[:, j], spreads[:, j, j] = [m.mean[0] for m in own], [m.std[0] ** 2 for m in own]
            if points is not None:
                points[:, j] = np.log(points[:, j])
        labels = tuple(f"ln({axis_label(names[j])})" if log else names[j] for j, log in zip(columns, logs, strict=True))
        if len(columns) > 2:
            centre = mixture.weights @ means
            axes = _separating_axes(mixture.weights, means - centre, spreads)
            labels = tuple(f"{place} separating axis" for place in ("first", "second"))
            means, spreads = (means - centre) @ axes, axes.T @ spreads @ axes
            points = None if points is None else (points - centre) @ axes
        return cls(labels, mixture.weights, means, spreads, points, sketch.weights if sketch else None)

    def window(self, axis: int) -> tuple[float, float]:
        values = None if self.points is None else self.points[:, axis]
        return window(self.shares, self.means[:, axis], np.sqrt(self.covariances[:, axis, axis]), values, self.weights)


def _separating_axes(shares: Array, offsets: Array, spreads: Array) -> Array:
    """Fisher's two leading discriminant axes (n, 2). Where the means span less, those of the widest spread."""
    between, within = (offsets.T * shares) @ offsets, np.tensordot(shares, spreads, 1)
    unit = np.sqrt(np.diag(between + within))
    unit[unit == 0] = 1
    between, within, n = between / np.outer(unit, unit), within / np.outer(unit, unit), len(unit)
    _, axes = linalg.eigh(between + 1e-8 * within @ within, within + _RIDGE * np.eye(n), subset_by_index=(n - 2, n - 1))
    axes = axes[:, ::-1]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]]) / unit[:, None]
