"""Standard errors of a maximum-likelihood fit, from Fisher's information."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._fit.inference.errors import StandardErrors, errors_along
from sosmix._fit.inference.held import unseen_columns, unseen_parameters
from sosmix._fit.inference.scores import Scores, can_be_drawn, gram_of, mean_of, model_gram
from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._redrawing import censored_alike

_OBSERVED_ROWS = 8000
"""Chosen by their leverage, they give the information to a few per cent."""
_AFFORDABLE = 5_000_000
"""Free parameters × entries of θ × rows: about a second. A call costs as much as a thousand rows."""
_ROWS_PER_PARAMETER, _DRAWS_PER_PARAMETER = 4, 12
_WEIGHING_COLUMNS, _NEIGHBOURS = 2, 4
_STEP = 1e-5
_DEPENDENT = 1e-11


def likelihood_standard_errors(mixture: Mixture, sketch: Sketch, tangents: Array) -> StandardErrors | None:
    """For a mixture fitted to the data of `sketch`, free to move along `tangents`. None without a smooth density."""
    scores = Scores(mixture, tangents, sketch)
    with np.errstate(all="ignore"):
        effects, scatter = sketch.design_effects, None
        is_plain = can_be_drawn(sketch.batch) and effects is None
        information = _expected(scores, sketch) if is_plain else _from_rows(scores, sketch)
        if effects is not None:
            own = sketch.weights * sketch.sampling_weights
            scatter = gram_of(lambda rows: scores(rows)[0], sketch.batch, own) * own.sum() / sketch.total
    if not np.isfinite(information).all():
        return None
    lengths = np.sqrt(np.diag(information))
    lengths[lengths == 0] = 1
    values, vectors = np.linalg.eigh(information / np.outer(lengths, lengths))
    strengths = np.sqrt(np.where(values > _DEPENDENT, values, 0))
    scatter = None if scatter is None else scatter / np.outer(lengths, lengths)
    slopes = [part / lengths for part in scores.slopes(sketch)]
    errors = partial(errors_along, strengths, vectors.T, sketch.total, *slopes)
    found = errors(scatter=scatter)
    is_spread = ~np.array([mixture.family.mean_slopes(theta).any(axis=0) for theta in mixture.parameters])
    is_regression = sketch.batch.predictors is not None and sketch.batch.window_low is None
    if scatter is not None and (is_regression or (can_be_drawn(sketch.batch) and is_spread.any())):
        with np.errstate(all="ignore"):
            drawn = errors(scatter=_drawn_scatter(scores, sketch) / np.outer(lengths, lengths)).parameters
        found = replace(
            found,
            parameters=np.where((is_spread | is_regression) & (drawn > found.parameters), drawn, found.parameters),
        )
    found = found.within(mixture)
    basis = (vectors[:, strengths > 0] / strengths[strengths > 0]).T / lengths / np.sqrt(sketch.total)
    if scatter is not None:
        variances, axes = np.linalg.eigh(basis * lengths @ scatter @ (basis * lengths).T * sketch.total)
        basis = (axes * np.sqrt(variances.clip(0))).T @ basis
    return replace(
        found,
        parameters=np.where(unseen_parameters(mixture, sketch) & (found.parameters == 0), np.nan, found.parameters),
        means=np.where(unseen_columns(mixture, sketch), np.nan, found.means),
        _basis=basis,
    )


def logit_errors(mixture: Mixture, sketch: Sketch, tangents: Array) -> Array | None:
    """Shape (K, 1 + q), where the components have no errors of their own. They were estimated along `tangents`."""
    scores = Scores(mixture, tangents, sketch)
    with np.errstate(all="ignore"):
        information = gram_of(lambda batch: scores(batch)[0], sketch.batch, sketch.weights)
    if not np.isfinite(information).all():
        return None
    lengths = np.sqrt(information.diagonal()) + 1e-150
    inverse = np.linalg.pinv(information / np.outer(lengths, lengths), _DEPENDENT, hermitian=True)
    slopes = scores.slopes(sketch)[-1] / lengths
    return np.sqrt(np.vecdot(slopes @ inverse, slopes).clip(0) / sketch.total)


def _drawn_scatter(scores: Scores, sketch: Sketch) -> Array:
    """That of the scores under sampling weights, from rows of the model that each weigh as their neighbours do.

    Where a tail is seldom sampled, most samples lack the very rows that make a spread uncertain. In a
    regression each row keeps its predictors and its weight, since a heavy row draws the line to itself.
    """
    assert sketch.sampling_weights is not None
    if sketch.batch.predictors is not None:
        copies = np.tile(np.arange(len(sketch.rows)), -(-_OBSERVED_ROWS // len(sketch.rows)))
        drawn, own = (
            censored_alike(scores.mixture, sketch.batch[copies], np.random.default_rng(0)),
            sketch.weights * sketch.sampling_weights,
        )
        return gram_of(lambda rows: scores(rows)[0], drawn, own[copies]) * own.sum() / sketch.total
    weights, rows = sketch.sampling_weights, sketch.rows
    centre, scale, logs = rows.mean(axis=0), rows.std(axis=0) + 1e-300, np.log(weights)
    z = (rows - centre) / scale
    columns = np.argsort(-np.abs((logs - logs.mean()) @ np.array([z, np.abs(z)])).sum(axis=0))[:_WEIGHING_COLUMNS]
    tree, count = KDTree(z[:, columns]), min(_NEIGHBOURS, len(rows))

    def weighted(batch: Batch) -> Array:
        near = tree.query(((batch.values - centre) / scale)[:, columns], np.arange(count) + 1)[1]
        own = np.maximum(np.average(weights[near], 1, sketch.weights[near]), weights[near[:, 0]])
        return scores(batch)[0] * np.sqrt(own)[:, None]

    return model_gram(weighted, scores.count, scores.mixture)


def _expected(scores: Scores, sketch: Sketch) -> Array:
    """It has full rank even where a component has fewer rows than parameters."""
    try:
        return model_gram(lambda batch: scores(batch)[0], scores.count, scores.mixture)
    except NotImplementedError:
        return gram_of(lambda batch: scores(batch)[0], sketch.batch, sketch.weights)


def _from_rows(scores: Scores, sketch: Sketch) -> Array:
    """The observed information, or for a large model the scores' covariance (Meilijson, 1989). Neither needs a model
    of how the rows came to be recorded."""
    empirical = _scores_gram(scores, sketch)
    if scores.count * scores.mixture.parameters.size * (1000 + min(len(sketch.rows), _OBSERVED_ROWS)) <= _AFFORDABLE:
        with suppress(ValueError):  # A step has left the family's domain, or the curvature is not that of a maximum.
            lengths = np.sqrt(np.where(np.diag(empirical) > 0, np.diag(empirical), 1))
            values, axes = np.linalg.eigh(empirical / np.outer(lengths, lengths))
            # A few subjects can determine more coefficients than their scores span.
            is_kept = (values > _DEPENDENT) | (sketch.batch.predictors is not None and sketch.batch.n > 1)
            values, axes = values[is_kept].clip(_DEPENDENT), axes[:, is_kept].T
            few = _most_influential(scores, sketch, axes / lengths / np.sqrt(values)[:, None])
            root = np.linalg.cholesky(np.asarray_chkfinite(_observed(scores, few, axes / lengths))).T @ axes * lengths
            return root.T @ root
    return empirical


def _scores_gram(scores: Scores, sketch: Sketch) -> Array:
    """Few rows would make it singular, so drawn ones then stand in for them."""
    batch, count = sketch.batch, scores.count
    if len(batch) >= _ROWS_PER_PARAMETER * count or batch.predictors is not None or batch.window_low is not None:
        return gram_of(lambda rows: scores(rows)[0], batch, sketch.weights)
    copies = np.tile(np.arange(len(batch)), -(-_DRAWS_PER_PARAMETER * count // len(batch)))
    drawn = censored_alike(scores.mixture, batch[copies], np.random.default_rng(0))
    return gram_of(lambda rows: scores(rows)[0], drawn, sketch.weights[copies]) / (1 - count / len(drawn))


def _most_influential(scores: Scores, sketch: Sketch, whitener: Array) -> Sketch:
    """A sample that keeps the rows on which some parameter rests, such as those of a rare column or component."""
    if len(sketch.rows) <= _OBSERVED_ROWS:
        return sketch
    blocks = (sketch.batch[start : start + _OBSERVED_ROWS] for start in range(0, len(sketch.rows), _OBSERVED_ROWS))
    leverages = np.concatenate([((scores(block)[0] @ whitener.T) ** 2).mean(axis=1) for block in blocks])
    return sketch.thinned(_OBSERVED_ROWS, 1 + leverages)


def _observed(scores: Scores, sketch: Sketch, directions: Array) -> Array:
    """The log-likelihood's curvature (Efron and Hinkley, 1978) along these directions, by differences of the score."""

    def mean_score(step: Array) -> Array:
        moved = scores.moved(step)
        return mean_of(lambda batch: moved(batch)[0], sketch.batch, sketch.weights)

    here = mean_score(np.zeros(scores.count))
    slopes = np.array([here - mean_score(_STEP * direction) for direction in directions]) @ directions.T / _STEP
    return (slopes + slopes.T) / 2
