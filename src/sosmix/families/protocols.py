"""What only some families can do. A family declares it by subclassing, and code asks `isinstance`.

Throughout, `theta` has shape (K, p) unless it is said to be one θ (p,).
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from sosmix._data.batch import Batch, Cells
from sosmix._types import Array, IntArray
from sosmix.families._base import REGISTRY, Family, bracket, slopes
from sosmix.families._ellipsoid import Shapes
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._natural import NaturalRows

if TYPE_CHECKING:
    from sosmix.families._coordinate import CoordinateFamily


class HasModels(Family):
    """EM fits it by models of its own, and not by `estimate`."""

    @abstractmethod
    def models(self, request: Request) -> ModelSet:
        """Those among which a fit to these rows chooses."""

    @property
    def has_estimate(self) -> bool:
        return True


class TakesCells(Family):
    """It has probabilities for cells that are missing, or known only to lie in an interval."""

    @abstractmethod
    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        """Of what is known of each row, shape (K, N). It is not scaled up for truncation."""

    def cell_scores(self, cells: Cells, theta: Array) -> Array:
        """Its derivatives (p, N) at one θ; by default those of the elliptical law of the same shape."""
        of_shapes = slopes(lambda moved: self.shapes(moved).packed(), *bracket(self, theta))
        return of_shapes @ self.shapes(theta[None]).scores(cells)

    def shapes(self, theta: Array) -> Shapes:
        """The members' centres and scale matrices."""
        return Shapes(self.mean(theta), self.covariance(theta), None)

    def imputed(self, cells: Cells, theta: Array, chances: Array) -> Array:
        """A best guess (n, N) for each missing cell, given the components' probabilities (K, N)."""
        parts = (self.marginal(theta, j) for j in range(len(cells.values)))
        return np.array([family._best_guess(own, chances) for family, own in parts])

    @property
    def most_rounded_columns(self) -> float:
        """Past this many, a step that was not stated is too dear to heed."""
        return np.inf


class Elliptical(TakesCells):
    """Gaussian or Student: `shapes` describes the members in full."""

    is_gaussian: ClassVar[bool] = True

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        return self.shapes(theta).log_probabilities(cells)

    def imputed(self, cells: Cells, theta: Array, chances: Array) -> Array:
        return self.shapes(theta).expected(cells, chances)

    @property
    def most_rounded_columns(self) -> float:
        """The probability of a box has a closed form up to here."""
        return 2


