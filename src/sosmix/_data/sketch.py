"""A weighted sample of bounded size that stands in for data of any length."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sosmix._types import Array, IntArray

_MAX_ROWS = 1 << 17
_MAX_CELLS = 1 << 24
_BLOCK_CELLS = 1 << 15
_LEVEL_BITS, _BUCKET_BITS = 40, 22
_WORTH_BUCKETS = 2_000_000
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Sketch:
    """Distinct rows (m, n) in an order that depends on their values alone, and weights (m,) that sum to the data's.

    Up to a capacity these are the data themselves. Past it they are an evenly spaced sample along that order. No
    random numbers are used. `a + b` stands for the joined data.
    """

    rows: Array
    weights: Array
    is_exact: bool

    @classmethod
    def of(cls, X: Array, weights: Array | None = None) -> Sketch:
        """From finite rows (N, n) and weights (N,), not all zero."""
        if weights is not None and not weights.all():
            X, weights = X[weights > 0], weights[weights > 0]
        size, length = min(_MAX_ROWS, _MAX_CELLS // X.shape[1]), len(X)
        ends = _ends(X)
        if length > _WORTH_BUCKETS:
            chosen, weights = _thin_buckets(_levels(X, ends), weights, size)
            X = X.take(chosen, axis=0)
        first, totals = _distinct(X, weights, _levels(X, ends))
        kept, shares = _thin(totals, size)
        return cls(X[first[kept]], shares, len(X) == length and len(shares) == len(totals))

    @property
    def total(self) -> float:
        """The number of rows that this stands for."""
        return float(self.weights.sum())

    @property
    def effective_size(self) -> float:
        """The sample size that its information is worth."""
        return self.total if self.is_exact else min(self.total, self.total / float(self.weights.min()))

    def part(self, kept: Array) -> Sketch:
        """The rows of the mask `kept`; all of them if it would leave none."""
        return self if kept.all() or not kept.any() else Sketch(self.rows[kept], self.weights[kept], self.is_exact)

    def thinned(self, size: int) -> Sketch:
        """A sketch of at most `size` rows."""
        if len(self.rows) <= size:
            return self
        kept, shares = _thin(self.weights, size)
        return Sketch(self.rows[kept], shares, False)

    def __add__(self, other: Sketch) -> Sketch:
        both = Sketch.of(np.concatenate([self.rows, other.rows]), np.concatenate([self.weights, other.weights]))
        return Sketch(both.rows, both.weights, both.is_exact and self.is_exact and other.is_exact)


def _distinct(X: Array, weights: Array | None, levels: Array) -> tuple[IntArray, Array]:
    """The position of each distinct row, in canonical order, and its total weight."""
    order, tied = _sorted(levels)

    def differs() -> Array:
        """For each tied row, whether it is unlike the one before."""
        result = np.zeros(len(tied), dtype=bool)
        for column in X.T:
            result |= column[order[tied]] != column[order[tied - 1]]
        return result

    if (unlike := differs()).any():
        runs = np.union1d(tied - 1, tied)
        run_numbers = np.cumsum(~np.isin(runs, tied))
        order[runs] = order[runs][np.lexsort((*X[order[runs]].T[::-1], run_numbers))]
        unlike = differs()
    totals = np.broadcast_to(1.0, len(X)) if weights is None else weights[order]
    if unlike.all():
        return order, totals
    starts = np.delete(np.arange(len(X)), tied[~unlike])
    return order[starts], np.add.reduceat(totals, starts)


def _blocks(X: Array) -> Iterator[tuple[slice, Array]]:
    """Runs of rows, as contiguous columns (n, m)."""
    step = max(1024, _BLOCK_CELLS // X.shape[1])
    return ((np.s_[i : i + step], np.array(X[i : i + step].T, dtype=float, order="C")) for i in range(0, len(X), step))


def _ends(X: Array) -> Array:
    """The lowest and the highest value of each column, shape (2, n, 1)."""
    ends = np.array([(columns.min(axis=1), columns.max(axis=1)) for _, columns in _blocks(X)])
    return np.array([ends.min(axis=(0, 1)), ends.max(axis=(0, 1))])[:, :, None]


def _levels(X: Array, ends: Array) -> Array:
    """Each row's place along an oblique line through that box, as a whole number (N,) of `_LEVEL_BITS` bits."""
    low, span = ends[0], np.where(ends[1] > ends[0], ends[1] - ends[0], 1.0)
    slopes = 1 + np.arange(1, len(low) + 1)[:, None] * _GOLDEN % 1
    slopes *= (2.0**_LEVEL_BITS - 1) / slopes.sum()
    levels = np.empty(len(X), dtype=np.int64)
    for rows, along in _blocks(X):
        along -= low
        along /= span
        along *= slopes
        along.astype(np.int64).sum(axis=0, out=levels[rows])
    return levels


def _sorted(levels: Array) -> tuple[IntArray, IntArray]:
    """The order of the levels, and the places in that order that tie with the place before.

    Each row's position rides in the low bits of its key: sorting plain integers is several times faster than argsort.
    """
    index_bits = len(levels).bit_length()
    keys = levels >> max(_LEVEL_BITS + index_bits - 62, 0) << index_bits | np.arange(len(levels))
    keys.sort()
    tied = np.flatnonzero(keys[1:] ^ keys[:-1] < 1 << index_bits) + 1
    return (keys & (1 << index_bits) - 1).astype(np.intp, copy=False), tied


def _thin_buckets(levels: Array, weights: Array | None, size: int) -> tuple[IntArray, Array]:
    """Thin whole buckets of nearby levels first, so that few rows need sorting. Returns rows and their new weights.

    `levels` is overwritten.
    """
    buckets = np.right_shift(levels, _LEVEL_BITS - _BUCKET_BITS, out=levels)
    masses = np.bincount(buckets, weights)
    used = np.flatnonzero(masses)
    kept, shares = _thin(masses[used].astype(float), size)
    factors = np.zeros(len(masses))
    factors[used[kept]] = shares / masses[used[kept]]
    chosen = np.flatnonzero((factors > 0).take(buckets))
    return chosen, factors.take(buckets.take(chosen)) * (1.0 if weights is None else weights[chosen])


def _thin(weights: Array, size: int) -> tuple[IntArray, Array]:
    """Systematic sampling: heavy rows stay as they are, and each other row kept stands for an equal share."""
    if len(weights) <= size:
        return np.arange(len(weights)), np.array(weights)
    total = weights.sum()
    if weights.min() == weights.max():
        places = np.ceil(_marks(size, total) * len(weights) / size).astype(np.intp) - 1
        return places, np.full(size, total / size)
    heavy, share = np.zeros(len(weights), dtype=bool), total / size
    while (more := weights > share).sum() > heavy.sum():
        heavy = more
        share = weights[~heavy].sum() / (size - heavy.sum())
    running = np.cumsum(np.where(heavy, 0.0, weights) if heavy.any() else weights)
    light = np.searchsorted(running, _marks(size - heavy.sum(), running[-1]) * share)
    kept, times = np.unique(np.concatenate([np.flatnonzero(heavy), light]), return_counts=True)
    return kept, np.where(heavy[kept], weights[kept], share * times)


def _marks(count: int, total: float) -> Array:
    """One in each unit interval. The phase changes with the total, so that repeated thinning favours no rows."""
    return np.arange(count) + 0.1 + 0.8 * (round(total) * _GOLDEN % 1)
