"""A mixture whose components carry labels: clusters of one or more components, or classes that the user named."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from math import isfinite
from typing import Any, Self

import numpy as np

from sosmix._data.batch import UNLABELLED, Batch
from sosmix._data.categories import Category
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
    names: tuple[Category, ...] | None = None
    """Of a classifier: the class that each label stands for."""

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

    def _with_names(self, names: Sequence[Category] | None) -> Self:
        same = copy(self)
        same.names = None if names is None else tuple(names)
        if names is not None and (
            self.labels.max() >= len(names) or not all(isinstance(own, Category) for own in names)
        ):
            raise ValueError("The classes must be words or numbers, one for each label.")
        return same

    def _by_label(self, batch: Batch) -> tuple[Array, Array]:
        """The probabilities of the labels (C, N), and that of the background (N,)."""
        densities, chances = self._posterior(batch)
        noise = np.zeros(len(batch))
        if self.noise_level is not None:
            X = self._completed(batch)
            if not batch.is_plain:  # The background is known only for whole rows.
                densities = self._posterior(Batch(X, covariates=batch.covariates))[0]
            level = self.noise_level + self._log_density_across(X)
            noise = np.exp(level - np.logaddexp(densities, level))
        return (self.classes[:, None] == self.labels) @ chances * (1 - noise), noise

    def _likeliest(self, batch: Batch) -> Array:
        chances, noise = self._by_label(batch)
        return np.where(noise > chances.max(axis=0), NOISE, self.classes[chances.argmax(axis=0)])

    def _chances(self, batch: Batch) -> Array:
        """What a row lacks of 1 is the background's."""
        return self._by_label(batch)[0].T

    def _log_density(self, batch: Batch) -> Array:
        """Of each row together with its label, if it has one."""
        densities, chances = self._posterior(batch)
        if batch.labels is None:
            return densities
        is_own = (self.labels[:, None] == batch.labels) | (batch.labels == UNLABELLED)
        with np.errstate(divide="ignore"):
            return densities + np.log((chances * is_own).sum(axis=0))

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Array]:
        """Random rows (N, n) and their labels (N,)."""
        rows, components = super().sample(n_samples, random_state)
        return rows, self.labels[components]

    def _alike(self, family: FamilyLike, weights: Array, parameters: Array, **named: Any) -> Mixture:
        return LabelledMixture(family, weights, parameters, self.labels, **named)._with_logits(
            self._logits_for(weights)
        )

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically. `Mixture.load` reads it."""
        content = self._content() | {"labels": self.labels.tolist(), "noise_level": self.noise_level}
        content |= {} if self.names is None else {"classes": self.names}
        self._write(path, LABELLED_FORMAT, content)
