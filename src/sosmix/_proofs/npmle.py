"""The likeliest mixture of any order (Kiefer and Wolfowitz, 1956), by Wang's (2007) constrained Newton method.

For any density g, no mixture has a log-likelihood above ℓ(g) + N log sup D, where D is the gradient at g (Lindsay,
1983). That bound is what ends the search. Long data are first fitted through a few points that stand for them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sosmix._proofs.gradient import Gradient, WeightedRows
from sosmix._types import Array
from sosmix.families._natural import NORMAL, NaturalRows

_TOLERANCE = 2e-3
"""In log-likelihood: what the search may leave, and what merging its last atoms may lose."""
_MOST_STEPS, _FIRST_ATOMS = 100, 400
_CELL_WIDTHS = (0.3, 0.04)
"""In standard deviations of a row."""
_SIGMA_POINTS, _WORTH_POOLING = 4, 12
_TWINS = 0.1
"""Atoms this close, in standard deviations of the most precise row, may be one that the search has split."""


class Likeliest(NamedTuple):
    weights: Array
    parameters: Array
    """Shape (K,), rising."""
    room: float
    """No mixture's log-likelihood is higher by more. Infinite if that could not be bounded."""
    steps: int


def likeliest_of_any_order(given: NaturalRows, weights: Array) -> Likeliest:
    law, centre = given.law, np.median(given.totals / given.amounts) * (given.law is NORMAL)
    whole = WeightedRows(law, given.totals - centre * given.amounts, given.amounts, weights)
    with np.errstate(all="ignore"):
        stages = [rows for width in _CELL_WIDTHS if 2 * len((rows := _pooled(whole, width)).weights) < len(weights)]
        (eta, shares), size, edges, steps = _first_atoms(whole), weights.sum(), None, 0
        for rows in (*stages, whole):
            gradient, ceiling = Gradient(rows, _TOLERANCE / 10 / size, edges), np.inf
            goal = _TOLERANCE * (1 if rows is whole else 0.2 if rows is stages[-1] else 100) + 2 * size * rows.rounding
            log_mixture = rows.log_mixture(eta, shares)
            for _ in range(_MOST_STEPS):
                peaks, highest = gradient.peaks(log_mixture)
                ceiling, steps = min(ceiling, size * np.log(highest)), steps + 1
                if ceiling < goal or (better := _newton_step(rows, eta, shares, peaks, log_mixture)) is None:
                    break
                eta, shares, gains = better
                log_mixture, ceiling = log_mixture + gains, ceiling - gains @ rows.weights
            edges = gradient.edges
        eta, shares, loss = _without_twins(whole, eta, shares, log_mixture)
        means = law.mean(eta)
    for end in law.ends:
        means[np.abs(means - end) * given.amounts.max() < 1e-9 * (given.totals == end * given.amounts).any()] = end
    return Likeliest(shares, (means + centre) * given.unit, float(max(ceiling + loss, 0)), steps)


def _cells(rows: WeightedRows, width: float) -> Array:
    """A number from 0 for each row, equal for those whose likelihoods are alike to about this width."""
    levels = np.rint(np.log(rows.amounts) / (2 * width))
    places = np.rint(rows.law.stabilised(rows.law.mean(rows.peaks)) * np.exp(levels * width) / width)
    return np.unique((places - places.min()) * (np.ptp(levels) + 1) + levels, return_inverse=True)[1]


def _first_atoms(rows: WeightedRows) -> tuple[Array, Array]:
    cells = _cells(rows, 1.0)
    masses = np.bincount(cells, rows.weights)
    eta = np.bincount(cells, rows.weights * rows.peaks) / masses
    order, starts = np.argsort(eta), np.arange(0, len(eta), -(-len(eta) // _FIRST_ATOMS))
    return eta[order][starts], np.add.reduceat(masses[order], starts) / masses.sum()


def _pooled(rows: WeightedRows, width: float) -> WeightedRows:
    """The rows of each crowded cell become four with the same mean and covariance."""
    cells = _cells(rows, width)
    masses, is_crowded = np.bincount(cells, rows.weights), np.bincount(cells) >= _WORTH_POOLING

    def average(values: Array) -> Array:
        return np.bincount(cells, rows.weights * values) / masses

    totals, amounts = average(rows.totals), average(rows.amounts)
    gaps = rows.amounts - amounts[cells]
    along = np.sqrt(average(gaps**2))
    slopes = np.where(along > 1e-9 * amounts, average(gaps * (rows.totals - totals[cells])) / along**2, 0)
    across = np.sqrt(average((rows.totals - totals[cells] - slopes[cells] * gaps) ** 2))
    first, second = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[:, :, None]
    points = (
        totals + first * along * slopes + second * across,
        amounts + first * along,
        np.tile(masses / _SIGMA_POINTS, (4, 1)),
    )
    own = (whole[~is_crowded[cells]] for whole in (rows.totals, rows.amounts, rows.weights))
    totals, amounts, weights = (np.append(few, part[:, is_crowded]) for few, part in zip(own, points, strict=True))
    return replace(rows, totals=totals, amounts=amounts, weights=weights)


def _newton_step(
    rows: WeightedRows, eta: Array, shares: Array, added: Array, log_mixture: Array
) -> tuple[Array, Array, Array] | None:
    """Better atoms and weights, and what each row's log-likelihood gains. None if rounding hides any gain."""
    from scipy.optimize import nnls

    eta, shares = np.append(eta, added), np.append(shares, np.zeros(len(added)))
    exponents, roots = rows.exponents(eta, -log_mixture), np.sqrt(rows.weights / rows.weights.sum())

    def ratios(block: slice) -> Array:
        return np.exp(exponents(block).clip(-300, 150))

    # For weights that sum to 1, the quadratic model of the likelihood is −|(ratios − 2) weights|² / 2.
    gram = rows.summed(lambda block: (part := (ratios(block) - 2) * roots[block]) @ part.T, len(eta))
    sizes = np.sqrt(gram.diagonal())
    values, axes = np.linalg.eigh(gram / np.outer(sizes, sizes))
    system = np.vstack([(axes * np.sqrt(values.clip(0))).T, 1 / sizes])
    try:
        target = nnls(system, np.eye(1, len(system), len(eta))[0], maxiter=30 * len(eta))[0] / sizes
    except RuntimeError:
        return None
    step = target / target.sum() - shares
    change = np.concatenate([step @ ratios(block) for block in rows.blocks(len(eta))])
    for length in 0.5 ** np.arange(30):
        if change.min() * length > -0.99 and (gains := np.log1p(length * change)) @ rows.weights > length / 3 * max(
            change @ rows.weights, 0
        ):
            shares = shares + length * step
            return eta[shares > 0], shares[shares > 0], gains
    return None


def _without_twins(rows: WeightedRows, eta: Array, shares: Array, log_mixture: Array) -> tuple[Array, Array, float]:
    """Also what that loses in log-likelihood."""
    eta, shares = eta[order := np.argsort(eta)], shares[order]
    gaps = np.diff(rows.law.stabilised(rows.law.mean(eta))) * np.sqrt(np.median(rows.amounts))
    for nearest in _TWINS * 0.25 ** np.arange(4):
        starts = np.flatnonzero(np.append(True, gaps > nearest))
        masses = np.add.reduceat(shares, starts)
        merged = rows.law.natural(np.add.reduceat(shares * rows.law.mean(eta), starts) / masses)
        if (loss := float((log_mixture - rows.log_mixture(merged, masses)) @ rows.weights)) < _TOLERANCE:
            return merged, masses, loss
    return eta, shares, 0.0
