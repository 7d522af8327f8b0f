"""`match_moments`: from a target and a family to a mixture."""

from collections.abc import Sequence
from math import comb

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.given import written_precision
from sosmix._fit.inference import StandardErrors
from sosmix._fit.matching.conditions import Conditions, affordable_degree
from sosmix._fit.matching.exact import ExactFit
from sosmix._fit.matching.parametrization import (
    STRUCTURES,
    FamilyParametrization,
    GaussianParametrization,
    Parametrization,
)
from sosmix._fit.matching.result import Match, Verdict
from sosmix._fit.matching.sampled import SampleFit
from sosmix._fit.matching.wide import match_wide
from sosmix._naming import argument_name
from sosmix.families import Family
from sosmix.families._base import check_moments
from sosmix.families._directions import has_independent_columns
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region
from sosmix.families.protocols import Elliptical, HasStructure

_DEFAULT_MAX_COMPONENTS = 10
_MAX_EXACT_MOMENTS = 5000
_MANY_COLUMNS, _MOST_SEARCHED_COLUMNS = 7, 9
"""From the first on, the fit starts from the low-rank structure. Up to the second, the search over all moments goes on
from there if they reject it."""


def match_moments(
    target: Moments,
    family: Family,
    *,
    starts: Sequence[Mixture] = (),
    n_components: int | None = None,
    max_components: int | None = None,
    covariance_type: str = "auto",
    region: Region | None = None,
) -> Match:
    """The mixture in `family`, with components in `region`, whose moments best match the target's.

    Without `n_components` the number is chosen, up to `max_components` (by default 10). `starts` are mixtures in
    `family` of any size, to try beside the search's own. No random numbers are used.
    """
    check_moments(family, target)
    target._require(2, "Fitting a mixture")
    sizes = _sizes(n_components, max_components)
    if covariance_type not in ("auto", *STRUCTURES):
        raise ValueError(
            f"From moments alone, {argument_name('covariance_type')} must be 'auto' or one of {list(STRUCTURES)}, "
            f"not {covariance_type!r}."
        )
    if (
        target.n_features >= _MANY_COLUMNS
        and target.degree >= 3
        and takes_many_columns(family)
        and covariance_type != "full"
    ):
        with np.errstate(all="ignore"):
            found = match_wide(target, family, sizes if n_components or max_components else None, covariance_type)
        mixture = found.mixture
        is_inside = region is None or (mixture.family == family and not region.violation(mixture.parameters).any())
        if is_inside and (found.matches or target.n_features > _MOST_SEARCHED_COLUMNS):
            return found
        starts = [*starts, *[mixture] * (mixture.family == family)]
    conditions = Conditions.of(target, affordable_degree(target))
    parametrizations = _parametrizations(family, covariance_type, target, conditions, region)
    if target.n_samples is None:
        n = target.n_features
        used = max(k for k in range(target.degree + 1) if comb(n + k, k) <= _MAX_EXACT_MOMENTS)
        precision = _precision(target._truncated(used))
        verdict = ExactFit(parametrizations, conditions, Conditions.of(target, used), starts, sizes, precision).run()
        if used < target.degree:
            verdict.notes.append(f"Only the moments up to degree {used} were compared: the rest are too many.")
    else:
        verdict = SampleFit(parametrizations, conditions, starts, target.n_samples, sizes).run()
    if n_components is None and verdict.model.size == sizes[-1] and not verdict.matches:
        verdict.notes.append(
            f"The search stopped at {sizes[-1]}, the most components allowed. Raise {argument_name('max_components')}."
        )
    return _as_match(verdict, target)


def takes_many_columns(family: Family) -> bool:
    return has_independent_columns(family) or isinstance(family, Elliptical)


def _precision(target: Moments) -> float:
    """The relative rounding of moments that were written, raw or central, with few digits; else 0."""
    degrees, sizes = target.exponents.sum(axis=1), np.prod(target.std**target.exponents, axis=1)
    forms = (target.about(), target.about(target.mean))
    found = (written_precision(values[(degrees > 1) & (np.abs(values) > 1e-3 * sizes)]) for values in forms)
    return next(filter(None, found), 0.0)


def _sizes(n_components: int | None, max_components: int | None) -> range:
    for name, value in (("n_components", n_components), ("max_components", max_components)):
        if value is not None and (not isinstance(value, int | np.integer) or value < 1):
            raise ValueError(f"{argument_name(name)} must be a whole number from 1, not {value!r}.")
    return range(n_components or 1, (n_components or max_components or _DEFAULT_MAX_COMPONENTS) + 1)


def _parametrizations(
    family: Family, covariance_type: str, target: Moments, frame: Conditions, region: Region | None
) -> list[Parametrization]:
    """One parametrization for each covariance structure to consider, the simplest first."""
    structures = family.free_structures(covariance_type) if isinstance(family, HasStructure) else ()
    if not structures or region is not None:
        return [FamilyParametrization(family, target, frame, region)]
    if (target.std > 0).sum() <= 1:
        structures = structures[:1]
    return [GaussianParametrization(family, structure, target, frame) for structure in structures]


def _as_match(verdict: Verdict, target: Moments) -> Match:
    parametrization, one = verdict.model.parametrization, verdict.fit.best
    theta, notes = parametrization.parameters(one.points[0]), tuple(verdict.notes)
    mixture = Mixture(parametrization.family, one.weights[0], theta, columns=target.columns, notes=notes)
    errors = verdict.standard_errors
    if errors is not None:
        order = (mixture.parameters[:, None] == theta).all(axis=2).argmax(axis=1)
        errors = StandardErrors(errors.weights[order], errors.parameters[order], errors.means[order]).within(mixture)
    return Match(
        mixture=mixture,
        covariance_type=parametrization.covariance_type,
        n_parameters=verdict.model.n_parameters,
        evidence=tuple(verdict.evidence[model] for model in sorted(verdict.evidence, key=lambda model: model.size)),
        p_value=verdict.evidence[verdict.model].p_value,
        standard_errors=errors,
        matches=verdict.matches,
        is_identified=verdict.is_identified,
        converged=verdict.fit.converged,
        notes=notes,
    )
