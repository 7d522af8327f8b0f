"""Which columns may carry groups. The others are independent bumps, and would only drown them.

Columns have shape (n, m), and are standardised. The bars allow for the number of columns.
"""

import numpy as np
from scipy.special import chdtri, ndtri

from sosmix._types import Array

_LEVEL = 0.2
"""The number of idle columns that may pass by chance."""
_BLOCK_COLUMNS = 512
_REACH = 10_240
"""Columns that lie farther apart than this are not compared, so that the time grows only with their number."""
_MOST_ROWS = 2000


def patterned_columns(columns: Array, weights: Array) -> Array:
    """A mask (n,) of those that are correlated with another, or flatter than a Gaussian for their skew."""
    stride = -(-len(weights) // _MOST_ROWS)
    columns, shares = columns[:, ::stride], weights[::stride] / weights[::stride].sum()
    n, size = len(columns), max(1 / (shares @ shares), 4)
    columns = columns - (columns @ shares)[:, None]
    columns /= np.sqrt(columns**2 @ shares)[:, None] + 1e-100
    squares = columns**2
    # Pearson's inequality: this is 2 for a Gaussian, and falls to 0 for two points of any weights.
    room = np.maximum(squares**2 @ shares - ((squares * columns) @ shares) ** 2 - 1, 1e-12)
    is_flat = np.log(room / 2) * np.sqrt(size / 6) < ndtri(_LEVEL / n) - 3 / np.sqrt(size / 6)
    bar = np.tanh(-ndtri(_LEVEL / n**2) / np.sqrt(size - 3))
    return _with_correlated(is_flat, (columns * np.sqrt(shares)).astype(np.float32), bar)


def _with_correlated(known: Array, columns: Array, bar: float) -> Array:
    """The mask (n,), and the unit columns whose product with another passes the bar."""
    found, starts = known.copy(), np.arange(0, len(columns), _BLOCK_COLUMNS)
    for distance in starts[: 1 + _REACH // _BLOCK_COLUMNS]:
        for start in starts[starts + distance < len(columns)]:
            first, second = (np.arange(at, min(at + _BLOCK_COLUMNS, len(columns))) for at in (start, start + distance))
            # Two columns that are both found already need no product.
            for some, others in (first[~found[first]], second), (first[found[first]], second[~found[second]]):
                passes = (np.abs(columns[some] @ columns[others].T) > np.float32(bar)) & (
                    distance > 0 or some[:, None] != others
                )
                found[some[passes.any(axis=1)]] = found[others[passes.any(axis=0)]] = True
    return found


def differing_columns(columns: Array, responsibilities: Array) -> Array:
    """A mask (n,) of those whose means differ between the groups (K, m)."""
    counts = responsibilities.sum(axis=1) + 1e-100
    between = counts @ (responsibilities @ columns.T / counts[:, None]) ** 2 / counts.sum()
    statistics = -counts.sum() * np.log(np.maximum(1 - between, 1e-12))
    return statistics > chdtri(max(len(counts) - 1, 1), _LEVEL / len(columns))
