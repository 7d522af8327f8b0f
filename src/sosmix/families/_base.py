"""The interface that every family has."""

from __future__ import annotations

import dataclasses
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import normal_moments, product_positions
from sosmix._types import Array, IntArray

if TYPE_CHECKING:
    from sosmix.families._coordinate import CoordinateFamily

REGISTRY: dict[str, type[Family]] = {}
_STEP = 1e-4
_ROUNDING = 1e-13
"""Within this share of a finite range, a parameter is on its bound: a smaller step would change no density."""
_ENDING = re.compile(r"(?:(?<=[a-z])(\d+)_)?(\d+)$")


class Family(ABC):
    """Distributions on Rⁿ with parameters θ in Rᵖ.

    Throughout, `theta` has shape (K, p) and `X` has shape (N, n). Most families subclass `CoordinateFamily`.
    What only some families can do is declared by the classes of `sosmix.families.protocols`.
    """

    name: ClassVar[str]
    """Set it to make the family available by name, and its mixtures loadable."""
    has_polynomial_moments: bool = True
    """Whether the moment of degree k is a polynomial of degree ≤ k in θ. Relaxations and fits to moments need that."""
    sets_wild_rows_aside: ClassVar[bool] = False
    """Whether a fit leaves out rows that lie very far from the rest."""

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            REGISTRY[cls.name] = cls

    @abstractmethod
    def parameter_names(self, n: int) -> list[str]:
        """The p names, in the order of θ."""

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        """Moments of (x − center) / scale up to `degree`, shape (K, count), in the order of `Moments.exponents`.

        Define either this, or `mean` and `covariance`, which give the first two.
        """
        if degree > 2:
            raise ValueError("These components need not have moments above degree 2. Use rows from `sample`.")
        means, covariances = (self.mean(theta) - center) / scale, self.covariance(theta) / np.outer(scale, scale)
        return normal_moments(means, covariances, degree)

    @abstractmethod
    def log_density(self, X: Array, theta: Array) -> Array:
        """Shape (K, N)."""

    @abstractmethod
    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        """One row from component `labels[i]` for each i; shape (N, n)."""

    def default_box(self, target: Moments) -> Array:
        """For relaxations: bounds (p, 2) that hold every plausible component of the target."""
        require_polynomial_moments(self, "relaxations")
        raise NotImplementedError(f"{type(self).__name__} has no default bounds. Give bounds= or parameter_set=.")

    @abstractmethod
    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        """The family and the parameters of one column."""

    def estimate(self, means: Array, covariances: Array) -> Array:
        """The weighted maximum-likelihood θ, from weighted means (K, n) and covariances (K, n, n).

        Those of a logarithmic column are of its logarithm. Families without it are refined by moment matching.
        """
        raise NotImplementedError

    @property
    def has_estimate(self) -> bool:
        """Whether EM can refine this family."""
        return type(self).estimate is not Family.estimate

    def n_features(self, n_parameters: int) -> int:
        """The dimension n that has this many parameters."""
        low, high = 1, 1
        while len(self.parameter_names(high)) < n_parameters and high <= n_parameters:
            low, high = high + 1, 2 * high
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if len(self.parameter_names(middle)) < n_parameters else (low, middle)
        if len(self.parameter_names(low)) != n_parameters:
            raise ValueError(f"{self!r} has {n_parameters} parameters in no dimension. See parameter_names(n).")
        return low

    def parameter_degrees(self, n: int) -> tuple[int, ...]:
        """The degree that each parameter counts for: 2 for a variance, else 1."""
        return (1,) * len(self.parameter_names(n))

    def parameter_domain(self, n: int) -> Array:
        """The range (p, 2) in which each parameter makes sense."""
        return np.tile([-np.inf, np.inf], (len(self.parameter_names(n)), 1))

    def constraints(self, n: int) -> list[str]:
        """Further inequalities that every θ must meet, written as for `ParameterSet`."""
        return []

    def data_domain(self, n: int) -> Array:
        """The range (n, 2) of each column (of its logarithm, for a logarithmic one)."""
        return np.tile([-np.inf, np.inf], (n, 1))

    def discrete_columns(self, n: int) -> tuple[bool, ...]:
        """Which columns hold whole numbers."""
        return (False,) * n

    def log_columns(self, n: int) -> tuple[bool, ...]:
        """Which columns enter `moments` and `estimate` through their logarithm."""
        return (False,) * n

    def mean(self, theta: Array) -> Array:
        """Shape (K, n)."""
        n = self.n_features(theta.shape[1])
        return self.moments(theta, 1, np.zeros(n), np.ones(n))[:, 1:]

    def covariance(self, theta: Array) -> Array:
        """Shape (K, n, n)."""
        means = self.mean(theta)
        n = means.shape[1]
        central = [self.moments(row[None], 2, mean, np.ones(n))[0] for row, mean in zip(theta, means, strict=True)]
        return np.array(central)[:, product_positions((1,) * n, 1, 1)[1:, 1:]]

    def variances(self, theta: Array) -> Array:
        """Shape (K, n)."""
        return np.array([self.covariance(row[None])[0].diagonal().copy() for row in theta])

    def covariance_among(self, theta: Array, columns: IntArray) -> Array:
        """Shape (K, c, c), without the (K, n, n) array that many columns would make huge."""
        return np.array([self.covariance(row[None])[0][np.ix_(columns, columns)] for row in theta])

    def correlations_among(self, theta: Array, columns: IntArray) -> Array:
        """Shape (K, c, c), with 0 for a column without spread."""
        covariances = self.covariance_among(theta, columns)
        deviations = np.sqrt(covariances.diagonal(0, 1, 2))
        deviations = np.where(deviations > 0, deviations, np.inf)
        return covariances / deviations[:, :, None] / deviations[:, None]

    def typical_values(self, theta: Array) -> tuple[Array, Array]:
        """The centres and spreads (K, n) that describe most rows. Under heavy tails, means and deviations do not."""
        return self.mean(theta), np.sqrt(self.variances(theta))

    def restricted(self, theta: Array, columns: IntArray) -> tuple[Family, Array]:
        """The family and the parameters of some columns."""
        if len(columns) > 1:
            raise ValueError(
                f"The {self.display_name} family gives the distribution of one column at a time. Ask for one."
            )
        return self.marginal(theta, int(columns[0]))

    def conditioned(self, theta: Array, kept: IntArray, given: IntArray, values: Array) -> tuple[Family, Array]:
        """The same for the `kept` columns when the `given` ones have these values."""
        raise ValueError(f"The {self.display_name} family has no conditional distributions. Use `marginal`.")

    def check_data(self, X: Array) -> None:
        """Refuse rows that no member of the family can produce. NaN is passed over."""
        self.parameter_names(X.shape[1])  # Raises if the numbers differ.
        check_domain(self, X)

    def shared_log_density(self, X: Array) -> Array:
        """The part (N,) of the log-density that is the same in every member."""
        return np.zeros(len(X))

    @property
    def column_families(self) -> tuple[CoordinateFamily, ...]:
        """If the columns are independent: the family of each, or one for all."""
        return ()

    # For standard errors and the test of fit. Each takes one θ (p,).

    def scores(self, X: Array, theta: Array) -> Array:
        """Derivatives (p, N) of the log-density."""
        return slopes(partial(self.log_density, X), *bracket(self, theta))

    def mean_slopes(self, theta: Array) -> Array:
        """Derivatives (n, p) of the mean."""
        return slopes(self.mean, *bracket(self, theta)).T

    def cdf_levels(self, X: Array, theta: Array) -> tuple[Array, Array]:
        """The distribution function of each of n independent coordinates, just below and at each row; (n, N) each."""
        covariance = self.covariance(theta[None])[0]
        if np.count_nonzero(covariance - np.diag(np.diag(covariance))):
            raise NotImplementedError
        below, at = np.empty((2, X.shape[1], len(X)))
        for column in range(X.shape[1]):
            family, own = self.marginal(theta[None], column)
            below[column], at[column] = family._column_levels(X[:, column], *own[0])
        return below, at

    @property
    def display_name(self) -> str:
        """Its name in messages."""
        return getattr(self, "name", type(self).__name__)

    def saved_options(self) -> dict[str, Any]:
        """The constructor's arguments, as JSON values."""
        return dataclasses.asdict(self) if dataclasses.is_dataclass(self) else dict(vars(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


def check_domain(family: Family, X: Array) -> None:
    """Refuse values outside their column's range, and fractions of counts. NaN is passed over."""
    n = X.shape[1]
    domain, counts, logs = family.data_domain(n), family.discrete_columns(n), family.log_columns(n)
    for column in np.flatnonzero(np.isfinite(domain).any(axis=1) | np.logical_or(counts, logs)).tolist():
        (low, high), discrete, logarithmic = domain[column], counts[column], logs[column]
        values = X[:, column]
        if logarithmic and np.fmin.reduce(values) <= 0:
            problem, value = "is zero or negative", np.fmin.reduce(values)
        elif not logarithmic and np.isfinite(low) and np.fmin.reduce(values) < low:
            problem, value = "is negative" if low == 0 else f"is below {low:g}", np.fmin.reduce(values)
        elif not logarithmic and np.isfinite(high) and np.fmax.reduce(values) > high:
            problem, value = f"is above {high:g}", np.fmax.reduce(values)
        elif discrete and (fractional := np.abs(values - np.rint(values)) > 0).any():
            problem, value = "is fractional, not an integer count", values[fractional][0]
        else:
            continue
        remedy = f"'zero-inflated:{family.display_name}'" if value == 0 and n == 1 else "another family"
        remedy += ", or if zeros are rounded values give their step with resolution=" * bool(value == 0)
        raise ValueError(
            f"The value {value:.10g} in column {column + 1} {problem}, which the {family.display_name} family cannot "
            f"produce. Correct the data, or choose {remedy}."
        )


def families_by_column(family: Family, n: int) -> tuple[CoordinateFamily, ...]:
    """One for each column; none if the family has no `column_families`."""
    if len(kinds := family.column_families) > 1:
        family.parameter_names(n)  # Raises if the numbers differ.
    return kinds * (n // max(len(kinds), 1))


def supports(family: Family, n: int) -> Array:
    """The ends (2, n) of each column, in the user's units."""
    return np.where(family.log_columns(n), [[0.0], [np.inf]], family.data_domain(n).T)


def require_polynomial_moments(family: Family, purpose: str) -> None:
    if not family.has_polynomial_moments:
        raise ValueError(
            f"The moments of the {family.display_name.removesuffix('-estimated')} family are not polynomials in its "
            f"parameters, as {purpose} need. Fit it to rows without those, or choose a family whose shape is "
            "given, such as 'gaussian' or 'gamma:2'."
        )


def check_moments(family: Family, target: Moments) -> None:
    """Refuse moments to which the family cannot be fitted."""
    require_polynomial_moments(family, "relaxations and fits to moments alone")
    wanted = family.log_columns(target.n_features)
    if target.log != wanted:
        raise ValueError(
            f"The {family.display_name} family needs moments with log={list(wanted)}, but these have "
            f"log={list(target.log)}. Compute them again with that argument, or choose another family."
        )


def proof_kind(family: Family) -> Literal["normal", "mean", "gamma"] | None:
    """Scale mixtures of Gaussians, an exponential family of one parameter, or gammas of any shape."""
    return vars(type(family)).get("proof_kind")


def is_own(family: Family) -> bool:
    """False for a user's subclass: what is proven of its parent need not hold for it."""
    return type(family).__module__.startswith("sosmix.")


def bracket(family: Family, theta: Array) -> tuple[Array, Array, Array]:
    """One θ moved down (p, p) and up (p, p) in each parameter, and the distances (p,).

    The steps change the first two moments by a small fraction of the component's own spread.
    """
    n = family.n_features(len(theta))
    least, most = family.parameter_domain(n).T
    near = _ROUNDING * np.where(np.isfinite(most - least), most - least, 0.0)
    theta = np.where(theta - least < near, least, np.where(most - theta < near, most, theta))
    center = family.moments(theta[None], 1, np.zeros(n), np.ones(n))[0, 1:]
    square = family.moments(theta[None], 2, center, np.ones(n))[0, n + 1 :][np.equal(*np.triu_indices(n))]
    scale = np.sqrt(np.where(square > 0, square, 1.0))
    steps = _STEP * np.where(theta != 0, np.abs(theta), 1.0)
    # A count's rate near 0 is known far more closely than its spread suggests.
    room = np.minimum(theta - least, most - theta)
    for _ in range(6):
        low, high = (np.clip(theta + sign * np.diag(steps), least, most) for sign in (-1, 1))
        change = np.abs(family.moments(high, 2, center, scale) - family.moments(low, 2, center, scale)).max(axis=1)
        steps = np.maximum(steps * np.clip(_STEP / np.maximum(change, 1e-300), 1e-3, 1e3), 8 * np.spacing(theta))
        steps = np.minimum(steps, np.where(room > 0, 1e-2 * room, _STEP))
    return low, high, np.maximum(np.diag(high - low), 1e-300)


def slopes(function: Callable[[Array], Array], low: Array, high: Array, distances: Array) -> Array:
    """Derivatives (p, ·) of a function of θ (K, p) with values (K, ·), from a bracket."""
    return (function(high) - function(low)) / distances[:, None]


def columns_in(name: str, n: int) -> tuple[int, ...]:
    """Their positions; none for a parameter that is shared."""
    end = _ENDING.search(name)
    return tuple(sorted({int(j) - 1 for j in end.groups() if j and 0 < int(j) <= n})) if end else ()


def renumbered(names: Iterable[str], columns: IntArray) -> list[str]:
    """For a table in which their columns stand at these positions."""
    return [
        _ENDING.sub(lambda end: "_".join(str(columns[int(j) - 1] + 1) for j in end.groups() if j), name)
        for name in names
    ]
