"""The look that all panels share."""

from typing import Any

from matplotlib.axes import Axes

from sosmix._report.text import axis_label, counted

INK = "#22272e"
MUTED = "#6b7480"
DATA = "#cdd3da"
ACCENT = "#d55e00"
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#b5589b", "#c99200", "#3fa3dc", "#7b5cc4", "#8c564b", "#6f8f1f", "#d6336c")

STYLE: dict[str, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "axes.formatter.limits": (-4, 7),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "sosmix",
    "text.usetex": False,
}


def colour(component: int) -> str:
    return PALETTE[component % len(PALETTE)]


def label_axes(axes: Axes, *names: str) -> None:
    """With users' names, in which dollar signs are not mathematics."""
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=False):
        axis.set_label_text(axis_label(name), parse_math=False)


def mention_hidden(axes: Axes, n_rows: float, n_components: int) -> None:
    counts = {"row": round(n_rows), "component": n_components}
    if hidden := " and ".join(counted(count, noun) for noun, count in counts.items() if count):
        axes.set_title(f"{hidden} out of view", loc="right", fontsize=9, fontweight="normal", color=MUTED)
