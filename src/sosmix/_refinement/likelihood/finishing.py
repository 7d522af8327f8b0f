"""A few EM passes over all rows, after a search on a sample of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.rows import Rows
from sosmix._refinement.likelihood.em import Fit
from sosmix._refinement.likelihood.notes import with_outliers
from sosmix._refinement.likelihood.points import Statistics
from sosmix._refinement.likelihood.result import Search
from sosmix._types import Array

_PIECE_CELLS = 1 << 16
_NOTICEABLE = 1e-4
"""A gain in the mean log-likelihood that is worth another pass."""


@dataclass(frozen=True)
class _Summary:
    statistics: Statistics
    log_likelihood: float
    fitted: float
    """The part of the log-likelihood that EM raises: that of the inliers, in the model's coordinates."""
    outlying: float

    def __add__(self, other: _Summary) -> _Summary:
        return _Summary(
            self.statistics.joined(other.statistics),
            self.log_likelihood + other.log_likelihood,
            self.fitted + other.fitted,
            self.outlying + other.outlying,
        )


@dataclass(frozen=True)
class _Pass:
    """The E-step on one block of rows."""

    fit: Fit
    least_log_density: float

    def __call__(self, X: Array, weights: Array | None) -> _Summary:
        step = max(1024, _PIECE_CELLS // max(self.fit.count, X.shape[1]))
        pieces = (
            self._piece(X[start : start + step], None if weights is None else weights[start : start + step])
            for start in range(0, len(X), step)
        )
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            return sum(pieces, start=next(pieces))

    def _piece(self, X: Array, weights: Array | None) -> _Summary:
        model = self.fit.model
        points, rest = model.points(X, np.ones(len(X)) if weights is None else weights)
        densities, masses = self.fit.posterior(points)
        total = fitted = float(densities @ points.weights)
        outlying = 0.0
        if not densities.min() >= self.least_log_density:
            tame = densities >= self.least_log_density
            outlying = float(points.weights[~tame].sum())
            points, masses = model.points(X[tame], points.weights[tame])[0], masses[:, tame]
            fitted = float(densities[tame] @ points.weights)
        return _Summary(points.statistics(masses, model.is_diagonal), total + rest, fitted, outlying)


def finish(found: Search, rows: Rows, max_passes: int = 6) -> Search:
    """The search's mixture refined on all `rows`, with its exact log-likelihood. It reads them at least once."""
    fit = found.fit
    summary, passes, converged = rows.reduce(_Pass(fit, found.least_log_density)), 1, False
    # Copies of components, made to reach a given K, are not in the fit.
    while passes < max_passes and not converged and fit.count == found.mixture.n_components:
        parameters = fit.model.maximize(summary.statistics, fit.parameters)
        fit, before = replace(fit, statistics=summary.statistics, parameters=parameters), summary.fitted
        summary, passes = rows.reduce(_Pass(fit, found.least_log_density)), passes + 1
        converged = summary.fitted - before < _NOTICEABLE * summary.statistics.counts.sum()
    return replace(
        found,
        mixture=fit.mixture() if fit.count == found.mixture.n_components else found.mixture,
        log_likelihood=summary.log_likelihood,
        converged=converged,
        n_iter=found.n_iter + passes,
        notes=with_outliers(found.notes, summary.outlying, is_exact=True),
        fit=fit,
    )
