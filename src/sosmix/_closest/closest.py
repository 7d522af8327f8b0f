"""`closest_mixture`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sosmix._closest.any_order import closest_of_any_order
from sosmix._closest.distances import DISTANCES
from sosmix._closest.on_a_line import LineSearch
from sosmix._closest.result import Closest
from sosmix._data.arrays import as_samples, column_names
from sosmix._data.recording import Recording
from sosmix._data.sources import rows_of
from sosmix._estimator.options import Options
from sosmix._estimator.state import State
from sosmix._moments import Moments
from sosmix._sets.region import Region, resolve_region
from sosmix._targets.target import Target, as_target, is_distribution
from sosmix._threads import one_blas_thread
from sosmix.families import Family, Gaussian
from sosmix.families._fitting import label_of
from sosmix.families._line_form import LineForm
from sosmix.families._lookup import FamilyLike, as_family
from sosmix.families._mixture import Mixture
from sosmix.families._reduction import check_goal

_MOST_COMPONENTS = 30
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
        raise ValueError(f"distance must be 'kl', 'tv' or 'w2', not {distance!r}.")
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
        if isinstance(given, np.ndarray) and name == "kl" and (n > 1 or not LineForm(kind).is_discrete):
            if n_components is None:
                raise ValueError(
                    "KL from samples is known only up to a constant. Give n_components or distance='w2', or for the "
                    "likeliest mixture of any order use MomentMixture('npmle')."
                )
            return _likeliest(given, n_components, kind, bounds, parameter_set, columns)
        LineForm(kind).check()
        line = as_target(given[:, 0] if isinstance(given, np.ndarray) else given, support)
        search = LineSearch(line, LineForm(kind), name, region := _region(kind, bounds, parameter_set, line))
        if is_any_order:
            return _of_any_order(search, name, region, columns)
        with_count = partial(_with_count, search, kind, name, line, columns)
        return with_count(n_components) if n_components else _fewest(with_count, tolerance or 0.0)


def _region(family: Family, bounds: Any, parameter_set: Any, target: Target) -> Region | None:
    """Where the set leaves a side open, the box lies far beyond the target."""
    if bounds is None and parameter_set is None:
        return None
    reach = 100 * (1 + np.abs(target.nodes.quantile(np.array([1e-6, 1 - 1e-6]))).max()) ** 2
    free = family.parameter_domain(1).clip(-reach, reach)
    return resolve_region(family, 1, bounds=free if bounds is None else bounds, parameter_set=parameter_set)


def _of_any_order(search: LineSearch, name: str, region: Region | None, columns: tuple[str, ...] | None) -> Closest:
    family, target = search.form.family, search.target
    if not search.form.has_roughness:
        raise ValueError(
            f"A bound over all orders needs one on the density's derivatives, which {label_of(family)} lacks. Give "
            "n_components or tolerance."
        )
    if region is None and len(names := family.parameter_names(1)) > 1:
        raise ValueError(
            "Ever narrower components come ever closer, so none is the closest. Give n_components or tolerance, or "
            f"limits on {' and '.join(names)} with bounds= or parameter_set=."
        )
    region = region or _region(family, None, [], target)
    assert region is not None
    found, error, bound = closest_of_any_order(search, name, region)
    notes, least = target.notes, max(bound.value, 0.0)
    if found.distance - least > 0.01 * found.distance + bound.negligible:
        notes += ("The search reached its limit before the bound came within 1 %. A narrower set closes it sooner.",)
    mixture = Mixture(family, found.weights, found.theta, columns=columns, notes=notes)
    box = dict(zip(region.names, map(tuple, region.box.tolist()), strict=True))
    return Closest(mixture, found.distance, name, error, target, least, box, bound)


def _with_count(
    search: LineSearch, family: Family, name: str, target: Target, columns: tuple[str, ...] | None, count: int
) -> Closest:
    found, error = search.closest(count)
    notes = target.notes + ("The search stopped at its limit of steps, so a closer mixture may lie nearby.",) * (
        not found.is_settled
    )
    return Closest(
        Mixture(family, found.weights, found.theta, columns=columns, notes=notes), found.distance, name, error, target
    )


def _fewest(with_count: Callable[[int], Closest], tolerance: float) -> Closest:
    found: list[Closest] = []
    while len(found) < _MOST_COMPONENTS and (len(found) < 4 or found[-1].distance < _STALLED * found[-4].distance):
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
