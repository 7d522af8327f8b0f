"""Starts for the descent: a member fitted to each of K parts of the target."""

from __future__ import annotations

import numpy as np

from sosmix._closest.descent import Found
from sosmix._data.sketch import Sketch
from sosmix._selection import kmeans_plus_plus_seeder, search
from sosmix._targets.panels import Nodes
from sosmix._types import Array
from sosmix.families._line_form import LineForm

_LLOYD_STEPS = 30
_BLUR = 0.35
"""Of the parts' edges, in parts. Neighbouring components overlap in any close mixture."""


def starts_for(form: LineForm, nodes: Nodes, count: int) -> list[Found]:
    """Parts of equal weight; parts that reach ever further into the tails; shells around the median; and k-means."""
    inner = np.minimum(nodes.below, nodes.above)
    places = [nodes.below]
    for power in (0.5, 0.75) if count > 1 else ():
        stretched = nodes.weights / inner.clip(1e-7) ** power
        places.append((stretched.cumsum() - stretched / 2) / stretched.sum())
    places += [1 - np.sqrt(2 * inner).clip(0, 1)] * (count > 1)
    low, high = form.support
    ends = nodes.quantile(np.array([1e-7, 1 - 1e-7]))
    margin = 0 if form.is_discrete else 1e-9 * np.ptp(ends)
    x = np.clip(nodes.x.clip(*ends), low + margin, high - margin)
    found = []
    parts = [
        np.exp(-(((place * count - np.arange(count)[:, None] - 0.5) / _BLUR) ** 2) / 2) + 1e-12 for place in places
    ]
    if count > 1:
        parts.append(_by_k_means(x, nodes, count) + 1e-30)
    for shares in parts:
        shares *= nodes.weights / shares.sum(axis=0)
        found.append(
            Found(np.inf, shares.sum(axis=1), np.vstack([_member(form, x, own / own.sum()) for own in shares]))
        )
    return found


def _by_k_means(x: Array, nodes: Nodes, count: int) -> Array:
    """Shape (K, m). Sharp edges keep modes apart that lie far from each other."""
    centres = nodes.quantile((np.arange(count) + 0.5) / count)
    for _ in range(_LLOYD_STEPS):
        members = np.abs(x - centres[:, None]).argmin(axis=0) == np.arange(count)[:, None]
        masses = members @ nodes.weights
        centres = np.where(masses > 0, members @ (nodes.weights * x) / masses, centres)
    return members


def _member(form: LineForm, x: Array, weights: Array) -> Array:
    values = np.log(x) if form.family.log_columns(1)[0] else x
    mean = weights @ values
    variance = weights @ (values - mean) ** 2 + (1e-7 * np.ptp(values) + 1e-9) ** 2
    try:
        return form.family.estimate(np.array([[mean]]), np.array([[[variance]]]))
    except NotImplementedError:
        rows = Sketch.of((np.rint(x) if form.is_discrete else x)[:, None], 1000 * weights * (weights > 1e-7))
        return search(
            rows, form.family, seeder=kmeans_plus_plus_seeder, n_components=1, outliers="keep"
        ).mixture.parameters
