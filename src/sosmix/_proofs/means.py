"""The families of one parameter, as exponential families indexed by their mean."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._types import Array
from sosmix.families import Family

_NATURAL_PARAMETERS: dict[str, Callable[[Any, Array], Array]] = {
    "poisson": lambda family, mean: np.log(mean),
    "binomial": lambda family, mean: np.log(mean / (family.trials - mean)),
    "negative-binomial": lambda family, mean: -np.log1p(family.size / mean),
    "exponential": lambda family, mean: -1 / mean,
    "gamma": lambda family, mean: -family.shape / mean,
    "gaussian-known": lambda family, mean: mean / np.ravel(family.matrix)[0],
}


def own_name(family: Family) -> str | None:
    """None for a subclass that only inherits a name: what is proven of its parent need not hold for it."""
    return vars(type(family)).get("name")


@dataclass(frozen=True)
class MeanFamily:
    """Densities h(x) exp(η x − A(η)) of one column. The parameter of each is a multiple of its mean."""

    family: Any

    @classmethod
    def of(cls, family: Family) -> "MeanFamily | None":
        known = own_name(family) in _NATURAL_PARAMETERS and len(family.parameter_names(1)) == 1
        return cls(family) if known else None

    @property
    def is_discrete(self) -> bool:
        return bool(self.family.discrete_columns(1)[0])

    @property
    def support(self) -> Array:
        return self.family.data_domain(1)[0]

    def natural(self, means: Array) -> Array:
        """η, which rises with the mean."""
        return _NATURAL_PARAMETERS[self.family.name](self.family, means)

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
