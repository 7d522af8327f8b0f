"""Which kind of proof holds for a family, and the families of one parameter as exponential families of their mean.

What is proven of a class need not hold for a user's subclass of it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._base import is_own, proof_kind
from sosmix.families._natural import NaturalRows
from sosmix.families.protocols import HasNaturalForm, IndependentColumns, natural_rows


@dataclass(frozen=True)
class MeanFamily:
    """Densities h(x) exp(η x − A(η)) of one column. The parameter of each is a multiple of its mean."""

    family: Any

    @classmethod
    def of(cls, family: Family) -> "MeanFamily | None":
        has_one_parameter = proof_kind(family) is not None and len(family.parameter_names(1)) == 1
        return cls(family) if has_one_parameter and isinstance(family, HasNaturalForm) else None

    @property
    def is_discrete(self) -> bool:
        return bool(self.family.discrete_columns(1)[0])

    @property
    def support(self) -> Array:
        return self.family.data_domain(1)[0]

    def natural(self, means: Array) -> Array:
        """η, which rises with the mean."""
        return self.family.natural_parameter(means)

    def log_density(self, values: Array, means: Array) -> Array:
        """Shape (K, M)."""
        return self.family.log_density(values[:, None], self._parameters(means))

    def quantiles(self, levels: Array, means: Array) -> Array:
        """Shape (K, L)."""
        return self.family.distribution(self._parameters(means)).ppf(levels)

    def chances(self, edges: Array, means: Array) -> Array:
        """(K, E + 1): of the bins that rising `edges` (E,) part, each with its upper edge."""
        below = self.family.distribution(self._parameters(means)).cdf(edges)
        return np.diff(below, prepend=0.0, append=1.0).clip(0)

    def tails(self, cuts: Array, means: Array) -> tuple[Array, Array]:
        """The chances (K, C) of a value up to each cut, and of one above it."""
        law = self.family.distribution(self._parameters(means))
        return law.cdf(cuts), law.sf(cuts)

    def _parameters(self, means: Array) -> Array:
        return means[:, None] / self.family.mean(np.ones((1, 1)))


def has_proof(family: Family) -> bool:
    """Whether a least number of components can be proven, in some column."""
    is_by_column = isinstance(family, IndependentColumns) and is_own(family)
    return any(map(proof_kind, family.column_families if is_by_column else [family]))


def bounded_rows(family: Family, batch: Batch) -> NaturalRows | None:
    """Exact rows of one column in their natural form, if their likelihood has a bound."""
    is_exact = batch.n == 1 and batch.lower is None and batch.window_low is None
    rows = natural_rows(family, batch) if is_exact and is_own(family) else None
    return rows if rows is not None and rows.is_bounded.all() else None
