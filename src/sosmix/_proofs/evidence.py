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
_STAKES, _SHARES = np.array([0.99, 0.5, 0.15]), np.array([0.85, 0.12, 0.03])
# The share of the growth that a first design promises and that the second half delivers.
_TRUST = 0.65
# Errors of the fit widen the spread of the evidence by this factor.
_SPREAD = 1.3
_TRIALS = 200


def log_evidence(values: Array, batches: Array) -> float:
    """The logarithm of the highest wealth. `values` (M,) are f's, and `batches` (M, B) counts the rows in turn."""
    wealth = np.cumsum(np.log1p(_STAKES[:, None] * values) @ batches, axis=1)
    return max(0.0, float(logsumexp(wealth, axis=0, b=_SHARES[:, None]).max()))


def holm(log_evidences: Array, risk: float) -> Array:
    """Which claims stand, so that any false one does with a chance of at most `risk` (Holm, 1979)."""
    order = np.argsort(-log_evidences, axis=-1, kind="stable")
    needed = np.log(np.arange(order.shape[-1], 0, -1) / risk)
    passes = np.logical_and.accumulate(np.take_along_axis(log_evidences, order, -1) >= needed, axis=-1)
    return np.take_along_axis(passes, np.argsort(order, axis=-1), -1)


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
    return holm(_TRUST * growths + _SPREAD * np.sqrt(variances) * np.vstack([luck, -luck]), risk).mean(axis=0)
