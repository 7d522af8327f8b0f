"""A smooth test of fit, after Neyman, with the estimated parameters projected out.

Under a component, its distribution function makes each coordinate uniform. Legendre polynomials of those uniforms,
times the component's probability, then have mean exactly 0 under the mixture. They are bounded, so their sample means
are close to normal at sizes where those of powers of x are not. A cell that is an interval takes their
average over it. Correlated cells have no such average, and take likelihood ratios of nearby components instead, which
have mean 1 however the rows were recorded (Lindsay, 1983).
"""

from functools import cache

import numpy as np
from scipy.special import chdtrc

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._inference.expectation import gram_of, mean_of, model_rows
from sosmix._inference.scores import Scores
from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._smooth_form import Member

_DEGREE = 4
_MAX_TERMS = 300
_LEAST_COUNT = 5.0
"""As for the cells of Pearson's test: a direction is used if it has the variance of this many rows."""
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(_DEGREE // 2 + 1)
_MAX_PROBES = 120
_PROBE_CELLS = 2_000_000
"""Probes × rows: a few seconds."""
_PROBE_SHIFTS, _PROBE_VARIANCE = np.array([-1.2, -0.4, 0.4, 1.2]), 0.4
"""Narrower than its component, a probe has a bounded ratio to it: here 5."""


def goodness_of_fit(mixture: Mixture, sketch: Sketch, tangents: Array) -> float | None:
    """The p-value of the data of `sketch` under the mixture fitted to them by maximum likelihood along `tangents`.

    None if no degrees of freedom are left, or the family has no distribution function.
    """
    scores = Scores(mixture, tangents)
    try:
        with np.errstate(all="ignore"):
            terms = _Terms(scores, sketch)
            sketch = sketch.thinned(terms.affordable_rows)
            means, effects = mean_of(terms, sketch.batch, sketch.weights), sketch.design_effects
            # Only plain rows can be drawn from the mixture. For others, the data show how the terms vary.
            gram = gram_of(terms, *(model_rows(mixture) if sketch.batch.is_plain else (sketch.batch, sketch.weights)))
            scatter = gram
            if effects is not None:
                scatter = gram_of(terms, sketch.batch, sketch.weights * effects) * (
                    sketch.weights @ effects / sketch.total
                )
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
    residual = np.hstack([-regression, np.eye(len(misfit))])
    variances, axes = np.linalg.eigh(residual @ scatter @ residual.T)
    used = variances > max(_LEAST_COUNT / size, 1e-4)
    if not used.any():
        return None
    return float(chdtrc(used.sum(), size * np.sum((misfit @ axes[:, used]) ** 2 / variances[used])))


def _sample_size(sketch: Sketch) -> float:
    """The number of random rows whose means are as precise as the sketch's."""
    if sketch.batch.n > 1 or not sketch.batch.is_plain or sketch.sampling_weights is not None:
        return sketch.effective_size
    # In one dimension the m rows kept are quantiles, whose means err by about 1 / m rather than 1 / √m.
    return min(sketch.total, sketch.effective_size**1.5)


class _Terms:
    """The scores of rows, then the test functions: each coordinate's polynomials, and products of two coordinates."""

    def __init__(self, scores: Scores, sketch: Sketch) -> None:
        self._scores, mixture, members = scores, scores.mixture, scores.members
        self._has_levels = members[0].has_levels(sketch.batch)
        n = len(members[0].levels(sketch.batch[:1])[0]) if self._has_levels else mixture.n_features
        self._varying = np.flatnonzero(np.fmax.reduce(sketch.rows) > np.fmin.reduce(sketch.rows))
        if not len(self._varying) or n < mixture.n_features or any(mixture.family.discrete_columns(n)):
            self._varying = np.arange(n)
        most = _MAX_TERMS if self._has_levels else _MAX_PROBES // len(members)
        if not self._has_levels:
            self._varying = self._varying[: max(most // _DEGREE, 1)]
        first, second = np.triu_indices(len(self._varying), 1)
        nearest = np.argsort(second - first, kind="stable")[: max(most - _DEGREE * len(self._varying), 0)]
        self._pairs, count = (
            (first[nearest], second[nearest]),
            len(members) * (_DEGREE * len(self._varying) + len(nearest)),
        )
        self._is_pooled = count > _MAX_TERMS
        self.affordable_rows = len(sketch.rows) if self._has_levels else _PROBE_CELLS // count

    def __call__(self, batch: Batch) -> Array:
        (scores, chances), blocks = self._scores(batch), []
        for k, member in enumerate(self._scores.members):
            blocks.append(chances[k] * self._polynomials(member, batch) if self._has_levels else self._ratios(k, batch))
            if self._is_pooled and k:
                blocks = [blocks[0] + blocks[1]]
        return np.vstack([scores.T, *blocks]).T

    def _polynomials(self, member: Member, batch: Batch) -> Array:
        values = _legendre(*(np.nan_to_num(levels[self._varying]) for levels in member.levels(batch)))
        return np.vstack([*values, values[0][self._pairs[0]] * values[0][self._pairs[1]]])

    def _ratios(self, k: int, batch: Batch) -> Array:
        mixture, axes = self._scores.mixture, np.eye(batch.n)[self._varying]
        directions = np.vstack([np.tile(axes, (_DEGREE, 1)), axes[self._pairs[0]] + axes[self._pairs[1]]])
        shifts = np.append(_PROBE_SHIFTS.repeat(len(axes)), np.zeros(len(self._pairs[0])))

        def of(rows: Batch) -> Array:
            joint = mixture._log_probabilities(rows) + np.log(mixture.weights)[:, None]
            probes = self._scores.members[k].log_probes(rows, directions, shifts, _PROBE_VARIANCE)
            whole = np.logaddexp.reduce(joint)
            return mixture.weights[k] * np.exp(probes - whole) - np.exp(joint[k] - whole)

        ratios = of(batch)
        if batch.window_low is not None:
            windows, which = batch.windows()
            ratios -= of(windows)[:, which]
        own = ratios[: _DEGREE * len(axes)].reshape(_DEGREE, -1)
        own[:] = _probe_whitener() @ own
        return ratios


@cache
def _probe_whitener() -> Array:
    """It makes the ratios of one column's probes orthonormal under a Gaussian."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    ratios = np.exp(z**2 / 2 - (z - _PROBE_SHIFTS[:, None]) ** 2 / (2 * _PROBE_VARIANCE)) / _PROBE_VARIANCE**0.5 - 1
    return np.linalg.inv(np.linalg.cholesky(ratios * weights / weights.sum() @ ratios.T))


def _legendre(below: Array, at: Array) -> Array:
    """Orthonormal polynomials on [0, 1] of degrees 1 and up, averaged over each cell; (degrees, n, N)."""

    def values(level: Array) -> Array:
        table = np.moveaxis(np.polynomial.legendre.legvander(2 * level - 1, _DEGREE), -1, 0)
        return table[1:] * np.sqrt(2 * np.arange(1, _DEGREE + 1) + 1)[:, None, None]

    if np.array_equal(below, at):
        return values(at)
    nodes = zip((_NODES + 1) / 2, _NODE_WEIGHTS / 2, strict=True)
    averages = np.sum([weight * values(below + node * (at - below)) for node, weight in nodes], axis=0)
    # An arc across the cut of a circle is all but the stretch between its ends.
    return averages * np.where(at < below - 1e-9, (at - below) / np.maximum(1 + at - below, 1e-9), 1)
