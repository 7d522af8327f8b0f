"""Means and second moments of functions of a row, under the data or under a fitted mixture."""

from collections.abc import Callable, Iterator

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_DRAWS = 1 << 16
_LEAST_DRAWS_EACH = 1 << 12
_BLOCK_ROWS = 1 << 12
_SEED = 0x5EED_F17  # Unlike any that simulated data are likely to come from.

RowFunction = Callable[[Batch], Array]
"""From N rows to values (N, d)."""


def can_be_drawn(batch: Batch) -> bool:
    """Whether the mixture alone says how such rows come about."""
    return batch.is_plain and batch.covariates is None


def model_rows(mixture: Mixture) -> tuple[Batch, Array]:
    """Rows and weights that stand for the mixture: the same draws at every call, equally many for each component."""
    each = max(_DRAWS // mixture.n_components, _LEAST_DRAWS_EACH)
    labels = np.repeat(np.flatnonzero(mixture.weights), each)
    rows = mixture.family.sample(mixture.parameters, labels, np.random.default_rng(_SEED))
    weights = mixture.weights[labels] / each
    if all(mixture.family.discrete_columns(mixture.n_features)):
        distinct = Sketch.of(rows, weights)
        return distinct.batch, distinct.weights
    return Batch(rows), weights


def mean_of(function: RowFunction, rows: Batch, weights: Array) -> Array:
    """Shape (d,)."""
    return np.sum([shares @ values for values, shares in _blocks(function, rows, weights)], axis=0)


def gram_of(function: RowFunction, rows: Batch, weights: Array) -> Array:
    """E f fᵀ, shape (d, d)."""
    total = np.zeros(())
    for values, shares in _blocks(function, rows, weights):
        rooted = values * np.sqrt(shares)[:, None]
        total = total + rooted.T @ rooted
    return total


def _blocks(function: RowFunction, rows: Batch, weights: Array) -> Iterator[tuple[Array, Array]]:
    shares = weights / weights.sum()
    for start in range(0, len(rows), _BLOCK_ROWS):
        yield function(rows[start : start + _BLOCK_ROWS]), shares[start : start + _BLOCK_ROWS]
