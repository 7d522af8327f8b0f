"""Stacks of positive semidefinite blocks under Nesterov–Todd scaling. Arrays start with (problems, blocks)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from sosmix._types import Array

# For many small blocks, repeated squaring bounds the eigenvalues several times faster than LAPACK finds them.
_SMALL_BLOCK, _MANY_ROWS = 20, 200
_ESTIMATE_SQUARINGS, _STEP_SQUARINGS = 5, 8


@dataclass(eq=False)
class Cones:
    """The slack S and the dual X, kept as a transform R and a spectrum Λ with Rᵀ S R = Λ and X = R Λ Rᵀ.

    All matrices that methods take or return are in the scaled space, where both equal Λ. Working there keeps the
    small eigenvalues accurate.
    """

    basis: Array
    """(B, J, L, U)."""
    sign: Array | None
    """(B, J, 1, U)."""
    transform: Array
    """Rᵀ, (B, J, L, L)."""
    spectrum: Array
    """(B, J, L)."""
    scaled: Array = field(init=False)
    signed: Array = field(init=False)
    transposed: Array = field(init=False)
    """`scaled` with shape (B, J, U, L), contiguous: BLAS multiplies small matrices faster without a transpose."""

    def __post_init__(self) -> None:
        self.scaled = self.transform @ self.basis
        self.transposed = np.ascontiguousarray(self.scaled.mT)
        self.signed = self.scaled if self.sign is None else self.scaled * self.sign

    @property
    def count(self) -> int:
        return self.basis.shape[1]

    def select(self, keep: Array) -> "Cones":
        sign = None if self.sign is None else self.sign[keep]
        return Cones(self.basis[keep], sign, self.transform[keep], self.spectrum[keep])

    def apply(self, weights: Array) -> Array:
        """The blocks of `weights` (B, U)."""
        half = (self.signed * (0.5 * weights[:, None, None])) @ self.transposed
        # Rounding leaves it far from symmetric on the scale of Λ, and LAPACK would see only one triangle.
        return half + half.mT

    def adjoint(self, matrices: Array) -> Array:
        """Shape (B, U)."""
        return np.einsum("bjlu,bjlu->bu", matrices @ self.scaled, self.signed)

    def adjoint_of_dual(self) -> Array:
        return np.einsum("bjlu,bjlu->bu", self.spectrum[..., None] * self.scaled, self.signed)

    def square_root_rows(self) -> Array:
        """A matrix (B, rows, U) whose Gram matrix is adjoint ∘ apply."""
        rows, columns = np.tril_indices(self.spectrum.shape[-1])
        products = self.signed[:, :, rows] * self.scaled[:, :, columns]
        products *= np.where(rows == columns, 1.0, np.sqrt(2))[:, None]
        return products.reshape(len(products), -1, products.shape[-1])

    def _relative(self, direction: Array) -> Array:
        inverse_root = self.spectrum**-0.5
        return direction * (inverse_root[..., None] * inverse_root[..., None, :])

    def least_relative(self, direction: Array, ceiling: Array) -> Array:
        """The least eigenvalue (B,) of Λ^(−1/2) direction Λ^(−1/2) or a little less, or `ceiling` if that is lower."""
        relative = self._relative(direction)
        if self._prefers_products:
            return np.minimum(ceiling, least_eigenvalues(relative, _STEP_SQUARINGS).min(axis=1))
        least = ceiling.copy()
        for row, matrices in enumerate(relative):
            for matrix in matrices:
                # Most blocks are above the least so far, which a Cholesky factor shows at a fifth of the cost.
                if lapack.dpotrf(add_diagonal(matrix.copy(), -least[row]).T, 1, 0, 1)[1]:
                    least[row] = min(least[row], lapack.dsyevr(matrix.T, compute_v=0, range="I", il=1, iu=1)[0][0])
        return least

    def relative_extremes(self, direction: Array) -> tuple[Array, Array]:
        """About the least and the greatest eigenvalue (B,) of Λ^(−1/2) direction Λ^(−1/2)."""
        relative = self._relative(direction)
        if self._prefers_products:
            least = least_eigenvalues(np.array([relative, -relative]), _ESTIMATE_SQUARINGS).min(axis=-1)
            return least[0], -least[1]
        values = np.linalg.eigvalsh(relative)
        return values[..., 0].min(axis=-1), values[..., -1].max(axis=-1)

    @property
    def _prefers_products(self) -> bool:
        return self.spectrum.shape[-1] <= _SMALL_BLOCK and self.spectrum.size >= _MANY_ROWS

    def corrected_target(self, slack_step: Array, dual_step: Array, barrier: Array) -> Array:
        """ΔS + ΔX for Mehrotra's corrector, aiming at the barrier value (B,)."""
        product = slack_step @ dual_step
        target = -(product + product.mT) / (self.spectrum[..., None] + self.spectrum[..., None, :])
        return add_diagonal(target, barrier[:, None, None] / self.spectrum - self.spectrum)

    def advanced(self, slack_step: Array, dual_step: Array) -> "Cones":
        """The cones at Λ + step, scaled anew. The steps are overwritten."""
        factor = np.linalg.cholesky(add_diagonal(slack_step, self.spectrum))
        mixed = factor.mT @ add_diagonal(dual_step, self.spectrum)
        # Near the central path this matrix is well conditioned, so no singular value decomposition is needed.
        squares, vectors = np.linalg.eigh(mixed @ factor)
        squares = np.maximum(squares, 1e-15 * squares[..., -1:])
        change = (vectors.mT * squares[..., None] ** -0.75) @ mixed
        return Cones(self.basis, self.sign, change @ self.transform, np.sqrt(squares))


def least_eigenvalues(matrices: Array, squarings: int) -> Array:
    """A lower bound on each symmetric matrix's least eigenvalue. Each of up to 8 squarings halves its error."""
    shift = 0.5 * np.sqrt(_squared_norms(matrices)) + 1e-3
    # The least eigenvalue becomes the largest in size, at most 3/2, and a high power brings it out.
    power = add_diagonal(matrices * (-0.5 / shift)[..., None, None], 0.5)
    for _ in range(squarings):
        power = power @ power
    return shift * (1 - 2 * (_squared_norms(power) + 1e-300) ** (0.5 ** (squarings + 1)))


def _squared_norms(matrices: Array) -> Array:
    flat = matrices.reshape(*matrices.shape[:-2], -1)
    return np.vecdot(flat, flat)


def add_diagonal(matrices: Array, values: Array | float) -> Array:
    """In place."""
    np.einsum("...ii->...i", matrices)[...] += values
    return matrices
