"""The Newton system: each group's private variables are eliminated first, then the shared ones."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from sosmix._sdp.batch import Part
from sosmix._sdp.schur import CHOLESKY, PEELED, QR, factorize
from sosmix._types import Array

# Rounding may change the step by this much, relative to its length, before a more accurate method takes over.
_TOLERATED = 0.1
_QR_IS_CHEAP_UP_TO = 128
_MAX_QR_CELLS = 30_000_000


class NewtonSystem:
    """A triangular factor of the Schur matrix, stored as inverses so that solving takes only products.

    It raises `part.method` where the present one has become too inaccurate.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self._parts = parts
        self._factors = [_PartFactor(part) for part in parts]
        while True:
            roots = np.concatenate([factor.shared_root for factor in self._factors], axis=1)
            self._shared = _inverse_lower(np.linalg.qr(roots, mode="r").mT)
            if not any([factor.improve(factor.shared_doubt(self._shared)) for factor in self._factors]):
                break

    def solve(self, gradients: Sequence[Array]) -> list[Array]:
        """The change of each part's weights (B, U) that keeps the equalities and answers these gradients."""
        halves, shared = [], 0.0
        for part, gradient, factor in zip(self._parts, gradients, self._factors, strict=True):
            own, common = part.reduce(gradient)
            halves.append(factor.inverse @ own[..., None])
            shared = shared + common[..., None] - factor.border @ halves[-1]
        step = self._shared.mT @ (self._shared @ shared)
        return [
            part.expand((factor.inverse.mT @ (half - factor.border.mT @ step))[..., 0], step[..., 0])
            for part, half, factor in zip(self._parts, halves, self._factors, strict=True)
        ]


class _PartFactor:
    def __init__(self, part: Part) -> None:
        self._part = part
        self._private, size = part.coupling.shape[2], part.cost.shape[1]
        self._rounding = np.empty(part.cost.shape)
        self.inverse = np.empty((len(part.cost), self._private, self._private))
        cells = size * sum(c.spectrum[0].size * c.spectrum.shape[2] for c in part.cones) // 2
        self._next = {
            CHOLESKY: QR if size <= _QR_IS_CHEAP_UP_TO else PEELED,
            PEELED: QR if cells <= _MAX_QR_CELLS else PEELED,
            QR: QR,
        }
        self._compute(np.ones(len(part.cost), dtype=bool))

    def _compute(self, chosen: Array) -> None:
        part, private = self._part, self._private
        for method in np.unique(part.method[chosen]):
            members = chosen & (part.method == method)
            if members.all():
                self._rounding = factorize(part, method, part.factor)
                self.inverse = _inverse_lower(part.factor[:, :private, :private])
            else:
                subset = part.select(members)
                self._rounding[members] = factorize(subset, method, subset.factor)
                part.factor[members] = subset.factor
                self.inverse[members] = _inverse_lower(subset.factor[:, :private, :private])
        self.border = part.share.mT @ part.factor[:, private:, :private]
        self.shared_root = np.tril(part.factor[:, private:, private:]).mT @ part.share
        doubt = np.einsum("bij,bij->bj", self.inverse, self.inverse) * self._rounding[:, :private]
        if (
            not self.improve(np.where(np.isinf(self._rounding[:, 0]), np.inf, doubt.sum(axis=1)))
            and np.isinf(self._rounding).any()
        ):
            raise np.linalg.LinAlgError("The Schur matrix has no factor.")

    def shared_doubt(self, shared_inverse: Array) -> Array:
        """About how much this part's rounding changes the step of the shared variables, (B,)."""
        images = shared_inverse @ self._part.share.mT
        return (np.einsum("bij,bij->bj", images, images) * self._rounding[:, self._private :]).sum(axis=1)

    def improve(self, doubt: Array) -> bool:
        """Factor again, by the next method, where the doubt is too large. Returns whether it did."""
        method = self._part.method
        following = np.array([self._next[m] for m in method.tolist()])
        chosen = ~(doubt <= _TOLERATED) & (following != method)
        if not chosen.any():
            return False
        method[chosen] = following[chosen]
        self._compute(chosen)
        return True


def _inverse_lower(matrices: Array) -> Array:
    """The inverses of the lower triangles."""
    inverses = np.ascontiguousarray(np.tril(matrices))
    for matrix in inverses if inverses.size else ():
        lapack.dtrtri(matrix.T, overwrite_c=True)
    return inverses
