"""The distribution of one censored column, with no family assumed."""

from typing import NamedTuple

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._types import Array

_MOST_STEPS, _TOLERANCE = 2000, 1e-7


class Survival(NamedTuple):
    name: str
    times: Array
    shares: Array
    """Above each of the times, of the values above `start`. Straight lines join them."""
    start: float = -np.inf


def has_survival_curve(batch: Batch) -> bool:
    """Whether it is one column with censored or binned cells, and of truncation has at most late entry."""
    if batch.n > 1 or batch.lower is None or batch.amounts is not None:
        return False
    is_only_rounded = batch.is_rounded.all()
    if batch.window_high is None:
        return not is_only_rounded and bool((~batch.is_exact & ~np.isnan(batch.values)).any())
    return bool(np.isinf(batch.window_high).all() and np.isinf(batch.ends[1]).any())


def survival_curve(rows: Sketch) -> Survival:
    batch, (lower, upper) = rows.batch, (end[:, 0] for end in rows.batch.ends)
    is_running = np.isposinf(upper)
    is_point = batch.is_exact[:, 0] | batch.is_rounded
    if batch.window_low is None and not (is_point | is_running).all():
        return _turnbull(lower, upper, rows.weights)
    entry = np.full(len(batch), -np.inf) if batch.window_low is None else batch.window_low[:, 0]
    return _kaplan_meier(batch.values[:, 0], is_running, entry, rows.weights)


def _kaplan_meier(values: Array, is_running: Array, entry: Array, weights: Array) -> Survival:
    """The product limit of Kaplan and Meier (1958), with late entry."""
    times, places = np.unique(values, return_inverse=True)
    events, leaving = (np.bincount(places, weights * own) for own in (~is_running, 1))
    entered = np.bincount(np.searchsorted(times, entry), weights, len(times) + 1)[:-1].cumsum()
    at_risk = entered - (leaving.cumsum() - leaving)
    shares = np.cumprod(1 - events / np.maximum(at_risk, np.maximum(events, 1e-300)))
    return Survival("Kaplan–Meier", times.repeat(2), np.append(1, shares.repeat(2)[:-1]), float(entry.min()))


def _turnbull(lower: Array, upper: Array, weights: Array) -> Survival:
    """Turnbull's (1976) self-consistent masses, on each end and on each stretch between two ends."""
    ends = np.unique([lower, upper])
    ends = ends[np.isfinite(ends)]
    is_point = lower == upper
    first = np.where(np.isinf(lower), 0, 2 * np.searchsorted(ends, lower) + 2 - is_point)
    last = 2 * np.searchsorted(ends, upper) + is_point
    masses = np.full(2 * len(ends) + 1, 1 / (2 * len(ends) + 1))
    for _ in range(_MOST_STEPS):
        running = np.append(0, masses.cumsum())
        pulls = weights / weights.sum() / np.maximum(running[last + 1] - running[first], 1e-15)
        changes = np.bincount(first, pulls, len(running)) - np.bincount(last + 1, pulls, len(running))
        masses, before = masses * changes.cumsum()[:-1].clip(0), masses
        if np.abs(masses - before).max() < _TOLERANCE:
            break
    return Survival("Turnbull", ends.repeat(2), 1 - masses.cumsum()[:-1])
