"""The look that all panels share."""

from typing import Any

from matplotlib.axes import Axes

from sosmix._text import LONGEST_NAME, axis_label, counted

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


def group_label(shares: Any, group: int) -> str:
    return f"{group}: weight {shares[group]:.2g}" if len(shares) <= MOST_IN_LEGEND else ""


def label_axes(axes: Axes, *names: str, longest: int = LONGEST_NAME) -> None:
    """With users' names, in which dollar signs are not mathematics."""
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=False):
        axis.set_label_text(axis_label(name, longest), parse_math=False)


def hidden_words(n_rows: float, n_components: int) -> str:
    counts = {"row": round(n_rows), "component": n_components}
    hidden = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    return hidden and f"{hidden} out of view"


def mention_hidden(axes: Axes, n_rows: float, n_components: int) -> None:
    if words := hidden_words(n_rows, n_components):
        axes.set_title(words, loc="right", fontsize=9, fontweight="normal", color=MUTED)
