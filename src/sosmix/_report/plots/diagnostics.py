"""The small panels: the evidence for each K, how clusters split, the moment matrix's spectrum, the bound by order."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from sosmix._report.ladder import STEPS
from sosmix._report.plots.style import ACCENT, DATA, INK, MUTED, PALETTE, colour
from sosmix._report.result import MISFIT, FitReport
from sosmix._sos.certificate import Certificate
from sosmix._types import Array

_LINE = PALETTE[0]
_MARKERS = "os^Dv"
_ROUNDING = 1e-16
# Differences up to this are drawn to scale, since a close call lies among them.
_LINEAR = 10
_GAP, _BAR = 0.025, 0.07
"""Between clusters, as a share of the rows; and half a bar's width, in steps."""


def draw_evidence(fit: FitReport, axes: Axes) -> str:
    best, chosen, is_misfit = fit.best_by_count(), fit.n_groups, fit.measure == MISFIT
    least = min(best.values())

    def heights(values: list[float]) -> Array:
        return np.maximum(values, _ROUNDING) if is_misfit else np.array(values) - least

    counts, values = np.array(list(best)), heights([tried.value for tried in fit.fits])
    ranked = sorted(fit.fits, key=lambda tried: tried.value)  # All structures in a subspace share one name.
    structures = list(dict.fromkeys(tried.covariance_type for tried in ranked))
    if len(structures) > 1:
        axes.plot(counts, heights(list(best.values())), color=DATA, lw=4, solid_capstyle="round")
    for rank, structure in enumerate(structures):
        own = {tried.count: tried.value for tried in reversed(ranked) if tried.covariance_type == structure}
        line, size = heights([own.get(count, np.nan) for count in counts]), 4 if len(counts) < 20 else 2.5
        marker = _MARKERS[rank % len(_MARKERS)]
        axes.plot(
            counts, line, marker=marker, color=colour(rank), ms=size, lw=1, label=structure, zorder=3 - rank / 100
        )
    if chosen in best:
        axes.plot(chosen, heights([best[chosen]]), "o", ms=12, mfc="none", mec=INK, mew=1.5, zorder=4)
    if any(structures):
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1.03), fontsize=8, handlelength=1.2, labelspacing=0.25)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    # The title must not claim that the picture shows a choice which was made otherwise.
    is_shown = not fit.is_count_given and (is_misfit or best.get(chosen) == least)
    title = f"Evidence for K = {chosen}" if is_shown else f"K = {chosen}, for other reasons"
    axes.set(title=title, xlabel=f"number of {fit.kind}")
    if is_misfit:
        axes.set(yscale="log", ylabel=fit.measure)
        return "How far the best mixture of each size is from the moments. The chosen size is circled."
    if values.max() > 3 * _LINEAR:
        axes.set_yscale("symlog", linthresh=_LINEAR)
        axes.set_ylim(-0.15 * _LINEAR, 1.6 * values.max())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.axhspan(0, 6, color=MUTED, alpha=0.12, lw=0)
    axes.set_ylabel(f"{fit.measure} above the best")
    each = " Each colour is a covariance structure." * (len(structures) > 1)
    return f"Lower is better.{each} The chosen K is circled, and any other in the grey band is a close call."


def draw_spectrum(spectrum: Array, axes: Axes) -> str:
    relative = np.maximum(spectrum / spectrum[0], _ROUNDING)
    axes.semilogy(np.arange(1, len(spectrum) + 1), relative, "o-", color=_LINE, ms=4, lw=1.2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    axes.set(title="Moment matrix spectrum", xlabel="rank", ylabel="eigenvalue / largest")
    return "Of the relaxation that only started the search. These eigenvalues fall for any data, and do not tell K."


def draw_bounds(bounds: dict[int, float], certificate: Certificate, axes: Axes) -> str:
    is_squared = certificate.distance == "w2"
    orders, lengths = list(bounds), np.maximum(list(bounds.values()), 0) ** (0.5 if is_squared else 1)
    axes.plot(orders, lengths, "o-", color=_LINE, ms=5, lw=1.2, clip_on=False, zorder=3, label="proven lower bound")
    top = lengths.max()
    caption = "No mixture in the parameter set is closer to the data than the bound. A higher order uses more moments."
    if certificate.attained is not None:
        attained = certificate.attained**0.5
        label = "this mixture" if certificate.attained_is_exact else "this mixture (high estimate)"
        axes.axhline(attained, color=ACCENT, ls="--", lw=1.4, label=label)
        top = max(top, attained)
    unit = " of logarithms" * (is_squared and certificate.is_logarithmic)
    axes.set(xticks=orders, xlim=(orders[0] - 0.4, orders[-1] + 0.4), ylim=(0, 1.45 * top))
    axes.set(title="Bound by order", xlabel="order", ylabel=f"{certificate.distance.upper()} distance{unit}")
    axes.legend(loc="upper left")
    return caption


def draw_ladder(fit: FitReport, axes: Axes) -> str:
    levels, along = fit.table_by_count(), np.linspace(0, 1, 30)
    bend, total, before = along**2 * (3 - 2 * along), sum(levels[0]["sizes"]), np.zeros(0)
    for item in levels:
        count, sizes, flows = item["n_clusters"], np.array(item["sizes"]) / total, np.array(item["flows"]) / total
        # Each cluster stands where its rows come from, so that the bands seldom cross.
        origins = (before + flows.sum(axis=1) / 2) @ flows / (flows.sum(axis=0) + 1e-12) if flows.size else sizes * 0
        starts = _stacked(sizes, origins, min(_GAP, 0.3 / count))
        is_chosen = count == fit.n_groups
        axes.bar(count, sizes, 2 * _BAR, starts, color=[colour(k) if is_chosen else MUTED for k in range(count)])
        leaving, arriving = before.copy(), starts.copy()
        for i in np.argsort(before):
            for j in (j for j in np.argsort(starts) if flows[i, j] > 0):
                edge = leaving[i] + (arriving[j] - leaving[i]) * bend
                axes.fill_between(count - 1 + _BAR + (1 - 2 * _BAR) * along, edge, edge + flows[i, j], color=DATA, lw=0)
                leaving[i], arriving[j] = leaving[i] + flows[i, j], arriving[j] + flows[i, j]
        if flows.size:
            place = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
            axes.text(count - 0.5, 1, STEPS[item["step"]], color=INK, fontsize=9, **place)  # type: ignore[arg-type]
        before = starts
    axes.set(title="How the clusters split", xlabel="number of clusters", yticks=[], ylim=(-0.68, 0.82))
    axes.set_xticks([item["n_clusters"] for item in levels])
    axes.spines["left"].set_visible(False)
    return "Each bar is a cluster, as high as its share of the rows. The chosen ones are in colour."


def _stacked(sizes: Array, keys: Array, gap: float) -> Array:
    """The lower ends of bars in the order of their keys, centred on 0."""
    order, starts = np.argsort(keys, kind="stable"), np.empty(len(sizes))
    starts[order] = np.cumsum(sizes[order] + gap) - sizes[order] - gap
    return starts - (sizes.sum() + gap * (len(sizes) - 1)) / 2
