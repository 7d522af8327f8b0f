"""A Gaussian mixture with fewer components, as close as can be found in KL(given ‖ reduced).

Greedy merges (Runnalls, 2007) give a start with some components to spare. EM on points that stand for the given mixture
then alternates with the merges that cost least on those points. Every step keeps the mean and the covariance.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri

from sosmix._naming import argument_name
from sosmix._native.em import to_responsibilities
from sosmix._types import Array, IntArray
from sosmix.families._emissions.observations import upper_triangle

_POINTS, _CHECK_POINTS = 1 << 14, 1 << 16
_SPARE = 0.6
"""The share of further components in the start."""
_TRIED_MERGES = 12
_BETWEEN_MERGES, _AT_THE_END = 8, 120
_SETTLED, _LEAST_TOLERANCE = 1e-6, 1e-11
_BLOCK_CELLS = 1 << 21
_MOST_GIVEN = 5000
"""Time and memory grow with the square of their number."""
_MOST_MERGED_BY_EM = 40


class Gaussians(NamedTuple):
    """Weights (K,), means (K, n) and covariances (K, n, n)."""

    weights: Array
    means: Array
    covariances: Array

    def take(self, index: IntArray | Array) -> Gaussians:
        return Gaussians(*(part[index] for part in self))

    def log_joint(self, powers: Array) -> Array:
        """Shape (K, m), from `_powers`."""
        n = self.means.shape[1]
        (first, second, _), precisions = upper_triangle(n), np.linalg.inv(self.covariances)
        pull = (precisions @ self.means[:, :, None])[:, :, 0]
        volumes = np.linalg.slogdet(self.covariances)[1] + n * np.log(2 * np.pi)
        at_zero = np.log(self.weights) - (volumes + np.vecdot(pull, self.means)) / 2
        return np.column_stack([at_zero, pull, precisions[:, first, second] * ((first == second) / 2 - 1)]) @ powers

    def log_density(self, points: Array) -> Array:
        blocks = np.array_split(points, 1 + len(points) * (len(self.weights) + points.shape[1] ** 2) // _BLOCK_CELLS)
        return np.concatenate([to_responsibilities(self.log_joint(_powers(block)), np.ones(1)) for block in blocks])


def _powers(points: Array) -> Array:
    """1, z and zᵢ zⱼ for i ≤ j, with the points along the last axis."""
    first, second, _ = upper_triangle(points.shape[1])
    return np.vstack([np.ones(len(points)), points.T, points.T[first] * points.T[second]])


def _unions(a: Gaussians, b: Gaussians) -> Gaussians:
    weights = a.weights + b.weights
    share, gaps = (b.weights / weights)[..., None], b.means - a.means
    between = (share * (1 - share) * gaps)[..., None] * gaps[..., None, :]
    within = a.covariances + share[..., None] * (b.covariances - a.covariances)
    return Gaussians(weights, a.means + share * gaps, within + between)


def _size(parts: Gaussians) -> Array:
    return parts.weights * np.linalg.slogdet(parts.covariances)[1] / 2


def _merge_costs(parts: Gaussians, k: int, others: IntArray) -> Array:
    """Runnalls's bound on the KL that joining component k with each of the others adds."""
    one, rest = parts.take(np.array([k])), parts.take(others)
    return _size(_unions(one, rest)) - _size(one) - _size(rest)


def _cost_table(parts: Gaussians) -> Array:
    """Shape (K, K), infinite on and above the diagonal."""
    costs = np.full((len(parts.weights),) * 2, np.inf)
    for k in range(1, len(costs)):
        costs[k, :k] = _merge_costs(parts, k, np.arange(k))
    return costs


def merged_greedily(given: Gaussians, count: int) -> Gaussians:
    parts, costs, is_left = Gaussians(*map(np.array, given)), _cost_table(given), np.ones(len(given.weights), bool)
    floors = costs.min(axis=1)  # Of each row. One that a merge has outdated is renewed when it comes up.
    for _ in range(len(costs) - count):
        while floors[gone := floors.argmin()] < costs[gone, k := costs[gone].argmin()]:
            floors[gone] = costs[gone, k]
        for part, union in zip(parts, _unions(parts.take(np.array([k])), parts.take(np.array([gone]))), strict=True):
            part[k] = union[0]
        is_left[gone], costs[gone], costs[:, gone] = False, np.inf, np.inf
        others = np.flatnonzero(is_left & (np.arange(len(costs)) != k))
        costs[np.maximum(others, k), np.minimum(others, k)] = _merge_costs(parts, int(k), others)
        floors, floors[k] = np.minimum(floors, costs[:, k]), -np.inf
    return parts.take(is_left)


def points_of(given: Gaussians, total: int, seed: int) -> tuple[Array, Array]:
    """About so many Sobol points (m, n) and their weights. Those of a component have just its mean and covariance."""
    from scipy.stats import qmc

    (count, n), rng = given.means.shape, np.random.default_rng(seed)
    half = 1 << int(np.ceil(np.log2(max(total / count / 2, 2 * n, 8))))
    z = ndtri(qmc.Sobol(n, seed=rng).random(half).clip(1e-12, 1 - 1e-12))
    z = np.vstack([z, -z]) @ np.linalg.inv(np.linalg.cholesky(z.T @ z / half)).T
    # Each component turns the points another way, so that their errors do not add up.
    factors = np.linalg.cholesky(given.covariances) @ np.linalg.qr(rng.standard_normal((count, n, n)))[0]
    return (given.means[:, None] + z @ factors.mT).reshape(-1, n), np.repeat(given.weights / len(z), len(z))


