"""From problems to programs for the solver. Those with alike targets share all but their right-hand side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import affine_matrix, product_positions
from sosmix._sos.relaxation.distance import Distance, Term
from sosmix._sos.relaxation.mixing import mixing_unknown
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.relaxation.reference import Cloud, reference_cloud
from sosmix._sos.relaxation.sides import Side, side_of
from sosmix._sos.relaxation.softening import Softening, softened_side
from sosmix._sos.relaxation.space import Space, Unknown
from sosmix._sos.relaxation.total_variation import TotalVariation
from sosmix._sos.relaxation.wasserstein import Wasserstein
from sosmix._sos.solver.program import Block, Group, Program
from sosmix._types import Array
from sosmix.families import Gaussian
from sosmix.families._mixture import mixture_moments

_DISTANCES = {distance.name: distance for distance in (Wasserstein(), TotalVariation())}
# Targets are alike if their moment matrices lie within this factor of each other.
_ALIKE = 12.0
_CANDIDATES = 8


def as_distance(name: str) -> Distance:
    if not isinstance(name, str) or name.lower() not in _DISTANCES:
        raise ValueError(f"Unknown distance {name!r}. Choose 'w2' or 'tv'.")
    return _DISTANCES[name.lower()]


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

    @property
    def is_complete(self) -> bool:
        """Whether no polynomial was left out as vanishing, so that its dual points can be proofs."""
        return not any(len(side.space.generators) for side in (self.first, self.second))

    def discounted(self, value: float) -> float:
        """The least that a value may be for the measures themselves, which rounding may have made look singular."""
        for side in (self.first, self.second):
            value = self.distance.discounted(value, side.blur * side.space.frame.scale, side.space.frame.scale)
        return value

    def feasibility(self) -> Program:
        """The constraints on φ alone, at no cost. Its dual shows when the set is empty."""
        group, mass = self.program.groups[len(self.unknowns) - 1], self.unknowns[-1].damping
        return Program((replace(group, cost=np.zeros(len(mass)), links=mass[None]),), np.ones(1))


def assemble(problem: Problem, cloud: Cloud, softening: Softening | None = None) -> Assembly:
    target, order = problem.target, problem.order
    mixing, space = mixing_unknown(problem, cloud)
    reference = mixture_moments(problem.family, cloud.weights, problem.completed(cloud.points), 2 * order)
    second, second_added = _side(reference, order, np.where(target.std > 0, target.std, 1.0), softening)
    first, first_added = _side(target, order, second.space.frame.scale, softening, problem.margin)
    terms = problem.distance.terms(first, second, problem.support)

    theta, frame = problem.completed(mixing.nodes), second.space.frame
    penalty = problem.penalty(theta)
    terms.append(Term(mixing, penalty, None, -problem.family.moments(theta, 2 * order, frame.center, frame.scale)))
    links = _links(terms, first, second)
    rhs = np.concatenate([(first.moments + first_added)[first.space.ideal[1]], second_added[second.space.ideal[1]]])
    if not problem.distance.couples_masses:
        links = [
            np.column_stack([values, np.full(len(values), term.unknown is mixing)])
            for term, values in zip(terms, links, strict=True)
        ]
        rhs = np.append(rhs, 1.0)
    variances = np.where(target.std > 0, target.std, reference.std) ** 2
    # If some mixture fits, the penalty is about all of the value.
    guess = float(np.abs(penalty) @ mixing.damping / mixing.damping.sum()) or None
    program = Program(_groups(terms, links), rhs, problem.distance.unit(variances) or 1.0, problem.floor, guess)
    if problem.margin:
        program = with_margin(program, first, problem.margin)
    return Assembly(program, [term.unknown for term in terms], first, second, problem.distance, space)


def assemble_pair(
    one: Moments,
    other: Moments,
    distance: Distance,
    order: int,
    softening: Softening | None = None,
    *,
    support: Array | None = None,
    margin: float = 0.0,
) -> Assembly:
    """The relaxation of the distance between two given measures."""
    unit = np.maximum(np.maximum(one.std, other.std), np.abs(one.mean - other.mean))
    first, first_added = _side(one, order, np.where(unit > 0, unit, 1.0), softening, margin)
    second, second_added = _side(other, order, np.where(unit > 0, unit, 1.0), softening)
    terms = distance.terms(first, second, support)
    rhs = np.concatenate(
        [(first.moments + first_added)[first.space.ideal[1]], (second.moments + second_added)[second.space.ideal[1]]]
    )
    # A coupling has one mass, so the second side's would repeat the first's.
    keep = np.arange(len(rhs)) != (first.space.ideal[1].sum() if distance.couples_masses else -1)
    links = [values[:, keep] for values in _links(terms, first, second)]
    program = Program(_groups(terms, links), rhs[keep], distance.unit(unit**2) or 1.0, 0.0)
    if margin:
        program = with_margin(program, first, margin)
    return Assembly(program, [term.unknown for term in terms], first, second, distance)


def _side(
    measure: Moments, order: int, fallback_scale: Array, softening: Softening | None, margin: float = 0.0
) -> tuple[Side, Array]:
    """The side, and the moments that softening adds to it."""
    if softening is not None:
        return softened_side(measure, order, fallback_scale, softening)
    side = blurred_side(measure, order, margin) if margin else side_of(measure, order, fallback_scale)
    return side, np.zeros(len(side.moments))


def _links(terms: Sequence[Term], first: Side, second: Side) -> list[Array]:
    def standard(values: Array | None, side: Side, size: int) -> Array:
        kept = side.space.ideal[1]
        return np.zeros((size, kept.sum())) if values is None else values[:, kept]

    return [
        np.hstack([standard(t.first, first, len(t.unknown.nodes)), standard(t.second, second, len(t.unknown.nodes))])
        for t in terms
    ]


def _groups(terms: Sequence[Term], links: Sequence[Array]) -> tuple[Group, ...]:
    return tuple(term.unknown.group(term.cost, values) for term, values in zip(terms, links, strict=True))


def blurred_side(target: Moments, order: int, margin: float) -> Side:
    """The target's moments in the coordinates of a wider measure: within a margin, no polynomial need vanish."""
    spread = np.sqrt(target.std**2 + margin ** (1 / order) / order)
    wide = side_of(
        mixture_moments(Gaussian(), np.ones(1), np.append(target.mean, spread)[None], 2 * order), order, spread
    )
    return Side(wide.space, target._truncated(2 * order).about(wide.space.frame.center, wide.space.frame.scale))


