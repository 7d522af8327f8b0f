"""Components that differ only in a subspace, kept without n × n matrices."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from sosmix._data.batch import Cells
from sosmix._types import Array, IntArray
from sosmix.families._base import Family, renumbered
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._ellipsoid import Shapes
from sosmix.families._emissions import densities, projection
from sosmix.families._emissions.subspace import Subspace
from sosmix.families._gaussian import Multinormal
from sosmix.families._lookup import describe_family, inner_family


class Projected(Multinormal):
    """A result for wide or redundant columns: `inner` components in a subspace, and one Gaussian across it.

    θ is that of `inner`: in the subspace's coordinates, or in the user's units if it just has some of the columns.
    """

    name = "projected"
    has_polynomial_moments = False

    def __init__(self, inner: Family | Mapping[str, Any], **space: Any) -> None:
        self.inner = inner_family(inner, Multinormal)  # type: ignore[type-abstract]
        arrays = {name: np.array(space[name], dtype=float) for name in ("center", "scale", "variances")}
        forward = None if space["forward"] is None else np.array(space["forward"], dtype=float, ndmin=2)
        kept, remainder = np.array(space["kept"], dtype=bool), float(space["remainder"])
        self._space = Subspace(arrays["center"], arrays["scale"], kept, arrays["variances"], forward, remainder)
        (n,), (r,) = arrays["center"].shape, kept.shape
        shapes = (arrays["scale"].shape, arrays["variances"].shape, (n, n) if forward is None else forward.shape)
        numbers = np.concatenate([*arrays.values(), [remainder], [] if forward is None else forward.ravel()])
        is_positive = min(arrays["scale"].min(), arrays["variances"].min(), remainder if r < n else 1) > 0
        if shapes != ((n,), (r,), (r, n)) or not (np.isfinite(numbers).all() and is_positive and kept.any()):
            raise ValueError("The subspace of a projected family is not valid. Fit and save the model again.")

    @classmethod
    def onto(cls, space: Subspace, inner: Family) -> Projected:
        given = {field.name: getattr(space, field.name) for field in fields(space)}
        return cls(inner, kept=given.pop("inner"), **given)

    def saved_options(self) -> dict[str, Any]:
        space = self._space
        arrays = {"center": space.center, "scale": space.scale, "kept": space.inner, "variances": space.variances}
        forward = None if space.forward is None else space.forward.tolist()
        lists = {name: array.tolist() for name, array in arrays.items()}
        return {"inner": describe_family(self.inner), **lists, "forward": forward, "remainder": space.remainder}

    def n_features(self, n_parameters: int) -> int:
        return len(self._space.center)

    def parameter_names(self, n: int) -> list[str]:
        names = self.inner.parameter_names(int(self._space.inner.sum()))
        return renumbered(names, np.flatnonzero(self._space.inner)) if self._is_in_user_units else names

    @property
    def _is_in_user_units(self) -> bool:
        """Whether `inner` describes some of the columns as they are."""
        space = self._space
        return space.forward is None and not space.center[space.inner].any() and (space.scale[space.inner] == 1).all()

    def _among_inner(self, columns: IntArray) -> tuple[IntArray, IntArray]:
        """The places in `columns` of the inner ones, and their positions in `inner`."""
        places, positions = np.nonzero(columns[:, None] == np.flatnonzero(self._space.inner))
        return places, positions

    def _moved(self, theta: Array, centres: Array, factors: Array) -> Array:
        own = self._space.inner
        return self.inner._moved(theta, centres[:, own], factors[:, own]) if self._is_in_user_units else theta

    def marginal(self, theta: Array, column: int) -> tuple[CoordinateFamily, Array]:
        if self._is_in_user_units and self._space.inner[column]:
            return self.inner.marginal(theta, int(self._space.inner[:column].sum()))
        return super().marginal(theta, column)

    def conditioned(self, theta: Array, kept: IntArray, given: IntArray, values: Array) -> tuple[Family, Array]:
        if not self._is_in_user_units:
            return super().conditioned(theta, kept, given, values)
        (_, positions), (places, known), space = self._among_inner(kept), self._among_inner(given), self._space
        if not len(positions):
            return super().restricted(theta, kept)
        if len(known):
            inner, theta = self.inner.conditioned(theta, positions, known, values[places])
        else:
            inner, theta = self.inner.restricted(theta, positions)
        rest = Subspace(space.center[kept], space.scale[kept], space.inner[kept], space.variances[kept])
        return inner if rest.inner.all() else Projected.onto(rest, inner), theta

    def parameter_domain(self, n: int) -> Array:
        return self.inner.parameter_domain(int(self._space.inner.sum()))

    def mean(self, theta: Array) -> Array:
        return self._space.lifted_means(self.inner.mean(theta))

    def mean_slopes(self, theta: Array) -> Array:
        return self._space.inner_axes @ self.inner.mean_slopes(theta)

    def covariance(self, theta: Array) -> Array:
        return self._space.lifted_covariances(self.inner.covariance(theta))

    def covariance_among(self, theta: Array, columns: IntArray) -> Array:
        return self._space.lifted_covariances(self.inner.covariance(theta), columns)

    def variances(self, theta: Array) -> Array:
        axes = self._space.inner_axes
        return (axes @ self.inner.covariance(theta) * axes).sum(axis=2) + self._space.outer_variances

    def typical_values(self, theta: Array) -> tuple[Array, Array]:
        narrowing = self.inner.typical_values(theta)[1][:, :1] ** 2 / self.inner.variances(theta)[:, :1]
        outer = self._space.outer_variances
        return self.mean(theta), np.sqrt(np.abs(self.variances(theta) - outer) * narrowing + outer)

    def moments(self, theta: Array, degree: int, center: Array, scale: Array) -> Array:
        self.inner.moments(theta[:0], degree, *np.ones((2, self._space.inner.sum())))  # Raises if there are none.
        return super().moments(theta, degree, center, scale)

    def log_density(self, X: Array, theta: Array) -> Array:
        columns, rest = self._space.split(X)
        return self.inner.log_density(columns.T, theta) + rest

    def _may_project(self, cells: Cells) -> bool:
        return bool(self._space.remainder) and cells.errors is None and not cells.is_bounded.any()

    def cell_log_density(self, cells: Cells, theta: Array) -> Array:
        if not self._may_project(cells):
            return super().cell_log_density(cells, theta)
        estimates, shared = projection.estimated(self._space, cells.values.T)
        return projection.Blurred(estimates, *self.inner.shapes(theta)).log_density + shared

    def imputed(self, cells: Cells, theta: Array, chances: Array) -> Array:
        if not self._may_project(cells):
            return super().imputed(cells, theta, chances)
        return projection.completed(self._space, cells.values.T, *self.inner.shapes(theta)[:2], chances).T

    def shapes(self, theta: Array) -> Shapes:
        """For bounded cells, Student components lend their tails to the shared part too, which is approximate."""
        _, scales, freedom = self.inner.shapes(theta)
        return Shapes(self.mean(theta), self._space.lifted_covariances(densities.as_matrices(scales)), freedom)

    def shared_log_density(self, X: Array) -> Array:
        return self._space.split(X)[1]

    def restricted(self, theta: Array, columns: IntArray) -> tuple[Family, Array]:
        if self._is_in_user_units:
            return self.conditioned(theta, columns, columns[:0], np.empty(0))
        if not self.inner.has_polynomial_moments:
            raise ValueError(
                "These Student components live in a subspace. Fit the columns that you need by themselves."
            )
        return super().restricted(theta, columns)

    def sample(self, theta: Array, labels: Array, rng: np.random.Generator) -> Array:
        return self._space.joined(self.inner.sample(theta, labels, rng), rng)

    def scores(self, X: Array, theta: Array) -> Array:
        return self.inner.scores(self._space.split(X)[0].T, theta)

    def cdf_levels(self, X: Array, theta: Array) -> tuple[Array, Array]:
        return self.inner.cdf_levels(self._space.split(X)[0].T, theta)

    def __repr__(self) -> str:
        return f"Projected({self.inner!r}, in {self._space.inner.sum()} of {len(self._space.center)} dimensions)"
