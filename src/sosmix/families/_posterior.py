"""What each row says of the quantity behind it: its component's mean or, with known errors, its true value."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.special import ndtr

from sosmix._data.batch import Batch, Cells
from sosmix._types import Array, IntArray
from sosmix.families._base import Family
from sosmix.families._conditioning import least_reaching
from sosmix.families._natural import NaturalRows
from sosmix.families._smoothed_prior import SmoothedPrior
from sosmix.families.protocols import Elliptical, HasStructure

_BISECTIONS = 48


def _has_true_values(family: Family, batch: Batch) -> bool:
    return batch.errors is not None and isinstance(family, HasStructure)


def posterior_means(family: Family, theta: Array, batch: Batch, chances: Array) -> Array:
    """Shape (N, n), given the components' probabilities (K, N)."""
    if not _has_true_values(family, batch):
        return chances.T @ family.mean(theta)
    if batch.n > 1 or not _is_measured_or_missing(batch):
        assert isinstance(family, Elliptical)
        return family.shapes(theta).expected(Cells.of(batch), chances).T
    return (chances * _true_values(family.mean(theta), family.variances(theta), batch)[0]).sum(axis=0)[:, None]


def posterior_quantiles(family: Family, theta: Array, batch: Batch, chances: Array, levels: Array) -> Array:
    """In one column, shape (N, L)."""
    means, variances = family.mean(theta), family.variances(theta)
    if _has_true_values(family, batch) and variances.any():
        if not _is_measured_or_missing(batch):
            raise ValueError("The interval of a true value needs a measured one, not a limit. Leave censored rows out.")
        return _quantiles_of_normals(*_true_values(means, variances, batch), chances, levels)
    order = np.argsort(means[:, 0])
    below = chances[order].cumsum(axis=0)[:-1]
    found = means[order, 0][np.column_stack([(below < level).sum(axis=0) for level in levels])]
    is_known = (batch._field("errors").reshape(-1, 1) == 0) & batch.is_exact & _has_true_values(family, batch)
    return np.where(is_known, batch.values, found)


def smoothed_quantiles(
    family: Family, theta: Array, batch: Batch, prior: SmoothedPrior, rows: NaturalRows, levels: Array
) -> Array:
    """The same where `prior` takes the place of the first parameter, for measured rows."""
    if _has_true_values(family, batch) and (variance := family.variances(theta[:1])).any():
        edges, chances = prior.posterior(rows)
        centres, spreads = _true_values((edges[:, 1:] / 2 + edges[:, :-1] / 2).T, variance, batch)
        return _quantiles_of_normals(centres, spreads, chances.T, levels)
    one = np.append(rows.unit, theta[0, 1:])
    return prior.posterior_quantiles(rows, levels) * family.mean(one[None])[0, 0]


def _is_measured_or_missing(batch: Batch) -> bool:
    return bool((batch.is_exact | batch.is_rounded[:, None] | np.isnan(batch.values)).all())


def _true_values(means: Array, variances: Array, batch: Batch) -> tuple[Array, Array]:
    """Their means and deviations (K, N) within each component. A value without error is the true one."""
    x, errors = batch.values.T, batch._field("errors").reshape(1, -1)
    with np.errstate(invalid="ignore"):
        trust = np.where(np.isnan(x), 0, np.where(errors == 0, 1, variances / (variances + errors)))
    centres = np.where(trust == 1, x, means + trust * np.nan_to_num(x - means))
    return centres, np.sqrt(variances * (1 - trust)) + 1e-300


def _quantiles_of_normals(centres: Array, spreads: Array, chances: Array, levels: Array) -> Array:
    """Of a mixture for each row, from arrays (K, N)."""
    centres, spreads, chances = (own.T.copy() for own in np.broadcast_arrays(centres, spreads, chances))

    def reaches(level: float, x: Array, rows: IntArray) -> Array:
        with np.errstate(over="ignore"):
            return np.vecdot(chances[rows], ndtr((x[:, None] - centres[rows]) / spreads[rows])) >= level

    ends = np.array([(centres - 9 * spreads).min(axis=1), (centres + 9 * spreads).max(axis=1)])
    return np.column_stack([least_reaching(partial(reaches, q), *ends.copy(), steps=_BISECTIONS) for q in levels])
