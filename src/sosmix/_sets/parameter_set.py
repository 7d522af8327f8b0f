"""The `ParameterSet` class: constraints as the user writes them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from sosmix._sets.parsing import WrittenPolynomial


class ParameterSet:
    """The parameters that a component may have, as polynomial inequalities and equalities.

    `ParameterSet("m1^2 + m2^2 <= 1", "0.1 <= sigma <= 2", "sigma1 == sigma2")`. The names are those of
    `family.parameter_names(n)`; one without its column number stands for every column. `a & b` intersects.
    """

    def __init__(self, *constraints: WrittenPolynomial) -> None:
        self.constraints = constraints

    @classmethod
    def box(cls, **bounds: tuple[float, float]) -> ParameterSet:
        """`ParameterSet.box(m=(0, 1), sigma=(0.05, 1))`."""
        return cls(*(f"{float(low)!r} <= {name} <= {float(high)!r}" for name, (low, high) in bounds.items()))

    @classmethod
    def ball(cls, names: Sequence[str], radius: float, center: Sequence[float] | None = None) -> ParameterSet:
        """The named parameters lie within `radius` of `center` (by default the origin)."""
        middle = [0.0] * len(names) if center is None else center
        if radius < 0 or len(middle) != len(names):
            raise ValueError("A ball needs a radius of 0 or more, and one coordinate of the centre for each name.")
        squares = " + ".join(f"({name} - {float(c)!r})^2" for name, c in zip(names, middle, strict=True))
        return cls(f"{squares} <= {float(radius)!r}^2")

    def __and__(self, other: WrittenSet) -> ParameterSet:
        return ParameterSet(*self.constraints, *as_parameter_set(other).constraints)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ParameterSet) and self.constraints == other.constraints

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"ParameterSet({', '.join(map(repr, self.constraints))})"


WrittenSet: TypeAlias = ParameterSet | WrittenPolynomial | Iterable[WrittenPolynomial]


def as_parameter_set(written: WrittenSet) -> ParameterSet:
    """Accept a set, one constraint, several, or {name: (low, high)}."""
    if isinstance(written, ParameterSet):
        return written
    if isinstance(written, Mapping) and all(isinstance(key, str) for key in written):
        return ParameterSet.box(**written)  # type: ignore[arg-type]
    return ParameterSet(written) if isinstance(written, str | Mapping) else ParameterSet(*written)
