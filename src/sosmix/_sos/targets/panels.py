"""A density on a line, cut into panels on each of which a Gauss–Legendre rule integrates it.

Close to the pole the density is a power of the distance, which gives that mass and its nodes in closed form.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre

from sosmix._sos.targets.nodes import GAUSS_NODES, GAUSS_WEIGHTS, Nodes, gauss_rule, subdivided
from sosmix._types import Array

Density = Callable[[Array], Array]

_NEGLIGIBLE = 1e-13
_STEEPEST, _FLATTEST = 0.004, 0.99
"""Of the power."""
_CLEARANCE = 10
"""In octaves above the spacing of floats."""
_SHARES = np.union1d(np.linspace(0, 1, 9), 0.5 ** np.arange(60))
_LEAST = 1e-290
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(GAUSS_NODES, 4))
_TO_ENDS = legendre.legvander([-1, 1], 4) @ _TO_LEGENDRE
_UP_TO = legendre.legval(GAUSS_NODES, legendre.legint(_TO_LEGENDRE, lbnd=-1)) / GAUSS_WEIGHTS[:, None]
"""Entry (i, j): the share of a panel's i-th weighted value that lies below its j-th node."""
_ERROR, _RELATIVE_ERROR = 1e-13, 1e-9
_MOST_HALVINGS, _MOST_NEW_PANELS = 400, 20_000
_MOST_POLES = 20
_LEAST_WEIGHT = 1e-280
_FARTHEST = 1e130
"""Its square is still a float."""

IsRough = Callable[[Array, Array, Array, Array], Array]
"""From the ends of panels, their masses and the estimated errors in those, to the panels that should be halved."""


@dataclass(frozen=True)
class Pole:
    """On one side of `place`, the mass within a distance d is `mass` (d / `width`) ^ `power`."""

    place: float
    side: int
    """1 above the place, and −1 below it."""
    width: float
    mass: float
    power: float
    error: float
    """In the mass."""

    @classmethod
    def at(cls, density: Density, place: float, side: int, span: float, grain: float) -> Pole | None:
        """None if the density is bounded there. It reaches `span` on that side, and may round x to `grain`."""
        spacing = max(np.spacing(abs(place)), _LEAST)
        x = place + side * (0.7 * spacing * 2 ** np.arange(np.log2(max(span, spacing)) - np.log2(spacing) - 3))
        heights, gaps = density(x), np.abs(x - place)
        # A formula that overflows or divides by 0 sooner than the floats end has a spacing of its own.
        blind = np.flatnonzero((heights == 0) & (gaps < grain)).max(initial=0)
        spacing = max(spacing, gaps[blind]) if len(gaps) else spacing
        heights, gaps = heights[blind + _CLEARANCE :], gaps[blind + _CLEARANCE :]
        if len(gaps) < 6 or not heights[0] > heights[4] > 0:
            return None
        powers = np.diff(np.log(heights * gaps)) / np.diff(np.log(gaps))
        drifts, powers = np.ptp(np.lib.stride_tricks.sliding_window_view(powers, 4), axis=1), powers[:-3]
        masses = heights[:-4] * gaps[:-4] / np.maximum(powers, _STEEPEST)
        errors = np.nan_to_num(2 * masses * drifts / np.maximum(powers, _STEEPEST), nan=np.inf)
        # The power law holds best close by, and the rounding of the panels beside it matters least far away.
        costs = np.maximum(errors + heights[:-4] * spacing, _NEGLIGIBLE)
        costs = costs[np.logical_and.accumulate(costs <= 100 * np.minimum.accumulate(costs))]
        k = int(np.flatnonzero(costs <= costs.min())[-1])
        if not powers[k] < _FLATTEST:
            return None
        if powers[k] < _STEEPEST:
            raise ValueError(
                f"The density has no finite integral near {place:g}, or too much of it within rounding of that point. "
                "Narrow the support, or give samples."
            )
        return cls(place, side, float(gaps[k]), float(masses[k]), float(powers[k]), float(errors[k]))

    @property
    def ends(self) -> Array:
        return np.sort([self.place, self.place + self.side * self.width])

    def holds(self, x: Array) -> Array:
        return (self.ends[0] < x) & (x < self.ends[1])

    def shells(self, span: float) -> Array:
        """Edges outward from here, at distances that double."""
        return self.place + self.side * self.width * 2 ** np.arange(max(np.log2(span / self.width), 1))

    def nodes(self, parts: int, cuts: Array, is_rough: bool) -> tuple[Array, Array, Array, Array]:
        """Rising points (P, 5) with their masses, log-densities and shortfalls. Panels also end at the `cuts` here.

        Points closer to the pole than the floats can tell are moved out, and further if `is_rough`. The shortfall is
        the log of the true distance over that of the point.
        """
        own = np.append(np.abs(cuts[self.holds(cuts)] - self.place) / self.width, 0.25 ** np.arange(16))
        edges = np.union1d(_SHARES[_SHARES * self.mass > _NEGLIGIBLE * 1e-5], [0, *own**self.power])
        edges = subdivided(edges, parts)
        shares, lengths = gauss_rule(edges[:-1], edges[1:])
        nearest = max(np.spacing(abs(self.place)) * (4 if is_rough else 1), 1e-200 if is_rough else _LEAST)
        x = self.place + self.side * np.maximum(self.width * shares ** (1 / self.power), nearest)
        logs = np.log(self.power * self.mass / self.width) + (1 - 1 / self.power) * np.log(shares)
        shortfalls = np.log(self.width / np.abs(x - self.place)) + np.log(shares) / self.power
        order = slice(None, None, self.side)
        return x[order, order], self.mass * lengths[order, order], logs[order, order], shortfalls[order, order]


