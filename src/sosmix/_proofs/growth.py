"""The bet that grows fastest: the log-optimal e-value of Grünwald, de Heide and Koolen (2024)."""

import numpy as np
from scipy.linalg import lapack

from sosmix._types import Array

_MAX_ITERATIONS = 30
_RELATIVE_GAP, _ABSOLUTE_GAP = 2e-2, 1e-6
_STEP_TO_BOUNDARY = 0.95
# After a shorter step the dual point is still far from feasible, and the gap says little.
_FAIR_STEP = 0.3


def fastest_growth(basis: Array, masses: Array, constraints: Array, start: Array, gap: float) -> Array:
    """The c (C,) that maximises Σ masses · log(1 + basis c) subject to constraints c ≤ 0, to about 2 %.

    `basis` is (M, C), `masses` (M,) sum to 1, and `constraints` is (L, C). `start` is strictly feasible, and about
    `gap` below the optimum. A primal-dual interior-point method, in which the objective's terms are barriers that keep
    their weight. No proof rests on it.
    """
    columns = np.hstack([-basis.T, constraints.T])
    targets, bounds = np.append(masses, np.zeros(len(constraints))), slice(len(basis), None)
    c = start.copy()
    slack = (targets > 0) - c @ columns
    dual = (targets + gap / len(constraints)) / slack
    for _ in range(_MAX_ITERATIONS):
        scaled = columns * np.sqrt(dual / slack)
        factor, failed = lapack.dpotrf(scaled @ scaled.T)
        if failed:
            break
        wanted = targets
        for is_corrector in (False, True):
            step = -lapack.dpotrs(factor, columns @ (wanted / slack))[0]
            slack_step = -(step @ columns)
            dual_step = (wanted - dual * slack_step) / slack - dual
            primal_length, dual_length = _length(slack, slack_step), _length(dual, dual_step)
            if not is_corrector:
                left = (slack + primal_length * slack_step)[bounds] @ (dual + dual_length * dual_step)[bounds]
                barrier = gap / len(constraints) * min(1.0, max(left / gap, 0.1)) ** 2
                wanted = targets + barrier - slack_step * dual_step * primal_length * dual_length
        c += primal_length * step
        slack += primal_length * slack_step
        dual += dual_length * dual_step
        gap = slack[bounds] @ dual[bounds]
        if (
            gap < _RELATIVE_GAP * abs(targets @ np.log(slack)) + _ABSOLUTE_GAP
            and min(primal_length, dual_length) > _FAIR_STEP
        ):
            break
    return c


def _length(values: Array, step: Array) -> float:
    return _STEP_TO_BOUNDARY / max(_STEP_TO_BOUNDARY, -float((step / values).min()))
