"""Quasi-Newton descent on the logarithm of a distance, in coordinates without limits or units, and its starts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit, logit, softmax

from sosmix._closest.distances import Distance
from sosmix._data.sketch import Sketch
from sosmix._fit.search import kmeans_plus_plus_seeder, search
from sosmix._sos.targets.nodes import Nodes
from sosmix._types import Array
from sosmix.families._sets.region import Region
from sosmix.families._univariate import Univariate

_STEP = 1e-6
_REACH = 165.0
_FEASIBLE = 1e-7
_HOPELESS = 1e3
_LLOYD_STEPS, _STRETCHES = 30, 2
_BLUR = 0.35
"""Of the parts' edges, in parts. Neighbouring components overlap in any close mixture."""


class Found(NamedTuple):
    distance: float
    weights: Array
    theta: Array
    is_settled: bool = False


@dataclass(frozen=True, eq=False)
class Descent:
    laws: Univariate
    nodes: Nodes
    region: Region | None
    unit: float | Array
    """Of the parameters that may take any value: one for all components, or shape (K, 1)."""
    floor: float
    """A distance this small is lost in the quadrature's error."""
    narrowest: float = 0.0
    """Components are kept wider than about this deviation, below which the floats could not tell their density."""

    def _free(self, theta: Array) -> Array:
        low, high = self.laws.family.parameter_domain(1).T
        bounded = np.where(np.isfinite(high), logit((theta - low) / (high - low)), np.log(theta - low))
        return np.where(np.isfinite(low), np.nan_to_num(bounded).clip(-_REACH, _REACH), theta / self.unit)

    def _theta(self, free: Array) -> Array:
        (low, high), near = self.laws.family.parameter_domain(1).T, free.clip(-_REACH, _REACH)
        bounded = low + np.where(np.isfinite(high), (high - low) * expit(near), np.exp(near))
        return np.where(np.isfinite(low), bounded, free * self.unit)

    def _barriers(self, theta: Array) -> Array:
        """For members (S, K, p): next to 0, unless one is about as narrow as is allowed."""
        if not self.narrowest:
            return np.zeros(theta.shape[:2])
        variances = self.laws.family.covariance(theta.reshape(-1, theta.shape[2])).reshape(theta.shape[:2])
        return np.nan_to_num(np.log1p(self.narrowest**2 / variances) ** 2)

    def from_start(self, distance: Distance, start: Found, steps: int) -> Found:
        """Its distance is infinite if it ends outside the region."""
        if self.laws.family.log_columns(1)[0] or self.laws.is_discrete:
            return self._descended(distance, start, steps)
        widths = np.ptp(self.laws.quantiles(np.array([0.1, 0.9]), start.theta), axis=1, keepdims=True)
        return replace(self, unit=np.fmin(np.where(widths > 0, widths, np.inf), self.unit))._descended(
            distance, start, steps
        )

    def _descended(self, distance: Distance, start: Found, steps: int) -> Found:
        (count, size), region = start.theta.shape, self.region
        shifts = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])[:, None]

        def parts(z: Array) -> tuple[Array, Array]:
            return softmax(z[:count].clip(-200, 200)), z[count:].reshape(count, size)

        def objective(z: Array) -> tuple[float, Array]:
            weights, free = parts(z)
            # A power of two moves even a parameter far from 0 by exactly that much.
            steps = 2 ** np.ceil(np.log2(np.maximum(_STEP, 1e3 * np.spacing(np.abs(free)))))
            around = self._theta(free + steps * shifts)
            value = distance(self.laws, self.nodes, weights, around[0])
            level, barriers = max(value.distance, 0) + self.floor, self._barriers(around)
            pulls = value.pull(around) * weights / level
            changes = (pulls + barriers)[1 : 1 + size] - (pulls + barriers)[1 + size :]
            slopes = np.append(pulls[0] - weights * pulls[0].sum(), changes.T / (2 * steps))
            if not np.isfinite(total := np.log(level) + barriers[0].sum()) or not np.isfinite(slopes).all():
                return _HOPELESS, np.zeros(len(z))
            return total, slopes

        theta = start.theta if region is None else start.theta.clip(*region.box.T)
        z = np.append(np.log(start.weights.clip(1e-30)), self._free(theta))
        if region is None:
            found = optimize.minimize(objective, z, jac=True, method="BFGS", options={"maxiter": steps, "gtol": 1e-4})
        else:
            limits = [(None, None)] * count + list(
                zip(*(self._free(np.tile(end, (count, 1))).ravel() for end in region.box.T), strict=True)
            )
            kinds = [*(("ineq", g) for g in region.inequalities), *(("eq", h) for h in region.equalities)]
            constraints = [
                {"type": kind, "fun": lambda z, g=g: region.evaluate(g, self._theta(parts(z)[1]))} for kind, g in kinds
            ]
            options = {"maxiter": steps, "ftol": 1e-9}
            found = optimize.minimize(
                objective, z, jac=True, method="SLSQP", bounds=limits, constraints=constraints, options=options
            )
        weights, theta = parts(found.x)[0], self._theta(parts(found.x)[1])
        theta = theta if region is None else theta.clip(*region.box.T)
        is_inside = region is None or region.violation(theta).max() < _FEASIBLE
        value = distance(self.laws, self.nodes, weights, theta).distance if is_inside else np.inf
        return Found(float(np.nan_to_num(value, nan=np.inf, posinf=np.inf)), weights, theta, found.nit < steps)


