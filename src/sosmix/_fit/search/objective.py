"""The one penalised likelihood by which all fits are compared, for any K and any model, and the rows that it is for:

    score = the criterion + the penalty for rounding, coincidences and sampling weights

The first two are 0 but for components that are nearly as narrow as the rounding, or both narrow and small.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from sosmix import _criteria as criteria
from sosmix._data.sketch import Sketch
from sosmix._fit.em import Fit, Stopping, over_blocks, run_em
from sosmix._types import Array
from sosmix.families._emissions.component import Component, Parameters
from sosmix.families._emissions.observations import Observations

_KEPT_CELLS = 1 << 16
_FEWEST_WITH_STRAYS = 12
_WARINESS = 8.0
_BLOCK_ROWS = 8192
_BATCH_CELLS = 1 << 17
"""Of the responsibilities of the mixtures that advance together, so that they stay in a processor's cache."""
_FEW_STEPS = 10
_DECISIVE = 2.0
"""Groups that stand apart gain many times their price. Components that trace a shape gain little more than it."""


@dataclass(frozen=True)
class Criterion:
    """BIC or AIC, and what is added to it."""

    name: str
    is_shrunk: bool = False
    """Whether covariance parameters are charged only for what the rows add to their prior."""
    charges_overlap: bool = False
    """Whether uncertain assignments cost what they do in ICL."""
    few_rows: tuple[float, float] = (0, 0)
    """Among about so few rows, the second component pays more, and each further one."""
    wariness: float = 0.0
    """What each further one pays besides, among any number of rows."""


