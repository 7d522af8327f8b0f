"""The target, the mixture and their difference."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from sosmix._report.plots.style import ACCENT, DATA, INK, MUTED
from sosmix._sos.targets.target import Target
from sosmix.families._mixture import Mixture
from sosmix.families._univariate import Univariate

_SHOWN = np.array([0.002, 0.998])
_MOST_SPREADS = 6
"""From the median, in the width of the middle half. A heavy tail would squeeze the rest into a line."""


def draw(figure: Figure, target: Target, mixture: Mixture, title: str) -> None:
    """Densities or probabilities where both have the same kind, and else distribution functions."""
    laws, nodes = Univariate(mixture.family), target.nodes
    first, middle, third = nodes.quantile(np.array([0.25, 0.5, 0.75]))
    low, high = np.clip(
        nodes.quantile(_SHOWN), *(middle + np.array([-1, 1]) * _MOST_SPREADS * (third - first or np.inf))
    )
    x = np.linspace(low - (margin := 0.1 * (high - low) or 1), high + margin, 1200)
    least = min(laws.support[0], nodes.x[0])
    x = x[x >= least] if np.isfinite(laws.support[0]) else x
    is_alike = (target.atoms is not None) == laws.is_discrete
    x = np.unique(np.rint(x)) if is_alike and laws.is_discrete else x
    inside = x.clip(*laws.support)
    if not is_alike:
        own = np.append(0, nodes.weights.cumsum())[np.searchsorted(nodes.x, x, "right")]
        own = own if target.panels is None else np.interp(x, nodes.x, nodes.below)
        parts = laws.tails(np.floor(inside) if laws.is_discrete else inside, False, mixture.parameters) * (x >= inside)
    else:
        parts = np.exp(laws.log_densities(inside, mixture.parameters)) * (x == inside)
        if target.panels is None:
            own = nodes.weights[at := np.searchsorted(nodes.x, x).clip(0, len(nodes.x) - 1)] * (nodes.x[at] == x)
        else:
            own = target.panels.density(x.clip(*nodes.x[[0, -1]])) * ((x >= nodes.x[0]) & (x <= nodes.x[-1]))
    parts = parts * mixture.weights[:, None]
    step = "mid" if is_alike and laws.is_discrete else None
    above, below = figure.subplots(2, sharex=True, height_ratios=[2.2, 1])
    above.fill_between(x, own, color=DATA, step=step, label="target")
    above.plot(x, parts.sum(axis=0), "o" if step else "-", color=INK, ms=4, label="mixture")
    for k, part in enumerate(parts if len(parts) > 1 else ()):
        above.plot(x, part, color=MUTED, lw=0.8, ls="--", label=None if k else "components")
    above.set(title=title, ylabel="probability" if step else "density" if is_alike else "share at or below")
    above.set_ylim(bottom=0)
    above.legend()
    below.axhline(0, color=MUTED, lw=0.6)
    below.plot(x, parts.sum(axis=0) - own, ".-" if step else "-", color=ACCENT)
    below.set_ylabel("mixture − target")
