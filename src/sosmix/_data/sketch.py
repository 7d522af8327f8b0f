"""A weighted sample of bounded size that stands in for data of any length."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sosmix._data.batch import Batch, as_batch
from sosmix._native.rows import fill_buckets, find_levels, rows_in_buckets, scanned, thin_weights
from sosmix._types import Array, IntArray

_MAX_ROWS = 1 << 17
_MAX_CELLS = 1 << 24
_LEVEL_BITS, _BUCKET_BITS = 40, 22
_WORTH_BUCKETS = 2_000_000
_RARE = 0.1
"""A column with values in a smaller share of the rows is thinned as if it had this share."""
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Sketch:
    """Distinct rows in an order that depends on their values alone, and weights (m,) that sum to the data's.

    Up to a capacity these are the data themselves. Past it they are an evenly spaced sample along that order, in which
    a rare label or a rarely filled column keeps more than its share. No random numbers are used. `a + b` stands for
    the joined data.
    """

    batch: Batch
    weights: Array
    is_exact: bool
    sampling_weights: Array | None = None
    """Shape (m,): Σ w² / Σ w over the given rows behind each. None if weights count repeats."""

    @classmethod
    def of(cls, X: Array | Batch, weights: Array | None = None, sampling_weights: Array | None = None) -> Sketch:
        """From a batch or finite rows (N, n), and weights (N,), not all zero."""
        batch, own = as_batch(X), sampling_weights
        if weights is not None and not weights.all():
            batch, weights, own = batch[weights > 0], weights[weights > 0], own if own is None else own[weights > 0]
        size, length = min(_MAX_ROWS, _MAX_CELLS // batch.n), len(batch)
        points = (
            batch.values if batch.lower is None else np.fmax(batch.values, np.nan_to_num(np.fmin.reduce(batch.values)))
        )
        if length > _WORTH_BUCKETS:
            chosen, levels, factors = _thin_buckets(points, _times(weights, _importance(batch, weights)), size)
            batch, own = batch[chosen], own if own is None else own[chosen]
            weights = factors if weights is None else factors * weights[chosen]
        else:
            levels = _levels(points)
        order, starts = _distinct(batch, levels)

        def summed(values: Array) -> Array:
            return values if starts is None else np.add.reduceat(values, starts)

        totals = summed(np.broadcast_to(1.0, len(batch)) if weights is None else weights[order])
        if own is not None and weights is not None:
            own = summed((weights * own)[order]) / totals
        first = order if starts is None else order[starts]
        importance = _importance(batch, weights) if len(first) > size else None
        kept, shares = _thin(totals, size, None if importance is None else importance[first])
        is_exact = len(batch) == length and len(shares) == len(totals)
        return cls(batch[first[kept]], shares, is_exact, own if own is None else own[kept])

    @property
    def rows(self) -> Array:
        """The values, shape (m, n)."""
        return self.batch.values

    @property
    def total(self) -> float:
        """The number of rows that this stands for."""
        return float(self.weights.sum())

    @property
    def fingerprint(self) -> str:
        """Of the values and the weights."""
        return hashlib.sha256(self.rows.tobytes() + self.weights.tobytes()).hexdigest()

    @cached_property
    def effective_size(self) -> float:
        """The sample size that its information is worth."""
        if self.is_exact:
            return self.total
        importance = _importance(self.batch, self.weights)
        return self.total / max(1.0, float((self.weights if importance is None else self.weights * importance).min()))

    @property
    def design_effects(self) -> Array | None:
        """Shape (m,): by how much sampling weights multiply the variance that each row adds to a weighted mean."""
        if self.sampling_weights is None or self.is_exact:
            return self.sampling_weights
        return np.maximum(self.sampling_weights, self.weights.min()) * (self.effective_size / self.total)

    @property
    def repeats(self) -> Array:
        """Shape (m,): how many observed rows each stands for."""
        return self.weights if self.sampling_weights is None else self.weights / self.sampling_weights

    def scaled(self, factor: float) -> Sketch:
        own = self.sampling_weights
        return Sketch(self.batch, self.weights * factor, self.is_exact, own if own is None else own * factor)

    def holding(self, batch: Batch) -> Sketch:
        """With these rows in place of its own, one for one."""
        return replace(self, batch=batch)

    def part(self, kept: Array) -> Sketch:
        """The rows of the mask `kept`; all of them if it would leave none."""
        return self if kept.all() or not kept.any() else self._chosen(kept, self.weights[kept], self.is_exact)

    def thinned(self, size: int, importance: Array | None = None) -> Sketch:
        """A sketch of at most `size` rows, each kept in proportion to its weight times its `importance` (m,)."""
        if len(self.rows) <= size:
            return self
        importance = _importance(self.batch, self.weights) if importance is None else importance
        return self._chosen(*_thin(self.weights, size, importance), False)

    def _chosen(self, kept: Array, weights: Array, is_exact: bool) -> Sketch:
        own = self.sampling_weights
        return Sketch(self.batch[kept], weights, is_exact, own if own is None else own[kept])

    def __add__(self, other: Sketch) -> Sketch:
        parts, own = (self, other), None
        if any(part.sampling_weights is not None for part in parts):
            own = np.concatenate([part.weights / part.repeats for part in parts])
        both = Sketch.of(Batch.joined([self.batch, other.batch]), np.concatenate([self.weights, other.weights]), own)
        return replace(both, is_exact=both.is_exact and self.is_exact and other.is_exact)


def _importance(batch: Batch, weights: Array | None) -> Array | None:
    """Shape (m,), above 1 for the rows with a rare label, or a value in a column where few have one. Or None."""
    found = None
    if batch.labels is not None:
        classes = np.unique(batch.labels, return_inverse=True)[1]
        sizes = np.bincount(classes, weights)
        found = np.maximum(_RARE * sizes.mean() / sizes, 1)[classes]
    if batch.lower is None or batch.upper is None:
        return found
    is_pinned = np.isfinite(batch.lower) & np.isfinite(batch.upper)
    shares = np.average(is_pinned, axis=0, weights=weights)
    rare = np.flatnonzero((shares > 0) & (shares < _RARE))
    return _times(found, (is_pinned[:, rare] * (_RARE / shares[rare])).max(axis=1, initial=1.0) if len(rare) else None)


def _times(first: Array | None, second: Array | None) -> Array | None:
    return second if first is None else first if second is None else first * second


def _distinct(batch: Batch, levels: Array) -> tuple[IntArray, IntArray | None]:
    """The canonical order of the rows, and where in it each distinct row starts; None if all are distinct."""
    order, tied = _sorted(levels)
    if not len(tied):
        return order, None
    columns = batch.key_columns()

    def differs() -> Array:
        """For each tied row, whether it is unlike the one before."""
        result, own, before = np.zeros(len(tied), dtype=bool), order[tied], order[tied - 1]
        for column in columns:
            result |= column[own] != column[before]
        return result

    if (unlike := differs()).any():
        runs = np.union1d(tied - 1, tied)
        run_numbers, rows = np.cumsum(~np.isin(runs, tied)), order[runs]
        order[runs] = rows[np.lexsort((*(column[rows] for column in columns[::-1]), run_numbers))]
        unlike = differs()
    return order, None if unlike.all() else np.delete(np.arange(len(levels)), tied[~unlike])


def _line_through(X: Array) -> Array:
    """An oblique one through the box of the rows: each column's least value, its span and its slope, shape (3, n)."""
    low, high, _ = scanned(X)
    slopes = 1 + np.arange(1, len(low) + 1) * _GOLDEN % 1
    return np.array([low, np.where(high > low, high - low, 1.0), slopes * ((2.0**_LEVEL_BITS - 1) / slopes.sum())])


