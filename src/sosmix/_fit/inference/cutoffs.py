"""The values of one column at which the likeliest group changes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from sosmix._data.batch import Batch
from sosmix._display import Part, Shown, facts
from sosmix._fit.inference.errors import NUDGE
from sosmix._text import percent, to_step
from sosmix._types import Array, IntArray
from sosmix.families._conditioning import cdf, least_reaching
from sosmix.families._labelled import LabelledMixture
from sosmix.families._mixture import Mixture
from sosmix.families._univariate import Univariate
from sosmix.families.protocols import point_masses

_TAILS = np.concatenate([np.logspace(-15, -2, 40), np.linspace(0.01, 0.5, 100)])
_RARE = 1e-6
"""A change with less of the mixture beyond it is not listed."""


@dataclass(frozen=True)
class Cutoff(Shown):
    """From `value` on, the group `above` is likelier than the group `below`."""

    value: float
    lower: float
    upper: float
    """The ends of its interval: NaN where the fit has no errors, and infinite where the data set no bound."""
    below: int
    above: int
    sensitivity: float
    """The share of the group above that lies at or above the value."""
    specificity: float
    """The share of the group below that lies under it."""
    note: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _shown(self) -> list[Part]:
        return [facts("Cut-off", str(self), **self.to_dict() | {"note": None})]

    def __str__(self) -> str:
        step = (self.upper - self.lower) / 40 if self.upper > self.lower else 0.0
        value, lower, upper = (
            to_step(own, max(step, self.value.is_integer())) for own in (self.value, self.lower, self.upper)
        )
        interval = f" ({lower} to {upper})" * (self.lower <= self.upper)
        rates = f"a sensitivity of {percent(self.sensitivity)} and a specificity of {percent(self.specificity)}"
        text = f"From {value}{interval} on, group {self.above} is likelier than group {self.below}, with {rates}."
        return f"{text} {self.note}" if self.note else text


def cutoffs_of(mixture: Mixture, neighbours: Sequence[Mixture] | None, confidence: float) -> tuple[Cutoff, ...]:
    """By rising value. An interval holds the values at which both groups could be equally likely (Fieller, 1954)."""
    if mixture.n_features > 1:
        raise ValueError(f"Cut-offs are for one column, not {mixture.n_features}. Fit the column alone.")
    for name in {"exposure", "trials", "errors"} & dict(mixture._recording.metadata).keys():
        raise ValueError(f"With {name}, each row has a cut-off of its own. Use its probabilities of the groups.")
    family, theta, laws = mixture.family, mixture.parameters, Univariate(mixture.family)
    if not laws.is_ordered:
        raise ValueError(f"Values of the {family.display_name} family have no order, and so no cut-offs.")
    labels = mixture.labels if isinstance(mixture, LabelledMixture) else mixture.classes
    owners = (labels == mixture.classes[:, None]) & (point_masses(family, theta) == 0)
    grid = np.unique(laws.quantiles(np.append(_TAILS, 1 - _TAILS), theta[owners.any(axis=0)]))
    grid = grid[np.isfinite(grid) & laws.holds(grid) & ((grid > laws.support[0]) | laws.is_discrete)]
    grid = np.union1d(grid, np.arange(grid[0], grid[-1])) if laws.is_discrete and grid[-1] - grid[0] < 1e4 else grid

    def logs(own: Mixture, x: Array) -> Array:
        """Shape (groups, m)."""
        joint = own._log_probabilities(Batch(x[:, None])) + own._log_weights(None)
        return np.logaddexp.reduce(np.where(owners[:, :, None], joint, -np.inf), axis=1)

    def cutoff(place: int) -> Cutoff:
        below, above = likeliest[place : place + 2]

        def lead(x: Array, side: int) -> Array:
            """The log-odds of the group above, plus so many of their errors."""
            others = neighbours if neighbours and side else []
            here, *moved = (np.subtract(*logs(own, x)[[above, below]]) for own in [mixture, *others])
            errors = np.sqrt(sum(np.nan_to_num(own - here) ** 2 for own in moved)) / NUDGE
            return here + side * ndtri((1 + confidence) / 2) * errors

        def crossing(side: int) -> float:
            is_ahead, places = lead(grid, side) > 0, np.arange(len(grid) - 1)
            rises = places[~is_ahead[:-1] & is_ahead[1:] & (side * (places - place) <= 0)]
            if not len(rises):
                return -side * np.inf
            at = rises[np.abs(rises - place).argmin()]
            ends = grid[[at]], grid[[at + 1]]
            return least_reaching(lambda x, _: lead(x, side) > 0, *ends, is_whole=laws.is_discrete, steps=40).item()

        value = crossing(0)
        ends = (crossing(1), crossing(-1)) if neighbours else (np.nan, np.nan)
        under = [_share_under(mixture, owners[own], value - laws.is_discrete) for own in (below, above)]
        return Cutoff(value, *ends, int(mixture.classes[below]), int(mixture.classes[above]), 1 - under[1], under[0])

    with np.errstate(all="ignore"):
        grid = grid[np.isfinite(logs(mixture, grid).max(axis=0))]
        likeliest, levels = logs(mixture, grid).argmax(axis=0), mixture.cdf(grid)
        places: IntArray = np.flatnonzero(np.diff(likeliest))
        found = [cutoff(place) for place in places if levels[place + 1] > _RARE and levels[place] < 1 - _RARE]
    if found and likeliest[0] == likeliest[-1]:
        note = (
            f"Group {mixture.classes[likeliest[0]]} is so wide that it is the likeliest at both ends: below about "
            f"{grid[places[0]]:.3g} and above about {grid[places[-1] + 1]:.3g}. One threshold does not describe it."
        )
        found[-1] = replace(found[-1], note=note)
    return tuple(found)


def _share_under(mixture: Mixture, is_member: Array, value: float) -> float:
    weights = mixture.weights * is_member
    return float(cdf(mixture.family, weights / weights.sum(), mixture.parameters, np.array(value)))
