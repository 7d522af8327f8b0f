"""The `SlicedRelaxation` class: the solved slices of a relaxation in many columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sosmix._data.moments.projections import Projections
from sosmix._display import Part, Shown, facts
from sosmix._sos.atoms.result import Relaxation
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.relaxation.slices import Frame, Slice, frame_bound
from sosmix._types import Array
from sosmix.families import Family, Gaussian
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region, default_box, resolve_region

Solve = Callable[[Sequence[Problem]], list[Relaxation]]


def best_frame(frames: Sequence[Frame], solve: Solve) -> dict[Slice, Relaxation]:
    """The solved slices of the frame that proves most. The first wins a tie."""
    slices = list(dict.fromkeys(own for frame in frames for own in frame))
    results = dict(zip(slices, solve([own.problem for own in slices]), strict=True))
    bounds = {own: result.lower_bound for own, result in results.items()}
    return {own: results[own] for own in max(filter(None, frames), key=lambda frame: frame_bound(frame, bounds))}


def bound_of(solved: dict[Slice, Relaxation]) -> float:
    return frame_bound(list(solved), {own: result.lower_bound for own, result in solved.items()})


def status_of(solved: dict[Slice, Relaxation]) -> str:
    return next((result.status for result in solved.values() if result.status != "optimal"), "optimal")


class SlicedRelaxation(Shown):
    """The result of `relax` with `sliced=True`.

    Attributes:
        lower_bound: A proven bound on the distance itself (W2 squared, or TV), with no regularizer.
        directions: The orthonormal directions that gave it, shape (S, n).
        slices: Their `Relaxation`s, in that order. One in a pair of columns takes two directions.
        status: "optimal" if every slice is, or else the first other status.
        order, distance, family: What was solved.
    """

    def __init__(
        self,
        view: Projections,
        family: Family,
        region: Region,
        frames: Sequence[Frame],
        regularization: float,
        solve: Solve,
    ) -> None:
        self._view, self._region, self._regularization, self._solve = view, region, regularization, solve
        self._solved = best_frame(frames, solve)
        self.slices = tuple(self._solved.values())
        self.directions = np.vstack([own.axes for own in self._solved])
        self.lower_bound, self.status = bound_of(self._solved), status_of(self._solved)
        self.order, self.distance, self.family = view.degree // 2, self.slices[0].distance, family

    def verify(self, exact: bool = False) -> bool:
        """Check each slice's proof, and that together they give `lower_bound`. No solver takes part."""
        proves = all(own.lower_bound == 0 or own.verify(exact) for own in self._solved.values())
        return proves and self.lower_bound <= bound_of(self._solved)

    @property
    def parameter_box(self) -> dict[str, tuple[float, float]]:
        """The bound holds for every mixture with components in this box."""
        return self._region.named_box

    @cached_property
    def _plane(self) -> tuple[Relaxation, Array]:
        """The regularised relaxation of Gaussians in the two leading principal axes, and those axes (2, n)."""
        values, axes = np.linalg.eigh(self._view.joint.covariance)
        axes = axes.T[:-3:-1] / np.sqrt(values[:-3:-1].clip(1e-6 * values[-1] + 1e-300))[:, None]
        target = self._view.in_plane(axes) if len(axes) == 2 else replace(self._view.along(axes)[0], log=(False,))
        box = default_box(Gaussian(), target)
        region = resolve_region(Gaussian(), len(axes), bounds=box)
        distance = self.slices[0]._problem.distance
        return self._solve([Problem(target, Gaussian(), distance, self.order, region, self._regularization)])[0], axes

    def mixture(self, n_components: int | None = None) -> Mixture:
        """The atoms in the plane of the two leading principal axes, carried to all columns by regression.

        They are approximate: a start for EM or k-means. Order 3 has room for 6 of them, and order 4 for 10.
        """
        if not self.family.has_estimate:
            raise ValueError(f"Atoms cannot be carried to all columns for {self.family!r}, which has no `fit`.")
        (plane, axes), joint = self._plane, self._view.joint
        atoms, covariance = plane._atoms(n_components), joint.covariance
        slopes = np.linalg.lstsq(axes @ covariance @ axes.T, axes @ covariance)[0]
        low, high = self.family.data_domain(joint.n_features).T
        means = joint.mean + (atoms.means - axes @ (joint.mean - self._view.center)) @ slopes
        spreads = slopes.T @ atoms.covariances @ slopes + (covariance - covariance @ axes.T @ slopes)
        spreads += np.diag(1e-9 * joint.std**2 + 1e-300)
        theta = self.family.estimate(means.clip(low + 1e-3 * joint.std, high - 1e-3 * joint.std), spreads)
        theta = theta.clip(*self._region.box.T)
        if (self._region.violation(theta) > 1e-6).any():
            raise ValueError(
                "The atoms leave the parameter set, of which slices see only the box. Fit in the set instead."
            )
        note = f"These {len(theta)} atoms are approximate: they come from a relaxation in the leading plane."
        return Mixture(self.family, atoms.weights, theta, columns=joint.columns, notes=[note])

    def _shown(self) -> list[Part]:
        names = "distance", "order", "status", "lower_bound"
        return [facts("Sliced relaxation", **{name: getattr(self, name) for name in names}, slices=len(self.slices))]

    def __repr__(self) -> str:
        return (
            f"SlicedRelaxation(distance={self.distance!r}, order={self.order}, status={self.status!r}, "
            f"lower_bound={self.lower_bound:.8g}, slices={len(self.slices)})"
        )
