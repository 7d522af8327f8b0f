"""Standard errors of a maximum-likelihood fit, from Fisher's information."""

from contextlib import suppress

import numpy as np

from sosmix._data.cells import MISSING, RecordedSketch
from sosmix._data.sketch import Sketch
from sosmix._inference.errors import StandardErrors, propagated_errors
from sosmix._inference.expectation import gram_of, mean_of, model_rows
from sosmix._inference.scores import Scores
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_OBSERVED_ROWS = 8000
"""They give the information to a few per cent."""
_AFFORDABLE = 1_500_000
"""Free parameters × entries of θ × rows: about a second. A call costs as much as a thousand rows."""
_STEP = 1e-6
_DEPENDENT = 1e-11


def likelihood_standard_errors(mixture: Mixture, sketch: Sketch, tangents: Array) -> StandardErrors | None:
    """For a mixture fitted to the data of `sketch`, free to move along `tangents`. None without a smooth density."""
    scores = Scores(mixture, tangents)
    with np.errstate(all="ignore"):
        is_recorded = isinstance(sketch, RecordedSketch)
        information = _of_recorded(scores, sketch) if is_recorded else _expected(scores, sketch)
    if not np.isfinite(information).all():
        return None
    lengths = np.sqrt(np.diag(information))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
    root = (vectors * np.sqrt(np.where(values > _DEPENDENT, values, 0))).T
    return propagated_errors(root, sketch.total, *(slopes / lengths for slopes in scores.slopes())).within(mixture)


def _expected(scores: Scores, sketch: Sketch) -> Array:
    """It has full rank even where a component has fewer rows than parameters."""
    try:
        rows, weights = model_rows(scores.mixture)
    except NotImplementedError:
        rows, weights = sketch.rows, sketch.weights
    return gram_of(lambda X: scores(X)[0], rows, weights)


def _of_recorded(scores: Scores, sketch: Sketch) -> Array:
    """Neither estimate needs a model of why cells are not exact. The first is better with few rows."""
    few = sketch.thinned(_OBSERVED_ROWS)
    empirical = _empirical(scores, few)
    if scores.count * scores.mixture.parameters.size * (1000 + len(few.rows)) <= _AFFORDABLE:
        with suppress(ValueError):  # A step has left the family's domain, or the curvature is not that of a maximum.
            lengths = np.sqrt(np.where(np.diag(empirical) > 0, np.diag(empirical), 1))
            values, axes = np.linalg.eigh(empirical / np.outer(lengths, lengths))
            axes = axes[:, values > _DEPENDENT].T
            root = np.linalg.cholesky(np.asarray_chkfinite(_observed(scores, few, axes / lengths))).T @ axes * lengths
            return root.T @ root
    return empirical


def _observed(scores: Scores, sketch: Sketch, directions: Array) -> Array:
    """The log-likelihood's curvature (Efron and Hinkley, 1978) along these directions, by differences of the score."""
    n, is_truncated = scores.mixture.n_features, scores.mixture.truncation is not None
    any_row = np.repeat([[0.0, MISSING]], n, axis=1)  # Its score is what truncation takes from every row's.

    def mean_score(step: Array) -> Array:
        moved = scores.moved(step)
        return mean_of(lambda X: moved(X)[0], sketch.rows, sketch.weights) - (
            moved(any_row)[0][0] if is_truncated else 0
        )

    here = mean_score(np.zeros(scores.count))
    slopes = np.array([here - mean_score(_STEP * direction) for direction in directions]) @ directions.T / _STEP
    return (slopes + slopes.T) / 2


def _empirical(scores: Scores, sketch: Sketch) -> Array:
    """The covariance of the rows' scores (Meilijson, 1989). Truncation adds the same to each, and nothing to this."""
    gram = gram_of(lambda X: np.column_stack([np.ones(len(X)), scores(X)[0]]), sketch.rows, sketch.weights)
    return gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:])
