"""Gaussian and Student components on rows with missing or censored cells, or truncated, by the observed likelihood."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property
from math import ceil
from typing import Any, cast

import numpy as np
from scipy import special

from sosmix._data.cells import MISSING, Cells, RecordedSketch, Recording
from sosmix._em.conditional import Conditional, confined
from sosmix._em.covariance_structures import Structure
from sosmix._em.elliptical_repertoire import WIDE, ClusterShapes, EllipticalModels
from sosmix._em.gaps import Gaps
from sosmix._em.gaussian import Ellipsoids, GaussianModel, Lift
from sosmix._em.hot_deck import HotDeck
from sosmix._em.model import ComponentModel, Repertoire, Request, picked, to_responsibilities
from sosmix._em.observations import Observations
from sosmix._em.recorded_observations import RecordedObservations
from sosmix._em.standardization import Standardization
from sosmix._em.student import StudentModel
from sosmix._em.subspace import Subspace
from sosmix._types import Array

_BATCH_CELLS = 1 << 18
_EXACTLY_GUIDED = 2
"""Up to this many columns, ladders climb by the observed likelihood too. Beyond, filled rows are much quicker."""
_NEVER_WIDE = 10**9
_GOLDEN = (5**0.5 - 1) / 2


class _Reading:
    def __init__(self, recorded: RecordedSketch, units: Standardization) -> None:
        self.recording: Recording = recorded.recording
        self.n_coordinates, self.exact_shares = recorded.recording.n, recorded.census.exact_shares
        self.center, self.scale = units.center, units.scale
        self._deck = HotDeck.of(self._rough(self.cells(recorded.rows)))
        window = self.recording.truncation
        self.window = None if window is None else (np.array(window) - units.center) / units.scale

    def cells(self, table: Array) -> Cells:
        return Cells.of(table, self.recording)

    def prepared(self, cells: Cells) -> Gaps:
        return Gaps.of(cells, self.center, self.scale)

    def coordinates(self, cells: Cells) -> Array:
        return self._deck.filled(self._rough(cells))

    def _rough(self, cells: Cells) -> Array:
        """Censored cells trail off beyond their limit, lest they look like a narrow component."""
        z = (cells.values - self.center[:, None]) / self.scale[:, None]
        beyond = -np.log1p(-(np.arange(z.size) * _GOLDEN % 1)).reshape(z.shape) / 4
        return np.where(cells.states == MISSING, np.nan, z + cells.states * beyond)


@dataclass(frozen=True, eq=False, kw_only=True)
class _FilledGaussian(GaussianModel):
    """It sees the roughly filled rows, and so serves only as a guide."""

    reading: _Reading

    def observe(self, rows: Array, weights: Array) -> Observations:
        cells = self.reading.cells(rows)
        return RecordedObservations(self.reading, rows, weights, -np.log(self.reading.scale) @ cells.is_exact)

    @cached_property
    def guide(self) -> GaussianModel:
        return _as_guide(GaussianModel.guide.func(self), self.reading)  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False, kw_only=True)
class _FilledStudent(_FilledGaussian, StudentModel):
    pass


@dataclass(frozen=True, eq=False, kw_only=True)
class IncompleteGaussian(_FilledGaussian):
    """Under truncation, weights and counts are those of the recorded rows, and each density is scaled up to match.

    The means and scatters include what the unrecorded rows are expected to add (McLachlan and Jones, 1988).
    """

    def log_density(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> Array:
        return np.concatenate([joint for joint, *_ in self._batches(data, parameters, log_weights)])

    def expect(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> tuple[Array, Array]:
        densities, statistics = [], []
        for joint, *given in self._batches(data, parameters, log_weights):
            densities.append(to_responsibilities(joint, data.weights))
            statistics.append(self._expected(joint, *given))
        return np.concatenate(densities), np.concatenate(statistics)

    def statistics(self, data: Observations, responsibilities: Array, parameters: Ellipsoids | None) -> Array:
        if parameters is None:
            return super().statistics(data, responsibilities, None)
        return self._expected(responsibilities, self._conditional(data, parameters), parameters, self._seen(parameters))

    def _conditional(self, data: Observations, parameters: Ellipsoids) -> Conditional:
        freedom = parameters.tails[:, :, 0].ravel() if self.has_heavy_tails else None
        gaps = cast(RecordedObservations, data).prepared
        return Conditional(gaps, _flat(parameters.means), _flat(parameters.covariances), freedom)

    def _batches(self, data: Observations, parameters: Ellipsoids, log_weights: Array) -> Iterator[tuple[Any, ...]]:
        count, width = log_weights.shape
        step = max(1, _BATCH_CELLS // (width * self.n * max(data.size, 1)))
        for start in range(0, count, step):
            own, weights = picked(parameters, np.s_[start : start + step]), log_weights[start : start + step]
            given, seen = self._conditional(data, own), self._seen(own)
            weights = weights if seen is None else weights - seen[0].reshape(weights.shape)
            yield given.log_density.reshape(*weights.shape, data.size) + weights[:, :, None], given, own, seen

    def _seen(self, parameters: Ellipsoids) -> tuple[Array, Array, Array] | None:
        """Each component's log-probability (C,) of being recorded, and then its two moments about its mean."""
        if self.reading.window is None:
            return None
        means = _flat(parameters.means)[:, :, None]
        low, high = (end[:, None] - means for end in self.reading.window)
        log_chances, first, spreads = confined(0 * means, _flat(parameters.covariances)[..., None], low, high)
        return log_chances[:, 0], first[:, :, 0], spreads[..., 0] + self._square(first[:, :, 0])

    def _square(self, vectors: Array) -> Array:
        return vectors**2 if self.scatter.is_diagonal else vectors[:, :, None] * vectors[:, None]

    def _expected(self, responsibilities: Array, given: Conditional, parameters: Ellipsoids, seen: Any) -> Array:
        shares = _flat(responsibilities)
        totals, first, second = given.moments(shares)
        if seen is not None:
            chances = np.exp(seen[0])
            first = chances[:, None] * (first - seen[1])
            second = _flat(parameters.covariances) + (chances * (second - seen[2]).T).T
        counts, scatters = shares.sum(axis=1) + 1e-100, (second - self._square(first)).reshape(len(shares), -1)
        parts = [counts, _flat(parameters.means) + first, scatters]
        if self.has_heavy_tails:
            mean_logs = np.vecdot(shares, given.log_factors) / counts
            parts += [totals / counts, self._proposals(parameters.tails[:, :, 0].ravel(), mean_logs - totals / counts)]
        return np.column_stack(parts).reshape(*responsibilities.shape[:2], -1)

    def _proposals(self, freedom: Array, mean_log_less_mean: Array) -> Array:
        """For 1 / ν, by a step of Fisher scoring."""
        n = max(1.0, self.reading.exact_shares.sum())
        score = (np.log(freedom / 2) - special.psi(freedom / 2) + 1 + mean_log_less_mean) / 2
        return 1 / freedom - score * (freedom + n) * (freedom + n + 2) / (n * (n + 6) / 2)

    def maximize(self, statistics: Array, parameters: Ellipsoids | None) -> Ellipsoids:
        if parameters is not None and (seen := self._seen(parameters)) is not None:
            statistics = statistics.copy()  # What components share, they share by their rows recorded or not.
            statistics[:, :, 0] *= np.exp(np.minimum(-seen[0], 50)).reshape(statistics.shape[:2])
        return super().maximize(statistics, parameters)

    def rounding_loss(self, statistics: Array, parameters: Ellipsoids) -> Array:
        return super().rounding_loss(statistics, parameters) * self.reading.exact_shares.mean()

    @property
    def collapsing_rows(self) -> int:
        """Only the rows that have a value in a column pin down its spread."""
        return ceil(round(super().collapsing_rows / self.reading.exact_shares.min(), 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class IncompleteStudent(IncompleteGaussian, StudentModel):
    is_discounted: bool = True
    """Not when held against Gaussians: gaps shrink every lead in likelihood, until the discount alone would decide."""

    def prior_discount(self, counts: Array) -> float:
        return super().prior_discount(counts) if self.is_discounted else 0.0


def _flat(array: Array) -> Array:
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])


