"""Intervals from the profile likelihood, for fits whose log-likelihood is far from a parabola.

That is so where components overlap. An estimate ± 1.96 errors then covers as little as two times in three.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from sosmix._data.sketch import Sketch
from sosmix._fit.inference.scores import Scores, mean_of
from sosmix._types import Array

_CURVED = 1.5
"""Two errors from the estimate, the deviance of a parabola is 4. It counts as one within this factor."""
_BLURRED = 4.0
"""A weight's variance over what it would be if each row's component were known."""
_AFFORDABLE = 4e6
"""Quantities × free parameters × rows, where a call costs as much as 2,000 rows: a few seconds."""
_MOST_STEPS = 25
_KEPT = 0.03
"""Of a value's distance from the end of its range. Closer in, a component could collapse."""
_OUTSIDE = 1e3


class Profile:
    """Around a fit, in coordinates in which its standard errors are 1. `basis` (d, count) turns those into steps."""

    def __init__(self, scores: Scores, sketch: Sketch, basis: Array) -> None:
        self._scores, self._sketch, self._basis, mixture = scores, sketch, basis, scores.mixture
        weights, parameters = (own @ basis.T for own in scores.slopes(sketch)[:2])
        self._slopes = np.concatenate([weights[:, None], parameters], axis=1).reshape(-1, len(basis))
        self._estimates = np.column_stack([mixture.weights, mixture.parameters]).ravel()
        domain = np.vstack([[0, 1], mixture.family.parameter_domain(mixture.n_features)])
        self._ends = np.tile(domain, (mixture.n_components, 1)).T
        self._errors, self._weights = np.linalg.norm(self._slopes, axis=1), slice(0, None, len(domain))
        self._top = self._log_likelihood(scores)

    def _log_likelihood(self, scores: Scores) -> float:
        return float(scores.mixture._in_blocks(self._sketch.batch, scores.mixture._log_density) @ self._sketch.weights)

    def _deviance(self, point: Array) -> float:
        values = self._estimates + self._slopes @ point
        if ((values < self._ends[0]) | (values > self._ends[1])).any():
            return _OUTSIDE
        try:
            deviance = 2 * (self._top - self._log_likelihood(self._scores.moved(point @ self._basis)))
        except ValueError:  # A covariance is no longer one.
            return _OUTSIDE
        return deviance if deviance < _OUTSIDE else _OUTSIDE

    def is_curved(self) -> bool:
        """Judged along the weights, on which overlap tells most."""
        slopes, errors = self._slopes[self._weights], self._errors[self._weights]
        points = [
            side * 2 * own / error for own, error in zip(slopes, errors, strict=True) if error for side in (1, -1)
        ]
        return any(not 4 / _CURVED < self._deviance(point) < 4 * _CURVED for point in points)

    def is_blurred(self) -> bool:
        weights, errors = self._estimates[self._weights], self._errors[self._weights]
        return bool((errors**2 * self._sketch.total > _BLURRED * weights * (1 - weights)).any())

    @property
    def is_affordable(self) -> bool:
        return bool(np.count_nonzero(self._errors) * len(self._basis) * (2000 + len(self._sketch.rows)) < _AFFORDABLE)

    def intervals(self, confidence: float) -> Array:
        """Shape (2, K, 1 + p): the range of each weight and parameter over the points that are likely enough.

        Where components are hard to tell apart, a likelihood ratio behaves as if it had a second degree of freedom.
        """
        from scipy.optimize import minimize

        limit, found = chdtri(1 + self.is_blurred(), 1 - confidence), [np.zeros(len(self._basis))]

        @lru_cache(1)
        def room(key: bytes) -> float:
            if (deviance := self._deviance(np.frombuffer(key))) < 1.01 * limit:
                found.append(np.frombuffer(key))
            return limit - deviance

        def pull(point: Array) -> Array:
            if room(point.tobytes()) == limit - _OUTSIDE:
                return -_OUTSIDE * point / (point @ point)
            moved = self._scores.moved(point @ self._basis)
            mean = mean_of(lambda batch: moved(batch)[0], self._sketch.batch, self._sketch.weights)
            return np.nan_to_num(2 * self._sketch.total * self._basis @ mean)

        gaps = (1 - _KEPT) * np.abs(self._ends - self._estimates)
        is_wall = np.isfinite(gaps) & (self._errors > 0)
        walls = (np.array([self._slopes, -self._slopes]) / gaps[:, :, None])[is_wall]
        constraints = [
            {"type": "ineq", "fun": lambda point: room(point.tobytes()), "jac": pull},
            {"type": "ineq", "fun": lambda point: 1 + walls @ point, "jac": lambda _: walls},
        ]
        for slopes in (self._slopes / self._errors[:, None])[self._errors > 0]:
            for way in (slopes, -slopes):
                start = max(found, key=way.__matmul__)
                start = start if start @ way > 0 else way / max(1, 2 * (-walls @ way).max())
                aim, options = (lambda point, way=way: (-way @ point, -way)), {"maxiter": _MOST_STEPS, "ftol": 3e-3}
                minimize(aim, start, jac=True, method="SLSQP", constraints=constraints, options=options)
        values = self._estimates + np.array(found) @ self._slopes.T
        least = np.minimum(np.sqrt(limit) / 3 * self._errors, gaps / 2)  # A search that stalls proves no narrowness.
        ends = np.array([values.min(axis=0), values.max(axis=0)])
        ends = np.array([np.fmin(ends[0], self._estimates - least[0]), np.fmax(ends[1], self._estimates + least[1])])
        # What has run into a wall may lie anywhere behind it.
        ends = np.where(is_wall & (np.abs(ends - self._estimates) > 0.99 * gaps), self._ends, ends)
        return ends.reshape(2, self._scores.mixture.n_components, -1)
