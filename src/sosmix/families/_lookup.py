"""Families by name, and in saved files."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypeVar

from sosmix._naming import either
from sosmix.families._base import REGISTRY, Family

FamilyLike: TypeAlias = str | Family | Sequence[str | Family]
_Kind = TypeVar("_Kind", bound=Family)
_RESULTS = ("projected", "warped", "mixed", "regression", "random-effects", "gaussian-growing")
"""Only fits give these."""
_WITHOUT_NUMBER = ("-estimated", "-by-row")
"""These end the names of families that do without a number which the plain name is given."""


def as_family(family: FamilyLike) -> Family:
    """A family from an instance, a name ("poisson", "binomial:10"), or one per column ("poisson,gaussian")."""
    if isinstance(family, Family):
        return family
    if isinstance(family, str) and "," in family:
        family = family.split(",")
    if isinstance(family, list | tuple):
        return REGISTRY["product"](family)  # type: ignore[call-arg]
    if not isinstance(family, str):
        raise ValueError(f"family must be a name or an instance such as Poisson(), not {family!r}.")
    name, *arguments = family.strip().lower().replace("_", "-").split(":")
    if name == "zero-inflated":
        if not arguments:
            raise ValueError("zero-inflated needs the family of the other values, as in 'zero-inflated:lognormal'.")
        return REGISTRY[name](":".join(arguments))  # type: ignore[call-arg]
    kind = _named(next((name + end for end in _WITHOUT_NUMBER if not arguments and name + end in REGISTRY), name))
    try:
        return kind(*map(float, arguments))
    except (TypeError, ValueError) as error:
        summary = (kind.__doc__ or "").splitlines()[0]
        raise ValueError(
            f"Cannot build the family {family!r}. Write its number, if it has one, as in 'binomial:10'. {summary}"
        ) from error


def describe_family(family: Family) -> dict[str, Any]:
    """JSON values from which `restore_family` builds the family again."""
    if "name" not in vars(type(family)):
        raise ValueError(f"{type(family).__name__} cannot be saved. Give the class a `name` attribute.")
    return {"name": family.name, "options": family.saved_options()}


def restore_family(description: Mapping[str, Any]) -> Family:
    return _named(description["name"])(**description["options"])


def inner_family(given: Family | Mapping[str, Any], kind: type[_Kind]) -> _Kind:
    """The family within a result, from itself or its description."""
    found = given if isinstance(given, Family) else restore_family(given)
    if not isinstance(found, kind):
        raise ValueError(f"{found!r} cannot be part of this family. Fit and save the model again.")
    return found


def _named(name: str) -> type[Family]:
    if name not in REGISTRY:
        known = ", ".join(
            sorted({name for name in REGISTRY if not name.endswith(_WITHOUT_NUMBER)} - {"product", *_RESULTS})
        )
        remedy = either(", or import the module that defines it", "")
        raise ValueError(f"Unknown family {name!r}. Choose from {known}{remedy}.")
    return REGISTRY[name]
