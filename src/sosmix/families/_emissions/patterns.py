"""A pattern of correlations that all components share, each perhaps on scales of its own: a few factors that move all
columns, or a tree in which each column depends on the others through its neighbours (Chow and Liu, 1968).

That is how the columns of questionnaires, panels and wide tables are correlated. Without it, a search would spend
components on tracing the factors wherever the rows are too few for a full matrix (McLachlan and Peel, 2000, ch. 8).

Repeated measures and spectra form a chain, which takes nearly as many factors as there are columns. The tree is found
from the correlations, so the order of the columns does not matter.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import minimum_spanning_tree

from sosmix._types import Array, IntArray
from sosmix.families._emissions.covariance_structures import TREE, Structure, n_factor_parameters

_FIRST_ROUNDS = 4
_SETTLED, _DAMPING = 1e-4, 1e-4
_LEAST_NOISE = 1e-6
"""As a share of the column's variance."""
_STRONGEST = 1 - 1e-7
_MANY = 12
"""More factors converge slowly, so they must save a third of a full matrix."""


class Factors(NamedTuple):
    """The covariance L Lᵀ + diag(noise)."""

    loadings: Array
    """Shape (n, r)."""
    noise: Array

    @classmethod
    def of(cls, scatter: Array, rank: int, least: Array, last: Factors | None, *, is_final: bool = False) -> Factors:
        """For a scatter (n, n), with no noise below `least`. Within EM, one round from the `last` result is enough."""
        noise = scatter.diagonal() / 2 if last is None else last.noise
        return cls(*_analysed(scatter, rank, noise, least, _FIRST_ROUNDS if is_final or last is None else 1))

    @classmethod
    def unpacked(cls, memory: Array, n: int) -> Factors:
        return cls(memory[n:].reshape(n, -1), memory[:n])

    def packed(self) -> Array:
        return np.append(self.noise, self.loadings)

    @property
    def covariance(self) -> Array:
        return self.loadings @ self.loadings.T + np.diag(self.noise)

    def tangents(self) -> Array:
        """Directions (d, n, n) that span the ways in which it may change."""
        n = len(self.noise)
        columns = np.vstack([self.loadings.T[:, None].repeat(n, axis=1), np.diag(self.noise)[None]])
        halves = (np.eye(n)[:, :, None] * columns[:, :, None]).reshape(-1, n, n)
        return halves + halves.mT


def _analysed(scatter: Array, rank: int, noise: Array, least: Array, rounds: int) -> tuple[Array, Array]:
    """The loadings and the noise, after some rounds of Fisher scoring in the noise's logarithm.

    For a given noise, the best loadings are the leading eigenvectors of the scatter in its units.
    """
    n, variances = len(scatter), scatter.diagonal()
    least = np.maximum(least, _LEAST_NOISE * variances)

    def profile(noise: Array) -> tuple[float, Array, Array, Array]:
        roots = np.sqrt(noise := np.maximum(noise, least))
        standard = np.nan_to_num(scatter / np.outer(roots, roots))
        values, axes = linalg.eigh(standard, subset_by_index=(n - rank, n - 1), check_finite=False)
        values = np.maximum(values, 1 + 1e-9)
        deviance = np.log(noise).sum() + standard.trace() + (np.log(values) - values).sum()
        return deviance, noise, axes, roots[:, None] * axes * np.sqrt(values - 1)

    deviance, noise, axes, loadings = profile(noise)
    for _ in range(rounds):
        rest = variances - np.vecdot(loadings, loadings)
        is_free = (noise > least) | (rest > noise)
        bends = ((np.eye(n) - axes @ axes.T) * np.outer(is_free, is_free)) ** 2 + _DAMPING * np.eye(n)
        found = profile(noise * np.exp(np.linalg.solve(bends, (rest / noise - 1) * is_free).clip(-1.5, 1.5)))
        before, (deviance, noise, axes, loadings) = deviance, found if found[0] <= deviance else profile(rest)
        if before - deviance < _SETTLED:
            break
    return loadings, noise


class Tree(NamedTuple):
    deviations: Array
    edges: IntArray
    """Shape (2, n − 1)."""
    correlations: Array
    """Along the edges. That of any two columns is the product along the path between them."""

    @classmethod
    def of(cls, scatter: Array, least: Array) -> Tree:
        """The likeliest for a scatter (n, n), with no variance below `least`."""
        deviations = np.sqrt(np.maximum(scatter.diagonal(), least))
        matrix = np.nan_to_num(scatter / np.outer(deviations, deviations)).clip(-_STRONGEST, _STRONGEST)
        edges = np.array(minimum_spanning_tree(np.triu(2 - np.abs(matrix), 1)).nonzero())
        return cls(deviations, edges, matrix[*edges])

    @classmethod
    def unpacked(cls, memory: Array, n: int) -> Tree:
        return cls(memory[:n], memory[n : 3 * n - 2].reshape(2, -1).astype(np.intp), memory[3 * n - 2 :])

    def packed(self) -> Array:
        return np.concatenate([self.deviations, self.edges.ravel(), self.correlations])

    @property
    def covariance(self) -> Array:
        n, pulls = len(self.deviations), self.correlations / (1 - self.correlations**2)
        precision = np.diag(1 + np.bincount(self.edges.ravel(), np.tile(pulls * self.correlations, 2), n))
        precision[*self.edges] = precision[*self.edges[::-1]] = -pulls
        matrix = np.linalg.inv(precision)
        return (matrix + matrix.T) / 2 * np.outer(self.deviations, self.deviations)

    def tangents(self) -> Array:
        """Directions (d, n, n) that span its changes: those of the precision, on the diagonal and along the edges."""
        columns, (first, second) = self.covariance / self.deviations[:, None], self.edges
        every = np.arange(len(columns))
        halves = columns[np.append(every, first), :, None] * columns[np.append(every, second), None]
        return halves + halves.mT


