"""Which group each row belongs to, and how surely."""

from dataclasses import dataclass

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._types import Array, IntArray
from sosmix.families._mixture import Mixture

SURE = 0.8
"""A row whose likeliest group has a lower probability is called uncertain: the odds are less than four to one."""


@dataclass(frozen=True, eq=False)
class Membership:
    labels: IntArray
    """The likeliest group of each row, shape (m,)."""
    uncertainty: Array
    """The probability of all other groups together."""

    @property
    def is_uncertain(self) -> Array:
        return self.uncertainty > 1 - SURE


def membership(mixture: Mixture, groups: tuple[int, ...] | None, rows: Sketch) -> Membership | None:
    """None for a family without a density."""
    try:
        chances = mixture._in_blocks(rows.batch, mixture._chances, width=len(mixture.classes))
    except (NotImplementedError, ValueError):
        return None
    if groups is not None:
        chances = chances @ np.eye(max(groups) + 1)[list(groups)]
    return Membership(chances.argmax(axis=1), 1 - chances.max(axis=1))
