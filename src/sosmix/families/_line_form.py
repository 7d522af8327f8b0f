"""What the search for the closest mixture may ask of a family in one column. `theta` has shape (K, p)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily


@dataclass(frozen=True)
class LineForm:
    family: Family

    def check(self) -> None:
        column = self.family if isinstance(self.family, CoordinateFamily) else None
        if column is not None and (not column._is_ordered or column._has_atom_at_zero or column._amount == "trials"):
            raise ValueError(
                f"closest_mixture needs a family of ordered values with a density or of counts, which "
                f"{self.family._label} is not as given. Choose another, or fit samples with MomentMixture."
            )

    @property
    def is_discrete(self) -> bool:
        return self.family.discrete_columns(1)[0]

    @property
    def support(self) -> Array:
        return self.family._supports(1)[:, 0]

    def log_densities(self, x: Array, theta: Array) -> Array:
        """Shape (K, m), for points inside the support."""
        column, own = self.family.marginal(theta, 0)
        return column.log_pdf(x, *own.T[:, :, None])

    def tails(self, x: Array, is_upper: bool, theta: Array) -> Array:
        """Shape (K, m): the probability above each point, or else of at most that."""
        column, own = self.family.marginal(theta, 0)
        return np.exp(column._log_tail(x, is_upper, *own.T[:, :, None]))

    def quantiles(self, levels: Array, theta: Array) -> Array:
        """Shape (K, m)."""
        column, own = self.family.marginal(theta, 0)
        return column._quick_distribution(*own.T[:, :, None]).ppf(levels)

    @property
    def tail_degree(self) -> int:
        """The power of x with which a member's log-density falls, where all members share one; else 0."""
        if self.family._has_normal_moments or self.family._structure_name is not None:
            return 2
        return int(
            self.family._label.removesuffix("-estimated") in ("exponential", "gamma", "poisson", "negative-binomial")
        )
