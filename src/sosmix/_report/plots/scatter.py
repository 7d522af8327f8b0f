"""Two coordinates: ellipses over the rows, and the regions that are proven to hold the mean of a component."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import INK, MUTED, as_label, colour, label_axes, mention_hidden
from sosmix._report.result import SURE, FitReport
from sosmix._types import Array

_RADIUS = 2.0
_MARGIN = 0.07
_STYLE: dict[str, Any] = {"facecolor": "#8c959f18", "edgecolor": INK, "linewidth": 0.7, "linestyle": ":", "zorder": 0}


def draw_scatter(scene: Scene, title: str, axes: Axes) -> str:
    limits = view_of(scene)
    draw_plane(scene, limits, axes)
    label_axes(axes, *scene.names)
    axes.set_title(title)
    mention_hidden(axes, *out_of_view(scene, limits))
    if scene.membership is not None and scene.membership.is_uncertain.any():
        axes.plot([], [], "o", mfc="none", mec=INK, mew=0.7, ms=5, label="uncertain rows")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="best", handletextpad=0)
    return marks_caption(scene)


def view_of(scene: Scene) -> Array:
    """The limits (c, 2) of each coordinate."""
    windows = np.array([scene.window(axis) for axis in range(len(scene.names))])
    return windows + np.diff(windows) * [-_MARGIN, _MARGIN]


def out_of_view(scene: Scene, limits: Array) -> tuple[float, int]:
    """How many rows, and how many components."""
    rows, means = (((p < limits[:, 0]) | (p > limits[:, 1])).any(axis=1) for p in (scene.points, scene.means))
    return float(scene.weights[rows].sum()), int(means.sum())


def marks_caption(scene: Scene) -> str:
    caption = "Each ellipse lies two standard deviations from a component's mean, heavy tails apart."
    caption += " Crosses are noise." * bool(len(scene.noise))
    if not scene.deviations.all():
        caption += " A component without spread in a column is a line there, or a diamond."
    if scene.membership is not None and scene.membership.is_uncertain.any():
        caption += f" Rings mark rows whose likeliest group has a probability below {SURE:.0%}."
    return caption


def draw_plane(scene: Scene, limits: Array, axes: Axes, *, is_small: bool = False) -> None:
    if len(scene.points):
        _draw_rows(scene, axes, 0.4 if is_small else 1.0)
    if len(scene.noise):
        axes.plot(*scene.noise.T, "x", color=MUTED, ms=2.5 if is_small else 4, mew=0.7, label="noise")
    for group, mean, covariance, deviations in zip(
        scene.groups, scene.means, scene.covariances, scene.deviations, strict=True
    ):
        if deviations.any():
            width = (1.1 if is_small else 1.6) * (1 if deviations.all() else 2)
            axes.plot(*_ellipse(mean, covariance), color=colour(group), lw=width)
        else:
            axes.plot(*mean, "D", color=colour(group), mec="white", ms=7 if is_small else 10)
        if not is_small:
            offset, outline = (0, 0) if deviations.all() else (10, 10), [withStroke(linewidth=3, foreground="white")]
            style = {"ha": "center", "va": "center", "color": INK, "weight": "bold", "path_effects": outline}
            axes.annotate(as_label(scene.group_names[group]), tuple(mean), offset, textcoords="offset points").update(
                style
            )
    axes.set(xlim=limits[0], ylim=limits[1])
    for j, (axis, is_count) in enumerate(zip((axes.xaxis, axes.yaxis), scene.is_count, strict=True)):
        if is_count or is_small:
            axis.set_major_locator(MaxNLocator(4 if is_small else "auto", integer=is_count, steps=[1, 2, 5, 10]))
        scene.mark(axis, j, 3 if is_small else 7)


def _draw_rows(scene: Scene, axes: Axes, size: float) -> None:
    """A dot's area counts its repeats, up to a limit that keeps a point mass from covering its neighbours."""
    points, found, is_dense = scene.points, scene.membership, len(scene.points) > 500
    colours = MUTED if found is None else [colour(label) for label in found.labels]
    unit, repeats = np.clip(6000 / len(points), 4, 22), scene.weights / np.median(scene.weights)
    areas = unit * repeats * min(1, 400 / (unit * np.quantile(repeats, 0.95)))
    areas = size * np.clip(areas, 4, 400)
    axes.scatter(points[:, 0], points[:, 1], s=areas, c=colours, alpha=0.5, linewidths=0, rasterized=is_dense)
    if found is not None and (marked := found.is_uncertain).any():
        width = 0.45 if is_dense else 0.7 * size**0.5
        x, y = points[marked].T
        axes.scatter(x, y, s=areas[marked] + 8 * size, fc="none", ec=INK, linewidths=width, rasterized=is_dense)


def _ellipse(mean: Array, covariance: Array) -> Array:
    """The outline (2, 121). Going by the correlation keeps it exact when the axes have very different scales."""
    deviations, angles = np.sqrt(np.maximum(np.diag(covariance), 0)), np.linspace(0, 2 * np.pi, 121)
    correlation = np.clip(covariance[0, 1] / deviations[0] / deviations[1], -1, 1) if deviations.all() else 0.0
    return mean[:, None] + _RADIUS * deviations[:, None] * np.cos([angles, angles + np.arccos(correlation)])


def draw_regions(fit: FitReport, columns: Sequence[int], axes: Axes) -> str:
    """Those that can be seen in these one or two columns, which are on the axes. Returns a sentence if any can."""
    proof, limits = fit.shown_proof(), np.array([axes.get_xlim(), axes.get_ylim()])
    logs, drawn = np.array(fit.mixture.family.log_columns(fit.mixture.n_features)), False
    for region in proof.regions if proof else ():
        if region.outline is None or not set(region.columns) <= set(columns):
            continue
        with np.errstate(all="ignore"):
            outline = np.where(logs[list(region.columns)], np.log(region.outline), region.outline)
        places = [list(columns).index(column) for column in region.columns]
        if len(places) == 1:
            low, high = np.clip(np.nan_to_num(outline[:, 0], nan=-np.inf), *limits[places[0]])
            (axes.axhspan if places[0] else axes.axvspan)(low, high, **_STYLE)
        else:
            axes.add_patch(Polygon(outline[:, np.argsort(places)], **_STYLE))
        drawn = True
    axes.set(xlim=limits[0], ylim=limits[1])
    return f" Each dotted region is proven to hold the {proof.centre} of a component." if proof and drawn else ""
