"""The covariance structures that Gaussian or Student components may take on given data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import cast

import numpy as np

from sosmix._data.geometry import principal_axes
from sosmix._em.background import BackgroundModel
from sosmix._em.covariance_structures import COMMON_NAMES, Structure, all_structures
from sosmix._em.gaussian import GaussianModel, Lift
from sosmix._em.model import ComponentModel, Repertoire, Request
from sosmix._em.student import StudentModel
from sosmix._em.subspace import Subspace, significant_rank
from sosmix._types import Array

WIDE = 32
"""Above this many columns, correlated components are sought in the leading principal axes."""
WIDEST_FULL = 200
_PLENTY = 30
"""With this many rows for each free parameter, sharing a volume or a shape saves nothing and can only bias."""
_STRONG_CORRELATION = 0.05
"""In log-likelihood per row and column."""


@dataclass(frozen=True)
class ClusterShapes:
    """The components of a clustering. `benchmarks/clusters.py` measures what each choice is worth."""

    codes: tuple[str, ...] = ("VVV", "VVI", "VEE")
    prior_strength: float = 1.0
    ridge: float = 1e-4
    """Of a column's variance. A column that is nearly constant within some rows must not make them a cluster."""
    wide: int = WIDE
    has_background: bool = False


class EllipticalModels:
    """Each model is made once, so that it can stand for its cell in a table of fits."""

    def __init__(self, request: Request, lift: Lift, wanted: str = "auto", wide: int = WIDE) -> None:
        self._request, self._lift, self._wanted = request, lift, wanted
        self._plain = Subspace.of_varying_columns(request.standardization)
        self._columns = self._plain.widened(request.added_variance)
        self._is_wide = self._columns.inner.sum() > wide
        if not (self._is_wide or request.added_variance) and wanted in ("auto", "full", "tied", "VVV", "EEE"):
            self._columns = self._columns.without_dependent_columns(request.rows, request.weights)
        self._n, self._spikes = int(self._columns.inner.sum()), request.standardization.standard_spikes
        self._spikes = self._spikes[:0] if request.added_variance else self._spikes
        self._model, self._guide, self._cluster = (
            cache(self._new_model),
            cache(self._new_guide),
            cache(self._new_cluster),
        )

    @cached_property
    def _axes(self) -> Subspace:
        return self._plain.leading_axes(self._request.rows, self._request.weights).widened(self._request.added_variance)

    def _new_model(self, kind: type[GaussianModel], code: str, space: Subspace) -> GaussianModel:
        spikes = self._spikes[:, space.inner] if space is self._columns else np.empty((0, space.inner.sum()))
        return kind(space, Structure(code), self._lift, spikes)

    def _new_guide(self, kind: type[GaussianModel], code: str, space: Subspace) -> GaussianModel:
        return self._model(kind, code, space).with_prior()

    def _new_cluster(self, shapes: ClusterShapes, code: str, space: Subspace) -> GaussianModel:
        model = self._model(StudentModel, code, space).with_prior()
        model = replace(
            model,
            prior_rows=model.prior_rows * shapes.prior_strength,
            ridge=shapes.ridge and shapes.ridge * self._ordinary_variances(space),
        )
        return BackgroundModel.around(model, self._request.rows) if shapes.has_background else model

    def _ordinary_variances(self, space: Subspace) -> Array:
        """Of the inner coordinates, without the rows on spikes, such as a code of −999."""
        spikes, weights = self._request.standardization.standard_spikes, self._request.weights
        if space.remainder or not len(spikes):
            return np.ones(space.inner.sum())
        columns = space.split(self._request.rows)[0]
        shares = ~np.isclose(columns, spikes[:, space.inner, None]).any(axis=0) * weights + 1e-100
        shares /= shares.sum(axis=1, keepdims=True)
        return np.minimum(np.vecdot(shares, (columns - np.vecdot(shares, columns)[:, None]) ** 2), 1)

    def _guides(self, model: ComponentModel) -> Sequence[ComponentModel]:
        assert isinstance(model, GaussianModel)
        # A Gaussian guide would spend components on heavy tails.
        kind = StudentModel if model.has_heavy_tails else GaussianModel
        if not self._is_wide:
            codes = ("VVV",) if self._n <= 2 else ("VVV", "VVI") if model.has_heavy_tails else ("VVV", "VVI", "EEE")
            return [self._guide(kind, code, self._columns) for code in codes]
        if model.space is self._columns and model.structure.is_diagonal:
            return [self._guide(kind, "VVI", self._columns)]
        return [self._guide(kind, code, self._axes) for code in ("VVV", "VII")]

    def _heavy_tailed(self, model: ComponentModel) -> Sequence[ComponentModel]:
        assert isinstance(model, GaussianModel)
        is_free = self._wanted == "auto" and model.n <= WIDE
        codes = dict.fromkeys([model.structure.code, *(["VVV"] if is_free else [])])
        return [self._cluster(ClusterShapes(ridge=0), code, model.space) for code in codes]

    def _in_all_columns(self, codes: Sequence[str], responsibilities: Array, joint: Sequence[str]) -> list[str]:
        """Of these structures, those worth fitting to all of many columns: `joint` ones, and diagonal ones if apt."""
        columns = self._columns.split(self._request.rows)[0]
        is_weak = _correlation(columns, self._request.weights, responsibilities) < _STRONG_CORRELATION
        return [code for code in codes if (is_weak if Structure(code).is_diagonal else code in joint)]

    def for_likelihood(self, kind: type[GaussianModel]) -> Repertoire:
        codes, heavy = [structure.code for structure in all_structures(self._n)], kind is GaussianModel

        def models(codes: Sequence[str], space: Subspace = self._columns) -> list[GaussianModel]:
            return [self._model(kind, code, space) for code in codes]

        def further(best: ComponentModel, responsibilities: Array, size: float) -> Sequence[ComponentModel]:
            if self._is_wide:
                return models(self._in_all_columns(codes, responsibilities, ("EEE", "VVV") * (self._n <= WIDEST_FULL)))
            is_plenty = self._request.is_thrifty and size >= _PLENTY * best.guide.n_parameters(len(responsibilities))
            return [] if is_plenty else models([code for code in codes if code not in COMMON_NAMES])

        repertoire = Repertoire([], self._guides, heavy_tailed=self._heavy_tailed if heavy else None)
        if self._wanted != "auto":
            return replace(repertoire, models=models([Structure.named(self._wanted).code]))
        if self._is_wide:
            return replace(repertoire, models=models(codes, self._axes), further=further)
        common = models([code for code in codes if code in COMMON_NAMES])
        return replace(repertoire, models=common, default=models(["VVV"])[0], further=further)

    def for_clusters(self, shapes: ClusterShapes) -> Repertoire:
        self._spikes = self._spikes[:0]  # A pile of equal values is no narrower a cluster than its neighbours.
        codes = [code for code in shapes.codes if self._n > 1 or code in ("EEE", "VVV")]

        def further(_: ComponentModel, responsibilities: Array, size: float) -> Sequence[ComponentModel]:
            joint = codes if WIDE < self._n <= 2 * WIDE else []
            wanted = self._in_all_columns([*codes, "EEI"], responsibilities, joint) if self._is_wide else []
            return [self._cluster(shapes, code, self._columns) for code in wanted]

        def guides(model: ComponentModel) -> Sequence[ComponentModel]:
            plain = cast(Sequence[GaussianModel], self._guides(model))
            return [self._cluster(shapes, guide.structure.code, guide.space) for guide in plain]

        space = self._axes if self._is_wide else self._columns
        return Repertoire([self._cluster(shapes, code, space) for code in codes], guides, further=further)


def _correlation(columns: Array, weights: Array, responsibilities: Array) -> float:
    """What correlation within these components adds to the log-likelihood, per row and column."""
    means = responsibilities @ columns.T / responsibilities.sum(axis=1, keepdims=True)
    residuals = columns - means[responsibilities.argmax(axis=0)].T
    spreads = np.sqrt(residuals**2 @ weights / weights.sum())
    residuals = residuals[spreads > 1e-12] / spreads[spreads > 1e-12, None]
    n = len(residuals)
    if n < 2:
        return 0.0
    values = principal_axes(residuals.T, weights, n)[1]
    rank = significant_rank(values, len(weights), weights.sum(), n)
    return float(-np.log(values[:rank]).sum() - (n - rank) * np.log(values[rank:].sum() / (n - rank))) / (2 * n)