def infinite_points(density: Density, edges: Array) -> list[float]:
    """The likeliest places of further poles: where refinement ran into the spacing of floats at a peak."""
    heights = np.pad(density(edges[:-1] / 2 + edges[1:] / 2), 2)
    is_peak = (heights[2:-2] >= np.maximum(heights[1:-3], heights[3:-1])) & (heights[2:-2] * np.diff(edges) > 1e-12)
    found = []
    for k in np.flatnonzero(is_peak & (np.diff(edges) < 1e4 * np.spacing(np.abs(edges[1:])))).tolist():
        low, high = edges[max(k - 1, 0)], edges[min(k + 2, len(edges) - 1)]
        x = np.unique(np.linspace(low, high, 100_000))
        own = np.pad(density(x), 1)
        # An infinite value counts as 0, so its neighbours stand in for it.
        found.append(float(x[np.where(own[1:-1] > 0, own[1:-1], 2 * np.minimum(own[:-2], own[2:])).argmax()]))
    return sorted(set(found))


def _is_unsettled(low: Array, high: Array, masses: Array, errors: Array) -> Array:
    return errors > _ERROR + _RELATIVE_ERROR * masses


def _masses_and_errors(density: Density, low: Array, high: Array) -> tuple[Array, Array]:
    """By the rule on each panel's halves. The error is the change from one rule for the whole, or what a jump hides
    between the last node and an end, beyond what the rounding of the nodes explains."""
    middle, widths, spacings = low / 2 + high / 2, high - low, np.spacing(np.maximum(np.abs(low), np.abs(high)))
    points, lengths = gauss_rule(np.concatenate([low, low, middle]), np.concatenate([high, middle, high]))
    heights, inside = density(points.ravel()).reshape(3, len(low), 5), np.minimum(1e-12 * widths + spacings, widths / 2)
    whole, left, right = np.vecdot(heights, lengths.reshape(heights.shape))
    rough, fine = _TO_ENDS @ heights[0].T, np.array([heights[1] @ _TO_ENDS[0], heights[2] @ _TO_ENDS[1]])
    jumps = np.abs(density(np.append(low + inside, high - inside)).reshape(2, -1) - fine) - np.abs(rough - fine)
    errors = np.maximum(np.abs(whole - left - right), jumps.max(axis=0) * widths / 40)
    return left + right, errors - 2 * spacings * np.ptp(heights[0], axis=1)


