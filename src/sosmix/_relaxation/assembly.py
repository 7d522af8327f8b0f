"""From a problem to a program for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sosmix._moments import Moments
from sosmix._relaxation.distance import Distance, Term
from sosmix._relaxation.margin import blurred_side, with_margin
from sosmix._relaxation.mixing import mixing_unknown
from sosmix._relaxation.problem import Problem
from sosmix._relaxation.reference import Cloud
from sosmix._relaxation.sides import Side, side_of
from sosmix._relaxation.space import Space
from sosmix._relaxation.unknown import Unknown
from sosmix._sdp.program import Program
from sosmix._types import Array
from sosmix.families._mixture import mixture_moments


@dataclass(frozen=True, eq=False)
class Assembly:
    """A program, with what gives its variables and multipliers their meaning.

    Its equalities are the first side's standard monomials, then the second's, then the mass of φ where it is needed.
    """

    program: Program
    unknowns: Sequence[Unknown]
    """In the order of the groups; φ, if there is one, comes last. A margin's group follows them."""
    first: Side
    second: Side
    distance: Distance
    mixing_space: Space | None = None

    def discounted(self, bound: float) -> float:
        """The bound for the measures themselves, which rounding may have made look singular."""
        for side in (self.first, self.second):
            bound = self.distance.discounted(bound, side.blur * side.space.frame.scale, side.space.frame.scale)
        return bound

    def feasibility(self) -> Program:
        """The constraints on φ alone, at no cost. A positive bound on this program proves that the set is empty."""
        group, mass = self.program.groups[len(self.unknowns) - 1], self.unknowns[-1].damping
        return Program((replace(group, cost=np.zeros(len(mass)), links=mass[None]),), np.ones(1))


def assemble(problem: Problem, cloud: Cloud) -> Assembly:
    target, order = problem.target, problem.order
    mixing, space = mixing_unknown(problem, cloud)
    reference = mixture_moments(problem.family, cloud.weights, problem.completed(cloud.points), 2 * order)
    second = side_of(reference, order, np.where(target.std > 0, target.std, 1.0))
    first = side_of(target, order, second.space.frame.scale)
    if problem.margin:
        first = blurred_side(target, order, problem.margin)
    support = problem.family.data_domain(target.n_features) if problem.confine else None
    terms = problem.distance.terms(first, second, support)

    theta, frame = problem.completed(mixing.nodes), second.space.frame
    terms.append(
        Term(mixing, problem.penalty(theta), None, -problem.family.moments(theta, 2 * order, frame.center, frame.scale))
    )
    links = _links(terms, first, second)
    rhs = np.concatenate([first.moments[first.space.ideal[1]], np.zeros(second.space.ideal[1].sum())])
    if not problem.distance.couples_masses:
        links = [
            np.column_stack([values, np.full(len(values), term.unknown is mixing)])
            for term, values in zip(terms, links, strict=True)
        ]
        rhs = np.append(rhs, 1.0)
    variances = np.where(target.std > 0, target.std, reference.std) ** 2
    program = _program(terms, links, rhs, problem.distance.unit(variances), problem.floor)
    if problem.margin:
        program = with_margin(program, first, problem.margin)
    return Assembly(program, [term.unknown for term in terms], first, second, problem.distance, space)


def assemble_pair(one: Moments, other: Moments, distance: Distance, order: int) -> Assembly:
    """The relaxation of the distance between two given measures."""
    unit = np.maximum(np.maximum(one.std, other.std), np.abs(one.mean - other.mean))
    first, second = (side_of(measure, order, np.where(unit > 0, unit, 1.0)) for measure in (one, other))
    terms = distance.terms(first, second, None)
    rhs = np.concatenate([side.moments[side.space.ideal[1]] for side in (first, second)])
    # A coupling has one mass, so the second side's would repeat the first's.
    keep = np.arange(len(rhs)) != (first.space.ideal[1].sum() if distance.couples_masses else -1)
    links = [values[:, keep] for values in _links(terms, first, second)]
    return Assembly(
        _program(terms, links, rhs[keep], distance.unit(unit**2), 0.0),
        [t.unknown for t in terms],
        first,
        second,
        distance,
    )


def _links(terms: Sequence[Term], first: Side, second: Side) -> list[Array]:
    def standard(values: Array | None, side: Side, size: int) -> Array:
        kept = side.space.ideal[1]
        return np.zeros((size, kept.sum())) if values is None else values[:, kept]

    return [
        np.hstack([standard(t.first, first, len(t.unknown.nodes)), standard(t.second, second, len(t.unknown.nodes))])
        for t in terms
    ]


def _program(terms: Sequence[Term], links: Sequence[Array], rhs: Array, unit: float, floor: float) -> Program:
    groups = tuple(term.unknown.group(term.cost, values) for term, values in zip(terms, links, strict=True))
    return Program(groups, rhs, unit or 1.0, floor)
