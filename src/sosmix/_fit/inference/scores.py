"""The score of a mixture and of each member, which is the derivative of the log-density in the free parameters, and
the means and second moments of such functions of a row.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosmix._data.batch import Batch, Cells
from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray
from sosmix.families._base import Family
from sosmix.families._ellipsoid import Shapes
from sosmix.families._mixture import Mixture
from sosmix.families.protocols import Elliptical, HasCellLaws, IndependentColumns, TakesCells

MAX_PARAMETERS = 700
_NEGLIGIBLE = 1e-12
"""A component with a lower probability adds nothing to a row's terms."""
_MOST_DRAWS, _LEAST_DRAWS_EACH = 1 << 16, 1 << 7
_AFFORDABLE = 1 << 31
"""Draws × terms²: a tenth of a second."""
_DRAWS_PER_TERM = 20
"""At least. Too few draws inflate the inverse of a Gram matrix, by the terms' share of them if that is small."""
_BLOCK_ROWS = 1 << 11
_SEED = 0x5EED_F17  # Unlike any that simulated data are likely to come from.

RowFunction = Callable[[Batch], Array]
"""From N rows to values (N, d)."""


@dataclass(frozen=True, eq=False)
class Member:
    family: Family
    theta: Array
    """Shape (p,)."""

    @property
    def _for_cells(self) -> TakesCells:
        assert isinstance(self.family, TakesCells)
        return self.family

    def scores(self, batch: Batch) -> Array:
        """Derivatives (p, N) of each row's log-probability, which is not scaled up for truncation."""
        if batch.lower is None and batch.has_common_laws:
            return self.family.scores(batch.values, self.theta)
        family = self._for_cells
        if isinstance(family, Elliptical) and (batch.errors is not None or not isinstance(family, IndependentColumns)):
            return self._shape_slopes @ family.shapes(self.theta[None]).scores(Cells.of(batch))
        return family.cell_scores(Cells.of(batch), self.theta)

    @cached_property
    def _shape_slopes(self) -> Array:
        """Derivatives (p, ·) of the packed shape. It is at most quadratic in θ, so long steps are exact."""
        family, theta = self._for_cells, self.theta
        room = theta - family.parameter_domain(family.n_features(len(theta)))[:, 0]
        steps = np.where((room > 0) & (room < np.inf), room / 2, np.maximum(np.abs(theta), 1.0))
        below, above = (family.shapes(theta + sign * np.diag(steps)).packed() for sign in (-1, 1))
        return (above - below) / (2 * steps[:, None])

    def has_levels(self, batch: Batch) -> bool:
        return batch.is_plain or (isinstance(self.family, HasCellLaws) and batch.errors is None)

    def levels(self, batch: Batch) -> tuple[Array, Array]:
        """The distribution function (n, N) of independent coordinates at both ends of each cell, within its window."""
        if batch.is_plain:
            return self.family.cdf_levels(batch.values, self.theta)
        assert isinstance(self.family, HasCellLaws)
        found, (lower, upper) = np.empty((2, batch.n, len(batch))), batch.ends
        for j, (family, given) in enumerate(self.family.cell_laws(batch, self.theta)):
            found[:, j] = family.interval_levels(lower[:, j], upper[:, j], given)
            if batch.window_low is not None and batch.window_high is not None:
                low, high = family.interval_levels(batch.window_low[:, j], batch.window_high[:, j], given)
                found[:, j] = (found[:, j] - low + (high < low) * (found[:, j] < low)) / (high - low + (high < low))
        return found[0].clip(0, 1), found[1].clip(0, 1)

    def log_probes(self, batch: Batch, directions: Array, shifts: Array, variance: float) -> Array:
        """Each row's log-probability (T, N) under the member with one of its coordinates moved and narrowed.

        The coordinates are `directions` (T, n) of the standardised columns; `shifts` (T,) and `variance` are in units
        of their own spread. Given that coordinate, the others are as before.
        """
        (mean,), (scale,), freedom = self._for_cells.shapes(self.theta[None])
        matrix = np.diag(scale) if scale.ndim == 1 else scale
        axes = directions / np.sqrt(matrix.diagonal())
        moves = axes @ matrix / np.sqrt(np.vecdot(axes @ matrix, axes))[:, None]
        scales = matrix - (1 - variance) * moves[:, :, None] * moves[:, None]
        tails = None if freedom is None else freedom.repeat(len(moves))
        return Shapes(mean + shifts[:, None] * moves, scales, tails).log_probabilities(Cells.of(batch))


