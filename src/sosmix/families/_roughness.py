"""Upper bounds on ∫ |∂⁵p / ∂θ⁵| for one parameter θ of a density p. Over a box, each is largest at a corner.

They bound how far any expectation strays from its interpolating polynomial between a few values of θ.
"""

import numpy as np

from sosmix._types import Array

_OF_MEAN, _OF_DEVIATION, _OF_VARIANCE, _OF_WEIBULL_SHAPE = 5.92, 265.0, 27.0, 240.0
"""Of the standard member, rounded up. The others differ from it by a shift and a scale."""


def of_normal(spreads: Array, *, is_variance: bool) -> list[Array]:
    """In the mean, and in σ or σ²."""
    sigmas = np.sqrt(spreads) if is_variance else spreads
    return [_OF_MEAN / sigmas**5, (_OF_VARIANCE if is_variance else _OF_DEVIATION) / spreads**5]


def of_mean(variances: Array, bend: Array | float, *, of_counts: bool) -> Array:
    """Where the variance is quadratic in the mean with this leading coefficient (Morris, 1982).

    For counts the derivative is also a multiple of a fifth difference of probabilities.
    """
    factor = np.prod([np.maximum(1 + i * bend, 0) for i in range(5)], axis=0)
    return np.fmin(np.sqrt(120 * factor / variances**5), 32 * factor if of_counts else np.inf)


def by_cauchy(radii: Array) -> Array:
    """Where ∫ |p| is at most 4 for all complex θ within this distance."""
    return 4 * 120 / radii**5


def of_gamma_shape(shapes: Array) -> Array:
    """With the mean fixed, and so for whatever is mixed over such a gamma. There log ∫ |p| ≤ (Im θ / Re θ)² / 2."""
    return by_cauchy(0.85 * shapes)


def of_weibull(scales: Array, shapes: Array) -> list[Array]:
    """∫ |p| is 1 / cos(shape × the argument of the scale)."""
    return [by_cauchy(scales * np.sin(np.minimum(1.318 / shapes, 1.4))), _OF_WEIBULL_SHAPE / shapes**5]


def enclosing_gammas(corners: Array) -> Array:
    """Of boxes in the mean and the shape. A gamma's tail rises with its shape and with its scale, mean / shape."""
    low, high = corners.min(axis=1), corners.max(axis=1)
    ratios = np.column_stack([high[:, 1] / low[:, 1], np.ones(len(low))])
    return np.stack([low / ratios, high * ratios], axis=1)
