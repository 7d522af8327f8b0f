"""How far a recorded value may lie from the true one: on a grid, in heaps on round numbers, or on a rotated lattice.

Each heap would be a peak and a component. So the column counts as known only to the spacing of its heaps. They are
found by their counts alone, which also finds round numbers in another unit.

Rounded rows are point masses, and a proof that took them at their word would count those. So each row is credited
only with the worst value that the test function takes anywhere that the row may have been.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sosmix._data.grids import Tallies, column_blocks, grid_of, is_on_grid, tally
from sosmix._data.sketch import Sketch
from sosmix._native import proofs as kernels
from sosmix._types import Array

_MOST_VALUES, _MOST_DIFFERENCES, _MOST_COLUMNS = 300, 200, 64
_TOLERANCE, _COARSEST = 2e-5, 5e-4
"""Of the column's range: how closely differences must match, and how closely at least after rounding."""
_LEAST_RECURRENCES, _ENOUGH_REPEATED = 4, 15
_UNEVEN = 0.3
"""The typical log-ratio of successive gaps, above which they do not just widen slowly, as logarithms do."""
_TOWERING_ROOTS, _TOWERING_RATIO = 1.5, 1.2
"""A heap's count exceeds a finer value's by this much in its root, which is two standard errors, and by this factor."""
_MOST_HEAPS, _MOST_COPIES = 300, 20_000
_LEAST_HEAP = (1 + _TOWERING_ROOTS) ** 2
_LEAST_ON_A_GRID, _DOMINANT = 4, 0.8
_UNLIKELY = 8
"""The odds against counts sharing a divisor by chance, from which they count as rounded."""


def lattice_radii(rows: Array, counts: Array) -> Array:
    """How far (n,) each column of distinct rows (M, n) may be off for that reason; 0 where nothing shows it."""
    radii = np.zeros(rows.shape[1])
    for j, column in enumerate(rows.T[:_MOST_COLUMNS] if counts.max() > counts.min() else ()):
        values, totals = tally(column, counts)
        if len(values) <= _LEAST_RECURRENCES:
            continue
        grid, span = grid_of(values, totals), np.ptp(values)
        tolerance = max(_TOLERANCE * span, 1.5 * grid[0] if grid else 0.0)
        are_rows_tied = rows.shape[1] > 1 and len(values) > 0.8 * len(rows)
        if tolerance < _COARSEST * span and (
            are_rows_tied or np.median(np.abs(np.diff(np.log(np.diff(values))))) > _UNEVEN
        ):
            # Where enough values repeat, the single ones would only add chance differences.
            n_repeated = np.count_nonzero(totals > totals.min())
            most = min(n_repeated, _MOST_VALUES) if n_repeated >= _ENOUGH_REPEATED else _MOST_VALUES
            commonest = values[np.argsort(-totals, kind="stable")[:most]]
            radii[j] = sum(_generators(commonest, tolerance, len(commonest) / (5 if grid else 20))) / 2
    return radii


def _generators(values: Array, tolerance: float, least: float) -> list[float]:
    """The differences between values that recur, as none do by chance, and are no sums of commoner ones."""
    differences = np.sort(np.abs(values[:, None] - values)[np.triu_indices(len(values), 1)])
    differences = differences[differences > 10 * tolerance]

    def within(reach: float) -> Array:
        return np.searchsorted(differences, differences + reach) - np.searchsorted(differences, differences - reach)

    near = within(tolerance)
    # Chance puts as many into each of the next such widths.
    excess = near - (within(10 * tolerance) - near) / 9
    is_common = excess >= np.maximum(max(_LEAST_RECURRENCES, excess.max(initial=0) / 4), 4 * (near - excess) + 1)
    if excess[is_common].max(initial=0) < least:
        return []
    seen, generators = np.zeros(1), []
    for difference in differences[is_common][np.argsort(-excess[is_common], kind="stable")]:
        if len(seen) < _MOST_DIFFERENCES and np.abs(seen - difference).min() > 2 * tolerance:
            if np.abs(np.abs([seen[:, None] + seen, seen[:, None] - seen]) - difference).min() > 3 * tolerance:
                generators.append(float(difference))
            seen = np.append(seen, difference)
    return generators


