"""The operations of `Enclosure` in python-flint's ball arithmetic, which is slower and far more precise."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb, arb_mat, ctx, fmpq

from sosmix._types import Array, IntArray

_BITS = 192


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
