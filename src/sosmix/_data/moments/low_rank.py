"""Moments of degree 3 or 4 in many columns, as one matrix, and the atoms that their low-rank part points to."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sosmix._data.moments.moments import Moments
from sosmix._data.moments.monomials import factor_lists, orderings, places_of, product_places, products
from sosmix._types import Array

_TRIES, _POWER_STEPS = 12, 8


class MomentMatrix:
    """For z, the constant 1 followed by the standardised columns: E[zᵢ zⱼ · the monomials of the remaining degree]."""

    def __init__(self, target: Moments) -> None:
        self.n, self.degree = target.n_features, min(target.degree, 4)
        self.center, self.scale = target.mean, np.where(target.std > 0, target.std, 1.0)
        self.values = target._truncated(self.degree).about(self.center, self.scale)
        self.pairs = product_places(self.n, 1, 1)
        """Where each zᵢ zⱼ stands, shape (n + 1, n + 1)."""
        self.covariance = self.values[self.pairs[1:, 1:]]

    @cached_property
    def _places(self) -> Array:
        return product_places(self.n, self.degree - 2, 2).astype(np.int32)

    @cached_property
    def whole(self) -> Array:
        return self.values[self._places]

    @cached_property
    def distinct(self) -> Array:
        """With 0 wherever a column occurs twice. Where columns are independent, the rest are moments of the means."""
        factors = factor_lists(self.n, self.degree)
        return (self.values * ~((factors[:, 1:] == factors[:, :-1]) & (factors[:, 1:] > 0)).any(axis=1))[self._places]

    def slices(self, forms: Array, *, is_distinct: bool = False) -> Array:
        """E[(form · z)^(degree − 2) z zᵀ] for each of the forms (L, n + 1), shape (L, n + 1, n + 1)."""
        coefficients = products(forms, factor_lists(self.n, self.degree - 2)) * orderings(self.n, self.degree - 2)
        return (coefficients @ (self.distinct if is_distinct else self.whole))[:, self.pairs]

    def against(self, axes: Array, degree: int) -> Array:
        """E[z h(u)] for the monomials h, up to a degree of 2 or 3, of u = axes (r, n) · z. Shape (n + 1, count)."""
        forms = np.block([[np.eye(1, self.n + 1)], [np.zeros((len(axes), 1)), axes]])
        factors = np.pad(factor_lists(len(axes), degree), [(0, 0), (self.degree - 1 - degree, 0)])
        leads, which = np.unique(factors[:, :-1], axis=0, return_inverse=True)
        coefficients = forms[leads[:, 0]]
        if self.degree == 4:
            outer, (i, j) = coefficients[:, :, None] * forms[leads[:, 1], None], factor_lists(self.n, 2).T
            coefficients = (outer + outer.mT)[:, i, j] / (1 + (i == j))
        return ((coefficients @ self.whole)[:, self.pairs] @ forms.T)[which, :, factors[:, -1]].T


def projected_moments(axes: Array, against: Array, degree: int) -> Array:
    """Those of u up to this degree, from `MomentMatrix.against` for one degree less."""
    factors, by_form = factor_lists(len(axes), degree), np.vstack([against[0], axes @ against[1:]])
    return by_form[factors[:, 0], places_of(len(axes), factors[:, 1:], is_sorted=True)]


def simplex(moments: Array, covariance: Array) -> tuple[Array, Array]:
    """The weights (r + 1,) and the places (r + 1, r) of the atoms with about these central moments up to degree 3.

    `covariance` (r, r) is that of the atoms. Whitened together with the constant, they are orthogonal, and so are the
    eigenvectors of the third moments (Anandkumar et al., 2014).
    """
    size = len(covariance) + 1
    values, axes = np.linalg.eigh(covariance)
    roots, whitener = np.sqrt(values.clip(1e-9 * values[-1])), np.eye(size)
    whitener[1:, 1:] = axes.T / roots[:, None]
    tensor = moments[places_of(size - 1, np.moveaxis(np.indices((size,) * 3), 0, -1))]
    tensor = np.einsum("abc,ia,jb,kc->ijk", tensor, whitener, whitener, whitener, optimize=True)
    tensor[0] = tensor[:, 0] = tensor[:, :, 0] = np.eye(size)
    spectra, bases = np.linalg.eigh(
        (tensor @ np.sin(np.outer(np.arange(1, size + 1) ** 2, np.arange(1, _TRIES + 1)))).T
    )
    basis = bases[np.diff(spectra).min(axis=1).argmax()]
    for _ in range(_POWER_STEPS):
        left, _, right = np.linalg.svd(np.einsum("ijk,ja,ka->ia", tensor, basis, basis) * np.abs(basis[0]))
        basis = left @ right
    firsts = np.maximum(np.abs(basis[0]), 1e-3)
    return firsts**2 / (firsts**2).sum(), (basis[1:] / firsts).T * roots @ axes.T
