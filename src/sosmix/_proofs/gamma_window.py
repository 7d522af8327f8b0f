"""The window for gamma components of any shape."""

from dataclasses import dataclass
from functools import partial
from math import comb, factorial
from typing import Any

import numpy as np

from sosmix._proofs.windows import Patches, powers, spread_over
from sosmix._types import Array, IntArray


@dataclass(frozen=True)
class GammaWindow:
    """w = (x / c)ʲ exp(j − j x / c), in the coordinate z = √j (x / c − 1). `sharpness` is √j, at least 1.

    It adds j to a component's shape and j / c to its rate. With v = j / (c × the new rate), which lies in [0, 1],
    a mean μ becomes (1 − v) μ in z, and the k-th cumulant is (k − 1)! (√j + that mean) (v / √j)ᵏ⁻¹.
    """

    sharpness: float
    degree: int
    n = 1

    @property
    def extent(self) -> tuple[float, float]:
        return max(-self.sharpness, -5.0), 5 + 16 / self.sharpness

    def weight(self, z: Array) -> Array:
        relative = np.maximum(z[0] / self.sharpness, -1.0)
        with np.errstate(divide="ignore"):
            return np.exp(self.sharpness**2 * (np.log1p(relative) - relative))

    def reach(self) -> tuple[float, float]:
        # w is larger on the right, where its product with the power falls once z² √j / (√j + z) passes the degree.
        distance = 8 + self.degree**0.5 + (40 + 3 * self.degree) / self.sharpness
        return distance, distance**self.degree * float(self.weight(np.array([distance])))

    def outsiders(self, vertices: Array) -> list[Patches]:
        (low,), (high,) = vertices
        sides = [(partial(self._above, high), high + 1)]
        if low > -self.sharpness:
            sides.append((partial(self._below, low), -low + 1))
        return [
            Patches(1, (self.degree,) * 2, moments, self._moments(np.array([size]), 1.0, 1.0).T, (64, 48))
            for moments, size in sides
        ]

    def probes(self, vertices: Array) -> Array:
        return spread_over(self.outsiders(vertices))

    def _above(self, end: float, patch: IntArray, nearness: Array, spread: Array) -> Array:
        """The windowed means from (1 − spread) end upward."""
        scale = nearness + 0.0 * patch
        return self._moments(end * (1 - spread) * scale + 1 - scale, spread, scale)

    def _below(self, end: float, patch: IntArray, nearness: Array, spread: Array) -> Array:
        """The windowed means from (1 − spread) end down to x = 0, which is reached at nearness 0."""
        scale = nearness + (1 - nearness) / self.sharpness + 0.0 * patch
        return self._moments(end * (1 - spread) * nearness - 1 + nearness, spread, scale)

    def _moments(self, scaled_mean: Array, spread: Array | float, scale: Array | float) -> Array:
        """The moments for the mean scaled_mean / scale, multiplied by scale ** degree."""
        level = scale + scaled_mean / self.sharpness
        cumulants = [scaled_mean] + [
            factorial(k) * level * (scale * spread) ** k / self.sharpness ** (k - 1) for k in range(1, self.degree)
        ]
        moments: list[Any] = [np.ones_like(scaled_mean)]
        for k in range(self.degree):
            moments.append(sum(comb(k, i) * cumulants[i] * moments[k - i] for i in range(k + 1)))
        return np.array(moments) * powers(scale + 0 * scaled_mean, self.degree)[::-1]
