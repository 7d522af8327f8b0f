"""Parameters without limits: the logarithm of a positive one, and the log-odds of one between two ends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from sosmix._types import Array

_LARGEST = 150.0


def linked(values: Array, domain: Sequence[float]) -> Array:
    low, high = domain
    if low == -np.inf:
        return values
    values = np.log(values - low) if high == np.inf else special.logit((values - low) / (high - low))
    return np.clip(values, -_LARGEST, _LARGEST if high == np.inf else 30)


def unlinked(values: Array, domain: Sequence[float]) -> Array:
    low, high = domain
    if low == -np.inf:
        return values
    values = np.clip(values, -_LARGEST, _LARGEST)
    return low + (np.exp(values) if high == np.inf else (high - low) * special.expit(values))
