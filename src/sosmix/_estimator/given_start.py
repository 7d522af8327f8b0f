"""A fit from the user's own start or labels, in place of the search."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._estimator.by_likelihood import finished_estimate
from sosmix._estimator.fitted import Estimate
from sosmix._estimator.options import Options
from sosmix._selection import search
from sosmix._selection.from_start import UNKNOWN, LabelledSample, best_from
from sosmix._selection.ground import Ground
from sosmix._selection.objective import CRITERIA
from sosmix._sets.region import Region
from sosmix._types import Array, IntArray
from sosmix.families import FullGaussian
from sosmix.families._mixture import Mixture


def start_from_arguments(means: Any, weights: Any, precisions: Any, options: Options, sketch: Sketch) -> Mixture:
    """From scikit-learn's `means_init`, `weights_init` and `precisions_init`. What is not given comes from the rows."""
    n = sketch.rows.shape[1]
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
        gaps = sketch.rows[:, None] - centres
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


def as_labels(labels: Any, n_rows: int) -> IntArray:
    """Whole numbers from 0, and UNKNOWN for −1, NaN or None."""
    try:
        values: Array = np.nan_to_num(np.ma.filled(np.ma.array(labels, dtype=float), np.nan), nan=UNKNOWN, posinf=0.5)
    except (TypeError, ValueError):
        raise ValueError("labels must be whole numbers, with -1 where unknown. Encode names as numbers.") from None
    if values.shape != (n_rows,):
        raise ValueError(f"labels has shape {values.shape} for {n_rows} rows. Give one a row, with -1 where unknown.")
    if (bad := (values != np.rint(values)) | (values < UNKNOWN)).any():
        raise ValueError(f"The label in row {bad.argmax()} is not a whole number from 0. Use -1 where it is unknown.")
    return values.astype(np.intp)


def estimate_from_start(
    sketch: Sketch, rows: Rows | None, options: Options, region: Region | None, columns: tuple[str, ...] | None
) -> Estimate:
    """From `options.start`, or with `options.labelled`: the same rows with their labels as a last column."""
    family, start, labelled = options.family, options.start, options.labelled
    labels = np.full(len(sketch.rows), UNKNOWN) if labelled is None else labelled.rows[:, -1].astype(np.intp)
    if labelled is not None:
        weights = labelled.weights * (sketch.total / labelled.total)
        sketch, rows = replace(sketch, rows=labelled.rows[:, :-1], weights=weights, is_exact=labelled.is_exact), None
    classes = np.unique(labels[labels != UNKNOWN])
    count = start.n_components if start else options.n_components
    if count is not None and count < len(classes):
        raise ValueError(f"There are {len(classes)} different labels for {count} component(s). Ask for as many.")
    criterion = CRITERIA.get(options.criterion, CRITERIA["bic"])
    with np.errstate(all="ignore"):
        ground = Ground(sketch, family, options.seeder(), None, count, criterion, options.limits)
        request = replace(ground.request, covariance_type=options.covariance_type, region=region)
        repertoire = family._repertoire(replace(request, added_variance=options.reg_covar))
        components = np.where(labels == UNKNOWN, UNKNOWN, np.searchsorted(classes, labels))
        sample = LabelledSample(sketch, components, criterion, options.limits)
        if start is not None:
            starts = [start._posterior(sample.rows)[1] * sample.weights]
        else:
            free = search(sketch, family, seeder=options.seeder(), n_components=count, region=region).mixture
            starts = (
                [sample.matched_start(free._posterior(sample.rows)[1])] if free.n_components >= len(classes) else []
            )
            if count in (None, len(classes)):
                starts.append(sample.labelled_start(repertoire.models[0].guide, len(classes)))
        models = [repertoire.default] if repertoire.default and start is not None else repertoire.models
        chosen = best_from(sample, models, starts)
        found = ground.selection_of(chosen)
    found = replace(found, spikes=found.spikes[:0]) if options.reg_covar else found
    newest = classes.max(initial=UNKNOWN) + 1
    names = np.append(classes, np.arange(newest, newest + chosen.count - len(classes)))
    estimate = finished_estimate(found, sketch, rows, columns, names)
    # The information and the test of fit are those of rows without labels.
    return estimate if labelled is None else replace(estimate, tangents=None)