CRITERIA = {
    "auto": Criterion("BIC", few_rows=(80, 80), wariness=2.0),
    "bic": Criterion("BIC"),
    "icl": Criterion("ICL", charges_overlap=True),
    "aic": Criterion("AIC"),
}
CLUSTER_SCORE = Criterion("cluster score", is_shrunk=True, few_rows=(10, 80))


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit, judged on the sample that it was made on."""

    fit: Fit
    sample: Sample

    @property
    def count(self) -> int:
        return self.fit.count

    @property
    def model(self) -> Component:
        return self.fit.model

    @cached_property
    def n_parameters(self) -> int:
        return self.model.n_parameters(self.count)

    @cached_property
    def log_likelihood(self) -> float:
        """In the user's units."""
        return self.fit.log_likelihood + self.sample.offset(self.model)

    @property
    def responsibilities(self) -> Array:
        """Each row's weight shared among the components, shape (K, m)."""
        return self._kept if self.count * len(self.sample.rows) <= _KEPT_CELLS else self.sample.posterior(self.fit)[1]

    @cached_property
    def _kept(self) -> Array:
        return self.sample.posterior(self.fit)[1]

    @property
    def bic(self) -> float:
        return criteria.bic(self.log_likelihood, self.n_parameters, self.sample.size)

    @property
    def aic(self) -> float:
        return criteria.aic(self.log_likelihood, self.n_parameters)

    @cached_property
    def _overlap(self) -> float:
        shares = self.responsibilities
        return criteria.overlap_charge(shares, shares.sum(axis=0))

    @property
    def entropy(self) -> float | None:
        return criteria.relative_entropy(self.responsibilities)

    @property
    def icl(self) -> float:
        return self.bic + self._overlap

    @cached_property
    def criterion(self) -> float:
        overlap = self._overlap if self.sample.criterion.charges_overlap else 0.0
        return self.sample.complexity(self.model, self.fit.statistics[0, :, 0]) - 2 * self.log_likelihood + overlap

    @cached_property
    def _support(self) -> Array:
        """How many rows pin down each component's spread."""
        shares = self.sample.support_shares
        return self.fit.statistics[0, :, 0] * shares if np.ndim(shares) == 0 else self.responsibilities @ shares

    @cached_property
    def is_degenerate(self) -> bool:
        """Whether a component is empty, or has too few rows for a spread of its own."""
        own, least = self.model.collapsing_rows, 0.1
        if self.count > 1:
            # Heavy tails take in strays. A component for one or two would only gain by sitting on them.
            has_strays = self.model.has_heavy_tails and len(self.sample.rows) >= _FEWEST_WITH_STRAYS
            least = max(own + 1.5 if own else least, 2.5 if has_strays else least)
        is_short = np.where(self.model.is_given(self.fit.parameters), False, self._support < least)
        return bool(is_short.any() or self._support.sum() < self.model.least_rows(self.count))

    @cached_property
    def rounding_charge(self) -> float:
        """With it, the likelihood is a lower bound on the probability of the rows' rounding cells."""
        return float(2 * self.fit.statistics[0, :, 0] @ self._rounding_losses)

    @cached_property
    def _rounding_losses(self) -> Array:
        return self.model.rounding_loss(self.fit.statistics, self.fit.parameters)

    @cached_property
    def coincidence_charge(self) -> float:
        """Some few rows always lie nearly on a point or a plane, and no criterion charges for the ways to pick them.

        So a component pays for being narrower than is typical, less and less as it holds more rows.
        """
        own, support = self.model.collapsing_rows, self._support
        if not own or self.count == 1:
            return 0.0
        (volumes,) = self.model.log_volumes(self.fit.statistics, self.fit.parameters)
        narrowness = np.maximum(support @ volumes / support.sum() - volumes, 0) * self.model.narrowing_parameters
        if (is_open := self.sample.has_only_limits).any():  # Such rows fit beside any narrow component.
            support = support - self.responsibilities @ (self.sample.support_shares * is_open)
            narrowness = narrowness * support.clip(0, 1)  # With no other rows, it gains nothing by being narrow.
        return float(2 * (own + 1) * narrowness @ (self._design_effects / np.maximum(support - own, 1)))

    @property
    def penalty(self) -> float:
        return self.rounding_charge + self.coincidence_charge + self.design_charge + self.small_sample_charge

    @property
    def small_sample_charge(self) -> float:
        """BIC's price is asymptotic: among 30 to 60 rows, chance pays it for a component in one sample of twenty.

        At any size, two components of a shared spread can stand in for one wider one at the same price. Several lines
        pass closely through any few rows, which the correction of Naik, Shi and Tsai (2007) allows for.
        """
        criterion = self.sample.criterion
        second, further = (_WARINESS * rows / (rows + self.sample.size) for rows in criterion.few_rows)
        own = self.model.narrowing_parameters
        lines = self.count * (own**2 - 1) / max(self._support.sum() / self.count - own, 1) if own > 1 else 0.0
        return (second + (further + criterion.wariness) * (self.count - 2) + 2 * lines) * (self.count > 1)

    @cached_property
    def _design_effects(self) -> Array:
        """How many times more than in a plain sample chance moves each component's log-likelihood, shape (K,)."""
        if self.sample.design_effects is None:
            return np.ones(self.count)
        return self.responsibilities @ self.sample.design_effects / (self.responsibilities.sum(axis=1) + 1e-100)

    @cached_property
    def design_charge(self) -> float:
        """Under sampling weights each parameter costs in proportion to its design effect (Lumley and Scott, 2015)."""
        return self.sample.price(self.n_parameters) * float(self._design_effects.mean() - 1)

    @property
    def excess_penalty(self) -> float:
        """The first two charges, less the part for rounding that components of the typical width would pay too."""
        counts, losses = self.fit.statistics[0, :, 0], self._rounding_losses
        typical = counts @ losses / (counts @ (losses > 0) + 1e-100)
        return self.coincidence_charge + float(2 * counts @ np.maximum(losses - 2 * typical, 0))

    @cached_property
    def score(self) -> float:
        return float(np.fmin(self.criterion + self.penalty, np.inf))

    @cached_property
    def rank(self) -> tuple[int, float]:
        """Lower is better. Among degenerate fits, a single component is the safest."""
        return min(self.count, 2) if self.is_degenerate else 0, round(self.score, 6)


