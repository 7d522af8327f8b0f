"""Two columns or more: ellipses over the rows."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from sosmix._data.sketch import Sketch
from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import INK, MUTED, colour, label_axes, mention_hidden
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_MOST_POINTS = 5000
_RADIUS = 2.0


def draw_scatter(mixture: Mixture, sketch: Sketch | None, axes: Axes) -> str:
    scene, is_projected = Scene.of(mixture, sketch), mixture.n_features > 2
    low, high = np.array([scene.window(0), scene.window(1)]).T
    low, high = low - 0.07 * (high - low), high + 0.07 * (high - low)

    def in_view(points: Array) -> Array:
        return np.asarray(((points >= low) & (points <= high)).all(axis=1))

    hidden, caption = 0.0, "Each ellipse lies two standard deviations from a component's mean."
    if sketch is not None and scene.points is not None:
        hidden = sketch.weights[~in_view(scene.points)].sum()
        _draw_rows(axes, mixture, sketch.thinned(_MOST_POINTS))
        if len(sketch.rows) > _MOST_POINTS:
            caption += f" The dots are an even sample of about {_MOST_POINTS:,} rows."
    for k, (mean, covariance) in enumerate(zip(scene.means, scene.covariances, strict=True)):
        axes.plot(*_ellipse(mean, covariance), color=colour(k), lw=1.6)
        halo = [withStroke(linewidth=3, foreground="white")]
        axes.annotate(str(k), tuple(mean), ha="center", va="center", color=INK, weight="bold", path_effects=halo)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    for axis, is_count in zip(
        (axes.xaxis, axes.yaxis), mixture.family.discrete_columns(mixture.n_features), strict=False
    ):
        if is_count and not is_projected:
            axis.set_major_locator(MaxNLocator(integer=True))
    label_axes(axes, *scene.names)
    axes.set_title(f"The fitted mixture{f', projected from {mixture.n_features:,} columns' * is_projected}")
    mention_hidden(axes, hidden, int((~in_view(scene.means)).sum()))
    return caption + " The axes are the directions that separate the components best." * is_projected


def _draw_rows(axes: Axes, mixture: Mixture, sketch: Sketch) -> None:
    points = Scene.of(mixture, sketch).points
    assert points is not None
    try:
        colours = [colour(k) for k in mixture.predict(sketch.rows)]
    except (NotImplementedError, ValueError):  # No density, so no labels.
        colours = [MUTED] * len(points)
    repeats = sketch.weights / np.median(sketch.weights)
    areas = np.clip(6000 / len(points), 4, 22) * repeats
    areas = np.maximum(areas * min(1, 500 / areas.max()), 3)
    axes.scatter(points[:, 0], points[:, 1], s=areas, c=colours, alpha=0.45, linewidths=0, rasterized=len(points) > 500)


def _ellipse(mean: Array, covariance: Array) -> Array:
    """The outline (2, 121). Going by the correlation keeps it exact when the axes have very different scales."""
    deviations, angles = np.sqrt(np.maximum(np.diag(covariance), 0)), np.linspace(0, 2 * np.pi, 121)
    correlation = np.clip(covariance[0, 1] / deviations[0] / deviations[1], -1, 1) if deviations.all() else 0.0
    return mean[:, None] + _RADIUS * deviations[:, None] * np.cos([angles, angles + np.arccos(correlation)])
