"""The quantity whose range is wanted, as a function of the member, and the likelihood of the observation given."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise

import numpy as np

from sosmix._proofs.ranges.members import Members, Terms
from sosmix._types import Array
from sosmix.families._base import require_polynomial_moments
from sosmix.families._sets.polynomial import Polynomial, comparisons_in, parse_constraint, parse_polynomial


@dataclass(frozen=True)
class Written:
    """One polynomial, or those that a condition wants 0 or more. They are in x alone, or in the parameters."""

    polynomials: list[Polynomial]
    is_strict: list[bool] | None
    """For each of a condition; None for a polynomial."""
    is_in_x: bool

    @classmethod
    def parse(cls, text: str, names: tuple[str, ...]) -> Written:
        if not isinstance(text, str):
            raise TypeError(f"Write the quantity as text, such as 'x >= 3' or {names[0].rstrip('1')!r}, not {text!r}.")
        signs, is_strict = comparisons_in(text), None
        if signs:
            inequalities, equalities = parse_constraint(text, (*names, "x1"))
            found = [*inequalities, *equalities, *(-h for h in equalities)]
            is_strict = [sign == ">" for sign in signs if sign != "=="] + [False] * 2 * len(equalities)
        else:
            found = [parse_polynomial(text, (*names, "x1"))]
        used = {int(variable) for own in found for variable in own.variables}
        if not used or (len(names) in used and len(used) > 1):
            raise ValueError(
                f"The quantity {text!r} must be in x, or in the parameters {', '.join(names)}; not in both."
            )
        kept = np.s_[-1:] if len(names) in used else np.s_[:-1]
        found = [Polynomial(len((*names, "x")[kept]), {k[kept]: v for k, v in own.terms.items()}) for own in found]
        return cls(found, is_strict, len(names) in used)

    def holds_at(self, x: float) -> bool:
        values = (sum(v * Fraction(x) ** k for (k,), v in own.terms.items()) for own in self.polynomials)
        return all(own > 0 if strict else own >= 0 for own, strict in zip(values, self.is_strict or (), strict=True))


@dataclass(frozen=True, eq=False)
class Quantity:
    """`offset` + `unit` × one of: a polynomial; 1 where conditions hold; a sum of values of the cdf."""

    members: Members
    polynomial: Terms | None = None
    conditions: list[Terms] | None = None
    cuts: tuple[Array, Array] | None = None
    offset: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, written: Written, members: Members, center: float, scale: float) -> Quantity:
        """`center` and `scale` are about those of x."""
        polynomials, family = written.polynomials, members.family
        if written.is_in_x and members.are_points:
            polynomials = [Polynomial(2, {(k, 0): v for (k,), v in own.terms.items()}) for own in polynomials]
        elif written.is_in_x and written.is_strict is not None:
            if not members.are_ordered:
                raise ValueError(f"A condition on x needs Gaussians or a family of one parameter, not {family!r}.")
            return cls(members, cuts=_cuts(written, family.discrete_columns(1)[0], center, scale))
        elif written.is_in_x:
            require_polynomial_moments(family, "the ranges of polynomials in x")
            if family.log_columns(1)[0]:
                raise ValueError("A log-normal's moments are no polynomials. Ask for a condition on x, or for m.")
            own = polynomials[0].substituted(np.array([center]), scale)
            moments = members.moment_terms(own.degree(), center, scale)
            parts = [moments[k] * float(value) for (k,), value in own.terms.items() if k]
            return cls._standardised(members, sum(parts[1:], parts[0]), float(own.terms.get((0,), 0)))
        if written.is_strict is not None:
            return cls(members, conditions=[members.terms(own) for own in polynomials])
        offset = float(members.terms(polynomials[0]).coefficients.flat[0])
        return cls._standardised(members, members.terms(polynomials[0] - offset), offset)

    @classmethod
    def _standardised(cls, members: Members, terms: Terms, offset: float) -> Quantity:
        unit = float(np.abs(terms.coefficients).max()) or 1.0
        return cls(members, terms * (1 / unit), offset=offset, unit=unit)

    def ends(self, low: Array, high: Array) -> Array:
        """Shape (2, M). A member on the edge of a condition counts either way."""
        if self.polynomial is not None:
            return self.members.ends(self.polynomial, low, high)
        if self.cuts is not None:
            return self.members.cdf_sum_ends(*self.cuts, low, high).clip(0, 1)
        return self.members.meet(self.conditions or [], low, high).astype(float)

    @cached_property
    def edges(self) -> list[Array]:
        """For each free parameter, values at which a condition in it alone changes."""
        members = self.members
        found: list[list[float]] = [[] for _ in members.degrees]
        for own in self.conditions or ():
            if len(axes := np.flatnonzero(np.array(own.sizes.shape) > 1)) == 1:
                roots = np.roots(own.coefficients.ravel()[::-1]).real
                found[axes[0]] += list(members.center[members.free][axes] + members.scale[members.free][axes] * roots)
        return [np.array(own) for own in found]


def _cuts(written: Written, is_discrete: bool, center: float, scale: float) -> tuple[Array, Array]:
    """Values of x and signs, such that the signed sum of the cdf there is the chance of the condition."""
    found = [np.empty(0)]
    for own in written.polynomials:
        terms = own.substituted(np.array([center]), scale).terms
        found.append(center + scale * np.roots([float(terms.get((k,), 0)) for k in range(own.degree(), -1, -1)]).real)
    cuts = np.unique(np.concatenate(found))
    if is_discrete:
        cuts = np.unique(np.round(cuts)[:, None] + [-1.5, -0.5, 0.5, 1.5])
    ends = np.concatenate([[2 * min(cuts[0], 0) - scale - 2], cuts, [2 * max(cuts[-1], 0) + scale + 2]])
    inside = [written.holds_at(np.ceil(a) if is_discrete else (a + b) / 2) for a, b in pairwise(ends)]
    signs = -np.diff(np.array([*inside, False], dtype=float))
    return np.append(cuts, np.inf)[signs != 0], signs[signs != 0]


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Of the observation given, over its greatest value. It rises to the stretch `peak` and falls from there."""

    members: Members
    x: float
    peak: tuple[float, float]
    top: float

    @classmethod
    def of(cls, members: Members, x: float, places: Array) -> Likelihood:
        """`places` (M,) rise across the whole set."""
        for _ in range(12):
            logs = cls(members, x, (0, 0), 0)._logs(places[:, None])
            best = int(logs.argmax())
            peak = places[max(best - 1, 0)], places[min(best + 1, len(places) - 1)]
            if logs[best] - logs[max(best - 1, 0) : best + 2].min() < 1e-9:
                break
            places = np.linspace(*peak, 33)
        if not np.isfinite(logs[best]):
            raise ValueError(f"No member of the family can give the observation {x:g}. Check it and the parameter set.")
        return cls(members, x, peak, logs[best])

    def _logs(self, points: Array) -> Array:
        family, theta = self.members.family.marginal(self.members.completed(points), 0)
        return family.log_density(np.array([[self.x]]), theta)[:, 0] - self.top

    def ends(self, low: Array, high: Array) -> Array:
        found = np.sort(np.exp([self._logs(low), self._logs(high)]), axis=0)
        found[1, (low[:, 0] <= self.peak[1]) & (high[:, 0] >= self.peak[0])] = 1
        return found * [[1 - 1e-8], [1 + 1e-8]]
