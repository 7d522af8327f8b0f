"""A density on a line, cut into panels on each of which a Gauss–Legendre rule integrates it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from sosmix._types import Array

_ORDER = 5
_NODES, _SHARES = legendre.leggauss(_ORDER)
_UP_TO = (
    legendre.legval(_NODES, legendre.legint(np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1)), lbnd=-1))
    / _SHARES[:, None]
)
"""Entry (i, j): the share of a panel's i-th weighted value that lies below its j-th node."""
_ERROR, _RELATIVE_ERROR = 1e-13, 1e-9
_UNSEEN = 1e-8
"""Some of SciPy's distribution functions have no more digits."""
_MOST_HALVINGS, _MOST_PANELS = 400, 20_000


@dataclass(frozen=True, eq=False)
class Nodes:
    """Rising points (m,) of a measure, with their probabilities."""

    x: Array
    weights: Array
    lengths: Array
    """What each stands for on the line, or 1 for an atom: weights / lengths is the density."""
    below: Array
    above: Array
    """The probability on either side. The smaller keeps its digits."""

    @classmethod
    def of_atoms(cls, x: Array, masses: Array) -> Nodes:
        weights = masses / masses.sum()
        return cls(
            x, weights, np.ones(len(x)), weights.cumsum() - weights / 2, weights[::-1].cumsum()[::-1] - weights / 2
        )

    def spread_out(self, parts: int) -> Nodes:
        """Each atom in about so many pieces for the whole, and more toward the ends, for integrals over levels."""
        ends = np.append(0, self.weights.cumsum())
        levels = np.union1d(ends / ends[-1], (1 - np.cos(np.linspace(0, np.pi, parts + 1))) / 2)
        levels = np.union1d(levels, np.concatenate([tails := 0.5 ** np.arange(4, 34), 1 - tails]))
        points, lengths = (own.ravel() for own in _rule(levels[:-1], levels[1:]))
        x = self.x[np.searchsorted(ends[1:-1] / ends[-1], points)]
        return Nodes(x, lengths, np.ones(len(x)), points, 1 - points)

    def part(self, kept: Array) -> Nodes:
        return Nodes(*(own[kept] for own in vars(self).values()))

    def quantile(self, levels: Array) -> Array:
        return np.interp(levels, np.maximum.accumulate(self.below), self.x)


def _rule(low: Array, high: Array) -> tuple[Array, Array]:
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + _NODES), half * _SHARES


def _masses(density: Callable[[Array], Array], low: Array, high: Array) -> Array:
    points, lengths = _rule(low, high)
    return np.vecdot(density(points.ravel()).reshape(points.shape), lengths)


def refined_edges(
    density: Callable[[Array], Array], edges: Array, cdf: Callable[[Array], Array] | None = None
) -> Array:
    """Panels are halved until that no longer changes their mass, which finds kinks, jumps and poles.

    Only a `cdf` shows the mass that lies between all nodes, as at the end of a wide gap.
    """
    low, high, found = edges[:-1], edges[1:], [edges]
    for _ in range(_MOST_HALVINGS):
        middle = low / 2 + high / 2
        halves = _masses(density, low, middle) + _masses(density, middle, high)
        is_rough = np.abs(_masses(density, low, high) - halves) > _ERROR + _RELATIVE_ERROR * halves
        if cdf is not None:
            is_rough |= np.abs(cdf(high) - cdf(low) - halves) > _UNSEEN
        is_rough &= high - low > 512 * np.spacing(np.abs(middle))
        if not is_rough.any() or sum(map(len, found)) > _MOST_PANELS:
            break
        found.append(middle[is_rough])
        low, high = np.append(low[is_rough], found[-1]), np.append(found[-1], high[is_rough])
    return np.unique(np.concatenate(found))


def subdivided(edges: Array, parts: int) -> Array:
    return np.unique(np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts, edges[-1]))


def nodes_on(density: Callable[[Array], Array], edges: Array) -> tuple[Nodes, float]:
    """Those with any weight, normalised; and the density's integral."""
    points, lengths = _rule(edges[:-1], edges[1:])
    weights = density(points.ravel()).reshape(points.shape) * lengths
    if not 0 < (total := float(weights.sum())) < np.inf:
        raise ValueError(f"The density integrates to {total:g}. Give a support=(low, high) close around its mass.")
    weights /= total
    masses = weights.sum(axis=1, keepdims=True)
    inside = np.clip(weights @ _UP_TO, weights / 4, masses - weights / 4)
    before, after = np.append(0, masses.cumsum()[:-1]), np.append(masses[::-1].cumsum()[-2::-1], 0)
    parts = points, weights, lengths, before[:, None] + inside, after[:, None] + (masses - inside)
    return Nodes(*(part[weights > 1e-280] for part in parts)), total
