"""How well latent classes are told apart, and whether they explain how the items depend on each other."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._mixed import categories_by_column
from sosmix.families._mixture import Mixture

_LEVEL = 0.05


def average_posteriors(mixture: Mixture, rows: Sketch, groups: tuple[int, ...] | None = None) -> Array:
    """Shape (K, K): row k has the mean probabilities of the rows whose likeliest group is k; NaN if there are none.

    `groups` joins the mixture's own.
    """
    chances = mixture._in_blocks(rows.batch, mixture._chances, width=len(mixture.classes))
    chances = chances if groups is None else chances @ np.eye(max(groups) + 1)[list(groups)]
    members = (chances.argmax(axis=1) == np.arange(chances.shape[1])[:, None]) * rows.weights
    with np.errstate(invalid="ignore"):
        return members @ chances / members.sum(axis=1, keepdims=True)


def bivariate_residuals(mixture: Mixture, rows: Sketch) -> Array:
    """Shape (n, n): Pearson's χ² of each pair of columns of categories against the mixture, over its degrees of
    freedom (Vermunt and Magidson, 2016). NaN on the diagonal and for other columns."""
    found, levels = np.full((mixture.n_features,) * 2, np.nan), categories_by_column(mixture.family, mixture.n_features)
    if len(levels) < 2:
        return found
    owners, starts = (
        np.repeat(np.arange(len(levels)), sizes := list(map(len, levels.values()))),
        np.cumsum([0, *sizes[:-1]]),
    )
    values, weights = rows.rows[:, list(levels)], rows.weights * rows.effective_size / rows.total
    answers, is_known = 1.0 * (values[:, owners] == np.arange(len(owners)) - starts[owners]), 1.0 * ~np.isnan(values)
    shares = mixture._in_blocks(rows.batch, lambda batch: mixture._posterior(batch)[1].T, width=mixture.n_components).T
    chances = np.hstack([mixture.family.marginal(mixture.parameters, j)[1] for j in levels])
    seen, expected = np.zeros((2, len(owners), len(owners)))
    for own, p in zip(shares * weights, chances, strict=True):
        # Missing answers count by their chances. The complete pairs alone may have been selected by their answers.
        filled = answers + (1 - is_known)[:, owners] * p
        seen, expected = seen + filled.T * own @ filled, expected + own.sum() * np.outer(p, p)
    complete = (is_known.T * weights @ is_known / weights.sum())[np.ix_(owners, owners)]
    terms = np.where(complete > 0, (seen - expected) ** 2 / (expected * complete + 1e-9), 0)
    freedom = np.outer(np.subtract(sizes, 1), np.subtract(sizes, 1)).clip(1)
    found[np.ix_(list(levels), list(levels))] = (
        np.add.reduceat(np.add.reduceat(terms, starts), starts, axis=1) / freedom
    )
    np.fill_diagonal(found, np.nan)
    return found


def dependent_pairs(mixture: Mixture, residuals: Array) -> list[tuple[int, int]]:
    """Those whose residual is beyond chance for all pairs together, the largest first."""
    sizes = {j: len(own) - 1 for j, own in categories_by_column(mixture.family, mixture.n_features).items()}
    pairs = {(i, j): max(sizes[i] * sizes[j], 1) for i in sizes for j in sizes if i < j}
    found = [pair for pair, df in pairs.items() if residuals[pair] * df > chdtri(df, _LEVEL / len(pairs))]
    return sorted(found, key=lambda pair: -residuals[pair])
