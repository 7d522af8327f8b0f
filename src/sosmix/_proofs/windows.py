"""Windows under which a family's moments are polynomials, and the components that a test must hold against.

A component times a window w is a positive multiple of another member of the family. So E[q w] has the sign of a
polynomial in the new parameters, for any polynomial q, however heavy the tails of a mixture are.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from math import comb, factorial
from typing import Any, Protocol

import numpy as np

from sosmix._data.moments.algebra import exponents
from sosmix._native.proofs import gaussian_moments
from sosmix._proofs.cells import half_planes
from sosmix._types import Array, IntArray

# The directions of a plane are covered by fans, each rational in one slope. They overlap a little: tan 30° = 0.5774.
_FANS, _WIDEST_SLOPE = 3, 0.578
# A search starts on needles along lines at these angles and distances from 0, and on points along rays.
_PROBE_ANGLES, _PROBE_RAYS = 10, 32
_PROBE_DISTANCES = np.array([-2.2, -1.4, -0.85, -0.4, 0, 0.4, 0.85, 1.4, 2.2])
_PROBE_VARIANCES = np.array([0.2, 0.45, 0.7, 0.95])
_PROBE_NEARNESS = np.array([1, 0.85, 0.7, 0.55, 0.4, 0.25, 0.1])


@dataclass(frozen=True, eq=False)
class Patches:
    """`count` sets of windowed components, each the image of a unit box."""

    count: int
    degrees: tuple[int, ...]
    """Of the moments, in each coordinate of the box."""
    moments: Callable[..., Array]
    """(patch, *coordinates) → positive multiples (C, …) of the windowed moments. The arguments broadcast."""
    sizes: Array
    """(count, C): no moment, and no sum of the absolute values of its terms, is larger."""
    resolution: tuple[int, ...]
    """The points along each coordinate that find every peak of a test's expectation."""


class Window(Protocol):
    """A weight w(z) ≤ 1 with its peak at z = 0 and a width of about 1, for polynomials of some degree."""

    def __hash__(self) -> int: ...

    @property
    def n(self) -> int: ...

    @property
    def degree(self) -> int: ...

    @property
    def extent(self) -> tuple[float, float]:
        """The range of each coordinate in which a test function is shaped."""

    def weight(self, z: Array) -> Array:
        """At points (n, M). It falls as any coordinate moves away from 0."""

    def reach(self) -> tuple[float, float]:
        """A distance R ≥ 1, and a bound on w(z) max|zᵢ| ** degree wherever max|zᵢ| ≥ R."""

    def outsiders(self, vertices: Array) -> list[Patches]:
        """If E[q w] ≤ 0 for these, it is so for each component whose mean is outside the cell (V, n) around 0."""

    def probes(self, vertices: Array) -> Array:
        """Positive multiples (C, L) of the moments of some hundreds of those, well spread, for a search to start on."""


