"""The cumulant polynomials that the binomial and the negative binomial share."""

from functools import cache

from numpy.polynomial import Polynomial


@cache
def bernoulli_cumulant(k: int) -> Polynomial:
    """The k-th cumulant of one trial as a polynomial in p, from κₖ₊₁ = p (1 − p) dκₖ/dp."""
    return Polynomial([0, 1]) if k == 1 else Polynomial([0, 1, -1]) * bernoulli_cumulant(k - 1).deriv()
