"""Each group's mean and spread in each column, on one scale."""

import numpy as np
from matplotlib.axes import Axes

from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import MOST_IN_LEGEND, MUTED, colour
from sosmix._report.text import axis_label

_LONGEST_LABEL = 22


def draw_profiles(scene: Scene, n_columns: int, axes: Axes) -> str:
    centre = scene.shares @ scene.means
    unit = np.sqrt(scene.shares @ (scene.deviations**2 + (scene.means - centre) ** 2))
    unit[unit == 0] = 1
    means, deviations = (scene.means - centre) / unit, scene.deviations / unit
    places, count, groups = np.arange(len(unit)), len(scene.group_shares), np.array(scene.groups)
    has_bars = count <= MOST_IN_LEGEND
    axes.axhline(0, color=MUTED, lw=0.6, ls=":")
    for group in range(count):
        shares = np.where(groups == group, scene.shares, 0) / (scene.group_shares[group] or 1)
        mean = shares @ means
        spread = np.sqrt(shares @ (deviations**2 + (means - mean) ** 2))
        x = places + has_bars * min(0.08, 0.5 / count) * (group - (count - 1) / 2)
        axes.plot(x, mean, "o-", color=colour(group), ms=4.5 if has_bars else 2.5, lw=1.2, label=str(group))
        if has_bars:
            axes.vlines(x, mean - spread, mean + spread, color=colour(group), lw=2.5, alpha=0.35)
    labels = [axis_label(name, _LONGEST_LABEL) for name in scene.names]
    is_crowded = len(labels) * max(map(len, labels)) > 90
    axes.set_xticks(
        places,
        labels,
        parse_math=False,
        rotation=30 * is_crowded,
        ha="right" if is_crowded else "center",
        rotation_mode="anchor",
    )
    axes.set_xlim(-0.5, len(unit) - 0.5)
    axes.set_ylabel("SDs from the overall mean")
    axes.set_title("Each group's profile" + f", in {len(unit)} of {n_columns:,} columns" * (len(unit) < n_columns))
    if has_bars:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.2)
    return "Each group's mean in each column, in standard deviations of the whole mixture." + (
        " Bars reach one of the group's own standard deviations each way." * has_bars
    )
