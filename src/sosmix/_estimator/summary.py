"""What one pass over the data keeps."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from sosmix._data.cells import Census, RecordedSketch, informative, widened
from sosmix._data.rows import WORTH_A_THREAD
from sosmix._data.sketch import Sketch
from sosmix._estimator.options import Options
from sosmix._moments import Moments
from sosmix._moments.given import default_degree
from sosmix._selection.sample_size import WeightTotals
from sosmix._types import Array

JOINT_COLUMNS = 2
"""Up to this many columns the certificate uses their joint moments; beyond, each column's own."""
_DEGREE = 8


@dataclass(frozen=True, eq=False)
class Summary:
    """A sketch of the rows, and exact moments: of all columns together, or of each alone, if they are of use."""

    sketch: Sketch
    moments: tuple[Moments, ...]
    weights: WeightTotals
    has_empty_rows: bool = False
    """Whether rows without any value were passed over."""

    def __add__(self, other: Summary) -> Summary:
        weights, has_empty_rows = self.weights + other.weights, self.has_empty_rows or other.has_empty_rows
        if isinstance(self.sketch, RecordedSketch) or isinstance(other.sketch, RecordedSketch):
            return Summary(_joined(self.sketch, other.sketch), (), weights, has_empty_rows)
        moments = tuple(a + b for a, b in zip(self.moments, other.moments, strict=True))
        return Summary(self.sketch + other.sketch, moments, weights, has_empty_rows)

    def scaled(self, factor: float) -> Summary:
        """As if every weight were multiplied."""
        moments = tuple(replace(own, n_samples=self.weights.total * factor) for own in self.moments)
        return replace(self, sketch=replace(self.sketch, weights=self.sketch.weights * factor), moments=moments)


def _joined(*sketches: Sketch) -> RecordedSketch:
    """Of two sketches, of which one may be plain."""
    recording = next(sketch.recording for sketch in sketches if isinstance(sketch, RecordedSketch))
    width = max(sketch.rows.shape[1] for sketch in sketches)
    first, second = (Sketch(widened(own.rows, width), own.weights, own.is_exact) for own in sketches)
    one, other = (getattr(own, "census", None) or Census.of(own.rows, own.weights, recording.n) for own in sketches)
    both = first + second
    return RecordedSketch(both.rows, both.weights, both.is_exact, recording, one + other)


def summarize(options: Options, X: Array, weights: Array | None) -> Summary:
    if options.recording is None or X.shape[1] == options.recording.n:
        return _summary(options, X, weights)
    table, shares = informative(X, weights, options.recording)
    # A block that adds nothing is None to `Rows.reduce`.
    return replace(_summary(options, table, shares), has_empty_rows=len(table) < len(X)) if len(table) else None  # type: ignore[return-value]


def _summary(options: Options, X: Array, weights: Array | None) -> Summary:
    n = options.recording.n if options.recording else X.shape[1]
    options.family._check_table(X, n)
    if max(X.max(), -X.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    totals = WeightTotals.of(X, weights)
    if options.recording is not None and X.shape[1] > n:
        table, census = Sketch.of(X, weights), Census.of(X, weights, n)
        return Summary(RecordedSketch(table.rows, table.weights, table.is_exact, options.recording, census), (), totals)
    if len(X) < WORTH_A_THREAD:
        sketch = Sketch.of(X, weights)
        # From an exact sketch the sums are the same, in the same order, however the rows came.
        rows = (sketch.rows, sketch.weights) if sketch.is_exact else (X, weights)
        return Summary(sketch, _moments(options, *rows), totals)
    with ThreadPoolExecutor(1) as pool:
        moments = pool.submit(_moments, options, X, weights)
        return Summary(Sketch.of(X, weights), moments.result(), totals)


def _moments(options: Options, X: Array, weights: Array | None) -> tuple[Moments, ...]:
    n, asked = X.shape[1], 2 * (options.order or 0)
    logs = options.family.log_columns(n)
    if not options.family.has_polynomial_moments:
        return ()
    if not options.family.has_estimate:
        return (Moments.from_data(X, max(default_degree(n), asked), weights, log=logs),)
    if n <= JOINT_COLUMNS:
        return (Moments.from_data(X, max(_DEGREE, asked), weights, log=logs),)
    return tuple(Moments.from_data(x, max(_DEGREE, asked), weights, log=log) for x, log in zip(X.T, logs, strict=True))
