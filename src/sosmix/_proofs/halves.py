"""The split of the rows into those that choose the regions and those that test them.

Every copy of every row tosses its own coin. Independent rows then give two independent samples, with ties and weights
too. Dealing rows out in turn, or halving a count, would make the halves alike, and the test worthless.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray

# The first half's share of the rows falls between these, so that it has about so many: more improve the regions little.
_FIRST_SHARE, _LEAST_SHARE = 0.4, 0.15
_MOST_FIRST_ROWS = 10_000
LEAST_SECOND_SHARE = 1 - _FIRST_SHARE
# The wealth is read after each batch. More batches catch more of its peaks, as far as memory allows.
_MOST_BATCHES, _BATCH_CELLS = 128, 1 << 21
# Counts stay exact as floats.
_MOST_ROWS = 2.0**50
# For a table of up to so many cells, the number of splits.
_SPLITS = ((2000, 8), (12_000, 4), (100_000, 2))
_BUDGET, _CELLS_OF_A_SMALL_FIT = 20, 12_000
_SORTING_COLUMNS = 1, 8, 64
_FEW_ROWS = 1500
"""Of these, a first half may well miss a component that all of them show."""


@dataclass(frozen=True, eq=False)
class Halves:
    counts: Array
    """The whole number of copies of each of the sketch's rows."""
    first: Sketch
    is_second: Array
    """Which of the sketch's rows have a copy in the second half."""
    batches: Array
    """(M, B): how many copies of each of those come in each of the batches, which are tested in turn."""
    index: int

    @classmethod
    def of(cls, sketch: Sketch, index: int = 0) -> Halves:
        """Each `index` gives another split."""
        order = _row_order(sketch)
        back, rng = np.argsort(order), np.random.default_rng([_seed(sketch.rows, sketch.weights[order]), index])
        expected = sketch.weights[order] / max(_weight_of_one_row(sketch), sketch.total / _MOST_ROWS)
        counts = np.floor(expected).astype(np.int64)
        counts += rng.random(len(counts)) < expected - counts
        # The share may not depend on the values: it is set by the number of rows alone.
        first = rng.binomial(counts, min(_FIRST_SHARE, max(_MOST_FIRST_ROWS / max(counts.sum(), 1), _LEAST_SHARE)))
        second = counts - first
        n_batches = min(_MOST_BATCHES, _BATCH_CELLS // len(counts))
        batches = rng.multinomial(second[second > 0], np.full(n_batches, 1 / n_batches))[np.argsort(order[second > 0])]
        counts, first, second = counts[back], first[back], second[back]
        chosen = Sketch(sketch.batch[first > 0], first[first > 0].astype(float), True)
        return cls(counts.astype(float), _reordered(chosen), second > 0, batches.astype(float), index)


def risk_shares(sketch: Sketch) -> Array:
    """Of each split. Luck counts for less in a large table, and later splits are often skipped."""
    count = next((count for cells, count in _SPLITS if sketch.rows.size <= cells), 1)
    shares = 1 / np.arange(1, count + 1)
    return shares / shares.sum()


def affordable_fits(sketch: Sketch) -> float:
    """How many fits to a first half take about two seconds. It follows from the shape alone, so that runs agree."""
    n = sketch.rows.shape[1]
    return _BUDGET / ((1 if n <= 2 else 2 + min(n, 16) / 3) * (1 + sketch.rows.size / _CELLS_OF_A_SMALL_FIT))


def is_worth_a_look(sketch: Sketch, effort: float = 1.0) -> bool:
    """Whether to fit all rows to see if further splits might show more. The budget must have room for both.

    A low `effort` does not skip the look, since the note that more might prove more rests on it.
    """
    return len(risk_shares(sketch)) > 1 and sketch.total <= _FEW_ROWS and max(effort, 1) * affordable_fits(sketch) > 2


def column_order(rows: Array, weights: Array) -> IntArray:
    """By the columns' shapes, so that neither their order nor their units matter."""
    places = _places(rows)
    return np.lexsort(np.round([weights @ np.sqrt(places), weights @ places] / weights.sum(), 7))


def _places(rows: Array) -> Array:
    low, span = rows.min(axis=0), np.ptp(rows, axis=0)
    return (rows - low) / np.where(span > 0, span, 1.0)


def _row_order(sketch: Sketch) -> IntArray:
    """By as few columns as leave no ties."""
    columns = column_order(sketch.rows, sketch.weights)
    for count in _SORTING_COLUMNS:
        order = np.lexsort(keys := sketch.rows.T[columns[-count:]])
        if count >= len(columns) or np.diff(keys[:, order]).any(axis=0).all():
            break
    return order


def _reordered(sketch: Sketch) -> Sketch:
    """The order of a sketch depends on its range, which must not bring in news of the second half."""
    return Sketch.of(sketch.rows, sketch.weights) if len(sketch.rows) else sketch


def _weight_of_one_row(sketch: Sketch) -> float:
    """A row of a thinned sketch stands for many but was seen once. Half are left out, so that none counts twice."""
    return 1.0 if sketch.is_exact else max(1.0, 2 * float(np.median(sketch.weights)))


def _seed(rows: Array, weights: Array) -> int:
    """A hash of the data, whatever their order and units.

    One fixed seed would deal the same ranks to the first half of every data set, and any flaw of that deal with them.
    """
    places = _places(rows).sum(axis=1)
    summary = np.round([places.mean(), np.sqrt(places).mean()], 7)
    content = summary.astype("<f8").tobytes() + weights.astype("<f4").tobytes()
    return int.from_bytes(hashlib.sha256(content).digest(), "little")
