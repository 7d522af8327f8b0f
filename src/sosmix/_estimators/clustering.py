"""The `MomentClustering` class."""

from copy import deepcopy
from dataclasses import replace
from math import prod
from numbers import Integral
from typing import Any, ClassVar, Self

from sklearn.base import ClusterMixin

from sosmix._data.arrays import column_names, is_dask
from sosmix._data.categories import columns_with_words
from sosmix._estimators.pipeline.ladder import ClusterEvidence, Ladder
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.state import State
from sosmix._estimators.rows import MixtureEstimator
from sosmix._types import Array
from sosmix.families._clusters import cluster_family
from sosmix.families._mixture import Mixture

_COPIED_CELLS = 2_000_000
"""A larger table is only referred to, and stays out of a pickle."""


class MomentClustering(ClusterMixin, MixtureEstimator):
    """The groups in data, and their number, with no tuning and no seed.

    A cluster is one or more Student-t components, so heavy tails, skew and flat tops do not split it. The search
    starts from the atoms of a Moment-SOS relaxation. X has shape (N, n), or (N,) for one column; it may be a frame or
    a Dask collection. NaN is a missing cell. Columns of text, and a frame's categorical ones, hold categories.

    Args:
        n_clusters: Their number, or "auto".
        noise: Add a uniform background, and label its rows −1.
        max_clusters: The most components to consider; by default 100.
        sample_size: How many rows the weights stand for, as in `MomentMixture`.
        detection_limits: (low, high), at or past which a value is censored, as in `MomentMixture`.
        resolution: The step to which values were rounded, as in `MomentMixture`.
        weight_type: "frequency", "sampling" or "auto", as in `MomentMixture`.
        logarithms: Whether columns in which the clusters are skewed may be put on a logarithmic scale.
        reference: The component against which the covariates' odds are given.

    Attributes:
        outliers_: A mask (N,) of the rows that lie far from every cluster. They too have the nearest one's label.
        labels_: The cluster (N,) of each row that was fitted; a lazy array for a Dask collection.
    """

    __metadata_request__fit: ClassVar = {"censored": True, "upper": True, "covariates": True}

    def __init__(
        self,
        n_clusters: int | str = "auto",
        *,
        noise: bool = False,
        max_clusters: int | None = None,
        sample_size: float | None = None,
        detection_limits: Any = None,
        resolution: Any = "auto",
        weight_type: str = "auto",
        logarithms: bool = True,
        reference: int = 0,
    ) -> None:
        self.n_clusters = n_clusters
        self.noise = noise
        self.max_clusters = max_clusters
        self.sample_size = sample_size
        self.detection_limits = detection_limits
        self.resolution = resolution
        self.weight_type = weight_type
        self.logarithms = logarithms
        self.reference = reference

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        censored: Any = None,
        upper: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Find the clusters of the rows of X. `y` is ignored, and the rest is as in `MomentMixture.fit`."""
        self.__dict__.pop("_state", None)
        reading = {name: getattr(self, name) for name in ("sample_size", "resolution", "weight_type", "reference")}
        options = Options.for_clusters(self.n_clusters, self.max_clusters, self.noise, self.logarithms, **reading)
        options = replace(options, family=cluster_family(columns_with_words(X)))
        checked = self._validated(X, options.family, reset=True, flat=y is None)
        metadata = {"censored": censored, "upper": upper, "covariates": covariates}
        options = self._for_rows(options, checked, metadata)
        self._keep(
            State.of_rows(self._encoded_rows(checked, sample_weight, options, metadata), options, column_names(X))
        )
        self.labels_ = self.mixture_.predict(checked, **metadata)
        level = self._fitted.estimate.outlier_level
        self.outliers_ = self.labels_ < 0 if level is None else self.mixture_._are_below(level, checked, **metadata)
        self._is_small = not is_dask(checked) and prod(checked.shape) <= _COPIED_CELLS
        self._table: tuple[Any, dict[str, Any]] | None = (
            deepcopy((checked, metadata)) if self._is_small else (checked, metadata)
        )
        return self

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state if state.get("_is_small", True) else state | {"_table": None}

    def drop_rows(self) -> Self:
        self._table = None
        return super().drop_rows()

    def mixture_for(self, n_clusters: int) -> Mixture:
        """The partition into so many clusters, from the same search, as a mixture that predicts and can be saved."""
        if isinstance(n_clusters, bool) or not isinstance(n_clusters, Integral) or n_clusters < 1:
            raise ValueError(f"n_clusters must be a whole number from 1, not {n_clusters!r}.")
        return self.mixture_ if n_clusters == self.n_clusters_ else self._ladder.mixture(int(n_clusters))

    def labels_for(self, n_clusters: int) -> Array:
        """The cluster (N,) of each fitted row, in the partition into so many."""
        mixture = self.mixture_for(n_clusters)
        if self._table is None:
            raise ValueError(f"This model no longer has its rows. Use mixture_for({n_clusters}).predict(X).")
        return mixture.predict(self._table[0], **self._table[1])

    @property
    def _ladder(self) -> Ladder:
        ladder = self._fitted.estimate.ladder
        assert ladder is not None
        return ladder

    @property
    def unconfirmed_split_(self) -> Mixture | None:
        """Where one cluster wins only narrowly, the best two as a mixture: call its `predict`. Else None."""
        return self._ladder.unconfirmed_split

    @property
    def n_clusters_(self) -> int:
        return len(self.mixture_.classes)

    @property
    def evidence_(self) -> tuple[ClusterEvidence, ...]:
        """The steps up to one cluster more than was chosen, by rising number; made when first read."""
        return self._ladder.evidence
