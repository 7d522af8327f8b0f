"""Each distance as a convex function of what a mixture puts in the cells between some edges.

Any `slopes` give a bound by duality: no mixture is closer than the sum of the `terms` plus the least of
`features(θ) @ slopes` over the parameter set. That product is the expectation of a function, the `potential`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from sosmix._sos.targets.nodes import Nodes
from sosmix._sos.targets.target import Target
from sosmix._types import Array
from sosmix.families._univariate import Univariate

_MOST_STEPS = 40
_ROUNDING = 1e-13
"""Of the sums, and the share of a target that can lie beyond its nodes."""


class CellProblem(ABC):
    def __init__(self, target: Target, laws: Univariate, edges: Array) -> None:
        self.target, self.laws, self.edges = target, laws, edges

    def features(self, theta: Array) -> Array:
        """Shape (C, J). Those of a mixture are their weighted sum."""
        return self.laws.sides(self.edges, theta).cells

    @abstractmethod
    def slopes(self, features: Array, slack: float, distance: float) -> tuple[Array, Array]:
        """The first and second derivatives (J,), with any kinks rounded by about `slack` of the `distance`."""

    @abstractmethod
    def terms(self, slopes: Array, parts: int) -> Array:
        """Those of the bound that come from the target, with the target's panels cut in so many parts."""

    @abstractmethod
    def is_feasible(self, slopes: Array) -> bool:
        """Whether weak duality holds for them."""

    def bound(self, slopes: Array, least: float, parts: int = 1) -> float:
        """Given the least expectation of the potential. It allows for the change from panels twice as wide, and for
        the mass that the nodes misplace."""
        rough, terms = self.terms(slopes, parts), self.terms(slopes, 2 * parts)
        error = 2 * abs(terms.sum() - rough.sum()) + _ROUNDING * np.abs(terms).sum()
        return float(
            self._for_the_true_target(terms.sum() - error + least, slopes, self.target.finer(parts, self.edges))
        )

    @abstractmethod
    def _for_the_true_target(self, bound: float, slopes: Array, nodes: Nodes) -> float:
        """From a bound for these nodes."""

    def _misplaced(self, values: Array, nodes: Nodes) -> float:
        """The error in the target's mean of a function with these values in the cells."""
        own = np.abs(values[np.searchsorted(self.edges, nodes.x)])
        return float(nodes.errors @ own + (nodes.lost + _ROUNDING) * np.ptp(values))

    def potential(self, slopes: Array) -> tuple[Array, Array]:
        """Its values at the left and the right end of each cell, the two outer ones included. It is linear between."""
        return slopes, slopes

    def _masses_by(self, parts: int) -> Array:
        nodes = self.target.finer(parts, self.edges)
        return np.bincount(np.searchsorted(self.edges, nodes.x), nodes.weights, len(self.edges) + 1)

    @cached_property
    def masses(self) -> Array:
        return self._masses_by(1)


class KLCells(CellProblem):
    """For g > 0, KL ≥ 1 + E log g under the target − E g under the mixture (Donsker and Varadhan, 1975)."""

    def slopes(self, features: Array, slack: float, distance: float) -> tuple[Array, Array]:
        ratios = self.masses / (heights := np.maximum(features, 1e-140))
        return -ratios, ratios / heights

    def terms(self, slopes: Array, parts: int) -> Array:
        masses = self.masses if parts == 1 else self._masses_by(parts)
        return np.append(masses * np.log(np.maximum(-slopes, 1e-300)), 1.0)

    def is_feasible(self, slopes: Array) -> bool:
        return bool((slopes <= 0).all())

    def _for_the_true_target(self, bound: float, slopes: Array, nodes: Nodes) -> float:
        return bound - self._misplaced(np.log(np.maximum(-slopes, 1e-300)), nodes)


