"""A fit to moments alone."""

from dataclasses import replace
from functools import partial

from sosmix._data.moments import Moments
from sosmix._estimators.pipeline.atoms import Atoms, atoms_of, relaxation_order
from sosmix._estimators.pipeline.bounding import Bounding, bounding_for
from sosmix._estimators.pipeline.fitted import Estimate, Fitted, constant, free_parameters
from sosmix._estimators.pipeline.options import Options
from sosmix._fit.matching import match_moments
from sosmix._naming import argument_name
from sosmix._sos.certificate import Certificate
from sosmix.families import FullGaussian
from sosmix.families._base import check_moments
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region
from sosmix.families.protocols import HasStructure, IndependentColumns


def fit_moments(target: Moments, options: Options) -> Fitted:
    check_moments(options.family, target)
    target._require(2, "Fitting a mixture")
    region = options.region(target)
    estimate = estimate_from_moments(target, options, region)
    match, is_exact = estimate.match, target.n_samples is None
    reproduces = is_exact and match is not None and match.matches and match.is_identified
    bounding = partial(bounding_for, [target], estimate.mixture, options, region, quick=not is_exact)
    return Fitted(estimate, target.n_samples, bounding, partial(_certificate, is_exact, reproduces))


def _certificate(is_exact: bool, reproduces: bool, bounding: Bounding | None) -> Certificate:
    assert bounding is not None
    return replace(bounding.certificate(precise=is_exact), reproduces_moments=reproduces)


def estimate_from_moments(target: Moments, options: Options, region: Region | None) -> Estimate:
    family = options.family
    order = relaxation_order(options, family, target.n_features, target.degree, region)
    needs_atoms = not options.refine or options.criterion == "energy"
    if needs_atoms and not order:
        raise ValueError(
            "No relaxation of order 2 or more is affordable for these moments, so there are no raw atoms. "
            f"Give moments up to degree 4 or more, set {argument_name('order')}, or refine by the default criterion."
        )
    atoms = atoms_of(target, family, order, options, region, rough=not needs_atoms) if order else None
    count = options.n_components
    if atoms is not None and count is None and options.criterion == "energy":
        count = atoms.energy_rank
    if atoms is not None and not options.refine:
        mixture = atoms.mixture(count)
        return Estimate(mixture, free_parameters(mixture), spectrum=partial(constant, atoms.spectrum))

    match = match_moments(
        target,
        family,
        starts=_starts(atoms, target, options, region) if atoms and options.init != "k-means++" else (),
        n_components=count,
        max_components=options.max_components,
        covariance_type=options.covariance_type,
        region=region,
    )
    return Estimate(
        match.mixture,
        match.n_parameters,
        match.covariance_type,
        match.evidence,
        converged=match.converged,
        spectrum=partial(constant, atoms.spectrum) if atoms else None,
        match=match,
    )


def _starts(atoms: Atoms, target: Moments, options: Options, region: Region | None) -> list[Mixture]:
    """The atoms at a few ranks; also those of the full-covariance relaxation, where the fit may use it."""
    sources = [atoms]
    family = options.family
    structures = family.free_structures(options.covariance_type) if isinstance(family, HasStructure) else ()
    may_correlate = isinstance(family, IndependentColumns) and not {"full", "tied"}.isdisjoint(structures)
    if may_correlate and region is None and target.n_features == 2 and atoms.relaxation.order >= 2:
        sources.append(atoms_of(target, FullGaussian(), atoms.relaxation.order, options, None, rough=True))
    wanted = options.n_components if options.n_components and options.n_components <= atoms.capacity else None
    return [mixture for source in sources for mixture in (source.richest(), source.mixture(wanted))]
