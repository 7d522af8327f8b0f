"""The estimator's arguments, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from sosmix._atoms.seeding import RelaxationSeeder
from sosmix._em.covariance_structures import COVARIANCE_TYPES
from sosmix._moments import Moments
from sosmix._relaxation.limits import check_order
from sosmix._sets.region import Region, default_box, resolve_region
from sosmix.families import Family
from sosmix.families._lookup import as_family

_CHOICES = {
    "covariance_type": COVARIANCE_TYPES,
    "distance": ("auto", "w2", "tv"),
    "refine": (True, False),
    "criterion": ("auto", "bic", "icl", "aic", "energy"),
    "init": ("relaxation", "stitch", "k-means++"),
    "outliers": ("auto", "keep"),
    "confine_to_support": (True, False),
}


@dataclass(frozen=True)
class Options:
    """As in `MomentMixture`, with None for "auto" numbers."""

    n_components: int | None
    family: Family
    covariance_type: str
    distance: str
    refine: bool
    criterion: str
    max_components: int | None
    order: int | None
    regularization: float
    bounds: Any
    parameter_set: Any
    confine_to_support: bool
    init: str
    outliers: str
    sample_size: float | None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Options":
        for name, choices in _CHOICES.items():
            if given[name] not in choices:
                raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {given[name]!r}.")
        numbers = {name: _count(name, given[name]) for name in ("n_components", "max_components", "order")}
        if numbers["order"] is not None:
            check_order(numbers["order"])
        if not isinstance(given["regularization"], Real) or not 0 <= float(given["regularization"]) < float("inf"):
            raise ValueError(f"regularization must be a finite number, 0 or more, not {given['regularization']!r}.")
        size = given["sample_size"]
        if size is not None and (not isinstance(size, Real) or not 1 <= float(size) < float("inf")):
            raise ValueError(f"sample_size must be a number of rows, 1 or more, not {size!r}.")
        arguments = {name: given[name] for name in cls.__dataclass_fields__}
        arguments.update(numbers, family=as_family(given["family"]))
        options = cls(**arguments)
        if options.bounds is not None or options.parameter_set is not None:
            options.family._require_polynomial_moments("bounds and parameter sets")
        if not options.refine or options.criterion == "energy":
            options.family._require_polynomial_moments("raw atoms and the energy rule")
        return options

    @property
    def atom_distance(self) -> str:
        """TV gives atoms as good as W2's from a smaller program."""
        return "tv" if self.distance == "auto" else self.distance

    @property
    def bound_distance(self) -> str:
        """The TV distance from a sample to any density is 2, so W2 tells more."""
        return "w2" if self.distance == "auto" else self.distance

    def seeder(self) -> RelaxationSeeder:
        return RelaxationSeeder(distance=self.atom_distance, regularization=self.regularization)

    def region(self, target: Moments) -> Region | None:
        """The user's parameter set, with the family's default bounds for what it does not mention."""
        if self.bounds is None and self.parameter_set is None:
            return None
        try:
            default = default_box(self.family, target)
        except ValueError:
            default = None
        return resolve_region(
            self.family, target.n_features, bounds=self.bounds, parameter_set=self.parameter_set, default=default
        )


def _count(name: str, value: Any) -> int | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be 'auto' or a whole number from 1, not {value!r}.")
    return int(value)
