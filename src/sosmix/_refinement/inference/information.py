"""Standard errors of a maximum-likelihood fit, from Fisher's information."""

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._refinement.inference.errors import StandardErrors, propagated_errors
from sosmix._refinement.inference.expectation import gram_of, model_rows
from sosmix._refinement.inference.scores import Scores
from sosmix.families._mixture import Mixture


def likelihood_standard_errors(
    mixture: Mixture, sketch: Sketch, covariance_type: str | None = None
) -> StandardErrors | None:
    """Standard errors of a mixture fitted to the data of `sketch`; None with over 700 parameters or no smooth density.

    "diag", "full", "spherical" and "tied" constrain the covariances. Any other `covariance_type` gives the errors of
    the mixture's own family without constraints, which are no smaller.
    """
    scores = Scores.of(mixture, covariance_type)
    if scores is None:
        return None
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
    return propagated_errors(root, sketch.total, *(slopes / lengths for slopes in scores.slopes()))
