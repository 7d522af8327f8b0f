"""The closest mixture of a given order to a target on a line."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from sosmix._closest.descent import Descent, Found
from sosmix._closest.distances import DISTANCES, Distance, kl, softened_tv
from sosmix._closest.starts import starts_for
from sosmix._sets.region import Region
from sosmix._targets.panels import Nodes
from sosmix._targets.target import Target
from sosmix.families._fitting import label_of
from sosmix.families._line_form import LineForm

_HEAT_STEPS, _STEPS_PER_PARAMETER = 8, 40
"""For each free parameter."""
_SOFTENINGS = (0.3, 0.03)
"""Of TV's kink, as shares of the distance so far."""
_CHECKS = (8, 16)
"""The parts into which each panel is cut for the reported distance and its error."""
_OUTERMOST = 1e-12
_LEVEL_PARTS = 128
_MOST_ATOMS = 1500


class LineSearch:
    def __init__(self, target: Target, form: LineForm, name: str, region: Region | None) -> None:
        self.target, self.form, self._name = target, form, name
        if (reason := _why_undefined(target, form, name)) is not None:
            raise ValueError(reason)
        nodes = target.nodes
        if name == "w2" and form.is_discrete:
            nodes = target.finer(4)
        elif name == "w2" and target.atoms is not None:
            nodes = _pooled(nodes).spread_out(_LEVEL_PARTS)
        x = np.log(nodes.x.clip(1e-300)) if form.family.log_columns(1)[0] else nodes.x
        unit, width = (np.ptp(np.interp([0.1, 0.9], nodes.below, own)) / 4 or 1.0 for own in (x, nodes.x))
        self.floor = 1e-11 * (width**2 if name == "w2" else 1)
        self._descent = Descent(form, nodes, region, unit, self.floor)

    def closest(self, count: int) -> tuple[Found, float]:
        """Also an estimate of the error in its distance."""
        starts = starts_for(self.form, self._descent.nodes, count)
        # KL is smooth and quick, and its optimum lies near the others'.
        if self._name != "kl" and count > 1 and _why_undefined(self.target, self.form, "kl") is None:
            line = Descent(self.form, self.target.nodes, self._descent.region, self._descent.unit, 1e-11)
            starts = [self._raced(line, kl, starts, 1)[0], *starts[:2]]
        distance = DISTANCES[self._name]
        if self._name == "tv":
            for share in _SOFTENINGS:
                least = min(distance(self.form, self._descent.nodes, *start[1:3]).distance for start in starts)
                starts = self._raced(self._descent, softened_tv(share * min(least, 0.1)), starts, 1)[:1]
            starts += [self._descent.from_start(distance, starts[0], 200)] * (self.target.atoms is not None)
        else:
            starts = self._raced(self._descent, distance, starts, len(starts) if self._name == "kl" else 1)
        checked = [self.checked(found) for found in starts if np.isfinite(found.distance)]
        if not checked:
            raise ValueError("No mixture at a finite distance was found in the parameter set. Widen the set.")
        return min(checked, key=lambda pair: pair[0].distance)

    def _raced(self, descent: Descent, distance: Distance, starts: list[Found], finalists: int) -> list[Found]:
        size = starts[0].theta.size + len(starts[0].weights)
        if len(starts) > finalists:
            starts = sorted(
                (descent.from_start(distance, s, _HEAT_STEPS * size // 2) for s in starts), key=lambda f: f.distance
            )
        found = (descent.from_start(distance, start, _STEPS_PER_PARAMETER * size) for start in starts[:finalists])
        return sorted(found, key=lambda own: own.distance)

    def checked(self, found: Found) -> tuple[Found, float]:
        """On panels that also resolve each component, so that none can hide between the nodes of the search."""
        form, target, values = self.form, self.target, []
        edges = None if form.is_discrete else form.quantiles(expit(np.linspace(-12, 12, 25)), found.theta).ravel()
        for parts in _CHECKS:
            nodes = target.finer(parts * (8 if form.is_discrete else 1), edges)
            if self._name == "w2" and target.atoms is not None and not form.is_discrete:
                nodes = nodes.spread_out(_LEVEL_PARTS * parts)
            values.append(DISTANCES[self._name](form, nodes, found.weights, found.theta).distance)
        error = abs(values[1] - values[0]) + self.floor
        # What lies beyond the nodes is less than what the outermost add.
        if target.atoms is None and not form.is_discrete:
            inner = nodes.part(np.minimum(nodes.below, nodes.above) > _OUTERMOST)
            error += abs(values[1] - DISTANCES[self._name](form, inner, found.weights, found.theta).distance)
        return found._replace(distance=max(values[1], 0.0)), error


def _pooled(atoms: Nodes) -> Nodes:
    """Runs of neighbours as one atom each, short ones in the tails. That only shifts W2 by nearly a constant."""
    runs = np.unique((np.arccos(1 - 2 * atoms.below.clip(0, 1)) / np.pi * _MOST_ATOMS // 4), return_inverse=True)[1]
    masses = np.bincount(runs, atoms.weights)
    return (
        Nodes.of_atoms(np.bincount(runs, atoms.weights * atoms.x) / masses, masses)
        if len(runs) > _MOST_ATOMS
        else atoms
    )


def _why_undefined(target: Target, form: LineForm, name: str) -> str | None:
    """Where no mixture of the family is at a distance that could tell it from another."""
    x, (low, high), label = target.nodes.x, form.support, label_of(form.family)
    if name == "w2":
        reason = "The target has no finite variance, or nearly none, so W2 is infinite. Use distance='tv'."
        return None if target.has_moment(2) else reason
    if (target.atoms is not None) != form.is_discrete or (form.is_discrete and (x != np.rint(x)).any()):
        kind = "samples" if target.is_sample else "a density" if target.atoms is None else "a discrete target"
        remedy = "Use distance='w2'" + ", or 'kl' for the likelihood" * (target.is_sample and not form.is_discrete)
        return f"{name.upper()} from {kind} to any {label} mixture is {'2' if name == 'tv' else 'infinite'}. {remedy}."
    if name == "kl" and (x[0] < low or x[-1] > high):
        return (
            f"The target reaches outside [{low:g}, {high:g}], where the {label} family lives, so KL is infinite. "
            "Use distance='tv' or 'w2', or another family."
        )
    if name == "kl" and (degree := form.tail_degree) and not target.has_moment(degree):
        return (
            f"The target's tails are too heavy for the {label} family, so KL is infinite. Use distance='tv', or "
            "family='student'."
        )
    return None
