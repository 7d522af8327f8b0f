"""The closest mixture of a given order to a target on a line."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import expit

from sosmix._closest.descent import Descent, Found, starts_for, with_one_fewer, with_one_more
from sosmix._closest.distances import DISTANCES, Distance, Value, kl, softened_tv
from sosmix._naming import argument
from sosmix._sos.targets.nodes import Nodes
from sosmix._sos.targets.target import Target
from sosmix.families._sets.region import Region
from sosmix.families._univariate import Univariate

_BRIEF_STEPS, _STEPS_PER_PARAMETER = 4, 40
"""For each free parameter."""
_WORTH_A_MOVE = 0.98
_FLOOR = 1e-11
"""The least distance that the quadrature tells from 0; for W2, in the square of the target's width."""
_SOFTENINGS = (0.3, 0.03)
"""Of TV's kink, as shares of the distance so far."""
_CHECKS = (16, 11, 8)
"""The parts into which each panel is cut for the reported distance, and twice more for its error."""
_CHECKED = 3
"""Of the finalists. One may owe its lead to the gaps between the nodes."""
_RESOLVED = 1e-12
"""The narrowest component, as a share of a pole's distance from 0."""
_LEVEL_PARTS = 128
_MOST_ATOMS, _MOST_CUTS = 1500, 2000


class LineSearch:
    def __init__(self, target: Target, laws: Univariate, name: str, region: Region | None) -> None:
        self.target, self.laws, self._name = target, laws, name
        if (reason := _why_undefined(target, laws, name)) is not None:
            raise ValueError(reason)
        nodes = target.nodes
        if name == "w2" and laws.is_discrete:
            nodes = target.finer(4)
        elif name == "w2" and target.atoms is not None:
            nodes = _pooled(nodes).spread_out(_LEVEL_PARTS)
        x = np.log(nodes.x.clip(1e-300)) if laws.family.log_columns(1)[0] else nodes.x
        unit, width = (np.ptp(np.interp([0.1, 0.9], nodes.below, own)) / 4 or 1.0 for own in (x, nodes.x))
        self.floor = _FLOOR * (width**2 if name == "w2" else 1)
        poles = [abs(pole.place) for pole in target.panels.poles] if target.panels else []
        self._descent = Descent(laws, nodes, region, unit, self.floor, _RESOLVED * max(poles, default=0))

    def closest(self, count: int, own: Found | None = None) -> tuple[Found, float]:
        """Also an estimate of the error in its distance. `own` is the target itself, if it is such a mixture."""
        descent, distance = self._descent, DISTANCES[self._name]
        if own is not None and (descent.region is None or not descent.region.violation(own.theta).any()):
            return self.checked(own)
        starts = starts_for(self.laws, descent.nodes, count)
        if self._name == "kl":
            starts = self._by_kl(descent, starts, len(starts))
        elif count > 1 and _why_undefined(self.target, self.laws, "kl") is None:
            # KL is smooth and quick, and its optimum lies near the others'.
            starts = [self._by_kl(replace(descent, nodes=self.target.nodes, floor=_FLOOR), starts, 1)[0], *starts[:2]]
        if self._name == "tv":
            for share in _SOFTENINGS:
                least = min(distance(self.laws, descent.nodes, *start[1:3]).distance for start in starts)
                starts = self._raced(descent, softened_tv(share * min(least, 0.1)), starts, 1)[:1]
            starts += [descent.from_start(distance, starts[0], 200)] * (self.target.atoms is not None)
        elif self._name == "w2":
            starts = self._raced(descent, distance, starts, 1)
        checked = [self.checked(found) for found in starts[:_CHECKED] if np.isfinite(found.distance)]
        if not (checked := [(found, error) for found, error in checked if np.isfinite(found.distance + error)]):
            raise ValueError("No mixture at a finite distance was found in the parameter set. Widen the set.")
        return min(checked, key=lambda pair: pair[0].distance)

    def _by_kl(self, descent: Descent, starts: list[Found], finalists: int) -> list[Found]:
        """The best then moves its least useful component to where one is most needed, for as long as that helps."""
        found, laws, nodes = self._raced(descent, kl, starts, finalists), self.laws, descent.nodes
        for _ in range(len(found[0].weights) if len(found[0].weights) > 1 else 0):
            if not 10 * descent.floor < found[0].distance < np.inf:
                break
            moved = []
            for start in with_one_more(laws, nodes, found[0]):
                fewer = with_one_fewer(laws, nodes, self._briefly(descent, kl, start))
                moved.append(self._briefly(descent, kl, min(fewer, key=lambda f: kl(laws, nodes, *f[1:3]).distance)))
            if not (better := [own for own in moved if own.distance < _WORTH_A_MOVE * found[0].distance]):
                break
            found = [*self._raced(descent, kl, [min(better, key=lambda own: own.distance)], 1), *found]
        return found

    def _briefly(self, descent: Descent, distance: Distance, start: Found) -> Found:
        return descent.from_start(distance, start, _BRIEF_STEPS * (start.theta.size + len(start.weights)))

    def _raced(self, descent: Descent, distance: Distance, starts: list[Found], finalists: int) -> list[Found]:
        size = starts[0].theta.size + len(starts[0].weights)
        if len(starts) > finalists:
            starts = sorted((self._briefly(descent, distance, start) for start in starts), key=lambda f: f.distance)
        found = (descent.from_start(distance, start, _STEPS_PER_PARAMETER * size) for start in starts[:finalists])
        return sorted(found, key=lambda own: own.distance)

    def checked(self, found: Found) -> tuple[Found, float]:
        """On panels that also resolve each component, so that none can hide between the nodes of the search."""
        laws, target = self.laws, self.target
        cuts = laws.quantiles(expit(np.linspace(-12, 12, 25)), found.theta).ravel()
        if self._name == "w2":  # Also where the target is at the same level, since the mixture's quantile can jump.
            cuts = np.append(cuts, np.arange(*np.quantile(cuts, [0, 1]))[:_MOST_CUTS] if laws.is_discrete else [])
            levels = found.weights @ laws.sides(np.unique(cuts[np.isfinite(cuts)]), found.theta).below
            cuts = target.finer(_CHECKS[0]).quantile(levels)

        def on(parts: int) -> tuple[Nodes, Value]:
            nodes = target.finer(parts * (8 if laws.is_discrete else 1), cuts, is_rough=parts < _CHECKS[0])
            if self._name == "w2" and target.atoms is not None and not laws.is_discrete:
                nodes = nodes.spread_out(_LEVEL_PARTS * parts)
            return nodes, DISTANCES[self._name](laws, nodes, found.weights, found.theta)

        (nodes, value), *others = map(on, _CHECKS)
        if not np.isfinite(value.distance):
            return found._replace(distance=np.inf), np.inf
        change = np.max([abs(other.distance - value.distance) for _, other in others])
        error = 3 * change + nodes.error_of_mean(value.stakes()) + self.floor
        return found._replace(distance=max(value.distance, 0.0)), float(error) if error < np.inf else np.inf


