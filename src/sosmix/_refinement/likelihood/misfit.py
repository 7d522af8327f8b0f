"""Where criterion="auto" departs from BIC: for clusters not quite of the family, components would go to their shape."""

from __future__ import annotations

import numpy as np
from scipy import special
from scipy.sparse.csgraph import connected_components

from sosmix._refinement.likelihood import moves
from sosmix._refinement.likelihood.explorer import Explorer
from sosmix._refinement.likelihood.points import Statistics
from sosmix._refinement.likelihood.structures import COMMON_NAMES
from sosmix._refinement.likelihood.table import Entry, Table
from sosmix._types import Array

SLOPE_SPAN = 3
"""How many components past the best show what a superfluous one gains."""
_CONCENTRIC = 0.6
"""The core's distance from the halo's mean, in the halo's deviations, as a root mean square over the columns."""
_WIDER = 1.5
_AGREEMENT = 0.93
"""The share of the rows that must stay in their cluster when it becomes one Gaussian."""
_PLENTY = 30
_LIGHT = 0.15
_CLUSTER_GAIN = 0.15
"""In log-likelihood per row: more than a change of shape brings."""
_REACH = 1e-3
"""A small component outside all but this much of a halo is not part of its tails."""


def keep_common_structures(explorer: Explorer) -> None:
    """With many rows for each parameter, sharing a volume or a shape saves nothing and can only bias."""
    table, best = explorer.table, explorer.best()
    common = [model for model in explorer.models if model.name in COMMON_NAMES.values()]
    if table.criterion != "auto" or explorer.pinned or best.model.name == "subspace" or not table.ranked(common):
        return
    if table.size >= _PLENTY * best.model.unshared().n_parameters(best.count):
        explorer.models, explorer.refinements = common, []
        if best.model not in common:
            explorer.rivals = explorer.rivals and common
            explorer.adopt(best)
            explorer.climb()


def raise_price(explorer: Explorer) -> None:
    """Charge each component twice what a superfluous one gains, where that is more than BIC asks for its place.

    This is the slope heuristic of Birgé and Massart. If the family is right, BIC rises steeply past its minimum and
    nothing changes. If it stays level, further components are only following the shape of the clusters.
    """
    table, best = explorer.table, explorer.best()
    beyond = table.ranked(explorer.models, best.count + SLOPE_SPAN)
    if table.criterion != "auto" or explorer.goal.count or explorer.pinned or not beyond or beyond[0].collapsed.any():
        return
    rise = max(beyond[0].score - best.score, 0) / SLOPE_SPAN
    explorer.surcharge = max(table.penalty(table.points(best.model).n + 1) - 2 * rise, 0)
    if explorer.best().count == best.count:
        explorer.surcharge = 0.0
    else:
        explorer.climb()


def pin_heavy_tails(explorer: Explorer) -> None:
    """If the best fit is made of cores and halos, choose the best fit with one component for each cluster.

    Gaussians describe a cluster with heavy tails as a narrow core inside a wide halo. One such pair may be two real
    components. When most clusters come as such pairs, it is their shape.
    """
    table, best = explorer.table, explorer.best()
    if explorer.goal.count or best.count < 4 or best.model.name is None or table.criterion != "auto":
        return
    masses = table.posterior(best.fit)[1]
    labels = _groups(table.points(best.model).statistics(masses, best.model.is_diagonal))
    if labels is None:
        return
    _pin(explorer, (np.arange(labels.max() + 1)[:, None] == labels) @ masses)


def pin_free_shapes(explorer: Explorer) -> None:
    """Prefer fewer components of free shape to many constrained ones that overlap to imitate them, if ICL does."""
    table, best = explorer.table, explorer.best()
    free = table.ranked(model for model in explorer.models if model.name == "full")
    if table.criterion != "auto" or explorer.goal.count or explorer.pinned or not free or best.model.name == "full":
        return
    rival = free[0]
    is_sound = 1 < rival.count <= best.count - 2 and not rival.collapsed.any()
    if is_sound and rival.criteria["icl"] < best.criteria["icl"] and _gathers(table, rival, best):
        explorer.pinned = rival


