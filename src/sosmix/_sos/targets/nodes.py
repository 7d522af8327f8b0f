"""A measure on a line as weighted points, with an account of what they may miss."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from sosmix._types import Array

GAUSS_NODES, GAUSS_WEIGHTS = legendre.leggauss(5)
_DECADES = 1e3
"""The outermost nodes, which tell what lies beyond them, span this ratio of tail probabilities."""
_DEEP = 1e-9
"""Nodes that end before this probability end with the density, not in a tail."""


def gauss_rule(low: Array, high: Array) -> tuple[Array, Array]:
    """For panels with these ends (P,): the points (P, 5), and the length that each stands for."""
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (1 + GAUSS_NODES), half * GAUSS_WEIGHTS


def subdivided(edges: Array, parts: int) -> Array:
    return np.unique(np.append(edges[:-1, None] + np.diff(edges)[:, None] * np.arange(parts) / parts, edges[-1]))


@dataclass(frozen=True, eq=False)
class Nodes:
    """Rising points (m,) with their probabilities."""

    x: Array
    weights: Array
    logs: Array
    """Of the density, or of an atom's probability."""
    below: Array
    above: Array
    """The probability on either side. The smaller keeps its digits."""
    errors: Array
    """An estimate for each weight."""
    lost: float = 0.0
    """The mass that no node has, and whose place is unknown. The weights sum to 1 all the same."""
    is_cut_off: tuple[bool, bool] = (False, False)
    """Whether a tail goes on below and above the nodes."""
    poles: Array | None = None
    """Shape (2, m): the pole that each point lies at, and the log of its true distance from there over that of x."""

    @classmethod
    def of_atoms(cls, x: Array, masses: Array) -> Nodes:
        weights = masses / masses.sum()
        below, above = weights.cumsum() - weights / 2, weights[::-1].cumsum()[::-1] - weights / 2
        return cls(x, weights, np.log(weights), below, above, 1e-15 * weights)

    @property
    def lengths(self) -> Array:
        """What each stands for on the line, or 1 for an atom."""
        return np.exp(np.log(self.weights) - self.logs)

    def at_true_places(self, function: Callable[[Array], Array]) -> Array:
        """Its values (..., m). Beside a pole x has too few digits, so they go on linearly in the log of the gap."""
        values = function(self.x)
        if self.poles is not None and len(near := np.flatnonzero(np.abs(self.poles[1]) > 1e-9)):
            x, (places, shortfalls) = self.x[near], self.poles[:, near]
            slopes = (function(2 * x - places) - values[..., near]) / np.log(2)
            values[..., near] += np.nan_to_num(slopes, posinf=0, neginf=0) * shortfalls
        return values

    def spread_out(self, parts: int) -> Nodes:
        """Each atom in about so many pieces for the whole, and more toward the ends, for integrals over levels.

        The pieces have no density.
        """
        ends = np.append(0, self.weights.cumsum())
        levels = np.union1d(ends / ends[-1], (1 - np.cos(np.linspace(0, np.pi, parts + 1))) / 2)
        levels = np.union1d(levels, np.concatenate([tails := 0.5 ** np.arange(4, 44), 1 - tails]))
        points, lengths = (own.ravel() for own in gauss_rule(levels[:-1], levels[1:]))
        atoms = np.searchsorted(ends[1:-1] / ends[-1], points)
        errors = lengths * (self.errors / self.weights)[atoms]
        return Nodes(
            self.x[atoms], lengths, np.full(len(atoms), -np.inf), points, 1 - points, errors, self.lost, (True, True)
        )

    def accounting_for(self, total: float) -> Nodes:
        """Given the integral of the weights before they were divided by it, which should have been 1."""
        return replace(self, lost=max(abs(total - 1) - self.errors.sum(), 0.0))

    def quantile(self, levels: Array) -> Array:
        return np.interp(levels, np.maximum.accumulate(self.below), self.x)

    @property
    def median(self) -> float:
        return float(self.x[np.searchsorted(self.weights.cumsum(), 0.5)])

    @property
    def may_hide_the_lost(self) -> Array:
        """Shape (m,). A tail cannot hide more than it holds."""
        return np.minimum(self.below, self.above) + self.weights >= self.lost

    def error_of_mean(self, values: Array) -> float:
        """Of `weights @ values`, from the weights' errors, the lost mass and the tails that are cut off."""
        misplaced = self.lost * np.ptp(values[self.may_hide_the_lost]) if self.lost else 0.0
        misweighted = self.errors @ (np.abs(values) + abs(self.weights @ values))  # Each rescales all the others.
        return float(misweighted + misplaced + self.beyond(self.weights * np.abs(values)))

    def beyond(self, terms: Array) -> float:
        """What the tails past the nodes would add to a sum of positive terms, if they go on falling as they end."""
        # In a tail, the density times the distance is about the probability further out, nodes or none.
        total, own = 0.0, np.exp(self.logs) * np.abs(self.x - self.median)
        for inward, tails, is_cut_off in zip((1, -1), (self.below, self.above), self.is_cut_off, strict=True):
            levels = np.log(np.maximum.accumulate(np.maximum(own, tails)[::inward]))
            if is_cut_off and levels[0] < np.log(_DEEP):
                sums = terms[::inward].cumsum() - terms[::inward] / 2
                last, before = np.diff(np.interp(levels[0] + np.log(_DECADES) * np.arange(3), levels, sums))
                total += 3 * last / max(before / last - 1, 1e-3) if last > 0 else 0.0
        return float(total)
