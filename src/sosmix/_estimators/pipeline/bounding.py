"""The relaxations behind a certificate.

They have no regularizer, and their parameter set holds the fitted mixture. On many columns they are one-dimensional:
the squared W2 distance is at least the sum of the columns' own, and the TV distance at least the largest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.attained import attained_w2
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.summary import JOINT_COLUMNS, summarized_columns
from sosmix._sos.atoms.relax import PRECISE, solve_problems
from sosmix._sos.certificate import Certificate
from sosmix._sos.relaxation.assembly import as_distance
from sosmix._sos.relaxation.problem import Problem, least_order
from sosmix._sos.solver.program import Settings
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._compact import compact, to_compact
from sosmix.families._mixture import Mixture
from sosmix.families._sets.bounding import EMPTY
from sosmix.families._sets.region import Region, default_box, resolve_region

_WIDEST_COLUMNS = 16
_FOUR_DIGITS = Settings(relative_gap=1e-4, absolute_gap=1e-8)


@dataclass(frozen=True, eq=False)
class Bounding:
    problems: tuple[Problem, ...]
    columns: tuple[int, ...] | None
    """The column of each problem; None for one problem on all columns."""
    least_deviation: float | None = None
    """Of a component in one column, if the user's parameter set bounds it from below."""

    def certificate(self, order: int | None = None, *, precise: bool = False) -> Certificate:
        problems = [replace(problem, order=order or problem.order) for problem in self.problems]
        results = solve_problems(problems, PRECISE if precise else _FOUR_DIGITS, prove=precise)
        if any(result.status == "infeasible" for result in results):
            raise ValueError(EMPTY)
        first, bounds = results[0], [result.lower_bound for result in results]
        is_flat = self.columns is None and first.is_flat
        box = {}
        for problem, column in zip(problems, self.columns or [None], strict=True):
            for name, (low, high) in zip(problem.region.names, problem.region.box.tolist(), strict=True):
                box[name if column is None else f"{name[:-1]}{column + 1}"] = (low, high)
        return Certificate(
            distance=first.distance,
            lower_bound=float(sum(bounds) if first.distance == "w2" else max(bounds)),
            order=first.order,
            status=next((result.status for result in results if result.status != "optimal"), "optimal"),
            is_flat=is_flat,
            n_atoms=first._atoms().n_components if is_flat else None,
            is_joint=self.columns is None,
            is_logarithmic=any(any(problem.target.log) for problem in problems),
            parameter_set=box,
        )

    def column_moments(self) -> dict[int, Moments]:
        """The data's moments in each column that the bound looks at."""
        if self.columns is None:
            target = self.problems[0].target
            return {column: target.marginal(column) for column in range(target.n_features)}
        return {column: problem.target for column, problem in zip(self.columns, self.problems, strict=True)}

    def bounds_by_order(self) -> dict[int, float]:
        """The bound at each order up to the certificate's."""
        lowest = max(least_order(p.family, p.region, p.target.n_features) for p in self.problems)
        return {order: self.certificate(order).lower_bound for order in range(lowest, self.problems[0].order + 1)}


def certificate_for(bounding: Bounding, mixture: Mixture, sketch: Sketch) -> Certificate:
    """The certificate of a fit to rows: the proven bounds and, for W2, the distance that `mixture` attains."""
    from sosmix._proofs.ceiling import log_likelihood_ceiling

    is_rounded = mixture._recording.steps  # The ceiling is on densities, not on the probabilities of cells.
    ceiling = (
        None
        if is_rounded or mixture._logits is not None
        else log_likelihood_ceiling(mixture, sketch, bounding.least_deviation)
    )
    certificate = replace(bounding.certificate(), log_likelihood_ceiling=ceiling)
    if certificate.distance != "w2":
        return certificate
    with one_blas_thread():
        found = attained_w2(mixture, sketch, bounding.column_moments())
    if found is None:
        return certificate
    attained, is_exact = found
    attained = attained if is_exact else max(attained, certificate.lower_bound)
    return replace(certificate, attained=attained, attained_is_exact=is_exact)


def bounding_for(
    moments: Sequence[Moments], mixture: Mixture, options: Options, region: Region | None, *, quick: bool
) -> Bounding:
    """`moments` are joint ones, or one for each column. `quick` takes a lower order in two dimensions."""
    n, distance = mixture.n_features, as_distance(options.bound_distance)

    def problem(target: Moments, family: Family, within: Region, order: int) -> Problem:
        least = least_order(family, within, target.n_features)
        chosen = options.order or max(min(order, target.degree // 2), least)
        return Problem(target, family, distance, chosen, within, confine=options.confine_to_support)

    if n == 1 or (n <= JOINT_COLUMNS and (region is not None or moments[0].std.all())):
        target, family, within = moments[0], options.family, region
        highest = options.order or target.degree // 2
        if within is None:
            family, theta = mixture.family, mixture.parameters
            if highest > 1:
                family, theta = compact(family), to_compact(family, theta)
            within = _box_holding(target, family, theta)
        if least_order(family, within, n) <= highest:
            least = None
            if region is not None and n == 1:  # A spread that is a parameter is least at the box's lower corner.
                least = float(np.sqrt(family.covariance(region.box[None, :, 0])[0, 0, 0])) or None
            return Bounding((problem(target, family, within, 3 if quick and n > 1 else 4),), None, least)

    if moments[0].n_features == n:
        views = {j: moments[0].marginal(j) for j in range(n)}
    else:
        views = dict(zip(summarized_columns(n), moments, strict=True))
    columns = sorted(sorted(views, key=lambda j: -views[j].std[0])[:_WIDEST_COLUMNS])
    problems = []
    for j in columns:
        family, theta = mixture.family.marginal(mixture.parameters, j)
        within = _box_holding(views[j], family, theta) if region is None else _marginal_box(options.family, region, j)
        problems.append(problem(views[j], family, within, 4))
    return Bounding(tuple(problems), tuple(columns))


def _box_holding(target: Moments, family: Family, theta: Array) -> Region:
    """The family's default box, widened to hold the components `theta`."""
    box = default_box(family, target)
    box = np.stack([np.minimum(box[:, 0], theta.min(axis=0)), np.maximum(box[:, 1], theta.max(axis=0))], axis=1)
    return resolve_region(family, target.n_features, bounds=box)


def _marginal_box(family: Family, region: Region, column: int) -> Region:
    """A box around one column's parameters, which rise with the corresponding ones of the whole."""
    own, corners = family.marginal(region.box.T, column)
    return resolve_region(own, 1, bounds=np.sort(corners, axis=0).T)
