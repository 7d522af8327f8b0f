"""Which group each row belongs to, and how surely."""

from dataclasses import dataclass

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._report.result import FitReport
from sosmix._types import Array, IntArray

SURE = 0.8
"""A row whose likeliest group has a lower probability is called uncertain: the odds are less than four to one."""


@dataclass(frozen=True, eq=False)
class Membership:
    labels: IntArray
    """The likeliest group of each row, shape (m,)."""
    is_uncertain: Array


def membership(fit: FitReport, rows: Sketch) -> Membership | None:
    """None for a family without a density."""
    mixture = fit.mixture
    try:
        chances = mixture._in_blocks(rows.batch, mixture._chances, width=len(mixture.classes))
    except (NotImplementedError, ValueError):
        return None
    if fit.groups is not None:
        chances = chances @ np.eye(fit.n_groups)[list(fit.groups)]
    return Membership(chances.argmax(axis=1), chances.max(axis=1) < SURE)


def group_sizes(fit: FitReport) -> tuple[Array, float] | None:
    """The weight of the rows in each group (K,), and of the uncertain ones. Estimates if the rows are a sample."""
    if fit.rows is None or (found := membership(fit, fit.rows)) is None:
        return None
    weights = fit.rows.weights
    return np.bincount(found.labels, weights, fit.n_groups), float(weights[found.is_uncertain].sum())
