"""What a distance adds to a relaxation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from sosmix._relaxation.sides import Side
from sosmix._relaxation.space import Space
from sosmix._relaxation.unknown import Unknown
from sosmix._types import Array


@dataclass(frozen=True, eq=False)
class Term:
    """An unknown with its cost, and the values (U, count) of each side's monomials where it counts toward that side."""

    unknown: Unknown
    cost: Array | float
    first: Array | None
    second: Array | None


class Distance(ABC):
    name: ClassVar[str]
    couples_masses: ClassVar[bool]
    """Whether its unknowns force both sides to have the same mass."""

    @abstractmethod
    def terms(self, first: Side, second: Side, support: Array | None) -> list[Term]:
        """The unknowns, whose moments must add up to those of each side. `support` (n, 2) confines them."""

    def in_units(self, scale: Array) -> "Distance":
        """The distance between the columns divided by `scale` (n,)."""
        return self

    @abstractmethod
    def measure_sizes(self, n: int) -> list[int]:
        """The number of variables of each unknown."""

    @abstractmethod
    def unit(self, variances: Array) -> float:
        """The size of a large distance, for data with these variances (n,)."""

    @abstractmethod
    def discounted(self, bound: float, blur: Array, scale: Array) -> float:
        """What is left of a bound if a measure of spread `scale` (n,) may lie `blur` (n,) from where it was taken."""

    @abstractmethod
    def ceiling(self, first_spread: Array, second_spread: Array) -> Array:
        """An upper bound (M,) on the distance, from mean squares (n,) and (M, n) about the first measure's mean."""


def basis_of(space: Space, top: int) -> Callable[[Array], Array]:
    """The space's orthonormal polynomials up to degree `top`, as a function of points."""
    size = len(space.frame.grades(top))
    return partial(_basis_values, space, top, space.basis[:size, :size][:, space.active[:size]])


def _basis_values(space: Space, top: int, coefficients: Array, points: Array) -> Array:
    return space.frame.monomials(points, top) @ coefficients


def support_multipliers(
    name: str, side: Side, support: Array | None, start: int
) -> Iterator[tuple[str, int, Callable[[Array], Array]]]:
    """Each finite end of the support: a label, half its degree rounded up, and a polynomial ≥ 0 inside.

    A side on an algebraic set gets none: with mass on the support's edge, its block would have no interior.
    """
    if support is None or len(side.space.generators):
        return
    frame = side.space.frame
    for column, end in np.argwhere(np.isfinite(support)):
        limit = support[column, end]
        slope = (1 - 2 * end) / (frame.scale[column] + abs(frame.center[column] - limit))
        label = f"{name}{column + 1} {'<=' if end else '>='} {limit:g}"
        yield label, 1, partial(_line, start + column, limit, slope)


def _line(column: int, root: float, slope: float, points: Array) -> Array:
    return slope * (points[:, column] - root)
