"""Information criteria. For each, lower is better."""

import math
from typing import Any

import numpy as np

from sosmix._types import Array


def bic(log_likelihood: Any, n_parameters: Any, size: float) -> Any:
    """Schwarz (1978), for a sample of `size` rows."""
    return n_parameters * math.log(max(size, 2.0)) - 2 * log_likelihood


def aic(log_likelihood: Any, n_parameters: Any) -> Any:
    """Akaike (1974)."""
    return 2 * n_parameters - 2 * log_likelihood


def overlap_charge(responsibilities: Array, weights: Array) -> float:
    """What ICL adds to BIC (Biernacki, Celeux and Govaert, 2000), from the rows' weights (m,) shared out (K, m)."""
    return -2 * float(np.log(responsibilities.max(axis=0) / weights) @ weights)
