"""Sparse polynomials with exact coefficients, so that a set far from the origin loses no digits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from sosmix._moments.monomials import monomial_values
from sosmix._types import Array, IntArray

# From this many products of terms on, python-flint is worth the time that it takes to load.
_MANY_PRODUCTS = 2000


class Polynomial:
    """A polynomial in `n` variables: `terms` maps exponents to coefficients."""

    def __init__(self, n: int, terms: Mapping[tuple[int, ...], Fraction | float]) -> None:
        self.n = n
        self.terms = {exponent: Fraction(value) for exponent, value in terms.items() if value}

    @classmethod
    def constant(cls, n: int, value: Fraction | float) -> Polynomial:
        return cls(n, {(0,) * n: value})

    @classmethod
    def variable(cls, n: int, index: int) -> Polynomial:
        return cls(n, {tuple(int(i == index) for i in range(n)): 1})

    def _coerce(self, other: Polynomial | Fraction | float) -> Polynomial:
        return other if isinstance(other, Polynomial) else Polynomial.constant(self.n, other)

    def __add__(self, other: Polynomial | Fraction | float) -> Polynomial:
        terms = dict(self.terms)
        for exponent, value in self._coerce(other).terms.items():
            terms[exponent] = terms.get(exponent, Fraction()) + value
        return Polynomial(self.n, terms)

    def __mul__(self, other: Polynomial | Fraction | float) -> Polynomial:
        other = self._coerce(other)
        if len(self.terms) * len(other.terms) > _MANY_PRODUCTS:
            return self._from_flint(self._in_flint() * other._in_flint())
        terms: dict[tuple[int, ...], Fraction] = {}
        for right, b in other.terms.items():
            for left, a in self.terms.items():
                exponent = tuple(i + j for i, j in zip(left, right, strict=True))
                terms[exponent] = terms.get(exponent, Fraction()) + a * b
        return Polynomial(self.n, terms)

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Fraction | float) -> Polynomial:
        return self + -self._coerce(other)

    def __pow__(self, power: int) -> Polynomial:
        if len(self.terms) ** power > _MANY_PRODUCTS:
            return self._from_flint(self._in_flint() ** power)
        result = Polynomial.constant(self.n, 1)
        for _ in range(power):
            result = result * self
        return result

    @cached_property
    def exponents(self) -> IntArray:
        """Shape (terms, n)."""
        return np.array(list(self.terms), dtype=np.intp).reshape(-1, self.n)

    @cached_property
    def coefficients(self) -> Array:
        """Shape (terms,), rounded."""
        return np.array([float(value) for value in self.terms.values()])

    @property
    def variables(self) -> IntArray:
        """The positions of the variables that occur."""
        return np.flatnonzero(self.exponents.any(axis=0))

    def degree(self, degrees: Sequence[int] | None = None) -> int:
        """The total degree, where variable i counts `degrees[i]`."""
        return int((self.exponents @ np.array(degrees or [1] * self.n)).max(initial=0))

    def substituted(self, center: Array, scale: Array | float = 1.0) -> Polynomial:
        """The polynomial z ↦ self(center + scale · z)."""
        scales = np.broadcast_to(scale, self.n)
        lines = [Polynomial.variable(self.n, i) * float(scales[i]) + float(center[i]) for i in range(self.n)]
        if np.prod(self.exponents + 1.0, axis=1).sum() * self.degree() > _MANY_PRODUCTS:
            return self._from_flint(self._in_flint().compose(*(line._in_flint() for line in lines)))
        result = Polynomial(self.n, {})
        for exponent, value in self.terms.items():
            term = Polynomial.constant(self.n, value)
            for i in np.flatnonzero(exponent).tolist():
                term = term * lines[i] ** exponent[i]
            result = result + term
        return result

    def _in_flint(self) -> Any:
        from flint import fmpq, fmpq_mpoly_ctx

        terms = {exponent: fmpq(value.numerator, value.denominator) for exponent, value in self.terms.items()}
        return fmpq_mpoly_ctx.get(("x", self.n)).from_dict(terms)

    def _from_flint(self, polynomial: Any) -> Polynomial:
        terms = {tuple(map(int, key)): Fraction(int(value.p), int(value.q)) for key, value in polynomial.terms()}
        return Polynomial(self.n, terms)

    def __call__(self, points: Array) -> Array:
        """Values at `points` (..., n)."""
        return monomial_values(points, self.exponents) @ self.coefficients
