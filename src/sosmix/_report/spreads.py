"""The components' spreads, without the (K, n, n) array that many columns would make huge."""

import numpy as np

from sosmix._types import Array, IntArray
from sosmix.families import CoordinateFamily
from sosmix.families._mixture import Mixture


def variances(mixture: Mixture) -> Array:
    """Shape (K, n)."""
    family = mixture.family
    if isinstance(family, CoordinateFamily):
        return family._variance(mixture.parameters)
    return np.array([np.diag(family.covariance(theta[None])[0]).copy() for theta in mixture.parameters])


def covariances(mixture: Mixture, columns: IntArray) -> Array:
    """Among the given c columns, shape (K, c, c)."""
    family = mixture.family
    if isinstance(family, CoordinateFamily):
        return variances(mixture)[:, columns, None] * np.eye(len(columns))
    return np.array([family.covariance(theta[None])[0][np.ix_(columns, columns)] for theta in mixture.parameters])


def telling_columns(mixture: Mixture, most: int) -> IntArray:
    """The positions, rising, of the columns in which the means differ most for their spread; if none do, the widest."""
    between = mixture.weights @ (mixture.means - mixture.weights @ mixture.means) ** 2
    total = between + mixture.weights @ variances(mixture)
    explained = np.divide(between, total, out=np.zeros_like(total), where=total > 0)
    return np.sort(np.lexsort([-total, -explained.round(9)])[:most])
