"""The Student components with shrunken scatters among which a clustering or a classifier chooses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from sosmix._data.batch import Cells
from sosmix._types import Array
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.elliptical_sets import MOST_AXES_WITH_GAPS, WIDE, WIDEST_FULL, EllipticalModels
from sosmix.families._emissions.gaussian import GaussianModel, Lift
from sosmix.families._emissions.mixing import Background
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.subspace import ROWS_PER_AXIS, Subspace

_CODES = ("VVV", "VVI", "VEE")
_RIDGE = 1e-4
"""Of a column's variance. A column that is nearly constant within some rows must not make them a cluster."""
_ROWS_PER_COLUMN = 10
"""With fewer, the likelihood of free covariances prefers chance to groups."""
_ROUND_FREEDOM = 15.0
"""Where spreads are held alike, heavy tails would take the place of a cluster that is wider than the others."""
_POOLINGS = 0.3, 2, 12
"""The rows by which the pooled scatter pulls on a component's own, for each column."""
_WIDENINGS = 0.01, 0.06, 0.3
"""Of a column's variance. Between classes, few rows show correlations that are not there."""
_CLASS_AXES = 8, 20, 60


class ClusterModels(EllipticalModels):
    def __init__(self, request: Request, lift: Lift) -> None:
        units = request.units.blurred(Cells.of(request.sketch.batch), request.sketch.repeats)
        super().__init__(replace(request, units=units), lift)
        self._cluster = cache(self._new_cluster)
        self._spikes = self._spikes[:0]  # A pile of equal values is no narrower a cluster than its neighbours.
        self._codes = self._allowed(_CODES if self._n > 1 else _CODES[:1])

    def _new_cluster(self, code: str, space: Subspace, is_round: bool = False) -> GaussianModel:
        model = replace(self._shrunken(code, space), ridge=_RIDGE * self._ordinary_variances(space))
        if is_round:  # The prior is as strong as it would be in all columns, of which the axes are a summary.
            model = replace(model, prior_rows=self._n + 2, sphere_rows=self._n + 2, least_freedom=_ROUND_FREEDOM)
        return model

    def _over_a_background(self, model: Component) -> Background:
        sides = np.ptp(cast(GaussianModel, model).space.split(self._request.rows)[0], axis=1)
        return Background(model, np.log(np.maximum(sides, 1e-6)).sum())

    def _ordinary_variances(self, space: Subspace) -> Array:
        """Of the inner coordinates, without the rows on spikes, such as a code of −999."""
        spikes, weights = self._request.units.standard_spikes, self._weights
        if space.remainder or not len(spikes):
            return np.ones(space.inner.sum())
        columns = space.split(self._request.rows)[0]
        shares = ~np.isclose(columns, spikes[:, space.inner, None]).any(axis=0) * weights + 1e-100
        shares /= shares.sum(axis=1, keepdims=True)
        return np.minimum(np.vecdot(shares, (columns - np.vecdot(shares, columns)[:, None]) ** 2), 1)

    def _starting(self, model: Component) -> list[tuple[str, Subspace]]:
        assert isinstance(model, GaussianModel)
        if model.space.forward is None and model.space is not self._columns:
            return [("VVI", model.space)]
        if model.space is self._columns and not (self._is_wide and not model.structure.is_diagonal):
            return super()._starting(model)
        space = self._leading if model.space is self._columns else model.space
        return [(code, space) for code in ("VVV", "VII" if space.remainder else "VVI")[: model.n]]

    def for_clusters(self, *, has_background: bool) -> ModelSet:
        rows, spaces = self._rows, [self._columns]
        if self._is_wide:
            richest = self._all_axes
            few = max(2, len(rows) // ROWS_PER_AXIS)
            spaces = (
                [richest.narrowed(few, rows, self._weights), richest] if 2 * few <= richest.inner.sum() else [richest]
            )
        self._leading = spaces[-1]
        models = [self._cluster(code, space) for space in spaces for code in self._codes]
        is_short = self._is_wide and len(rows) < _ROWS_PER_COLUMN * self._n
        given = self._cluster("VVV", spaces[-1], True) if is_short else None

        few_columns = self._plain.split_columns(rows, self._weights) if self._is_wide and not self._imputation else None
        in_few_columns = [self._cluster("VVI", few_columns)] if few_columns else []

        def further(_: Component, responsibilities: Array, size: float) -> Sequence[Component]:
            joint = self._codes if WIDE < self._n <= 2 * WIDE else []
            wanted = self._in_all_columns([*self._codes, "EEI"], responsibilities, joint) if self._is_wide else []
            return [self._cluster(code, self._columns) for code in wanted] + in_few_columns

        def initializers(model: Component) -> Sequence[Component]:
            if model is given:
                return [model]
            return [self._initializer(self._cluster(*start)) for start in self._starting(model)]

        found = ModelSet(models, initializers, given, further)
        return found.wrapped(self._over_a_background) if has_background else found

    def for_classes(self) -> ModelSet:
        """From one shared covariance to free ones, as in Friedman (1989), and widened toward independent columns."""

        def model(code: str, space: Subspace, pooling: float = 1.0) -> Component:
            own = self._cluster(code, space)
            return replace(own, prior_rows=pooling * own.prior_rows * (0.1 if code == "EEE" else 1))

        rows, columns = len(self._weights), self._columns
        widened = [replace(columns, added=np.full(self._n, share)) for share in _WIDENINGS]
        models = [model("EEI", columns), model("VVI", columns), model("VVI", widened[1])]
        if self._n > (2 * WIDE if self._imputation else WIDEST_FULL):
            most = min(rows // 2, MOST_AXES_WITH_GAPS if self._imputation else rows)
            sizes = sorted({max(min(size, most), 2) for size in _CLASS_AXES}) if self._is_wide else []
            spaces = [self._plain.leading_axes(self._rows, self._weights, most=most, inside=size) for size in sizes]
            models += [model(code, space) for space in spaces for code in ("EEE", "VVV")]
        elif self._n > 1:
            models += [model("EEE", space) for space in (columns, *widened)]
            models += [model("VVV", space, pooling) for space in (columns, widened[1]) for pooling in _POOLINGS]
        return ModelSet(models, lambda _: [self._initializer(self._cluster("VVV" if self._n <= 2 else "VVI", columns))])
