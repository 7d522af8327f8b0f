"""The estimate behind `MomentClustering`."""

from dataclasses import replace

import numpy as np

from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._estimator.by_likelihood import finished_estimate
from sosmix._estimator.fitted import Estimate
from sosmix._estimator.options import Options
from sosmix._selection.clustering import search_clusters
from sosmix.families._components.background import BackgroundModel
from sosmix.families._labelled import NOISE, LabelledMixture


def estimate_clusters(sketch: Sketch, rows: Rows | None, options: Options, columns: tuple[str, ...] | None) -> Estimate:
    assert options.clusters is not None
    found = search_clusters(sketch, options.seeder(), options.n_components, options.max_components, options.clusters)
    estimate = finished_estimate(replace(found.selection, spikes=found.selection.spikes[:0]), sketch, rows, columns)
    assert estimate.selection is not None
    mixture, fit = estimate.mixture, estimate.selection.fit
    clusters = found.clusters[estimate.selection.mixture._order]
    first_places = np.unique(clusters, return_index=True)[1]
    level, notes = None, list(mixture.notes)
    if isinstance(fit.model, BackgroundModel):
        some = sketch.batch[:1]
        shared = fit.model.observe(some, np.ones(1)).offsets - mixture._log_density_across(some.values)
        level = fit.model.noise_level(fit.parameters) + float(shared[0])
    labels = np.argsort(np.argsort(first_places))[clusters]
    labelled = LabelledMixture(mixture.family, mixture.weights, mixture.parameters, labels, level, columns=columns)
    if level is not None:
        noise = sketch.weights[labelled.predict(sketch.rows) == NOISE].sum()
        notes.append(f"{'' if sketch.is_exact else 'About '}{noise:,.0f} row(s) are noise, with the label -1.")
    # Shrunken scatters are no maximum of the likelihood, on which errors and the test of fit rest.
    return replace(estimate, mixture=labelled._annotated(notes), tangents=None, cluster_evidence=found.evidence)
