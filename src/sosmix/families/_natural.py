"""Rows of one parameter, each with a likelihood in proportion to exp(η t − a A(η)) for numbers t and a of its own.

The amount a is an exposure, a number of trials, a shape or a precision. The mean of t / a is A′(η).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from sosmix._types import Array

_Function = Callable[[Any], Any]


class Natural(NamedTuple):
    cumulant: _Function
    """A."""
    mean: _Function
    natural: _Function
    """η, from the mean."""
    stabilised: _Function
    """The function of the mean in which one unit of a has the variance 1."""
    growth: Callable[[Array, Array, Array], Array]
    """The most of A(η) − Re A(η + i y), for η from a low end to a high one and |y| up to a limit."""
    ends: tuple[float, float]
    """Of the mean."""


class NaturalRows(NamedTuple):
    law: Natural
    totals: Array
    amounts: Array
    """t and a, each (m,)."""
    unit: float = 1.0
    """The parameter of the family, for a mean of t / a of 1."""


def _of_binomial(low: Array, high: Array, y: Array) -> Array:
    odds = np.exp(-np.abs(np.clip(0, low, high)))
    return -np.log1p(-4 * odds / (1 + odds) ** 2 * np.sin(np.minimum(y, np.pi) / 2) ** 2) / 2


def _of_negative_binomial(low: Array, high: Array, y: Array) -> Array:
    return np.where(high < 0, np.log1p((np.sin(np.minimum(y, np.pi) / 2) / np.sinh(high / 2)) ** 2) / 2, np.inf)


def _same(x: Array) -> Array:
    return x


NORMAL = Natural(lambda e: e**2 / 2, _same, _same, _same, lambda low, high, y: y**2 / 2, (-np.inf, np.inf))
POISSON = Natural(
    np.exp,
    np.exp,
    np.log,
    lambda m: 2 * np.sqrt(m),
    lambda low, high, y: np.exp(high) * np.minimum(y**2 / 2, 2),
    (0, np.inf),
)
BINOMIAL = Natural(
    lambda e: np.logaddexp(0, e), expit, logit, lambda m: 2 * np.arcsin(np.sqrt(m)), _of_binomial, (0, 1)
)
GAMMA = Natural(
    lambda e: -np.log(-e),
    lambda e: -1 / e,
    lambda m: -1 / m,
    np.log,
    lambda low, high, y: np.where(high < 0, np.log1p((y / high) ** 2) / 2, np.inf),
    (0, np.inf),
)
NEGATIVE_BINOMIAL = Natural(
    lambda e: -np.log(-np.expm1(e)),
    lambda e: 1 / np.expm1(-e),
    lambda m: -np.log1p(1 / m),
    lambda m: 2 * np.arcsinh(np.sqrt(m)),
    _of_negative_binomial,
    (0, np.inf),
)
