"""Standard errors of a maximum-likelihood fit, from Fisher's information."""

import numpy as np

from sosmix._data.cells import RecordedSketch
from sosmix._data.sketch import Sketch
from sosmix._inference.errors import StandardErrors, propagated_errors
from sosmix._inference.expectation import gram_of, model_rows
from sosmix._inference.scores import Scores
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_OBSERVED_ROWS = 8000
"""They give the information to a few per cent."""


def likelihood_standard_errors(mixture: Mixture, sketch: Sketch, tangents: Array) -> StandardErrors | None:
    """For a mixture fitted to the data of `sketch`, free to move along `tangents`. None without a smooth density."""
    scores = Scores(mixture, tangents)
    with np.errstate(all="ignore"):
        is_recorded = isinstance(sketch, RecordedSketch)
        information = _empirical(scores, sketch) if is_recorded else _expected(scores, sketch)
    if not np.isfinite(information).all():
        return None
    lengths = np.sqrt(np.diag(information))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
    root = (vectors * np.sqrt(np.where(values > 1e-11, values, 0))).T
    return propagated_errors(root, sketch.total, *(slopes / lengths for slopes in scores.slopes())).within(mixture)


def _expected(scores: Scores, sketch: Sketch) -> Array:
    """It has full rank even where a component has fewer rows than parameters."""
    try:
        rows, weights = model_rows(scores.mixture)
    except NotImplementedError:
        rows, weights = sketch.rows, sketch.weights
    return gram_of(lambda X: scores(X)[0], rows, weights)


def _empirical(scores: Scores, sketch: Sketch) -> Array:
    """The covariance of the rows' own scores (Meilijson, 1989), which needs no model of why cells are not exact.

    Truncation adds the same to every score, and so nothing to this.
    """
    few = sketch.thinned(_OBSERVED_ROWS)
    gram = gram_of(lambda X: np.column_stack([np.ones(len(X)), scores(X)[0]]), few.rows, few.weights)
    return gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:])
