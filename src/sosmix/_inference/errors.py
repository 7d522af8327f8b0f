"""Standard errors, and their propagation from the free parameters to those reported."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from sosmix._types import Array
from sosmix.families._mixture import Mixture

_RESOLVED = 1e-7
_MEANINGLESS = 100.0
"""An error of this many times a value's whole range says only that the data do not determine it."""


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