@dataclass(frozen=True)
class GaussianWindow:
    """w(z) = exp(−|z|² / 2) in one or two dimensions, for Gaussians of any covariance and their scale mixtures.

    Two steps leave few Gaussians to check. One whose mean is beyond a side of the cell is a mixture of needles
    (covariances of rank one) whose means are beyond that side. And a needle is the law of a Brownian motion on its
    line: stopped where it meets the cell, it is a mixture of points outside and of needles centred on the boundary.
    """

    n: int
    degree: int
    extent = (-5.0, 5.0)

    def weight(self, z: Array) -> Array:
        return np.exp(-0.5 * np.square(z).sum(axis=0))

    def reach(self) -> tuple[float, float]:
        distance = 8 + self.degree**0.5  # The product falls from √degree on.
        return distance, distance**self.degree * float(np.exp(-(distance**2) / 2))

    def outsiders(self, vertices: Array) -> list[Patches]:
        d, count = self.degree, len(vertices)
        ends = np.roll(vertices, -1, axis=0)
        orders = exponents(self.n, d).sum(axis=1)
        far = np.maximum(np.linalg.norm(vertices, axis=1), np.linalg.norm(ends, axis=1))[:, None]
        points = np.maximum(far, 1.0) ** orders
        # The mean of a windowed needle is within `far` of 0, and its variance at most 1: these bound E(far + |Z|)ᵏ.
        needles = 2 * _gaussian_moments(d, [np.maximum(far[:, 0], 1.0)], [[np.ones(1)]])[orders].T
        if self.n == 1:
            return [
                Patches(count, (d,), partial(_points_on_line, d, vertices[:, 0]), points, (64,)),
                Patches(count, (d,), partial(_needles_on_line, d, vertices[:, 0]), needles, (64,)),
            ]
        sides, fine = (d, vertices.T, (ends - vertices).T), (3 * d - 4, d + 2, 2 * d - 3)
        return [
            Patches(count, (d, d), partial(_points_in_plane, *sides), points, (4 * d, 3 * d)),
            Patches(_FANS * count, (d, d, 2 * d), partial(_needles, *sides), needles.repeat(_FANS, 0), fine),
        ]

    def probes(self, vertices: Array) -> Array:
        if self.n == 1:
            return spread_over(self.outsiders(vertices))
        normals, offsets = half_planes(vertices)
        # Lines at even angles and distances from 0, each with the two points at which it leaves the cell.
        directions = np.exp(2j * np.pi * np.arange(2 * _PROBE_ANGLES) / (2 * _PROBE_ANGLES) + 0.1j)[:, None]
        feet = 1j * directions * _PROBE_DISTANCES
        sides = (normals @ np.array([1, -1j]))[:, None, None]
        rates, rooms = (sides * directions).real, offsets[:, None, None] - (sides * feet).real
        with np.errstate(divide="ignore", invalid="ignore"):
            exits = np.where(rates > 0, rooms / rates, np.inf).min(axis=0)
            entries = np.where(rates < 0, rooms / rates, -np.inf).max(axis=0)
        exits = np.where(entries < exits, exits, 0.0)  # A line that misses the cell is outside all along.
        variances = _PROBE_VARIANCES[:, None, None]
        means, u, v = feet + directions * exits * (1 - variances), directions.real, directions.imag
        covariance = [[variances * u * u, variances * u * v], [variances * u * v, variances * v * v]]
        needles = _gaussian_moments(self.degree, [means.real, means.imag], covariance)
        rays = np.exp(2j * np.pi * np.arange(_PROBE_RAYS) / _PROBE_RAYS)
        nearness = _PROBE_NEARNESS[:, None] * ((sides[:, 0] * rays).real / offsets[:, None]).max(axis=0)
        corners = monomials(vertices.T, self.degree)
        points = _homogeneous(self.degree, rays.real, rays.imag, nearness)
        return np.hstack([needles.reshape(len(corners), -1), points.reshape(len(corners), -1), corners])