class Pattern(NamedTuple):
    """Component k has the covariance diag(s) C diag(s), where s is its row of `scales` (K, n)."""

    common: Factors | Tree
    scales: Array

    @classmethod
    def fitted(
        cls, structure: Structure, scatters: Array, shares: Array, least: Array, last: Pattern | None
    ) -> Pattern:
        """The M step for one mixture, from its components' scatters (K, n, n) and shares (K,)."""
        pooled, scales = np.tensordot(shares, scatters, 1), np.ones(scatters.shape[:2])
        if structure.code[0] == "V":
            scales = (
                np.sqrt(scatters.diagonal(0, 1, 2) / pooled.diagonal()) if last is None else last.rescaled(scatters)
            )
            pooled = np.tensordot(shares, scatters / (scales[:, :, None] * scales[:, None]), 1)
        before = last.common if last is not None and isinstance(last.common, Factors) else None
        if structure.pattern == TREE:
            common: Factors | Tree = (tree := Tree.of(pooled, least))
            variances = tree.deviations**2
        else:
            common = factors = Factors.of(pooled, int(structure.pattern), least, before)
            variances = factors.noise + np.vecdot(factors.loadings, factors.loadings)
        return cls(common, np.maximum(scales, np.sqrt(least / variances)))

    @classmethod
    def unpacked(cls, structure: Structure, memory: Array, n: int) -> Pattern:
        return cls((Tree if structure.pattern == TREE else Factors).unpacked(memory[0, n:], n), memory[:, :n])

    def packed(self) -> Array:
        """With a row for each component."""
        return np.hstack([self.scales, np.tile(self.common.packed(), (len(self.scales), 1))])

    @property
    def outer_scales(self) -> Array:
        return self.scales[:, :, None] * self.scales[:, None]

    def rescaled(self, scatters: Array) -> Array:
        """The scales after a Newton step in their reciprocals, in which the log-likelihood is concave."""
        bends = np.linalg.inv(self.common.covariance) * scatters / self.outer_scales
        steps = np.linalg.solve(bends + np.eye(scatters.shape[1]), 1 - bends.sum(axis=2, keepdims=True))[:, :, 0]
        return self.scales / (1 + steps / np.maximum(1, 1.5 * np.abs(steps).max(axis=1, keepdims=True)))

    def tangents(self, *, has_own_scales: bool) -> Array:
        """Directions (d, K, n, n) that span the ways in which the covariances may change."""
        (count, n), outer = self.scales.shape, self.outer_scales
        halves = np.eye(n)[:, None, :, None] * self.common.covariance * outer
        own = ((halves + halves.mT) * is_own[:, None, None] for is_own in np.eye(count)[1:] if has_own_scales)
        return np.concatenate([self.common.tangents()[:, None] * outer, *own])


def best_pattern(scatter: Array, size: float, least: Array, *, with_trees: bool) -> tuple[int | str, float]:
    """By BIC, for a scatter (n, n) of so many rows: a number of factors, `TREE`, or 0 for a diagonal or a full matrix.

    Also that BIC, without its constant.
    """
    n, price = len(scatter), np.log(max(size, 2))
    scatter = scatter + np.diag(least)

    def bic(covariance: Array, structure: Structure) -> float:
        deviance = np.linalg.slogdet(covariance)[1] + np.trace(np.linalg.solve(covariance, scatter))
        return float(size * deviance + price * structure.n_parameters(1, n))

    by_rank, factors, rank = {0: bic(np.diag(scatter.diagonal()), Structure("EEI"))}, None, 0
    while n_factor_parameters(n, rank := rank + 1 + rank // 8) < n * (n + 1) / 2 and rank < size / 3:
        factors = Factors.of(scatter, rank, least, factors, is_final=True)
        by_rank[rank] = bic(factors.covariance, Structure("EEE", rank))
        if min(list(by_rank.values())[-2:]) > min(by_rank.values()):
            break
    rank, full = min(by_rank, key=by_rank.__getitem__), bic(scatter, Structure("EEE")) if size > 2 * n else np.inf
    is_nearly_full = rank > _MANY and n_factor_parameters(n, rank) > n * n / 3 and full < np.inf
    found: list[tuple[int | str, float]] = [(0, full)]
    if with_trees:
        found.append((TREE, bic(Tree.of(scatter, least).covariance, Structure("EEE", TREE))))
    return min(found if is_nearly_full else [*found, (rank, by_rank[rank])], key=lambda pair: pair[1])
