"""A different family for each column."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import exponents, tensor_values
from sosmix._types import Array
from sosmix.families._base import Family
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._lookup import as_family, describe_family, restore_family
from sosmix.families.protocols import HasPointMasses, IndependentColumns, point_masses


class Product(IndependentColumns, HasPointMasses):
    """Independent columns, one family each: `Product(["poisson", "gaussian"])` has θ = (rate1, m2, sigma2)."""

    name = "product"

    def __init__(self, families: Sequence[str | Family | Mapping[str, Any]]) -> None:
        found = [restore_family(part) if isinstance(part, Mapping) else as_family(part) for part in families]
        self.families = tuple(part for part in found if isinstance(part, CoordinateFamily))
        if not found or len(self.families) != len(found):
            raise ValueError("A product takes one family of a single variable for each column, such as 'poisson'.")
        self.has_polynomial_moments = all(family.has_polynomial_moments for family in self.families)

    def _parts(self, theta: Array) -> Iterator[tuple[int, CoordinateFamily, Array]]:
        """Each column's position, family and parameters."""
        start = 0
        for column, family in enumerate(self.families):
            yield column, family, theta[:, start : start + len(family.parameters)]
            start += len(family.parameters)

    @property
    def starts(self) -> list[int]:
        """The position in θ of each column's first parameter."""
        return np.cumsum([0, *(len(family.parameters) for family in self.families[:-1])]).tolist()

    def n_features(self, n_parameters: int) -> int:
        return len(self.families)

    def parameter_names(self, n: int) -> list[str]:
        if n != len(self.families):
            raise ValueError(f"There are {len(self.families)} families for {n} columns. Give one for each column.")
        return [
            f"{name[:-1]}{column + 1}"
            for column, family in enumerate(self.families)
            for name in family.parameter_names(1)
        ]

    def parameter_degrees(self, n: int) -> tuple[int, ...]:
        return tuple(degree for family in self.families for degree in family.parameter_degrees(1))

    def parameter_domain(self, n: int) -> Array:
        return np.concatenate([family.parameter_domain(1) for family in self.families])

    def data_domain(self, n: int) -> Array:
        return np.concatenate([family.data_domain(1) for family in self.families])

    def discrete_columns(self, n: int) -> tuple[bool, ...]:
        return tuple(family.discrete for family in self.families)

    def log_columns(self, n: int) -> tuple[bool, ...]:
        self.parameter_names(n)
        return tuple(family.logarithmic for family in self.families)

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        columns = [f._column_moments(part, degree, center[[i]], scale[[i]]) for i, f, part in self._parts(theta)]
        return tensor_values(np.concatenate(columns, axis=1), exponents(len(center), degree))

    def log_density(self, X: Array, theta: Array) -> Array:
        return np.sum([f.log_density(X[:, [i]], part) for i, f, part in self._parts(theta)], axis=0)

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return np.hstack([f.sample(part, labels, rng) for _, f, part in self._parts(theta)])

    def default_box(self, target: Moments) -> Array:
        return np.concatenate([family.default_box(target.marginal(i)) for i, family in enumerate(self.families)])

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        return list(self._parts(theta))[column][1:]

    @property
    def has_estimate(self) -> bool:
        return all(family.has_estimate for family in self.families)

    def estimate(self, means: Array, covariances: Array) -> Array:
        return np.hstack(
            [f.estimate(means[:, i : i + 1], covariances[:, i : i + 1, i : i + 1]) for i, f in enumerate(self.families)]
        )

    def point_mass_positions(self, n: int, column: int) -> list[int] | None:
        family = self.families[column]
        own = family.point_mass_positions(1, 0) if isinstance(family, HasPointMasses) else None
        return own and [self.starts[column] + position for position in own]

    def point_masses(self, theta: Array) -> Array:
        return np.sum([point_masses(f, part) for _, f, part in self._parts(theta)], axis=0)

    def scores(self, X: Array, theta: Array) -> Array:
        return np.vstack([f.scores(X[:, [i]], part[0]) for i, f, part in self._parts(theta[None])])

    def mean(self, theta: Array) -> Array:
        return np.hstack([f.mean(part) for _, f, part in self._parts(theta)])

    def variances(self, theta: Array) -> Array:
        return np.hstack([f.variances(part) for _, f, part in self._parts(theta)])

    @property
    def column_families(self) -> tuple[CoordinateFamily, ...]:
        return self.families

    def mean_slopes(self, theta: Array) -> Array:
        return block_diag(*(f.mean_slopes(part[0]) for _, f, part in self._parts(theta[None])))

    def saved_options(self) -> dict[str, Any]:
        return {"families": [describe_family(family) for family in self.families]}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Product) and self.families == other.families

    def __hash__(self) -> int:
        return hash(self.families)

    def __repr__(self) -> str:
        return f"Product({list(self.families)})"
