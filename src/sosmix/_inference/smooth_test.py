"""A smooth test of fit, after Neyman, with the estimated parameters projected out.

Under a component, its distribution function makes each coordinate uniform. Legendre polynomials of those uniforms,
times the component's probability, then have mean exactly 0 under the mixture. They are bounded, so their sample means
are close to normal at sizes where those of powers of x are not.
"""

import numpy as np
from scipy.special import chdtrc

from sosmix._data.sketch import Sketch
from sosmix._inference.expectation import gram_of, mean_of, model_rows
from sosmix._inference.scores import Scores
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_DEGREE = 4
_MAX_TERMS = 300
_LEAST_COUNT = 5.0
"""As for the cells of Pearson's test: a direction is used if it has the variance of this many rows."""
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(_DEGREE // 2 + 1)


def goodness_of_fit(mixture: Mixture, sketch: Sketch, tangents: Array) -> float | None:
    """The p-value of the data of `sketch` under the mixture fitted to them by maximum likelihood along `tangents`.

    None if no degrees of freedom are left, or the family has no distribution function.
    """
    scores = Scores(mixture, tangents)
    try:
        with np.errstate(all="ignore"):
            terms = _Terms(scores, sketch)
            gram = gram_of(terms, *model_rows(mixture))
            means = mean_of(terms, sketch.rows, sketch.weights)
    except NotImplementedError:
        return None
    if not (np.isfinite(gram).all() and np.isfinite(means).all()):
        return None
    free, size = scores.count, _sample_size(sketch)
    lengths = np.sqrt(np.diag(gram)[:free])
    lengths[lengths == 0] = 1
    inverse = np.linalg.pinv(gram[:free, :free] / np.outer(lengths, lengths), rtol=1e-10, hermitian=True)
    regression = (gram[free:, :free] / lengths) @ inverse / lengths
    # Subtracting the data's mean score also forgives a fit that stopped a little short of the maximum.
    misfit = means[free:] - regression @ means[:free]
    variances, axes = np.linalg.eigh(gram[free:, free:] - regression @ gram[:free, free:])
    used = variances > max(_LEAST_COUNT / size, 1e-4)
    if not used.any():
        return None
    return float(chdtrc(used.sum(), size * np.sum((misfit @ axes[:, used]) ** 2 / variances[used])))


def _sample_size(sketch: Sketch) -> float:
    """The number of random rows whose means are as precise as the sketch's."""
    if sketch.rows.shape[1] > 1:
        return sketch.effective_size
    # In one dimension the m rows kept are quantiles, whose means err by about 1 / m rather than 1 / √m.
    return min(sketch.total, sketch.effective_size**1.5)


class _Terms:
    """The scores of rows, then the test functions: each coordinate's polynomials, and products of two coordinates."""

    def __init__(self, scores: Scores, sketch: Sketch) -> None:
        self._scores = scores
        mixture = scores.mixture
        n = len(mixture.family._levels(sketch.rows[:1], mixture.parameters[0])[0])
        self._varying = np.flatnonzero(np.ptp(sketch.rows, axis=0) > 0)
        if not len(self._varying) or n < mixture.n_features or any(mixture.family.discrete_columns(n)):
            self._varying = np.arange(n)
        n = len(self._varying)
        first, second = np.triu_indices(n, 1)
        nearest = np.argsort(second - first, kind="stable")[: max(_MAX_TERMS - _DEGREE * n, 0)]
        self._pairs = first[nearest], second[nearest]
        self._is_pooled = scores.mixture.n_components * (_DEGREE * n + len(nearest)) > _MAX_TERMS

    def __call__(self, X: Array) -> Array:
        scores, chances = self._scores(X)
        mixture, blocks = self._scores.mixture, []
        for k, chance in enumerate(chances):
            below, at = (levels[self._varying] for levels in mixture.family._levels(X, mixture.parameters[k]))
            values = _legendre(np.nan_to_num(below), np.nan_to_num(at))
            blocks.append(chance * np.vstack([*values, values[0][self._pairs[0]] * values[0][self._pairs[1]]]))
            if self._is_pooled and k:
                blocks = [blocks[0] + blocks[1]]
        return np.vstack([scores.T, *blocks]).T


def _legendre(below: Array, at: Array) -> Array:
    """Orthonormal polynomials on [0, 1] of degrees 1 and up, averaged over the jump of a count; (degrees, n, N)."""

    def values(level: Array) -> Array:
        table = np.moveaxis(np.polynomial.legendre.legvander(2 * level - 1, _DEGREE), -1, 0)
        return table[1:] * np.sqrt(2 * np.arange(1, _DEGREE + 1) + 1)[:, None, None]

    if np.array_equal(below, at):
        return values(at)
    nodes = zip((_NODES + 1) / 2, _NODE_WEIGHTS / 2, strict=True)
    return np.sum([weight * values(below + node * (at - below)) for node, weight in nodes], axis=0)
