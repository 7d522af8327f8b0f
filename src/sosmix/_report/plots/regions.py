"""The regions that are proven to hold the mean of a component."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from sosmix._report.plots.style import INK
from sosmix._report.result import FitReport

_STYLE: dict[str, Any] = {"facecolor": "#8c959f18", "edgecolor": INK, "linewidth": 0.7, "linestyle": ":", "zorder": 0}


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
