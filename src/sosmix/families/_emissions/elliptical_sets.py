"""The covariance structures that Gaussian or Student components may take, in a mixture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import cast

import numpy as np
from scipy.special import xlogy

from sosmix._data.batch import Cells
from sosmix._data.geometry import principal_variances
from sosmix._types import Array
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.covariance_structures import COMMON_NAMES, Structure, all_structures
from sosmix.families._emissions.gaussian import GaussianModel, Lift
from sosmix.families._emissions.imputation import Imputation
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.patterns import best_pattern
from sosmix.families._emissions.student import FIRST_FREEDOM, StudentModel
from sosmix.families._emissions.subspace import Subspace, significant_rank

WIDE = 32
"""Above this many columns, correlated components are sought in the leading principal axes."""
WIDEST_FULL, _WIDEST_FACTORS = 200, 1000
"""Beyond, only a subspace is sought; or where the cells allow none, only independent columns."""
_FEWEST_FOR_FACTORS = 4
_COLUMNS_PER_FACTOR = 5
"""With fewer, factors with scales of their own are slow, and save little on a common correlation matrix."""
_MOST_WORK = 2e8
"""Rows × columns³, for a tree under known errors. Factors cost far less there."""
MOST_AXES_WITH_GAPS = 40
"""Each incomplete row inverts a matrix of this size."""
_PLENTY = 30
"""With this many rows for each free parameter, sharing a volume or a shape saves nothing and can only bias."""
_SURE = 0.9
"""The average probability with which a component holds its rows, if it stands apart."""
_STRONG_CORRELATION = 0.05
"""In log-likelihood per row and column."""
_EXACT_STARTS = 2
"""Up to this many columns, starts are sought by the likelihood of the cells too. Beyond, filled rows are quicker."""


class EllipticalModels:
    """Each model is made once, so that it can stand for its cell in a table of fits."""

    def __init__(self, request: Request, lift: Lift, wanted: str = "auto") -> None:
        self._request, self._lift, self._wanted, self._weights = request, lift, wanted, request.sketch.weights
        batch, units = request.sketch.batch, request.units
        self._imputation = None if batch.is_plain else Imputation(batch, units)
        self._plain = Subspace.of_columns(units, is_whole=False)
        self._columns = Subspace.of_columns(units, is_whole=not batch.is_plain).widened(request.added_variance)
        # A projection would mix known cells with bounded ones, so rows that have those keep their own columns.
        self._is_wide = self._plain.inner.sum() > WIDE and (batch.is_plain or batch.has_only_gaps)
        self._is_diagonal = not (batch.is_plain or self._is_wide) and batch.n > WIDE and wanted == "auto"
        may_drop = batch.is_plain and not (self._is_wide or request.added_variance)
        if may_drop and wanted in ("auto", "full", "tied", "VVV", "EEE"):
            self._columns = self._columns.without_dependent_columns(request.rows, self._weights)
        self._n, self._spikes = int(self._columns.inner.sum()), units.standard_spikes
        self._spikes = self._spikes[:0] if request.added_variance or batch.errors is not None else self._spikes
        is_only_rounded = batch.offsets is not None and batch.window_low is None and np.isfinite(batch.ends).all()
        self._has_exact_starts = batch.is_plain or self._n == 1 or (self._n <= _EXACT_STARTS and not is_only_rounded)
        self._has_exact_starts &= batch.errors is None
        self._model, self._shrunken = cache(self._new_model), cache(self._new_shrunken)
        self._initializer = cache(self._as_initializer)

    @cached_property
    def _rows(self) -> Array:
        """The values (m, n), filled well enough to find axes in if they are wide."""
        request = self._request
        if self._imputation is None or not self._is_wide:
            return request.rows
        return request.units.rows(self._imputation.locate(Cells.of(request.sketch.batch)).T)

    def _leading_axes(self, *, by_spectrum: bool = False) -> Subspace:
        most = MOST_AXES_WITH_GAPS if self._imputation else None
        return self._plain.leading_axes(self._rows, self._weights, by_spectrum=by_spectrum, most=most)

    @cached_property
    def _axes(self) -> Subspace:
        return self._leading_axes().widened(self._request.added_variance)

    @cached_property
    def _all_axes(self) -> Subspace:
        """All that stand above the noise."""
        return self._leading_axes(by_spectrum=True)

    def _new_model(self, kind: type[GaussianModel], name: str, space: Subspace) -> GaussianModel:
        structure, imputation = Structure.named(name), None if space.remainder else self._imputation
        has_spikes = space is self._columns and not structure.pattern
        spikes = self._spikes[:, space.inner] if has_spikes else np.empty((0, space.inner.sum()))
        if structure.rank >= space.inner.sum() - 1 and structure.rank:
            raise ValueError(f"{structure.rank} factors need more than {self._n} columns that vary. Ask for fewer.")
        if structure.pattern and space.inner.sum() < 3:
            raise ValueError(f"{name!r} needs three columns that vary. Use 'tied' or 'VVC'.")
        model = kind(space, structure, self._lift, spikes, imputation=imputation)
        return replace(model, initializer_takes_intervals=self._has_exact_starts)

    def _new_shrunken(self, code: str, space: Subspace) -> StudentModel:
        return cast(StudentModel, self._model(StudentModel, code, space).with_prior())

    def _as_initializer(self, model: GaussianModel) -> Component:
        model = model if model.prior_rows else model.with_prior()
        return self._request.observed(model) if self._has_exact_starts else replace(model, takes_intervals=False)

    def _allowed(self, codes: Sequence[str]) -> list[str]:
        return [code for code in codes if Structure(code).is_diagonal or not self._is_diagonal]

    def _starting(self, model: Component) -> list[tuple[str, Subspace]]:
        """The structures whose partitions start a model, each with its space."""
        own = cast(GaussianModel, model.core)
        if not self._is_wide:
            codes = ("VVV",) if self._n <= 2 else ("VVV", "VVI") if own.has_heavy_tails else ("VVV", "VVI", "EEE")
            return [(code, self._columns) for code in (self._allowed(codes) if own.structure.is_diagonal else codes)]
        if own.space is self._columns and own.structure.is_diagonal:
            return [("VVI", self._columns)]
        found = [(code, self._axes) for code in ("VVV", "VII")]
        # Few rows afford free covariances in few axes, which need not hold all the means.
        is_short = own.structure.pattern and self._all_axes.inner.sum() > self._axes.inner.sum()
        return [*found, ("EEE", self._all_axes)] if is_short else found

    def _in_all_columns(self, codes: Sequence[str], responsibilities: Array, joint: Sequence[str]) -> list[str]:
        """Of these structures, those worth fitting to all of many columns: `joint` ones, and diagonal ones if apt."""
        columns = self._columns.split(self._rows)[0]
        is_weak = _correlation(columns, self._weights, responsibilities) < _STRONG_CORRELATION
        return [code for code in codes if (is_weak if Structure(code).is_diagonal else code in joint)]

    def _patterned(self, responsibilities: Array, *, has_heavy_tails: bool) -> list[str]:
        """The names of the structures with the pattern that the rows show within these components, and with that of all
        rows if they could be one component."""
        if not _FEWEST_FOR_FACTORS <= self._n <= (_WIDEST_FACTORS if self._is_diagonal else WIDEST_FULL):
            return []
        size, least = self._weights.sum(), self._columns.variances[self._columns.inner]
        counts, columns = responsibilities.sum(axis=1) + 1e-100, self._filled_columns
        columns = _drawn_in(columns, responsibilities) if has_heavy_tails else columns
        centred = columns - (columns @ self._weights / size)[:, None]
        total, means = centred * self._weights @ centred.T / size, responsibilities @ centred.T / counts[:, None]
        is_dear = self._request.sketch.batch.errors is not None and columns.size * self._n**2 > _MOST_WORK
        best = partial(best_pattern, size=size, least=least, with_trees=not is_dear)
        pattern, within = best(total - means.T * counts @ means / size)
        may_scale = len(counts) > 1 and Structure("VVC", pattern).rank * _COLUMNS_PER_FACTOR <= self._n
        names = [own.name for own in Structure.with_pattern(pattern)[: 1 + may_scale]] if pattern else []
        if len(counts) > 1:
            assigning = xlogy(responsibilities, responsibilities / self._weights).sum() - counts @ np.log(counts / size)
            pattern, whole = best(total)
            if pattern and whole < within + 2 * assigning + (len(counts) + 1) * (self._n + 1) * np.log(size):
                # The rank comes from rough fits, and a component could stand in for a factor that they missed.
                rank = (tied := Structure("EEE", pattern)).rank
                names += [tied.name, *[Structure("EEE", rank + 1).name] * (0 < rank < self._n - 2)]
        return list(dict.fromkeys(names))

    @cached_property
    def _filled_columns(self) -> Array:
        if self._imputation is None:
            return self._columns.split(self._request.rows)[0]
        return self._imputation.locate(Cells.of(self._request.sketch.batch))

    def unshared(self) -> list[GaussianModel]:
        """In all columns, with nothing in common between components."""
        codes = [code for code in ("VVI", "VVV")[self._n == 1 :] if self._wanted in ("auto", code, COMMON_NAMES[code])]
        space = Subspace.of_columns(self._request.units, is_whole=True).widened(self._request.added_variance)
        codes = codes if self._n > 1 else ["VVV"] * (self._wanted in ("auto", "diag", "full", "spherical"))
        return [
            replace(self._new_model(GaussianModel, code, space), spikes=np.empty((0, len(space.scale))))
            for code in codes
        ]

    def for_likelihood(self, kind: type[GaussianModel]) -> ModelSet:
        codes, request = self._allowed([structure.code for structure in all_structures(self._n)]), self._request

        def models(codes: Sequence[str], space: Subspace = self._columns) -> list[Component]:
            return [request.observed(self._model(kind, code, space)) for code in codes]

        def initializers(model: Component) -> Sequence[Component]:
            """Of the same kind, since Gaussians would spend components on heavy tails."""
            own = StudentModel if model.has_heavy_tails else GaussianModel
            return [self._initializer(self._model(own, *start)) for start in self._starting(model)]

        def further(best: Component, responsibilities: Array, size: float) -> Sequence[Component]:
            rare, factors = (
                [code for code in codes if code not in COMMON_NAMES],
                self._patterned(responsibilities, has_heavy_tails=kind is StudentModel),
            )
            if self._imputation and (own := cast(GaussianModel, best.core).structure).rank > 1:
                factors.append(Structure(own.code, own.rank - 1).name)  # Filled cells can feign a factor.
            joint = ("EEE", "VVV") * (self._n <= (2 * WIDE if self._imputation and self._is_wide else WIDEST_FULL))
            if self._is_wide:
                return models(rare, self._axes) + models(self._in_all_columns(codes, responsibilities, joint) + factors)
            if self._is_diagonal and not (factors and request.sketch.batch.errors is not None):  # Those are dear.
                is_strong = _correlation(self._filled_columns, self._weights, responsibilities) > _STRONG_CORRELATION
                factors += [*joint, "VVC"] * (is_strong and bool(joint))
            is_plenty = request.skips_similar and size >= _PLENTY * best.initializer.n_parameters(len(responsibilities))
            # Overlapping components of a simpler structure may only stand in for one that is left out.
            is_plenty &= best is default or _stand_apart(responsibilities)
            return models(factors if is_plenty and not self._is_diagonal else rare + factors)

        found, default = ModelSet([], initializers), None
        if self._wanted != "auto":
            return replace(found, models=models([self._wanted]))
        common = [code for code in codes if code in COMMON_NAMES]
        if self._is_wide:
            return replace(found, models=models(common, self._axes), further=further)
        default = next(iter(models(self._allowed(["VVV"]))), None)
        return replace(found, models=models(common), default=default, further=further)


def _stand_apart(responsibilities: Array) -> bool:
    chances = responsibilities / (responsibilities.sum(axis=0) + 1e-100)
    return bool((np.vecdot(responsibilities, chances) >= _SURE * responsibilities.sum(axis=1)).all())


def _drawn_in(columns: Array, responsibilities: Array) -> Array:
    """With each row nearer to its component's mean as a Student's t would weigh it, lest a few make a pattern."""
    means = responsibilities @ columns.T / (responsibilities.sum(axis=1, keepdims=True) + 1e-100)
    residuals, n = columns - (centres := means[responsibilities.argmax(axis=0)].T), len(columns)
    squares = (residuals**2).sum(axis=0)
    return centres + residuals * np.sqrt(
        (FIRST_FREEDOM + n) / (FIRST_FREEDOM + n * squares / (np.median(squares) + 1e-100))
    )


def _correlation(columns: Array, weights: Array, responsibilities: Array) -> float:
    """What correlation within these components adds to the log-likelihood, per row and column."""
    means = responsibilities @ columns.T / responsibilities.sum(axis=1, keepdims=True)
    residuals = columns - means[responsibilities.argmax(axis=0)].T
    spreads = np.sqrt(residuals**2 @ weights / weights.sum())
    residuals = residuals[spreads > 1e-12] / spreads[spreads > 1e-12, None]
    n = len(residuals)
    if n < 2:
        return 0.0
    values = principal_variances(residuals.T, weights)
    rank = significant_rank(values, len(weights), weights.sum(), n)
    return float(-np.log(values[:rank]).sum() - (n - rank) * np.log(values[rank:].sum() / (n - rank))) / (2 * n)
