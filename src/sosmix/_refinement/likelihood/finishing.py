"""A few EM passes over all rows, after a search on a sample of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.rows import Rows
from sosmix._refinement.likelihood.em import Fit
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

    def __add__(self, other: _Summary) -> _Summary:
        return _Summary(
            self.statistics.joined(other.statistics),
            self.log_likelihood + other.log_likelihood,
            self.fitted + other.fitted,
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
        if not densities.min() >= self.least_log_density:
            tame = densities >= self.least_log_density
            points, masses = model.points(X[tame], points.weights[tame])[0], masses[:, tame]
            fitted = float(densities[tame] @ points.weights)
        return _Summary(points.statistics(masses, model.is_diagonal), total + rest, fitted)


def finish(found: Search, rows: Rows, max_passes: int = 6) -> Search:
    """The search's mixture refined on all `rows`, with its exact log-likelihood. It reads them at least once."""
    fit = found.fit
    summary, passes, converged = rows.reduce(_Pass(fit, found.least_log_density)), 1, False
    while passes < max_passes and not converged:
        parameters = fit.model.maximize(summary.statistics, fit.parameters)
        fit, before = replace(fit, statistics=summary.statistics, parameters=parameters), summary.fitted
        summary, passes = rows.reduce(_Pass(fit, found.least_log_density)), passes + 1
        converged = summary.fitted - before < _NOTICEABLE * summary.statistics.counts.sum()
    mixture = found.mixture
    if mixture.n_components == fit.count:
        mixture = fit.model.mixture(fit.statistics.counts / fit.statistics.counts.sum(), fit.parameters)
    return replace(
        found,
        mixture=mixture,
        log_likelihood=summary.log_likelihood,
        converged=converged,
        n_iter=found.n_iter + passes,
        fit=fit,
    )
