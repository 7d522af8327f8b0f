"""Arrays of real numbers, each known to lie within a radius of a midpoint: in floating point, or in python-flint's
ball arithmetic, which is slower and far more precise.

Every operation adds its own worst rounding error to the radius (Higham, 2002, chapter 3).
Overflow leaves an infinite or undefined radius, which no check accepts.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from sosmix._types import Array, IntArray

EPS = float(np.finfo(float).eps)
"""Twice the unit roundoff. The spare half pays for terms of second order."""
TINY = 1e-290
"""More than underflow can lose."""

# The long double serves where it is an IEEE format. Elsewhere the radii are just wider.
_WIDE: Any = np.longdouble if np.finfo(np.longdouble).nmant in (63, 112) else np.float64
_WIDE_EPS = float(np.finfo(_WIDE).eps)
# Radii are sums of fewer than a million positive doubles, which round down by less than this factor.
_OUTWARD = 1 + 1e-9
# From this many multiplications on, three products by BLAS beat one in long doubles.
_WORTH_SPLITTING = 20_000
_BITS = 192


class Enclosure:
    """The operators broadcast as NumPy's do. Plain arrays and numbers count as exact."""

    __array_ufunc__ = None  # NumPy leaves mixed expressions to this class.

    def __init__(self, midpoint: Array, radius: Array) -> None:
        self._midpoint, self._radius = midpoint, radius

    @classmethod
    def of(cls, values: Any) -> Enclosure:
        """From floats, or from an object array of fractions or python-flint balls."""
        if isinstance(values, Enclosure):
            return values
        values = np.asarray(values)
        if values.dtype != object:
            return cls(values.astype(_WIDE), np.zeros(values.shape))

        balls = Balls.of(values)
        high = balls.midpoint()
        low, radius = (balls - high).rounded()
        return cls._after(high.astype(_WIDE) + low, radius)

    @classmethod
    def monomials(cls, points: Array, exponents: IntArray, center: Array, scale: Array) -> Enclosure:
        """Of (points − center) / scale, for points (M, n) and exponents (count, n); shape (M, count)."""
        standard = ((points.astype(_WIDE) - center) / scale).T
        powers = np.ones((exponents.max(initial=0) + 1, *standard.shape), dtype=_WIDE)
        np.cumprod(np.broadcast_to(standard, powers[1:].shape), axis=0, out=powers[1:])
        values = powers[exponents[:, 0], 0]
        for variable in range(1, len(standard)):
            values *= powers[exponents[:, variable], variable]
        # Each factor has been rounded three times.
        return cls(values.T, _size(values.T) * (2 * _WIDE_EPS * exponents.sum(axis=1)) + TINY)

    @classmethod
    def columns(cls, parts: Sequence[Enclosure]) -> Enclosure:
        """Side by side."""
        return cls(np.column_stack([p._midpoint for p in parts]), np.column_stack([p._radius for p in parts]))

    @classmethod
    def _after(cls, midpoint: Array, radius: Array) -> Enclosure:
        """For a midpoint that has just been rounded once."""
        return cls(midpoint, (radius + _WIDE_EPS * _size(midpoint)) * _OUTWARD + TINY)

    def midpoint(self) -> Array:
        """As doubles."""
        return self._midpoint.astype(float)

    def rounded(self) -> tuple[Array, Array]:
        """A midpoint and a radius in doubles."""
        midpoint = self.midpoint()
        return midpoint, (self._radius + EPS * np.abs(midpoint)) * _OUTWARD

    def __getitem__(self, index: Any) -> Enclosure:
        return Enclosure(self._midpoint[index], self._radius[index])

    def __neg__(self) -> Enclosure:
        return Enclosure(-self._midpoint, self._radius)

    def __add__(self, other: Any) -> Enclosure:
        other = self.of(other)
        return self._after(self._midpoint + other._midpoint, self._radius + other._radius)

    def __sub__(self, other: Any) -> Enclosure:
        return self + -self.of(other)

    def __mul__(self, other: Any) -> Enclosure:
        other = self.of(other)
        radius = _size(self._midpoint) * other._radius + self._radius * (_size(other._midpoint) + other._radius)
        return self._after(self._midpoint * other._midpoint, radius)

    def __matmul__(self, matrix: Array) -> Enclosure:
        """These values (M, k) times a matrix (k, m) or a vector (k,) of doubles."""
        size, factor, terms = _size(self._midpoint), np.abs(matrix), len(matrix)
        if matrix.ndim == 1 or len(size) * matrix.size < _WORTH_SPLITTING:
            return self._after(self._midpoint @ matrix, (self._radius + terms * _WIDE_EPS * size) @ factor)
        # Leading parts with few digits multiply without error, and the rest is too small for its error to matter
        # (Ozaki, Ogita, Oishi and Rump, 2012).
        bits = (52 - terms.bit_length()) // 2
        left = _leading(self.midpoint(), size.max(axis=1, keepdims=True), bits)
        right = _leading(matrix, factor.max(axis=0), bits)
        left_rest, right_rest = (self._midpoint - left).astype(float), matrix - right
        rest, error = left @ right_rest + left_rest @ matrix, (terms + 2) * EPS
        radius = (self._radius + error * np.abs(left_rest)) @ factor + error * (np.abs(left) @ np.abs(right_rest))
        return self._after((left @ right).astype(_WIDE) + rest, radius)

    def row_sums(self) -> Enclosure:
        rounding = self._radius.shape[1] * _WIDE_EPS * _size(self._midpoint)
        return self._after(self._midpoint.sum(axis=1), (self._radius + rounding).sum(axis=1))


