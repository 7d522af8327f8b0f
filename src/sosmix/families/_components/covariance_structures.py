"""Covariance structures, by mclust's codes: volume, shape and orientation are each Equal, Variable or the Identity.

One more, VVC, gives each component its own variances and all a Common correlation matrix. Unlike a common orientation,
that does not depend on the columns' units.

The estimates are those of Celeux and Govaert (1995). Where none has a closed form, each M-step improves on the last.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosmix._types import Array

_CODES = ("EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV", "VVC")
COMMON_NAMES = {"VII": "spherical", "VVI": "diag", "EEE": "tied", "VVV": "full"}
COVARIANCE_TYPES = ("auto", *COMMON_NAMES.values(), *_CODES)


@dataclass(frozen=True)
class Structure:
    code: str

    @classmethod
    def named(cls, name: str) -> Structure:
        return cls({common: code for code, common in COMMON_NAMES.items()}.get(name, name))

    @property
    def name(self) -> str:
        return COMMON_NAMES.get(self.code, self.code)

    @property
    def is_diagonal(self) -> bool:
        return self.code[2] == "I"

    @property
    def is_spherical(self) -> bool:
        return self.code[1] == "I"

    def n_parameters(self, count: int, n: int) -> int:
        """Free parameters in `count` covariances."""
        copies = {"I": 0, "E": 1, "C": 1, "V": count}
        return sum(copies[letter] * size for letter, size in zip(self.code, (1, n - 1, n * (n - 1) // 2), strict=True))

    def collapsing_rows(self, n: int) -> int:
        """How many rows one component can fit exactly with what it does not share, its likelihood then unbounded."""
        if "V" not in self.code[:2]:
            return 0
        # A component that can turn its own axes, or the shared ones, can lie flat in the plane of n rows.
        return n if self.code[1:] in ("VV", "VE") else 1

    def estimate(self, counts: Array, scatters: Array, sphere: Array, last: Array | None) -> tuple[Array, Array]:
        """Covariances shaped like `scatters` (B, K, n[, n]), and what to pass as `last` (B, K, ...) in the next step.

        `sphere` (n,) holds the variances of a sphere in the user's units.
        """
        nothing = np.empty((*counts.shape, 0))
        if self.code in ("VVI", "VVV"):
            return scatters, nothing
        shares = counts / counts.sum(axis=1, keepdims=True)
        if self.is_spherical:
            volumes = (scatters / sphere).mean(axis=2, keepdims=True)
            return (volumes if self.code[0] == "V" else _for_all(shares, volumes)) * sphere, nothing
        if self.code[:2] == "EE" and self.code[2] != "V":
            return _for_all(shares, scatters), nothing
        if self.is_diagonal:
            return self._spectra(shares, scatters), nothing
        if self.code == "VEE":
            return _proportional(shares, scatters, last)
        if self.code == "VVC":
            return _equally_correlated(shares, scatters, last)
        if self.code[2] == "E":
            axes = np.linalg.eigh(pooled(shares, scatters))[1] if last is None else last[:, :1]
            for _ in range(4 if last is None else 1):
                axes = self._turned(shares, scatters, axes)
            spectra = self._spectra(shares, ((scatters @ axes) * axes).sum(axis=2))
            return (axes * spectra[:, :, None]) @ axes.mT, axes.repeat(shares.shape[1], axis=1)
        if self.code == "EVV":
            volumes = np.exp(np.linalg.slogdet(scatters)[1] / scatters.shape[2])[:, :, None, None]
            return scatters * (pooled(shares, volumes) / volumes), nothing
        values, vectors = np.linalg.eigh(scatters)
        return (vectors * self._spectra(shares, values)[:, :, None]) @ vectors.mT, nothing

    def _spectra(self, shares: Array, values: Array) -> Array:
        """Variances (B, K, n) along given axes, from the scatter along them."""
        if values.min() <= 0:  # By rounding.
            values = np.where(values > 0, values, 1e-13 * np.abs(values).max(axis=2, keepdims=True))
        n = values.shape[2]
        if self.code[:2] == "VV":
            return values
        if self.code[:2] == "EE":
            return _for_all(shares, values)
        if self.code[:2] == "EV":
            volumes = np.exp(np.log(values).sum(axis=2, keepdims=True) / n)
            return values * (pooled(shares, volumes) / volumes)
        shape = pooled(shares, values)
        for _ in range(3):
            shape = pooled(shares, values / (values @ (1 / shape).mT / n))
        return values @ (1 / shape).mT / n * shape

    def _turned(self, shares: Array, scatters: Array, axes: Array) -> Array:
        """Shared axes (B, 1, n, n) after one Newton step in every plane at once, shortened until it helps."""
        rotated = axes.mT @ scatters @ axes
        values = rotated.diagonal(0, 2, 3)
        pull = shares[:, :, None] / self._spectra(shares, values)
        contrast = pull[..., :, None] - pull[..., None, :]
        slope = (contrast * rotated).sum(axis=1, keepdims=True)
        curvature = (contrast * (values[..., None, :] - values[..., :, None])).sum(axis=1, keepdims=True)
        angles = np.arctan2(2 * slope, curvature + 1e-9) / 4
        identity, before = np.eye(axes.shape[2]), (pull * values).sum(axis=(1, 2))
        for _ in range(5):
            turn = np.linalg.solve(identity - angles, identity + angles)
            harms = (pull * ((rotated @ turn) * turn).sum(axis=2)).sum(axis=(1, 2)) > before
            if not harms.any():
                break
            angles[harms] /= 3
        turn[harms] = identity
        return axes @ turn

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


def _for_all(shares: Array, values: Array) -> Array:
    return pooled(shares, values).repeat(shares.shape[1], axis=1)


def _proportional(shares: Array, scatters: Array, volumes: Array | None) -> tuple[Array, Array]:
    """Multiples of one matrix, and the factors (B, K)."""
    rounds, volumes = (3, np.ones(shares.shape)) if volumes is None else (1, volumes)
    for _ in range(rounds):
        shape = pooled(shares / volumes, scatters)
        volumes = (scatters * np.linalg.inv(shape)).sum(axis=(2, 3)) / shape.shape[2]
    return volumes[:, :, None, None] * shape, volumes


def _equally_correlated(shares: Array, scatters: Array, factors: Array | None) -> tuple[Array, Array]:
    """Rescalings of one matrix by column, and the reciprocals (B, K, n) of the scales."""
    rounds, identity = 3 if factors is None else 1, np.eye(scatters.shape[2])
    factors = np.abs(scatters.diagonal(0, 2, 3)) ** -0.5 if factors is None else factors
    for _ in range(rounds):
        scaled = scatters * factors[..., :, None] * factors[..., None, :]
        shape = pooled(shares, scaled)
        # A Newton step on the convex ½ fᵀ A f − Σ log f, from f = 1, kept short.
        form = np.linalg.inv(shape) * scaled
        step = np.linalg.solve(form + identity, 1 - form.sum(axis=3, keepdims=True))[..., 0]
        factors = factors * (1 + step / np.maximum(1, 2 * np.abs(step).max(axis=2, keepdims=True)))
    return shape / (factors[..., :, None] * factors[..., None, :]), factors
