"""Confidence intervals from standard errors, with what few rows call for: skew, and Student's quantiles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_LEAST_FREEDOM = 2.0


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
            n_means, visits = 1 + batch.predictors.shape[2], (~np.isnan(batch.values)).sum(axis=1)
        # Under sampling weights, a sandwich rests on the heaviest rows (Satterthwaite, 1946).
        squares = 1.0 if rows.design_effects is None else rows.design_effects**2
        repeats = chances * rows.repeats * visits
        freedom = (repeats * squares).sum(axis=1) ** 2 / ((repeats * squares**2).sum(axis=1) + 1e-100) - n_means
        if np.count_nonzero(np.ptp(mixture.parameters, axis=0)) <= n_means * mixture.n_features:  # A shared spread.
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
