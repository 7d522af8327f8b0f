"""From a test function's values on the second half to a decision.

If f ≥ −1 and E f ≤ 0, then Π(1 + λ f) over independent rows is a non-negative supermartingale for any stake λ in
[0, 1]. By Ville's inequality it ever reaches 1 / α with a chance of at most α, whatever the number of rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from sosmix._types import Array

# The wealth is spread over several stakes, since the first half's fit may promise too much.
_STAKES, _SHARES = np.array([0.99, 0.5, 0.15]), np.array([0.93, 0.06, 0.01])
# The share of the growth that a first design promises and that the second half delivers.
_TRUST = 0.6
# Errors of the fit widen the spread of the evidence by this factor.
_SPREAD = 1.3
_TRIALS = 200
_LOG_OF_PLENTY = 700.0
# The share of a set's wealth that is pooled, and the most sets times rows for which all sets are tried.
_POOLED, _MOST_CELLS = 0.25, 1 << 22


def log_wealth(values: Array, batches: Array) -> Array:
    """After each batch (B,), from a start at 1. `values` (M,) are f's, and `batches` (M, B) counts the rows in turn."""
    return logsumexp(np.cumsum(np.log1p(_STAKES[:, None] * values) @ batches, axis=1), axis=0, b=_SHARES[:, None])


def judged(values: Array, batches: Array, risk: float) -> tuple[Array, Array]:
    """Which claims (J,) stand, and the log-evidence of each alone, from their test functions' `values` (J, M).

    By closed testing, a claim stands if every set of claims that it is in is refuted, and any false claim then stands
    with a chance of at most `risk`. A set bets in two ways: on each member apart, and on their mean test function.
    The second pools what weak claims have, and the first is unharmed by a claim that loses.
    """
    wealths = np.array([log_wealth(row, batches) for row in values])
    stands, evidence = standing(wealths + np.log1p(-_POOLED), risk), wealths.max(axis=1)
    rest = np.flatnonzero(~stands)
    if (evidence[rest] >= -np.log(risk)).any() and 2 ** len(rest) * max(batches.shape) <= _MOST_CELLS:
        sets = np.indices((2,) * len(rest)).reshape(len(rest), -1).T[1:]
        shares = sets / sets.sum(axis=1, keepdims=True)
        apart = shares @ np.exp(np.minimum(wealths[rest], _LOG_OF_PLENTY))
        log_pooled = np.cumsum(np.log1p(_STAKES[0] * shares @ values[rest]) @ batches, axis=1)
        both = (1 - _POOLED) * apart + _POOLED * np.exp(np.minimum(log_pooled, _LOG_OF_PLENTY))
        is_refuted = np.where(sets.sum(axis=1) == 1, apart.max(axis=1), both.max(axis=1)) >= 1 / risk
        stands[rest] = ~sets[~is_refuted].any(axis=0)
    return stands, evidence


def standing(log_wealths: Array, risk: float) -> Array:
    """Which claims (…, J) stand, given their wealth (…, J, B). Any false one does with a chance of at most `risk`.

    The mean wealth of the false claims is a supermartingale too. So a claim stands once the mean has reached 1 / risk
    for every set that it is in: that is, once it makes up for the shortfall of all claims that do not stand yet.
    This shortcut of closed testing (Hartog and Lei, 2025) grants all that Holm's rule does.
    """
    wealths = risk * np.exp(np.minimum(log_wealths, _LOG_OF_PLENTY))
    stands = np.zeros(wealths.shape[:-1], dtype=bool)
    while True:
        shortfall = ((1 - wealths).clip(0) * ~stands[..., None]).sum(axis=-2, keepdims=True)
        more = stands | (wealths >= 1 + shortfall).any(axis=-1)
        if np.array_equal(more, stands):
            return stands
        stands = more


@dataclass(frozen=True)
class Outlook:
    """The mean and the variance of the log-evidence of one row, if the first half's fit is right."""

    growth: float
    variance: float

    @classmethod
    def of(cls, values: Array, masses: Array) -> Outlook:
        logs = np.log1p(_STAKES[0] * np.maximum(values, -1))
        return cls(float(masses @ logs), float(masses @ logs**2))


def chances(outlooks: list[Outlook], n_rows: float, risk: float) -> Array:
    """Roughly, that so many rows prove each claim."""
    growths, variances = n_rows * np.array([(outlook.growth, outlook.variance) for outlook in outlooks]).T
    # Claims of the same rank meet the same luck, so that luck does not decide between two plans.
    luck = np.random.default_rng(0).standard_normal((len(outlooks), _TRIALS))[np.argsort(np.argsort(growths))].T
    outcomes = _TRUST * growths + _SPREAD * np.sqrt(variances) * np.vstack([luck, -luck])
    return standing(outcomes[..., None], risk).mean(axis=0)
