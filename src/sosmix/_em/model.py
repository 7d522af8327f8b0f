"""What EM and the search need from a kind of component.

EM advances B mixtures of K components together, so arrays lead with the axes (B, K). What components share, they share
along K.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sosmix._em.observations import Observations
from sosmix._em.standardization import Standardization
from sosmix._types import Array, IntArray

if TYPE_CHECKING:
    from sosmix._data.cells import RecordedSketch
    from sosmix._sets.region import Region
    from sosmix.families import Family

Parameters: TypeAlias = Any
"""A named tuple of arrays (B, K, ...), which only their model reads."""

_NEGLIGIBLE = -100.0


class ComponentModel(ABC):
    """Statistics are one array (B, K, S). Entry 0 is the component's total responsibility; the rest is the model's."""

    name: str | None
    """The covariance type, if there is one."""
    has_heavy_tails = False

    @property
    @abstractmethod
    def coordinates(self) -> object:
        """Equal for models that `observe` rows alike."""

    @abstractmethod
    def observe(self, rows: Array, weights: Array) -> Observations: ...

    @abstractmethod
    def log_density(self, data: Observations, parameters: Parameters, log_weights: Array) -> Array:
        """Each component's log-density plus its log-weight, as a new array (B, K, m)."""

    @abstractmethod
    def statistics(self, data: Observations, responsibilities: Array, parameters: Parameters | None) -> Array:
        """From each row's weight shared among the components (B, K, m). A start has no `parameters` yet."""

    @abstractmethod
    def pooled(self, first: Array, second: Array) -> Array:
        """The statistics of two blocks of rows together."""

    @abstractmethod
    def maximize(self, statistics: Array, parameters: Parameters | None) -> Parameters:
        """The M step. It must take extrapolated statistics too, which no rows may have."""

    @property
    @abstractmethod
    def positive(self) -> IntArray:
        """The positions of the statistics that cannot be negative."""

    @abstractmethod
    def n_parameters(self, count: int) -> int:
        """Free parameters of a mixture of `count` components, weights included."""

    @abstractmethod
    def members(self, parameters: Parameters) -> tuple[Family, Array]:
        """The family and θ (K, p) of a batch of one, in the user's units."""

    @abstractmethod
    def tangents(self, parameters: Parameters) -> Array:
        """Directions (d, K, p) in the θ of `members` that span the ways in which the model lets it move."""

    @abstractmethod
    def rounding_loss(self, statistics: Array, parameters: Parameters) -> Array:
        """For a batch of one: the log-likelihood per row (K,) that is lost when rows fill their rounding cells."""

    @abstractmethod
    def log_volumes(self, statistics: Array, parameters: Parameters) -> Array:
        """Half the log-determinant (B, K) of each covariance, over the columns in which a component can collapse."""

    @property
    @abstractmethod
    def collapsing_rows(self) -> int:
        """How many rows a component can fit exactly, its likelihood then unbounded."""

    def prior_discount(self, counts: Array) -> float:
        """What BIC overcharges for covariances that a prior would hold in place, with so many rows (K,) each."""
        return 0.0

    def least_rows(self, count: int) -> float:
        """How many rows it takes to estimate all spreads."""
        return 0.0

    @property
    @abstractmethod
    def guide(self) -> ComponentModel:
        """A quick, free and stable model with the same coordinates, in which splits and merges are tried out."""

    def expect(self, data: Observations, parameters: Parameters, log_weights: Array) -> tuple[Array, Array]:
        """The E step: each row's log-density (B, m), and the statistics."""
        joint = self.log_density(data, parameters, log_weights)
        densities = to_responsibilities(joint, data.weights)
        return densities, self.statistics(data, joint, parameters)


def to_responsibilities(joint: Array, weights: Array) -> Array:
    """Turn joint log-densities (..., K, m) into shares of the weights, in place. Returns the mixture's (..., m)."""
    peak = np.maximum.reduce(joint, axis=-2, keepdims=True, initial=-1e300)
    joint -= peak
    joint.clip(_NEGLIGIBLE, 0.0, out=joint)  # Subnormal numbers are slow.
    np.exp(joint, out=joint)
    total = np.add.reduce(joint, axis=-2, keepdims=True)
    joint *= weights / total
    peak += np.log(total, out=total)
    return peak[..., 0, :]


def picked(parameters: Parameters, index: Any) -> Parameters:
    return parameters._make([array[index] for array in parameters])


@dataclass(frozen=True, eq=False)
class Request:
    """What a family is told when it is asked for its models."""

    rows: Array
    weights: Array
    standardization: Standardization
    covariance_type: str = "auto"
    region: Region | None = None
    added_variance: float = 0.0
    """To each column of each component, in the user's units."""
    is_thrifty: bool = False
    """Whether to leave out models that differ little from others when the rows are plentiful."""
    recorded: RecordedSketch | None = None
    """If given, models will `observe` tables like this one, and `rows` are only its values, roughly filled."""


@dataclass(frozen=True, eq=False)
class Repertoire:
    """The models among which a search chooses."""

    models: Sequence[ComponentModel]
    guides: Callable[[ComponentModel], Sequence[ComponentModel]]
    """For each model, those whose partitions start it."""
    default: ComponentModel | None = None
    """The one to take when K is given and the rows allow."""
    heavy_tailed: Callable[[ComponentModel], Sequence[ComponentModel]] | None = None
    """For each model, those of a clustering that it is to be held against."""
    further: Callable[[ComponentModel, Array, float], Sequence[ComponentModel]] = lambda *_: ()
    """More models, given the best of the first ones, its responsibilities (K, m) for the request's rows, and the
    number of all rows."""
