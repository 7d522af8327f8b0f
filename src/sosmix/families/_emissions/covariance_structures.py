"""Covariance structures, by mclust's codes: volume, shape and orientation are each Equal, Variable or the Identity.

One more, VVC, gives each component its own variances and all a Common correlation matrix. Unlike a common orientation,
that does not depend on the columns' units.

Their estimates are in `_native/structures.c`. What EEE and VVC share may follow one of the `patterns.py`.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from sosmix._naming import argument_name
from sosmix._types import Array

_CODES = ("EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV", "VVC")
COMMON_NAMES = {"VII": "spherical", "VVI": "diag", "EEE": "tied", "VVV": "full"}
COVARIANCE_TYPES = ("auto", *COMMON_NAMES.values(), *_CODES)
TREE = "tree"
_SHARING = {"EEE": "tied", "VVC": "scaled"}


@dataclass(frozen=True)
class Structure:
    code: str
    pattern: int | str = 0
    """Of the correlations: a number of factors, `TREE`, or 0 for none."""

    @classmethod
    def named(cls, name: str) -> Structure:
        for code, own in _SHARING.items():
            if found := re.fullmatch(f"{own}-(?:factors:([1-9][0-9]{{0,3}})|{TREE})", str(name)):
                return cls(code, int(found[1]) if found[1] else TREE)
        if name not in COVARIANCE_TYPES:
            patterned = [own.name for pattern in (2, TREE) for own in cls.with_pattern(pattern)]
            names = ", ".join(map(repr, [*COVARIANCE_TYPES, *patterned]))
            raise ValueError(f"{argument_name('covariance_type')} must be one of {names}, not {name!r}.")
        return cls({common: code for code, common in COMMON_NAMES.items()}.get(name, name))

    @classmethod
    def with_pattern(cls, pattern: int | str) -> list[Structure]:
        return [cls(code, pattern) for code in _SHARING]

    @property
    def rank(self) -> int:
        """The number of factors, or 0."""
        return 0 if isinstance(self.pattern, str) else self.pattern

    @property
    def name(self) -> str:
        if not self.pattern:
            return COMMON_NAMES.get(self.code, self.code)
        return f"{_SHARING[self.code]}-{f'factors:{self.rank}' if self.rank else TREE}"

    @property
    def is_diagonal(self) -> bool:
        return self.code[2] == "I"

    def n_parameters(self, count: int, n: int) -> int:
        """Free parameters in `count` covariances."""
        copies = {"I": 0, "E": 1, "C": 1, "V": count}
        correlations = n * (n - 1) // 2
        if self.pattern:
            correlations = (n_factor_parameters(n, self.rank) if self.rank else _n_tree_parameters(n)) - n
        return sum(copies[letter] * size for letter, size in zip(self.code, (1, n - 1, correlations), strict=True))

    def collapsing_rows(self, n: int) -> int:
        """How many rows one component can fit exactly with what it does not share, its likelihood then unbounded."""
        if "V" not in self.code[:2]:
            return 0
        # A component that can turn its own axes, or the shared ones, can lie flat in the plane of n rows.
        return n if self.code[1:] in ("VV", "VE") else 1

    def memory_size(self, n: int) -> int:
        """How many numbers each component hands from one M step to the next."""
        return {"VEE": 1, "VVC": n, "EVE": n * n, "VVE": n * n}.get(self.code, 0)

    def diagonal_tangents(self, variances: Array) -> Array:
        """Directions (d, K, n), not all independent, that span the ways in which variances (K, n) may change."""
        n = variances.shape[1]
        return self._own_or_shared(variances[None], (np.eye(n) - 1 / n)[:, None] * variances, np.empty(0))

    def _own_or_shared(self, volumes: Array, shapes: Array, turns: Array) -> Array:
        parts = zip(self.code, (volumes, shapes, turns), strict=True)
        return np.concatenate([one_by_one(part) if letter == "V" else part for letter, part in parts if letter != "I"])

    def tangents(self, covariances: Array) -> Array:
        """The same (d, K, n, n) for correlated covariances (K, n, n)."""
        count, n = covariances.shape[:2]
        first, second = np.triu_indices(n, 1)
        pairs = np.zeros((len(first), 1, n, n))
        pairs[np.arange(len(first)), 0, first, second] = 1
        singles = (np.eye(n)[:, :, None] * np.eye(n))[:, None]
        if self.code in ("EEE", "VEE", "VVV"):
            volumes = np.exp(np.linalg.slogdet(covariances)[1] / n)[:, None, None]
            shapes, turns = singles * volumes, (pairs + pairs.mT) * volumes
        elif self.code == "VVC":
            deviations = np.sqrt(covariances.diagonal(0, 1, 2))
            shapes = singles @ covariances + covariances @ singles
            turns = (pairs + pairs.mT) * deviations[:, :, None] * deviations[:, None]
        else:
            axes = np.linalg.eigh(covariances)[1]
            if self.code[2] == "E":  # Any generic blend has the shared axes.
                axes = np.linalg.eigh(np.tensordot(np.sqrt(np.arange(2, count + 2)), covariances, 1))[1][None]
            shapes = axes @ (singles - np.eye(n) / n) @ axes.mT @ covariances
            turns = (pairs - pairs.mT) @ covariances
            turns = turns + turns.mT
        return self._own_or_shared(covariances[None], shapes, turns)


def all_structures(n: int) -> list[Structure]:
    """Those that differ in n dimensions."""
    return [Structure(code) for code in (_CODES if n > 1 else ("EEE", "VVV"))]


def one_by_one(directions: Array) -> Array:
    """Each of d directions (d, K, ...) for each component alone, shape (d K, K, ...)."""
    return np.einsum("dk...,jk->djk...", directions, np.eye(directions.shape[1])).reshape(-1, *directions.shape[1:])


def pooled(shares: Array, values: Array) -> Array:
    """The average (B, 1, ...) of values (B, K, ...) with shares (B, K)."""
    return (shares[:, None] @ values.reshape(*shares.shape, -1)).reshape(len(shares), 1, *values.shape[2:])


def n_factor_parameters(n: int, rank: int) -> int:
    """Rotating the factors changes nothing."""
    return n * (rank + 1) - rank * (rank - 1) // 2


def _n_tree_parameters(n: int) -> int:
    """The choice of each edge counts too, or the strongest of many chance correlations would pay for themselves."""
    return 3 * n - 3
