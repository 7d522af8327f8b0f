"""A mixture whose components carry labels: clusters of one or more components, or classes that the user named."""

from __future__ import annotations

from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np

from sosmix._files import PathLike
from sosmix._types import Array
from sosmix.families._lookup import FamilyLike
from sosmix.families._mixture import LABELLED_FORMAT, Mixture

NOISE = -1


class LabelledMixture(Mixture):
    """Its components keep their order, and `predict` gives their `labels` (K,), which several may share.

    With a `noise_level`, a row is labelled −1 where a uniform background is more probable than any label. That level
    is the background's log-density times its odds. Densities and samples are those of the components alone.
    """

    _keeps_order = True

    def __init__(
        self,
        family: FamilyLike,
        weights: Any,
        parameters: Any,
        labels: Any,
        noise_level: float | None = None,
        *,
        columns: Sequence[str] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(family, weights, parameters, columns=columns, notes=notes)
        self.labels = np.array(labels)
        if self.labels.shape != self.weights.shape or self.labels.dtype.kind not in "iu" or self.labels.min() < 0:
            raise ValueError(f"labels must be {self.n_components} whole number(s) from 0, one for each component.")
        if noise_level is not None and not isfinite(noise_level):
            raise ValueError("noise_level must be a finite number, or None.")
        self.noise_level = noise_level

    @property
    def classes(self) -> Array:
        return np.unique(self.labels)

    def _by_label(self, X: Array) -> tuple[Array, Array]:
        """The probabilities of the labels (C, N), and that of the background (N,)."""
        densities, chances = self._posterior(X)
        noise = np.zeros(len(X))
        if self.noise_level is not None:
            if X.shape[1] > self.n_features:  # The background is known only for whole rows.
                X = self._completed(X)
                densities = self._posterior(X)[0]
            level = self.noise_level + self.family._shared_log_density(X)
            noise = np.exp(level - np.logaddexp(densities, level))
        return (self.classes[:, None] == self.labels) @ chances * (1 - noise), noise

    def _likeliest(self, X: Array) -> Array:
        chances, noise = self._by_label(X)
        return np.where(noise > chances.max(axis=0), NOISE, self.classes[chances.argmax(axis=0)])

    def _chances(self, X: Array) -> Array:
        """What a row lacks of 1 is the background's."""
        return self._by_label(X)[0].T

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Array]:
        """Random rows (N, n) and their labels (N,)."""
        rows, components = super().sample(n_samples, random_state)
        return rows, self.labels[components]

    def _alike(self, family: FamilyLike, weights: Array, parameters: Array, **named: Any) -> Mixture:
        return LabelledMixture(family, weights, parameters, self.labels, **named)

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically. `Mixture.load` reads it."""
        content = self._content() | {"labels": self.labels.tolist(), "noise_level": self.noise_level}
        self._write(path, LABELLED_FORMAT, content)