def _gathers(table: Table, coarse: Entry, fine: Entry) -> bool:
    """Whether each component of `fine` lies within one of `coarse`."""
    shared = table.posterior(fine.fit)[1] / table.weights @ table.posterior(coarse.fit)[1].T
    return bool(shared.max(axis=1).sum() > _AGREEMENT * table.size)


def pin_cores(explorer: Explorer) -> None:
    """With K given, do not let two clusters share a component so that another can cover the tails of all."""
    table, best = explorer.table, explorer.best()
    if not explorer.goal.count or best.count < 2 or best.model.name is None or table.criterion != "auto":
        return
    for richer in table.ranked(explorer.models, best.count + 1)[:1]:
        halo = _shared_halo(table, richer)
        gain = (richer.log_likelihood - best.log_likelihood) / table.size
        if gain > _CLUSTER_GAIN and halo is not None and _shared_halo(table, best) is not None:
            _pin(explorer, moves.without(richer.fit, table.points(richer.model), halo))


def _shared_halo(table: Table, entry: Entry) -> int | None:
    """A light component that is much wider than the typical one and reaches over all others."""
    statistics = table.points(entry.model).statistics(table.posterior(entry.fit)[1], entry.model.is_diagonal)
    distances, log_widths = _geometry(statistics)
    widest, shares = int(log_widths.argmax()), statistics.counts / table.size
    is_wide = log_widths[widest] - shares @ log_widths > np.log(_WIDER)
    covers = distances[widest].max() < special.chdtri(statistics.means.shape[1], 0.1)
    return widest if shares[widest] < _LIGHT and is_wide and covers else None


def _pin(explorer: Explorer, clusters: Array) -> None:
    """Choose the best fit that keeps to this partition (K, m), if there is one."""
    table, faithful = explorer.table, list[Entry]()
    for model in explorer.rivals or [*explorer.models, *explorer.refinements]:
        if not (faithful and explorer.is_spent):
            entry, after = table.run(model, clusters)
            if np.minimum(after, clusters).sum() > _AGREEMENT * table.size and not entry.collapsed.any():
                faithful.append(entry)
    if faithful:
        explorer.pinned = min(faithful, key=lambda entry: entry.rank)
        table.record(explorer.pinned)


def _geometry(statistics: Statistics) -> tuple[Array, Array]:
    """Squared distances (K, K) from each component to the others' means in its own metric, and log-widths (K,)."""
    _, means, scatters = statistics
    n, gaps = means.shape[1], means[None] - means[:, None]
    if scatters.ndim == 2:
        variances = np.abs(scatters) + 1e-20
        return (gaps**2 / variances[:, None]).sum(axis=2), np.log(variances).mean(axis=1) / 2
    covariances = scatters + (1e-20 + 1e-9 * np.abs(scatters).max(axis=(1, 2), keepdims=True)) * np.eye(n)
    distances = np.einsum("hci,hic->hc", gaps, np.linalg.solve(covariances, gaps.mT))
    return distances, np.linalg.slogdet(covariances)[1] / (2 * n)


def _groups(statistics: Statistics) -> Array | None:
    """A cluster label (K,) for each component, if most clusters, and at least two, are a core with a halo."""
    counts, (count, n) = statistics.counts, statistics.means.shape
    distances, log_widths = _geometry(statistics)
    to_cores = np.where(log_widths[:, None] - log_widths > np.log(_WIDER), distances, np.inf)
    halos = np.flatnonzero(to_cores.min(axis=1) < n * _CONCENTRIC**2)
    links = np.zeros((count, count), dtype=bool)
    links[halos, to_cores[halos].argmin(axis=1)] = True
    labels = connected_components(links, directed=False)[1]
    if len(np.unique(labels[halos])) < 2:
        return None
    sizes = np.bincount(labels, counts)[labels]
    for k in np.flatnonzero(np.bincount(labels)[labels] == 1):
        halo = halos[distances[halos, k].argmin()]
        if distances[halo, k] < special.chdtri(n, _REACH) and counts[k] < sizes[halo] / 3:
            labels[k] = labels[halo]
    if 2 * len(np.unique(labels[halos])) <= len(np.unique(labels)):
        return None
    return np.unique(labels, return_inverse=True)[1]
