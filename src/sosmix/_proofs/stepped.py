"""Test functions for the families of one parameter: step functions that are negative, positive, then negative.

These families are totally positive: as the mean rises, E f changes sign no more often than f does, and if as often,
in the same order (Karlin, 1968). So if E f is positive at one mean inside an interval and negative
at its two ends, it is nowhere positive outside. Three sums check infinitely many components.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from sosmix._proofs.cells import Groups
from sosmix._proofs.evidence import Outlook
from sosmix._proofs.kinds import MeanFamily
from sosmix._types import Array

# The error allowed for in the chance of a bin.
_CHANCE_ERROR = 1e-11
_LEVELS = ndtr(np.linspace(-4, 4, 33))
_BOUNDARIES = np.linspace(0, 1, 34)[1:-1]
# Rows are expected at a boundary with this share of the cell's weight, which keeps the bet cautious in an empty gap.
_BACKGROUND = 0.02
_HIGHEST = 1000.0
_TRIAL_STAKES = (0.1, 0.3, 0.9)
_LOG_WEIGHTS, _BISECTIONS, _SWEEPS = (-20.0, 1.0), 16, 3


@dataclass(frozen=True, eq=False)
class StepTest:
    """f takes `heights` (E + 1,) on the bins that `edges` (E,) part."""

    family: MeanFamily
    edges: Array
    heights: Array
    witness: float
    """A mean inside the cell at which E f > 0."""

    def holds(self, vertices: Array) -> bool:
        """Whether f ≥ −1, and E f ≤ 0 for each mean outside the cell (2, 1), whose ends may be infinite."""
        ends, heights = vertices[:, 0], self.heights
        if not (ends[0] < self.witness < ends[1] and (np.diff(self.edges) > 0).all() and heights.min() >= -1):
            return False
        gains = np.flatnonzero(heights > 0)
        if not len(gains) or heights[gains[0] : gains[-1]].min(initial=0.0) < 0:
            return False
        inside, *outside = self.family.chances(self.edges, np.append(self.witness, ends[np.isfinite(ends)])) @ heights
        allowance = _CHANCE_ERROR * np.abs(heights).sum()
        return bool(inside > allowance and all(value < -allowance for value in outside))

    def least_values(self, points: Array, radii: Array) -> Array:
        """The least value (M,) of f within `radii` (M, 1) of each point (M, 1). Counts stay whole."""
        spans = np.floor(radii[:, 0]) if self.family.is_discrete else radii[:, 0]
        low, high = (np.searchsorted(self.edges, points[:, 0] + sign * spans) for sign in (-1, 1))
        later = np.where(np.tri(len(self.heights), k=-1, dtype=bool), np.inf, self.heights)
        return np.minimum.accumulate(later, axis=1)[low, high]


@dataclass(frozen=True, eq=False)
class StepDesign:
    cell: Array
    outlook: Outlook
    _test: StepTest

    def finish(self) -> StepTest | None:
        return self._test if self._test.holds(self.cell) else None


class StepDesigner:
    """Cells and tests for a fitted mixture of one column."""

    def __init__(self, family: MeanFamily, weights: Array, means: Array) -> None:
        self._family, self._weights, self._means = family, weights, means
        edges = np.unique(family.quantiles(_LEVELS, means))
        self._edges = edges[np.isfinite(edges)]
        self._masses = weights[:, None] * family.chances(self._edges, means)
        # A join leaves most cells as they were.
        self._boundary, self._design = cache(self._new_boundary), cache(self._new_design)

    def designs(self, groups: Groups) -> list[StepDesign]:
        """For groups of neighbouring components. The cells fill the line."""
        ordered = sorted(groups, key=self._centre)
        boundaries = [self._boundary(*pair) for pair in pairwise(ordered)]
        lows, highs = np.append(-np.inf, boundaries), np.append(np.nextafter(boundaries, -np.inf), np.inf)
        found = {group: self._design(group, *ends) for group, *ends in zip(ordered, lows, highs, strict=True)}
        return [found[group] for group in groups]

    def _centre(self, group: tuple[int, ...]) -> float:
        return float(np.average(self._means[list(group)], weights=self._weights[list(group)]))

    def _new_boundary(self, *pair: tuple[int, ...]) -> float:
        """Where the weaker of two neighbours fares best."""
        low, high = map(self._centre, pair)
        places, total = low + (high - low) * _BOUNDARIES, self._masses.sum(axis=0)
        rivals = self._family.chances(self._edges, places)[None]
        heights = np.array([self._heights(group, rivals) for group in pair])
        growths = np.max([np.log1p(stake * heights) @ total for stake in _TRIAL_STAKES], axis=0)
        return float(places[growths.min(axis=0).argmax()])

    def _new_design(self, group: tuple[int, ...], low: float, high: float) -> StepDesign:
        """The imitation tells where f is positive; the heights are then the best with those signs."""
        ends = np.array([low, high])
        rivals, total = self._family.chances(self._edges, ends[np.isfinite(ends)]), self._masses.sum(axis=0)
        gains = self._heights(group, rivals[:, None])[0] > 0
        heights, lost = np.zeros(len(total)), rivals @ ~gains
        if gains.any() and lost.min() > _CHANCE_ERROR:
            padded = total + _BACKGROUND * self._weights[list(group)].sum() * rivals.sum(axis=0) + _CHANCE_ERROR
            # The addition to the rivals keeps the heights finite where none reaches, and leaves the check a margin.
            heights = _best_heights(padded / padded.sum(), rivals + gains / (_HIGHEST * gains.sum()), gains)
        test = StepTest(self._family, self._edges, heights, self._centre(group))
        return StepDesign(ends[:, None], Outlook.of(heights, total), test)

    def _heights(self, group: tuple[int, ...], rivals: Array) -> Array:
        """(T, bins): the likelihood ratio, less 1, of the fit to the best imitation of a group from its cell's ends.

        `rivals` (ends, T, bins) are the chances at those ends, for T cells at once.
        """
        own, total = self._masses[list(group)].sum(axis=0), self._masses.sum(axis=0)
        rest = np.delete(self._masses, group, axis=0).sum(axis=0) + _BACKGROUND * own.sum() * rivals.sum(axis=0)
        rest += _CHANCE_ERROR
        imitations = np.zeros(rivals.shape)
        for end in list(range(len(rivals))) * (_SWEEPS if len(rivals) > 1 else 1):
            others = imitations.sum(axis=0) - imitations[end]
            low, high = (np.full((rivals.shape[1], 1), limit) for limit in _LOG_WEIGHTS)
            for _ in range(_BISECTIONS):
                middle = (low + high) / 2
                imitation = others + np.exp(middle) * rivals[end]
                too_small = np.vecdot(rivals[end], (own - imitation) / (rest + imitation))[:, None] > 0
                low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
            imitations[end] = np.exp(high) * rivals[end]
        imitation = imitations.sum(axis=0)
        heights = np.minimum((own - imitation) / (rest + imitation), _HIGHEST)
        # Only the run of gains around the largest stays, and it shrinks until the ends lose.
        runs = np.cumsum(heights < 0, axis=1)
        best = np.take_along_axis(runs, (heights * total).argmax(axis=1)[:, None], axis=1)
        return _losing_at_the_ends(np.where(runs == best, heights, np.minimum(heights, 0.0)), rivals)


def _losing_at_the_ends(heights: Array, rivals: Array) -> Array:
    """The heights (..., bins), with their gains scaled down until each of the rivals (ends, ..., bins) loses."""
    gains, losses = np.maximum(heights, 0.0), np.minimum(heights, 0.0)
    ratios = -np.vecdot(rivals, losses) / (np.vecdot(rivals, gains) + _CHANCE_ERROR)
    return losses + 0.999 * ratios.min(axis=0).clip(0, 1)[..., None] * gains


def _best_heights(masses: Array, rivals: Array, gains: Array) -> Array:
    """Those that maximise masses · log(1 + f), with rivals f ≤ 0 and f ≥ 0 just where `gains`.

    Within those signs, 1 + f is the masses over a weighted sum of the rivals. Bisection finds each weight in turn.
    """
    least, most, weights = np.where(gains, 0.0, -1.0), np.where(gains, np.inf, 0.0), np.zeros(len(rivals))

    def heights() -> Array:
        return np.minimum(np.maximum(masses / (weights @ rivals + 1e-300) - 1, least), most)

    for end in list(range(len(rivals))) * (_SWEEPS if len(rivals) > 1 else 1):
        low, high = _LOG_WEIGHTS
        for _ in range(_BISECTIONS):
            weights[end] = np.exp(middle := (low + high) / 2)
            low, high = (middle, high) if rivals[end] @ heights() > 0 else (low, middle)
        weights[end] = np.exp(high)
    return _losing_at_the_ends(heights(), rivals)
