"""Standard errors, their propagation from the free parameters to those reported, and intervals from them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._regression import regression_of

NUDGE = 1e-3
"""The step of the delta method, in standard errors."""
_RESOLVED = 1e-7
_MEANINGLESS = 100.0
"""An error of this many times a value's whole range says only that the data do not determine it."""
_LEAST_FREEDOM = 2.0


@dataclass(frozen=True, eq=False)
class StandardErrors:
    """Large-sample standard errors of a mixture, in its order of components.

    NaN where a value is not identified, and 0 where it is fixed or held at a bound.
    """

    weights: Array
    """Shape (K,)."""
    parameters: Array
    """Shape (K, p), laid out as `mixture.parameters`."""
    means: Array
    """Shape (K, n)."""
    logits: Array | None = None
    """With covariates, shape (K, 1 + q): of `covariate_intercept_`, and then of `covariate_coef_`."""
    _basis: Array | None = field(default=None, repr=False)
    """Shape (d, free parameters): independent steps of one standard error each."""

    def within(self, mixture: Mixture) -> StandardErrors:
        """With NaN for those that dwarf every value that the quantity could take."""
        theta, means = mixture.parameters, mixture.means
        spread = np.sqrt(mixture._variances.max(axis=0)) + np.ptp(means, axis=0)
        # A parameter may be in the data's units, in their square, or have none.
        sizes = np.maximum(np.abs(theta).max(axis=0), max(spread.max(), spread.max() ** 2))
        pairs = (self.weights, 1.0), (self.parameters, _MEANINGLESS * sizes), (self.means, _MEANINGLESS * spread)
        weights, parameters, means = (np.where(errors > limit, np.nan, errors) for errors, limit in pairs)
        return replace(self, weights=weights, parameters=parameters, means=means)


def propagated_errors(root: Array, n_samples: float, *reported: Array, scatter: Array | None = None) -> StandardErrors:
    """From a root (m, d) of one observation's information, rootᵀ root, whose columns have length about 1 or 0.

    The other arrays (..., d) are derivatives of the reported values in the d free parameters. With the
    scores' own `scatter` (d, d), the errors are Huber's (1967) sandwich.
    """
    free = root.shape[1]
    _, strengths, axes = np.linalg.svd(np.vstack([root, np.zeros((free, free))]), full_matrices=False)
    return errors_along(strengths, axes, n_samples, *reported, scatter=scatter)


def errors_along(
    strengths: Array, axes: Array, n_samples: float, *reported: Array, scatter: Array | None = None
) -> StandardErrors:
    """The same from the root's singular values (d,) and its axes (d, d)."""
    known = strengths > _RESOLVED

    whitener = axes[known] / strengths[known, None]
    middle = None if scatter is None else whitener @ scatter @ whitener.T

    def errors(slopes: Array) -> Array:
        along = slopes @ axes.T
        is_lost = np.linalg.norm(along[..., ~known], axis=-1) > 1e-4 * np.linalg.norm(along, axis=-1)
        white = along[..., known] / strengths[known]
        spread = np.sqrt(np.maximum(np.vecdot(white if middle is None else white @ middle, white), 0) / n_samples)
        return np.where(is_lost, np.nan, spread)

    return StandardErrors(*map(errors, reported))


class SmallSample(NamedTuple):
    """For one Gaussian or one line, these make the intervals of the means exactly those of Student's t."""

    freedom: Array
    """Shape (K,): the residual degrees of freedom behind each component's spread."""
    n_means: int
    """Of a component in one column: 1, or a regression's coefficients."""

    @classmethod
    def of(cls, mixture: Mixture, rows: Sketch) -> SmallSample:
        batch, n_means, visits = rows.batch, 1, np.ones(len(rows.batch))
        chances = mixture._in_blocks(batch, mixture._chances, width=mixture.n_components).T
        if batch.predictors is not None:
            family = regression_of(mixture.family)
            n_means = 1 if family.random else 1 + len(family.terms)
            visits = visits if family.random else (~np.isnan(batch.values)).sum(axis=1)
        # Under sampling weights, a sandwich rests on the heaviest rows (Satterthwaite, 1946).
        squares = 1.0 if rows.design_effects is None else rows.design_effects**2
        repeats = chances * rows.repeats * visits
        freedom = (repeats * squares).sum(axis=1) ** 2 / ((repeats * squares**2).sum(axis=1) + 1e-100) - n_means
        if mixture.parameters.shape[1] <= n_means * mixture.n_features and rows.design_effects is None:
            freedom = np.full(len(freedom), np.inf)  # The means settle the spread.
        elif np.count_nonzero(np.ptp(mixture.parameters, axis=0)) <= n_means * mixture.n_features:  # A shared spread.
            freedom = np.full(len(freedom), freedom.sum())
        return cls(np.maximum(freedom, _LEAST_FREEDOM), n_means)

    @property
    def bias(self) -> Array:
        """Shape (K,): the factor by which the likeliest standard deviation is too small."""
        return np.sqrt(1 + self.n_means / self.freedom)

    def widening(self, confidence: float) -> Array:
        """Shape (K,): of the intervals that large samples would have."""
        return stdtrit(self.freedom, (1 + confidence) / 2) * self.bias / ndtri((1 + confidence) / 2)


def skewed_intervals(estimates: Array, reaches: Array, domain: Array) -> Array:
    """The ends (2, K, p), for estimates ± `reaches` (K, p) within the `domain` (2, p).

    Between two bounds they are Wilson's (1927). Above one they are even in the logarithm, up to a factor of e; a value
    that is known still less may be near its bound.
    """
    (low, high), sides = domain, np.array([-1, 1])[:, None, None]
    with np.errstate(all="ignore"):
        above, below = estimates - low, high - estimates
        pull, steps = reaches**2 / (above * below), sides * reaches / above
        between = (estimates + pull * (low + high) / 2 + sides * np.hypot(reaches, pull * (high - low) / 2)) / (
            1 + pull
        )
        beyond = low + above * np.exp(steps.clip(-1, 1)) * (1 + steps - steps.clip(-1, 1))
    ends = np.where(np.isfinite(high), between, beyond)
    return np.where(np.isfinite(ends), ends, estimates + sides * reaches).clip(low, high)
