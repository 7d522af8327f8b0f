"""Checks that polynomials are negative on the whole unit box.

Each Bernstein polynomial xᵏ(1 − x)ᵈ⁻ᵏ is a square times some of the box's constraints. Negative coefficients therefore
write −p as a weighted sum of squares with diagonal Gram matrices, whose check is a comparison of signs. Boxes are
halved until that holds on each (Garloff, 1986).
"""

from functools import cache
from math import comb

import numpy as np

from sosmix._types import Array

_EPS = np.finfo(float).eps
# On a whole axis the change to Bernstein's basis would magnify rounding by 2 ** degree.
_DEGREES_PER_PIECE = 5
_MAX_HALVINGS = 60
_MAX_COEFFICIENTS = 1 << 24


@cache
def nodes(degree: int) -> Array:
    """The degree + 1 Chebyshev points of [0, 1], ends included."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


def interpolation(degree: int, points: Array) -> Array:
    """The matrix (M, degree + 1) from a polynomial's values at `nodes` to those at `points` (M,)."""
    vander = np.polynomial.chebyshev.chebvander
    return np.linalg.solve(vander(2 * nodes(degree) - 1, degree).T, vander(2 * points - 1, degree).T).T


def along_axes(matrices: list[Array], values: Array) -> Array:
    """`values` (B, d₁, …, dₖ) with one matrix (mᵢ, dᵢ) applied along each axis but the first."""
    count = len(values)
    for matrix in matrices:
        values = values.reshape(count, matrix.shape[1], -1).mT @ matrix.T
    return values.reshape(count, *map(len, matrices))


def are_negative(values: Array, errors: Array) -> bool:
    """Whether B polynomials are proven negative on [0, 1]ᵏ.

    `values` (B, d₁ + 1, …, dₖ + 1) are theirs at the grid of `nodes`, each off by at most `errors` (B,).
    """
    shape, k = values.shape[1:], values.ndim - 1
    matrices = [_to_pieces(size - 1) for size in shape]
    gain = np.prod([np.abs(matrix).sum(axis=1).max() for matrix in matrices])
    lebesgue = np.prod(1 + 2 / np.pi * np.log(shape))  # How far errors at the nodes can move the polynomial.
    # The change of basis rounds once for each term. Halving takes convex combinations, so adds only its own rounding.
    largest = np.abs(values).reshape(len(values), -1).max(axis=1) + 2 * lebesgue * errors
    allowance = lebesgue * errors + 2 * (sum(shape) + k) * gain * _EPS * largest
    boxes = along_axes(matrices, values + allowance.reshape(-1, *[1] * k))
    boxes = boxes.reshape(len(values), *[count for size in shape for count in (_pieces(size - 1), size)])
    boxes = boxes.transpose(0, *range(1, 2 * k, 2), *range(2, 2 * k + 1, 2)).reshape(-1, *shape)
    boxes += _MAX_HALVINGS * max(shape) * _EPS * np.abs(boxes).max(axis=tuple(range(1, k + 1)), keepdims=True)
    corners = (slice(None), *[slice(None, None, size - 1) for size in shape])
    for step in range(_MAX_HALVINGS):
        boxes = boxes[~(boxes.reshape(len(boxes), -1).max(axis=1) < 0)]
        if not len(boxes):
            return True
        if not (boxes[corners] < 0).all() or boxes.size > _MAX_COEFFICIENTS:
            return False
        boxes = _halved(boxes, 1 + step % k)
    return False


def _pieces(degree: int) -> int:
    return -(-degree // _DEGREES_PER_PIECE)


@cache
def _to_pieces(degree: int) -> Array:
    """From the values at `nodes` to the Bernstein coefficients on equal pieces, each entry correctly rounded."""
    count, size = _pieces(degree), degree + 1
    # Floats are whole numbers over a power of two, so the sums below are exact.
    unit = count << 80
    points = [int(node * 2.0**80) * count for node in nodes(degree)]
    result = np.empty((count, size, size))
    for piece in range(count):
        low, high = unit // count * piece, unit // count * (piece + 1)
        for j, own in enumerate(points):
            product, divisor = [1], 1
            for other in points[:j] + points[j + 1 :]:
                pairs = zip([*product, 0], [0, *product], strict=True)
                product = [a * (low - other) + b * (high - other) for a, b in pairs]
                divisor *= own - other
            result[piece, :, j] = [term / (divisor * comb(degree, i)) for i, term in enumerate(product)]
    return result.reshape(-1, size)


@cache
def _halving(degree: int) -> Array:
    """De Casteljau's matrices (2, degree + 1, degree + 1) for the two halves."""
    left = np.array([[comb(i, j) / 2**i for j in range(degree + 1)] for i in range(degree + 1)])
    return np.array([left, left[::-1, ::-1]])


def _halved(boxes: Array, axis: int) -> Array:
    shape, size = boxes.shape, boxes.shape[axis]
    if axis == boxes.ndim - 1:
        halves = boxes.reshape(-1, size) @ _halving(size - 1).mT
    else:
        halves = _halving(size - 1)[:, None] @ boxes.reshape(int(np.prod(shape[:axis])), size, -1)
    return halves.reshape(-1, *shape[1:])
