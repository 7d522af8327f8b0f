"""Stacks of positive semidefinite blocks under Nesterov–Todd scaling. Arrays start with (problems, blocks)."""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from sosmix._types import Array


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
        """The least relative eigenvalue (B,), or `ceiling` if that is lower.

        Most blocks are above it, which a Cholesky factor shows at a seventh of the cost of their eigenvalues.
        """
        shifted = add_diagonal(self._relative(direction), -ceiling[:, None, None])
        flat = shifted.reshape(-1, *shifted.shape[2:])
        below = np.array([lapack.dpotrf(matrix.T, True, False)[1] != 0 for matrix in flat])
        least = np.zeros(len(flat))
        if below.any():
            least[below] = np.linalg.eigvalsh(flat[below])[:, 0]
        return ceiling + least.reshape(len(ceiling), -1).min(axis=1)

    def relative_extremes(self, direction: Array) -> tuple[Array, Array]:
        """The least and the greatest eigenvalue (B,) of Λ^(−1/2) direction Λ^(−1/2)."""
        values = np.linalg.eigvalsh(self._relative(direction))
        return values[..., 0].min(axis=-1), values[..., -1].max(axis=-1)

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


def add_diagonal(matrices: Array, values: Array | float) -> Array:
    """In place."""
    np.einsum("...ii->...i", matrices)[...] += values
    return matrices