def _levels(X: Array) -> IntArray:
    """Each row's place along that line, as a whole number (N,) of `_LEVEL_BITS` bits."""
    return find_levels(X, _line_through(X))


def _sorted(levels: Array) -> tuple[IntArray, IntArray]:
    """The order of the levels, and the places in that order that tie with the place before.

    Each row's position rides in the low bits of its key: sorting plain integers is several times faster than argsort.
    """
    index_bits = len(levels).bit_length()
    keys = levels >> max(_LEVEL_BITS + index_bits - 62, 0) << index_bits | np.arange(len(levels))
    keys.sort()
    tied = np.flatnonzero(keys[1:] ^ keys[:-1] < 1 << index_bits) + 1
    return (keys & (1 << index_bits) - 1).astype(np.intp, copy=False), tied


def _thin_buckets(X: Array, weights: Array | None, size: int) -> tuple[IntArray, IntArray, Array]:
    """Thin whole buckets of nearby levels first, so that few rows need sorting.

    Returns the rows' positions, their levels, and the factors of their weights.
    """
    line, low_bits = _line_through(X), _LEVEL_BITS - _BUCKET_BITS
    kept, shares = _thin(masses := fill_buckets(X, weights, line, low_bits, _BUCKET_BITS), size)
    is_kept, factors = np.zeros(len(masses), dtype=bool), masses
    is_kept[kept], factors[kept] = True, shares / masses[kept]
    positions, levels = rows_in_buckets(X, line, low_bits, is_kept)
    return positions, levels, factors.take(levels >> low_bits, mode="wrap")


def _thin(weights: Array, size: int, importance: Array | None = None) -> tuple[IntArray, Array]:
    """Systematic sampling: heavy rows stay as they are, and each other row kept stands for an equal share."""
    if len(weights) <= size:
        return np.arange(len(weights)), np.array(weights)
    if importance is not None:
        kept, shares = _thin(weights * importance, size)
        return kept, shares / importance[kept]
    total = weights.sum()
    phase = 0.1 + 0.8 * (round(total) * _GOLDEN % 1)  # It changes with the total: repeated thinning favours no rows.
    return thin_weights(weights, size, phase)