def heap_spacings(rows: Array, counts: Array) -> Array:
    """Shape (n,), for distinct rows (M, n) that occur `counts` (M,) times; 0 for a column without heaps."""
    found = np.zeros(rows.shape[1])
    for block in column_blocks(*rows.shape[::-1]):
        tallies = Tallies.of(rows.T[block], counts)
        for j in np.flatnonzero((tallies.counts > _LEAST_HEAP).sum(axis=1) > 1):
            values, totals = _merged(*(own[j, : tallies.lengths[j]] for own in (tallies.values, tallies.counts)))
            found[block.start + j] = max(_spacing(values, totals), _dominant_step(values, totals))
    return found


def without_heaps(sketch: Sketch) -> Sketch:
    """For a fit, which would spend its components on the heaps: each copy of a row is moved within their spacing."""
    if not (spacings := heap_spacings(sketch.rows, sketch.weights)).any():
        return sketch
    rng = np.random.default_rng(0)
    copies = np.ceil(sketch.weights * min(1.0, _MOST_COPIES / sketch.total)).astype(np.intp)
    rows = np.repeat(sketch.rows, copies, axis=0)
    rows = (rows + spacings * rng.uniform(-0.5, 0.5, rows.shape)).clip(rows.min(axis=0), rows.max(axis=0))
    return Sketch.of(rows, np.repeat(sketch.weights / copies, copies))


def _merged(values: Array, counts: Array) -> tuple[Array, Array]:
    """Values that differ only by the arithmetic that made them count as one."""
    noise = 1e-9 * np.subtract(*np.quantile(values, [0.9, 0.1])) + 2 * np.spacing(np.abs(values[1:]))
    starts = np.flatnonzero(np.append(True, np.diff(values) > noise))
    return values[starts], np.add.reduceat(counts, starts)


def _dominant_step(values: Array, counts: Array) -> float:
    """Of a grid of heaps that holds most rows. The few finer values then need not lie between each two."""
    if len(heaps := values[counts > _LEAST_HEAP]) < _LEAST_ON_A_GRID:
        return 0.0
    step = float(np.quantile(np.diff(heaps), 0.5, method="lower"))
    is_on = is_on_grid((values - values[counts.argmax()]) / step)
    return step if (~is_on).sum() > 1 and counts[is_on].sum() > _DOMINANT * counts.sum() else 0.0


def _spacing(values: Array, counts: Array) -> float:
    """The widest between two neighbouring heaps. Piles on the least and the greatest value alone are limits."""
    if len(counts) < 3:
        return 0.0
    finer = np.minimum((np.sqrt(counts) - _TOWERING_ROOTS).clip(0) ** 2, counts / _TOWERING_RATIO)
    below, found = np.append(0, counts.cumsum()), 0.0
    for low, high in _candidates(counts, finer):
        gap = values[high] - values[low]
        if gap > found and low + 1 < high and _are_neighbours(values, counts, finer, low, high):
            excess = (_between(values, counts, low, high) - counts[low + 1 : high]).min()
            # A small heap is lost in the noise once it is spread among the square of half its rows.
            found = max(found, gap * min(1, (excess / 2) ** 2 / (below[high] - below[low + 1])))
    return float(found)


def _candidates(counts: Array, finer: Array) -> Iterator[tuple[int, int]]:
    """Each value that towers over its neighbour, with the next such one, and with the next that is about as common.

    The second kind finds the heaps on tens among those on fives.
    """
    is_above = {side: np.roll(counts, -side)[1:-1] <= finer[1:-1] for side in (1, -1)}
    alone = np.flatnonzero([counts[1] <= finer[0], *(is_above[1] & is_above[-1]), counts[-2] <= finer[-1]])
    yield from (pair for pair in pairwise(alone[:_MOST_HEAPS]) if pair != (0, len(counts) - 1))
    for side, towers in ((side, 1 + np.flatnonzero(own)) for side, own in is_above.items()):
        for own in towers[np.argsort(-counts[towers], kind="stable")[:_MOST_HEAPS]]:
            other = own + side * (1 + int((counts[own + side :: side] > finer[own]).argmax()))
            yield min(own, other), max(own, other)


