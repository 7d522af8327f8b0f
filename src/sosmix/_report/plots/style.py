"""The look that all panels share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from sosmix._text import LONGEST_NAME, axis_label, counted
from sosmix.families._emissions.view import Warp

INK = "#22272e"
MUTED = "#6b7480"
DATA = "#cdd3da"
ACCENT = "#d55e00"
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#b5589b", "#c99200", "#3fa3dc", "#7b5cc4", "#8c564b", "#6f8f1f", "#d6336c")
# For more groups than a legend can list.
_FURTHER = (
    "#17becf",
    "#1b3a6b",
    "#f28e8e",
    "#7f7f7f",
    "#98c95a",
    "#5b1a55",
    "#e6c229",
    "#00594c",
    "#b9a5f0",
    "#a61c1c",
)
MOST_IN_LEGEND = len(PALETTE)

STYLE: dict[str, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.formatter.limits": (-4, 7),
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "sosmix",
    "text.usetex": False,
}


def colour(group: int) -> str:
    colours = PALETTE + _FURTHER
    return colours[group % len(colours)]


def group_label(shares: Any, group: int, names: Sequence[str] | None = None) -> str:
    return (
        f"{group if names is None else as_label(names[group])}: weight {shares[group]:.2g}"
        if len(shares) <= MOST_IN_LEGEND
        else ""
    )


def as_label(name: str) -> str:
    """In a legend, dollar signs would start mathematics, and a leading underscore hide the entry."""
    return " " * name.startswith("_") + name.replace("$", r"\$")


def label_axes(axes: Axes, *names: str, longest: int = LONGEST_NAME) -> None:
    """With users' names, in which dollar signs are not mathematics."""
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=False):
        axis.set_label_text(axis_label(name, longest), parse_math=False)


def mark_in_users_units(axis: Axis, warp: Warp, most: int = 7) -> None:
    """Where the axis shows the logarithm `warp` of one column: ticks at round values of the column itself."""
    if not warp:
        return
    low, high = limits = axis.get_view_interval()
    places = warp.inverse(np.linspace(low, high, most + 2)[:, None])[:, 0]
    steps = 10 ** np.floor(np.log10(np.diff(places)[:-1]))
    values = np.unique(np.round(places[1:-1] / steps) * steps)
    values = values[(values >= warp.low[0] - steps[0]) & (values <= places[-1])]
    axis.set_ticks(warp(values[:, None])[:, 0], [f"{value:z.10g}" for value in values])
    axis.set_view_interval(*limits, ignore=True)


def hidden_words(n_rows: float, n_components: int) -> str:
    counts = {"row": round(n_rows), "component": n_components}
    hidden = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    return hidden and f"{hidden} out of view"


def mention_hidden(axes: Axes, n_rows: float, n_components: int) -> None:
    if words := hidden_words(n_rows, n_components):
        axes.set_title(words, loc="right", fontsize=9, fontweight="normal", color=MUTED)