def rows_that_count(chances: Array) -> IntArray | slice:
    """For a component with these probabilities (N,). If they are most rows, picking them costs more than it saves."""
    rows = np.flatnonzero(~(chances < _NEGLIGIBLE))
    return rows if 2 * len(rows) < len(chances) else slice(None)


def _members(mixture: Mixture) -> list[Member]:
    return [Member(mixture.family, theta) for theta in mixture.parameters]


class Scores:
    """The free parameters are the weights but the largest, or the logits but the first; then the steps along
    `tangents` (d, K, p). Those are the directions in which the fit was free to move θ. They need not be independent.
    The logits are those of covariates that are centred on these `rows`, lest an offset make them all alike.
    """

    def __init__(self, mixture: Mixture, tangents: Array, rows: Sketch) -> None:
        covariates = rows.batch.covariates
        self._centre = np.empty(0) if covariates is None else np.median(covariates, axis=0)
        self.mixture, self._tangents, size = mixture, tangents, mixture.n_components
        self.n_mixing = (size - 1) * (1 if mixture._logits is None else mixture._logits.shape[1])
        self.count = self.n_mixing + len(tangents)
        self._weight_slopes = np.delete(np.eye(size), mixture.weights.argmax(), axis=1)
        self._weight_slopes[mixture.weights.argmax()] = -1
        self._moving = [np.flatnonzero(tangents[:, k].any(axis=1)) for k in range(size)]
        self.members = _members(mixture)

    def __call__(self, batch: Batch) -> tuple[Array, Array]:
        """The rows' scores (N, count), and each component's probability (K, N)."""
        scores, chances = self._untruncated(batch)
        if batch.window_low is not None:
            windows, which = batch.windows()
            scores -= self._untruncated(windows)[0][which]
        return scores, chances

    def _untruncated(self, batch: Batch) -> tuple[Array, Array]:
        mixture = self.mixture
        chances = mixture._posterior(batch)[1]
        scores, first = np.zeros((self.count, len(batch))), self.n_mixing
        if mixture._logits is None:
            scores[:first] = self._weight_slopes.T @ (chances / np.maximum(mixture.weights, 1e-300)[:, None])
        else:
            priors, terms = self._priors(batch)
            scores[:first] = ((chances - priors)[1:, None] * terms).reshape(first, len(batch))
        for k, (member, moving) in enumerate(zip(self.members, self._moving, strict=True)):
            rows = rows_that_count(chances[k])
            if not len(moving) or not len(share := chances[k, rows]):
                continue
            with np.errstate(all="ignore"):
                own = np.where(share > 0, share * member.scores(batch[rows]), 0.0)
            places = first + (moving if isinstance(rows, slice) else moving[:, None])
            scores[places, rows] += self._tangents[moving, k] @ own
        return scores.T, chances

    def _priors(self, batch: Batch) -> tuple[Array, Array]:
        """Each row's weights (K, N), and its 1 and centred covariates (1 + q, N)."""
        assert batch.covariates is not None
        terms = np.vstack([np.ones(len(batch)), (batch.covariates - self._centre).T])
        return np.exp(self.mixture._log_weights(batch.covariates)), terms

    def _uncentred(self, steps: Array) -> Array:
        """Changes (K, 1 + q, ...) of the logits, with intercepts for the covariates as they were given."""
        intercepts = steps[:, 0] - np.tensordot(self._centre, steps[:, 1:], (0, 1))
        return np.concatenate([intercepts[:, None], steps[:, 1:]], axis=1)

    def moved(self, step: Array) -> Scores:
        """The same at the mixture that lies this step (count,) away."""
        other, (of_weights, along) = copy(self), np.split(step, [self.n_mixing])
        other.mixture = copy(self.mixture)
        if (logits := self.mixture._logits) is None:
            other.mixture.weights = self.mixture.weights + self._weight_slopes @ of_weights
        else:
            other.mixture._logits = logits + self._uncentred(np.append(0 * logits[0], of_weights).reshape(logits.shape))
        other.mixture.parameters = self.mixture.parameters + np.tensordot(along, self._tangents, 1)
        other.members = _members(other.mixture)
        return other

    def slopes(self, rows: Sketch) -> list[Array]:
        """Derivatives (..., count) in the free parameters: of the weights, θ, the means, and any logits.

        With covariates, the weights are the average over these rows.
        """
        mixture, weights, logits = self.mixture, self._weight_slopes, []
        if mixture._logits is not None:
            (priors, terms), size = self._priors(rows.batch), mixture._logits.shape[1]
            own = priors * rows.weights / rows.total
            weights = np.eye(len(own))[:, :, None] * (own @ terms.T) - (own[:, None] * priors) @ terms.T
            weights = weights[:, 1:].reshape(len(own), self.n_mixing)
            logits = [self._uncentred(np.eye(len(own) * size, self.count, -size).reshape(len(own), size, self.count))]
            logits[0] = logits[0] - logits[0][mixture._reference]
        parameters = np.pad(self._tangents.transpose(1, 2, 0), [(0, 0), (0, 0), (self.n_mixing, 0)])
        means = np.array([mixture.family.mean_slopes(theta) for theta in mixture.parameters]) @ parameters
        return [np.pad(weights, [(0, 0), (0, len(self._tangents))]), parameters, means, *logits]


