"""The family and the models of a clustering: Student components, beside any categories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sosmix._data.categories import Category
from sosmix._data.sketch import Sketch
from sosmix._naming import argument
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._emissions.cluster_sets import ClusterModels
from sosmix.families._emissions.mixing import with_covariates
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.view import View, Viewed, Warp
from sosmix.families._mixed import Mixed, categories_by_column
from sosmix.families._models import models_for
from sosmix.families._student import Student, as_students
from sosmix.families._warped import Warped


def cluster_family(is_categorical: Sequence[bool]) -> Family:
    """For columns of numbers, and of categories that have yet to be found."""
    return Mixed.of(Student(), [() if own else None for own in is_categorical])


def view_of(family: Family, sketch: Sketch) -> View:
    """Without logarithms. Categories alone need none, since they have a model of their own."""
    if not isinstance(family, Mixed):
        return View(sketch.batch.n)
    view = View(sketch.batch.n, {j: len(own) for j, own in categories_by_column(family, sketch.batch.n).items()})
    return replace(view, has_plain_numbers=sketch.is_exact and bool(sketch.batch.is_exact[:, view.numeric].all()))


def has_numbers(family: Family) -> bool:
    return isinstance(family, Student | Mixed)


def cluster_models(request: Request, family: Family, view: View, *, has_background: bool = False) -> ModelSet:
    """`request` has the numbers of the view, and `family` the categories. Rows with labels are to be classified."""
    has_classes = request.sketch.batch.labels is not None
    if not has_numbers(family):
        if has_background:
            raise ValueError(
                f"Noise needs a column of numbers, and these are all categories. Leave {argument('noise', True)} out."
            )
        found = models_for(family, request)
        return ModelSet([model.initializer for model in found.models]) if has_classes else found
    models = ClusterModels(request, as_students)
    found = models.for_classes() if has_classes else models.for_clusters(has_background=has_background)
    if not view:
        return with_covariates(found, request)
    categories = categories_by_column(family, view.n)
    lift = partial(_lifted, view.warp, [categories.get(j) for j in range(view.n)])
    return with_covariates(found.wrapped(partial(Viewed, view=view, lift=lift)), request)


def _lifted(
    warp: Warp, categories: list[tuple[Category, ...] | None], inner: Family, theta: Array, chances: Array
) -> tuple[Family, Array]:
    numbers, theta = Warped.around(inner, theta, warp)
    return Mixed.of(numbers, categories), np.hstack([theta, chances])


def on_fitted_scale(family: Family, theta: Array) -> tuple[Family, Array, Warp]:
    """The same components for the logarithms of their skewed columns, and those logarithms among all columns."""
    if isinstance(family, Mixed):
        (_, own, numeric), (_, chances, _) = family._parts(theta)
        numbers, own, warp = on_fitted_scale(family.numbers, own)
        return (
            Mixed(numbers, family.categories),
            np.hstack([own, chances]),
            replace(warp, columns=numeric[warp.columns]),
        )
    return (
        (family.inner, family._inside(theta), family._warp) if isinstance(family, Warped) else (family, theta, Warp())
    )
