"""`relax`, `relax_many` and `distance_bound`."""

import time
import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from sosmix._data.arrays import as_samples, column_names, is_dask
from sosmix._data.moments import Moments
from sosmix._data.moments.projections import Projections
from sosmix._data.sources import rows_of
from sosmix._sos.atoms.attempts import OWN_SOLVER, attempt_all, is_close
from sosmix._sos.atoms.dual import DualCertificate, better, improved, proof_of
from sosmix._sos.atoms.result import Relaxation
from sosmix._sos.atoms.sliced import SlicedRelaxation
from sosmix._sos.relaxation.assembly import Assembly, as_distance, assemble_pair
from sosmix._sos.relaxation.claim import Claim
from sosmix._sos.relaxation.limits import check_memory, check_order, estimated_seconds, progress_report
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.relaxation.slices import frames_for
from sosmix._sos.relaxation.softening import Softening
from sosmix._sos.solver.interior_point import solve
from sosmix._sos.solver.program import TIGHT, Settings
from sosmix._sos.targets.target import is_distribution, moments_of
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._base import check_moments
from sosmix.families._lookup import FamilyLike, as_family
from sosmix.families._mixture import Mixture
from sosmix.families._sets.polynomial import WrittenPolynomial, parse_polynomial
from sosmix.families._sets.region import Region, WrittenSet, default_box, resolve_region

_WORTH_A_PROCESS = 100
PRECISE = Settings(absolute_gap=1e-12)
"""Where the optimum is 0, the atoms err by the square root of the gap."""
_STARTS = ((1.0, 0.3), (100.0, 100.0))


def relax(
    target: Any,
    family: FamilyLike = "gaussian",
    distance: str = "w2",
    order: int = 4,
    bounds: Sequence[tuple[float, float]] | None = None,
    regularization: float = 1e-3,
    *,
    parameter_set: WrittenSet | None = None,
    regularizer: WrittenPolynomial | None = None,
    max_order: int | None = None,
    confine_to_support: bool = False,
    margin: float = 0.0,
    solver: str = OWN_SOLVER,
    time_limit: float | None = None,
    progress: bool | None = None,
    sliced: bool = False,
) -> Any:
    """Solve the Moment-SOS relaxation of: minimise distance(target, mixture of φ) + regularization · ∫ R dφ.

    Args:
        target: `Moments` up to degree 2 · order, samples (N, n) or (N,), a `Mixture`, a SciPy distribution, or
            a density function that is 0 outside its support.
        family: A name or a `Family`.
        distance: "w2" (squared) or "tv" (in [0, 2]).
        order: The order d.
        bounds: (low, high) for each parameter. With no set given, the family chooses a box from the target.
        regularization: The weight ε of the regularizer.
        parameter_set: A `ParameterSet`, or its constraints as text.
        regularizer: R, as text or {exponents: coefficient}; by default Σ θ^(2γ) over 0 < |γ| ≤ d.
        max_order: Raise the order, up to this one, until the result is flat.
        confine_to_support: Keep the relaxation's measures on the family's support, which tightens the bound.
        margin: How far each raw moment of the target may move.
        solver: "sosmix", or one that CVXPY drives, such as "clarabel", "cvxopt" or "mosek".
        time_limit: Seconds after which to stop with the best bound so far. Ctrl-C does the same.
        progress: Show a progress line. By default a terminal shows one after a second, and a solve that should take
            over five seconds says so first, on standard error.
        sliced: For many columns: solve small relaxations along directions, and return a `SlicedRelaxation`. Its bound
            is on the distance itself; `regularization` shapes only its atoms.
    """
    if time_limit is not None and not time_limit >= 0:
        raise ValueError(f"time_limit must be a number of seconds, 0 or more, not {time_limit!r}.")
    deadline = time.monotonic() + (float("inf") if time_limit is None else time_limit)
    check_order(order)
    check_order(last := order if max_order is None else max_order)
    if last < order:
        raise ValueError(f"max_order is {last}, below the order {order}. Raise it or leave it out.")
    kind = as_family(family)
    if sliced:
        if regularizer is not None or max_order is not None or margin or solver != OWN_SOLVER:
            raise ValueError("sliced=True takes no regularizer, max_order, margin or solver. Leave them out.")
        view = _as_projections(target, kind, order)
        region = _region(view.joint, kind, bounds, parameter_set, is_sliced=True)
        frames = frames_for(view, kind, region.box, as_distance(distance), confine_to_support)
        solve = partial(solve_problems, settings=Settings(deadline=deadline), prove=True)
        return SlicedRelaxation(view, kind, region, frames, regularization, solve)
    moments = _as_moments(target, kind, distance, last)
    first = _problem(moments, kind, distance, order, bounds, regularization, parameter_set, regularizer)
    first = replace(first, confine=confine_to_support, margin=margin)
    problems = [first, *(replace(first, order=higher) for higher in range(order + 1, last + 1))]
    results: list[Relaxation] = []
    for problem in problems:
        settings, seconds = replace(PRECISE, deadline=deadline), min(problem.seconds, deadline - time.monotonic())
        with one_blas_thread(), progress_report(progress, _task([problem]), seconds) as show:
            (attempts,) = attempt_all([problem], replace(settings, on_iteration=show), solver)
        result = Relaxation(problem, attempts, settings, solver, progress)
        result.history = tuple(results)
        results.append(result)
        if time_limit is not None:
            _ = result.lower_bound  # Its proof may need further solves, which the limit covers too.
        if problem is problems[-1] or result.status not in ("optimal", "inaccurate") or result.is_flat:
            break
    return result


