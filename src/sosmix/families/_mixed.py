"""Numbers that may depend on each other beside columns of categories, and the categories in any family's columns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sosmix._data.batch import Cells
from sosmix._data.categories import Category
from sosmix._types import Array, IntArray
from sosmix.families._base import Family, check_domain, families_by_column, renumbered
from sosmix.families._categorical import Categorical
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._emissions.view import View
from sosmix.families._gaussian import Gaussian
from sosmix.families._lookup import describe_family, inner_family
from sosmix.families._product import Product
from sosmix.families._warped import Warped
from sosmix.families.protocols import TakesCells


class Mixed(TakesCells):
    """A result for a table with categories: θ is that of `numbers`, then the probabilities of each column's categories.

    `categories` has a list for each such column, and None for a column of numbers.
    """

    name = "mixed"
    has_polynomial_moments = False
    sets_wild_rows_aside = True

    def __init__(self, numbers: Family | Mapping[str, Any], categories: Sequence[Sequence[Category] | None]) -> None:
        self.numbers = inner_family(numbers, TakesCells)  # type: ignore[type-abstract]
        self.categories = tuple(None if own is None else tuple(own) for own in categories)
        self._numeric, self._coded = (
            np.flatnonzero([(own is None) == side for own in categories]) for side in (True, False)
        )
        self._answers = Product([Categorical(own) for own in self.categories if own is not None])
        self._view = View(len(categories), {j: len(own) for j, own in enumerate(categories) if own is not None})
        self._n_chances = len(self._answers.parameter_names(len(self._coded)))

    @classmethod
    def of(cls, numbers: Family, categories: Sequence[Sequence[Category] | None]) -> Family:
        """Or a plainer family, if the columns are all of one kind."""
        if all(own is None for own in categories):
            return numbers
        return cls(numbers, categories) if None in categories else cls(numbers, categories)._answers

    def _parts(self, theta: Array) -> Iterator[tuple[TakesCells, Array, IntArray]]:
        yield self.numbers, theta[:, : -self._n_chances], self._numeric
        yield self._answers, theta[:, -self._n_chances :], self._coded

    def _side_by_side(self, parts: Sequence[Array]) -> Array:
        """Along the last axis, in the order of the columns."""
        return np.concatenate(parts, axis=-1)[..., np.argsort(np.append(self._numeric, self._coded))]

    def saved_options(self) -> dict[str, Any]:
        return {"numbers": describe_family(self.numbers), "categories": self.categories}

    @property
    def column_families(self) -> tuple[CoordinateFamily, ...]:
        """For reading cells only: the numbers are not independent."""
        return tuple(Gaussian() if own is None else Categorical(own) for own in self.categories)

    @property
    def most_rounded_columns(self) -> float:
        return len(self._coded) + self.numbers.most_rounded_columns

    @property
    def has_estimate(self) -> bool:
        return True

    def n_features(self, n_parameters: int) -> int:
        return len(self.categories)

    def check_data(self, X: Array) -> None:
        check_domain(self, X)

    def parameter_names(self, n: int) -> list[str]:
        parts = self._parts(np.empty((0, 0)))
        return [name for family, _, own in parts for name in renumbered(family.parameter_names(len(own)), own)]

    def parameter_domain(self, n: int) -> Array:
        return np.vstack([family.parameter_domain(len(own)) for family, _, own in self._parts(np.empty((0, 0)))])

    def data_domain(self, n: int) -> Array:
        return np.vstack([kind.data_domain(1) for kind in self.column_families])

    def discrete_columns(self, n: int) -> tuple[bool, ...]:
        return tuple(own is not None for own in self.categories)

    def _of_categories(self, columns: Array, theta: Array) -> Array:
        indicators = self._view.indicators(columns)
        return self._view.log_odds(theta[:, -self._n_chances :], indicators) - self._view.log_levels @ indicators

    def log_density(self, X: Array, theta: Array) -> Array:
        numbers = self.numbers.log_density(X[:, self._numeric], theta[:, : -self._n_chances])
        return numbers + self._of_categories(X.T, theta)

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        numbers = self.numbers.cell_log_density(cells[self._numeric], theta[:, : -self._n_chances])
        return numbers + self._of_categories(cells.values, theta)

    def shared_log_density(self, X: Array) -> Array:
        """A background takes all categories to be equally likely."""
        return self.numbers.shared_log_density(X[:, self._numeric]) - sum(np.log(len(c)) for c in self.categories if c)

    def imputed(self, cells: Cells, theta: Array, chances: Array) -> Array:
        return self._side_by_side(
            [f.imputed(cells[columns], own, chances).T for f, own, columns in self._parts(theta)]
        ).T

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return self._side_by_side([family.sample(own, labels, rng) for family, own, _ in self._parts(theta)])

    def mean(self, theta: Array) -> Array:
        return self._side_by_side([family.mean(own) for family, own, _ in self._parts(theta)])

    def variances(self, theta: Array) -> Array:
        return self._side_by_side([family.variances(own) for family, own, _ in self._parts(theta)])

    def typical_values(self, theta: Array) -> tuple[Array, Array]:
        centres, spreads = zip(*(family.typical_values(own) for family, own, _ in self._parts(theta)), strict=True)
        return self._side_by_side(centres), self._side_by_side(spreads)

    def _block_diagonal(self, method: str, theta: Array, columns: IntArray) -> Array:
        result = np.zeros((len(theta), len(columns), len(columns)))
        for family, own, among in self._parts(theta):
            places, positions = np.nonzero(columns[:, None] == among)
            if len(places):
                result[:, places[:, None], places] = getattr(family, method)(own, positions)
        return result

    def covariance_among(self, theta: Array, columns: IntArray) -> Array:
        return self._block_diagonal("covariance_among", theta, columns)

    def correlations_among(self, theta: Array, columns: IntArray) -> Array:
        return self._block_diagonal("correlations_among", theta, columns)

    def covariance(self, theta: Array) -> Array:
        return self.covariance_among(theta, np.arange(len(self.categories)))

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        family, own, among = next(part for part in self._parts(theta) if column in part[2])
        return family.marginal(own, among.tolist().index(column))

    def restricted(self, theta: Array, columns: IntArray) -> tuple[Family, Array]:
        return self.conditioned(theta, columns, columns[:0], np.empty(0))

    def conditioned(self, theta: Array, kept: IntArray, given: IntArray, values: Array) -> tuple[Family, Array]:
        numbers: Family
        numbers, own, numeric = next(self._parts(theta))
        (_, positions), (places, known) = (np.nonzero(some[:, None] == numeric) for some in (kept, given))
        if len(positions):
            numbers, own = (
                numbers.conditioned(own, positions, known, values[places])
                if len(known)
                else numbers.restricted(own, positions)
            )
        chances = [self.marginal(theta, j)[1] for j in kept if j in self._coded]
        return Mixed.of(numbers, [self.categories[j] for j in kept]), np.hstack([own] * bool(len(positions)) + chances)

    def __repr__(self) -> str:
        return f"Mixed({self.numbers!r}, with categories in {len(self._coded)} of {len(self.categories)} columns)"


def categorical_columns(family: Family) -> tuple[bool, ...]:
    """One for each column, or one for all."""
    return tuple(isinstance(kind, Categorical) for kind in family.column_families) or (False,)


def categories_by_column(family: Family, n: int) -> dict[int, tuple[Category, ...]]:
    """Empty ones have yet to be found in the data."""
    return {j: kind.categories for j, kind in enumerate(families_by_column(family, n)) if isinstance(kind, Categorical)}


def with_categories(family: Family, found: dict[int, tuple[Category, ...]]) -> Family:
    """With these in the columns that have none yet."""
    if Categorical() not in family.column_families:
        return family
    if isinstance(family, Mixed):
        return Mixed(family.numbers, [own or found.get(j) for j, own in enumerate(family.categories)])
    if isinstance(family, Product):
        kinds = enumerate(family.families)
        return Product([with_categories(own, {0: found[j]}) if j in found else own for j, own in kinds])
    columns = [Categorical(categories) for categories in found.values()]
    return columns[0] if len(set(columns)) == 1 else Product(columns)


def with_codes(family: Family) -> Family:
    """With each category named by its position, as it is in a sketch."""
    if isinstance(family, Product):
        return Product([with_codes(own) for own in family.families])
    return Categorical(tuple(range(len(family.categories)))) if isinstance(family, Categorical) else family


def log_jacobian(family: Family, X: Array) -> Array:
    """Shape (N,): what the logarithms of a clustering's skewed columns add to the log-density of complete rows."""
    if isinstance(family, Mixed):
        return log_jacobian(family.numbers, X[:, family._numeric])
    return family._warp.log_jacobian(X) if isinstance(family, Warped) else np.zeros(len(X))
