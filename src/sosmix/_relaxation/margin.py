"""The paper's margin: each raw moment of the target may move by up to δ."""

from dataclasses import replace

import numpy as np

from sosmix._moments import Moments
from sosmix._moments.algebra import affine_matrix
from sosmix._relaxation.sides import Side, side_of
from sosmix._sdp.program import Block, Group, Program
from sosmix.families import Gaussian
from sosmix.families._mixture import mixture_moments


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
