"""What one pass over the data keeps."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from sosmix._data.sketch import Sketch
from sosmix._estimator.options import Options
from sosmix._moments import Moments
from sosmix._moments.given import default_degree
from sosmix._types import Array

JOINT_COLUMNS = 2
"""Up to this many columns the certificate uses their joint moments; beyond, each column's own."""
_DEGREE = 8
_WORTH_A_THREAD = 500_000


@dataclass(frozen=True, eq=False)
class Summary:
    """A sketch of the rows, and exact moments: of all columns together, or of each alone."""

    sketch: Sketch
    moments: tuple[Moments, ...]

    def __add__(self, other: Summary) -> Summary:
        return Summary(
            self.sketch + other.sketch, tuple(a + b for a, b in zip(self.moments, other.moments, strict=True))
        )


def summarize(options: Options, X: Array, weights: Array | None) -> Summary:
    options.family._check_data(X)
    if max(X.max(), -X.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    if len(X) < _WORTH_A_THREAD:
        sketch = Sketch.of(X, weights)
        # From an exact sketch the sums are the same, in the same order, however the rows came.
        return Summary(sketch, _moments(options, *((sketch.rows, sketch.weights) if sketch.is_exact else (X, weights))))
    with ThreadPoolExecutor(1) as pool:
        moments = pool.submit(_moments, options, X, weights)
        return Summary(Sketch.of(X, weights), moments.result())


def _moments(options: Options, X: Array, weights: Array | None) -> tuple[Moments, ...]:
    n, asked = X.shape[1], 2 * (options.order or 0)
    logs = options.family.log_columns(n)
    if not options.family.has_estimate:
        return (Moments.from_data(X, max(default_degree(n), asked), weights, log=logs),)
    if n <= JOINT_COLUMNS:
        return (Moments.from_data(X, max(_DEGREE, asked), weights, log=logs),)
    return tuple(Moments.from_data(x, max(_DEGREE, asked), weights, log=log) for x, log in zip(X.T, logs, strict=True))
