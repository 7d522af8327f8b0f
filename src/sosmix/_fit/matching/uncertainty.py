"""How closely the moments pin a fitted mixture down."""

import numpy as np
from scipy.linalg import null_space

from sosmix._fit.inference import StandardErrors
from sosmix._fit.inference.errors import propagated_errors
from sosmix._fit.matching.conditions import Candidates
from sosmix._fit.matching.objective import Objective
from sosmix._types import Array


def tangent_jacobian(objective: Objective, one: Candidates) -> tuple[Array, Array]:
    """Derivatives (m, d) of the residuals along the d directions that keep the equalities and the total weight.

    Also those directions (K + K·q, d), as changes in the weights and the points. They are scaled so that a column of
    the derivatives has length about 1 unless components cancel each other.
    """
    parametrization, size = objective.parametrization, one.size
    layout = parametrization.layout(size)
    with np.errstate(all="ignore"):
        jacobian, sizes = (array[0] for array in objective.jacobian(one, layout))
    rows = (np.arange(len(sizes)) < size)[None] * 1.0
    if parametrization.n_equalities:
        slopes = objective.constraint_rows(one, layout)[0].reshape(size, -1, len(sizes))
        rows = np.vstack([rows, *slopes[:, : parametrization.n_equalities]])
    rows = rows / sizes
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    directions = null_space(rows, rcond=1e-7) / sizes[:, None]
    return jacobian @ directions, np.vstack([directions[:size], layout @ directions[size:]])


def has_full_rank(jacobian: Array) -> bool:
    return jacobian_rank(jacobian) == jacobian.shape[1]


def jacobian_rank(jacobian: Array) -> int:
    """The rank, as far as central differences can tell."""
    return int((np.linalg.svd(jacobian, compute_uv=False) > 1e-8).sum()) if jacobian.size else 0


def standard_errors(objective: Objective, one: Candidates, n_samples: float) -> StandardErrors:
    """For an optimally weighted fit, in the order of `one`."""
    parametrization, points = objective.parametrization, one.points[0]
    jacobian, directions = tangent_jacobian(objective, one)
    changes = directions[one.size :].reshape(*points.shape, -1)
    by_parameter, by_mean = [], []
    for shift in np.diag(parametrization.steps * parametrization.movable):
        low, high = (np.clip(points + sign * shift, *parametrization.box.T) for sign in (-1, 1))
        before, after = parametrization.parameters(low), parametrization.parameters(high)
        length = np.maximum((high - low).sum(axis=1, keepdims=True), 1e-300)
        by_parameter.append((after - before) / length)
        by_mean.append((parametrization.family.mean(after) - parametrization.family.mean(before)) / length)
    slopes = (np.stack(columns, axis=2) @ changes for columns in (by_parameter, by_mean))
    return propagated_errors(jacobian, n_samples, directions[: one.size], *slopes)