class Reducer:
    """For one mixture in whitened coordinates."""

    def __init__(self, given: Gaussians) -> None:
        self._given, self._merged = given, given
        points, self._weights = points_of(given, _POINTS, 0)
        self._powers = _powers(points)
        self._check, self._check_weights = points_of(given, _CHECK_POINTS, 1)
        self._least = np.linalg.eigvalsh(given.covariances).min()
        self._own: Array | None = None

    def divergence(self, reduced: Gaussians) -> float:
        """An estimate on other points than those of the fit. Noise would take the plain mean of a small one to 0."""
        if self._own is None:
            self._own = self._given.log_density(self._check)
        losses = self._own - reduced.log_density(self._check)
        small = losses.clip(-1, 1)  # The mean of expm1(−losses) is 0, and no term of the second sum is negative.
        return float(max(losses @ self._check_weights, (small + np.expm1(-small)) @ self._check_weights))

    def reduced(self, count: int) -> Gaussians:
        if count >= len(self._given.weights):
            return self._given
        most = count + min(int(np.ceil(_SPARE * count)) + 2, _MOST_MERGED_BY_EM)
        if most > len(self._merged.weights):
            self._merged = self._given
        parts = self._merged = merged_greedily(self._merged, most)
        plain = merged_greedily(parts, count)
        while len(parts.weights) > count:
            parts = self._after_a_merge(self._refined(parts, _BETWEEN_MERGES))
        found = [plain, self._refined(plain, _AT_THE_END), self._refined(parts, _AT_THE_END)]
        return max(found, key=lambda parts: parts.log_density(self._check) @ self._check_weights)

    def _refined(self, parts: Gaussians, steps: int) -> Gaussians:
        n, before = parts.means.shape[1], -np.inf
        for _ in range(steps):
            shares = parts.log_joint(self._powers)
            value = float(to_responsibilities(shares, self._weights) @ self._weights)
            sums = shares @ self._powers.T
            means, squares = sums[:, 1 : 1 + n] / sums[:, :1], sums[:, 1 + n :] / sums[:, :1]
            covariances = squares[:, upper_triangle(n)[2]] - means[:, :, None] * means[:, None]
            # Far narrower than any given component, one would only be fitting the points.
            if value < before + _SETTLED or np.linalg.eigvalsh(covariances).min() < self._least / 10:
                break
            parts, before = Gaussians(sums[:, 0], means, covariances), value
        return parts

    def _after_a_merge(self, parts: Gaussians) -> Gaussians:
        costs = _cost_table(parts)
        cheapest = np.argsort(costs, axis=None, kind="stable")[: min(_TRIED_MERGES, int(np.isfinite(costs).sum()))]
        first, second = np.unravel_index(cheapest, costs.shape)
        unions, joint = _unions(parts.take(first), parts.take(second)), parts.log_joint(self._powers)
        whole = logsumexp(joint, axis=0)
        rest = np.maximum(1 - np.exp(joint[first] - whole) - np.exp(joint[second] - whole), 1e-300)
        best = (np.logaddexp(np.log(rest), unions.log_joint(self._powers) - whole) @ self._weights).argmax()
        kept = parts.take(np.setdiff1d(np.arange(len(costs)), [first[best], second[best]]))
        return Gaussians(*(np.concatenate([own, new[[best]]]) for own, new in zip(kept, unions, strict=True)))


def reduce_gaussians(given: Gaussians, count: int | None, tolerance: float | None) -> tuple[Gaussians, float]:
    """With `count` components, or the fewest that bisection finds within `tolerance`; and the estimated KL."""
    check_length(len((given := given.take(given.weights > 0)).weights))
    if tolerance is not None and tolerance < _LEAST_TOLERANCE:
        raise ValueError(f"A KL below {_LEAST_TOLERANCE:g} cannot be told from 0. Raise the tolerance.")
    centre = given.weights @ given.means
    offsets = given.means - centre
    try:
        root = np.linalg.cholesky(
            np.tensordot(given.weights, given.covariances, 1) + offsets.T * given.weights @ offsets
        )
        inverse = np.linalg.inv(root)
        reducer = Reducer(Gaussians(given.weights, offsets @ inverse.T, inverse @ given.covariances @ inverse.T))
    except np.linalg.LinAlgError:
        raise ValueError(
            "A component has no spread in some direction, so KL is infinite once it is merged. Give it some variance."
        ) from None
    failed, enough, found = 0, len(given.weights), None
    if count is not None:
        found = reducer.reduced(count) if count < enough else None
    while tolerance is not None and enough - failed > 1:
        middle = min(2 * failed + 1, (failed + enough) // 2)
        if reducer.divergence(trial := reducer.reduced(middle)) <= tolerance:
            enough, found = middle, trial
        else:
            failed = middle
    if found is None:
        return given, 0.0
    restored = Gaussians(found.weights, centre + found.means @ root.T, root @ found.covariances @ root.T)
    return restored, reducer.divergence(found)


def check_length(count: int) -> None:
    if count > _MOST_GIVEN:
        raise ValueError(
            f"The mixture has {count:,} components, and the limit is {_MOST_GIVEN:,}. Reduce it in parts and join "
            "those, or fit MomentMixture to a sample from it."
        )


def check_goal(count: object, tolerance: object) -> None:
    if (count is None) == (tolerance is None):
        raise ValueError(
            f"Give either {argument_name('n_components')} or {argument_name('tolerance')}: a number of components, "
            "or the distance to reach."
        )
    if count is not None and (isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1):
        raise ValueError(f"{argument_name('n_components')} must be a whole number from 1, not {count!r}.")
    if tolerance is not None and not (isinstance(tolerance, int | float | np.number) and 0 < tolerance < np.inf):
        raise ValueError(f"{argument_name('tolerance')} must be a positive number, not {tolerance!r}.")
