"""The two measures that a distance compares, each described on the data's space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import count_monomials, exponents, product_positions
from sosmix._sos.relaxation.space import Frame, Space, leja_rows, spread_cloud
from sosmix._types import Array

RESOLUTION = 1e-14
"""Nodes spread over at least this share of their size, some dozens of doubles, so that rounding cannot merge them."""
_DISTORTION = 1e-2


@dataclass(frozen=True, eq=False)
class Side:
    """A given measure, or a reference that resembles an unknown one."""

    space: Space
    moments: Array
    """Up to degree 2d, in the frame."""
    blur: float = 0.0
    """See `OrthogonalBasis`."""
    reference: Array | None = None
    """The moments that the space was fitted to, if they are others."""

    @cached_property
    def reach(self) -> Array:
        """How many units of the frame the tails extend, in each column."""
        top = 2 * self.space.order
        pure = exponents(len(self.space.frame.center), top).max(axis=1) == top
        return np.maximum((self.moments if self.reference is None else self.reference)[pure], 1.0) ** (1 / top)

    @cached_property
    def _interpolation(self) -> tuple[Array, Array, Array]:
        frame, top = self.space.frame, 2 * self.space.order
        width = np.maximum(frame.scale, RESOLUTION * np.abs(frame.center))
        box = frame.center[:, None] + np.outer(np.maximum(frame.scale * self.reach, width), [-3, 3])
        cloud = spread_cloud(8 * count_monomials(frame.degrees, top) + 32, box, frame.center, width)
        monomials = frame.monomials(cloud, top)
        damping = self.space.damping(monomials)
        chosen = leja_rows(monomials * damping[:, None])
        return cloud[chosen], monomials[chosen], damping[chosen]

    @property
    def nodes(self) -> Array:
        """Shape (count, n); the first ones are unisolvent for each lower degree."""
        return self._interpolation[0]

    @property
    def monomials(self) -> Array:
        """Those of the frame at the nodes, (count, count)."""
        return self._interpolation[1]

    @property
    def damping(self) -> Array:
        """At the nodes."""
        return self._interpolation[2]


def side_of(measure: Moments, order: int, fallback_scale: Array) -> Side:
    """`fallback_scale` (n,) is the unit for a constant column."""
    measure = measure._truncated(2 * order)
    scale = np.where(measure.std > 0, measure.std, fallback_scale)
    found = measure._basis(order, measure.mean, scale)
    frame, moments = Frame(measure.mean, scale, (1,) * measure.n_features), measure.about(measure.mean, scale)
    if found.kept.all():
        return Side(Space(frame, order, found.coefficients, found.kept), moments)
    table = exponents(measure.n_features, order)
    dropped = np.flatnonzero(~found.kept)
    minimal = [j for j in dropped if (table[dropped] <= table[j]).all(axis=1).sum() == 1]
    basis = found.coefficients / np.where(found.kept, 1.0, np.abs(found.coefficients).max(axis=0))
    space = Space(frame, order, basis, found.kept, [found.coefficients[:, j] for j in minimal], moments)
    return Side(space, moments, found.blur if _ideal_keeps_moments(space, moments) else np.inf)


def _ideal_keeps_moments(space: Space, moments: Array) -> bool:
    """Whether the moments that the vanishing polynomials imply still give the measure's moment matrix."""
    ideal, standard = space.ideal
    implied = solve_triangular(ideal, np.where(standard, moments, 0.0), trans="T")
    change = (implied - moments)[product_positions(space.frame.degrees, space.order, space.order)]
    basis = space.basis[:, space.kept]
    return bool(np.linalg.norm(basis.T @ change @ basis) < _DISTORTION)
