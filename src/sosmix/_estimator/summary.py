"""What one pass over the data keeps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._estimator.options import Options
from sosmix._moments import Moments
from sosmix._moments.given import default_degree
from sosmix._types import Array

JOINT_COLUMNS = 2
"""Up to this many columns the certificate uses their joint moments; beyond, each column's own."""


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
    family, n = options.family, X.shape[1]
    family._check_data(X)
    if max(X.max(), -X.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    sketch, logs = Sketch.of(X, weights), family.log_columns(n)
    if sketch.is_exact:
        X, weights = sketch.rows, sketch.weights  # The same sums in the same order, however the rows came.
    degree = 2 * max(options.order or 0, 4)
    if not family.has_estimate:
        return Summary(
            sketch, (Moments.from_data(X, max(default_degree(n), 2 * (options.order or 0)), weights, log=logs),)
        )
    if n <= JOINT_COLUMNS:
        return Summary(sketch, (Moments.from_data(X, degree, weights, log=logs),))
    columns = (np.ascontiguousarray(X[:, j]) for j in range(n))
    return Summary(
        sketch, tuple(Moments.from_data(x, degree, weights, log=log) for x, log in zip(columns, logs, strict=True))
    )
