"""Columns that explain others: the predictors of a regression, or the covariates of the weights."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from sosmix._data.arrays import as_samples_with_gaps, column_names, with_nan
from sosmix._data.categories import Category, coded, columns_with_words, in_order
from sosmix._data.sources import categories_of
from sosmix._types import Array

_COLLINEAR = 1e-11
"""The share of a term's variance that the earlier ones must leave unexplained."""


@dataclass(frozen=True)
class Design:
    """A column of numbers is one term. One of categories has an indicator for each but the first."""

    role: str
    """"predictors" or "covariates"."""
    columns: tuple[str, ...]
    categories: tuple[tuple[Category, ...] | None, ...]
    spread: tuple[tuple[float, ...], ...] | None = None
    """If the fit met missing terms: the terms' means, and then the rows of their covariance matrix."""

    @classmethod
    def of(cls, role: str, X: Any) -> Design:
        X = X if hasattr(X, "shape") else np.array(X, dtype=object)
        if len(X.shape) not in (1, 2) or 0 in X.shape[1:]:
            raise ValueError(f"The {role} must have shape (N, q) or (N,), not {X.shape}. Give one row per sample.")
        n, name = X.shape[1] if len(X.shape) == 2 else 1, getattr(X, "name", None) if hasattr(X, "iloc") else None
        names = (name,) if len(X.shape) == 1 and isinstance(name, str) else column_names(X)
        words = [j for j, has_words in enumerate(columns_with_words(X)) if has_words]
        found = categories_of(X, words) if words else {}
        return cls.with_levels(
            role, names or [f"{'z' if role == 'covariates' else 'x'}{j + 1}" for j in range(n)], found
        )

    @classmethod
    def with_levels(cls, role: str, names: Sequence[str], found: Mapping[int, Collection[Category]]) -> Design:
        try:
            return cls(
                role, tuple(names), tuple(in_order(found[j], j) if j in found else None for j in range(len(names)))
            )
        except ValueError as error:
            raise cls(role, tuple(names), ())._named(error) from None

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> Design:
        levels = (own and tuple(own) for _, own in zip(content["columns"], content["categories"], strict=True))
        found = cls(content["role"], tuple(map(str, content["columns"])), tuple(levels))
        if "spread" not in content:
            return found
        spread = np.asarray_chkfinite(content["spread"], dtype=float).reshape(len(found.terms) + 1, len(found.terms))
        return replace(found, spread=tuple(map(tuple, spread.tolist())))

    def content(self) -> dict[str, Any]:
        return {name: own for name, own in asdict(self).items() if own is not None}

    def learning_from(self, matrix: Array, weights: Array) -> Design:
        """With the `spread` of the complete ones among these rows (m, terms), if any is not complete."""
        if (is_whole := ~np.isnan(matrix).any(axis=1)).all():
            return self
        rows, weights = matrix[is_whole], weights[is_whole] / weights[is_whole].sum()
        means = rows[0] + weights @ (rows - rows[0])
        spread = np.vstack([means, (rows - means).T * weights @ (rows - means)])
        return replace(self, spread=tuple(map(tuple, spread.tolist())))

    def filled(self, matrix: Array) -> Array:
        """With each missing term's linear prediction from the row's others, if there is a `spread`."""
        if self.spread is None or not (is_missing := np.isnan(matrix)).any():
            return matrix
        means, covariance = np.array(self.spread[0]), np.array(self.spread[1:])
        units, matrix = np.sqrt(covariance.diagonal()) + 1e-300, matrix.copy()
        correlations, lacking = covariance / units / units[:, None], np.flatnonzero(is_missing.any(axis=1))
        patterns, kinds = np.unique(is_missing[lacking], axis=0, return_inverse=True)
        for gaps, rows in zip(
            patterns, np.split(lacking[np.argsort(kinds)], np.bincount(kinds).cumsum()), strict=False
        ):
            slopes = np.linalg.lstsq(correlations[~gaps][:, ~gaps], correlations[~gaps][:, gaps])[0]
            known = (matrix[rows][:, ~gaps] - means[~gaps]) / units[~gaps]
            matrix[rows[:, None], gaps] = means[gaps] + known @ slopes * units[gaps]
        return matrix

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(term for j in range(len(self.columns)) for term in self.terms_of(j))

    def terms_of(self, column: int) -> list[str]:
        name, levels = self.columns[column], self.categories[column]
        return [name] if levels is None else [f"{name}[{level}]" for level in levels[1:]]

    def coded(self, X: Any, *, is_strict: bool = False) -> Array:
        """Shape (N, columns), with categories as codes. A frame's columns are found by name."""
        if (names := column_names(X)) and set(self.columns) <= set(names):
            X = X[list(self.columns)]
        elif names and not all(re.fullmatch(r"[xz]\d+", name) for name in self.columns):
            raise ValueError(f"The {self.role} must have the columns {list(self.columns)}, not {list(names)}.")
        levels = {j: own for j, own in enumerate(self.categories) if own is not None}
        try:
            return as_samples_with_gaps(coded(X, levels, is_strict=is_strict) if levels else with_nan(X))[0]
        except ValueError as error:
            raise self._named(error) from None

    def _named(self, error: ValueError) -> ValueError:
        text = str(error).replace("The data", f"The {self.role}")
        return ValueError(
            re.sub(r"column (\d+)(?= was|\.(?! Drop))", lambda at: repr(self.columns[int(at[1]) - 1]), text)
        )

    def matrix(self, codes: Array, n_rows: int) -> Array:
        """Shape (N, terms), with NaN for a missing cell."""
        if codes.shape != (n_rows, len(self.columns)):
            raise ValueError(
                f"The {self.role} have shape {codes.shape} for {n_rows} rows and {len(self.columns)} column(s). Give "
                "one row of them for each row of the data."
            )
        parts = (
            own if levels is None else (own == np.arange(1, len(levels))) + 0 * own
            for own, levels in zip(codes.T[:, :, None], self.categories, strict=True)
        )
        return np.hstack(list(parts)) if any(self.categories) else codes

    def check(self, matrix: Array) -> None:
        """Refuse terms whose coefficients these rows (m, terms) cannot tell apart."""
        rows, terms, noun = matrix[~np.isnan(matrix).any(axis=1)], self.terms, self.role.removesuffix("s")
        if len(rows) <= len(terms):
            raise ValueError(
                f"There are {len(terms)} terms in the {self.role}, but only n_samples={len(rows)} different complete "
                "row(s). Leave some columns out."
            )
        for j in np.flatnonzero(np.ptp(rows, axis=0) == 0)[:1]:
            raise ValueError(f"The {noun} {terms[j]!r} is constant. Leave it out: there is always an intercept.")
        centred = (rows - rows.mean(axis=0)) / np.ptp(rows, axis=0)
        triangle = np.asarray(np.linalg.qr(centred / np.linalg.norm(centred, axis=0), mode="r"))
        for j in np.flatnonzero(triangle.diagonal() ** 2 < _COLLINEAR)[:1]:
            others = np.flatnonzero(np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) > 1e-4)
            raise ValueError(
                f"The {self.role} are collinear: {terms[j]!r} is a linear function of "
                f"{', '.join(repr(terms[i]) for i in others[:6])}. Leave one of them out."
            )
