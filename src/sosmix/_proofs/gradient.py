"""Lindsay's gradient D(η), the mean over the rows of p_η(x) / g(x), with a proven bound on its supremum.

On each panel D is interpolated at Chebyshev points. It is analytic, so its size on an ellipse around the panel bounds
the error (Trefethen, 2013, theorem 8.2), and each row's share of that size is at most its own peak.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from sosmix._types import Array
from sosmix.families._natural import Natural

_DEGREE, _ELLIPSE = 24, 3.8
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_ERROR = 4 / _ELLIPSE**_DEGREE / (_ELLIPSE - 1)
_ALONG, _ACROSS = (_ELLIPSE + 1 / _ELLIPSE) / 2, (_ELLIPSE - 1 / _ELLIPSE) / 2
_EDGE = 1e-13
"""The count that the largest amount may expect at an end of the family's range, where η is infinite."""
_MOST_PANELS = 4000
_BLOCK_CELLS, _WORTH_A_THREAD = 1 << 16, 1 << 22


@dataclass(frozen=True, eq=False)
class WeightedRows:
    law: Natural
    totals: Array
    amounts: Array
    weights: Array

    @cached_property
    def peaks(self) -> Array:
        """The likeliest η of each row. Their range holds the supremum of D, but for a factor of 1 + `_EDGE`."""
        (low, high), means = self.law.ends, self.totals / self.amounts
        edge = min(_EDGE / self.amounts.max(), means.min(where=means > low, initial=np.inf))
        return self.law.natural(means.clip(low + edge, high - max(edge, 1e-15)))

    @cached_property
    def rounding(self) -> float:
        """Relative, in D. An exponent is a difference of terms this large."""
        sizes = np.abs(self.peaks * self.totals) + self.amounts * np.abs(self.law.cumulant(self.peaks))
        return float(
            8 * np.finfo(float).eps * (100 + sizes.max()) + _EDGE + 1e-15 * self.amounts.max() * (self.law.ends[1] == 1)
        )

    def blocks(self, width: int) -> Iterator[slice]:
        step = max(64, _BLOCK_CELLS // max(width, 1))
        return (slice(start, start + step) for start in range(0, len(self.weights), step))

    def summed(self, part: Callable[[slice], Array], width: int) -> Array:
        """Over blocks of rows, in two threads if they are many."""

        def over(blocks: list[slice]) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray(sum(map(part, blocks)))

        blocks = list(self.blocks(width))
        if width * len(self.weights) < _WORTH_A_THREAD:
            return over(blocks)
        with ThreadPoolExecutor(1) as pool:
            other = pool.submit(over, blocks[1::2])
            return over(blocks[::2]) + other.result()

    def exponents(self, eta: Array, offsets: Array) -> Callable[[slice], Array]:
        """From a block of rows to their log-likelihoods (G, ·) plus their offsets."""
        left = np.column_stack([eta, -self.law.cumulant(eta), np.ones(len(eta))])
        return lambda block: left @ np.array([self.totals[block], self.amounts[block], offsets[block]])

    def log_mixture(self, eta: Array, shares: Array) -> Array:
        found = np.zeros(len(self.weights))
        exponents = self.exponents(eta, found)
        for block in self.blocks(len(eta)):
            terms = exponents(block) + np.log(shares)[:, None]
            top = terms.max(axis=0)
            found[block] = top + np.log(_exp(terms - top).sum(axis=0))
        return found


class Gradient:
    """It keeps its panels from one mixture to the next."""

    def __init__(self, rows: WeightedRows, tolerance: float, edges: Array | None = None) -> None:
        self.rows, self._tolerance = rows, tolerance
        low, high = rows.peaks.min(), rows.peaks.max()
        self.edges = np.append(low, np.union1d(np.clip([] if edges is None else edges, low, high), high))
        self.edges = self.edges[1:] if len(self.edges) > 2 and self.edges[1] == low else self.edges

    def peaks(self, log_mixture: Array) -> tuple[Array, float]:
        """The local maxima of D above 1, the highest first, and a bound on it: infinite if that takes too long."""
        rows = self.rows
        offsets = np.log(rows.weights / rows.weights.sum()) - log_mixture
        low, high, errors = self._panels(offsets)
        if not len(low):
            return low, np.inf if len(self.edges) > _MOST_PANELS else 1.0
        exponents = rows.exponents(((low + high)[:, None] / 2 + np.outer(high - low, _NODES) / 2).ravel(), offsets)
        values = rows.summed(lambda block: _exp(exponents(block)).sum(axis=1), len(low) * len(_NODES))
        places, heights, bound = [], [], 1.0
        for start, end, error, own in zip(
            low, high, errors, values.reshape(len(low), -1) @ _TO_COEFFICIENTS.T, strict=True
        ):
            if own[0] + np.abs(own[1:]).sum() + error > 1:
                slope = chebyshev.chebtrim(chebyshev.chebder(own), 1e-17 * np.abs(own).max())
                turns = np.union1d(chebyshev.chebroots(slope).real.clip(-1, 1), [-1, 1])
                tops = chebyshev.chebval(turns, own)
                bound, beside = max(bound, tops.max() + error), np.pad(tops, 1)
                is_peak = (tops > np.maximum(1, beside[:-2])) & (tops >= beside[2:])
                is_peak[[0, -1]] &= [start == self.edges[0], end == self.edges[-1]] | (tops[[0, -1]] == tops.max())
                places.extend((start + end) / 2 + (end - start) / 2 * turns[is_peak])
                heights.extend(tops[is_peak])
        return np.array(places)[np.argsort(heights)[::-1]], bound * (1 + rows.rounding)

    def _panels(self, offsets: Array) -> tuple[Array, Array, Array]:
        """The ends of those on which D may pass 1, and the error of interpolation on each."""
        low, high, found = self.edges[:-1], self.edges[1:], []
        while len(low):
            if len(self.edges) > _MOST_PANELS:
                return low[:0], low[:0], low[:0]
            is_open = (envelopes := self._envelope(low, high, 0 * low, offsets)) > 1 - 1e-9
            low, high, envelopes = low[is_open], high[is_open], envelopes[is_open]
            middle, half = (low + high) / 2, (high - low) / 2
            around = middle - _ALONG * half, middle + _ALONG * half
            errors = _ERROR * self._envelope(*around, self.rows.law.growth(*around, _ACROSS * half), offsets)
            is_fine = errors <= self._tolerance * np.maximum(1, envelopes / 100)
            found.append(np.array([low, high, errors])[:, is_fine])
            self.edges = np.insert(self.edges, np.searchsorted(self.edges, cuts := np.sort(middle[~is_fine])), cuts)
            low, high = np.append(low[~is_fine], middle[~is_fine]), np.append(middle[~is_fine], high[~is_fine])
        low, high, errors = np.hstack(found)
        return low, high, errors

    def _envelope(self, low: Array, high: Array, growth: Array, offsets: Array) -> Array:
        rows, (at_low, at_high) = self.rows, (self.rows.law.cumulant(end)[:, None] for end in (low, high))

        def part(block: slice) -> Array:
            peaks = rows.peaks[block]
            cumulants = np.where(
                peaks < low[:, None], at_low, np.where(peaks > high[:, None], at_high, rows.law.cumulant(peaks))
            )
            terms = peaks.clip(low[:, None], high[:, None]) * rows.totals[block] + offsets[block]
            return _exp(terms + (growth[:, None] - cumulants) * rows.amounts[block]).sum(axis=1)

        return np.nan_to_num(rows.summed(part, len(low)), nan=np.inf, posinf=np.inf)


def _exp(values: Array) -> Array:
    """In place. Subnormal numbers are slow."""
    return np.exp(np.maximum(values, -300, out=values), out=values)
