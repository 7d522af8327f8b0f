"""The Newton system: each group's private variables are eliminated first, then the shared ones."""

from collections.abc import Sequence

import numpy as np

from sosmix._sdp.batch import Part
from sosmix._sdp.schur import factorize, next_method
from sosmix._sdp.triangles import Triangles, lower_part
from sosmix._types import Array


class NewtonSystem:
    """A triangular factor of the Schur matrix. It raises `part.method` where the present one is too inaccurate."""

    def __init__(self, parts: Sequence[Part], tolerated_rounding: float) -> None:
        self._parts = parts
        self._factors = [_PartFactor(part, tolerated_rounding) for part in parts]
        improved = [True]
        while any(improved):
            roots = np.concatenate([factor.shared_root for factor in self._factors], axis=1)
            triangle = np.ascontiguousarray(np.linalg.qr(roots, mode="r")).mT
            self._shared = Triangles(triangle, triangle.shape[1])
            improved = [factor.improve(factor.shared_uncertainty(self._shared)) for factor in self._factors]

    def solve(self, gradients: Sequence[Array]) -> list[Array]:
        """The change of each part's weights (B, U) that keeps the equalities and answers these gradients."""
        halves, pulls = [], []
        for part, gradient, factor in zip(self._parts, gradients, self._factors, strict=True):
            own, common = part.reduce(gradient)
            halves.append(factor.private.solve(own[..., None]))
            pulls.append(common[..., None] - factor.border @ halves[-1])
        step = self._shared.solve(self._shared.solve(sum(pulls[1:], pulls[0])), transposed=True)
        return [
            part.expand(factor.private.solve(half - factor.border.mT @ step, transposed=True)[..., 0], step[..., 0])
            for part, half, factor in zip(self._parts, halves, self._factors, strict=True)
        ]


class _PartFactor:
    def __init__(self, part: Part, tolerated_rounding: float) -> None:
        self._part, self._size, self._tolerated = part, part.coupling.shape[2], tolerated_rounding
        self._rounding = np.empty(part.cost.shape)
        self._compute(np.ones(len(part.cost), dtype=bool))

    def _compute(self, chosen: Array) -> None:
        part, size = self._part, self._size
        for method in set(part.method[chosen].tolist()):
            members = chosen & (part.method == method)
            if members.all():
                self._rounding = factorize(part, method, part.factor)
            else:
                subset = part.select(members)
                self._rounding[members] = factorize(subset, method, subset.factor)
                part.factor[members] = subset.factor
        self.private = Triangles(part.factor, size)
        self.border = part.share.mT @ part.factor[:, size:, :size]
        self.shared_root = lower_part(part.factor[:, size:, size:]).mT @ part.share
        failed = np.isinf(self._rounding[:, 0])
        uncertainty = np.where(failed, np.inf, self.private.weighted_trace(self._rounding[:, :size]))
        if not self.improve(uncertainty) and failed.any():
            raise np.linalg.LinAlgError("The Schur matrix has no factor.")

    def shared_uncertainty(self, shared: Triangles) -> Array:
        """About how much this part's rounding changes the step of the shared variables, (B,)."""
        images = shared.solve(self._part.share.mT)
        return np.vecdot(np.einsum("bij,bij->bj", images, images), self._rounding[:, self._size :])

    def improve(self, uncertainty: Array) -> bool:
        """Factor again, by the next method, where the uncertainty is too large. Returns whether it did."""
        if (uncertainty <= self._tolerated).all():
            return False
        following = next_method(self._part)
        chosen = ~(uncertainty <= self._tolerated) & (following != self._part.method)
        if chosen.any():
            self._part.method[chosen] = following[chosen]
            self._compute(chosen)
        return bool(chosen.any())