def with_margin(program: Program, first: Side, margin: float) -> Program:
    """Add δ (t₊ − t₋) to each raw moment but the mass, for shares t₊ + t₋ = 1 that form one diagonal block."""
    frame = first.space.frame
    effect = margin * affine_matrix(2 * first.space.order, 1 / frame.scale, -frame.center / frame.scale)[:, 1:]
    count = effect.shape[1]
    links = np.zeros((len(program.rhs) + count, 2 * count))
    links[: len(effect)] = np.hstack([-effect, effect])
    links[-count:] = np.hstack([np.eye(count)] * 2)
    shares = Group(np.zeros(2 * count), (Block(np.eye(2 * count)),), links, np.zeros((0, 2 * count)))
    groups = [replace(group, links=np.pad(group.links, ((0, count), (0, 0)))) for group in program.groups]
    return replace(program, groups=(*groups, shares), rhs=np.append(program.rhs, np.ones(count)))


def assemble_all(problems: Sequence[Problem], attempt: int) -> list[Assembly]:
    """`attempt` is that of `reference_cloud`."""
    leaders: list[tuple[Problem, Assembly]] = []
    assemblies = {}
    for index in sorted(range(len(problems)), key=lambda i: problems[i].target.std.tolist()):
        problem = problems[index]
        shared = (_retargeted(*leader, problem) for leader in reversed(leaders[-_CANDIDATES:]))
        assembly = next(filter(None, shared), None)
        if assembly is None:
            assembly = assemble(problem, reference_cloud(problem, attempt))
            if assembly.first.space.kept.all() and not problem.margin:
                leaders.append((problem, assembly))
        assemblies[index] = assembly
    return [assemblies[index] for index in range(len(problems))]


def _retargeted(leader: Problem, assembly: Assembly, problem: Problem) -> Assembly | None:
    if any(getattr(leader, f.name) is not getattr(problem, f.name) for f in fields(Problem) if f.name != "target"):
        return None
    space, order = assembly.first.space, problem.order
    moments = problem.target._truncated(2 * order).about(space.frame.center, space.frame.scale)
    whitened = space.basis.T @ moments[product_positions(space.frame.degrees, order, order)] @ space.basis
    spectrum = np.linalg.eigvalsh(whitened)
    if not 1 / _ALIKE <= spectrum[0] <= spectrum[-1] <= _ALIKE:
        return None
    rhs = np.concatenate([moments, assembly.program.rhs[len(moments) :]])
    return replace(assembly, program=replace(assembly.program, rhs=rhs))
