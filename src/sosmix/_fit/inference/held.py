"""Parameters that the likelihood pushes as far as they go: a probability of 0, or the lifetime of what never fails.

No maximum lies inside their range, so errors and the test of fit must take them as fixed.
"""

from __future__ import annotations

import numpy as np

from sosmix._data.batch import Cells
from sosmix._data.sketch import Sketch
from sosmix._fit.inference.scores import Scores, mean_of
from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._regression import columns_of_parameters

_ONE_SIDED = 0.95
"""The size of the rows' mean score over the mean of its size. At an inner maximum that is 0."""
_ON_THE_BOUND = 1e-11
"""For a probability. EM only approaches a bound where other components explain most of the same rows."""
_CHECKED_ROWS, _ALL_CHECKED = 5000, 60


def unseen_columns(mixture: Mixture, sketch: Sketch) -> Array:
    """Shape (K, n): where none of a component's rows has a value, but only a limit or nothing."""
    batch = sketch.batch
    if batch.lower is None or mixture.n_components == 1 or not (is_pinned := Cells.of(batch).is_pinned).any():
        return np.zeros((mixture.n_components, mixture.n_features), dtype=bool)
    chances = mixture._in_blocks(batch, lambda rows: mixture._posterior(rows)[1].T, width=mixture.n_components)
    seen = chances.T * sketch.repeats @ is_pinned.T
    if batch.predictors is None:
        return seen < 0.5
    # A line can pass through as many points as it has coefficients.
    few = np.clip(sketch.repeats @ chances / 4, 0.5, mixture.parameters.shape[1] - 0.5)
    return (seen.sum(axis=1) < few)[:, None]


def unseen_parameters(mixture: Mixture, sketch: Sketch) -> Array:
    """Shape (K, p): those that belong to such a column, or to a component that has no other."""
    is_unseen = unseen_columns(mixture, sketch)
    if not is_unseen.any():
        return np.zeros(mixture.parameters.shape, dtype=bool)
    columns = columns_of_parameters(mixture.family, mixture.n_features)
    return np.column_stack([is_unseen[:, list(own)].any(axis=1) if own else is_unseen.all(axis=1) for own in columns])


def free_tangents(mixture: Mixture, sketch: Sketch, tangents: Array) -> Array:
    """Those (d, K, p) that move more than such parameters."""
    low, high = mixture.family.parameter_domain(mixture.n_features).T
    margins = np.minimum(mixture.parameters - low, high - mixture.parameters)
    is_fixed = unseen_parameters(mixture, sketch) | ((high - low == 1) & (margins < _ON_THE_BOUND))
    tangents, is_near = tangents[(tangents * ~is_fixed).any(axis=(1, 2))], margins < 1e-4
    is_near |= len(tangents) <= _ALL_CHECKED  # A spread may sit on the floor that rounding sets.
    if not len(suspects := np.flatnonzero(~(tangents * ~is_near).any(axis=(1, 2)))):
        return tangents
    scores, few = Scores(mixture, tangents[suspects], sketch), sketch.thinned(_CHECKED_ROWS)
    with np.errstate(all="ignore"):
        sums = mean_of(lambda rows: np.hstack([own := scores(rows)[0], np.abs(own)]), few.batch, few.weights)
    means, sizes = sums.reshape(2, -1)[:, scores.n_mixing :]
    held = suspects[np.abs(means) > _ONE_SIDED * sizes]
    if sketch.batch.predictors is not None:  # A line without a spread is exact, and so are its coefficients.
        is_exact = tangents[held].any(axis=(0, 2))
        held = np.flatnonzero(~tangents[:, ~is_exact].any(axis=(1, 2)))
    return np.delete(tangents, held, axis=0)
