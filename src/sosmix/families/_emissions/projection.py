"""Rows with missing cells, as components in the leading principal axes see them.

Across those axes all components are one Gaussian. So all that a row's known cells say of its component is in their
least-squares estimate of its inner coordinates, which counts as a measurement with a known Gaussian error.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from sosmix._data.batch import Batch
from sosmix._native.em import BlurredRows, invert_each
from sosmix._types import Array
from sosmix.families._emissions import densities
from sosmix.families._emissions.observations import Estimates, Observations, upper_triangle
from sosmix.families._emissions.subspace import Subspace

_VAGUE = 1e-8
"""The precision along an axis that no known cell tells of, in units of that of a complete row."""
_BLOCK_CELLS = 1 << 18


class _OnAxes(NamedTuple):
    """Of b rows on all r axes. The inner ones come first."""

    coordinates: Array
    """Shape (b, r)."""
    covariances: Array
    """Shape (b, r, r), with the noise that a complete row has too."""
    offsets: Array
    """Shape (b,): the log-density of all else in the known cells, in the user's units."""


def _regressions(space: Subspace, rows: Array) -> Iterator[_OnAxes]:
    """For blocks of rows (m, n) with NaN."""
    assert space.forward is not None
    axes, noise, (r, q) = space.forward, space.remainder, (len(space.inner), int(space.inner.sum()))
    excess = np.maximum(space.variances[q:] - noise, _VAGUE * noise)
    first, second, positions = upper_triangle(r)
    products, priors = axes[first] * axes[second], np.diag(np.append(np.full(q, _VAGUE), noise / excess))
    step, log_scales = max(1, _BLOCK_CELLS // max(r * r, rows.shape[1])), np.log(space.scale)
    for start in range(0, len(rows), step):
        z = (rows[start : start + step] - space.center) / space.scale
        known = (z == z).astype(float)
        z[known == 0] = 0
        inverses, volumes = invert_each((known @ products.T).take(positions, axis=1) + priors)
        coordinates = np.einsum("bij,bj->bi", inverses, z @ axes.T)
        z -= known * (coordinates @ axes)
        distances = (np.vecdot(z, z) + coordinates**2 @ priors.diagonal()) / noise
        volumes += ((known.sum(axis=1) - r) * np.log(noise) + np.log(excess).sum()) / 2 + known @ log_scales
        yield _OnAxes(coordinates, noise * inverses, densities.gaussian(distances, volumes, known.sum(axis=1) - q))


def estimated(space: Subspace, rows: Array) -> tuple[Estimates, Array]:
    """For rows (m, n) with NaN. Also the log-density (m,) that all components share."""
    q = int(space.inner.sum())
    first, second, _ = upper_triangle(q)
    parts = [
        (own.coordinates[:, :q], own.covariances[:, first, second] - space.remainder * (first == second), own.offsets)
        for own in _regressions(space, rows)
    ]
    centres, errors, offsets = (np.ascontiguousarray(np.concatenate(own)) for own in zip(*parts, strict=True))
    ranks = np.minimum(np.count_nonzero(rows == rows, axis=1), q)
    return Estimates(np.arange(len(rows)), centres, errors, ranks, np.zeros(len(rows))), offsets


def observed(space: Subspace, batch: Batch, weights: Array) -> Observations:
    """For the starts, an incomplete row stands where it would be expected if all rows were one Gaussian."""
    (columns, offsets), lacking = space.split(batch.values), np.flatnonzero(np.isnan(batch.values).any(axis=1))
    if not len(lacking):
        return Observations(batch, weights, offsets, columns)
    assert space.totals is not None
    found, offsets[lacking] = estimated(space, batch.values[lacking])
    totals, places = space.totals[space.inner], np.full(len(batch), -1)
    positions, places[lacking] = upper_triangle(len(totals))[2], found.places
    for part in np.array_split(found.places, 1 + len(lacking) * positions.size // _BLOCK_CELLS):
        inverses, volumes = invert_each(found.errors[part].take(positions, axis=1) + np.diag(totals))
        found.widening[part] = volumes - np.log(totals).sum() / 2
        columns[:, lacking[part]] = totals[:, None] * np.einsum("bij,bj->ib", inverses, found.centres[part])
    offsets[lacking] -= found.widening
    data = Observations(batch, weights, offsets, columns)
    data.prepared(space, lambda _: found._replace(places=places))
    return data


def completed(space: Subspace, rows: Array, means: Array, scales: Array, chances: Array) -> Array:
    """The expectation (m, n) that holds for the missing cells, given the components' probabilities (K, m)."""
    assert space.forward is not None
    q, scales, found, start = means.shape[1], densities.as_matrices(scales), [], 0
    for coordinates, covariances, _ in _regressions(space, rows):
        shifts, errors = np.zeros(coordinates.shape), covariances[:, :q, :q] - space.remainder * np.eye(q)
        for mean, scale, own in zip(means, scales, chances[:, start : start + len(shifts)], strict=True):
            pulls = np.einsum("bij,bj->bi", invert_each(scale + errors)[0], coordinates[:, :q] - mean)
            shifts += own[:, None] * np.einsum("bij,bj->bi", covariances[:, :, :q], pulls)
        found.append(space.center + (coordinates - shifts) @ space.forward * space.scale)
        start += len(shifts)
    return np.concatenate(found)


class Blurred:
    """As `Conditional`, for those rows that have estimates. A Student component lends its tails to their errors."""

    def __init__(self, estimates: Estimates, means: Array, scales: Array, freedom: Array | None) -> None:
        self.rows = np.flatnonzero(estimates.places >= 0)
        self._means, self._scales, self._is_diagonal = means, densities.as_matrices(scales), scales.ndim == 2
        n, places = means.shape[1], estimates.places[self.rows]
        self._given = BlurredRows(places, estimates.centres, estimates.errors, means, self._scales)
        distances, volumes = self._given.distances, self._given.volumes - estimates.widening[places]
        self.factors = self.log_factors = None
        if freedom is None:
            self.log_density = densities.gaussian(distances, volumes, n)
            return
        freedom, ranks = freedom[:, None], estimates.ranks[places]
        logs, shapes = np.log1p(distances / freedom), (freedom + ranks) / 2
        self.log_density = densities.student(logs, volumes, ranks, freedom) + densities.gaussian(0, 0, n - ranks)
        self.factors = 2 * shapes / (freedom + distances)
        self.log_factors = digamma(shapes) - np.log(freedom / 2) - logs

    def statistics(self, shares: Array) -> tuple[Array, Array]:
        scales, counts = self._scales, shares.sum(axis=1) + 1e-100
        totals = counts if self.factors is None else np.vecdot(shares, self.factors) + 1e-100
        pulls, bends = self._given.derivatives(shares, self.factors)
        shifts = np.einsum("cij,cj->ci", scales, pulls) / totals[:, None]
        second = (counts[:, None, None] * scales + scales @ bends @ scales) / totals[:, None, None]
        second -= shifts[:, :, None] * shifts[:, None]
        second = second.diagonal(0, 1, 2) if self._is_diagonal else (second + second.mT) / 2
        return np.column_stack([counts, self._means + shifts, second.reshape(len(counts), -1)]), totals
