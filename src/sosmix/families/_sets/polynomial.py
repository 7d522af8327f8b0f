"""Sparse polynomials with exact coefficients, from text such as "m1^2 + m2^2 <= 1". The text is parsed, never run.

Exact coefficients let a set lie far from the origin without losing digits.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from math import comb, isfinite, prod
from typing import Any, TypeAlias

import numpy as np

from sosmix._data.moments.algebra import monomial_values
from sosmix._types import Array, IntArray

# From this many products of terms on, python-flint is worth the time that it takes to load.
_MANY_PRODUCTS = 2000
WrittenPolynomial: TypeAlias = str | Mapping[tuple[int, ...], float]

_MAX_DEGREE = 40
# Written about any point, a polynomial may have this many terms. No relaxation within the limit on memory holds more.
_MAX_TERMS = 10_000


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


def parse_polynomial(written: WrittenPolynomial, names: Sequence[str]) -> Polynomial:
    """A polynomial from text in the parameters `names`, or from {exponent tuple: coefficient}."""
    if isinstance(written, str):
        tree = _syntax_tree(written)
        total = Polynomial(len(names), {})
        for variables in _spellings(tree, names):
            total = total + _evaluate(tree, variables, len(names))
        return total
    if not isinstance(written, Mapping) or not all(
        isinstance(key, tuple) and len(key) == len(names) and all(k == int(k) >= 0 for k in key) and isfinite(value)
        for key, value in written.items()
    ):
        raise ValueError(
            f"Write a polynomial as text, or as {{exponents: finite coefficient}} over ({', '.join(names)})."
        )
    polynomial = Polynomial(len(names), {tuple(map(int, key)): float(value) for key, value in written.items()})
    _check_size(None, [polynomial])
    return polynomial


def parse_constraint(written: WrittenPolynomial, names: Sequence[str]) -> tuple[list[Polynomial], list[Polynomial]]:
    """The polynomials that must be ≥ 0 and those that must be 0. A mapping is one polynomial ≥ 0."""
    if not isinstance(written, str):
        return [parse_polynomial(written, names)], []
    tree = _syntax_tree(written)
    if not isinstance(tree, ast.Compare):
        raise ValueError(f"The constraint {written!r} compares nothing. Use <=, >= or ==.")
    inequalities, equalities = [], []
    for variables in _spellings(tree, names):
        sides = [_evaluate(side, variables, len(names)) for side in (tree.left, *tree.comparators)]
        for operator, (left, right) in zip(tree.ops, pairwise(sides), strict=True):
            if isinstance(operator, ast.LtE | ast.Lt):
                inequalities.append(right - left)
            elif isinstance(operator, ast.GtE | ast.Gt):
                inequalities.append(left - right)
            elif isinstance(operator, ast.Eq):
                equalities.append(left - right)
            else:
                raise ValueError(f"The constraint {written!r} has an unknown comparison. Use <, <=, >=, > or ==.")
    return inequalities, equalities


def comparisons_in(text: str) -> list[str]:
    """The signs of a constraint, in order, with ">" for either strict one and ">=" for either other."""
    tree, signs = _syntax_tree(text), {ast.Lt: ">", ast.Gt: ">", ast.Eq: "=="}
    return [signs.get(type(own), ">=") for own in tree.ops] if isinstance(tree, ast.Compare) else []


def _syntax_tree(text: str) -> ast.expr:
    python = text.replace("^", "**").replace("≤", "<=").replace("≥", ">=").replace("−", "-").strip()
    try:
        return ast.parse(re.sub(r"(?<![<>=!])=(?!=)", "==", python), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise ValueError(f"Cannot read {text!r}. Write it like '2*m1^2 + m2 <= 1'.") from error


def _spellings(tree: ast.expr, names: Sequence[str]) -> list[dict[str, int]]:
    """Positions of the names used. A name without a column number stands for each column in turn."""
    known = {name: position for position, name in enumerate(names)}
    bare = sorted({node.id for node in ast.walk(tree) if isinstance(node, ast.Name)} - set(known))
    if not bare:
        return [known]
    columns = [column for column in range(1, len(names) + 1) if all(f"{name}{column}" in known for name in bare)]
    if not columns:
        raise ValueError(f"Unknown parameter among {', '.join(bare)}. The family's are {', '.join(names)}.")
    return [known | {name: known[f"{name}{column}"] for name in bare} for column in columns]


def _check_size(node: ast.expr | None, factors: Sequence[Polynomial]) -> None:
    """Refuse a product that is too large, before it is multiplied out."""
    degree = sum(factor.degree() for factor in factors)
    # Two bounds on the terms: all monomials in its variables, and the products of each factor's divisors.
    variables = len({variable for factor in factors for variable in factor.variables.tolist()})
    divisors = prod(sum(prod(power + 1 for power in term) for term in factor.terms) for factor in factors)
    terms = min(comb(variables + degree, degree), divisors)
    if degree > _MAX_DEGREE or terms > _MAX_TERMS:
        subject = "The polynomial" if node is None else repr(ast.unparse(node))
        raise ValueError(
            f"{subject} is too large: multiplied out, it has degree {degree} and up to {terms:,} terms. The limits are "
            f"{_MAX_DEGREE} and {_MAX_TERMS:,}. Lower its degree, for example by taking a root of both sides."
        )


def _evaluate(node: ast.expr, variables: Mapping[str, int], n: int) -> Polynomial:
    match node:
        case ast.Constant(value=int() | float() as value) if isfinite(value):
            return Polynomial.constant(n, Fraction(repr(value + 0)))
        case ast.Name(id=name):
            return Polynomial.variable(n, variables[name])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            return _evaluate(node.operand, variables, n) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(op=operator):
            left, right = _evaluate(node.left, variables, n), _evaluate(node.right, variables, n)
            number = sum(right.terms.values(), Fraction()) if right.degree() == 0 else None
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult():
                    _check_size(node, [left, right])
                    return left * right
                case ast.Div() if number:
                    return left * (1 / number)
                case ast.Pow() if number is not None and number.denominator == 1:
                    if 0 <= number * max(left.degree(), 1) <= _MAX_DEGREE:
                        _check_size(node, [left] * int(number))
                        return left ** int(number)
    raise ValueError(
        f"{ast.unparse(node)!r} is not a polynomial. Use finite numbers, +, -, *, division by a number, "
        f"and whole powers up to degree {_MAX_DEGREE}."
    )