@dataclass(frozen=True)
class Limits:
    """The user's: on the steps of any run of EM, and on the gain per row at which the last one stops."""

    max_steps: int | None = None
    tolerance: float | None = None

    def any_run(self, stopping: Stopping) -> Stopping:
        if self.max_steps is None:
            return stopping
        accelerate = stopping.accelerate and self.max_steps > _FEW_STEPS
        cycles = min(stopping.max_cycles, (self.max_steps - 1) // (3 if accelerate else 1))
        return replace(stopping, max_cycles=cycles, accelerate=accelerate)

    def final(self, stopping: Stopping, size: float) -> Stopping:
        return stopping if self.tolerance is None else replace(stopping, tolerance=self.tolerance * size)


NO_LIMITS = Limits()


class Sample:
    """The sketch's weights are scaled to its effective size, so that a subsample claims no more than it knows."""

    def __init__(self, sketch: Sketch, criterion: Criterion, limits: Limits = NO_LIMITS) -> None:
        self.limits, self.batch, self.design_effects = limits, sketch.batch, sketch.design_effects
        self.rows, self.criterion, self.size = sketch.rows, criterion, sketch.effective_size
        self.weights = sketch.weights * (self.size / sketch.total)
        self._observed: dict[object, tuple[Observations, list[Observations], float]] = {}

    def _in_coordinates(self, model: Component) -> tuple[Observations, list[Observations], float]:
        if model.coordinates not in self._observed:
            whole, starts = model.observe(self.batch, self.weights), range(0, len(self.rows), _BLOCK_ROWS)
            blocks = [whole.take(np.s_[i : i + _BLOCK_ROWS]) for i in starts] if len(starts) > 1 else [whole]
            self._observed[model.coordinates] = whole, blocks, float(whole.offsets @ self.weights)
        return self._observed[model.coordinates]

    def observed(self, model: Component) -> Observations:
        return self._in_coordinates(model)[0]

    def offset(self, model: Component) -> float:
        """The log-likelihood that the model's densities leave out."""
        return self._in_coordinates(model)[2]

    @cached_property
    def support_shares(self) -> Array:
        """How much each unit of a row's weight does to pin down a spread: (m,), or one number for all rows."""
        if self.design_effects is None:
            return np.array(max(1.0, len(self.rows) / self.size))
        return 1 / self.design_effects

    @cached_property
    def has_only_limits(self) -> Array:
        """Shape (m,): whether no cell of a row is exact or lies between two ends."""
        lower, upper = self.batch.lower, self.batch.upper
        return np.zeros(1, dtype=bool) if lower is None or upper is None else np.isinf(upper - lower).all(axis=1)

    @cached_property
    def least_pinned(self) -> float:
        """The least share of a column's cells that are not censored, down to a tenth."""
        lower, upper = self.batch.lower, self.batch.upper
        if lower is None or upper is None:
            return 1.0
        return max(1 - float((self.weights @ (np.isinf(lower) ^ np.isinf(upper))).max() / self.size), 0.1)

    def price(self, n_parameters: float) -> float:
        """What the criterion charges for so many parameters."""
        return (
            criteria.aic(0, n_parameters) if self.criterion.name == "AIC" else criteria.bic(0, n_parameters, self.size)
        )

    def complexity(self, model: Component, counts: Array) -> float:
        """What the criterion charges for a mixture whose components hold so many rows (K,)."""
        discount = model.prior_discount(counts) if self.criterion.is_shrunk else 0.0
        return self.price(model.n_parameters(len(counts))) - discount

    def surcharge(self, model: Component, count: int, easy: int) -> float:
        """What components beyond `easy` must gain, on top of their price, to be worth the time to look for them."""
        return _DECISIVE * self.price(model.n_parameters(count) - model.n_parameters(min(count, easy)))

    def posterior(self, fit: Fit) -> tuple[Array, Array]:
        """Each row's log-probability without its offset (m,), and the responsibilities (K, m)."""
        model, parts = fit.model, []
        for data in self._in_coordinates(model)[1]:
            joint = model.evaluate(data, fit.parameters, fit.log_weights)[0]
            parts.append((model.share_out(data, fit.parameters, joint)[0], joint[0]))
        densities, shares = zip(*parts, strict=True)
        return parts[0] if len(parts) == 1 else (np.concatenate(densities), np.hstack(shares))

    def statistics(self, model: Component, responsibilities: Array) -> Array:
        """Shape (B, K, S), from (B, K, m)."""
        parts = (model.first_statistics(data, own) for data, own in self.blocks(model, responsibilities))
        return reduce(model.pooled, parts)

    def blocks(self, model: Component, values: Array) -> Iterator[tuple[Observations, Array]]:
        """Runs of rows that fit in a processor's cache, each with its part of `values` (..., m)."""
        for start, data in zip(range(0, len(self.rows), _BLOCK_ROWS), self._in_coordinates(model)[1], strict=True):
            yield data, values[..., start : start + _BLOCK_ROWS]

    def fitted(
        self, model: Component, starts: Iterable[Array], stopping: Stopping, bar: float = np.inf
    ) -> list[Candidate]:
        """EM from each of these responsibilities (K, m), given up early if the score cannot fall below `bar`."""
        return self._run(model, [self.statistics(model, start[None]) for start in starts], None, stopping, bar)

    def resumed(self, earlier: Sequence[Candidate], stopping: Stopping, bar: float = np.inf) -> list[Candidate]:
        """More EM for fits of one model and K, which may have been made on another sample."""
        fits, statistics = [candidate.fit for candidate in earlier], []
        for candidate in earlier:
            statistics.append(candidate.fit.statistics.copy())
            statistics[-1][:, :, 0] *= self.size / candidate.sample.size
        return self._run(fits[0].model, statistics, [fit.parameters for fit in fits], stopping, bar)

    def _run(
        self, model: Component, starts: list[Array], last: list[Parameters] | None, stopping: Stopping, bar: float
    ) -> list[Candidate]:
        e_step, stopping, found = (
            partial(over_blocks, model, self._in_coordinates(model)[1]),
            self.limits.any_run(stopping),
            [],
        )
        for group in self._groups(starts, model.cost, stopping.first_round is not None):
            counts = [start.shape[1] for start in starts[group]]
            statistics = np.concatenate([_padded(start, max(counts)) for start in starts[group]])
            parameters = last and last[0]._make(map(np.concatenate, zip(*last[group], strict=True)))
            goals = None
            if bar < np.inf:
                goals = np.array(
                    [self.complexity(model, start[0, :, 0]) - bar for start in starts[group]]
                ) / 2 - self.offset(model)
            found += run_em(model, e_step, statistics, stopping, parameters=parameters, goals=goals)
        return [Candidate(fit, self) for fit in found]

    def _groups(self, starts: list[Array], cost: int, is_race: bool) -> Iterator[slice]:
        """Of the starts that advance together. Those with one K stay together if they race."""
        width, first = min(len(self.rows), _BLOCK_ROWS) * cost, 0
        size = max(1, _BATCH_CELLS // max((max(start.shape[2], width) * start.shape[1] for start in starts), default=1))
        for end, start in enumerate(starts, start=1):
            if end == len(starts) or (end - first >= size and not (is_race and starts[end].shape == start.shape)):
                yield slice(first, end)
                first = end


def _padded(statistics: Array, count: int) -> Array:
    if statistics.shape[1] == count:
        return statistics
    padded = statistics[:, np.minimum(np.arange(count), statistics.shape[1] - 1)]
    padded[:, statistics.shape[1] :, 0] = 0
    return padded