class TVCells(CellProblem):
    """For |f| ≤ 1, TV ≥ E f under the mixture − E f under the target."""

    def slopes(self, features: Array, slack: float, distance: float) -> tuple[Array, Array]:
        gaps, rounding = features - self.masses, slack * distance / len(features)
        roots = np.hypot(gaps, rounding)
        return gaps / (rounding + roots), rounding / roots / (rounding + roots)

    def terms(self, slopes: Array, parts: int) -> Array:
        return -slopes * (self.masses if parts == 1 else self._masses_by(parts))

    def is_feasible(self, slopes: Array) -> bool:
        return bool((np.abs(slopes) <= 1).all())

    def _for_the_true_target(self, bound: float, slopes: Array, nodes: Nodes) -> float:
        return bound - self._misplaced(slopes, nodes)


class W2Cells(CellProblem):
    """W2² is an integral over y of a convex function of the mixture's tail S(y), which for any x is at least

        −2 (x − y) S(y) − 2 [U(x) − U(y)],  where U(x) = E (value − x)₊ under the target.

    In most cells x − y is constant. For counts, and where the target has few atoms or none, x is. That costs a little
    for the mass inside the cell, which is the last feature. Left of the median all is mirrored, so that the tails keep
    their digits.
    """

    def __init__(self, target: Target, laws: Univariate, edges: Array) -> None:
        super().__init__(target, laws, edges)
        nodes, self._widths = target.finer(4), np.diff(edges)
        self._centre = nodes.median
        self._middles = (edges[:-1] - self._centre) + self._widths / 2
        self._signs, is_beyond = (
            np.where(self._middles > 0, 1, -1),
            (edges[1:] < nodes.x[0]) | (edges[:-1] > nodes.x[-1]),
        )
        is_sparse = (np.diff(np.searchsorted(nodes.x, edges)) < 2) & (target.atoms is not None)
        self._is_gathered = is_beyond | is_sparse | laws.is_discrete
        self._spreads = self._widths**2 / 4 * (self._is_gathered & ((self._widths > 1) | (not laws.is_discrete)))
        self._quantiles = {sign: _Quantiles(nodes, target.atoms is not None, sign, self._centre) for sign in (1, -1)}

    def features(self, theta: Array) -> Array:
        sides = self.laws.sides(self.edges, theta)
        below, above = self.laws.stop_losses(self.edges, theta, sides)
        return np.column_stack(
            [-np.where(self._signs > 0, np.diff(above), np.diff(below)), sides.cells[:, 1:-1] @ self._spreads]
        )

    def slopes(self, features: Array, slack: float, distance: float) -> tuple[Array, Array]:
        first, second = np.full(len(features), -1.0), np.zeros(len(features))
        for sign, quantiles in self._quantiles.items():
            own = np.flatnonzero(self._signs == sign)
            widths = self._widths[own]
            x, steepness = quantiles(sign * features[own] / widths, slack * distance / len(features) / widths)
            first[own], second[own] = -2 * (sign * x - self._middles[own]), 2 * steepness / widths
        return first, second

    def terms(self, slopes: Array, parts: int) -> Array:
        shifts, ends = -slopes[:-1] / 2, np.array([self.edges[:-1], self.edges[1:]]) - self._centre
        moved = np.where(self._is_gathered, self._middles, ends) + shifts
        nodes, found = self.target.finer(parts, np.append(ends, moved) + self._centre), []
        for sign in (1, -1):
            own, excess = self._signs == sign, _Excess(sign * (nodes.x[::sign] - self._centre), nodes.weights[::sign])
            (inner, outer), (near, far) = sign * ends[::sign, own], sign * moved[::sign, own]
            gathered, shifted = -2 * self._widths[own] * excess(near, 1), excess(far, 2) - excess(near, 2)
            found += [excess(inner, 2) - excess(outer, 2), np.where(self._is_gathered[own], gathered, shifted)]
        return np.concatenate(found)

    def is_feasible(self, slopes: Array) -> bool:
        return bool(slopes[-1] == -1)

    def _for_the_true_target(self, bound: float, slopes: Array, nodes: Nodes) -> float:
        """A cell's term changes by at most its width times its slope, for each unit of mass that passes it. Cutting
        off the tails moves the target by less than their second moment's root, and W2 obeys the triangle inequality."""
        x, shifts = nodes.x - self._centre, -slopes[:-1] / 2
        reaches = self._signs * self._middles - self._widths / 2 + np.minimum(self._signs * shifts, 0)
        stakes, error = self._widths * (np.abs(slopes[:-1]) + 2 * self._widths * self._is_gathered), 0.0
        for sign in (1, -1):
            own, at = self._signs == sign, sign * x[::sign]
            beyond = np.append(nodes.errors[::sign][::-1].cumsum()[::-1], 0)[np.searchsorted(at, reaches[own])]
            error += stakes[own] @ (beyond + nodes.lost * (reaches[own] <= (sign * x[nodes.may_hide_the_lost]).max()))
        return float(max(np.sqrt(max(bound - error, 0)) - np.sqrt(nodes.beyond(nodes.weights * x**2)), 0) ** 2)

    def potential(self, slopes: Array) -> tuple[Array, Array]:
        rises, spreads = slopes[:-1] * self._widths, np.pad(self._spreads, 1)
        left = rises[self._signs < 0][::-1].cumsum()[::-1]
        values = np.concatenate([-left, [0], rises[self._signs > 0].cumsum()])
        return np.append(values[0], values) - spreads, np.append(values, values[-1]) - spreads


