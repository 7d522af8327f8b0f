"""What a fit to rows may ask of any family."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from scipy import special

from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._components.elliptical_sets import ClusterShapes, EllipticalModels
from sosmix.families._components.model_set import ModelSet, Request
from sosmix.families._product import Product
from sosmix.families._student import Student, as_students
from sosmix.families._von_mises import VonMises

_HOURS, _DEGREES = 24, 360


def models_for(family: Family, request: Request) -> ModelSet:
    """Those among which a fit to these rows chooses."""
    return family._models(request)


def cluster_models(request: Request, shapes: ClusterShapes) -> ModelSet:
    return EllipticalModels(request, as_students, wide=shapes.wide).for_clusters(shapes)


def spread_factors(family: Family, theta: Array) -> Array:
    """Shape (K,): the spread that describes a member's rows, over its standard deviation, which tails can inflate."""
    if not isinstance(family, Student):
        return np.ones(len(theta))
    freedom = theta[:, -1]
    return special.stdtrit(freedom, special.ndtr(1)) * np.sqrt(1 - 2 / freedom)


def columns_of_parameters(family: Family, n: int) -> list[tuple[int, ...]]:
    """The one or two columns that each parameter belongs to, by the numbers that end its name; none if it is shared."""
    ends = (re.search(r"(?:(?<=[a-z])(\d+)_)?(\d+)$", name) for name in family.parameter_names(n))
    return [tuple(sorted({int(j) - 1 for j in end.groups() if j and 0 < int(j) <= n})) if end else () for end in ends]


def periods_of(family: Family, n: int) -> dict[int, float]:
    """Of the columns that hold angles."""
    return {j: kind.period for j, kind in enumerate(family._kinds_by_column(n)) if isinstance(kind, VonMises)}


def label_of(family: Family) -> str:
    """Its name in messages."""
    return family._label


def sets_wild_rows_aside(family: Family) -> bool:
    return family._sets_wild_rows_aside


def takes_intervals(family: Family, *, has_region: bool) -> bool:
    """Whether it can be fitted to rows that are not plain."""
    return family._is_elliptical or (bool(family._column_kinds) and family.has_estimate and not has_region)


def may_be_clipped(family: Family, n: int) -> list[bool]:
    """In which columns a pile at an end suggests a detection limit."""
    kinds = family._kinds_by_column(n)
    return [kind._is_ordered and not (kind.discrete or kind._has_atom_at_zero) for kind in kinds] or [True] * n


def with_period_of(family: Family, sketch: Sketch, names: Sequence[str]) -> tuple[Family, list[str]]:
    """With degrees in place of radians where the angles show that, and notes on those that exceed a turn."""
    kinds, notes = list(family._kinds_by_column(sketch.batch.n)), []
    for j in (j for j, kind in enumerate(kinds) if kind == VonMises()):
        low, high = np.nanmin(sketch.rows[:, j]), np.nanmax(sketch.rows[:, j])
        # Times of day reach 24, and radians that were not wrapped a turn more than usual.
        if (_HOURS if low >= 0 else 4 * np.pi) < max(high, -low) <= 2 * _DEGREES:
            kinds[j] = VonMises(_DEGREES)
            notes.append(
                f"The angles in {names[j]} run from {low:g} to {high:g}, so they were read as degrees. For another "
                "unit give its period, as in 'von-mises:400'."
            )
        elif max(high, -low) > 2.01 * np.pi:
            notes.append(
                f"The angles in {names[j]} run from {low:g} to {high:g}, but were read as radians. For degrees use "
                "'von-mises:360', and for hours 'von-mises:24'."
            )
    if kinds == list(family._kinds_by_column(sketch.batch.n)):
        return family, notes
    return kinds[0] if len(set(kinds)) == 1 and not isinstance(family, Product) else Product(kinds), notes
