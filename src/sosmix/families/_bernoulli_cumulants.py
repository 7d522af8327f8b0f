"""The cumulant polynomials that the binomial and the negative binomial share."""

from functools import cache

import numpy as np

from sosmix._types import Array


def bernoulli_cumulant(k: int, p: Array) -> Array:
    """The k-th cumulant of one trial. Ball arithmetic gets the exact coefficients, which doubles would round."""
    p = np.asarray(p)
    exact = np.array(_coefficients(k), dtype=object)
    return np.polynomial.polynomial.polyval(p, exact if p.dtype == object else exact.astype(float))


@cache
def _coefficients(k: int) -> tuple[int, ...]:
    """In rising powers of p, from κₖ₊₁ = p (1 − p) dκₖ/dp."""
    if k == 1:
        return (0, 1)
    slopes = [power * coefficient for power, coefficient in enumerate(_coefficients(k - 1))]
    return tuple(here - below for here, below in zip([*slopes, 0], [0, *slopes], strict=True))
