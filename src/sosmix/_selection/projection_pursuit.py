"""Projections along which a group of rows looks like more than one cluster (Peña and Prieto, 2001)."""

from __future__ import annotations

import numpy as np

from sosmix._native import kernel
from sosmix._types import Array


def telling_projections(columns: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """From rows as columns (n, m): their `count` leading principal coordinates, and the `count` least Gaussian ones.

    The latter are uncorrelated enough to differ, have unit variance, and come from the columns, the principal axes,
    and the directions of extreme skewness and kurtosis. Either may have fewer than `count` rows.
    """
    (leading, telling), found = np.empty((2, count, len(weights))), np.empty(2, dtype=np.int64)
    kernel.projections(columns, weights, *columns.shape, count, leading, telling, found)
    return leading[: found[0]], telling[: found[1]]
