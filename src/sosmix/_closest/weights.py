"""The best weights for given components, by Newton's method on a logarithmic barrier.

It ends in the middle of the many nearly equal answers, where the slopes bound other components best too.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, optimize

from sosmix._closest.cells import CellProblem
from sosmix._types import Array

_SHRINKING = 0.2
_MOST_STEPS = 40


def distance_on_cells(problem: CellProblem, features: Array) -> float:
    """Of the mixture with these features (J,)."""
    slopes = problem.slopes(features, 1e-50, 1e-50)[0]
    return float(problem.terms(slopes, 1).sum() + slopes @ features)


def best_weights(
    problem: CellProblem, features: Array, weights: Array, slacks: tuple[float, float], floor: float
) -> tuple[Array, Array, float]:
    """For features (C, J): the weights, the slopes and the distance, plus `floor`.

    The slack, a share of the distance that may be left, falls from the first of `slacks` to the last.
    """
    slack, distance = slacks[0], np.inf
    for _ in range(_MOST_STEPS):
        before, distance = distance, max(distance_on_cells(problem, weights @ features), 0) + floor
        if distance > before / 2:
            slack = max(slack * _SHRINKING, slacks[1])
        weights, slopes = _centred(problem, features, weights, slack, distance)
        if slack == slacks[1] and distance > 0.9 * before:
            break
    return weights, slopes, max(distance_on_cells(problem, weights @ features), 0) + floor


def _centred(
    problem: CellProblem, features: Array, weights: Array, slack: float, distance: float
) -> tuple[Array, Array]:
    barrier = slack * distance / len(weights)
    for _ in range(_MOST_STEPS):
        mixed = weights @ features
        slopes, bends = problem.slopes(mixed, slack, distance)
        costs = (features - mixed) @ slopes
        pulls = weights * (costs + slack * distance) - barrier
        if np.abs(pulls).max() < barrier / 2:
            break
        scaled = (features - mixed) * weights[:, None] * np.sqrt(bends)
        system = scaled @ scaled.T
        system[np.diag_indices_from(system)] += np.maximum(pulls + barrier, barrier) + 1e-14 * system.diagonal()
        try:
            towards, across = linalg.cho_solve(linalg.cho_factor(system), np.column_stack([-pulls, weights])).T
        except ValueError:
            break
        relative = towards - across * (weights @ towards) / (weights @ across)
        change = (weights * relative) @ features

        def descent(length: float, start: Array = mixed, change: Array = change, own: Array = relative) -> float:
            first = problem.slopes(start + length * change, slack, distance)[0]
            return float(first @ change - barrier * (own / (1 + length * own)).sum())

        longest = min(2.0, 0.995 / max(-relative.min(), 1e-300))
        if not descent(0.0) < 0:
            break
        length = (
            optimize.brentq(descent, 0, longest, xtol=1e-14, rtol=0.05, disp=False) if descent(longest) > 0 else longest
        )
        weights = weights * (1 + length * relative)
        weights /= weights.sum()
    return weights, problem.slopes(weights @ features, slack, distance)[0]
