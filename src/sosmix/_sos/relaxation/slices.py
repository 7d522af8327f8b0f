"""A relaxation in many columns as small ones: along directions, in columns and in pairs of columns.

A coupling of two measures couples each of their projections. So the squared W2 distance is at least the sum of those
along orthonormal directions, and the TV distance at least the largest. Each slice's parameter set holds the slice of
every member of the whole set.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.projections import Projections
from sosmix._sos.relaxation.distance import Distance
from sosmix._sos.relaxation.problem import Problem
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._directions import sliced_boxes
from sosmix.families._sets.region import Region, resolve_region

_MOST_SLICES, _MOST_PAIRS, _ORDER_OF_PAIRS = 128, 6, 3
_TILT = 1e-4
_EPS = float(np.finfo(float).eps)

Pose: TypeAlias = Callable[[Moments, Family, Region], Problem]


@dataclass(frozen=True, eq=False)
class Slice:
    problem: Problem
    axes: Array
    """Shape (1, n), or (2, n) for a pair of columns."""


Frame: TypeAlias = Sequence[Slice]
"""Slices whose axes are orthonormal."""


def frame_bound(frame: Frame, bounds: Mapping[Slice, float]) -> float:
    """On the whole distance, from bounds on the slices' own."""
    found = [bounds[own] for own in frame]
    if frame[0].problem.distance.name == "tv" or (len(frame) == 1 and len(frame[0].axes) == frame[0].axes.shape[1]):
        return max(found)
    axes = np.vstack([own.axes for own in frame])
    stretch = np.abs(axes @ axes.T).sum(axis=1).max()  # Gershgorin's bound, for axes that are rounded.
    return float(sum(found) / (stretch + 4 * _EPS * axes.size))


def frames_for(view: Projections, family: Family, box: Array, distance: Distance, confine: bool) -> list[Frame]:
    """The principal axes and the columns; or, for a family that a projection leaves, the columns and their pairs."""

    def pose(target: Moments, own: Family, region: Region) -> Problem:
        order = min(view.degree // 2, _ORDER_OF_PAIRS if target.n_features > 1 else view.degree)
        return Problem(target, own, distance, order, region, confine=confine)

    axes, columns = (frame(view, family, box, pose, _MOST_SLICES) for frame in (principal_frame, _column_frame))
    return [axes, columns] if axes else [columns, _paired_frame(view, columns, pose)]


def marginal_set(family: Family, box: Array, column: int) -> tuple[Family, Region]:
    """A box around one column's parameters, which rise with the corresponding ones of the whole."""
    own, corners = family.marginal(box.T, column)
    return own, resolve_region(own, 1, bounds=np.sort(corners, axis=0).T)


def _column_frame(view: Projections, family: Family, box: Array, pose: Pose, most: int) -> list[Slice]:
    columns, axes = _extremes(view.joint.std, most).tolist(), np.eye(view.joint.n_features)
    targets = zip(columns, view.in_columns([[j] for j in columns]), strict=True)
    return [Slice(pose(target, *marginal_set(family, box, j)), axes[[j]]) for j, target in targets]


def principal_frame(view: Projections, family: Family, box: Array, pose: Pose, most: int) -> list[Slice]:
    """Along the principal axes. Empty for a family that a projection leaves."""
    values, axes = np.linalg.eigh(view.joint.covariance)
    # Along an axis without spread the moments are all rounding, so it is tilted toward the widest.
    axes = np.linalg.qr(axes + _TILT * axes[:, -1:] * (values < _TILT**2 * values[-1]))[0]
    directions = axes.T[_extremes(values, most)[::-1]]
    if (found := sliced_boxes(family, box, directions, view.center)) is None:
        return []
    sets = [resolve_region(found[0], 1, bounds=own) for own in found[1]]
    parts = zip(view.along(directions), sets, directions, strict=True)
    return [Slice(pose(target, found[0], region), direction[None]) for target, region, direction in parts]


def _paired_frame(view: Projections, columns: Frame, pose: Pose) -> list[Slice]:
    """The slices of `columns`, with the most correlated columns of one family joined in pairs."""
    alone, joint = {int(own.axes.argmax()): own for own in columns}, view.joint
    kept = np.array(list(alone))
    strengths = np.abs(joint.covariance / (np.outer(joint.std, joint.std) + 1e-300))[np.ix_(kept, kept)]
    first, second = np.triu_indices(len(kept), 1)
    pairs: dict[tuple[int, int], tuple[Slice, Slice]] = {}
    for i, j in kept[np.column_stack([first, second])[np.argsort(-strengths[first, second])]].tolist():
        if (
            len(pairs) < _MOST_PAIRS
            and i in alone
            and j in alone
            and alone[i].problem.family == alone[j].problem.family
        ):
            pairs[i, j] = alone.pop(i), alone.pop(j)
    frame = list(alone.values())
    for target, (one, other) in zip(view.in_columns([list(pair) for pair in pairs]), pairs.values(), strict=True):
        family, box = one.problem.family, np.stack([one.problem.region.box, other.problem.region.box], axis=1)
        region = resolve_region(family, 2, bounds=box.reshape(-1, 2))
        frame.append(Slice(pose(target, family, region), np.vstack([one.axes, other.axes])))
    return frame


def _extremes(spreads: Array, most: int) -> Array:
    """The positions of the widest and the narrowest, which a parameter set is likeliest to miss."""
    order = np.argsort(spreads, kind="stable")
    return np.sort(order if len(order) <= most else np.append(order[: most // 2], order[-most // 2 :]))
