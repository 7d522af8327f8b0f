"""A fit from the user's own start or labels, in place of the search."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sosmix._data.batch import UNLABELLED, Cells
from sosmix._data.grids import tally
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.by_likelihood import finished_estimate
from sosmix._estimators.pipeline.fitted import Estimate
from sosmix._estimators.pipeline.options import Options
from sosmix._fit.search import search
from sosmix._fit.search.from_start import best_from, best_of_a_set, labelled_start, matched_start
from sosmix._fit.search.objective import CRITERIA
from sosmix._fit.search.search_space import SearchSpace
from sosmix._types import Array, IntArray
from sosmix.families import FullGaussian
from sosmix.families._emissions.model_set import Request
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._mixture import Mixture
from sosmix.families._models import models_for
from sosmix.families._sets.region import Region


def start_from_arguments(means: Any, weights: Any, precisions: Any, options: Options, sketch: Sketch) -> Mixture:
    """From scikit-learn's `means_init`, `weights_init` and `precisions_init`. What is not given comes from the rows."""
    n, rows = sketch.batch.n, sketch.batch.filled()
    if means is None:
        if options.n_components is None:
            raise ValueError("weights_init and precisions_init need n_components or means_init. Give one of those.")
        means = search(sketch, options.family, seeder=options.seeder(), n_components=options.n_components).mixture.means
    centres = _numbers("means_init", means)
    centres = centres[:, None] if centres.ndim == 1 and n == 1 else centres
    count = options.n_components or len(centres)
    if centres.shape != (count, n):
        raise ValueError(f"means_init must have shape ({count}, {n}), one row a component, not {centres.shape}.")
    shares = np.full(count, 1 / count) if weights is None else _numbers("weights_init", weights)
    if shares.shape != (count,) or shares.min() < 0 or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"weights_init must be {count} numbers, none negative, that sum to 1.")
    if precisions is None:
        gaps = rows[:, None] - centres
        closest = gaps[np.arange(len(gaps)), np.einsum("mki,mki->mk", gaps, gaps).argmin(axis=1)]
        variances = np.average(closest**2, axis=0, weights=sketch.weights)
        covariances = np.tile(np.diag(variances + 1e-9 * (variances.max() or 1)), (count, 1, 1))
    else:
        covariances = _inverted(_numbers("precisions_init", precisions), count, n, options.covariance_type)
    return _InOrder(FullGaussian(), shares, FullGaussian().estimate(centres, covariances))


class _InOrder(Mixture):
    _keeps_order = True


def _numbers(name: str, given: Any) -> Array:
    try:
        return np.atleast_1d(np.asarray_chkfinite(given, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of finite numbers.") from None


def _inverted(precisions: Array, count: int, n: int, covariance_type: str) -> Array:
    """Covariances (K, n, n) from precisions in any of scikit-learn's shapes."""
    if precisions.shape == (n, n) and (covariance_type == "tied" or count != n):
        precisions = np.tile(precisions, (count, 1, 1))
    elif precisions.shape in ((count,), (count, n)):
        precisions = precisions.reshape(count, -1, 1) * np.eye(n)
    if precisions.shape != (count, n, n) or np.linalg.eigvalsh(precisions).min() <= 0:
        raise ValueError(
            f"precisions_init must be positive definite, of shape ({count}, {n}, {n}), or ({n}, {n}) if tied, "
            f"({count}, {n}) if diagonal, ({count},) if spherical."
        )
    return np.linalg.inv(precisions)


def _without_piles(request: Request, labels: IntArray) -> Standardization:
    """A class is no spike, however many of its rows share a value. Where most of a column does, no class is narrower
    there than the classes are on average, since a narrow one would win those rows whatever their other cells say."""
    sketch, cells = request.sketch, Cells.of(request.sketch.batch)
    units = request.units.blurred(cells, sketch.repeats)
    columns, noise = units.columns(np.where(cells.is_exact, cells.values, np.nan).T), units.noise.copy()
    for j in np.flatnonzero(units.noise > request.units.noise):
        is_known = ~np.isnan(columns[j]) & (labels != UNLABELLED)
        z, classes, weights = columns[j, is_known], labels[is_known], sketch.weights[is_known]
        if len(z) and tally(z, weights)[1].max() > weights.sum() / 2:
            means = np.bincount(classes, weights * z)[classes] / np.bincount(classes, weights)[classes]
            noise[j] = max(noise[j], np.average((z - means) ** 2, weights=weights))
    return replace(units, noise=noise, spikes=units.spikes[:0])


def estimate_from_start(
    sketch: Sketch, rows: Rows | None, options: Options, region: Region | None, columns: tuple[str, ...] | None
) -> Estimate:
    """From `options.start`, or from the labels of some rows."""
    family, start, labels = options.family, options.start, sketch.batch.labels
    plain, classes = sketch.holding(replace(sketch.batch, labels=None)), np.empty(0, dtype=np.intp)
    if labels is not None:
        classes = np.unique(labels[labels != UNLABELLED])
        components = np.where(labels == UNLABELLED, UNLABELLED, np.searchsorted(classes, labels))
        sketch = sketch.holding(replace(sketch.batch, labels=components))
    count = start.n_components if start else options.n_components
    if count is not None and count < len(classes):
        raise ValueError(f"There are {len(classes)} different labels for {count} component(s). Ask for as many.")
    criterion = CRITERIA.get(options.criterion, CRITERIA["bic"])
    with np.errstate(all="ignore"):
        sets_aside = start is None and options.outliers == "auto"
        space = SearchSpace(
            sketch, family, options.seeder(), None, count, criterion, options.limits, sets_aside=sets_aside
        )
        request = replace(space.request, covariance_type=options.covariance_type, region=region, fixed=options.fixed)
        if (known := space.samples[-1].batch.labels) is not None:
            request = replace(request, units=_without_piles(request, known))
        model_set, sample = models_for(family, replace(request, added_variance=options.reg_covar)), space.samples[-1]
        if start is not None:
            starts = [start._posterior(plain.batch)[1] * sample.weights]
            chosen = best_from(sample, [model_set.default] if model_set.default else model_set.models, starts)
        else:
            wanted = {"n_components": count, "covariance_type": options.covariance_type, "region": region}
            free = search(plain, family, seeder=options.seeder(), **wanted).mixture  # type: ignore[arg-type]
            chances = free._posterior(replace(sample.batch, labels=None))[1]
            starts = [matched_start(sample, chances)] if free.n_components >= len(classes) else []
            if count in (None, len(classes)):
                starts.append(labelled_start(sample, model_set.models[0].initializer, len(classes)))
            chosen = best_of_a_set(sample, model_set, starts)
        found = space.selection_of(chosen)
    found = replace(found, spikes=found.spikes[:0]) if options.reg_covar or labels is not None else found
    newest = classes.max(initial=UNLABELLED) + 1
    names = np.append(classes, np.arange(newest, newest + chosen.count - len(classes)))
    estimate = finished_estimate(found, plain, rows, columns, names)
    # The information and the test of fit are those of rows without labels.
    return estimate if labels is None else replace(estimate, is_maximum=False)