class _Quantiles:
    """The point above which a share of the target lies, mirrored if the sign is −1. Only its wide gaps are steps."""

    def __init__(self, nodes: Nodes, has_atoms: bool, sign: int, centre: float) -> None:
        x, weights = sign * (nodes.x[::sign] - centre), nodes.weights[::sign]
        tails, gaps = np.minimum.accumulate((nodes.above if sign > 0 else nodes.below)[::sign]), np.diff(x)
        is_gap = has_atoms | (gaps > 4 * (nodes.lengths[1:] + nodes.lengths[:-1])[::sign])
        wide = np.argsort(-(gaps**2) * np.minimum(weights[1:], weights[:-1]) * is_gap, kind="stable")[
            : min(_MOST_STEPS, is_gap.sum())
        ]
        self._heights, self._levels = gaps[wide], tails[wide + 1] + weights[wide + 1] / 2
        gaps[wide] = 0
        self._x, self._table = x[0] + np.append(0, gaps.cumsum()), -tails
        self._steepness = np.pad(gaps / np.maximum(np.diff(self._table), 1e-300), 1)

    def __call__(self, shares: Array, roundings: Array) -> tuple[Array, Array]:
        """Also how fast it falls with the share. Each step is rounded over `roundings` divided by its height."""
        gaps, widths = self._levels - shares[:, None], roundings[:, None] / self._heights
        roots = np.hypot(gaps, widths)
        x = np.interp(-shares, self._table, self._x) + (1 + gaps / (widths + roots)) @ self._heights / 2
        return x, self._steepness[np.searchsorted(self._table, -shares)] + widths / roots / (
            widths + roots
        ) @ self._heights / 2


class _Excess:
    """E (value − a)₊ and its square, for rising points with weights, as sums of positive terms alone."""

    def __init__(self, x: Array, weights: Array) -> None:
        gaps, self._x, self._zeroth = np.diff(x), x, weights[::-1].cumsum()[::-1]
        self._first = np.append((gaps * self._zeroth[1:])[::-1].cumsum()[::-1], 0)
        self._second = np.append((gaps * (self._first[1:] + self._first[:-1]))[::-1].cumsum()[::-1], 0)

    def __call__(self, a: Array, power: int) -> Array:
        after = np.searchsorted(self._x, a).clip(0, len(self._x) - 1)
        gaps = np.maximum(self._x[after] - a, 0)
        first = self._first[after] + gaps * self._zeroth[after]
        return first if power == 1 else self._second[after] + gaps * (first + self._first[after])


CELL_PROBLEMS: dict[str, type[CellProblem]] = {"kl": KLCells, "tv": TVCells, "w2": W2Cells}
