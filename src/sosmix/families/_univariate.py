"""The members of a family on a line: densities, quantiles, and tails with all their digits. `theta` is (K, p)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sosmix._types import Array
from sosmix.families._base import Family, is_own, proof_kind, supports
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families.protocols import HasRoughness


class Sides(NamedTuple):
    """The distribution functions of K members at m points, with all their digits."""

    tails: Array
    """The probability above a point beyond the median, and else minus that up to the point."""
    is_below: Array

    @property
    def below(self) -> Array:
        return ~self.is_below - self.tails

    @property
    def above(self) -> Array:
        return self.is_below + self.tails

    @property
    def cells(self) -> Array:
        """Shape (K, m + 1): the probabilities between the points, and beyond the outermost."""
        return -np.diff(self.tails, prepend=0.0, append=0.0) - np.diff(1.0 * self.is_below, prepend=1.0, append=0.0)


@dataclass(frozen=True)
class Univariate:
    family: Family

    def check(self) -> None:
        column = self.family if isinstance(self.family, CoordinateFamily) else None
        if column is not None and (not column._is_ordered or column._has_atom_at_zero or column._amount == "trials"):
            raise ValueError(
                f"closest_mixture needs a family of ordered values with a density or of counts, which "
                f"{self.family.display_name} is not as given. Choose another, or fit samples with MomentMixture."
            )

    @property
    def is_ordered(self) -> bool:
        return all(own._is_ordered for own in self.family.column_families)

    @property
    def is_discrete(self) -> bool:
        return self.family.discrete_columns(1)[0]

    @cached_property
    def support(self) -> Array:
        return supports(self.family, 1)[:, 0]

    def holds(self, x: Array) -> Array:
        """Whether the points lie in the support."""
        return (x >= self.support[0]) & (x <= self.support[1]) & ((x == np.rint(x)) | (not self.is_discrete))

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
        return column.quick_distribution(*own.T[:, :, None]).ppf(levels)

    @property
    def tail_degree(self) -> int:
        """The power of x with which a member's log-density falls, where all members share one; else 0."""
        return self.family.tail_degree if isinstance(self.family, HasRoughness) else 0

    @property
    def has_roughness(self) -> bool:
        return is_own(self.family) and isinstance(self.family, HasRoughness)

    def roughness(self, theta: Array) -> Array:
        """Shape (K, p): bounds on ∫ |∂⁵p / ∂θᵢ⁵|."""
        assert isinstance(self.family, HasRoughness)
        return np.nan_to_num(np.array(self.family.roughness(theta)).T, nan=np.inf, posinf=np.inf)

    def enclosing(self, corners: Array) -> Array:
        """For boxes with these corners (B, C, p): members (B, ·, p) between whose tails all those of a box lie."""
        assert isinstance(self.family, HasRoughness)
        return self.family.enclosing(corners)

    def extreme_faces(self, box: Array) -> list[Array]:
        """Boxes (p, 2) within this one, in which any expectation takes its extremes.

        A Gaussian's solves the heat equation in the mean and the variance, and so has a maximum principle.
        """
        if len(box) != 2 or proof_kind(self.family) != "normal":
            return [box]
        means, spreads = box
        return [np.array([means, spreads[[0, 0]]]), *(np.array([[mean, mean], spreads]) for mean in means)]

    def sides(self, x: Array, theta: Array) -> Sides:
        """At rising points, which for counts are whole numbers."""
        column, own = self.family.marginal(theta, 0)
        is_below = ~(x > self.quantiles(np.array([0.5]), theta)) | (x < self.support[0])
        is_inside, tails = (x >= self.support[0]) & (x < self.support[1]), np.zeros(is_below.shape)
        is_below &= x < self.support[1]
        for is_upper, sign in ((False, -1), (True, 1)):
            at = (is_below != is_upper) & is_inside
            points, parameters = np.broadcast_to(x, at.shape)[at], own.T.repeat(np.count_nonzero(at, axis=1), axis=1)
            tails[at] = sign * np.exp(column._log_tail(points, is_upper, *parameters))
        return Sides(tails, is_below)

    def stop_losses(self, x: Array, theta: Array, sides: Sides) -> tuple[Array, Array]:
        """E (x − value)₊ and E (value − x)₊, each (K, m)."""
        column, own = self.family.marginal(theta, 0)
        is_inside, gaps = (x >= self.support[0]) & (x < self.support[1]), column.mean(own) - x
        smaller = gaps * sides.tails
        smaller[:, is_inside] += column._mean_beyond(x[is_inside], *own.T[:, :, None])
        return smaller - gaps * ~sides.is_below, smaller + gaps * sides.is_below
