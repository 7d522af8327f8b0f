"""The small, unit-free relaxations whose atoms start a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.moments import Moments
from sosmix._sos.atoms.relax import solve_problems
from sosmix._sos.atoms.result import Relaxation
from sosmix._sos.relaxation.assembly import as_distance
from sosmix._sos.relaxation.limits import largest_measure
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.solver.program import Settings
from sosmix._types import Array
from sosmix.families import Family, Gaussian
from sosmix.families._compact import mean_positions
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region, default_box, resolve_region

REGULARIZATION = 1e-3
ROUGH = Settings(relative_gap=0.3, absolute_gap=1e-6, rough=True, guess_barrier=0.3, guess_inflation=2.0)
"""Enough for atoms that will be refined."""

_MAX_AUTOMATIC_SIZE = 1000
# Beyond this many standard deviations, points are pulled in before their moments are taken.
_TAIL = 2.5


def affordable_order(family: Family, distance: str, n: int, degree: int) -> int:
    """The highest order that moments up to `degree` allow and that takes about a second at most; 0 for none."""
    degrees = family.parameter_degrees(n)
    for order in range(min(degree // 2, {1: 6, 2: 4}.get(n, 3)), max(degrees) - 1, -1):
        if largest_measure(as_distance(distance), n, order, degrees) <= _MAX_AUTOMATIC_SIZE:
            return order
    return 0


def unit_free_problem(
    target: Moments, family: Family, distance: str, order: int, regularization: float, region: Region | None = None
) -> Problem:
    """A relaxation whose atoms follow any change of the columns' offsets and units that the family allows."""
    n = target.n_features
    region = region or resolve_region(family, n, default=default_box(family, target))
    low, high = region.box.T
    center, scale = low.copy(), np.where(high > low, high - low, 1.0)
    means = mean_positions(family, n)
    center[means], scale[means] = (low + scale / 2)[means], scale[means] / 2
    kind = as_distance(distance).in_units(np.where(target.std > 0, 4 * target.std, 1.0))
    return Problem(target, family, kind, order, region, regularization, standard=(center, scale))


def richest_mixture(relaxation: Relaxation, most: int | None = None) -> Mixture:
    """As many atoms as the means' block can tell apart, up to `most`."""
    spectrum = relaxation._standard.spectrum(relaxation.order - 1, relaxation._positions("means"))
    count = min(int((spectrum > 1e-9 * spectrum[0]).sum()), relaxation._capacity("means"))
    return relaxation._atoms(min(count, most or count), "means")


def unit_box_spectrum(relaxation: Relaxation) -> Array:
    """The spectrum of the means' block with their box scaled to [0, 1], as in the paper's experiments."""
    low, high = relaxation._problem.region.box.T
    functional = relaxation._functional
    scaled = replace(functional, nodes=(functional.nodes - low) / np.where(high > low, high - low, 1.0))
    return scaled.spectrum(block=relaxation._positions("means"))


@dataclass(frozen=True)
class RelaxationSeeder:
    """Centres for groups of weighted points in one or two dimensions, from the atoms of Gaussian relaxations."""

    distance: str = "tv"
    order: int = 4
    regularization: float = REGULARIZATION

    def __call__(self, groups: Sequence[tuple[Array, Array]], count: int) -> list[Array]:
        """For each (points (m, k), weights (m,)), at most `count` centres (c, k)."""
        return [centres[0] for centres in self.centres(groups, [count])]

    def centres(self, groups: Sequence[tuple[Array, Array]], counts: Sequence[int]) -> list[list[Array]]:
        """The same for several counts, from one relaxation for each group."""
        views, found = [_Squashed(*group) for group in groups], []
        for view in views:
            if (relaxation := self._relaxed(view)) is None:
                found.append([view.center[None] for _ in counts])
            else:
                found.append([view.restored(richest_mixture(relaxation, count).means) for count in counts])
        return found

    def spectrum(self, points: Array, weights: Array) -> Array | None:
        """Of the relaxation for one group."""
        relaxation = self._relaxed(_Squashed(points, weights))
        return None if relaxation is None else unit_box_spectrum(relaxation)

    def _relaxed(self, view: "_Squashed") -> Relaxation | None:
        """None if the points are all the same."""
        if not view.points.shape[1]:
            return None
        target = Moments.from_data(view.points, 2 * self.order, view.weights)
        problem = unit_free_problem(target, Gaussian(variance=True), self.distance, self.order, self.regularization)
        return solve_problems([problem], ROUGH)[0]


class _Squashed:
    """Points standardised, with their tails pulled in: one far point would otherwise rule the high moments."""

    def __init__(self, points: Array, weights: Array) -> None:
        self.weights = weights
        self.center = np.average(points, axis=0, weights=weights)
        self._varies = np.ptp(points[weights > 0], axis=0) > 0
        centered = (points - self.center)[:, self._varies]
        self._scale = np.sqrt(np.average(centered**2, axis=0, weights=weights))
        standard = centered / self._scale
        excess = np.maximum(np.abs(standard) - _TAIL, 0)
        self.points = standard - np.sign(standard) * (excess - excess / (1 + excess))

    def restored(self, points: Array) -> Array:
        excess = np.clip(np.abs(points) - _TAIL, 0, 1 - 1e-9)
        result = np.tile(self.center, (len(points), 1))
        result[:, self._varies] += (points + np.sign(points) * (excess / (1 - excess) - excess)) * self._scale
        return result
