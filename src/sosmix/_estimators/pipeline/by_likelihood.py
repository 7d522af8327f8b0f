"""The estimate by maximum likelihood: start from the atoms, search, finish on all rows.

Components that sit on a spike become point masses, which give that very value back.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.geometry import nearest, principal_axes
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.atoms import Atoms, atoms_of_rows, mixture_of_groups, standardized
from sosmix._estimators.pipeline.fitted import Estimate
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.summary import JOINT_COLUMNS
from sosmix._fit.em import Fit
from sosmix._fit.inference.scores import MAX_PARAMETERS
from sosmix._fit.search import Evidence, Selection, finish, kmeans_plus_plus_seeder, search
from sosmix._text import percent, quoted_columns
from sosmix._types import Array, IntArray
from sosmix.families import Gaussian
from sosmix.families._labelled import LabelledMixture
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region

_STITCHED = 10
_START_ROWS = 20_000
_MOST_SLOPES = 10_000_000
"""Of θ in the free parameters. A few factors in many columns move a whole covariance matrix."""
_NEARLY_ALL = 0.99
_LISTED = 3


def estimate_by_likelihood(
    sketch: Sketch, rows: Rows | None, options: Options, region: Region | None, columns: tuple[str, ...] | None
) -> Estimate:
    """`rows` allows passes over the data that an inexact sketch stands for."""
    found, spectrum = _searched(sketch, options, region, finishes_every_count=options.wants_evidence)
    found = replace(found, spikes=found.spikes[:0]) if options.reg_covar or options.fixed else found
    estimate = replace(finished_estimate(found, sketch, rows, columns), spectrum=spectrum)
    if len(found.evidence) == 1 or options.wants_evidence:
        return estimate
    assert estimate.selection is not None
    chosen = next(item for item in estimate.selection.evidence if item.n_components == found.fit.count)
    return replace(
        estimate, thorough_evidence=partial(_thorough_evidence, sketch, options, region, chosen.log_likelihood)
    )


def _thorough_evidence(
    sketch: Sketch, options: Options, region: Region | None, log_likelihood: float
) -> tuple[Evidence, ...]:
    """By the same search again, whose state is too large to keep. `log_likelihood` includes the point masses."""
    found = _searched(sketch, options, region, finishes_every_count=True)[0]
    chosen = next(item for item in found.evidence if item.n_components == found.fit.count)
    return found.shifted((log_likelihood - chosen.log_likelihood) / found.size).evidence


def _searched(
    sketch: Sketch, options: Options, region: Region | None, *, finishes_every_count: bool
) -> tuple[Selection, Callable[[], Array | None] | None]:
    """Also what gives the spectrum of the relaxation that started it."""
    count, by_energy = options.n_components, options.n_components is None and options.criterion == "energy"
    is_relaxed_whole = options.family.has_polynomial_moments and sketch.rows.shape[1] <= JOINT_COLUMNS
    few = sketch if by_energy else sketch.thinned(_START_ROWS)
    relaxed = partial(atoms_of_rows, few, options, region, rough=not by_energy)
    atoms, start = cache(relaxed), None
    spectrum: Callable[[], Array | None] | None = None
    # Lines that cross have no centres for a relaxation to find.
    centres = options.seeder() if sketch.batch.predictors is None else None
    if by_energy or (options.init == "relaxation" and is_relaxed_whole and sketch.batch.is_plain):
        start, spectrum = cache(lambda: atoms().richest()), partial(_spectrum, relaxed)
        count = min(atoms().energy_rank, len(sketch.rows)) if by_energy else count
    elif options.init == "relaxation" and centres is not None:
        spectrum = partial(_plane_spectrum, few, options)
    if options.init == "stitch":
        start = cache(partial(_stitched, sketch, options))
    found = search(
        sketch,
        options.family,
        seeder=kmeans_plus_plus_seeder if options.init == "k-means++" else centres,
        start=start,
        n_components=count,
        max_components=options.max_components,
        covariance_type=options.covariance_type,
        criterion="auto" if options.criterion == "energy" else options.criterion,
        region=region,
        outliers=options.outliers,
        added_variance=options.reg_covar,
        fixed=options.fixed,
        limits=options.limits,
        finishes_every_count=finishes_every_count,
    )
    return found, spectrum


def _spectrum(atoms: Callable[[], Atoms]) -> Array:
    return atoms().spectrum


def _plane_spectrum(sketch: Sketch, options: Options) -> Array | None:
    """In the plane of the leading principal axes."""
    points = standardized(Sketch(Batch(sketch.batch.filled()), sketch.weights, sketch.is_exact), options.family)
    return options.seeder().spectrum(points @ principal_axes(points, sketch.weights, 2)[0].T, sketch.weights)


def finished_estimate(
    found: Selection, sketch: Sketch, rows: Rows | None, columns: tuple[str, ...] | None, labels: IntArray | None = None
) -> Estimate:
    """Refined on all rows, and with point masses where components sit on spikes.

    With `labels` (K,), the components keep the fit's order and carry those.
    """
    if rows is not None and not sketch.is_exact:
        found = finish(found, rows, sketch)
    smooth, inliers = found.mixture, sketch.part(found.inliers)
    if labels is not None:
        back = np.argsort(smooth._order)
        ordered = LabelledMixture(smooth.family, smooth.weights[back], smooth.parameters[back], labels)
        smooth = ordered._with_logits(found.fit.model.logits(found.fit.parameters))
    spikes = spikes_held(smooth, inliers, found.spikes) if len(found.spikes) and sketch.batch.is_plain else []
    theta, fixed = with_point_masses(smooth, spikes)
    mixture = smooth._alike(smooth.family, smooth.weights, theta)
    names = quoted_columns(columns, mixture.n_features)
    notes = [*spike_notes(spikes, np.argsort(mixture._order), smooth.weights, names), *found.notes]
    if found.outlying:
        notes.insert(0, _outlier_note(found.outlying, is_exact=sketch.is_exact or rows is not None))
    log_likelihood = found.log_likelihood
    if fixed.any():
        # A point mass has a probability in place of a density, which shifts every fit's figures alike.
        log_likelihood = log_likelihood_of(mixture, sketch, rows)
        shift = log_likelihood_of(mixture, inliers, None) - log_likelihood_of(smooth, inliers, None)
        found = found.shifted(shift / inliers.total)
    is_small = found.n_parameters <= MAX_PARAMETERS and found.n_parameters * mixture.parameters.size <= _MOST_SLOPES
    tangents = partial(_tangents, found.fit, smooth._order[mixture._order], fixed[mixture._order])
    return Estimate(
        mixture._annotated(notes, columns),
        found.n_parameters,
        found.covariance_type,
        found.evidence,
        log_likelihood,
        found.fit.converged,
        found.fit.n_iter,
        inliers=inliers,
        selection=found,
        # Errors within a subspace would ignore that its axes were estimated too.
        tangents=tangents if is_small and found.covariance_type != "subspace" else None,
    )


def _tangents(fit: Fit, order: IntArray, fixed: Array) -> Array:
    return fit.model.tangents(fit.parameters)[:, order] * ~fixed


def _outlier_note(count: float, *, is_exact: bool) -> str:
    return (
        f"{'' if is_exact else 'About '}{count:,.0f} row(s) far from all others were left out of the fit and of the "
        "test of fit as outliers. They still count in the log-likelihood."
    )


def _stitched(sketch: Sketch, options: Options) -> Mixture:
    from sosmix._estimators.order import estimate_order

    family = options.family if options.family.has_polynomial_moments else Gaussian()
    points = standardized(sketch, family)
    centres = estimate_order(points, sample_weight=sketch.weights).stitch(max(_STITCHED, options.n_components or 0))
    return mixture_of_groups(sketch, family, nearest(points, centres))


def log_likelihood_of(mixture: Mixture, sketch: Sketch, rows: Rows | None) -> float:
    """By a pass over the rows if there are any and the sketch is not exact."""
    if rows is None or sketch.is_exact:
        return total_log_likelihood(mixture, sketch.batch, sketch.weights)
    return rows.reduce(partial(total_log_likelihood, mixture))


def total_log_likelihood(mixture: Mixture, batch: Batch, weights: Array | None) -> float:
    densities = mixture._in_blocks(batch, mixture._log_density)
    return float(densities.sum() if weights is None else densities @ weights)


@dataclass(frozen=True)
class Spike:
    component: int
    column: int
    value: float
    is_exclusive: bool
    """Whether no other kind of component shares in the value, so that a point mass changes no row's label."""