def _size(values: Array) -> Array:
    return np.abs(values.astype(float))


def _leading(values: Array, largest: Array, bits: int) -> Array:
    """`values` rounded to whole multiples of a power of two, of which `largest` holds at most 2^bits."""
    unit = np.ldexp(1.0, np.frexp(largest)[1] - bits)
    return np.rint(values / unit) * unit


def precisely() -> Any:
    """A context for arithmetic on balls. Outside it they stay true, but grow as doubles would."""
    return ctx.workprec(_BITS)


def _ball(value: Any) -> arb:
    if isinstance(value, arb):
        return value
    return arb(fmpq(value.numerator, value.denominator) if isinstance(value, Fraction) else value)


def balls(values: Any, radius: Any = None) -> Array:
    """An object array of python-flint's balls."""
    values = np.asarray(values)
    with precisely():
        if radius is not None:
            return np.asarray(np.frompyfunc(arb, 2, 1)(values, radius))
        return np.asarray(np.frompyfunc(_ball if values.dtype == object else arb, 1, 1)(values))


def lower_end(ball: arb) -> float:
    """A double that is not above any number of the ball."""
    return float(np.nextafter(float(ball.lower()), -np.inf)) if ball.is_finite() else -np.inf


class Balls:
    __array_ufunc__ = None  # NumPy leaves mixed expressions to this class.

    def __init__(self, entries: Array) -> None:
        self.entries = np.asarray(entries)

    @classmethod
    def of(cls, values: Any) -> Balls:
        return values if isinstance(values, Balls) else cls(balls(values))

    @classmethod
    def monomials(cls, points: Array, exponents: IntArray, center: Array, scale: Array) -> Balls:
        with precisely():
            standard = ((balls(points) - balls(center)) / balls(scale)).T
            powers = np.cumprod([balls(np.ones(standard.shape)), *[standard] * exponents.max(initial=0)], axis=0)
            return cls(np.prod([powers[column, i] for i, column in enumerate(exponents.T)], axis=0).T)

    @classmethod
    def columns(cls, parts: Sequence[Balls]) -> Balls:
        return cls(np.column_stack([part.entries for part in parts]))

    def midpoint(self) -> Array:
        return self.entries.astype(float)

    def rounded(self) -> tuple[Array, Array]:
        midpoint = self.midpoint()
        with precisely():
            distance = np.frompyfunc(arb.abs_upper, 1, 1)(self.entries - midpoint)
        return midpoint, np.nextafter(np.asarray(distance).astype(float), np.inf)

    def __getitem__(self, index: Any) -> Balls:
        return Balls(self.entries[index])

    def __neg__(self) -> Balls:
        with precisely():
            return Balls(-self.entries)

    def __add__(self, other: Any) -> Balls:
        with precisely():
            return Balls(self.entries + self.of(other).entries)

    def __sub__(self, other: Any) -> Balls:
        with precisely():
            return Balls(self.entries - self.of(other).entries)

    def __mul__(self, other: Any) -> Balls:
        with precisely():
            return Balls(self.entries * self.of(other).entries)

    def __matmul__(self, other: Any) -> Balls:
        right = self.of(other).entries
        with precisely():
            product = arb_mat(self.entries.tolist()) * arb_mat(right.reshape(len(right), -1).tolist())
        return Balls(np.array(product.entries(), dtype=object).reshape(len(self.entries), *right.shape[1:]))

    def row_sums(self) -> Balls:
        with precisely():
            return Balls(self.entries.sum(axis=1))

    def transposed(self) -> Balls:
        return Balls(self.entries.T)
