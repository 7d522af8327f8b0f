"""The one penalised likelihood by which all fits are compared, for any K and any model:

    score = the criterion + the penalty for rounding, coincidences and sampling weights

The first two are 0 but for components that are nearly as narrow as the rounding, or both narrow and small.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from sosmix import _criteria as criteria
from sosmix._em.loop import Fit
from sosmix._types import Array
from sosmix.families._components.component import Component

if TYPE_CHECKING:
    from sosmix._selection.sample import Sample

_KEPT_CELLS = 1 << 16
_FEWEST_WITH_STRAYS = 12
_WARINESS = 8.0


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
        return bool(self._support.min() < least or self._support.sum() < self.model.least_rows(self.count))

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

        At any size, two components of a shared spread can stand in for one wider one at the same price.
        """
        criterion = self.sample.criterion
        second, further = (_WARINESS * rows / (rows + self.sample.size) for rows in criterion.few_rows)
        return (second + (further + criterion.wariness) * (self.count - 2)) * (self.count > 1)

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