def spikes_held(mixture: Mixture, sketch: Sketch, values: Array) -> list[Spike]:
    """Among the `values` (s, n), or NaN, those on which a component has all its weight."""
    shares, found = mixture._posterior(sketch.batch)[1] * sketch.weights, []
    totals = shares.sum(axis=1)
    for place, column in zip(*np.nonzero(~np.isnan(values)), strict=True):
        on_value = shares @ (sketch.rows[:, column] == values[place, column])
        sitting = np.flatnonzero((on_value > (1 - 1e-4) * totals) & (totals > 1))
        is_exclusive = bool(on_value[sitting].sum() > _NEARLY_ALL * on_value.sum())
        found += [Spike(int(k), int(column), float(values[place, column]), is_exclusive) for k in sitting]
    return sorted(found, key=lambda spike: (spike.component, spike.column))


def with_point_masses(mixture: Mixture, spikes: Sequence[Spike]) -> tuple[Array, Array]:
    """θ (K, p), and a mask of its entries that the point masses fix. Some component must keep a density."""
    theta, fixed = mixture.parameters.copy(), np.zeros(mixture.parameters.shape, dtype=bool)
    for spike in spikes:
        positions = mixture._point_mass_entries(spike.column)
        if positions and spike.is_exclusive:
            theta[spike.component, positions] = [spike.value] + [0] * (len(positions) - 1)
            fixed[spike.component, positions] = True
    return (mixture.parameters, fixed & False) if fixed.any(axis=1).all() else (theta, fixed)


def spike_notes(spikes: Sequence[Spike], numbers: Array, shares: Array, names: Sequence[str]) -> Iterator[str]:
    """`numbers` and `shares` (K,) are each component's place in the result and its weight."""
    components = sorted({spike.component for spike in spikes}, key=lambda k: -shares[k])
    for k in components[:_LISTED]:
        own = [f"{spike.value:.10g} in {names[spike.column]}" for spike in spikes if spike.component == k]
        more = f", and likewise in {len(own) - _LISTED} more columns" * (len(own) > _LISTED)
        yield (
            f"Component {numbers[k]} is a spike: its rows, {percent(shares[k])} of all, repeat exactly the value "
            f"{', '.join(own[:_LISTED])}{more}. Check whether that is a measurement or a code."
        )
    if len(components) > _LISTED:
        yield f"{len(components) - _LISTED} more component(s) are spikes."
