"""Neyman's (1937) smooth test of fit, with the estimated parameters projected out.

Under a component, its distribution function makes each coordinate uniform. Legendre polynomials of those uniforms,
times the component's probability, then have mean exactly 0 under the mixture. They are bounded, so their sample means
are close to normal at sizes where those of powers of x are not. A cell that is an interval takes their
average over it. Correlated cells have no such average, and take likelihood ratios of nearby components instead, which
have mean 1 however the rows were recorded (Lindsay, 1983).
"""

from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc

from sosmix._data.batch import Batch, Cells
from sosmix._data.sketch import Sketch
from sosmix._fit.inference.scores import (
    Member,
    Scores,
    can_be_drawn,
    gram_of,
    mean_and_gram_of,
    mean_of,
    model_gram,
    rows_that_count,
)
from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._regression import regression_of

_DEGREE = 4
_MAX_TERMS = 300
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(_DEGREE // 2 + 1)
_QUADRATURE_ERROR, _BOX_ERROR = 1e-5, 5e-3
"""In a log-probability: of any row, and of one with limits on three or more correlated cells."""
_MAX_PROBES = 120
_PROBE_CELLS = 2_000_000
"""Probes × rows: a few seconds."""
_PROBE_SHIFTS, _PROBE_VARIANCE = np.array([-1.2, -0.4, 0.4, 1.2]), 0.4
"""Narrower than its component, a probe has a bounded ratio to it: here 5."""
_LEAST_COUNT = 5.0
"""As for the cells of Pearson's test: a direction is used if it has the variance of this many rows."""
_LEAST_SEEN = 20.0
"""The same where the variance is estimated too, and one row can hold several times its share."""
_SKEWNESS_ROWS = 1500


class FitTerms:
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
        self._is_pooled = self._has_levels and count > _MAX_TERMS
        self.affordable_rows = len(sketch.rows) if self._has_levels else _PROBE_CELLS // count

    def errors(self, sketch: Sketch) -> Array:
        """Shape (T, T): how far each of T independent errors of computation may move the test functions' means."""
        if self._has_levels:
            return np.zeros((1, 1))
        batch, count = sketch.batch, len(self._varying)
        share = (Cells.of(batch).is_bounded.sum(axis=0) > 2) @ sketch.weights / sketch.total
        if batch.window_low is not None:
            share += (Cells.of(batch.windows()[0]).is_bounded.sum(axis=0) > 2).any()
        own = block_diag(np.kron(_probe_whitener(), np.eye(count)), np.eye(len(self._pairs[0])))
        return np.kron(np.diag(self._scores.mixture.weights), own) * (_QUADRATURE_ERROR + _BOX_ERROR * share)

    def __call__(self, batch: Batch) -> Array:
        (scores, chances), members = self._scores(batch), self._scores.members
        free, size = self._scores.count, _DEGREE * len(self._varying) + len(self._pairs[0])
        terms = np.zeros((free + size * (1 if self._is_pooled else len(members)), len(batch)))
        terms[:free] = scores.T
        for k, member in enumerate(members):
            own = terms[free + size * k * (not self._is_pooled) :][:size]
            if not self._has_levels:
                own[:] = self._ratios(k, batch)
            elif len(share := chances[k, rows := rows_that_count(chances[k])]):
                own[:, rows] += self._polynomials(member, batch[rows], share)
        return terms.T

    def _polynomials(self, member: Member, batch: Batch, chances: Array) -> Array:
        """Times the member's probabilities (N,)."""
        below, at = (levels[self._varying] for levels in member.levels(batch))
        values = _legendre(*(np.where(np.isnan(levels), 0.0, levels) for levels in (below, at)))
        weighted = values * chances
        return np.vstack([*weighted, weighted[0][self._pairs[0]] * values[0][self._pairs[1]]])

    def _ratios(self, k: int, batch: Batch) -> Array:
        mixture, axes = self._scores.mixture, np.eye(batch.n)[self._varying]
        directions = np.vstack([np.tile(axes, (_DEGREE, 1)), axes[self._pairs[0]] + axes[self._pairs[1]]])
        shifts = np.append(_PROBE_SHIFTS.repeat(len(axes)), np.zeros(len(self._pairs[0])))

        def of(rows: Batch) -> Array:
            log_weights = mixture._log_weights(rows.covariates)
            joint = mixture._log_probabilities(rows) + log_weights
            probes = self._scores.members[k].log_probes(rows, directions, shifts, _PROBE_VARIANCE)
            whole = np.logaddexp.reduce(joint)
            return np.exp(log_weights[k] + probes - whole) - np.exp(joint[k] - whole)

        ratios = of(batch)
        if batch.window_low is not None:
            windows, which = batch.windows()
            ratios -= of(windows)[:, which]
        own = ratios[: _DEGREE * len(axes)].reshape(_DEGREE, -1)
        own[:] = _probe_whitener() @ own
        return ratios


class RegressionTerms(FitTerms):
    """A subject's responses have no order, so each function is summed over them. Besides the polynomials, they see a
    spread that changes along the line, a bend in it, and correlation within the subject."""

    def __init__(self, scores: Scores, sketch: Sketch) -> None:
        self._scores, self._has_levels, self.affordable_rows = scores, True, len(sketch.rows)
        family = regression_of(scores.mixture.family)
        slopes = scores.mixture.parameters[:, 1 : 1 + len(family.terms)]
        spreads = (slopes @ family.responses(sketch.batch).predictors).std(axis=1, keepdims=True)
        self._centre, self._slopes = family.centre, slopes / (spreads + 1e-300)

    def __call__(self, batch: Batch) -> Array:
        assert batch.predictors is not None
        (scores, chances), found = self._scores(batch), []
        for member, slopes, own in zip(self._scores.members, self._slopes, chances, strict=True):
            values = _legendre(*map(np.nan_to_num, member.levels(batch))) * ~np.isnan(batch.values.T)
            line, sums = np.tanh((batch.predictors - self._centre) @ slopes / 2).T * 2, values.sum(axis=1)
            pairs = (sums[0] ** 2 - (values[0] ** 2).sum(axis=0)) / batch.n
            found.append(
                own * np.vstack([sums, (values[1] * line).sum(axis=0), (values[0] * line**2).sum(axis=0), pairs])
            )
        return np.hstack([scores, np.vstack(found).T])


@cache
def _probe_whitener() -> Array:
    """It makes the ratios of one column's probes orthonormal under a Gaussian."""
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    ratios = np.exp(z**2 / 2 - (z - _PROBE_SHIFTS[:, None]) ** 2 / (2 * _PROBE_VARIANCE)) / _PROBE_VARIANCE**0.5 - 1
    return np.linalg.inv(np.linalg.cholesky(ratios * weights / weights.sum() @ ratios.T))


def _legendre(below: Array, at: Array) -> Array:
    """Orthonormal polynomials on [0, 1] of degrees 1 to 4, averaged over each cell; (degrees, n, N)."""

    def values(level: Array) -> Array:
        x = 2 * level - 1
        square = x * x
        quartic = (13.125 * square - 11.25) * square + 1.125
        return np.array([3**0.5 * x, 5**0.5 * (1.5 * square - 0.5), 7**0.5 * (2.5 * square - 1.5) * x, quartic])

    if np.array_equal(below, at):
        return values(at)
    nodes = zip((_NODES + 1) / 2, _NODE_WEIGHTS / 2, strict=True)
    averages = np.sum([weight * values(below + node * (at - below)) for node, weight in nodes], axis=0)
    # An arc across the cut of a circle is all but the stretch between its ends.
    return averages * np.where(at < below - 1e-9, (at - below) / np.maximum(1 + at - below, 1e-9), 1)


def goodness_of_fit(mixture: Mixture, sketch: Sketch, tangents: Array) -> float | None:
    """The p-value of the data of `sketch` under the mixture fitted to them by maximum likelihood along `tangents`.

    None if no degrees of freedom are left, or the family has no distribution function.
    """
    scores = Scores(mixture, tangents, sketch)
    try:
        with np.errstate(all="ignore"):
            terms = (FitTerms if sketch.batch.predictors is None else RegressionTerms)(scores, sketch)
            sketch = sketch.thinned(terms.affordable_rows)
            if can_be_drawn(sketch.batch):
                means = mean_of(terms, sketch.batch, sketch.weights)
                gram = model_gram(terms, len(means), mixture)
            else:  # The data show how the terms vary.
                means, gram = mean_and_gram_of(terms, sketch.batch, sketch.weights)
            scatter, effects = gram, sketch.design_effects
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
    errors = terms.errors(sketch)
    variances, axes = np.linalg.eigh(residual @ scatter @ residual.T + size * errors @ errors.T)
    is_estimated = effects is not None or not can_be_drawn(sketch.batch)
    used = variances > max((_LEAST_SEEN if is_estimated else _LEAST_COUNT) / size, 1e-4)
    if not used.any():
        return None
    whitener = (axes[:, used] / np.sqrt(variances[used])).T
    statistic = size * np.sum((whitener @ misfit) ** 2)
    if is_estimated:
        with np.errstate(all="ignore"):
            statistic /= 1 + _excess(terms, sketch, scatter[:free, :free], whitener @ residual) / (size * used.sum())
    return float(chdtrc(used.sum(), statistic))


def _excess(terms: FitTerms, sketch: Sketch, of_scores: Array, whitener: Array) -> float:
    """By how much, times the rows, skewed terms raise the mean of a statistic whose covariance is estimated.

    Dividing by that mean is Bartlett's (1937) correction.
    """
    few, lengths = sketch.thinned(_SKEWNESS_ROWS), np.sqrt(np.diag(of_scores)) + 1e-150
    variances, axes = np.linalg.eigh(of_scores / np.outer(lengths, lengths))
    values, effects = terms(few.batch), few.weights / few.repeats
    scores = values[:, : len(lengths)] / lengths @ axes[:, variances > 1e-10] / np.sqrt(variances[variances > 1e-10])
    shares = few.weights / few.total * effects**2

    def skewness(white: Array) -> float:
        """Those of Mardia (1970) and of Móri, Rohatgi and Székely (1993) together."""
        products = white @ white.T
        return float(
            shares @ (products * products * products) @ shares + np.sum((shares * products.diagonal() @ white) ** 2)
        )

    return max(skewness(np.hstack([scores, values @ whitener.T])) - skewness(scores), 0.0)


def _sample_size(sketch: Sketch) -> float:
    """The number of random rows whose means are as precise as the sketch's."""
    if sketch.batch.n > 1 or not can_be_drawn(sketch.batch) or sketch.sampling_weights is not None:
        return sketch.effective_size
    # In one dimension the m rows kept are quantiles, whose means err by about 1 / m rather than 1 / √m.
    return min(sketch.total, sketch.effective_size**1.5)