def _recast(model: GaussianModel, reading: _Reading, *, is_exact: bool) -> GaussianModel:
    kinds = (IncompleteGaussian, IncompleteStudent) if is_exact else (_FilledGaussian, _FilledStudent)
    plain = StudentModel if model.has_heavy_tails else GaussianModel
    given = {field.name: getattr(model, field.name) for field in fields(plain)}
    return kinds[model.has_heavy_tails](**given, reading=reading)


def _as_guide(model: GaussianModel, reading: _Reading) -> GaussianModel:
    return _recast(model, reading, is_exact=model.n <= _EXACTLY_GUIDED)


def for_likelihood(request: Request, lift: Lift, wanted: str, kind: type[GaussianModel]) -> Repertoire:
    """As `EllipticalModels.for_likelihood`, on recorded rows."""
    assert request.recorded is not None
    window = request.recorded.recording.truncation
    if window is not None and kind is not GaussianModel:
        raise ValueError("truncation is not supported for Student components. Use the gaussian family.")
    is_boxed = window is not None and np.isfinite(window).any(axis=0).sum() > 1
    if is_boxed and wanted != "auto" and not Structure.named(wanted).is_diagonal:
        raise ValueError(
            "truncation in several columns is not supported with correlated components. Truncate one column, or use "
            "covariance_type='diag'."
        )
    is_diagonal = is_boxed or (wanted == "auto" and request.recorded.recording.n > WIDE)
    plain = EllipticalModels(request, lift, wanted, wide=_NEVER_WIDE).for_likelihood(kind)
    return _adapted(replace(plain, heavy_tailed=None) if window else plain, request, is_diagonal)


