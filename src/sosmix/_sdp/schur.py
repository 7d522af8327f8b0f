"""Triangular factors of one group's Schur matrix, by three methods of rising cost and accuracy.

Near the optimum the matrix's condition number passes 1e16, and Cholesky's method has no digit left. Each factor is
lower triangular, (B, U, U), in the private variables followed by the basic ones.
"""

import numpy as np
from scipy.linalg import blas, lapack

from sosmix._sdp.batch import Part
from sosmix._sdp.cones import add_diagonal
from sosmix._sdp.triangles import lower_part
from sosmix._types import Array

CHOLESKY, PEELED, QR = range(3)

_EPS = np.finfo(float).eps
_PANEL_ROWS = 64
_PEELED_ROWS = 3
_QR_IS_CHEAP_UP_TO = 160
_MAX_QR_CELLS = 30_000_000
_SHIFT = 2 * _EPS


def next_method(part: Part) -> Array:
    """For each program, the next more accurate method that is affordable."""
    size = part.cost.shape[1]
    cells = size * sum(c.spectrum[0].size * c.spectrum.shape[2] for c in part.cones) // 2
    step = QR if size <= _QR_IS_CHEAP_UP_TO else 1
    return np.minimum(part.method + step, QR if cells <= _MAX_QR_CELLS else PEELED)


def factorize(part: Part, method: int, out: Array) -> Array:
    """Write the factor's lower triangle into `out`. Returns the rounding error (B, U) of the matrix's diagonal."""
    if method == QR:
        return _by_qr(part, out)
    stacks = [(c.transposed, c.scaled, c.sign) for c in part.cones]
    if method == PEELED:
        _, scaled, sign = stacks[0]
        rest = scaled.copy()
        rest[:, 0], rows = _peel(scaled[:, 0], None if sign is None else sign[:, 0])
        stacks[0] = (rest.mT, rest, sign)
    _sum_of_squares(stacks, out)
    rounding = _SHIFT * _eliminate(part, out)
    np.einsum("bii->bi", out)[...] += rounding
    for k, matrix in enumerate(out):
        if lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)[1]:
            matrix[...], rounding[k] = np.eye(len(matrix)), np.inf
    if method == PEELED:
        for matrix, extra in zip(out, _reduced(part, rows), strict=True):
            matrix.T[...] = lapack.dtpqrt(0, min(32, len(matrix)), matrix.T, extra, overwrite_b=True)[0]
    return rounding


def _sum_of_squares(stacks: list[tuple[Array, Array, Array | None]], out: Array) -> None:
    """A block adds the entrywise square of one product; it is formed in panels that stay in cache."""
    for start in range(0, out.shape[1], _PANEL_ROWS):
        rows, total = slice(start, start + _PANEL_ROWS), 0.0
        for transposed, scaled, sign in stacks:
            panels = transposed[:, :, rows] @ scaled[..., start:]
            signed = panels if sign is None else panels * sign[..., rows].mT * sign[..., start:]
            total = np.einsum("bjik,bjik->bik", panels, signed) + total
        out.mT[:, rows, start:] = total


def _eliminate(part: Part, schur: Array) -> Array:
    """Change to the variables of the elimination, in place. Returns the size of the terms on the diagonal."""
    private = part.coupling.shape[2]
    magnitude = np.einsum("bii->bi", schur).copy()
    if private:
        magnitude[:, :private] += (magnitude[:, None, private:] @ part.coupling**2)[:, 0]
        half, coupling = schur[:, private:].copy(), np.zeros(schur[:, private:].shape)
        corner = lower_part(half[:, :, private:])
        half[:, :, private:] = add_diagonal(corner + corner.mT, -magnitude[:, private:])
        half[:, :, :private] -= 0.5 * (half[:, :, private:] @ part.coupling)
        coupling[:, :, :private] = part.coupling
        for matrix, left, right in zip(schur, half, coupling, strict=True):
            blas.dsyr2k(-1.0, left.T, right.T, 1.0, matrix, lower=True, overwrite_c=True)
    return magnitude


def _peel(basis: Array, sign: Array | None) -> tuple[Array, Array]:
    """Split a block's few dominant directions off: the basis without them, and their rows of the square root.

    They hold the dual's largest eigenvalues, whose rounding would otherwise drown the rest of the matrix.
    """
    vectors = np.linalg.eigh(basis @ basis.mT)[1][..., -_PEELED_ROWS:]
    dominant = vectors.mT @ basis
    rest = basis - vectors @ dominant
    partners = np.sqrt(2) * rest + vectors @ dominant
    rows = (dominant if sign is None else dominant * sign)[:, :, None] * partners[:, None]
    return rest, rows.reshape(len(basis), -1, basis.shape[2])


def _by_qr(part: Part, out: Array) -> Array:
    rows = _reduced(part, np.concatenate([cones.square_root_rows() for cones in part.cones], axis=1))
    size = min(rows.shape[1:])
    out.fill(0)
    for matrix, root in zip(out, rows, strict=True):
        matrix[:, :size] = lapack.dgeqrt(min(size, 16 if size < 128 else 48), root)[0][:size].T
    return np.zeros(out.shape[:2])


def _reduced(part: Part, rows: Array) -> Array:
    private = part.coupling.shape[2]
    rows[..., :private] -= rows[..., private:] @ part.coupling
    return rows
