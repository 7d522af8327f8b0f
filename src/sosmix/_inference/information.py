"""Standard errors of a maximum-likelihood fit, from Fisher's information."""

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._inference.errors import StandardErrors, propagated_errors
from sosmix._inference.expectation import gram_of, model_rows
from sosmix._inference.scores import Scores
from sosmix._types import Array
from sosmix.families._mixture import Mixture


def likelihood_standard_errors(mixture: Mixture, sketch: Sketch, tangents: Array) -> StandardErrors | None:
    """For a mixture fitted to the data of `sketch`, free to move along `tangents`. None without a smooth density."""
    scores = Scores(mixture, tangents)
    # The expected information has full rank even where a component has fewer rows than parameters.
    try:
        rows, weights = model_rows(mixture)
    except NotImplementedError:
        rows, weights = sketch.rows, sketch.weights
    with np.errstate(all="ignore"):
        information = gram_of(lambda X: scores(X)[0], rows, weights)
    if not np.isfinite(information).all():
        return None
    lengths = np.sqrt(np.diag(information))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
    root = (vectors * np.sqrt(np.where(values > 1e-11, values, 0))).T
    return propagated_errors(root, sketch.total, *(slopes / lengths for slopes in scores.slopes())).within(mixture)