def can_be_drawn(batch: Batch) -> bool:
    """Whether the mixture alone says how such rows come about."""
    return batch.is_plain and batch.covariates is None


def model_gram(function: RowFunction, count: int, mixture: Mixture) -> Array:
    """E f fᵀ of `count` terms under the mixture, from the same draws at every call, equally many for each component.

    It is scaled so that its inverse is about unbiased, as for Wishart's law.
    """
    draws = min(_MOST_DRAWS, max(_AFFORDABLE // max(count, 1) ** 2, _DRAWS_PER_TERM * count))
    each = max(draws // mixture.n_components, _LEAST_DRAWS_EACH)
    labels = np.repeat(np.flatnonzero(mixture.weights), each)
    rows = mixture.family.sample(mixture.parameters, labels, np.random.default_rng(_SEED))
    batch, weights = Batch(rows), mixture.weights[labels] / each
    if all(mixture.family.discrete_columns(mixture.n_features)):
        distinct = Sketch.of(rows, weights)
        batch, weights = distinct.batch, distinct.weights
    return gram_of(function, batch, weights) / (1 - min(count / len(labels), 1 / _DRAWS_PER_TERM))


def mean_of(function: RowFunction, rows: Batch, weights: Array) -> Array:
    """Shape (d,)."""
    return np.sum([shares @ values for values, shares in _blocks(function, rows, weights)], axis=0)


def gram_of(function: RowFunction, rows: Batch, weights: Array) -> Array:
    """E f fᵀ, shape (d, d)."""
    return mean_and_gram_of(function, rows, weights)[1]


def mean_and_gram_of(function: RowFunction, rows: Batch, weights: Array) -> tuple[Array, Array]:
    mean, gram = np.zeros(()), np.zeros(())
    for values, shares in _blocks(function, rows, weights):
        rooted = values * np.sqrt(shares)[:, None]
        mean, gram = mean + shares @ values, gram + rooted.T @ rooted
    return mean, gram


def _blocks(function: RowFunction, rows: Batch, weights: Array) -> Iterator[tuple[Array, Array]]:
    shares = weights / weights.sum()
    for start in range(0, len(rows), _BLOCK_ROWS):
        yield function(rows[start : start + _BLOCK_ROWS]), shares[start : start + _BLOCK_ROWS]
