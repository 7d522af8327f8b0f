"""A guess at the mixing measure, as a weighted cloud. It only sets coordinates: the optimum does not depend on it."""

from dataclasses import dataclass

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import count_monomials, exponents
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.relaxation.space import spread_cloud
from sosmix._types import Array

_MAX_ZOOMS = 12
# The power to which the weights are raised.
_TAILS = (0.65, 0.4, 1.0, 0.2)
_SPIKED_TAILS = (0.2, 0.35, 0.7, 0.1)


@dataclass(frozen=True, eq=False)
class Cloud:
    points: Array
    """Free parameters, (M, p)."""
    weights: Array

    @property
    def center(self) -> Array:
        return self.weights @ self.points

    @property
    def spread(self) -> Array:
        return np.sqrt(self.weights @ (self.points - self.center) ** 2)


def reference_cloud(problem: Problem, attempt: int) -> Cloud:
    """Points over the region, each weighted by about the most mass that a good mixture could put there.

    Optima often put a little mass far out, so the weights are flattened; each `attempt` (0 to 3) does so differently.
    """
    box = problem.region.box[problem.free]
    size = 5 * count_monomials(problem.free_degrees, 2 * problem.order) // 2 + 128
    tail = (_SPIKED_TAILS if _is_spiked(problem.target, 2 * problem.order) else _TAILS)[attempt]
    center, width = _first_focus(problem, box)
    for _ in range(_MAX_ZOOMS):
        points = spread_cloud(size, box, center, width)
        weights = _plausibility(problem, problem.completed(points))
        weights = np.minimum(weights**tail, weights * 10 ** (3 / tail**2 - 3))
        cloud = Cloud(points, weights / weights.sum())
        if 1 / (cloud.weights @ cloud.weights) > size / 4 ** (1 + len(box) / 4):
            break
        center, width = cloud.center, np.maximum(cloud.spread, width / 8)
    return cloud


def _is_spiked(target: Moments, top: int) -> bool:
    """Whether some column is constant, or nearly so beside a few far values."""
    if not target.std.all():
        return True
    highest = target._truncated(top).about(target.mean, target.std)[
        exponents(target.n_features, top).max(axis=1) == top
    ]
    return bool(highest.max() > 6.0**top)


def _first_focus(problem: Problem, box: Array) -> tuple[Array, Array]:
    try:
        plausible = problem.family.default_box(problem.target)[problem.free]
    except NotImplementedError:
        plausible = box
    inside = np.clip(plausible, box[:, :1], box[:, 1:])
    width = np.ptp(inside, axis=1)
    return inside.mean(axis=1), np.where(width > 0, width, np.ptp(box, axis=1)) / 2


def _plausibility(problem: Problem, theta: Array) -> Array:
    target, top = problem.target, 2 * problem.order
    unit = np.where(target.std > 0, target.std, 1.0)
    powers = exponents(target.n_features, top)
    pure = powers.max(axis=1) == powers.sum(axis=1)
    second, highest = pure & (powers.sum(axis=1) == 2), pure & (powers.sum(axis=1) == top)
    with np.errstate(over="ignore", invalid="ignore"):
        moments, penalty = problem.family.moments(theta, top, target.mean, unit), problem.penalty(theta)
    if not (np.abs(moments).max() < 1e280 and np.isfinite(penalty).all()):
        raise ValueError(
            f"The parameter set reaches so far beyond the data that powers of degree {top} overflow. "
            "Narrow it, rescale the data, or lower the order."
        )

    outside = np.zeros(len(theta), dtype=bool)
    for g in problem.region.inequalities:
        outside |= problem.region.evaluate(g, theta) < 0
    outside &= not outside.all()
    penalty -= penalty.min()
    affordable = (problem.distance.ceiling(target.std**2, moments[:, second] * unit**2) + penalty)[~outside].min()
    expense = penalty / max(affordable, 1e-300)

    tails = np.abs(moments[:, highest])
    typical = np.maximum(
        target._truncated(top).about(target.mean, unit)[highest], 2 * tails[(expense <= 1) & ~outside].min(axis=0)
    )
    return np.where(outside, 1e-3, 1.0) / (1 + (tails / np.maximum(typical, 1e-300)).mean(axis=1) + expense)