class HasCellLaws(TakesCells):
    """Each cell has a known law of one variable, given the earlier cells and the row's amounts or predictors."""

    @abstractmethod
    def cell_laws(self, batch: Batch, theta: Array) -> Iterator[tuple[CoordinateFamily, list[Array]]]:
        """For one θ: each column's family, and its arguments by row."""

    def redrawn(self, batch: Batch, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        """As `sample`, with each row's own amounts or predictors."""
        found = np.empty(batch.values.shape)
        for k in np.unique(labels):
            rows = np.flatnonzero(labels == k)
            for j, (column, given) in enumerate(self.cell_laws(batch[rows], theta[k])):
                own = np.column_stack(np.broadcast_arrays(rows, *given)[1:])
                is_plain = len(given) == len(column.parameters)
                found[rows, j] = (
                    column.sample(own, np.arange(len(rows)), rng)[:, 0]
                    if is_plain
                    else column.distribution(*own.T).rvs(random_state=rng)
                )
        return found


class GivenTheRow(HasCellLaws, HasModels):
    """A row's law depends on its predictors or on its total. The family's own models read any cells."""

    def with_totals(self, batch: Batch) -> Batch:
        """With the amounts that the values themselves give."""
        return batch


class IndependentColumns(HasCellLaws):
    """Everything follows from the `marginal` of each column."""

    def covariance(self, theta: Array) -> Array:
        variances = self.variances(theta)
        return variances[:, :, None] * np.eye(variances.shape[1])

    def covariance_among(self, theta: Array, columns: IntArray) -> Array:
        return self.variances(theta)[:, columns, None] * np.eye(len(columns))

    def restricted(self, theta: Array, columns: IntArray) -> tuple[Family, Array]:
        families, own = zip(*(self.marginal(theta, int(column)) for column in columns), strict=True)
        if all(family == families[0] for family in families):
            return families[0], np.stack(own, axis=2).reshape(len(theta), -1)
        return REGISTRY["product"](families), np.hstack(own)  # type: ignore[call-arg]

    def conditioned(self, theta: Array, kept: IntArray, given: IntArray, values: Array) -> tuple[Family, Array]:
        return self.restricted(theta, kept)

    def cell_laws(self, batch: Batch, theta: Array) -> Iterator[tuple[CoordinateFamily, list[Array]]]:
        for j in range(batch.n):
            own, (given,) = self.marginal(theta[None], j)
            amounts = batch.amounts if own._amount else None
            yield own, [*given] if amounts is None else own._per_amount(amounts[:, j], *given)

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        total = np.zeros((len(theta), cells.values.shape[1]))
        for j in range(len(cells.values)):
            family, own = self.marginal(theta, j)
            total += family._cell_terms(cells[[j]], *own.T[:, :, None])[:, 0]
        return total

    def cell_scores(self, cells: Cells, theta: Array) -> Array:
        scores = np.zeros((len(theta), cells.values.shape[1]))
        for j in range(len(cells.values)):
            family, (at,) = self.marginal(np.arange(len(theta))[None], j)
            scores[at] = slopes(partial(family.cell_log_density, cells[[j]]), *family._bracket(theta[at]))
        return scores


class HasPointMasses(Family):
    """A column of a member may have no spread. `log_density` then gives a probability there."""

    @abstractmethod
    def point_masses(self, theta: Array) -> Array:
        """In how many columns each member (K,) is one."""

    @abstractmethod
    def point_mass_positions(self, n: int, column: int) -> list[int] | None:
        """In θ: that of the column's mean, then those that are 0 when it is a point mass. None if it cannot be one."""


class HasStructure(HasModels):
    """Gaussians whose covariance can be given a structure."""

    @property
    @abstractmethod
    def structure(self) -> str:
        """The covariance type that θ describes."""

    @abstractmethod
    def free_structures(self, covariance_type: str) -> tuple[str, ...]:
        """Those to compare when this one is asked for; none if the covariance is confined otherwise."""

    @abstractmethod
    def holding(self, structure: str, is_correlated: bool) -> Family:
        """This family, or the nearest whose members can have the structure."""


class HasRoughness(Family):
    """In one column, its density has bounded derivatives, as a proof over all parameters needs."""

    tail_degree: ClassVar[int] = 0
    """The power of x with which the log-density falls, if that is the same for all members."""

    @abstractmethod
    def roughness(self, theta: Array) -> list[Array]:
        """One array (K,) for each parameter: bounds on ∫ |∂⁵p / ∂θᵢ⁵|."""

    def enclosing(self, corners: Array) -> Array:
        """For boxes with these corners (B, C, p): members (B, ·, p) between whose tails all those of a box lie."""
        return corners


class HasNaturalForm(Family):
    """In one column, the likelihood of a row is h(x) exp(η x − A(η)) in one parameter."""

    @abstractmethod
    def natural_rows(self, batch: Batch) -> NaturalRows | None:
        """None if these rows do not have that form."""

    def natural_parameter(self, means: Array) -> Array:
        """η, which rises with the mean. Only a family whose rows all have one law defines it."""
        raise NotImplementedError


class HasOverdispersion(Family):
    """Counts, for which another family allows more variance within a component."""

    @abstractmethod
    def overdispersed(self) -> str | None:
        """That family's name."""


def point_masses(family: Family, theta: Array) -> Array:
    """In how many columns each member (K,) of any family is a point mass."""
    return family.point_masses(theta) if isinstance(family, HasPointMasses) else np.zeros(len(theta), dtype=int)


def natural_rows(family: Family, batch: Batch) -> NaturalRows | None:
    """For any family."""
    return family.natural_rows(batch) if isinstance(family, HasNaturalForm) else None
