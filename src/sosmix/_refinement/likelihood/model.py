"""What EM and the search need from a kind of mixture."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sosmix._refinement.likelihood.points import Points, Statistics
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_NEGLIGIBLE = -100.0


class Model(ABC):
    """Components of one family and structure. Their parameters are opaque to the caller.

    While `smoothed`, each row stands for its whole rounding cell, and the likelihood is that of the expected
    log-density over the cell: a component gains nothing by sitting on a rounded value. Otherwise it is the plain
    likelihood, with the rounding noise as a floor on the spread.
    """

    smoothed: bool

    @property
    @abstractmethod
    def name(self) -> str | None:
        """The covariance type, if there is one."""

    @property
    @abstractmethod
    def is_diagonal(self) -> bool:
        """Whether the M-step reads only the variances."""

    @property
    @abstractmethod
    def coordinates(self) -> object:
        """Equal for models that have the same `points`."""

    @abstractmethod
    def points(self, rows: Array, weights: Array) -> tuple[Points, float]:
        """The user's rows in this model's coordinates, and the log-likelihood that `log_density` leaves out."""

    @abstractmethod
    def maximize(self, statistics: Statistics, last: Any = None) -> Any:
        """The M-step. May raise LinAlgError for statistics that no rows have."""

    @abstractmethod
    def log_density(self, points: Points, parameters: Any, log_weights: Array) -> Array:
        """Each component's log-density plus its log-weight, as a new array (K, m)."""

    @abstractmethod
    def n_parameters(self, count: int) -> int:
        """Free parameters of a mixture of `count` components, weights included."""

    @abstractmethod
    def own_rows(self) -> int:
        """How many rows a component can collapse onto."""

    @property
    def is_refinement(self) -> bool:
        """Whether it should only refine the partitions that other models have found."""
        return False

    def least_rows(self, count: int) -> float:
        """How many rows it takes to estimate what the components share."""
        return 0.0

    @abstractmethod
    def log_volumes(self, statistics: Statistics, parameters: Any) -> Array:
        """Half the log-determinant of each component's covariance, over the columns in which it can collapse."""

    @abstractmethod
    def mixture(self, weights: Array, parameters: Any) -> Mixture:
        """In the user's units."""

    @abstractmethod
    def step_cost(self, points: Points, count: int) -> float:
        """The work in one EM step, by a formula so that the search is repeatable. A unit is roughly a microsecond."""

    @abstractmethod
    def plain(self) -> Model:
        """The same, not smoothed."""

    @abstractmethod
    def unshared(self) -> Model:
        """A model that estimates each component by itself, quickly: it ranks splits and merges."""

    def posterior(self, points: Points, counts: Array, parameters: Any) -> tuple[Array, Array]:
        """The E-step: each row's log-density (m,), and its weight shared among the components (K, m)."""
        joint = self.log_density(points, parameters, np.log(counts / counts.sum()))
        peak = np.maximum(joint.max(axis=0), -1e300)
        joint -= peak
        np.maximum(joint, _NEGLIGIBLE, out=joint)  # Subnormal numbers are slow.
        np.exp(joint, out=joint)
        total = joint.sum(axis=0)
        joint *= points.weights / total
        return peak + np.log(total), joint
