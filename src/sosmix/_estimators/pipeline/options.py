"""The estimator's arguments, checked."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any

from sosmix._data.categories import Category, in_order, note_on_spellings
from sosmix._data.moments import Moments
from sosmix._data.recording import Recording
from sosmix._estimators.pipeline.weighting import WEIGHT_TYPES
from sosmix._fit.search.clustering import ClusterDesign
from sosmix._fit.search.objective import Limits
from sosmix._naming import argument_name
from sosmix._sos.atoms.seeding import RelaxationSeeder
from sosmix._sos.relaxation.limits import check_order
from sosmix._text import quoted_columns
from sosmix.families import Family, Gaussian
from sosmix.families._base import require_polynomial_moments
from sosmix.families._emissions.covariance_structures import Structure
from sosmix.families._encoding import Encoder
from sosmix.families._lookup import as_family
from sosmix.families._mixed import categories_by_column, with_categories
from sosmix.families._mixture import Mixture
from sosmix.families._rounding import stated_steps
from sosmix.families._sets.region import Region, default_box, resolve_region

_CHOICES = {
    "distance": ("auto", "w2", "tv"),
    "refine": (True, False),
    "criterion": ("auto", "bic", "icl", "aic", "energy"),
    "init": ("relaxation", "stitch", "k-means++"),
    "outliers": ("auto", "keep"),
    "confine_to_support": (True, False),
    "weight_type": WEIGHT_TYPES,
}
_USUAL_CATEGORIES = 30


@dataclass(frozen=True)
class Options:
    """As in `MomentMixture`, with None for "auto" numbers."""

    n_components: int | None = None
    family: Family = field(default_factory=Gaussian)
    covariance_type: str = "auto"
    distance: str = "auto"
    refine: bool = True
    criterion: str = "auto"
    max_components: int | None = None
    order: int | None = None
    regularization: float = 1e-3
    bounds: Any = None
    parameter_set: Any = None
    confine_to_support: bool = False
    init: str = "relaxation"
    outliers: str = "auto"
    sample_size: float | None = None
    weight_type: str = "auto"
    resolution: Any = "auto"
    max_iter: int | None = None
    tol: float | None = None
    reg_covar: float = 0.0
    fixed: tuple[Mapping[str, float], ...] = ()
    reference: int = 0
    is_npmle: bool = False
    """Whether the likeliest mixture of any order is sought."""
    wants_evidence: bool = False
    """Whether the table by K will be read, so that the search should finish it at once."""
    start: Mixture | None = None
    """If given, EM runs from it, with no search."""
    clusters: ClusterDesign | None = None
    """If given, clusters are sought."""
    classes: tuple[Category, ...] | None = None
    """If given too, the rows' labels are positions in these, and each class gets components of its own."""
    recording: Recording | None = None
    notes: tuple[str, ...] = ()
    """On how the categories were read."""

    def for_rows(
        self,
        recording: Recording,
        find: Callable[[list[int]], Mapping[int, Collection[Category]]],
        names: Sequence[str] | None,
    ) -> "Options":
        """With this recording, and the categories that `find` gives for the columns that have none yet."""
        lacking = [j for j, own in categories_by_column(self.family, recording.n).items() if not own]
        found, quoted = find(lacking) if lacking else {}, quoted_columns(names, recording.n)
        family = with_categories(self.family, {j: in_order(own, j) for j, own in found.items()})
        notes = tuple(filter(None, (note_on_spellings(own, quoted[j]) for j, own in found.items())))[:3]
        notes += tuple(
            f"{quoted[j]} has {len(own)} different values, and each counts as a category. If it holds measurements or "
            "free text, leave it out."
            for j, own in found.items()
            if len(own) > _USUAL_CATEGORIES
        )[:3]
        steps = stated_steps(family, recording.n, self.resolution)
        return replace(self, family=family, recording=recording.with_steps(steps), notes=notes)

    @classmethod
    def for_clusters(
        cls, n_clusters: Any, max_clusters: Any, noise: Any, logarithms: Any = True, **others: Any
    ) -> "Options":
        for name, flag in (("noise", noise), ("logarithms", logarithms)):
            if flag not in (True, False):
                raise ValueError(f"{argument_name(name)} must be True or False, not {flag!r}.")
        counts = {
            "n_components": _count("n_clusters", n_clusters),
            "max_components": _count("max_clusters", max_clusters),
        }
        design = ClusterDesign(has_background=bool(noise), takes_logarithms=bool(logarithms))
        return cls.checked(counts | others | {"family": "student", "clusters": design})

    @classmethod
    def for_classes(cls, max_components: Any, logarithms: Any) -> "Options":
        """The classes themselves follow from the rows. A scatter is never narrower than the rounding."""
        options = cls.for_clusters("auto", None, False, logarithms, resolution=0)
        return replace(options, max_components=_count("max_components", max_components), classes=())

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> "Options":
        """Arguments that are no options are passed over, and options that are not given have their defaults."""
        given = {name: arguments.get(name, default) for name, default in vars(cls()).items()}
        for name, choices in _CHOICES.items():
            if given[name] not in choices:
                raise ValueError(
                    f"{argument_name(name)} must be one of {', '.join(map(repr, choices))}, not {given[name]!r}."
                )
        Structure.named(given["covariance_type"])
        if isinstance(given["n_components"], str) and given["n_components"] == "npmle":
            given.update(n_components=None, is_npmle=True)
        numbers = {name: _count(name, given[name]) for name in ("n_components", "max_components", "order", "max_iter")}
        if numbers["order"] is not None:
            check_order(numbers["order"])
        for name, least in (("regularization", 0), ("reg_covar", 0), ("tol", 0), ("sample_size", 1)):
            value = given[name]
            is_optional = value is None and getattr(cls, name) is None
            if not is_optional and (not isinstance(value, Real) or not least <= float(value) < float("inf")):
                raise ValueError(f"{argument_name(name)} must be a finite number, {least} or more, not {value!r}.")
        given.update(numbers, family=as_family(given["family"]), fixed=_held(given["fixed"]))
        options = cls(**given)
        if isinstance(options.reference, bool) or not isinstance(options.reference, Integral) or options.reference < 0:
            raise ValueError(f"{argument_name('reference')} must be a component's number, not {options.reference!r}.")
        if options.fixed and (options.has_region or options.is_npmle or not options.refine):
            raise ValueError(f"{argument_name('fixed')} does not go with bounds, 'npmle' or raw atoms. Leave one out.")
        if len(options.fixed) > (count := options.n_components or options.max_components or len(options.fixed)):
            raise ValueError(
                f"{argument_name('fixed')} has {len(options.fixed)} components of {count}. Ask for as many."
            )
        if options.has_region:
            require_polynomial_moments(options.family, "bounds and parameter sets")
        if not options.refine or options.criterion == "energy":
            require_polynomial_moments(options.family, "raw atoms and the energy rule")
        return options

    @property
    def encoder(self) -> Encoder:
        """For the rows of a fit."""
        assert self.recording is not None
        return Encoder(self.family, self.recording, awaits_steps=isinstance(self.resolution, str), is_strict=True)

    @property
    def seeks_clusters(self) -> bool:
        return self.clusters is not None and self.classes is None

    @property
    def has_region(self) -> bool:
        return self.bounds is not None or self.parameter_set is not None

    @property
    def atom_distance(self) -> str:
        """TV gives atoms as good as W2's from a smaller program."""
        return "tv" if self.distance == "auto" else self.distance

    @property
    def bound_distance(self) -> str:
        """The TV distance from a sample to any density is 2, so W2 tells more."""
        return "w2" if self.distance == "auto" else self.distance

    @property
    def limits(self) -> Limits:
        return Limits(self.max_iter, self.tol)

    def seeder(self) -> RelaxationSeeder:
        return RelaxationSeeder(distance=self.atom_distance, regularization=self.regularization)

    def region(self, target: Moments) -> Region | None:
        """The user's parameter set, with the family's default bounds for what it does not mention."""
        if not self.has_region:
            return None
        try:
            default = default_box(self.family, target)
        except ValueError:
            default = None
        return resolve_region(
            self.family, target.n_features, bounds=self.bounds, parameter_set=self.parameter_set, default=default
        )


def _held(fixed: Any) -> tuple[Mapping[str, float], ...]:
    given = [] if fixed is None else [fixed] if isinstance(fixed, Mapping) else fixed
    if not isinstance(given, list | tuple) or not all(isinstance(own, Mapping) for own in given):
        raise ValueError(f"fixed must be a list of dictionaries, such as [{{'m1': 0, 'sigma1': 1}}], not {fixed!r}.")
    return tuple(filter(None, given))


def _count(name: str, value: Any) -> int | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{argument_name(name)} must be 'auto' or a whole number from 1, not {value!r}.")
    return int(value)