def _between(values: Array, heights: Array, low: int, high: int) -> Array:
    """At the values between two, the heights on a geometric slope from one to the other."""
    return np.exp(np.interp(values[low + 1 : high], values[[low, high]], np.log(heights[[low, high]] + 1e-9)))


def _are_neighbours(values: Array, counts: Array, finer: Array, low: int, high: int) -> bool:
    """Whether both stand alone above finer values, and those do not thin out between them as between real peaks."""
    gap, between = values[high] - values[low], counts[low + 1 : high]
    for own, outer in ((low, low - 1), (high, high + 1)):
        if 0 <= outer < len(values) and counts[outer] > finer[own] and abs(values[outer] - values[own]) < 0.75 * gap:
            return False
    ends = np.searchsorted(values, values[low] + gap * np.array([-0.333, 0.333, 0.667, 1.333]))
    starts, stops = (ends[0], low + 1, ends[1], ends[2], high + 1), (low, ends[1], ends[2], high, ends[3])
    before, first, middle, last, after = (counts[start:stop].sum() for start, stop in zip(starts, stops, strict=True))
    flanks = max(min(first, last), min(before, after))
    is_level = middle > 0 and np.sqrt(middle) > max(np.sqrt(flanks) - 1, np.sqrt(flanks / 2))
    # A heap is in proportion to the finer values beside it, and the sharp edge of a further group is not.
    expected = (first + last) * counts[[low, high]] / counts[[low, high]].sum()
    is_in_proportion = (np.sqrt([first, last]) > np.sqrt(expected) / 2 - 1).all()
    return bool(is_level and is_in_proportion and (between <= _between(values, finer, low, high)).all())


def rounding_radii(rows: Array, counts: Array) -> Array:
    """Half the step (M, n) of each value's column, for distinct rows (M, n) that occur `counts` (M,) times.

    No gap between recorded values is less than the step of an even grid, so for such a grid this is never too small.
    Nor is it for significant digits. A value that repeats beside another takes the least gap near it, which follows
    other grids that widen slowly, such as the logarithms of counts. Among heaps, any repeated value may be one.
    """
    radii = kernels.rounding_radii(rows, counts)
    for j in np.flatnonzero(spacings := heap_spacings(rows, counts)):
        places = np.unique(rows[:, j], return_inverse=True)[1]
        radii[j] = np.maximum(radii[j], spacings[j] / 2 * (np.bincount(places, counts) > 1)[places])
    return np.maximum(radii.T, lattice_radii(rows, counts))


def radii_of_counts(rows: Array, counts: Array) -> Array:
    """The same (n,) for columns of whole numbers, which are exact unless they are heaped or all lie on a wider grid."""
    radii = heap_spacings(rows, counts) / 2
    for j, values in enumerate(map(np.unique, rows.T)):
        step = np.gcd.reduce(np.diff(values.clip(max=2**53)).astype(np.int64))
        if step > 1 and (len(values) - 2) * np.log(step) >= np.log(_UNLIKELY):
            radii[j] = max(radii[j], step // 2)
    return radii


@dataclass(frozen=True, eq=False)
class Spreading:
    """Puts rounded values back somewhere in their cells, so that the gaps of a grid are no valleys."""

    cells: Array
    """Shape (n, M, 3), for each column: the least of each run of equal values, and the ends of its cell."""
    blur: Array
    """Shape (n,): the deviation that smooths out a rotated grid, or heaps."""
    is_heaped: bool

    @classmethod
    def of(cls, sketch: Sketch) -> Spreading:
        rows, counts, heaps = sketch.rows, sketch.weights, heap_spacings(sketch.rows, sketch.weights)
        cells = kernels.rounding_cells(rows, counts)
        return cls(cells, np.maximum(lattice_radii(rows, counts), heaps / 2), bool(heaps.any()))

    def deviations(self, rows: Array) -> Array:
        return np.hypot(np.diff(kernels.rounding_ends(self.cells, rows), axis=0)[0] / 12**0.5, self.blur)

    def spread(self, rows: Array, rng: np.random.Generator) -> Array:
        return rng.uniform(*kernels.rounding_ends(self.cells, rows)) + self.blur * rng.standard_normal(rows.shape)