def relax_many(
    targets: Iterable[Any],
    family: FamilyLike = "gaussian",
    distance: str = "w2",
    order: int = 4,
    bounds: Sequence[tuple[float, float]] | None = None,
    regularization: float = 1e-3,
    *,
    parameter_set: WrittenSet | None = None,
    regularizer: WrittenPolynomial | None = None,
    n_jobs: int = 1,
) -> list[Relaxation]:
    """`relax` for each target, many times faster than a loop when they are small. `n_jobs` counts processes."""
    from joblib import Parallel, delayed, effective_n_jobs

    check_order(order)
    kind, problems = as_family(family), list[Problem]()
    for target in targets:
        moments = _as_moments(target, kind, distance, order)
        same_set = bounds is not None or parameter_set is not None
        if same_set and problems and problems[-1].target.n_features == moments.n_features:
            problems.append(replace(problems[-1], target=moments))
        else:
            problems.append(
                _problem(moments, kind, distance, order, bounds, regularization, parameter_set, regularizer)
            )
    keys = [
        (p.target.columns, np.concatenate([p.target._values, p.target._center, p.target._scale]).tobytes())
        for p in problems
    ]
    distinct: dict[Hashable, Problem] = dict(zip(keys, problems, strict=True))
    jobs = max(1, min(effective_n_jobs(n_jobs), len(distinct) // _WORTH_A_PROCESS))
    shares = [list(distinct)[start::jobs] for start in range(jobs)]
    # Workers make the proofs, so that only those and not every iterate travel back.
    solve = partial(solve_problems, prove=jobs > 1)
    solved = Parallel(jobs)(delayed(solve)([distinct[key] for key in share]) for share in shares)
    results = dict(zip(chain(*shares), chain(*solved), strict=True))
    return [results[key] for key in keys]


def solve_problems(
    problems: Sequence[Problem], settings: Settings | None = None, *, prove: bool = False
) -> list[Relaxation]:
    """Ctrl-C ends the caller too, since it asked for more than one bound.

    Proofs are made when a bound is first read, or with `prove` at once.
    """
    settings, seconds = settings or Settings(), sum(problem.seconds for problem in problems)
    with one_blas_thread(), progress_report(None, _task(problems), seconds) as show:
        attempts = attempt_all(problems, replace(settings, on_iteration=show))
    if any(attempt.solution.status == "interrupted" for tried in attempts for attempt in tried):
        raise KeyboardInterrupt
    results = [Relaxation(problem, tried, settings) for problem, tried in zip(problems, attempts, strict=True)]
    for result in results if prove else ():
        _ = result.lower_bound
    return results


def _task(problems: Sequence[Problem]) -> str:
    if len(problems) != 1:
        return f"{len(problems):,} relaxations"
    return f"the {problems[0].distance.name.upper()} relaxation of order {problems[0].order}"


def _as_moments(target: Any, family: Family, distance: str, order: int) -> Moments:
    if isinstance(target, Moments):
        return target
    if isinstance(target, Mixture):
        return target.moments(2 * order)
    if is_distribution(target):
        return moments_of(target, 2 * order, family.log_columns(1))

    def summarize(rows: Array, _: Array | None) -> Moments:
        family.check_data(rows)
        check_memory(as_distance(distance), rows.shape[1], order)
        return Moments.from_data(rows, 2 * order, log=family.log_columns(rows.shape[1]))

    return replace(rows_of(target).reduce(summarize), columns=column_names(target))


def _as_projections(target: Any, family: Family, order: int) -> Projections:
    def summarize(rows: Array, _: Array | None) -> Moments:
        family.check_data(rows)
        return Moments.from_data(rows, 2, log=family.log_columns(rows.shape[1]))

    if not isinstance(target, Moments | Mixture) and not is_distribution(target):
        return Projections.of_rows(target, None, 2 * order, summarize)
    moments = _as_moments(target, family, "w2", order)
    moments._require(2 * order, f"A relaxation of order {order}")
    check_moments(family, moments)
    return Projections(moments, 2 * order)


def _region(
    target: Moments, family: Family, bounds: Any, parameter_set: WrittenSet | None, is_sliced: bool = False
) -> Region:
    default = default_box(family, target) if bounds is None and parameter_set is None else None
    return resolve_region(
        family, target.n_features, bounds=bounds, parameter_set=parameter_set, default=default, is_box_enough=is_sliced
    )


def _problem(
    target: Moments,
    family: Family,
    distance: str,
    order: int,
    bounds: Any,
    regularization: float,
    parameter_set: WrittenSet | None,
    regularizer: WrittenPolynomial | None,
) -> Problem:
    target._require(2 * order, f"A relaxation of order {order}")
    region = _region(target, family, bounds, parameter_set)
    polynomial = None if regularizer is None else parse_polynomial(regularizer, region.names)
    return Problem(target, family, as_distance(distance), order, region, regularization, polynomial)


def distance_bound(first: Any, second: Any, distance: str = "tv", order: int = 4) -> float:
    """A proven lower bound on the distance between two measures: "tv" in [0, 2], or "w2" squared.

    Each is given by samples (N, n) or (N,), `Moments` up to degree 2 · order, a `Mixture`, a SciPy distribution or a
    density function. Beside a log-normal mixture or logarithmic moments, the others
    are compared through their logarithm. The bound rises with the order. A
    warning says if the solver could not prove the relaxation's full value.
    """
    check_order(order)
    kind = as_distance(distance)
    given = [item.moments(2 * order) if isinstance(item, Mixture) else item for item in (first, second)]
    log = next((item.log for item in given if isinstance(item, Moments) and any(item.log)), False)
    given = [moments_of(item, 2 * order, log) if is_distribution(item) else item for item in given]
    for item in given:
        if not isinstance(item, Moments) and not is_dask(item):
            check_memory(kind, as_samples(item).shape[1], order)
    one, other = (item if isinstance(item, Moments) else Moments.from_data(item, 2 * order, log=log) for item in given)
    if one.log != other.log:
        raise ValueError(f"Cannot compare {one!r} with {other!r}. Give measures on the same columns and scale.")
    check_memory(kind, one.n_features, order)
    for measure in (one, other):
        measure._require(2 * order, f"A bound of order {order}")

    def pose(order: int, softening: Softening | None) -> tuple[Claim, Assembly]:
        return Claim(one, other, kind, order), assemble_pair(one, other, kind, order, softening)

    def is_enough(proof: DualCertificate | None) -> bool:
        return solution.status == "optimal" and is_close(_bound(proof), solution.value, TIGHT, assembly)

    seconds = estimated_seconds(kind, one.n_features, order)
    with one_blas_thread(), progress_report(None, f"the bound of order {order}", seconds) as show:
        (claim, assembly), proof = pose(order, None), None
        for start in _STARTS:
            (solution,) = solve([assembly.program], Settings(start=start, on_iteration=show))
            proof = better(proof, proof_of(claim, assembly, solution))
            if solution.status != "inaccurate":
                break
        if solution.status != "interrupted":
            proof = improved(proof, pose, range(order, 0, -1), is_enough, Settings(on_iteration=show))
    bound = _bound(proof)
    if solution.value - bound > 1e-2 * bound + 1e-6 * assembly.program.unit:
        warnings.warn(
            f"The solver ended as {solution.status!r} near {solution.value:.4g}, but proved only "
            f"{bound:.4g}. The bound holds, but the moments have too few digits to prove more.",
            RuntimeWarning,
            stacklevel=2,
        )
    return bound


def _bound(proof: DualCertificate | None) -> float:
    return 0.0 if proof is None else max(proof.bound, 0.0)
