"""Which new rows a mixture would hardly ever produce."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.special import chdtri

from sosmix._data.batch import Batch, Cells
from sosmix._fit.inference.scores import Member
from sosmix._types import Array
from sosmix.families._mixed import log_jacobian
from sosmix.families._mixture import Mixture

_CHANCE = 1e-4
_DRAWS, _DRAWN_CELLS = 100_000, 10_000_000


class Outlying:
    """Called with m rows, it marks (m,) those that are less likely than all but one in 10,000 of the mixture's own."""

    def __init__(self, mixture: Mixture) -> None:
        self._mixture = mixture

    @cached_property
    def _level(self) -> float:
        mixture, rng = self._mixture, np.random.default_rng(0)
        labels = rng.choice(mixture.n_components, min(_DRAWS, _DRAWN_CELLS // mixture.n_features), p=mixture.weights)
        drawn = Batch(mixture.family.sample(mixture.parameters, labels, rng))
        return float(np.quantile(mixture._in_blocks(drawn, self._log_density), _CHANCE, method="lower"))

    def _log_density(self, complete: Batch) -> Array:
        """On the scale on which skewed columns were fitted. On their own, only large values would seem rare."""
        return self._mixture._log_density(complete) - log_jacobian(self._mixture.family, complete.values)

    def _typical(self, batch: Batch) -> Batch:
        """With what each row's likeliest component expects of its missing and censored cells. An average over the
        components, or the limit itself, may lie far from them all."""
        mixture, cells = self._mixture, Cells.of(batch)
        if cells.is_complete:
            return Batch(batch.values)
        likeliest = np.eye(mixture.n_components)[:, mixture._posterior(batch)[1].argmax(axis=0)]
        guesses = mixture._for_cells.imputed(cells, mixture.parameters, likeliest).clip(cells.low, cells.high)
        return Batch(np.where(cells.is_pinned, cells.values, guesses).T)

    def __call__(self, batch: Batch) -> Array:
        mixture = self._mixture
        if batch.has_common_laws:
            return self._log_density(self._typical(batch)) < self._level
        if batch.errors is not None:
            errors = batch.errors if batch.errors.ndim == 2 else batch.errors.diagonal(0, 1, 2)
            gaps = (batch.values - mixture.means[:, None]) ** 2 / (mixture._variances[:, None] + errors + 1e-300)
            return np.nan_to_num(gaps).max(axis=2).min(axis=0) > chdtri(1, _CHANCE / batch.n)
        # Each row has a law of its own, so it is judged by its tails under every component.
        try:
            levels = np.array([Member(mixture.family, theta).levels(batch) for theta in mixture.parameters])
        except NotImplementedError:
            raise ValueError("These random effects give a single row no tails. Leave the scores out.") from None
        tails = np.minimum(1 - levels[:, 0], levels[:, 1]).min(axis=1).max(axis=0)
        return 2 * batch.n * tails < _CHANCE
