"""What inference needs of single components: their scores, and rows transformed to independent uniforms."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._multinormal import Multinormal

_STEP = 1e-4


class Components(ABC):
    """Each component has `n_own` free parameters, followed by `n_shared` that all have in common."""

    n_own: int
    n_shared = 0

    @abstractmethod
    def scores(self, X: Array, k: int) -> Array:
        """Derivatives (own + shared, N) of the log-density of component k."""

    @abstractmethod
    def slopes(self, k: int) -> tuple[Array, Array]:
        """Derivatives of its θ (p, own + shared) and of its mean (n, own + shared)."""

    @abstractmethod
    def levels(self, X: Array, k: int) -> tuple[Array, Array]:
        """The distribution function of each of its independent coordinates, just below and at each row; (n, N) each."""


def components_of(mixture: Mixture, covariance_type: str | None) -> Components:
    own = mixture.family._covariance_type
    if own is None:
        return FamilyComponents(mixture)
    if covariance_type not in ("diag", "full", "spherical", "tied"):
        covariance_type = "diag" if own == "auto" else own
    return GaussianComponents(mixture, covariance_type)


class GaussianComponents(Components):
    """The means, then the covariance's entries: all, the diagonal, or one for the whole diagonal."""

    def __init__(self, mixture: Mixture, structure: str) -> None:
        n = mixture.n_features
        self._mixture, self._is_spherical = mixture, structure == "spherical"
        is_correlated = structure in ("full", "tied") and mixture.family._covariance_type == "full"
        self._entries = np.triu_indices(n) if is_correlated else (np.arange(n), np.arange(n))
        count = 1 if self._is_spherical else len(self._entries[0])
        self.n_own, self.n_shared = (n, count) if structure == "tied" else (n + count, 0)

    @cached_property
    def _whiteners(self) -> Array:
        """Inverse Cholesky factors (K, n, n); 0 for a column without spread."""
        covariances = self._mixture.covariances
        std = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        inverse = np.divide(1, std, out=np.zeros_like(std), where=std > 0)
        correlations = covariances * inverse[:, None] * inverse[:, :, None]
        correlations[:, *np.diag_indices(std.shape[1])] = 1
        return np.linalg.inv(np.linalg.cholesky(correlations)) * inverse[:, None]

    def _white(self, X: Array, k: int) -> Array:
        return self._whiteners[k] @ (X - self._mixture.means[k]).T

    def scores(self, X: Array, k: int) -> Array:
        (rows, columns), whitener = self._entries, self._whiteners[k]
        by_mean = whitener.T @ self._white(X, k)
        by_entry = by_mean[rows] * by_mean[columns] - (whitener.T @ whitener)[rows, columns, None]
        by_entry[rows == columns] /= 2
        return np.vstack([by_mean, by_entry.sum(axis=0) if self._is_spherical else by_entry])

    def slopes(self, k: int) -> tuple[Array, Array]:
        mixture, (rows, columns) = self._mixture, self._entries
        n, covariance, index = mixture.n_features, mixture.covariances[k], np.arange(len(rows))
        changes = np.zeros((len(rows), n, n))
        changes[index, rows, columns] = changes[index, columns, rows] = 1
        steps = _STEP * np.sqrt(covariance[rows, rows]) * np.sqrt(covariance[columns, columns])
        if self._is_spherical:
            changes, steps = np.eye(n)[None], steps[:1]
        means = np.tile(mixture.means[k], (len(steps), 1))
        low, high = (mixture.family.estimate(means, covariance + s * steps[:, None, None] * changes) for s in (-1, 1))
        by_entry = (high - low).T / np.maximum(2 * steps, 1e-300)
        return np.hstack([np.eye(len(by_entry), n), by_entry]), np.eye(n, n + len(steps))

    def levels(self, X: Array, k: int) -> tuple[Array, Array]:
        uniform = ndtr(self._white(X, k))
        return uniform, uniform


class FamilyComponents(Components):
    """The family's own parameters, with derivatives by central differences."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture, self._family = mixture, mixture.family
        self.n_own = mixture.parameters.shape[1]

    @cached_property
    def _neighbours(self) -> list[tuple[Array, Array, Array]]:
        """For each component: θ moved down (p, p) and up (p, p) in each parameter, and the distances (p,)."""
        return [self._bracket(theta) for theta in self._mixture.parameters]

    def _bracket(self, theta: Array) -> tuple[Array, Array, Array]:
        """Steps that change the first two moments by a small fraction of the component's own spread."""
        family, n = self._family, self._mixture.n_features
        least, most = family.parameter_domain(n).T
        center = family.moments(theta[None], 1, np.zeros(n), np.ones(n))[0, 1:]
        square = family.moments(theta[None], 2, center, np.ones(n))[0, n + 1 :][np.equal(*np.triu_indices(n))]
        scale = np.sqrt(np.where(square > 0, square, 1.0))
        steps = _STEP * np.where(theta != 0, np.abs(theta), 1.0)
        # A count's rate near 0 is known far more closely than its spread suggests.
        room = np.minimum(theta - least, most - theta)
        for _ in range(6):
            low, high = (np.clip(theta + sign * np.diag(steps), least, most) for sign in (-1, 1))
            change = np.abs(family.moments(high, 2, center, scale) - family.moments(low, 2, center, scale)).max(axis=1)
            steps = np.maximum(steps * np.clip(_STEP / np.maximum(change, 1e-300), 1e-3, 1e3), 8 * np.spacing(theta))
            steps = np.minimum(steps, np.where(room > 0, 1e-2 * room, _STEP))
        return low, high, np.maximum(np.diag(high - low), 1e-300)

    def scores(self, X: Array, k: int) -> Array:
        low, high, distances = self._neighbours[k]
        return (self._family.log_density(X, high) - self._family.log_density(X, low)) / distances[:, None]

    def slopes(self, k: int) -> tuple[Array, Array]:
        low, high, distances = self._neighbours[k]
        return np.eye(self.n_own), (self._family.mean(high) - self._family.mean(low)).T / distances

    def levels(self, X: Array, k: int) -> tuple[Array, Array]:
        covariance = self._mixture.covariances[k]
        if np.count_nonzero(covariance - np.diag(np.diag(covariance))):
            return self._normal_levels(X, k)
        below, at = np.empty((2, X.shape[1], len(X)))
        for column in range(X.shape[1]):
            family, theta = self._family.marginal(self._mixture.parameters[k : k + 1], column)
            cdf = family.distribution(*theta[0]).cdf
            if family.discrete:
                counts, where = np.unique(X[:, column], return_inverse=True)
                below[column], at[column] = cdf(counts - 1)[where], cdf(counts)[where]
            else:
                below[column] = at[column] = cdf(X[:, column])
        return below, at

    def _normal_levels(self, X: Array, k: int) -> tuple[Array, Array]:
        """Correlated columns are made independent as Gaussians are; other dependence is not known here."""
        if not isinstance(self._family, Multinormal):
            raise NotImplementedError
        return self._as_gaussians.levels(X, k)

    @cached_property
    def _as_gaussians(self) -> GaussianComponents:
        return GaussianComponents(self._mixture, "diag")
