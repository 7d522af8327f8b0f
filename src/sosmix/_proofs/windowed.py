"""Test functions f = q w: a polynomial times a window, and the checks of what is claimed about them."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from sosmix._data.moments.algebra import exponents
from sosmix._proofs.bernstein import are_negative, nodes
from sosmix._proofs.windows import Patches, Window, monomials, taylor_table
from sosmix._types import Array

_EPS = np.finfo(float).eps
# The relative rounding of a value, for each degree of the polynomial: generous for the few operations that it takes.
_ROUNDING = 32 * _EPS
# The cell that is checked is this much smaller than the one that is claimed, which covers the change of coordinates.
_INSET = 1e-9
_FIRST_TILES, _MAX_HALVINGS, _MAX_TILES = 16, 12, 1 << 16
# The floor is sought to this share, as it only scales the bet.
_FLOOR_TOLERANCE = 0.04
# A rounded row's box is cut into parts of about this radius, at most so many along an axis and in all.
_PART_RADIUS, _MAX_CUTS, _MAX_PARTS = 0.01, 6, 1 << 16
_BLOCK = 1 << 11


@dataclass(frozen=True, eq=False)
class WindowedTest:
    """f = q w in the coordinates z = `whitening` (x − `center`) of a line or plane."""

    window: Window
    center: Array
    whitening: Array
    coefficients: Array
    """Of q, in the order of `exponents`."""

    def holds(self, vertices: Array) -> bool:
        """Whether f ≥ −1 everywhere, and E f ≤ 0 under each component whose mean is outside the cell (V, n)."""
        return self.floor() >= -1 and self.gains_nothing_outside(vertices)

    def gains_nothing_outside(self, vertices: Array) -> bool:
        cell = self.cell(vertices)
        return surrounds_origin(cell) and all(self._is_negative_on(patches) for patches in self.window.outsiders(cell))

    def cell(self, vertices: Array) -> Array:
        return (1 - _INSET) * (vertices - self.center) @ self.whitening.T

    def _is_negative_on(self, patches: Patches) -> bool:
        errors = _ROUNDING * self.window.degree * (patches.sizes @ np.abs(self.coefficients))
        return are_negative(np.tensordot(self.coefficients, at_nodes(patches), 1), errors)

    def floor(self) -> float:
        """A value that f is nowhere below, by branch and bound."""
        n, (reach, beyond) = self.window.n, self.window.reach()
        radius, floor = reach / _FIRST_TILES, -float(np.abs(self.coefficients).sum()) * beyond
        centres, children, least = reach * _offsets(n, _FIRST_TILES), _offsets(n, 2), 0.0
        for halvings in range(_MAX_HALVINGS + 1):
            bounds, values = self._enclose(centres, np.full_like(centres, radius * (1 + _INSET)))
            least = min(least, float(values.min()))
            unsettled = ~(bounds >= (1 + _FLOOR_TOLERANCE) * least)
            if halvings == _MAX_HALVINGS or unsettled.sum() > _MAX_TILES or not unsettled.any():
                break
            floor = min(floor, float(bounds[~unsettled].min(initial=0.0)))
            centres = (centres[:, unsettled, None] + radius * children[:, None]).reshape(n, -1)
            radius /= 2
        return float(np.minimum(floor, bounds.min()))

    def least_values(self, points: Array, radii: Array) -> Array:
        """A value (M,) that f is not below within `radii` (M, n) of each point (M, n), given that f ≥ −1."""
        z = self.whitening @ (points - self.center).T
        spans = np.abs(self.whitening) @ (radii + 8 * _EPS * (np.abs(points) + np.abs(self.center))).T
        reach, beyond = self.window.reach()
        result = np.full(len(points), -np.abs(self.coefficients).sum() * beyond)
        near = (np.abs(z) - spans).max(axis=0) < reach
        vague = near & (spans.max(axis=0) > reach)
        result[vague], near = -1.0, near & ~vague
        if near.any():
            z, spans, n = z[:, near], spans[:, near], self.window.n
            affordable = (_MAX_PARTS / near.sum()) ** (1 / n)
            cuts = max(1, int(min(np.ceil(np.median(spans.max(axis=0)) / _PART_RADIUS), _MAX_CUTS, affordable)))
            parts = [self._enclose(z + spans * offset[:, None], spans / cuts)[0] for offset in _offsets(n, cuts).T]
            result[near] = np.min(parts, axis=0)
        return np.maximum(result, -1.0)

    def _enclose(self, z: Array, radii: Array) -> tuple[Array, Array]:
        """Lower bounds of f on the boxes z ± radii, each (n, M), and its values at their centres."""
        window, degree = self.window, self.window.degree
        factors, positions = taylor_table(window.n, degree)
        shifted = factors * self.coefficients[positions]
        values, change = np.empty((2, z.shape[1]))
        for start in range(0, z.shape[1], _BLOCK):
            block = slice(start, start + _BLOCK)
            taylor = shifted @ monomials(z[:, block], degree)
            values[block] = taylor[0]
            change[block] = np.einsum("ij,ij->j", np.abs(taylor[1:]), monomials(radii[:, block], degree)[1:])
        by_degree = np.bincount(exponents(window.n, degree).sum(axis=1), np.abs(self.coefficients))
        size = np.polyval(by_degree[::-1], (np.abs(z) + radii).max(axis=0))
        least = values - change - _ROUNDING * degree * size
        largest = window.weight(np.clip(0.0, z - radii, z + radii)) * (1 + _INSET)
        ends = np.array(list(product((-1, 1), repeat=window.n)))[:, :, None]
        smallest = np.min([window.weight(z + end * radii) for end in ends], axis=0) * (1 - _INSET)
        return least * np.where(least < 0, largest, smallest), values * window.weight(z)


def at_nodes(patches: Patches) -> Array:
    """The moments (C, count, d₁ + 1, …) at the nodes that determine them."""
    return patches.moments(*np.ix_(np.arange(patches.count), *map(nodes, patches.degrees)))


def surrounds_origin(vertices: Array) -> bool:
    """Whether these are the ends of an interval around 0, or go once counterclockwise round a convex polygon."""
    if vertices.shape[1] == 1:
        return len(vertices) == 2 and bool(vertices[0, 0] < 0 < vertices[1, 0])
    corners = vertices @ np.array([1, 1j])
    sides = np.roll(corners, -1) - corners
    angles, turns = np.angle(np.roll(corners, -1) / corners), np.angle(np.roll(sides, -1) / sides)
    return bool((angles > 0).all() and abs(angles.sum() - 2 * np.pi) < 1 and (turns > 0).all())


def _offsets(n: int, count: int) -> Array:
    """The centres (n, countⁿ) of equal tiles of [−1, 1]ⁿ."""
    return (2 * np.indices((count,) * n).reshape(n, -1) + 1) / count - 1
