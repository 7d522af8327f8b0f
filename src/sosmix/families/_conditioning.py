"""The distribution of some columns of a mixture, alone or given the others, and quantiles on a line."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sosmix._types import Array, IntArray
from sosmix.families._base import Family
from sosmix.families.protocols import point_masses


def column_positions(wanted: Any, names: Sequence[str] | None, n: int) -> IntArray:
    """From one or several names or positions."""
    found = []
    for column in [wanted] if isinstance(wanted, str | int | np.integer) else wanted:
        if isinstance(column, str) and names and column in names:
            found.append(list(names).index(column))
        elif isinstance(column, int | np.integer) and -n <= column < n:
            found.append(int(column) % n)
        else:
            choices = f" or one of {', '.join(map(repr, names[:10]))}" if names else ""
            raise ValueError(f"There is no column {column!r}. Give a position from 0 to {n - 1}{choices}.")
    if not found or len(set(found)) < len(found):
        raise ValueError("Give at least one column, and each only once.")
    return np.array(found)


def given_the_others(covariances: Array, gaps: Array, kept: IntArray, given: IntArray) -> tuple[Array, Array, Array]:
    """For Gaussians (K, n, n) whose given columns lie `gaps` (K, g) from their means: how the means of the kept ones
    shift (K, c), their covariances (K, c, c), and the squared distances (K,) of the gaps."""
    own, cross = covariances[:, given[:, None], given], covariances[:, kept[:, None], given]
    deviations = np.sqrt(own.diagonal(0, 1, 2))
    units = np.where(deviations > 0, deviations, 1.0)
    units = units[:, :, None] * units[:, None]
    inverse = np.linalg.pinv(own / units, hermitian=True) / units
    rest = covariances[:, kept[:, None], kept] - cross @ inverse @ cross.mT
    return (cross @ inverse @ gaps[:, :, None])[:, :, 0], rest, np.einsum("ki,kij,kj->k", gaps, inverse, gaps)


def cdf(family: Family, weights: Array, theta: Array, x: Array) -> Array:
    column, own = family.marginal(theta, 0)
    levels = column.distribution(*own.T[:, :, None]).cdf(x.ravel())
    flat = point_masses(family, theta) > 0
    levels[flat] = x.ravel() >= family.mean(theta)[flat]
    return np.minimum(weights @ levels, 1).reshape(x.shape)


def quantile(family: Family, weights: Array, theta: Array, levels: Array) -> Array:
    """The least x whose cdf reaches each level, by bisection between the components' own quantiles."""
    column, own = family.marginal(theta, 0)
    wanted, flat = levels.ravel(), point_masses(family, theta) > 0
    ends = column.distribution(*own.T[:, :, None]).ppf(wanted)
    ends[flat] = family.mean(theta)[flat]
    low, high = (
        np.maximum(ends[weights > 0].min(axis=0), column.support[0] if column.discrete else -np.inf),
        ends[weights > 0].max(axis=0),
    )
    high = np.where((wanted == 0) | (cdf(family, weights, theta, low) >= wanted) & (wanted < 1), low, high)
    inside = np.flatnonzero((wanted > 0) & (wanted < 1))

    def reaches(x: Array, which: IntArray) -> Array:
        return cdf(family, weights, theta, x) >= wanted[inside[which]]

    high[inside] = least_reaching(reaches, low[inside], high[inside], is_whole=column.discrete)
    for value in family.mean(theta)[flat, 0]:  # Bisection only creeps up on a jump at 0.
        high[np.abs(high - value) < 1e-40] = value
    return high.reshape(levels.shape)


def least_reaching(
    reaches: Callable[[Array, IntArray], Array], low: Array, high: Array, *, is_whole: bool = False, steps: int = 200
) -> Array:
    """By bisection of each bracket (m,), in its place. `reaches` takes points, and the brackets that they are for."""
    which = np.arange(len(low))
    for _ in range(steps):
        middle = low[which] / 2 + high[which] / 2
        middle = np.floor(middle) if is_whole else middle
        is_open = (middle > low[which]) & (middle < high[which])
        which, middle = which[is_open], middle[is_open]
        if not len(which):
            break
        is_reached = reaches(middle, which)
        high[which[is_reached]], low[which[~is_reached]] = middle[is_reached], middle[~is_reached]
    return high
