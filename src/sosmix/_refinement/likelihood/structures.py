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

    @property
    def is_refinement(self) -> bool:
        """Whether components differ in shape or orientation while sharing something else.

        Such components are cheap and pliant. Left to search, they multiply to follow the skew of real clusters.
        """
        return not self.is_diagonal and self.code not in ("EEE", "VEE", "VVV")

    @property
    def unshared(self) -> Structure:
        """The smallest structure that holds this one and shares nothing between components."""
        return Structure(self.code.replace("E", "V").replace("C", "V"))

    def n_parameters(self, count: int, n: int) -> int:
        """Free parameters in `count` covariances."""
        copies = {"I": 0, "E": 1, "C": 1, "V": count}
        return sum(copies[letter] * size for letter, size in zip(self.code, (1, n - 1, n * (n - 1) // 2), strict=True))

    def own_rows(self, n: int) -> int:
        """How many rows one component can fit exactly with what it does not share, its likelihood then unbounded."""
        if "V" not in self.code[:2]:
            return 0
        # A component that can turn its own axes, or the shared ones, can lie flat in the plane of n rows.
        return n if self.code[1:] in ("VV", "VE") else 1

    def estimate(self, counts: Array, scatters: Array, sphere: Array, last: Array | None) -> tuple[Array, Array | None]:
        """Covariances shaped like `scatters`, and what to pass as `last` in the next step.

        `sphere` (n,) holds the variances of a sphere in the user's units.
        """
        shares = counts / counts.sum()
        if self.code in ("VVI", "VVV"):
            return scatters, None
        if self.is_spherical:
            volumes = (scatters / sphere).mean(axis=1)
            return (volumes if self.code[0] == "V" else np.full_like(volumes, shares @ volumes))[:, None] * sphere, None
        if self.is_diagonal:
            return self._spectra(shares, scatters), None
        if self.code == "EEE":
            return _pooled(shares, scatters)[None].repeat(len(shares), axis=0), None
        if self.code == "VEE":
            return _proportional(shares, scatters, last)
        if self.code == "VVC":
            return _equally_correlated(shares, scatters, last)
        if self.code[2] == "E":
            axes = np.linalg.eigh(_pooled(shares, scatters))[1] if last is None else last
            for _ in range(4 if last is None else 1):
                axes = self._turned(shares, scatters, axes)
            spectra = self._spectra(shares, ((scatters @ axes) * axes).sum(axis=1))
            return (axes * spectra[:, None, :]) @ axes.T, axes
        values, vectors = np.linalg.eigh(scatters)
        return (vectors * self._spectra(shares, values)[:, None, :]) @ vectors.mT, None

    def _spectra(self, shares: Array, values: Array) -> Array:
        """Variances (K, n) along given axes, from the scatter along them."""
        if values.min() <= 0:  # By rounding, or after an extrapolation that the likelihood will reject.
            values = np.where(values > 0, values, 1e-13 * np.abs(values).max(axis=1, keepdims=True))
        n = values.shape[1]
        if self.code[:2] == "VV":
            return values
        if self.code[:2] == "EE":
            return (shares @ values)[None].repeat(len(shares), axis=0)
        volumes = np.exp(np.log(values).sum(axis=1) / n)
        if self.code[:2] == "EV":
            return values * (shares @ volumes / volumes)[:, None]
        volumes = values @ (1 / (shares @ values)) / n
        for _ in range(3):
            shape = (shares / volumes) @ values
            volumes = values @ (1 / shape) / n
        return volumes[:, None] * shape

    def _turned(self, shares: Array, scatters: Array, axes: Array) -> Array:
        """Shared axes (n, n) after one Newton step in every plane at once, shortened until it helps."""
        rotated = axes.T @ scatters @ axes
        values = rotated.diagonal(0, 1, 2)
        pull = shares[:, None] / self._spectra(shares, values)
        contrast = pull[:, :, None] - pull[:, None, :]
        slope = (contrast * rotated).sum(axis=0)
        curvature = (contrast * (values[:, None, :] - values[:, :, None])).sum(axis=0)
        angles = np.arctan2(2 * slope, curvature + 1e-9) / 4
        identity, before = np.eye(len(axes)), (pull * values).sum()
        for _ in range(5):
            turn = np.linalg.solve(identity - angles, identity + angles)
            if (pull * ((rotated @ turn) * turn).sum(axis=1)).sum() <= before:
                return axes @ turn
            angles /= 3
        return axes


def all_structures(n: int) -> list[Structure]:
    """Those that differ in n dimensions."""
    return [Structure(code) for code in (_CODES if n > 1 else ("EEE", "VVV"))]


def _pooled(shares: Array, scatters: Array) -> Array:
    return (shares @ scatters.reshape(len(shares), -1)).reshape(scatters.shape[1:])


def _proportional(shares: Array, scatters: Array, volumes: Array | None) -> tuple[Array, Array]:
    """Multiples of one matrix, and the factors (K,)."""
    rounds, volumes = (3, np.ones(len(shares))) if volumes is None else (1, volumes)
    for _ in range(rounds):
        shape = _pooled(shares / volumes, scatters)
        volumes = scatters.reshape(len(shares), -1) @ np.linalg.inv(shape).ravel() / len(shape)
    return volumes[:, None, None] * shape, volumes


def _equally_correlated(shares: Array, scatters: Array, factors: Array | None) -> tuple[Array, Array]:
    """Rescalings of one matrix by column, and the reciprocals (K, n) of the scales."""
    rounds, identity = 3 if factors is None else 1, np.eye(scatters.shape[1])
    factors = np.abs(scatters.diagonal(0, 1, 2)) ** -0.5 if factors is None else factors
    for _ in range(rounds):
        scaled = scatters * factors[:, :, None] * factors[:, None, :]
        shape = _pooled(shares, scaled)
        # A Newton step on the convex ½ fᵀ A f − Σ log f, from f = 1, kept short.
        form = np.linalg.inv(shape) * scaled
        step = np.linalg.solve(form + identity, 1 - form.sum(axis=2, keepdims=True))[:, :, 0]
        factors = factors * (1 + step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True)))
    return shape / (factors[:, :, None] * factors[:, None, :]), factors
