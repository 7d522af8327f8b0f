"""Information criteria. For each, lower is better."""

import math
from typing import Any

import numpy as np

from sosmix._types import Array


def bic(log_likelihood: Any, n_parameters: Any, size: float) -> Any:
    """Schwarz (1978), for a sample of `size` rows."""
    return n_parameters * math.log(max(size, 2.0)) - 2 * log_likelihood


def adjusted_bic(log_likelihood: Any, n_parameters: Any, size: float) -> Any:
    """Sclove (1987)."""
    return n_parameters * math.log((size + 2) / 24) - 2 * log_likelihood


def aic(log_likelihood: Any, n_parameters: Any) -> Any:
    """Akaike (1974)."""
    return 2 * n_parameters - 2 * log_likelihood


def overlap_charge(responsibilities: Array, weights: Array) -> float:
    """What ICL adds to BIC (Biernacki, Celeux and Govaert, 2000), from the rows' weights (m,) shared out (K, m)."""
    return -2 * float(np.log(responsibilities.max(axis=0) / weights) @ weights)


def relative_entropy(responsibilities: Array) -> float | None:
    """From 0 where rows (K, m) tell nothing of their component to 1 where all are sure (Ramaswamy et al., 1993)."""
    if len(responsibilities) == 1:
        return None
    weights = responsibilities.sum(axis=0)
    unsure = -np.vdot(responsibilities, np.log(np.maximum(responsibilities / weights, 1e-300)))
    return float(1 - unsure / weights.sum() / math.log(len(responsibilities)))
