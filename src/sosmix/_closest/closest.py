"""`closest_mixture`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sosmix._closest.any_order import closest_of_any_order
from sosmix._closest.descent import Found
from sosmix._closest.distances import DISTANCES
from sosmix._closest.lower_bound import AnyOrderProblem
from sosmix._closest.on_a_line import LineSearch
from sosmix._closest.result import Closest
from sosmix._data.arrays import as_samples, column_names
from sosmix._data.moments import Moments
from sosmix._data.recording import Recording
from sosmix._data.sources import rows_of
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.state import State
from sosmix._naming import argument, argument_name, either
from sosmix._sos.targets.target import Target, as_target, is_distribution
from sosmix._threads import one_blas_thread
from sosmix.families import Family, Gaussian
from sosmix.families._lookup import FamilyLike, as_family
from sosmix.families._mixture import Mixture
from sosmix.families._reduction import check_goal, check_length
from sosmix.families._sets.region import Region, resolve_region
from sosmix.families._univariate import Univariate

_MOST_COMPONENTS, _MOST_FOR_A_TOLERANCE = 100, 30
_STALLED = 0.98
"""If three more components leave this share of the distance, the family or the set can come no closer."""


def closest_mixture(
    target: Any,
    n_components: int | None = None,
    family: FamilyLike = "gaussian",
    distance: str = "kl",
    tolerance: float | None = None,
    bounds: Any = None,
    parameter_set: Any = None,
    support: Any = None,
) -> Closest:
    """The closest mixture found with `n_components`, or with the fewest that come within `tolerance`. Deterministic.

    With neither, in one column: the closest of any order in the parameter set, with a proven `lower_bound`.

    Args:
        target: A SciPy distribution of either style, a density function, a `Mixture`, or samples (N,) or (N, n).
        family: A name or a `Family`.
        distance: "kl", "tv" or "w2". In several columns there is only KL, for samples and between Gaussian mixtures.
        bounds: (low, high) for each parameter.
        parameter_set: A `ParameterSet`, or its constraints as text.
        support: (low, high) of a density function; by default the whole line.
    """
    is_any_order = n_components is None and tolerance is None
    if not is_any_order:
        check_goal(n_components, tolerance)
    if (name := str(distance).lower()) not in DISTANCES:
        raise ValueError(f"{argument_name('distance')} must be 'kl', 'tv' or 'w2', not {distance!r}.")
    if isinstance(target, Moments):
        raise ValueError("Moments do not determine a distance. Use MomentMixture().fit_moments, or relax for a bound.")
    kind, columns = as_family(family), target.columns if isinstance(target, Mixture) else column_names(target)
    given = target if isinstance(target, Mixture) or is_distribution(target) else as_samples(target)
    n = given.n_features if isinstance(given, Mixture) else given.shape[1] if isinstance(given, np.ndarray) else 1
    if n > 1 and (
        name != "kl"
        or (isinstance(given, Mixture) and (kind != Gaussian() or bounds is not None or parameter_set is not None))
    ):
        raise ValueError(
            "In several columns there is only KL: from samples, or between Gaussian mixtures with no parameter set. "
            "Take one column, give samples, or use relax for a bound on TV or W2."
        )
    with one_blas_thread(), np.errstate(all="ignore"):
        if n > 1 and isinstance(given, Mixture):
            return Closest(*given._reduced(n_components, tolerance), name)
        if isinstance(given, np.ndarray) and name == "kl" and (n > 1 or not Univariate(kind).is_discrete):
            if n_components is None:
                raise ValueError(
                    f"KL from samples is known only up to a constant. Give {argument_name('n_components')} or "
                    f"{argument('distance', 'w2')}, or for the likeliest mixture of any order use "
                    "MomentMixture('npmle')."
                )
            return _likeliest(given, n_components, kind, bounds, parameter_set, columns)
        Univariate(kind).check()
        own = None
        if isinstance(given, Mixture):
            check_length(given.n_components)
            own = Found(0.0, given.weights, given.parameters, True) if given.family == kind else None
        if (n_components or 0) > _MOST_COMPONENTS:
            raise ValueError(
                f"The search takes at most {_MOST_COMPONENTS} components, not {n_components:,}. Ask for fewer, use "
                "Mixture.reduce for a Gaussian mixture, or give bounds in place of a number."
            )
        degree = {"kl": Univariate(kind).tail_degree, "tv": 0, "w2": 2}[name]
        line = as_target(given[:, 0] if isinstance(given, np.ndarray) else given, support, degree)
        search = LineSearch(line, Univariate(kind), name, region := _region(kind, bounds, parameter_set, line))
        if is_any_order:
            return _of_any_order(search, name, region, columns)
        if tolerance is not None and tolerance < search.floor:
            raise ValueError(
                f"The quadrature cannot tell a distance below {search.floor:.1g} from 0. Raise the tolerance."
            )
        with_count = partial(_with_count, search, name, columns, own)
        return with_count(n_components) if n_components else _fewest(with_count, tolerance or 0.0)


def _region(family: Family, bounds: Any, parameter_set: Any, target: Target) -> Region | None:
    """Where the set leaves a side open, the box lies far beyond the target."""
    if bounds is None and parameter_set is None:
        return None
    reach = 100 * (1 + np.abs(target.nodes.quantile(np.array([1e-6, 1 - 1e-6]))).max()) ** 2
    free = family.parameter_domain(1).clip(-reach, reach)
    return resolve_region(family, 1, bounds=free if bounds is None else bounds, parameter_set=parameter_set)


def _of_any_order(search: LineSearch, name: str, region: Region | None, columns: tuple[str, ...] | None) -> Closest:
    family, target = search.laws.family, search.target
    if not search.laws.has_roughness:
        raise ValueError(
            f"A bound over all orders needs one on the density's derivatives, which {family.display_name} lacks. Give "
            f"{argument_name('n_components')} or {argument_name('tolerance')}."
        )
    if region is None and len(names := family.parameter_names(1)) > 1:
        raise ValueError(
            "Ever narrower components come ever closer, so none is the closest. Give "
            f"{argument_name('n_components')} or {argument_name('tolerance')}, or limits on {' and '.join(names)} "
            f"with {either('bounds= or parameter_set=', '--constraint')}."
        )
    region = region or _region(family, None, [], target)
    assert region is not None
    found, error, witness, negligible = closest_of_any_order(search, name, region)
    if not np.isfinite(found.distance + error):
        raise ValueError("No mixture at a finite distance was found in the parameter set. Widen the set.")
    problem, notes = AnyOrderProblem(target, search.laws, name, region), target.notes
    least = problem.lower_bound(witness)
    if least > found.distance + error:
        least, notes = 0.0, (*notes, "Not proven: the bound exceeds the distance found, so the digits do not suffice.")
    elif found.distance - least > 0.01 * found.distance + negligible:
        has_pole = name == "kl" and target.panels is not None and target.panels.poles
        why = "It cannot see how high the density's pole is." if has_pole else "A narrower set closes it sooner."
        notes += (f"The search reached its limit before the bound came within 1 %. {why}",)
    mixture, box = Mixture(family, found.weights, found.theta, columns=columns, notes=notes), region.named_box
    return Closest(mixture, found.distance, name, error, target, min(least, found.distance), box, (problem, witness))


def _with_count(
    search: LineSearch, name: str, columns: tuple[str, ...] | None, own: Found | None, count: int
) -> Closest:
    """`own` is the target, if it is a mixture of the family. Copies of its first component make up the count."""
    if own is not None and count >= len(own.weights):
        copies = np.append(np.zeros(count - len(own.weights), dtype=int), np.arange(len(own.weights)))
        own = own._replace(weights=(own.weights / np.bincount(copies))[copies], theta=own.theta[copies])
    found, error = search.closest(count, own if own is not None and count == len(own.weights) else None)
    note = "The search stopped at its limit of steps, so a closer mixture may lie nearby."
    notes = search.target.notes + (() if found.is_settled else (note,))
    mixture = Mixture(search.laws.family, found.weights, found.theta, columns=columns, notes=notes)
    return Closest(mixture, found.distance, name, error, search.target)


def _fewest(with_count: Callable[[int], Closest], tolerance: float) -> Closest:
    found: list[Closest] = []
    while len(found) < _MOST_FOR_A_TOLERANCE and (len(found) < 4 or found[-1].distance < _STALLED * found[-4].distance):
        found.append(with_count(len(found) + 1))
        if found[-1].distance <= tolerance:
            return found[-1]
    best = min(found, key=lambda own: own.distance)
    raise ValueError(
        f"No mixture of up to {len(found)} components was found within {tolerance:g}: the closest is at "
        f"{best.distance:.3g}. Raise the tolerance, or choose another family or a wider set."
    )


def _likeliest(
    rows: Any, count: int, family: Family, bounds: Any, parameter_set: Any, columns: tuple[str, ...] | None
) -> Closest:
    given = {"n_components": count, "family": family, "bounds": bounds, "parameter_set": parameter_set}
    options = Options.checked(given | {"criterion": "bic", "outliers": "keep", "resolution": 0})
    options = options.for_rows(Recording(rows.shape[1]), lambda _: {}, columns)
    estimate = State.of_rows(rows_of(rows, None, options.encoder), options, columns).fitted.estimate
    note = "Samples have no density, so the distance is the mean of −log q: KL plus their source's unknown entropy."
    return Closest(
        estimate.mixture._annotated([note]),
        -float(estimate.mixture.score_samples(rows).mean()),
        "kl",
        _target=as_target(rows[:, 0]) if rows.shape[1] == 1 else None,
    )
