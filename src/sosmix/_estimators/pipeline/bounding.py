"""The relaxations behind a certificate.

They have no regularizer, and their parameter set holds the fitted mixture. On many columns they are sliced.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.projections import Projections
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.attained import attained_w2
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.summary import JOINT_COLUMNS, summarized_columns
from sosmix._sos.atoms.relax import PRECISE, solve_problems
from sosmix._sos.atoms.result import Relaxation
from sosmix._sos.atoms.sliced import best_frame, bound_of, status_of
from sosmix._sos.certificate import Certificate
from sosmix._sos.relaxation.assembly import as_distance
from sosmix._sos.relaxation.problem import Problem, least_order
from sosmix._sos.relaxation.slices import Frame, Slice, marginal_set, principal_frame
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
    frames: tuple[Frame, ...]
    """One joint problem; or the columns, and perhaps the principal axes."""
    box: dict[str, tuple[float, float]]
    least_deviation: float | None = None
    """Of a component in one column, if the user's parameter set bounds it from below."""

    @property
    def problems(self) -> list[Problem]:
        return [own.problem for own in self.frames[0]]

    @property
    def is_joint(self) -> bool:
        return len(axes := self.frames[0][0].axes) == axes.shape[1]

    def certificate(self, order: int | None = None, *, precise: bool = False) -> Certificate:
        def solve(problems: Sequence[Problem]) -> list[Relaxation]:
            problems = [replace(problem, order=order or problem.order) for problem in problems]
            return solve_problems(problems, PRECISE if precise else _FOUR_DIGITS, prove=precise)

        solved = best_frame(self.frames, solve)
        if any(result.status == "infeasible" for result in solved.values()):
            raise ValueError(EMPTY)
        first = next(iter(solved.values()))
        is_flat = self.is_joint and first.is_flat
        return Certificate(
            distance=first.distance,
            lower_bound=bound_of(solved),
            order=first.order,
            status=status_of(solved),
            is_flat=is_flat,
            n_atoms=first._atoms().n_components if is_flat else None,
            is_joint=self.is_joint,
            is_logarithmic=any(any(problem.target.log) for problem in self.problems),
            parameter_set=self.box,
        )

    def column_moments(self) -> dict[int, Moments]:
        """The data's moments in each column that the bound looks at."""
        return {
            int(axis.argmax()): own.problem.target.marginal(place)
            for own in self.frames[0]
            for place, axis in enumerate(own.axes)
        }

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
    moments: Sequence[Moments],
    mixture: Mixture,
    options: Options,
    region: Region | None,
    *,
    quick: bool,
    sketch: Sketch | None = None,
) -> Bounding:
    """`moments` are joint ones, or one for each column. `quick` takes a lower order in two dimensions."""
    n, distance = mixture.n_features, as_distance(options.bound_distance)

    def problem(target: Moments, family: Family, within: Region, order: int = 4) -> Problem:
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
            whole = Slice(problem(target, family, within, 3 if quick and n > 1 else 4), np.eye(n))
            return Bounding(([whole],), within.named_box, least)

    if moments[0].n_features == n:
        views = {j: moments[0].marginal(j) for j in range(n)}
    else:
        views = dict(zip(summarized_columns(n), moments, strict=True))
    columns = sorted(sorted(views, key=lambda j: -views[j].std[0])[:_WIDEST_COLUMNS])
    slices, box = [], dict[str, tuple[float, float]]()
    for j in columns:
        family, theta = mixture.family.marginal(mixture.parameters, j)
        within = (
            _box_holding(views[j], family, theta) if region is None else marginal_set(options.family, region.box, j)[1]
        )
        slices.append(Slice(problem(views[j], family, within), np.eye(1, n, j)))
        box |= {f"{name[:-1]}{j + 1}": ends for name, ends in within.named_box.items()}
    # The default set has members as narrow as any direction asks for, so only a user's set gains from slanted ones.
    if region is None or (view := _projections(moments[0], sketch, mixture)) is None:
        return Bounding((slices,), box)
    return Bounding(
        (slices, principal_frame(view, options.family, region.box, problem, _WIDEST_COLUMNS)), region.named_box
    )


def _projections(first: Moments, sketch: Sketch | None, mixture: Mixture) -> Projections | None:
    """From joint moments, or from a sketch that holds every row."""
    if first.n_features == mixture.n_features:
        return Projections(first, first.degree)
    if sketch is None or not sketch.is_exact:
        return None
    logs = mixture.family.log_columns(mixture.n_features)
    return Projections.of_rows(
        sketch.rows, sketch.weights, first.degree, lambda X, w: Moments.from_data(X, 2, w, log=logs)
    )


def _box_holding(target: Moments, family: Family, theta: Array) -> Region:
    """The family's default box, widened to hold the components `theta`."""
    box = default_box(family, target)
    box = np.stack([np.minimum(box[:, 0], theta.min(axis=0)), np.maximum(box[:, 1], theta.max(axis=0))], axis=1)
    return resolve_region(family, target.n_features, bounds=box)
