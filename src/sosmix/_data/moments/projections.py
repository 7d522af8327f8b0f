"""The moments of a wide target along a few directions, or in a few columns, without its joint moments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import comb
from typing import Any

import numpy as np

from sosmix._data.arrays import column_names, with_logs
from sosmix._data.moments.moments import Moments
from sosmix._data.sources import Rows, rows_of
from sosmix._types import Array

_EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class _Several:
    moments: list[Moments]

    def __add__(self, other: _Several) -> _Several:
        return _Several([a + b for a, b in zip(self.moments, other.moments, strict=True)])


@dataclass(frozen=True, eq=False)
class Projections:
    """`joint` has degree 2 if there are `rows`, which are then read again for each request."""

    joint: Moments
    degree: int
    rows: Rows | None = None

    @classmethod
    def of_rows(
        cls, given: Any, weights: Array | None, degree: int, summarize: Callable[[Array, Array | None], Moments]
    ) -> Projections:
        rows = rows_of(given, weights)
        return cls(replace(rows.reduce(summarize), columns=column_names(given)), degree, rows)

    @property
    def center(self) -> Array:
        return self.joint._center

    def in_columns(self, groups: Sequence[list[int]]) -> list[Moments]:
        if self.rows is None:
            return [self.joint.marginal(own)._truncated(self.degree) for own in groups]
        logs = np.array(self.joint.log)
        return self.rows.reduce(
            lambda X, weights: _Several(
                [Moments.from_data(X[:, own], self.degree, weights, log=logs[own].tolist()) for own in groups]
            )
        ).moments

    def along(self, directions: Array) -> list[Moments]:
        """Of direction · (x − `center`) for each of the directions (S, n)."""
        if self.rows is None:
            joint = self.joint._truncated(self.degree)
            return [joint._along(own) for own in directions]

        def summarize(X: Array, weights: Array | None) -> _Several:
            values = with_logs(X, self.joint.log)
            sizes = np.abs(offsets := values - self.center).max(axis=0) + np.abs(self.center) * self.joint.log
            errors = (len(sizes) + 4) * _EPS * np.abs(directions) @ sizes
            parts = zip(directions @ offsets.T, errors, strict=True)
            return _Several([self._blurred(own, weights, error) for own, error in parts])

        return self.rows.reduce(summarize).moments

    def _blurred(self, values: Array, weights: Array | None, error: float) -> Moments:
        """The moments of values that are each known to within `error`."""
        found, powers = Moments.from_data(values, self.degree, weights), np.arange(self.degree + 1)
        scale = found._scale[0] or error or 1.0
        reach = (np.abs(values - found._center).max() + error) / scale
        noise = found._noise + powers * error / scale * reach ** (powers - 1).clip(0)
        return replace(found, log=self.joint.log[:1], _noise=noise, _scale=np.array([scale]))

    def in_plane(self, axes: Array) -> Moments:
        """Of the two columns axes (2, n) · (x − `center`), from those along a fan of directions. Not for proofs."""
        angles = np.linspace(0, np.pi, self.degree + 1, endpoint=False)
        cosines, sines = np.cos(angles)[:, None], np.sin(angles)[:, None]
        seen = np.array([own.about() for own in self.along(np.hstack([cosines, sines]) @ axes)])
        values: dict[tuple[int, ...], float] = {}
        for k in range(self.degree + 1):
            powers = np.arange(k + 1)
            design = cosines ** (k - powers) * sines**powers * [comb(k, j) for j in powers]
            values |= {(k - j, j): own for j, own in enumerate(np.linalg.lstsq(design, seen[:, k])[0])}
        return Moments.from_raw(values | {(0, 0): 1.0})
