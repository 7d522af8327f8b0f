"""The best mixtures found so far of each size and structure, and the steps that improve them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosmix._fit.matching.conditions import Candidates, Conditions, MomentFit
from sosmix._fit.matching.objective import Objective, Whitening, reference_weighting
from sosmix._fit.matching.parametrization import Parametrization
from sosmix._fit.matching.polish import PATIENCE, polish
from sosmix._types import Array
from sosmix.families._mixture import Mixture

# (share of the first part, distance between the parts in standard errors of one observation)
_SPLITS = ((0.5, 1.2), (0.2, 1.5), (0.8, 1.5))
_MAX_BREADTH = 24
_BREADTH_WORK = 3e6
"""Starts polished together × conditions × unknowns², about."""


def splits(objective: Objective, one: Candidates, limit: int) -> Candidates:
    """Up to `limit` ways to cut a component in two along a coordinate, the most promising first."""
    parametrization, weights, points = objective.parametrization, one.weights[0], one.points[0]
    lengths = np.linalg.norm(objective.profiles_and_slopes(points)[1], axis=-1) * np.sqrt(weights)[:, None]
    reach = np.minimum(1 / np.maximum(lengths, 1e-300), np.diff(parametrization.likely)[:, 0] / 2)
    axes = np.flatnonzero(parametrization.movable & ~parametrization.shared).tolist() or [0]
    rounds = []
    for share, distance in _SPLITS:
        component, axis = (grid.ravel() for grid in np.meshgrid(np.arange(one.size), axes, indexing="ij"))
        rows = np.arange(len(axis))
        new_weights = np.column_stack([np.tile(weights, (len(rows), 1)), (1 - share) * weights[component]])
        new_weights[rows, component] *= share
        new_points = np.concatenate([np.tile(points, (len(rows), 1, 1)), points[component, None]], axis=1)
        new_points[rows, component, axis] -= (1 - share) * distance * reach[component, axis]
        new_points[rows, -1, axis] += share * distance * reach[component, axis]
        cuts = Candidates(new_weights, parametrization.confined(new_points))
        promise = _promise(objective, one, objective.residuals(cuts))[0]
        rounds.append(cuts[np.argsort(-promise, kind="stable")])
    return Candidates.joined([rounds[0][: max(1, 2 * limit // 3)], *(r[: max(1, limit // 3)] for r in rounds[1:])])[
        :limit
    ]


def insertions(objective: Objective, one: Candidates, limit: int) -> Candidates:
    """Up to `limit` unlike places at which a new component lowers the misfit most."""
    parametrization, weights, points = objective.parametrization, one.weights[0], one.points[0]
    # Points halfway to a present component reach scales that an even spread misses.
    near = points[np.arange(len(parametrization.spread)) % one.size]
    pool = np.vstack([parametrization.spread, parametrization.confined(0.25 * parametrization.spread + 0.75 * near)])
    pool = np.where(parametrization.shared, points[0], pool)
    promise, shares, directions = _promise(objective, one, objective.profiles(pool))
    chosen: list[int] = []
    while len(chosen) < limit and np.isfinite(promise).any():
        chosen.append(int(promise.argmax()))
        promise[directions @ directions[chosen[-1]] > 0.9] = promise[chosen[-1]] = -np.inf
    share = np.clip(shares[chosen, None], 1e-6, 0.5 / one.size)
    grown = np.concatenate([np.tile(points, (len(chosen), 1, 1)), pool[chosen, None]], axis=1)
    return Candidates(np.hstack([(1 - share) * weights, share]), grown)


def _promise(objective: Objective, one: Candidates, others: Array) -> tuple[Array, Array, Array]:
    """For a move towards each of the residuals `others` (M, m), with the present unknowns free to adjust.

    Gives the root of the gain to first order (negative if the move is uphill), its length and its unit direction.
    """
    residuals = objective.residuals(one)[0]
    jacobian, sizes = objective.jacobian(one, objective.parametrization.layout(one.size))
    basis, strengths, _ = np.linalg.svd(np.nan_to_num(jacobian[0] / sizes), full_matrices=False)
    basis = basis[:, strengths > 1e-7][:, : len(residuals) - 1]
    moves = np.nan_to_num(others - residuals, posinf=0, neginf=0)
    moves -= (moves @ basis) @ basis.T
    lengths = np.maximum(np.linalg.norm(moves, axis=1), 1e-150)
    directions = moves / lengths[:, None]
    promise = -directions @ residuals
    return promise, np.abs(promise) / lengths, directions


def merges(objective: Objective, one: Candidates, limit: int) -> Candidates:
    """Up to `limit` ways to join two components or to drop one, those that change the moments least first."""
    weights, points = one.weights[0], one.points[0]
    first, second = np.triu_indices(one.size, 1)
    pairs, total = np.arange(len(first)), weights[first] + weights[second]
    new_weights, new_points = np.tile(weights, (len(first), 1)), np.tile(points, (len(first), 1, 1))
    new_weights[pairs, first] = total
    new_points[pairs, first] += (weights[second] / np.maximum(total, 1e-300))[:, None] * (
        points[second] - points[first]
    )
    new_weights = np.vstack([new_weights, np.tile(weights, (one.size, 1))])
    new_points = np.concatenate([new_points, np.tile(points, (one.size, 1, 1))])
    kept = np.arange(one.size) != np.append(second, np.arange(one.size))[:, None]
    new_weights = new_weights[kept].reshape(len(kept), -1) + 1e-300
    smaller = Candidates(
        new_weights / new_weights.sum(axis=1, keepdims=True),
        objective.parametrization.confined(new_points[kept].reshape(len(kept), one.size - 1, -1)),
    )
    change = np.linalg.norm(objective.residuals(smaller) - objective.residuals(one), axis=1)
    return smaller[np.argsort(change, kind="stable")[:limit]]


class Hypothesis(NamedTuple):
    """A number of components in a parametrization."""

    size: int
    parametrization: Parametrization

    @property
    def n_parameters(self) -> int:
        return self.parametrization.n_parameters(self.size)

    def resized(self, change: int) -> "Hypothesis":
        return Hypothesis(self.size + change, self.parametrization)


class MomentSearch:
    """`fits` holds each model tried. A cost is for the weighting at the time when that model was last polished."""

    def __init__(
        self,
        parametrizations: Sequence[Parametrization],
        conditions: Conditions,
        starts: Sequence[Mixture],
        trust: float,
        negligible: float,
    ) -> None:
        self.parametrizations, self.conditions, self.negligible = parametrizations, conditions, negligible
        self._starts, self._trust = starts, trust
        self.fits: dict[Hypothesis, MomentFit] = {}
        # One component with the target's mean and covariance gives the first weighting.
        low = conditions.exponents.sum(axis=1)
        self.weighting = Whitening(conditions, np.select([low == 1, low == 2], [1.0, 0.1], 0.0), len(low))
        for parametrization in parametrizations:
            pool = Candidates(np.ones((len(parametrization.spread), 1)), parametrization.spread[:, None])
            self._polish(
                Hypothesis(1, parametrization), [pool[np.argsort(self.objective(parametrization).costs(pool))[:4]]]
            )
        self._broad = (parametrizations[-1], self.fits[Hypothesis(1, parametrizations[-1])].best)
        self.explore_around(Hypothesis(1, parametrizations[-1]))

    def objective(self, parametrization: Parametrization) -> Objective:
        return Objective(parametrization, self.weighting)

    def mixture(self, model: Hypothesis, one: Candidates | None = None) -> Mixture:
        one = one or self.fits[model].best
        return Mixture(model.parametrization.family, one.weights[0], model.parametrization.parameters(one.points[0]))

    def explore_around(self, model: Hypothesis) -> None:
        """Weigh by a measure somewhat wider than this model's fit, under which far moves are possible."""
        reference = [(0.7, model.parametrization, self.fits[model].best), (0.3, *self._broad)]
        self.weighting = reference_weighting(self.conditions, reference, self._trust, temper=True)

    def weigh_by(self, shares: dict[Hypothesis, float]) -> None:
        """Weigh optimally for a sample from a blend of these models' fits."""
        reference = [(share, model.parametrization, self.fits[model].best) for model, share in shares.items()]
        self.weighting = reference_weighting(self.conditions, reference, self._trust, temper=True)

    def settle(self, model: Hypothesis, iterations: int = 100) -> MomentFit:
        """Polish what is known of a model under the present weighting."""
        return self._polish(model, [], iterations)

    def grow(self, model: Hypothesis, effort: int = 1) -> MomentFit:
        """Search from the fits with one component fewer, from other parametrizations, and from given starts."""
        objective, breadth = self.objective(model.parametrization), effort * self._breadth(model)
        others = [self.mixture(other) for other in self.fits if other.size == model.size and other != model]
        given = [] if model in self.fits and model.size > 1 else self._starts
        seeds = [self._reduced(model, start) for start in (*given, *others) if start.n_components >= model.size]
        if (smaller := self.fits.get(model.resized(-1))) is not None:
            for rank in range(min(len(smaller.candidates), 1 + effort)):
                parent, share = smaller.candidates[rank : rank + 1], breadth // (4 if rank else 2)
                with np.errstate(all="ignore"):
                    seeds += [splits(objective, parent, share), insertions(objective, parent, 2 * share // 3)]
        return self._polish(model, seeds, effort=effort)

    def shrink(self, model: Hypothesis) -> MomentFit:
        """Search from the fits with one component more."""
        larger, breadth = self.fits[model.resized(1)].candidates, self._breadth(model)
        objective = self.objective(model.parametrization)
        with np.errstate(all="ignore"):
            seeds = [merges(objective, larger[i : i + 1], breadth // (6 if i else 3) + 1) for i in range(len(larger))]
        return self._polish(model, seeds)

    def _breadth(self, model: Hypothesis) -> int:
        work = len(self.conditions.values) * (model.n_parameters + 1) ** 2
        return int(np.clip(_BREADTH_WORK / work, 6, _MAX_BREADTH))

    def _reduced(self, model: Hypothesis, start: Mixture) -> Candidates:
        one = Candidates(start.weights[None], model.parametrization.locate(start)[None])
        with np.errstate(all="ignore"):
            while one.size > model.size:
                one = merges(self.objective(model.parametrization), one, 1)
        return one

    def _polish(self, model: Hypothesis, seeds: list[Candidates], iterations: int = 100, effort: int = 1) -> MomentFit:
        known = [self.fits[model].candidates] if model in self.fits else []
        starts = Candidates.joined(known + seeds)
        self.fits[model] = polish(
            self.objective(model.parametrization), starts, self.negligible, effort * iterations, effort * PATIENCE
        )
        return self.fits[model]
