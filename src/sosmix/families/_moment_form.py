"""What relaxations and fits to moments may ask of a family."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._moments import Moments
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily


@dataclass(frozen=True)
class MomentForm:
    family: Family

    def require(self, purpose: str) -> None:
        """Refuse a family whose moments are no polynomials."""
        self.family._require_polynomial_moments(purpose)

    def check(self, target: Moments) -> None:
        self.require("relaxations and fits to moments alone")
        wanted = self.family.log_columns(target.n_features)
        if target.log != wanted:
            raise ValueError(
                f"The {self.family._label} family needs moments with log={list(wanted)}, but these have "
                f"log={list(target.log)}. Compute them again with that argument, or choose another family."
            )

    @property
    def is_normal(self) -> bool:
        """Whether the moments follow from the mean and the covariance by Stein's identity."""
        return self.family._has_normal_moments

    @property
    def is_product(self) -> bool:
        """Whether they are products of the columns' own."""
        return self.family._has_independent_columns

    @property
    def has_cumulants(self) -> bool:
        """Whether a family of one variable gives them, in place of raw moments."""
        return getattr(type(self.family), "cumulant", None) not in (None, CoordinateFamily.cumulant)

    def mean_parameters(self, n: int) -> list[int]:
        """The positions in θ of the parameters that set the means."""
        return self.family._mean_parameters(n)

    @property
    def compact(self) -> Family:
        """The same distributions in the parameters that give the smallest relaxation."""
        return self.family._for_relaxation()

    def to_compact(self, theta: Array) -> Array:
        return self.family._to_relaxation(theta)

    def from_compact(self, theta: Array) -> Array:
        return self.family._from_relaxation(theta)

    @property
    def structure(self) -> str | None:
        """The covariance type that θ describes."""
        return self.family._structure_name

    def structures(self, covariance_type: str) -> tuple[str, ...]:
        """Those to compare when this one is asked for; none if the covariance cannot be shaped."""
        return self.family._free_structures(covariance_type)

    def holding(self, structure: str, is_correlated: bool) -> Family:
        """The family, or the nearest whose members can have the structure."""
        return self.family._holding(structure, is_correlated)

    def column(self, theta: Array, column: int) -> Any:
        """One column of the members θ (K, p), with the `pdf`, `cdf` and `ppf` of SciPy's, giving shape (K, ·)."""
        family, own = self.family.marginal(theta, column)
        return family._quick_distribution(*np.moveaxis(own, 1, 0)[:, :, None])
