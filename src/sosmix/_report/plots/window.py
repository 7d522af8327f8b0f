"""The stretch of an axis that is worth showing."""

import numpy as np

from sosmix._types import Array

_TAIL = 0.05
_REACH = 3.5
# A far group with fewer rows is left out of view, lest it squash all the rest.
_FEWEST_ROWS = 10


def window(
    shares: Array, centres: Array, spreads: Array, values: Array | None = None, weights: Array | None = None
) -> tuple[float, float]:
    """For components (K,) and, if there are any, weighted values (m,): all but the wild ones."""
    lows, highs = centres - _REACH * spreads, centres + _REACH * spreads
    if values is None or weights is None:
        heavy = shares >= min(1e-3, shares.max())
        return _widened(lows[heavy].min(), highs[heavy].max())
    size = max(weights.sum(), len(weights))
    tail = np.clip(1.5 / size, _TAIL, 0.25)  # More than one row, even in a small sample.
    first, last = np.quantile(values, [tail, 1 - tail], weights=weights, method="inverted_cdf")
    width = last - first or 2 * np.median(spreads)
    real = (shares * size >= _FEWEST_ROWS) & (spreads <= 3 * width)
    low, high = lows[real].min(initial=first - 3 * width), highs[real].max(initial=last + 3 * width)
    kept = values[(values >= low) & (values <= high)]
    return _widened(kept.min(), kept.max())


def _widened(low: float, high: float) -> tuple[float, float]:
    if high - low > 1e-13 * abs(high):
        return float(low), float(high)
    margin = 0.1 * abs(high) or 1.0
    return float(low - margin), float(high + margin)