def spread_over(outsiders: list[Patches]) -> Array:
    """The moments (C, L) on a grid at half the patches' resolution."""
    grids = [np.ix_(np.arange(p.count), *[np.linspace(0, 1, size // 2) for size in p.resolution]) for p in outsiders]
    return np.hstack([p.moments(*g).reshape(p.sizes.shape[1], -1) for p, g in zip(outsiders, grids, strict=True)])


def _points_on_line(degree: int, ends: Array, end: IntArray, nearness: Array) -> Array:
    """The point end / nearness, its powers multiplied by nearness ** degree."""
    return np.array([ends[end] ** k * nearness ** (degree - k) for k in range(degree + 1)])


def _needles_on_line(degree: int, ends: Array, end: IntArray, variance: Array) -> Array:
    """N(end, s²) under the window has the variance s² / (1 + s²), and its mean shrinks by 1 − variance."""
    return _gaussian_moments(degree, [ends[end] * (1 - variance)], [[variance]])


def _points_in_plane(degree: int, starts: Array, steps: Array, side: IntArray, along: Array, nearness: Array) -> Array:
    x, y = starts[:, side] + along * steps[:, side]
    return _homogeneous(degree, x, y, nearness)


def _homogeneous(degree: int, x: Array, y: Array, nearness: Array) -> Array:
    xs, ys, scales = (powers(values, degree) for values in (x, y, nearness))
    a, b = exponents(2, degree).T
    return np.einsum("c...,c...->c...", xs[a] * ys[b], scales[degree - a - b])


def _needles(
    degree: int, starts: Array, steps: Array, patch: IntArray, along: Array, variance: Array, turn: Array
) -> Array:
    """Needles centred on a side, in one of the fans of directions."""
    side, fan = np.divmod(patch, _FANS)
    x, y = starts[:, side] + along * steps[:, side]
    cosine, sine = np.cos(np.pi * fan / _FANS), np.sin(np.pi * fan / _FANS)
    slope = _WIDEST_SLOPE * (2 * turn - 1)
    u, v, square = cosine - slope * sine, sine + slope * cosine, 1 + slope**2
    spread = variance / square
    shift = spread * (u * x + v * y)
    covariance = [[spread * u * u, spread * u * v], [spread * u * v, spread * v * v]]
    moments = _gaussian_moments(degree, [x - shift * u, y - shift * v], covariance)
    moments *= (square / (1 + _WIDEST_SLOPE**2)) ** degree  # This clears the denominators.
    return moments


def _gaussian_moments(degree: int, mean: list[Array], covariance: list[list[Array]]) -> Array:
    """By Stein's identity, in the order of `exponents`."""
    n, shape = len(mean), np.broadcast_shapes(*map(np.shape, mean))
    steps, given = _recursion(n, degree), np.empty((n + n * n, *shape))
    for row, values in zip(given, chain(mean, *covariance), strict=True):
        row[...] = values
    return gaussian_moments(steps, given[:n], given[n:])


@cache
def _recursion(n: int, degree: int) -> IntArray:
    """For each moment but the first: an axis, the moment one lower in it, and for each axis a factor and a moment."""
    listed, unit = exponents(n, degree), np.eye(n, dtype=int)
    position = {tuple(row): index for index, row in enumerate(listed)}
    steps = []
    for row in listed[1:]:
        axis = int(row.argmax())
        parent = row - unit[axis]
        terms = [(parent[j], position.get(tuple(parent - unit[j]), 0)) for j in range(n)]
        steps.append([axis, position[tuple(parent)], *chain(*terms)])
    return np.array(steps)


def powers(values: Array, degree: int) -> Array:
    """Shape (degree + 1, …)."""
    result = np.ones((degree + 1, *np.shape(values)))
    for k in range(degree):
        np.multiply(result[k], values, out=result[k + 1])
    return result


def monomials(z: Array, degree: int) -> Array:
    """Shape (C, M) at points (n, M), in the order of `exponents`."""
    table, listed = powers(z, degree), exponents(len(z), degree)
    result = table[listed[:, 0], 0]
    for axis in range(1, len(z)):
        result *= table[listed[:, axis], axis]
    return result


@cache
def cushion(n: int, degree: int) -> Array:
    """The coefficients (C,) of a polynomial that is positive and of full degree: the series of exp(|z|² / 2)."""
    return np.array(
        [
            0.0 if (row % 2).any() else 1 / np.prod([2.0 ** (k // 2) * factorial(k // 2) for k in row])
            for row in exponents(n, degree)
        ]
    )


@cache
def taylor_table(n: int, degree: int) -> tuple[Array, IntArray]:
    """With (factors, positions), (factors * c[positions]) @ monomials(z) are the Taylor coefficients of c at z."""
    listed = exponents(n, degree)
    position = {tuple(row): index for index, row in enumerate(listed)}
    factors, positions = np.zeros((len(listed),) * 2), np.zeros((len(listed),) * 2, dtype=np.intp)
    for i, order in enumerate(listed.tolist()):
        for j, rest in enumerate(listed.tolist()):
            total = tuple(a + b for a, b in zip(order, rest, strict=True))
            if total in position:
                factors[i, j], positions[i, j] = np.prod(list(map(comb, total, order))), position[total]
    return factors, positions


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
