"""The `Mixture` class: weighted members of one family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sosmix._data.arrays import as_samples, column_names, is_dask
from sosmix._files import PathLike, load_document, save_document
from sosmix._moments import Moments
from sosmix._moments.given import check_size
from sosmix._moments.monomials import exponents
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._lookup import FamilyLike, as_family, describe_family, restore_family

_FORMAT_VERSION = 1
_BLOCK_ROWS = 1 << 14
_EPS = np.finfo(float).eps


class Mixture:
    """A finite mixture: `weights` (K,) and one row of `parameters` (K, p) for each component, ordered by mean.

    `Mixture("gaussian", [0.4, 0.6], [[0.25, 0.08], [0.7, 0.12]])`. Methods take X of shape (N, n), or (N,) in one
    dimension. For a Dask collection they return lazy Dask arrays.
    """

    def __init__(
        self,
        family: FamilyLike,
        weights: Any,
        parameters: Any,
        *,
        columns: Sequence[str] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.family = as_family(family)
        shares, theta = np.array(weights, dtype=float, ndmin=1), np.array(parameters, dtype=float)
        if shares.ndim != 1 or not shares.size or not np.isfinite(shares).all() or shares.min() < 0:
            raise ValueError("The weights must be a list of finite numbers, none negative.")
        if abs(shares.sum() - 1) > 1e-6:
            raise ValueError(f"The weights sum to {shares.sum():g}. Divide them by their sum.")
        if theta.ndim < 2:
            theta = theta.reshape(1, -1) if len(shares) == 1 else theta.reshape(-1, 1)
        if theta.ndim != 2 or len(theta) != len(shares) or not theta.size or not np.isfinite(theta).all():
            raise ValueError(f"The parameters must be {len(shares)} rows of finite numbers, one for each weight.")
        self.n_features = self.family.n_features(theta.shape[1])
        domain = self.family.parameter_domain(self.n_features)
        if len(domain) != theta.shape[1] or (theta < domain[:, 0]).any() or (theta > domain[:, 1]).any():
            raise ValueError(f"The parameters are not valid for {self.family!r}. See its parameter_domain(n).")
        if columns is not None and (len(columns) != self.n_features or not all(isinstance(c, str) for c in columns)):
            raise ValueError(f"columns must be {self.n_features} name(s), one for each dimension.")
        order = np.lexsort(np.hstack([self.family.mean(theta), theta[:, -1:]]).T[::-1])
        self._order = order
        """Where each component stood among those given."""
        self.weights = shares[order] / (shares.sum() if abs(shares.sum() - 1) > 1e-12 else 1.0)
        self.parameters = theta[order]
        self.columns = None if columns is None else tuple(columns)
        if isinstance(notes, str) or not all(isinstance(note, str) for note in notes):
            raise ValueError("notes must be a list of sentences.")
        self.notes = tuple(notes)
        """What a reader should know about how this mixture was found."""

    @property
    def n_components(self) -> int:
        return len(self.weights)

    @property
    def parameter_names(self) -> list[str]:
        return self.family.parameter_names(self.n_features)

    @cached_property
    def means(self) -> Array:
        """Shape (K, n)."""
        return np.array(self.family.mean(self.parameters))

    @cached_property
    def covariances(self) -> Array:
        """Shape (K, n, n)."""
        return self.family.covariance(self.parameters)

    def _posterior(self, X: Array) -> tuple[Array, Array]:
        """For valid rows: the log-density (N,) and each component's probability (K, N)."""
        with np.errstate(divide="ignore", over="ignore"):
            log_weights = np.log(self.weights)[:, None]
            joint = self.family.log_density(X, self.parameters) + log_weights
        if (ranks := self.family._point_masses(self.parameters)[:, None]).any():
            # A probability outweighs any density.
            joint[ranks < np.where(joint > -np.inf, ranks, 0).max(axis=0)] = -np.inf
        peak = joint.max(axis=0)
        if (impossible := np.isneginf(peak)).any():
            joint[:, impossible] = log_weights  # Such a row tells nothing about its component.
        joint -= np.where(impossible, 0.0, peak)
        np.exp(joint, out=joint)
        total = joint.sum(axis=0)
        joint /= total
        return peak + np.log(total), joint

    def _rowwise(self, X: Any, pick: Any, dtype: type, width: int | None = None) -> Any:
        """`pick(log_density, probabilities)` for all rows, block by block."""
        names = column_names(X)
        if names and self.columns and names != self.columns:
            if not set(self.columns) <= set(names):
                raise ValueError(f"The mixture is for the columns {list(self.columns)}, not {list(names)}.")
            X = X[list(self.columns)]
        if is_dask(X):
            from sosmix._data.distributed import DaskRows

            return DaskRows(X).map_rows(lambda rows: self._rowwise(rows, pick, dtype, width), dtype, width)
        rows = as_samples(X)
        if rows.shape[1] != self.n_features:
            raise ValueError(f"The data have {rows.shape[1]} column(s), but the mixture has {self.n_features}.")
        self.family._check_data(rows)
        result: Array = np.empty(len(rows) if width is None else (len(rows), width), dtype=dtype)
        for start in range(0, len(rows), _BLOCK_ROWS):
            result[start : start + _BLOCK_ROWS] = pick(*self._posterior(rows[start : start + _BLOCK_ROWS]))
        return result

    def score_samples(self, X: Any) -> Array:
        """The log-density of each row, shape (N,)."""
        return self._rowwise(X, lambda log_density, _: log_density, np.float64)

    def predict_proba(self, X: Any) -> Array:
        """The probability of each component for each row, shape (N, K)."""
        return self._rowwise(X, lambda _, chances: chances.T, np.float64, self.n_components)

    def predict(self, X: Any) -> Array:
        """The most probable component of each row, shape (N,)."""
        return self._rowwise(X, lambda _, chances: chances.argmax(axis=0), np.intp)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Array]:
        """Random rows (N, n) and their components (N,)."""
        if not isinstance(n_samples, int | np.integer) or n_samples < 1:
            raise ValueError(f"n_samples must be a whole number from 1, not {n_samples!r}.")
        if isinstance(random_state, np.random.RandomState):
            random_state = random_state.randint(2**31)
        rng = np.random.default_rng(random_state)
        labels = rng.choice(self.n_components, size=n_samples, p=self.weights)
        return self.family.sample(self.parameters, labels, rng), labels

    def moments(self, degree: int = 8) -> Moments:
        """The exact moments (of the logarithm, for a log-normal column)."""
        check_size(self.n_features, degree)
        return replace(mixture_moments(self.family, self.weights, self.parameters, degree), columns=self.columns)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically."""
        content = {
            "family": describe_family(self.family),
            "columns": self.columns,
            "weights": self.weights.tolist(),
            "parameters": self.parameters.tolist(),
            "notes": self.notes,
        }
        save_document(path, "model", _FORMAT_VERSION, content)

    @classmethod
    def load(cls, path: PathLike) -> Mixture:
        """Read a file written by `save` or `sosmix fit --save`."""

        def build(saved: dict[str, Any]) -> Mixture:
            family = restore_family(saved["family"])
            return cls(family, saved["weights"], saved["parameters"], columns=saved["columns"], notes=saved["notes"])

        return load_document(path, "model", _FORMAT_VERSION, build)

    def __repr__(self) -> str:
        weights = np.array2string(self.weights, precision=4, separator=", ")
        return f"Mixture({self.family!r}, n_features={self.n_features}, weights={weights})"


def mixture_moments(family: Family, weights: Array, theta: Array, degree: int) -> Moments:
    """The exact moments of the mixture with `weights` (K,) and parameters `theta` (K, p)."""
    n = family.n_features(theta.shape[1])
    center = weights @ family.moments(theta, 1, np.zeros(n), np.ones(n))[:, 1:]
    second = weights @ family.moments(theta, 2, center, np.ones(n))
    variances = second[exponents(n, 2).max(axis=1) == 2] - second[1 : n + 1] ** 2
    scale = np.sqrt(np.where(variances > (4 * _EPS * center) ** 2, variances, 0))
    terms = family.moments(theta, degree, center, np.where(scale > 0, scale, 1.0))
    return Moments(
        degree=degree,
        n_samples=None,
        columns=None,
        log=family.log_columns(n),
        _values=weights @ terms,
        _noise=4 * degree * _EPS * (weights @ np.abs(terms)),
        _center=center,
        _scale=scale,
        _range=None,
    )
