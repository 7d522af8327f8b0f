"""What one pass over the data keeps."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.moments import Moments
from sosmix._data.moments.given import default_degree
from sosmix._data.rows import WORTH_A_THREAD
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.weighting import WeightTotals
from sosmix._native.rows import scanned
from sosmix._types import Array

JOINT_COLUMNS = 2
"""Up to this many columns the certificate uses their joint moments; beyond, each column's own."""
_DEGREE = 8
_MOST_COLUMNS = 64


@dataclass(frozen=True, eq=False)
class Summary:
    """A sketch of the rows, and exact moments: of all columns together, or of each alone, if they are of use."""

    sketch: Sketch
    moments: tuple[Moments, ...]
    weights: WeightTotals
    has_empty_rows: bool = False
    """Whether rows without any value were passed over."""
    lacks_logarithms: bool = False
    """Whether a logarithmic column holds zeros, which only rounding can explain."""

    def __add__(self, other: Summary) -> Summary:
        sketch, has_empty_rows = self.sketch + other.sketch, self.has_empty_rows or other.has_empty_rows
        moments = tuple(a + b for a, b in zip(self.moments, other.moments, strict=False))  # Either may have none.
        lacks_logarithms = self.lacks_logarithms or other.lacks_logarithms
        return Summary(sketch, moments, self.weights + other.weights, has_empty_rows, lacks_logarithms)


def summarize(options: Options, given: Batch, weights: Array | None) -> Summary:
    batch, weights = given.informative(weights)
    if not len(batch):  # A block that adds nothing is None to `Rows.reduce`.
        return None  # type: ignore[return-value]
    X, rest = batch.values, (WeightTotals.of(batch, weights), len(batch) < len(given))
    low, high, _ = scanned(X)
    if max(high.max(), -low.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    lacks_logarithms = bool((X[:, np.array(options.family.log_columns(batch.n))] == 0).any())
    if lacks_logarithms or not batch.is_plain:
        return Summary(Sketch.of(batch, weights, weights), (), *rest, lacks_logarithms)
    if len(X) < WORTH_A_THREAD:
        sketch = Sketch.of(batch, weights, weights)
        # From an exact sketch the sums are the same, in the same order, however the rows came.
        rows = (sketch.rows, sketch.weights) if sketch.is_exact else (X, weights)
        return Summary(sketch, _moments(options, *rows), *rest)
    with ThreadPoolExecutor(1) as pool:
        moments = pool.submit(_moments, options, X, weights)
        return Summary(Sketch.of(batch, weights, weights), moments.result(), *rest)


def _moments(options: Options, X: Array, weights: Array | None) -> tuple[Moments, ...]:
    n, asked = X.shape[1], 2 * (options.order or 0)
    logs = options.family.log_columns(n)
    if not options.family.has_polynomial_moments:
        return ()
    if not options.family.has_estimate:
        return (Moments.from_data(X, max(default_degree(n), asked), weights, log=logs),)
    if n <= JOINT_COLUMNS:
        return (Moments.from_data(X, max(_DEGREE, asked), weights, log=logs),)
    return tuple(Moments.from_data(X[:, j], max(_DEGREE, asked), weights, log=logs[j]) for j in summarized_columns(n))


def summarized_columns(n: int) -> list[int]:
    """Those whose own moments are kept: all, or evenly spaced ones. Any columns give a bound."""
    return np.linspace(0, n - 1, min(n, _MOST_COLUMNS)).round().astype(int).tolist()
