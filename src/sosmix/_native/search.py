"""The kernels of the search: splits, merges, partitions and projections of m rows in n columns."""

import numpy as np

from sosmix._native.library import floats, integers, into, lib, run
from sosmix._types import Array, IntArray

_CUTS = 4
"""As in pursuit.c."""


def pursued_projections(columns: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """From rows as columns (n, m): their `count` leading principal coordinates, and the `count` least Gaussian ones.

    The latter are uncorrelated enough to differ, have unit variance, and come from the columns, the principal axes,
    and the directions of extreme skewness and kurtosis (Peña and Prieto, 2001). Either may have fewer rows.
    """
    (n, m), found = columns.shape, np.empty(2, dtype=np.int64)
    leading, telling = np.empty((2, count, m))
    run(lib.projections, floats(columns, n * m), floats(weights, m), n, m, count, *map(into, (leading, telling, found)))
    return leading[: found[0]], telling[: found[1]]


def cuts(columns: Array, weights: Array, shares: Array, densities: Array) -> tuple[IntArray, Array]:
    """Ways to cut the components (K, m) in two: whose each is (C,), and the fractions (C, m) of the rows that leave."""
    (n, m), count = columns.shape, len(shares)
    leaving, counts = np.empty((count, _CUTS, m)), np.empty(count, dtype=np.int64)
    given = floats(columns, n * m), floats(weights, m), floats(shares, count * m), floats(densities, m)
    run(lib.cuts, *given, count, n, m, into(leaving), into(counts))
    components, which = np.nonzero(np.arange(_CUTS) < counts[:, None])
    return components, leaving[components, which]


def split_gains(parents: Array, children: Array, alone: Array, weights: Array) -> Array:
    """From the parents' responsibilities (C, m), and the joint log-densities of the children (C, 2, m) and of the
    parents `alone`."""
    gains, size = np.empty(len(parents)), parents.size
    given = floats(parents, size), floats(children, 2 * size), floats(alone, size), floats(weights, parents.shape[1])
    run(lib.split_gains, *given, *parents.shape, into(gains))
    return gains


def merge_gains(chances: Array, densities: Array, unions: Array, weights: Array, pairs: IntArray) -> Array:
    """From each row's `chances` (K, m) and log-density (m,), and the joint log-densities (P, m) of the pairs (2, P)."""
    (count, m), gains = unions.shape, np.empty(len(unions))
    given = floats(chances, len(chances) * m), floats(densities, m), floats(unions, count * m), floats(weights, m)
    run(lib.merge_gains, *given, integers(pairs[0], count), integers(pairs[1], count), count, m, into(gains))
    return gains


def likeliest(shares: Array) -> IntArray:
    """Each row's component, from responsibilities (K, m)."""
    labels = np.empty(shares.shape[1], dtype=np.int64)
    run(lib.likeliest, floats(shares, shares.size), *shares.shape, into(labels))
    return labels


def agreement(labels: IntArray, others: IntArray, weights: Array, count: int, slack: float) -> float:
    """The least share that one of `count` components has in common with its partner, given a `slack` of weight."""
    m = len(labels)
    return float(run(lib.agreement, integers(labels, m), integers(others, m), floats(weights, m), count, m, slack))


def sums_on_scales(above: Array, offsets: Array, steps: Array, shares: Array) -> Array:
    """For columns (n, m), their logarithms after `offsets` (n, s), and groups (K, m): the sums (n, 1 + s, 3, K)."""
    (n, m), s, count = above.shape, offsets.shape[1], len(shares)
    sums = np.empty((n, 1 + s, 3, count))
    given = floats(above, n * m), floats(offsets, n * s), floats(steps, n), floats(shares, count * m)
    run(lib.sums_on_scales, n, m, s, count, *given, into(sums))
    return sums
