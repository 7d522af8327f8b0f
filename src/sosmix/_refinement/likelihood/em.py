"""EM, accelerated by squared extrapolation (Varadhan and Roland, 2008) of the sufficient statistics."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sosmix._refinement.likelihood.model import Model
from sosmix._refinement.likelihood.points import Points, Statistics, diagonals
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_HOPE = 8.0
"""A run is given up if this many more cycles like the last would not reach its goal."""
_FIRST_HOPE = 60.0
"""The same for single steps."""


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    statistics: Statistics
    """What the parameters and the weights were estimated from."""
    parameters: Any
    log_likelihood: float
    n_iter: int
    converged: bool

    @property
    def count(self) -> int:
        return len(self.statistics.counts)

    def mixture(self) -> Mixture:
        return self.model.mixture(self.statistics.counts / self.statistics.counts.sum(), self.parameters)

    def posterior(self, points: Points) -> tuple[Array, Array]:
        return self.model.posterior(points, self.statistics.counts, self.parameters)


class _State(NamedTuple):
    statistics: Statistics
    parameters: Any
    log_likelihood: float
    masses: Array


def run_em(
    model: Model,
    points: Points,
    masses: Array,
    *,
    tolerance: float,
    max_steps: int,
    goal: float = -np.inf,
    last: Any = None,
) -> tuple[Fit, Array]:
    """The fit from a start that shares each row's weight among the components (K, m), and its own such shares.

    It stops when a cycle gains less log-likelihood than `tolerance`, or when `goal` is out of reach.
    """

    def evaluate(statistics: Statistics, last: Any) -> _State:
        parameters = model.maximize(statistics, last)
        densities, masses = model.posterior(points, statistics.counts, parameters)
        return _State(statistics, parameters, float(densities @ points.weights), masses)

    tolerance = max(tolerance, 1e-13 * points.total)
    state = evaluate(points.statistics(masses, model.is_diagonal), last)
    steps, reach, converged = 1, 4.0, len(masses) == 1
    while not converged and steps < max_steps:
        middle = evaluate(points.statistics(state.masses, model.is_diagonal), state.parameters)
        steps += 1
        if abs(middle.log_likelihood - state.log_likelihood) < 1e-3 * tolerance:
            state, converged = middle, True
            break
        if middle.log_likelihood + _FIRST_HOPE * (middle.log_likelihood - state.log_likelihood) < goal:
            state = middle
            break
        ahead = points.statistics(middle.masses, model.is_diagonal)
        guess, length = _extrapolate(state.statistics, middle.statistics, ahead, reach)
        landed = None
        if guess is not None:
            try:
                leap = evaluate(guess, middle.parameters)
                landed = evaluate(points.statistics(leap.masses, model.is_diagonal), leap.parameters)
            except np.linalg.LinAlgError:
                pass
            steps += 2
        if landed is not None and landed.log_likelihood >= middle.log_likelihood:
            reach = max(reach, 4 * length)
        else:
            landed, steps, reach = evaluate(ahead, middle.parameters), steps + 1, max(2.0, length / 4)
        gain = landed.log_likelihood - state.log_likelihood
        state, converged = landed, gain < tolerance
        if state.log_likelihood + _HOPE * gain < goal:
            break
    return Fit(model, state.statistics, state.parameters, state.log_likelihood, steps, converged), state.masses


def _extrapolate(
    first: Statistics, second: Statistics, third: Statistics, reach: float
) -> tuple[Statistics | None, float]:
    """Where three successive statistics are heading, if that is a possible place, and the step length."""
    count, n = first.means.shape
    start, middle, end = (
        np.concatenate([s.counts[:, None], s.means, s.scatters.reshape(count, -1)], axis=1)
        for s in (first, second, third)
    )
    change = middle - start
    bend = end - middle - change
    # Lengths in the Fisher metric of the weights and means, so that narrow components have their say.
    variances = diagonals(second.scatters) + 1e-20
    metric = np.concatenate([1 / (second.counts[:, None] + 1e-9), second.counts[:, None] / variances], axis=1)
    length = min(
        np.sqrt(np.vdot(metric, change[:, : n + 1] ** 2) / (np.vdot(metric, bend[:, : n + 1] ** 2) + 1e-200)), reach
    )
    while length > 1.1:
        flat = start + 2 * length * change + length**2 * bend
        guess = Statistics(flat[:, 0], flat[:, 1 : n + 1], flat[:, n + 1 :].reshape(first.scatters.shape))
        if (guess.counts > 0.1 * third.counts).all() and (diagonals(guess.scatters) > 0.1 * variances - 1e-12).all():
            return guess, length
        length = (length + 1) / 2
    return None, length