def for_clusters(request: Request, lift: Lift, shapes: ClusterShapes) -> Repertoire:
    assert request.recorded is not None
    plain = EllipticalModels(request, lift, wide=_NEVER_WIDE).for_clusters(shapes)
    return _adapted(plain, request, request.recorded.recording.n > WIDE)


def _adapted(plain: Repertoire, request: Request, is_diagonal: bool) -> Repertoire:
    """The same models in the user's own columns, since a projection would mix known cells with unknown ones."""
    assert request.recorded is not None
    units = request.standardization
    reading = _Reading(request.recorded, units)
    space = Subspace(units.center, units.scale, np.ones(len(units.scale), dtype=bool), units.noise)
    space = space.widened(request.added_variance)

    @cache
    def adapted(model: GaussianModel, is_guide: bool) -> GaussianModel:
        moved = replace(model, space=space, spikes=units.standard_spikes[: len(model.spikes)])
        if is_diagonal and not model.structure.is_diagonal:
            moved = replace(moved, structure=Structure("VVI"))
        return _as_guide(moved, reading) if is_guide else _recast(moved, reading, is_exact=True)

    def each(models: Sequence[Any], is_guide: bool = False) -> list[ComponentModel]:
        allowed = [model for model in models if model.structure.is_diagonal or not is_diagonal]
        return [adapted(model, is_guide) for model in allowed or models[:1]]

    @cache
    def undiscounted(model: Any) -> ComponentModel:
        return replace(model, is_discounted=False)

    heavy = plain.heavy_tailed
    return replace(
        plain,
        models=each(plain.models),
        guides=lambda model: each(plain.guides(model), True),
        default=None if plain.default is None or is_diagonal else each([plain.default])[0],
        heavy_tailed=heavy and (lambda model: list(map(undiscounted, each(heavy(model))))),
        further=lambda *found: each(plain.further(*found)),
    )
