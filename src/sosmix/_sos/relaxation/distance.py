"""What a distance adds to a relaxation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sosmix._sos.relaxation.sides import Side
from sosmix._sos.relaxation.space import Unknown, side_polynomial
from sosmix._sos.solver.identities import Polynomials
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
    unknown_names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def terms(self, first: Side, second: Side, support: Array | None) -> list[Term]:
        """The unknowns, whose moments must add up to those of each side. `support` (n, 2) confines them."""

    @abstractmethod
    def slack(self, name: str, nodes: Array, q: Polynomials, g: Polynomials, arithmetic: Any) -> Any:
        """One unknown's polynomial, enclosed. If none is negative, the distance is at least ∫ q dμ − ∫ g dν."""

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
    def discounted(self, value: float, blur: Array, scale: Array) -> float:
        """What is left of a value if a measure of spread `scale` (n,) may lie `blur` (n,) from where it was taken."""

    @abstractmethod
    def ceiling(self, first_spread: Array, second_spread: Array) -> Array:
        """An upper bound (M,) on the distance, from mean squares (n,) and (M, n) about the first measure's mean."""


def support_multipliers(
    name: str, side: Side, support: Array | None, start: int, count: int
) -> Iterator[tuple[str, Polynomials]]:
    """Each finite end of the support: a label, and a line that is ≥ 0 inside.

    The side's variables stand from `start` on, among `count`. A side on an algebraic set gets none: with mass on the
    support's edge, its block would have no interior.
    """
    if support is None or len(side.space.generators):
        return
    frame = side.space.frame
    for column, end in np.argwhere(np.isfinite(support)):
        limit = support[column, end]
        unit = (1 - 2 * end) * (frame.scale[column] + abs(frame.center[column] - limit))
        label = f"{name}{column + 1} {'<=' if end else '>='} {limit:g}"
        yield label, side_polynomial(count, start + column, limit, unit, [1.0])
