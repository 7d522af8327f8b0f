"""Polynomials as plain data, which a proof can be checked against."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._sdp.enclosures import Enclosure
from sosmix._types import Array, IntArray


@dataclass(eq=False)
class Polynomials:
    """Σ coefficients · z^exponents for z = (x − center) / scale. Call it on points (M, n).

    The numbers are meant exactly as they stand.
    """

    exponents: IntArray
    """Shape (count, n)."""
    coefficients: Array
    """Shape (count,) for one polynomial or (count, L) for several; doubles, or fractions for one polynomial."""
    center: Array
    scale: Array

    def __call__(self, points: Array) -> Array:
        standard = ((np.reshape(points, (-1, len(self.center))) - self.center) / self.scale).T
        powers = np.ones((self.exponents.max(initial=0) + 1, *standard.shape))
        for k in range(1, len(powers)):
            np.multiply(powers[k - 1], standard, out=powers[k])
        values = powers[self.exponents[:, 0], 0]
        for variable in range(1, len(standard)):
            values *= powers[self.exponents[:, variable], variable]
        return values.T @ self.coefficients.astype(float, copy=False)

    def enclosed(self, points: Array, arithmetic: Any = Enclosure) -> Any:
        """The values at `points` (M, n), as an `Enclosure` or as `Balls`."""
        monomials = arithmetic.monomials(points, self.exponents, self.center, self.scale)
        if self.coefficients.dtype == object:
            return (monomials * self.coefficients).row_sums()
        return monomials @ self.coefficients

    def degree(self, degrees: Sequence[int]) -> int:
        """The highest degree of any, where variable i counts `degrees[i]`."""
        if self.exponents.dtype.kind not in "iu" or (self.exponents < 0).any():
            raise ValueError("The exponents of a polynomial must be whole numbers, 0 or more.")
        return int((self.exponents @ np.array(degrees)).max(initial=0))

    def copy(self) -> "Polynomials":
        return Polynomials(*(np.array(part) for part in vars(self).values()))

    def equals(self, other: object) -> bool:
        return type(other) is Polynomials and all(map(np.array_equal, vars(self).values(), vars(other).values()))