def _pooled(atoms: Nodes) -> Nodes:
    """Runs of neighbours as one atom each, short ones in the tails. That only shifts W2 by nearly a constant."""
    runs = np.unique((np.arccos(1 - 2 * atoms.below.clip(0, 1)) / np.pi * _MOST_ATOMS // 4), return_inverse=True)[1]
    masses = np.bincount(runs, atoms.weights)
    return (
        Nodes.of_atoms(np.bincount(runs, atoms.weights * atoms.x) / masses, masses)
        if len(runs) > _MOST_ATOMS
        else atoms
    )


def _why_undefined(target: Target, laws: Univariate, name: str) -> str | None:
    """Where no mixture of the family is at a distance that could tell it from another."""
    x, (low, high), label = target.nodes.x, laws.support, laws.family.display_name
    if name == "w2":
        reason = "The target has no finite variance, or nearly none, so W2 cannot be computed."
        return None if target.has_moment(2) else f"{reason} Use {argument('distance', 'tv')}."
    if (target.atoms is not None) != laws.is_discrete or (laws.is_discrete and (x != np.rint(x)).any()):
        kind = "samples" if target.is_sample else "a density" if target.atoms is None else "a discrete target"
        remedy = f"Use {argument('distance', 'w2')}" + ", or 'kl' for the likelihood" * (
            target.is_sample and not laws.is_discrete
        )
        return f"{name.upper()} from {kind} to any {label} mixture is {'2' if name == 'tv' else 'infinite'}. {remedy}."
    if name == "kl" and (x[0] < low or x[-1] > high):
        return (
            f"The target reaches outside [{low:g}, {high:g}], where the {label} family lives, so KL is infinite. "
            f"Use {argument('distance', 'tv')} or 'w2', or another family."
        )
    if name == "kl" and (degree := laws.tail_degree) and not target.has_moment(degree):
        return (
            f"The target's tails are too heavy for the {label} family: KL is infinite, or too nearly so to compute. "
            f"Use {argument('distance', 'tv')}, or {argument('family', 'student')}."
        )
    return None
