"""The estimates behind `MomentClustering` and `MixtureClassifier`."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.recording import Recording
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.by_likelihood import finished_estimate
from sosmix._estimators.pipeline.fitted import Estimate
from sosmix._estimators.pipeline.ladder import Ladder
from sosmix._estimators.pipeline.options import Options
from sosmix._fit.em import Fit
from sosmix._fit.search.classes import ClassSearch
from sosmix._fit.search.clustering import ClusterSearch, Level
from sosmix._fit.search.outliers import stray_level
from sosmix._fit.search.result import mixture_of
from sosmix._naming import argument
from sosmix._text import listed, quoted_columns
from sosmix._types import IntArray
from sosmix.families._emissions.gaussian import GaussianModel
from sosmix.families._emissions.view import View
from sosmix.families._labelled import NOISE, LabelledMixture
from sosmix.families._mixture import Mixture

_NAMED_COLUMNS = 6


def estimate_clusters(sketch: Sketch, rows: Rows | None, options: Options, columns: tuple[str, ...] | None) -> Estimate:
    assert options.clusters is not None
    counts = options.n_components, options.max_components
    make_search = partial(ClusterSearch, sketch, options.family, options.seeder(), *counts, options.clusters)
    with np.errstate(all="ignore"):
        selection, chosen = (search := make_search()).selection(), search.chosen
    estimate = finished_estimate(replace(selection, spikes=selection.spikes[:0]), sketch, rows, columns)
    assert estimate.selection is not None
    mixture, as_mixture = estimate.mixture, partial(_of_level, options.recording, columns)
    notes = [*mixture.notes, *_notes_on_columns(search.view, quoted_columns(columns, sketch.batch.n), "clusters")]
    level, outliers, about = (
        _noise_level(estimate.selection.fit, mixture, sketch.batch),
        None,
        "About " * (not sketch.is_exact),
    )
    labelled = _labelled(mixture, chosen.clusters[estimate.selection.mixture._order], level, columns)
    if level is not None:
        noise = sketch.weights[labelled._in_blocks(sketch.batch, labelled._likeliest) == NOISE].sum()
        notes.append(f"{about}{noise:,.0f} row(s) are noise, with the label -1.")
    elif isinstance(chosen.fit.model.core, GaussianModel):
        densities = mixture._in_blocks(sketch.batch, mixture._own_log_density)
        outliers = stray_level(chosen.fit, densities, sketch, estimate.selection.inliers)
        if outliers is not None and (count := sketch.weights @ (estimate.selection.inliers & (densities < outliers))):
            notes.append(
                f"{about}{count:,.0f} row(s) lie far from every cluster. They are outliers, too few to be a cluster, "
                f"and have the nearest one's label; with {argument('noise', True)} such rows get -1."
            )
    recorded, is_count_given = labelled._with_recording(options.recording), options.n_components is not None
    ladder = Ladder(make_search, as_mixture, search, recorded, sketch, is_count_given=is_count_given)
    # Shrunken scatters are no maximum of the likelihood, on which errors and the test of fit rest.
    return replace(
        estimate, mixture=labelled._annotated(notes), is_maximum=False, ladder=ladder, outlier_level=outliers
    )


def estimate_classes(sketch: Sketch, options: Options, columns: tuple[str, ...] | None) -> Estimate:
    assert options.clusters is not None and options.classes is not None
    with np.errstate(all="ignore"):
        search = ClassSearch(
            sketch, options.family, options.max_components, takes_logarithms=options.clusters.takes_logarithms
        )
        fit, (trial, view) = search.fit(), search.chosen
    family, theta = fit.model.members(fit.parameters)
    weights, names = fit.model.population_weights(fit.parameters, fit.log_weights), quoted_columns(columns, view.n)
    notes = [*_notes_on_columns(view, names, "classes")]
    if search.outlying:
        notes.append(f"{search.outlying:,.0f} row(s) lie far from all others, and were left out of the fit.")
    if lone := [repr(options.classes[own]) for own in search.classes[~trial.confusion.any(axis=1)]]:
        notes.append(f"A class with one row borrows its spread from the others, and was not tested: {listed(lone, 6)}.")
    mixture = LabelledMixture(family, weights, theta, trial.partition.owners, columns=columns, notes=notes)
    size = fit.model.n_parameters(fit.count)
    return Estimate(
        mixture._with_names(options.classes), size, fit.model.name, is_maximum=False, confusion=trial.confusion
    )


def _noise_level(fit: Fit, mixture: Mixture, rows: Batch) -> float | None:
    """The log-density of the background, if there is one, as the mixture measures it."""
    if (level := fit.model.noise_level(fit.parameters)) is None:
        return None
    shared = fit.model.observe(rows[:1], np.ones(1)).offsets - mixture._log_density_across(mixture._completed(rows[:1]))
    return level + float(shared[0])


def _of_level(recording: Recording | None, columns: tuple[str, ...] | None, level: Level) -> LabelledMixture:
    mixture = mixture_of(level.fit.fit)
    noise = _noise_level(level.fit.fit, mixture, level.fit.sample.batch)
    return _labelled(mixture, level.clusters[mixture._order], noise, columns)._with_recording(recording)


def _labelled(
    mixture: Mixture, clusters: IntArray, level: float | None, columns: tuple[str, ...] | None
) -> LabelledMixture:
    """With the clusters numbered in the order of their first components."""
    labels = np.argsort(np.argsort(np.unique(clusters, return_index=True)[1]))[clusters]
    found = LabelledMixture(mixture.family, mixture.weights, mixture.parameters, labels, level, columns=columns)
    return found._with_logits(mixture._logits)


def _notes_on_columns(view: View, names: list[str], groups: str) -> Iterator[str]:
    numeric = [names[j] for j in view.numeric]
    if skewed := [numeric[j] for j in view.warp.columns]:
        yield (
            f"The {groups} are skewed in {listed(skewed, _NAMED_COLUMNS)}, and were sought on a logarithmic scale "
            f"there. All results are in your units; {argument('logarithms', False)} keeps the scale."
        )
