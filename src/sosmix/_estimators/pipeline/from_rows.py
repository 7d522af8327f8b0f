"""A fit to data: relax, refine, certify."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from sosmix import _criteria as criteria
from sosmix._data.moments import Moments
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.atoms import atoms_of_rows
from sosmix._estimators.pipeline.bounding import Bounding, bounding_for, certificate_for
from sosmix._estimators.pipeline.by_likelihood import estimate_by_likelihood, log_likelihood_of
from sosmix._estimators.pipeline.clusters import estimate_classes, estimate_clusters
from sosmix._estimators.pipeline.fitted import Estimate, Fitted, constant, free_parameters
from sosmix._estimators.pipeline.given_start import estimate_from_start
from sosmix._estimators.pipeline.notes import (
    hint_at_piles,
    notes_on_cells,
    notes_on_dispersion,
    notes_on_responses,
    what_was_recorded,
)
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.reading import Reading
from sosmix._estimators.pipeline.summary import Summary
from sosmix._estimators.pipeline.weighting import Weighting
from sosmix._fit.search import Evidence
from sosmix._fit.search.searching import QuickFits
from sosmix._sos.certificate import Certificate, NoBound
from sosmix._text import quoted_columns
from sosmix.families import Family
from sosmix.families._mixed import with_codes
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region

if TYPE_CHECKING:
    from sosmix._proofs.peaks import Peaks
    from sosmix._proofs.proof import ComponentProof


def fit_rows(summary: Summary, rows: Rows | None, options: Options, columns: tuple[str, ...] | None) -> Fitted:
    """`rows` allows further passes over the data; without it the summary is all there is."""
    reading = Reading.of(summary, options, quoted_columns(columns, summary.sketch.batch.n))
    rows = None if rows is None or summary.sketch.batch.labels is not None else reading.rows(rows)
    moments, region = _moments_of(summary, reading), _region_of(reading)
    estimate = _completed(_estimated(reading, rows, moments, region, columns), reading, rows)
    notes = [*reading.notes, *_notes_on_the_fit(estimate, summary, reading, rows, columns)]
    estimate = replace(estimate, mixture=estimate.mixture._annotated(notes, columns))
    return _with_claims(estimate, summary, reading, moments, region)


def _moments_of(summary: Summary, reading: Reading) -> tuple[Moments, ...]:
    if not reading.options.family.has_polynomial_moments:
        return ()
    weighting = reading.weighting
    return tuple(own if weighting.factor == 1 else replace(own, n_samples=weighting.size) for own in summary.moments)


def _region_of(reading: Reading) -> Region | None:
    options, sketch = reading.options, reading.sketch
    if not options.has_region:
        return None
    logs = options.family.log_columns(sketch.batch.n)
    return options.region(Moments.from_data(sketch.batch.filled(), 2, sketch.weights, log=logs))


def _estimated(
    reading: Reading,
    rows: Rows | None,
    moments: tuple[Moments, ...],
    region: Region | None,
    columns: tuple[str, ...] | None,
) -> Estimate:
    """By the method that the options ask for."""
    options, sketch = reading.options, reading.sketch
    if options.is_npmle:
        from sosmix._estimators.pipeline.any_order import estimate_of_any_order

        return estimate_of_any_order(sketch, rows, options)
    if options.classes is not None:
        return estimate_classes(sketch, options, columns)
    if options.clusters is not None:
        return estimate_clusters(sketch, rows, options, columns)
    if options.start is not None or sketch.batch.labels is not None:
        if not options.family.has_estimate:
            raise ValueError("A start or labels need EM, and so a family that defines `fit`. Define it.")
        return estimate_from_start(sketch, rows, options, region, columns)
    if not options.family.has_estimate:
        from sosmix._estimators.pipeline.from_moments import estimate_from_moments

        return estimate_from_moments(moments[0], options, region)
    if options.refine:
        return estimate_by_likelihood(sketch, rows, options, region, columns)
    return _raw_atoms(sketch, options, region)


def _completed(estimate: Estimate, reading: Reading, rows: Rows | None) -> Estimate:
    """With the way in which rows are recorded, and with the log-likelihood if the family has a density."""
    estimate = replace(
        estimate,
        mixture=estimate.mixture._with_recording(reading.options.recording)._with_reference(reading.options.reference),
    )
    if estimate.log_likelihood is None:
        with suppress(NotImplementedError):
            return replace(estimate, log_likelihood=log_likelihood_of(estimate.mixture, reading.sketch, rows))
    return estimate


def _notes_on_the_fit(
    estimate: Estimate, summary: Summary, reading: Reading, rows: Rows | None, columns: tuple[str, ...] | None
) -> Iterator[str]:
    sketch, mixture = reading.sketch, estimate.mixture
    if not sketch.is_exact and rows is None:
        yield f"The fit and its log-likelihood rest on a running sample of {len(sketch.rows):,} rows."
    if not estimate.converged:
        yield "The refinement stopped at its limit of steps before it had converged."
    if summary.has_empty_rows:
        what = "any value" if sketch.batch.predictors is None else "a response, or with a missing predictor,"
        yield f"Rows without {what} were left out."
    if estimate.selection:
        yield from notes_on_dispersion(sketch, mixture)
    if sketch.batch.predictors is not None:
        yield from notes_on_responses(sketch, mixture)
        return
    yield from hint_at_piles(reading.weighting.for_fit(summary.sketch), mixture, columns)
    if not (given := _as_given(summary, reading).batch).is_plain:
        yield from notes_on_cells(sketch, given, mixture, quoted_columns(columns, given.n))


def _as_given(summary: Summary, reading: Reading) -> Sketch:
    """Before rounded values were made intervals: the bound and the proof allow for rounding in their own ways."""
    return reading.sketch if summary.lacks_logarithms else summary.sketch


def _with_claims(
    estimate: Estimate, summary: Summary, reading: Reading, moments: tuple[Moments, ...], region: Region | None
) -> Fitted:
    """Each claim that these rows allow is worked out when it is first read."""
    mixture, options, weighting, nothing = estimate.mixture, reading.options, reading.weighting, partial(constant, None)
    given, fits, recording = _as_given(summary, reading), QuickFits(), mixture._recording
    if given.batch.predictors is not None or options.classes is not None:
        return Fitted(estimate, weighting.size, nothing, nothing, None, weighting)
    has_other_laws = dict(recording.metadata).keys() - {"covariates"} or reading.sketch.batch.amounts is not None
    peaks = (
        None if weighting.is_assumed or has_other_laws else partial(_peaks, summary.sketch, weighting, mixture, fits)
    )
    if not given.batch.is_plain:
        reason = f"with {what_was_recorded(given.batch, options.recording)} the data do not give the mixture's moments"
        certificate = partial(constant, NoBound.because(reason, options.bound_distance))
        return Fitted(estimate, weighting.size, nothing, certificate, None, weighting, peaks)
    if given.batch.labels is not None or recording.designs:
        given = replace(Sketch.of(given.rows, given.weights), is_exact=given.is_exact)
    return Fitted(
        estimate,
        weighting.size,
        partial(_bounding, moments, given, mixture, options, region),
        partial(_certificate, mixture, weighting.for_fit(given), options.bound_distance),
        None if weighting.is_assumed else partial(_proof, given, weighting, options.family, mixture.columns, fits),
        weighting,
        peaks,
    )


def _proof(
    rows: Sketch, weighting: Weighting, family: Family, columns: tuple[str, ...] | None, fits: QuickFits
) -> ComponentProof | None:
    from sosmix._estimators.pipeline.proving import prove_sketch
    from sosmix._proofs.kinds import has_proof

    return prove_sketch(rows, weighting, with_codes(family), fits, columns=columns) if has_proof(family) else None


def _peaks(rows: Sketch, weighting: Weighting, mixture: Mixture, fits: QuickFits) -> Peaks | None:
    from sosmix._estimators.pipeline.proving import peaks_of

    return peaks_of(rows, weighting, mixture, fits)


def _bounding(
    moments: tuple[Moments, ...], sketch: Sketch, mixture: Mixture, options: Options, region: Region | None
) -> Bounding | None:
    return bounding_for(moments, mixture, options, region, quick=True, sketch=sketch) if moments else None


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
    spectrum = partial(constant, atoms.spectrum)
    return Estimate(best, free_parameters(best), evidence=tuple(evidence.values()), spectrum=spectrum)


def _evidence(mixture: Mixture, sketch: Sketch) -> Evidence:
    densities, chances = mixture._posterior(sketch.batch)
    weights, size = sketch.weights * sketch.effective_size / sketch.total, free_parameters(mixture)
    total = float(densities @ weights)
    bic = criteria.bic(total, size, sketch.effective_size)
    icl = bic + criteria.overlap_charge(chances * weights, weights)
    classes = criteria.relative_entropy(chances * weights), float((chances @ weights).min() / weights.sum())
    return Evidence(mixture.n_components, None, total, bic, icl, criteria.aic(total, size), None, None, *classes)
