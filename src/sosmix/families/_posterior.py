"""What each row says of the quantity behind it: its component's mean or, with known errors, its true value."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from sosmix._data.batch import Batch
from sosmix._data.cells import Cells
from sosmix._types import Array
from sosmix.families._base import Family

_BISECTIONS = 48


def _has_true_values(family: Family, batch: Batch) -> bool:
    return batch.errors is not None and family._structure_name is not None


def posterior_means(family: Family, theta: Array, batch: Batch, chances: Array) -> Array:
    """Shape (N, n), given the components' probabilities (K, N)."""
    if _has_true_values(family, batch):
        return family._shapes(theta).expected(Cells.of(batch), chances).T
    return chances.T @ family.mean(theta)


def posterior_quantiles(family: Family, theta: Array, batch: Batch, chances: Array, levels: Array) -> Array:
    """In one column, shape (N, L)."""
    means, variances = family.mean(theta), family._variance(theta)
    if not (_has_true_values(family, batch) and variances.any()):
        order = np.argsort(means[:, 0])
        below = chances[order].cumsum(axis=0)[:-1]
        return means[order, 0][np.column_stack([(below < level).sum(axis=0) for level in levels])]
    if not (batch.is_exact | batch.is_rounded[:, None] | np.isnan(batch.values)).all():
        raise ValueError("The interval of a true value needs a measured one, not a limit. Leave censored rows out.")
    assert batch.errors is not None
    trust = np.where(np.isnan(batch.values.T), 0, variances / (variances + batch.errors.reshape(1, -1)))
    centres, spreads = means + trust * np.nan_to_num(batch.values.T - means), np.sqrt(variances * (1 - trust)) + 1e-300
    low, high = (
        np.tile(end, (len(levels), 1))
        for end in ((centres - 9 * spreads).min(axis=0), (centres + 9 * spreads).max(axis=0))
    )
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_above = (chances * ndtr((middle[:, None] - centres) / spreads)).sum(axis=1) >= levels[:, None]
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return high.T
