"""A `ParameterSet` as the user writes it, and resolved against a family: polynomials inside a finite box."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeAlias

import numpy as np

from sosmix._data.moments import Moments
from sosmix._types import Array
from sosmix.families._sets.bounding import bounding_box, ellipsoid_box
from sosmix.families._sets.polynomial import Polynomial, WrittenPolynomial, parse_constraint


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


class Parametrized(Protocol):
    """A family, as far as its parameters go."""

    def parameter_names(self, n: int) -> list[str]: ...
    def parameter_domain(self, n: int) -> Array: ...
    def constraints(self, n: int) -> list[str]: ...
    def default_box(self, target: Moments) -> Array: ...


@dataclass(frozen=True, eq=False)
class Region:
    """{θ in `box`: every inequality ≥ 0, every equality = 0}."""

    names: tuple[str, ...]
    box: Array
    """Shape (p, 2), finite."""
    inequalities: tuple[Polynomial, ...] = ()
    """Those that the box does not already say."""
    equalities: tuple[Polynomial, ...] = ()
    implied: frozenset[int] = frozenset()
    """Parameters whose sides of the box follow from a ball or an ellipsoid among the inequalities."""

    @property
    def named_box(self) -> dict[str, tuple[float, float]]:
        return {name: (low, high) for name, (low, high) in zip(self.names, self.box.tolist(), strict=True)}

    @cached_property
    def _centered(self) -> dict[int, Polynomial]:
        center = self.box.mean(axis=1)
        return {id(g): g.substituted(center) for g in (*self.inequalities, *self.equalities)}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_centered"}

    def evaluate(self, constraint: Polynomial, theta: Array) -> Array:
        """One of the constraints at `theta` (..., p), divided by a bound on its size over the box."""
        centered = self._centered[id(constraint)]
        half = np.diff(self.box, axis=1)[:, 0] / 2
        size = np.abs(centered.coefficients) @ np.prod(half**centered.exponents, axis=1)
        return centered(theta - self.box.mean(axis=1)) / (size or 1.0)

    def violation(self, theta: Array) -> Array:
        """How far outside each of `theta` (K, p) is, relative to the set's size; 0 inside. Shape (K,)."""
        low, high = self.box.T
        outside = np.maximum(low - theta, theta - high) / np.where(high > low, high - low, np.abs(high) + 1e-300)
        return np.max(
            [
                np.maximum(outside.max(axis=-1), 0),
                *(-self.evaluate(g, theta) for g in self.inequalities),
                *(np.abs(self.evaluate(h, theta)) for h in self.equalities),
            ],
            axis=0,
        )


def resolve_region(
    family: Parametrized,
    n: int,
    *,
    bounds: Any = None,
    parameter_set: WrittenSet | None = None,
    default: Array | None = None,
    may_be_open: bool = False,
    is_box_enough: bool = False,
) -> Region:
    """The region that `bounds` and `parameter_set` describe, within the family's own domain.

    The box `default` (p, 2) bounds the parameters that neither mentions. With `is_box_enough`, the family's own
    constraints are left out.
    """
    names = tuple(family.parameter_names(n))
    domain = family.parameter_domain(n)
    box = domain.copy() if bounds is None else _checked_bounds(bounds, names, domain)
    inequalities, equalities = _parsed(() if parameter_set is None else parameter_set, names)
    mentioned = {int(i) for g in (*inequalities, *equalities) for i in g.variables}
    inequalities += [] if is_box_enough else _parsed(family.constraints(n), names)[0]
    if default is not None and bounds is None:
        free = [i for i in range(len(names)) if i not in mentioned and not np.isfinite(domain[i]).all()]
        box[free] = default[free]
    box = bounding_box([*inequalities, *equalities, *(-h for h in equalities)], box)
    if not may_be_open and not np.isfinite(box).all():
        loose = [name for name, sides in zip(names, box, strict=True) if not np.isfinite(sides).all()]
        raise ValueError(
            f"The parameter set cannot be shown to be bounded in {', '.join(loose)}. "
            f"Add a bound on both sides, such as '0 <= {loose[0]} <= 10'."
        )
    implied = {
        int(i)
        for g in inequalities
        if (around := ellipsoid_box(g)) is not None
        for i in g.variables
        if np.allclose(around[i], box[i], rtol=0, atol=1e-12 * np.ptp(box[i]))
    }

    def beyond_box(constraints: list[Polynomial]) -> tuple[Polynomial, ...]:
        return tuple(g for g in constraints if g.degree() > 1 or len(g.variables) > 1)

    return Region(names, box, beyond_box(inequalities), beyond_box(equalities), frozenset(implied))


def _parsed(written: WrittenSet, names: tuple[str, ...]) -> tuple[list[Polynomial], list[Polynomial]]:
    pairs = [parse_constraint(constraint, names) for constraint in as_parameter_set(written).constraints]
    return [g for found, _ in pairs for g in found], [h for _, found in pairs for h in found]


def _checked_bounds(bounds: Any, names: tuple[str, ...], domain: Array) -> Array:
    try:
        box = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        box = np.empty(0)
    if box.shape != domain.shape or np.isnan(box).any():
        raise ValueError(f"bounds must be {len(names)} pairs of numbers (low, high), for {', '.join(names)}.")
    for name, (low, high), (least, most) in zip(names, box, domain, strict=True):
        if low > high:
            raise ValueError(f"The parameter set is empty: the bounds of {name} are ({low:g}, {high:g}). Swap them.")
        if low < least or high > most:
            raise ValueError(f"The bounds of {name} leave its range [{least:g}, {most:g}]. Narrow them.")
    return box


def default_box(family: Parametrized, target: Moments) -> Array:
    """The family's box (p, 2) for the target, opened where a constant column has closed it."""
    try:
        box = family.default_box(target)
    except NotImplementedError as error:
        raise ValueError(str(error)) from error
    closed = box[:, 0] >= box[:, 1]
    box[closed] += 1e-3 * np.outer(np.maximum(np.abs(box[closed, 0]), 1), [-1, 1])
    domain = family.parameter_domain(target.n_features)
    return np.clip(box, domain[:, :1], domain[:, 1:])
