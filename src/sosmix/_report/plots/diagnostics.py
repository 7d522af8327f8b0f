"""The small panels: the evidence for each K, the moment matrix's spectrum, and the bound by order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

from sosmix._report.plots.style import ACCENT, MUTED, PALETTE
from sosmix._report.result import MISFIT, Bound, FitReport
from sosmix._types import Array

_LINE = PALETTE[0]
_ROUNDING = 1e-16
# Differences up to this are drawn to scale, since a close call lies among them.
_LINEAR = 10


def draw_evidence(fit: FitReport, axes: Axes) -> str:
    best, chosen = fit.best_by_count(), fit.n_groups
    counts, values = np.array(list(best)), np.array(list(best.values()))
    values = np.maximum(values, _ROUNDING) if fit.measure == MISFIT else values - values.min()
    axes.plot(counts, values, "o-", color=_LINE, ms=4 if len(counts) < 20 else 2.5, lw=1.2)
    axes.plot(counts[counts == chosen], values[counts == chosen], "o", ms=11, mfc="none", mec=ACCENT, mew=1.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    axes.set(title=f"Evidence for K = {chosen}", xlabel="number of components")
    if fit.measure == MISFIT:
        axes.set(yscale="log", ylabel=fit.measure)
        return "How far the best mixture of each size is from the moments. The chosen size is circled."
    if values.max() > 3 * _LINEAR:
        axes.set_yscale("symlog", linthresh=_LINEAR)
        axes.set_ylim(-0.15 * _LINEAR, 1.6 * values.max())
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.yaxis.set_minor_locator(NullLocator())
    axes.axhspan(0, 6, color=MUTED, alpha=0.12, lw=0)
    axes.set_ylabel(f"{fit.measure} above the best")
    return f"Lower is better. The chosen K is circled, and any other in the grey band is a close call by {fit.measure}."


def draw_spectrum(spectrum: Array, axes: Axes) -> str:
    relative = np.maximum(spectrum / spectrum[0], _ROUNDING)
    axes.semilogy(np.arange(1, len(spectrum) + 1), relative, "o-", color=_LINE, ms=4, lw=1.2)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=8))
    axes.set(title="Moment matrix spectrum", xlabel="rank", ylabel="eigenvalue / largest")
    return "A sharp drop after r eigenvalues means that the relaxation that started the fit has about r atoms."


def draw_bounds(bounds: dict[int, float], certificate: Bound, axes: Axes) -> str:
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
    if not lengths.any():
        axes.text(
            0.5, 0.09, "the bound is 0 at every order", transform=axes.transAxes, ha="center", color=_LINE, size=9
        )
        caption = "A bound of 0 means that these moments do not rule out a mixture that fits perfectly."
    if not top:
        axes.set_yticks([0])
    unit = " of logarithms" * (is_squared and certificate.is_logarithmic)
    axes.set(xticks=orders, xlim=(orders[0] - 0.4, orders[-1] + 0.4), ylim=(0, 1.45 * top or 1))
    axes.set(title="Bound by order", xlabel="order", ylabel=f"{certificate.distance.upper()} distance{unit}")
    axes.legend(loc="upper left")
    return caption
