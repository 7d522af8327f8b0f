"""Each group's profile: its mean and spread in each column on one scale, or its probability of each category."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sosmix._report.plots.scene import Scene
from sosmix._report.plots.style import DATA, MOST_IN_LEGEND, MUTED, as_label, colour, group_label
from sosmix._report.result import FitReport
from sosmix._text import axis_label, names_or_positions
from sosmix._types import Array
from sosmix.families._mixed import categories_by_column

_LONGEST_LABEL = 22
_MOST_LINES, _MOST_OF_A_COLUMN, _LONGEST_NAME = 36, 12, 22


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
        axes.plot(
            x,
            mean,
            "o-",
            color=colour(group),
            ms=4.5 if has_bars else 2.5,
            lw=1.2,
            label=as_label(scene.group_names[group]),
        )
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


def category_lines(fit: FitReport) -> tuple[list[tuple[str, Array]], int]:
    """A label and the probabilities (K,) for those that differ most between components, and how many there are."""
    mixture, found = fit.mixture, []
    names = names_or_positions(mixture.columns, mixture.n_features)
    categories = categories_by_column(mixture.family, mixture.n_features)
    for j, own in categories.items():
        chances = mixture.family.marginal(mixture.parameters, j)[1].T
        common = np.sort(np.argsort(-chances @ mixture.weights, kind="stable")[:_MOST_OF_A_COLUMN])
        name = axis_label(names[j], _LONGEST_NAME)
        found.append([(f"{name}: {axis_label(str(own[i]), _LONGEST_NAME)}", chances[i]) for i in common])
    telling = np.argsort([-max(np.ptp(chances) for _, chances in lines) for lines in found], kind="stable")
    kept = np.sort(telling[np.cumsum([len(found[i]) for i in telling]) <= _MOST_LINES])
    return [line for i in kept for line in found[i]], sum(map(len, categories.values()))


def draw_categories(fit: FitReport, axes: Axes) -> str:
    members = np.eye(fit.n_groups)[list(fit.group_of)] * fit.mixture.weights[:, None]
    (lines, total), weights = category_lines(fit), members.sum(axis=0)
    chances, places = np.array([own for _, own in lines]) @ members / (weights + 1e-300), np.arange(len(lines))
    axes.barh(places, chances @ weights, 0.7, color=DATA, label="all rows")
    for k, own in enumerate(chances.T if len(weights) > 1 else ()):
        offset = min(0.15, 0.6 / len(weights)) * (k - (len(weights) - 1) / 2)
        axes.plot(
            own,
            places + offset,
            "o",
            color=colour(k),
            ms=6,
            clip_on=False,
            label=group_label(weights, k, fit.group_names),
        )
    axes.set_yticks(places, [label for label, _ in lines], parse_math=False, fontsize=9)
    axes.set(xlim=(0, 1), ylim=(len(lines) - 0.4, -0.6), xlabel="probability")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set_title("Categories" + f", {len(lines)} of {total:,}" * (len(lines) < total))
    if len(weights) <= MOST_IN_LEGEND:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), handlelength=1.2)
    return (
        "Bars give each category's probability over all rows"
        + f", and dots within each {fit.group_noun}" * (len(weights) > 1)
        + "."
    )
