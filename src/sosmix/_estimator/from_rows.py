"""A fit to data: relax, refine, certify."""

from dataclasses import replace
from functools import partial

import numpy as np

from sosmix._data.geometry import nearest
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._estimator.atoms import Atoms, atoms_of, lifted_atoms, mixture_of_groups, relaxation_order, standardized
from sosmix._estimator.attained import attained_w2
from sosmix._estimator.bounding import bounding_for
from sosmix._estimator.fitted import Estimate, Fitted, annotated, free_parameters
from sosmix._estimator.from_moments import estimate_from_moments
from sosmix._estimator.options import Options
from sosmix._estimator.order import estimate_order
from sosmix._estimator.summary import JOINT_COLUMNS, Summary
from sosmix._moments import Moments
from sosmix._refinement.likelihood import Evidence, finish, kmeans_plus_plus_seeder, search, wild_rows
from sosmix._sets.region import Region
from sosmix._types import Array
from sosmix.families._mixture import Mixture

# Rows beyond this many standard deviations are kept out of the moments that only start a fit.
_START_TAIL = 5.0
_STITCHED = 10


def fit_rows(summary: Summary, rows: Rows | None, options: Options, columns: tuple[str, ...] | None) -> Fitted:
    """`rows` allows further passes over the data; without it the summary is all there is."""
    sketch, family = summary.sketch, options.family
    n = sketch.rows.shape[1]
    region = None
    if options.bounds is not None or options.parameter_set is not None:
        region = options.region(Moments.from_data(sketch.rows, 2, sketch.weights, log=family.log_columns(n)))
    if not family.has_estimate:
        estimate = estimate_from_moments(summary.moments[0], options, region)
    elif options.refine:
        estimate = _by_likelihood(sketch, rows, options, region)
    else:
        estimate = _raw_atoms(sketch, options, region)

    mixture, notes = estimate.mixture, []
    if estimate.log_likelihood is None:
        estimate = replace(estimate, log_likelihood=_log_likelihood(mixture, sketch, rows))
    if not sketch.is_exact and rows is None:
        notes.append(f"The fit and its log-likelihood rest on a running sample of {len(sketch.rows):,} rows.")
    if not estimate.converged:
        notes.append("The refinement stopped at its limit of steps before it had converged.")
    estimate = replace(estimate, mixture=annotated(mixture, tuple(notes), columns))

    bounding = bounding_for(summary.moments, mixture, options, region, quick=True)
    certificate = bounding.certificate()
    if certificate.distance == "w2" and (found := attained_w2(mixture, sketch)) is not None:
        attained, is_exact = found
        # A subsample can miss the far rows that the bound knows of.
        attained = attained if is_exact else max(attained, certificate.lower_bound)
        certificate = replace(certificate, attained=attained, attained_is_exact=is_exact)
    return Fitted(estimate, summary.moments[0].n_samples, bounding, certificate)


def _by_likelihood(sketch: Sketch, rows: Rows | None, options: Options, region: Region | None) -> Estimate:
    count, start, spectrum, seeder = options.n_components, None, None, options.seeder()
    by_energy = count is None and options.criterion == "energy"
    if by_energy or (options.init == "relaxation" and sketch.rows.shape[1] <= JOINT_COLUMNS):
        atoms = _atoms(sketch, options, region, rough=not by_energy)
        start, spectrum = atoms.richest(), atoms.spectrum
        count = min(atoms.energy_rank, len(sketch.rows)) if by_energy else count
    if options.init == "stitch":
        start = _stitched(sketch, options)
    found = search(
        sketch,
        options.family,
        seeder=kmeans_plus_plus_seeder if options.init == "k-means++" else seeder,
        start=start,
        n_components=count,
        max_components=options.max_components,
        covariance_type=options.covariance_type,
        criterion="auto" if options.criterion == "energy" else options.criterion,
        region=region,
        outliers=options.outliers,
    )
    if rows is not None and not sketch.is_exact:
        found = finish(found, rows)
    return Estimate(
        annotated(found.mixture, found.notes),
        found.n_parameters,
        found.covariance_type,
        found.evidence,
        found.log_likelihood,
        found.converged,
        found.n_iter,
        next(iter(seeder.spectra), None) if spectrum is None else spectrum,
        sketch.part(found.inliers),
    )


def _raw_atoms(sketch: Sketch, options: Options, region: Region | None) -> Estimate:
    """The atoms as they are. Their number is given, or the energy rank, or the best by the criterion."""
    atoms = _atoms(sketch, options, region, rough=False)
    count = options.n_components or (atoms.energy_rank if options.criterion == "energy" else None)
    most = count or min(atoms.richest().n_components, options.max_components or atoms.capacity)
    mixtures = [atoms.mixture(k) for k in range(count or 1, most + 1)]
    evidence = tuple(_evidence(mixture, sketch) for mixture in mixtures)
    measure = options.criterion if options.criterion in ("icl", "aic") else "bic"
    best = mixtures[int(np.argmin([getattr(item, measure) for item in evidence]))]
    return Estimate(best, free_parameters(best), evidence=evidence, spectrum=atoms.spectrum)


def _atoms(sketch: Sketch, options: Options, region: Region | None, *, rough: bool) -> Atoms:
    family, n = options.family, sketch.rows.shape[1]
    if options.outliers == "auto":
        sketch = sketch.part(~wild_rows(sketch, family))
    if rough and family._covariance_type is not None:
        sketch = sketch.part(np.abs(standardized(sketch, family)).max(axis=1) <= _START_TAIL)
    order = relaxation_order(options, family, n, 12 if n == 1 else 8, region)
    if order < (3 if n > JOINT_COLUMNS and region is None and not options.order else 1):
        if region is not None and not options.refine:
            raise ValueError("The relaxation over this parameter set is too large. Set `order`, or use refine=True.")
        return lifted_atoms(sketch, options)
    target = Moments.from_data(sketch.rows, 2 * order, sketch.weights, log=family.log_columns(n))
    return atoms_of(target, family, order, options, region, rough=rough)


def _stitched(sketch: Sketch, options: Options) -> Mixture:
    points = standardized(sketch, options.family)
    centres = estimate_order(points, sample_weight=sketch.weights).stitch(max(_STITCHED, options.n_components or 0))
    return mixture_of_groups(sketch, options.family, nearest(points, centres))


def _evidence(mixture: Mixture, sketch: Sketch) -> Evidence:
    densities, chances = mixture._posterior(sketch.rows)
    weights, size = sketch.weights * sketch.effective_size / sketch.total, free_parameters(mixture)
    total = float(densities @ weights)
    bic = size * float(np.log(sketch.effective_size)) - 2 * total
    icl = bic - 2 * float(np.log(chances.max(axis=0)) @ weights)
    return Evidence(mixture.n_components, None, total, bic, icl, 2 * size - 2 * total)


def _log_likelihood(mixture: Mixture, sketch: Sketch, rows: Rows | None) -> float | None:
    """None for a family without a density."""
    try:
        if rows is None or sketch.is_exact:
            return total_log_likelihood(mixture, sketch.rows, sketch.weights)
        return rows.reduce(partial(total_log_likelihood, mixture))
    except NotImplementedError:
        return None


def total_log_likelihood(mixture: Mixture, X: Array, weights: Array | None) -> float:
    densities = mixture.score_samples(X)
    return float(densities.sum() if weights is None else densities @ weights)
