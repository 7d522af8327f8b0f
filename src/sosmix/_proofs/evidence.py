"""From a test function's values on the second half to a decision.

If f ≥ −1 and E f ≤ 0, then Π(1 + λ f) over independent rows is a non-negative supermartingale for any stake λ in
[0, 1]. By Ville's inequality it ever reaches 1 / α with a chance of at most α, whatever the number of rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from sosmix._types import Array

# The wealth is spread over several stakes, since the first half's fit may promise too much.
_STAKES, _SHARES = np.array([0.95, 0.5, 0.15]), np.array([0.6, 0.35, 0.05])


def log_evidence(values: Array, batches: Array) -> float:
    """The logarithm of the highest wealth. `values` (M,) are f's, and `batches` (M, B) counts the rows in turn."""
    wealth = np.cumsum(np.log1p(_STAKES[:, None] * values) @ batches, axis=1)
    return max(0.0, float(logsumexp(wealth, axis=0, b=_SHARES[:, None]).max()))


def holm(log_evidences: Array, risk: float) -> Array:
    """Which claims stand, so that any false one does with a chance of at most `risk` (Holm, 1979)."""
    order = np.argsort(-log_evidences, kind="stable")
    passes = log_evidences[order] >= np.log(np.arange(len(order), 0, -1) / risk)
    return np.logical_and.accumulate(passes)[np.argsort(order)]


@dataclass(frozen=True)
class Outlook:
    """The mean and the variance of the log-evidence of one row, if the first half's fit is right."""

    growth: float
    variance: float

    @classmethod
    def of(cls, values: Array, masses: Array) -> Outlook:
        logs = np.log1p(_STAKES[0] * np.maximum(values, -1))
        return cls(float(masses @ logs), float(masses @ logs**2))

    def chance(self, n_rows: float, log_needed: float) -> float:
        """Roughly, that so many rows give that much."""
        return float(ndtr((_TRUST * n_rows * self.growth - log_needed) / np.sqrt(n_rows * self.variance + 1e-9)))


_TRUST = 0.7