@dataclass(frozen=True, eq=False)
class Panels:
    density: Density
    edges: Array
    poles: tuple[Pole, ...] = ()
    """Each has a panel of its own."""

    @classmethod
    def fitted(cls, density: Density, edges: Array, ends: Array) -> Panels:
        """From any first `edges` and the `ends` of the support. Halving finds kinks, jumps and poles."""
        edges = np.union1d(edges.clip(*ends), ends)
        edges = edges[np.abs(edges) < _FARTHEST]
        places = [place for place in {*ends.tolist(), 0.0} if edges[0] <= place <= edges[-1]]
        found = cls._around(density, edges, places, ends).refined()
        others = [place for place in infinite_points(density, found.edges) if place not in places]
        if not 0 < len(others) <= _MOST_POLES:
            return found
        return cls._around(density, edges, places + others, ends).refined()

    @classmethod
    def _around(cls, density: Density, edges: Array, places: list[float], ends: Array) -> Panels:
        """With the poles that are at these places."""
        poles, stops = [], np.union1d(places, edges[[0, -1]])
        grain = 8 * np.spacing(np.abs(ends[np.isfinite(ends)]).max(initial=0))
        for place, other in (*pairwise(stops), *pairwise(stops[::-1])):
            span, side = abs(other - place), int(np.sign(other - place))
            if place in places and (pole := Pole.at(density, float(place), side, span, grain)) is not None:
                edges = np.union1d(edges[~pole.holds(edges)], [place, *pole.shells(span / 2)])
                poles.append(pole)
        return cls(density, edges, tuple(poles))

    def _is_pole(self, low: Array, high: Array) -> Array:
        found = np.zeros(len(low), dtype=bool)
        for pole in self.poles:
            found |= (low >= pole.ends[0]) & (high <= pole.ends[1])
        return found

    def refined(self, is_rough: IsRough = _is_unsettled) -> Panels:
        """With panels halved until none is rough."""
        is_plain = ~self._is_pole(self.edges[:-1], self.edges[1:])
        low, high, found = self.edges[:-1][is_plain], self.edges[1:][is_plain], list[Array]()
        for _ in range(_MOST_HALVINGS):
            middle, (masses, errors) = low / 2 + high / 2, _masses_and_errors(self.density, low, high)
            cut = is_rough(low, high, masses, errors)
            cut &= high - low > 64 * np.spacing(np.abs(middle))
            if not cut.any() or sum(map(len, found)) > _MOST_NEW_PANELS:
                break
            found.append(middle[cut])
            low, high = np.append(low[cut], found[-1]), np.append(found[-1], high[cut])
        return replace(self, edges=np.unique(np.concatenate([self.edges, *found])))

    def matching(self, cdf: Density) -> Panels:
        """Of a density with the integral 1. If mass is missing, the cdf shows where it hides between the nodes."""
        found, missing = self, np.inf
        while 0 < (now := Nodes.accounting_for(*found.nodes(4)).lost) < 0.9 * missing:
            missing = now

            def hides_some(low: Array, high: Array, masses: Array, _: Array, least: float = missing / 30) -> Array:
                return np.abs(cdf(high) - cdf(low) - masses) > max(least, _ERROR / 4) + _RELATIVE_ERROR * masses

            found = found.refined(hides_some).refined()
        return found

    def reaching(self, log_size: Density, ends: Array) -> Panels:
        """With the tails followed until a function of this size has its whole expectation, or the floats end."""
        nodes, doublings = self.nodes()[0], 2.0 ** np.arange(1, 1000)
        tails = [
            nodes.median + (last - nodes.median) * doublings if np.isinf(end) else np.empty(0)
            for last, end in zip(self.edges[[0, -1]], ends, strict=True)
        ]
        if ends[0] == 0 and not any(pole.place == 0 for pole in self.poles):  # A logarithm has a tail there.
            tails[0] = self.edges[1] / doublings[: 900 * int(log_size(np.zeros(1))[0] == np.inf)]
        scale = np.logaddexp.reduce(np.log(nodes.weights) + log_size(nodes.x))

        def weighted(x: Array) -> Array:
            return np.nan_to_num(np.exp(np.log(self.density(x)) + log_size(x) - scale))

        for side, tail in enumerate(tails):
            tail = tail[np.abs(tail) < _FARTHEST]
            steps = np.abs(np.gradient(tail)) if len(tail) > 1 else 0 * tail
            heights, terms = self.density(tail), weighted(tail) * steps
            # Past some point a formula gives only its own rounding, which does not fall.
            is_sound = (heights > _LEAST_WEIGHT) & (np.diff(heights * steps, prepend=1e-9) < 0)
            terms = terms[np.logical_and.accumulate(is_sound)]
            tails[side] = tail[: min(np.count_nonzero(terms[::-1].cumsum() > _ERROR / 100) + 1, len(terms))]
        longer = replace(self, density=weighted, edges=np.unique(np.concatenate([self.edges, *tails])))
        return replace(longer.refined(), density=self.density)

    def nodes(self, parts: int = 1, cuts: Array | None = None, *, is_rough: bool = False) -> tuple[Nodes, float]:
        """With each panel cut at these places too, and then into so many parts. Also the density's integral."""
        edges = (
            self.edges if cuts is None else np.union1d(self.edges, cuts[np.isfinite(cuts)].clip(*self.edges[[0, -1]]))
        )
        edges, cuts = subdivided(edges, parts), edges
        is_plain = ~self._is_pole(edges[:-1], edges[1:])
        low, high = edges[:-1][is_plain], edges[1:][is_plain]
        x, lengths = gauss_rule(low, high)
        heights = self.density(x.ravel()).reshape(x.shape)
        rounding = (np.spacing(np.abs(high)) * np.ptp(heights, axis=1))[:, None] * GAUSS_WEIGHTS / 2
        pieces = [
            np.array([x, heights * lengths, np.log(heights), rounding + 2 * _ERROR * heights * lengths, x, 0 * x])
        ]
        starts = [low]
        for pole in self.poles:
            x, masses, logs, shortfalls = pole.nodes(parts, cuts, is_rough)
            pieces.append(np.array([x, masses, logs, masses * pole.error / pole.mass, 0 * x + pole.place, shortfalls]))
            starts.append(np.full(len(x), pole.ends[0]))
        x, weights, logs, errors, *poles = np.hstack(pieces)[:, np.argsort(np.concatenate(starts), kind="stable")]
        if not 0 < (total := float(weights.sum())) < np.inf:
            raise ValueError(f"The density integrates to {total:g}. Give a support=(low, high) close around its mass.")
        weights /= total
        masses = weights.sum(axis=1, keepdims=True)
        inside = np.clip(weights @ _UP_TO, weights / 4, masses - weights / 4)
        before, after = np.append(0, masses.cumsum()[:-1]), np.append(masses[::-1].cumsum()[-2::-1], 0)
        below, above, kept = before[:, None] + inside, after[:, None] + (masses - inside), weights > _LEAST_WEIGHT
        found = Nodes(
            x[kept], weights[kept], logs[kept] - np.log(total), below[kept], above[kept], errors[kept] / total
        )
        return replace(found, poles=np.array(poles)[:, kept] if self.poles else None), total

    def cdf(self) -> Density:
        """By this quadrature, normalised."""

        def masses(low: Array, high: Array) -> Array:
            points, lengths = gauss_rule(low, high)
            return np.vecdot(self.density(points.ravel()).reshape(points.shape), lengths)

        own = masses(self.edges[:-1], self.edges[1:])
        for pole in self.poles:
            own[np.searchsorted(self.edges, pole.ends[0])] = pole.mass
        before = np.append(0, own.cumsum(dtype=np.longdouble)).astype(float)

        def at(x: Array) -> Array:
            panels = (np.searchsorted(self.edges, x, "right") - 1).clip(0)
            return (before[panels] + masses(self.edges[panels], x.clip(*self.edges[[0, -1]]))) / before[-1]

        return at
