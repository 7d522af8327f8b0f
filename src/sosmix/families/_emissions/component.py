"""What EM and the search need from a kind of component.

EM advances B mixtures of K components together, so arrays lead with the axes (B, K). What components share, they share
along K.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sosmix._data.batch import UNLABELLED, Batch
from sosmix._native.em import to_responsibilities
from sosmix._types import Array, IntArray
from sosmix.families._emissions.observations import Observations

if TYPE_CHECKING:
    from sosmix.families._base import Family

Parameters: TypeAlias = Any
"""A named tuple of arrays (B, K, ...), which only their model reads."""
Collect: TypeAlias = Callable[[Array], Array]
"""From each row's weight shared among the components (B, K, m) to the statistics. It may be called once."""

ABSENT = -1e200
"""The log-weight of a component that takes no rows."""


class Component(ABC):
    """Statistics are one array (B, K, S). Entry 0 is the component's total responsibility; the rest are averages.

    The defaults suit components that share nothing and cannot collapse.
    """

    name: str | None = None
    """The covariance type, if there is one."""
    has_heavy_tails = False
    takes_intervals = True
    """False for an initializer that sees only a typical point of each cell."""

    @abstractmethod
    def observe(self, batch: Batch, weights: Array) -> Observations: ...

    @abstractmethod
    def evaluate(self, data: Observations, parameters: Parameters, log_weights: Array) -> tuple[Array, Collect]:
        """Each component's log-probability of each row plus its log-weight, as a new array (B, K, m)."""

    @abstractmethod
    def first_statistics(self, data: Observations, responsibilities: Array) -> Array:
        """Rough ones for a start, which has no parameters yet."""

    @abstractmethod
    def maximize(self, statistics: Array, parameters: Parameters | None) -> Parameters:
        """The M step. It must take extrapolated statistics too, which no rows may have."""

    @abstractmethod
    def n_parameters(self, count: int) -> int:
        """Free parameters of a mixture of `count` components, weights included."""

    @abstractmethod
    def members(self, parameters: Parameters) -> tuple[Family, Array]:
        """The family and θ (K, p) of one mixture, in the user's units."""

    @property
    def coordinates(self) -> object:
        """Equal for models that `observe` rows alike."""
        return self

    def pooled(self, first: Array, second: Array) -> Array:
        """The statistics of two blocks of rows together."""
        return pooled_averages(first, second)

    @property
    def positive(self) -> IntArray:
        """The positions of the statistics that cannot be negative."""
        return np.zeros(1, dtype=np.intp)

    def tangents(self, parameters: Parameters) -> Array:
        """Directions (d, K, p) in the θ of `members` that span the ways in which the model lets it move."""
        theta = self.members(parameters)[1]
        return np.eye(theta.size).reshape(-1, *theta.shape)

    def rounding_loss(self, statistics: Array, parameters: Parameters) -> Array:
        """For one mixture: the log-likelihood per row (K,) that is lost when exact values fill their rounding cells."""
        return np.zeros(statistics.shape[1])

    def log_volumes(self, statistics: Array, parameters: Parameters) -> Array:
        """Half the log-determinant (B, K) of each covariance, over the columns in which a component can collapse."""
        return np.zeros(statistics.shape[:2])

    @property
    def collapsing_rows(self) -> int:
        """How many rows a component can fit exactly, its likelihood then unbounded."""
        return 0

    @property
    def narrowing_parameters(self) -> int:
        """How many parameters a component's one spread makes more precise as it shrinks. Each is charged for that."""
        return 1

    @property
    def has_pattern(self) -> bool:
        """Of correlations. It was read from another fit, and may be wrong for its own."""
        return False

    @property
    def initializer(self) -> Component:
        """A quick, free and stable model with the same coordinates, in which splits and merges are tried out."""
        return self

    @property
    def by_intervals(self) -> Component:
        """The same model, but one that `takes_intervals`."""
        return self

    def prior_discount(self, counts: Array) -> float:
        """What BIC overcharges for covariances that a prior would hold in place, with so many rows (K,) each."""
        return 0.0

    def is_given(self, parameters: Parameters) -> Array | bool:
        """Which components (K,) of one fit have nothing to estimate, and so may be empty."""
        return False

    def least_rows(self, count: int) -> float:
        """How many rows it takes to estimate all spreads."""
        return 0.0

    @property
    def cost(self) -> int:
        """About how many numbers it holds for each component and row."""
        return 1

    @property
    def slow(self) -> IntArray:
        """The positions of standardised statistics that may converge slowly while the `positive` ones stand still."""
        return np.empty(0, dtype=np.intp)

    def overshoots(self, before: Parameters, after: Parameters) -> Array | bool:
        """Shape (B,): whether a leap between these has gone where EM's own steps could not return from."""
        return False

    @property
    def core(self) -> Component:
        """The model itself, or the one that it wraps."""
        return self

    def core_rows(self, data: Observations) -> Observations:
        """The rows as the `core` sees them."""
        return data

    def category_lead(self, data: Observations, shares: Array, without: int = 0) -> float:
        """The log-likelihood by which categories alone tell two groups (2, m) apart, beyond chance."""
        return 0.0

    def mixing_weights(self, statistics: Array) -> Array:
        """The M step for the weights (B, K), up to a factor."""
        return statistics[:, :, 0]

    def population_weights(self, parameters: Parameters, log_weights: Array) -> Array:
        """Those (K,) of `members`."""
        return np.exp(log_weights[0])

    def logits(self, parameters: Parameters) -> Array | None:
        """If covariates set the weights: the intercepts and slopes (K, 1 + q), in the user's units."""
        return None

    def noise_level(self, parameters: Parameters) -> float | None:
        """If there is a background: the logarithm of its density, in the model's coordinates, times its odds."""
        return None

    def notes(self, statistics: Array, parameters: Parameters) -> list[str]:
        """What a reader should know of one fit."""
        return []

    def proposals(self, data: Observations, count: int, number: int) -> list[Array]:
        """So many starts (K, m) of its own, for components without a centre. The same at every call."""
        return []

    def evaluate_by_row(self, data: Observations, parameters: Parameters, logs: Array) -> tuple[Array, Collect, Array]:
        """As `evaluate`, with log-weights (B, K, m). Also each component's chance of a row before its value is seen."""
        joint, collect = self.evaluate(data, parameters, np.zeros(logs.shape[:2]))
        joint += logs
        return joint, collect, np.exp(np.maximum(logs, -100))

    def share_out(self, data: Observations, parameters: Parameters, joint: Array) -> Array:
        """Turn what `evaluate` gave into responsibilities, in place. Returns each row's log-probability (B, m).

        A labelled row belongs to its own component alone (McLachlan and Peel, 2000, §2.19).
        """
        if (labels := data.batch.labels) is not None:
            joint[:, (np.arange(joint.shape[1])[:, None] != labels) & (labels != UNLABELLED)] = ABSENT
        return to_responsibilities(joint, data.weights)

    def expect(self, data: Observations, parameters: Parameters, log_weights: Array) -> tuple[Array, Array]:
        """The E step: each row's log-probability (B, m), and the statistics."""
        joint, collect = self.evaluate(data, parameters, log_weights)
        return self.share_out(data, parameters, joint), collect(joint)


def pooled_averages(first: Array, second: Array) -> Array:
    """For statistics whose averages are all plain ones."""
    counts = first[..., :1] + second[..., :1]
    result = (first[..., :1] * first + second[..., :1] * second) / counts
    result[..., :1] = counts
    return result


def picked(parameters: Parameters, index: Any) -> Parameters:
    return parameters._make([array[index] for array in parameters])


def flat(array: Array) -> Array:
    """With the axes (B, K) as one."""
    return array.reshape(array.shape[0] * array.shape[1], *array.shape[2:])
