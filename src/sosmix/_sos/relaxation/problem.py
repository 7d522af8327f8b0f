"""The statement of a relaxation, checked before anything is built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import Degrees, graded_exponents
from sosmix._sos.relaxation.distance import Distance
from sosmix._sos.relaxation.limits import check_memory, check_order, estimated_seconds
from sosmix._sos.solver.identities import Polynomials
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._base import check_moments
from sosmix.families._sets.polynomial import Polynomial
from sosmix.families._sets.region import Region


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise distance(target, mixture of φ) + regularization · ∫ R dφ over φ on the region, at one order."""

    target: Moments
    family: Family
    distance: Distance
    order: int
    region: Region
    regularization: float = 0.0
    regularizer: Polynomial | None = None
    """None for the paper's Σ θ^(2γ) over 0 < |γ| ≤ order."""
    confine: bool = False
    margin: float = 0.0
    standard: tuple[Array, Array] | None = None
    """A centre and a scale (p,) of θ for the paper's regularizer, to free it from the data's units."""

    def __post_init__(self) -> None:
        check_order(self.order)
        n = self.target.n_features
        check_memory(self.distance, n, self.order, self.free_degrees)
        self.target._require(2 * self.order, f"A relaxation of order {self.order}")
        check_moments(self.family, self.target)
        for name, value in (("regularization", self.regularization), ("margin", self.margin)):
            if not 0 <= value < np.inf:
                raise ValueError(f"{name} must be a finite number, 0 or more, not {value!r}.")
        if not self.free.any():
            raise ValueError("The parameter set is a single point. Widen it, or use distance_bound for that component.")
        if self.lowest_order > self.order:
            raise ValueError(
                f"The parameter set or the regularizer has too high a degree (a variance counts twice) for order "
                f"{self.order}. Raise the order to {self.lowest_order}."
            )

    @cached_property
    def degrees(self) -> Degrees:
        return self.family.parameter_degrees(self.target.n_features)

    @cached_property
    def lowest_order(self) -> int:
        least = least_order(self.family, self.region, self.target.n_features)
        return least if self.regularizer is None else max(least, (self.regularizer.degree(self.degrees) + 1) // 2)

    @property
    def seconds(self) -> float:
        """About how long one solve takes."""
        n, is_regularized = self.target.n_features, self.regularization > 0
        return estimated_seconds(self.distance, n, self.order, self.free_degrees, is_regularized=is_regularized)

    @property
    def support(self) -> Array | None:
        """The range (n, 2) to which the measures on the data's space are confined."""
        return self.family.data_domain(self.target.n_features) if self.confine else None

    @cached_property
    def free(self) -> Array:
        """Which parameters the region does not fix."""
        return self.region.box[:, 1] > self.region.box[:, 0]

    @cached_property
    def free_degrees(self) -> Degrees:
        return tuple(np.array(self.degrees)[self.free].tolist())

    @property
    def floor(self) -> float:
        """A bound on the optimum that needs no proof."""
        return 0.0 if self.regularizer is None or not self.regularization else -np.inf

    def completed(self, points: Array) -> Array:
        """Full parameters (M, p) from the free ones."""
        if points.shape[1] == len(self.free):
            return points
        theta = np.tile(self.region.box[:, 0], (len(points), 1))
        theta[:, self.free] = points
        return theta

    @cached_property
    def regularizer_polynomial(self) -> Polynomials:
        """R in all parameters."""
        center, scale = np.zeros(len(self.degrees)), np.ones(len(self.degrees))
        if self.regularizer is not None:
            coefficients = np.array(list(self.regularizer.terms.values()), dtype=object)
            return Polynomials(self.regularizer.exponents, coefficients, center, scale)
        table = 2 * graded_exponents(self.degrees, self.order)[1:]
        return Polynomials(table, np.ones(len(table)), *(self.standard or (center, scale)))

    def penalty(self, theta: Array) -> Array:
        """regularization · R at `theta` (M, p)."""
        return self.regularization * self.regularizer_polynomial(theta) if self.regularization else np.zeros(len(theta))


def least_order(family: Family, region: Region, n: int) -> int:
    """The lowest order at which every constraint of the region has a block."""
    degrees = family.parameter_degrees(n)
    return max([*degrees, *((g.degree(degrees) + 1) // 2 for g in (*region.inequalities, *region.equalities))])