def starts_for(laws: Univariate, nodes: Nodes, count: int) -> list[Found]:
    """Parts of equal weight; parts that reach ever further into the tails; shells around the median; and k-means."""
    inner = np.minimum(nodes.below, nodes.above)
    places = [nodes.below]
    for power in (0.5, 0.75) if count > 1 else ():
        stretched = nodes.weights / inner.clip(1e-7) ** power
        places.append((stretched.cumsum() - stretched / 2) / stretched.sum())
    places += [1 - np.sqrt(2 * inner).clip(0, 1)] * (count > 1)
    x, found = _within_reach(laws, nodes), []
    parts = [
        np.exp(-(((place * count - np.arange(count)[:, None] - 0.5) / _BLUR) ** 2) / 2) + 1e-12 for place in places
    ]
    if count > 1:
        parts.append(_by_k_means(x, nodes, count) + 1e-30)
    for shares in parts:
        shares *= nodes.weights / shares.sum(axis=0)
        found.append(
            Found(np.inf, shares.sum(axis=1), np.vstack([_member(laws, x, own / own.sum()) for own in shares]))
        )
    return found


def with_one_more(laws: Univariate, nodes: Nodes, found: Found) -> list[Found]:
    """Each has a further component on one of the stretches where the mixture falls shortest of the target."""
    shortfalls = -np.expm1(
        np.fmin(np.log(found.weights @ np.exp(laws.log_densities(nodes.x, found.theta))) - nodes.logs, 0)
    )
    stretches, masses = np.cumsum(shortfalls == 0), shortfalls * nodes.weights
    x, gains, starts = _within_reach(laws, nodes), np.bincount(stretches, masses * shortfalls), []
    for stretch in np.argsort(-gains)[: min(_STRETCHES, np.count_nonzero(gains))]:
        own = masses * (stretches == stretch)
        share = min(2 * own.sum(), 0.5)
        theta = np.vstack([found.theta, _member(laws, x, own / own.sum())])
        starts.append(Found(np.inf, np.append((1 - share) * found.weights, share), theta))
    return starts


def with_one_fewer(laws: Univariate, nodes: Nodes, found: Found) -> list[Found]:
    """Each lacks one component, whose weight goes to those that overlap it."""
    joint, starts = np.fmax(laws.log_densities(nodes.x, found.theta), -1e300) + np.log(found.weights)[:, None], []
    for k in range(len(joint)):
        weights = softmax(np.delete(joint, k, axis=0), axis=0) @ nodes.weights
        starts.append(Found(np.inf, weights, np.delete(found.theta, k, axis=0)))
    return starts


def _within_reach(laws: Univariate, nodes: Nodes) -> Array:
    """The nodes' places, with the far tails drawn in, inside the family's support."""
    (low, high), ends = laws.support, nodes.quantile(np.array([1e-7, 1 - 1e-7]))
    margin = 0 if laws.is_discrete else 1e-9 * np.ptp(ends)
    return np.clip(nodes.x.clip(*ends), low + margin, high - margin)


def _by_k_means(x: Array, nodes: Nodes, count: int) -> Array:
    """Shape (K, m). Sharp edges keep modes apart that lie far from each other."""
    centres = nodes.quantile((np.arange(count) + 0.5) / count)
    for _ in range(_LLOYD_STEPS):
        members = np.abs(x - centres[:, None]).argmin(axis=0) == np.arange(count)[:, None]
        masses = members @ nodes.weights
        centres = np.where(masses > 0, members @ (nodes.weights * x) / masses, centres)
    return members


def _member(laws: Univariate, x: Array, weights: Array) -> Array:
    values = np.log(x) if laws.family.log_columns(1)[0] else x
    mean = weights @ values
    variance = weights @ (values - mean) ** 2 + (1e-7 * np.ptp(values) or 1e-9) ** 2
    try:
        return laws.family.estimate(np.array([[mean]]), np.array([[[variance]]]))
    except NotImplementedError:
        rows = Sketch.of((np.rint(x) if laws.is_discrete else x)[:, None], 1000 * weights * (weights > 1e-7))
        return search(
            rows, laws.family, seeder=kmeans_plus_plus_seeder, n_components=1, outliers="keep"
        ).mixture.parameters
