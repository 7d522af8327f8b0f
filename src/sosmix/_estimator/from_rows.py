"""A fit to data: relax, refine, certify."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from sosmix._data.cells import RecordedSketch
from sosmix._data.rows import Rows, ScaledRows
from sosmix._data.sketch import Sketch
from sosmix._em import criteria
from sosmix._estimator.atoms import atoms_of_rows
from sosmix._estimator.bounding import Bounding, bounding_for, certificate_for
from sosmix._estimator.by_likelihood import estimate_by_likelihood, log_likelihood_of
from sosmix._estimator.certificate import Certificate
from sosmix._estimator.clusters import estimate_clusters
from sosmix._estimator.fitted import Estimate, Fitted, free_parameters, given
from sosmix._estimator.given_start import estimate_from_start
from sosmix._estimator.no_bound import NoBound
from sosmix._estimator.options import Options
from sosmix._estimator.recorded import hint_at_piles, needing_plain_rows, notes_on_cells, what_was_recorded
from sosmix._estimator.summary import Summary
from sosmix._moments import Moments
from sosmix._selection import Evidence
from sosmix._selection.sample_size import stated_or_assumed_size
from sosmix._sets.region import Region
from sosmix.families import Family
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._proofs.proof import ComponentProof


def fit_rows(summary: Summary, rows: Rows | None, options: Options, columns: tuple[str, ...] | None) -> Fitted:
    """`rows` allows further passes over the data; without it the summary is all there is."""
    size, notes = stated_or_assumed_size(summary.weights, summary.sketch, options.sample_size)
    if (factor := size / summary.weights.total) != 1:
        summary, rows = summary.scaled(factor), rows and ScaledRows(rows, factor)
    sketch, family, region = summary.sketch, options.family, None
    if isinstance(sketch, RecordedSketch):
        sketch.check_columns()
        if (option := needing_plain_rows(options)) is not None:
            raise ValueError(f"{option} is not supported with {what_was_recorded(sketch)}. Leave out one or the other.")
    if options.bounds is not None or options.parameter_set is not None:
        logs = family.log_columns(sketch.rows.shape[1])
        region = options.region(Moments.from_data(sketch.rows, 2, sketch.weights, log=logs))
    if options.clusters is not None:
        estimate = estimate_clusters(sketch, rows, options, columns)
    elif options.start is not None or options.labelled is not None:
        if not family.has_estimate:
            raise ValueError("A start or labels need EM, and so a family that defines `fit`. Define it.")
        estimate = estimate_from_start(sketch, rows, options, region, columns)
    elif not family.has_estimate:
        from sosmix._estimator.from_moments import estimate_from_moments

        estimate = estimate_from_moments(summary.moments[0], options, region)
    elif options.refine:
        estimate = estimate_by_likelihood(sketch, rows, options, region, columns)
    else:
        estimate = _raw_atoms(sketch, options, region)

    mixture = estimate.mixture._with_recording(options.recording)
    if estimate.log_likelihood is None:
        with suppress(NotImplementedError):  # The family has no density.
            estimate = replace(estimate, log_likelihood=log_likelihood_of(mixture, sketch, rows))
    if not sketch.is_exact and (rows is None or options.labelled is not None):
        notes.append(f"The fit and its log-likelihood rest on a running sample of {len(sketch.rows):,} rows.")
    if not estimate.converged:
        notes.append("The refinement stopped at its limit of steps before it had converged.")
    if summary.has_empty_rows:
        notes.append("Rows without any value were left out.")
    notes += hint_at_piles(sketch, mixture, columns)
    if isinstance(sketch, RecordedSketch):
        mixture = mixture._annotated([*notes, *notes_on_cells(sketch, mixture)], columns)
        estimate = replace(estimate, mixture=mixture, inliers=None, recorded=estimate.inliers)
        reason = f"with {what_was_recorded(sketch)} the data do not give the mixture's moments"
        return Fitted(
            estimate, size, partial(given, None), partial(given, NoBound.because(reason, options.bound_distance))
        )
    estimate = replace(estimate, mixture=mixture._annotated(notes, columns))
    bounding = partial(_bounding, summary.moments, mixture, options, region)
    # A proof counts rows, so it must not rest on a number of them that was only assumed.
    prove = (
        None
        if summary.weights.are_relative and options.sample_size is None
        else partial(_proof, sketch, family, columns)
    )
    return Fitted(estimate, size, bounding, partial(_certificate, mixture, sketch, options.bound_distance), prove)


def _proof(sketch: Sketch, family: Family, columns: tuple[str, ...] | None) -> "ComponentProof | None":
    from sosmix._estimator.proving import prove_sketch
    from sosmix._proofs.layouts import has_proof

    return prove_sketch(sketch, family._with_codes(), columns=columns) if has_proof(family) else None


def _bounding(
    moments: tuple[Moments, ...], mixture: Mixture, options: Options, region: Region | None
) -> Bounding | None:
    return bounding_for(moments, mixture, options, region, quick=True) if moments else None


def _certificate(mixture: Mixture, sketch: Sketch, distance: str, bounding: Bounding | None) -> Certificate:
    if bounding is None:
        return NoBound.because("this family's moments are not polynomials in its parameters", distance)
    return certificate_for(bounding, mixture, sketch)


def _raw_atoms(sketch: Sketch, options: Options, region: Region | None) -> Estimate:
    """The atoms as they are. Their number is given, or the energy rank, or the best by the criterion."""
    atoms = atoms_of_rows(sketch, options, region, rough=False)
    count = options.n_components or (atoms.energy_rank if options.criterion == "energy" else None)
    most = count or min(atoms.richest().n_components, options.max_components or atoms.capacity)
    mixtures = [atoms.mixture(k) for k in range(count or 1, most + 1)]
    evidence = {mixture: _evidence(mixture, sketch) for mixture in mixtures}
    measure = options.criterion if options.criterion in ("icl", "aic") else "bic"
    best = min(mixtures, key=lambda mixture: getattr(evidence[mixture], measure))
    return Estimate(best, free_parameters(best), evidence=tuple(evidence.values()), spectrum=atoms.spectrum)


def _evidence(mixture: Mixture, sketch: Sketch) -> Evidence:
    densities, chances = mixture._posterior(sketch.rows)
    weights, size = sketch.weights * sketch.effective_size / sketch.total, free_parameters(mixture)
    total = float(densities @ weights)
    bic = criteria.bic(total, size, sketch.effective_size)
    icl = bic + criteria.overlap_charge(chances * weights, weights)
    return Evidence(mixture.n_components, None, total, bic, icl, criteria.aic(total, size))
