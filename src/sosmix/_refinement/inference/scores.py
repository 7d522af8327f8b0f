"""The score of a mixture: the derivative of its log-density in the free parameters."""

import numpy as np

from sosmix._refinement.inference.components import Components, components_of
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_MAX_PARAMETERS = 700


class Scores:
    """The free parameters are the weights but the largest, each component's own ones, then those they share."""

    def __init__(self, mixture: Mixture, components: Components) -> None:
        self.mixture, self.components = mixture, components
        size, own = mixture.n_components, components.n_own
        self.count = size - 1 + size * own + components.n_shared
        self._weight_slopes = np.delete(np.eye(size), mixture.weights.argmax(), axis=1)
        self._weight_slopes[mixture.weights.argmax()] = -1
        shared = np.arange(self.count - components.n_shared, self.count)
        self._positions = [np.append(size - 1 + k * own + np.arange(own), shared) for k in range(size)]

    @classmethod
    def of(cls, mixture: Mixture, covariance_type: str | None) -> "Scores | None":
        """None if the parameters are too many, or the family has no density."""
        try:
            mixture.family.log_density(mixture.means[:1], mixture.parameters)
        except NotImplementedError:
            return None
        components = components_of(mixture, covariance_type)
        count = mixture.n_components * (components.n_own + 1) - 1 + components.n_shared
        return cls(mixture, components) if count <= _MAX_PARAMETERS else None

    def __call__(self, X: Array) -> tuple[Array, Array]:
        """The scores (N, count) of rows, and each component's probability (K, N)."""
        chances = self.mixture._posterior(X)[1]
        scores = np.zeros((self.count, len(X)))
        ratios = chances / np.maximum(self.mixture.weights, 1e-300)[:, None]
        scores[: len(chances) - 1] = self._weight_slopes.T @ ratios
        for k, positions in enumerate(self._positions):
            with np.errstate(all="ignore"):
                scores[positions] += np.where(chances[k] > 0, chances[k] * self.components.scores(X, k), 0.0)
        return scores.T, chances

    def slopes(self) -> tuple[Array, Array, Array]:
        """Derivatives in the free parameters: of the weights (K, count), θ (K, p, count) and means (K, n, count)."""
        mixture = self.mixture
        weights = np.zeros((mixture.n_components, self.count))
        weights[:, : mixture.n_components - 1] = self._weight_slopes
        parameters, means = (np.zeros((*array.shape, self.count)) for array in (mixture.parameters, mixture.means))
        for k, positions in enumerate(self._positions):
            parameters[k][:, positions], means[k][:, positions] = self.components.slopes(k)
        return weights, parameters, means
