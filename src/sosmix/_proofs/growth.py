"""The bet that grows fastest: the log-optimal e-value of Grünwald, de Heide and Koolen ("Safe testing", 2024)."""

import numpy as np
from scipy.linalg import lapack

from sosmix._types import Array

_MAX_ITERATIONS = 30
_RELATIVE_GAP, _ABSOLUTE_GAP = 1e-2, 1e-7
_STEP_TO_BOUNDARY = 0.97


def fastest_growth(basis: Array, masses: Array, constraints: Array, start: Array) -> Array:
    """The c (C,) that maximises Σ masses · log(1 + basis c) subject to constraints c ≤ 0, to about 1 %.

    `basis` is (M, C), `masses` (M,) and `constraints` (L, C); `start` is strictly feasible. A primal-dual
    interior-point method, in which the objective's terms are barriers that keep their weight. No proof rests on it.
    """
    rows = np.concatenate([-basis, constraints])
    targets = np.concatenate([masses / masses.sum(), np.zeros(len(constraints))])
    bounds = slice(len(basis), None)
    c = start.copy()
    slack = (targets > 0) - rows @ c
    barrier = 0.3 / len(constraints)
    dual = (targets + barrier) / slack
    for _ in range(_MAX_ITERATIONS):
        scaled = rows * np.sqrt(dual / slack)[:, None]
        factor, failed = lapack.dpotrf(scaled.T @ scaled)
        if failed:
            break
        wanted = targets
        for is_corrector in (False, True):
            step = -lapack.dpotrs(factor, (wanted / slack) @ rows)[0]
            slack_step = -(rows @ step)
            dual_step = (wanted - dual * slack_step) / slack - dual
            primal_length, dual_length = _length(slack, slack_step), _length(dual, dual_step)
            if not is_corrector:
                gap = slack[bounds] @ dual[bounds]
                left = (slack + primal_length * slack_step)[bounds] @ (dual + dual_length * dual_step)[bounds]
                barrier = gap / len(constraints) * min(1.0, max(left / gap, 0.1)) ** 2
                wanted = targets + barrier - slack_step * dual_step * primal_length * dual_length
        c += primal_length * step
        slack += primal_length * slack_step
        dual += dual_length * dual_step
        if gap < _RELATIVE_GAP * abs(targets @ np.log(slack)) + _ABSOLUTE_GAP:
            break
    return c


def _length(values: Array, step: Array) -> float:
    return _STEP_TO_BOUNDARY / max(_STEP_TO_BOUNDARY, -float((step / values).min()))
