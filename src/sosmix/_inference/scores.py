"""The score of a mixture: the derivative of its log-density in the free parameters."""

from __future__ import annotations

from copy import copy

import numpy as np

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families._mixture import Mixture
from sosmix.families._smooth_form import Member

MAX_PARAMETERS = 700


class Scores:
    """The free parameters are the weights but the largest, then the steps along `tangents` (d, K, p).

    Those are the directions in which the fit was free to move θ. They need not be independent.
    """

    def __init__(self, mixture: Mixture, tangents: Array) -> None:
        self.mixture, self._tangents, size = mixture, tangents, mixture.n_components
        self.count = size - 1 + len(tangents)
        self._weight_slopes = np.delete(np.eye(size), mixture.weights.argmax(), axis=1)
        self._weight_slopes[mixture.weights.argmax()] = -1
        self._moving = [np.flatnonzero(tangents[:, k].any(axis=1)) for k in range(size)]

    @property
    def members(self) -> list[Member]:
        return [Member(self.mixture.family, theta) for theta in self.mixture.parameters]

    def __call__(self, batch: Batch) -> tuple[Array, Array]:
        """The rows' scores (N, count), and each component's probability (K, N)."""
        scores, chances = self._untruncated(batch)
        if batch.window_low is not None:
            windows, which = batch.windows()
            scores -= self._untruncated(windows)[0][which]
        return scores, chances

    def _untruncated(self, batch: Batch) -> tuple[Array, Array]:
        mixture = self.mixture
        chances = mixture._posterior(batch)[1]
        scores, first = np.zeros((self.count, len(batch))), len(chances) - 1
        scores[:first] = self._weight_slopes.T @ (chances / np.maximum(mixture.weights, 1e-300)[:, None])
        for k, (member, moving) in enumerate(zip(self.members, self._moving, strict=True)):
            with np.errstate(all="ignore"):
                own = np.where(chances[k] > 0, chances[k] * member.scores(batch), 0.0)
            scores[first + moving] += self._tangents[moving, k] @ own
        return scores.T, chances

    def moved(self, step: Array) -> Scores:
        """The same at the mixture that lies this step (count,) away."""
        other, (of_weights, along) = copy(self), np.split(step, [self.mixture.n_components - 1])
        other.mixture = copy(self.mixture)
        other.mixture.weights = self.mixture.weights + self._weight_slopes @ of_weights
        other.mixture.parameters = self.mixture.parameters + np.tensordot(along, self._tangents, 1)
        return other

    def slopes(self) -> tuple[Array, Array, Array]:
        """Derivatives in the free parameters: of the weights (K, count), θ (K, p, count) and means (K, n, count)."""
        mixture = self.mixture
        weights = np.pad(self._weight_slopes, [(0, 0), (0, len(self._tangents))])
        parameters = np.pad(self._tangents.transpose(1, 2, 0), [(0, 0), (0, 0), (mixture.n_components - 1, 0)])
        return weights, parameters, np.array([member.mean_slopes() for member in self.members]) @ parameters
