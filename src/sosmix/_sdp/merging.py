"""Small groups without private variables are solved as one, which saves Python's overhead on each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from sosmix._sdp.program import Block, Grams, Group, Solution

_SMALL = 64


def small_groups(groups: Sequence[Group]) -> int:
    """How many of the leading groups to merge; 1 changes nothing."""
    count = 0
    for group in groups:
        if not len(group.cost) <= min(_SMALL, group.links.any(axis=1).sum() + len(group.vanishing)):
            break
        count += 1
    return max(count, 1)


def merged(groups: Sequence[Group]) -> tuple[Group, ...]:
    count = small_groups(groups)
    if count == 1:
        return tuple(groups)
    sizes = [len(group.cost) for group in groups[:count]]
    blocks = []
    for k, group in enumerate(groups[:count]):
        padding = (sum(sizes[:k]), sum(sizes[k + 1 :]))
        for block in group.blocks:
            sign = None if block.sign is None else np.pad(block.sign, padding, constant_values=1)
            blocks.append(Block(np.pad(block.basis, (padding, (0, 0))), sign, block.guess))
    joint = Group(
        np.concatenate([group.cost for group in groups[:count]]),
        tuple(blocks),
        np.hstack([group.links for group in groups[:count]]),
        block_diag(*(group.vanishing for group in groups[:count])),
    )
    return (joint, *groups[count:])


def unmerged(solution: Solution, groups: Sequence[Group]) -> Solution:
    """The solution for `merged(groups)` as one for `groups`."""
    small = groups[: len(groups) - len(solution.weights) + 1]
    pieces = np.split(solution.weights[0], np.cumsum([len(group.cost) for group in small])[:-1])
    duals = [partial(_split_grams, dual, [len(group.blocks) for group in small]) for dual in solution.duals]
    return replace(solution, weights=[*pieces, *solution.weights[1:]], duals=duals)


def _split_grams(dual: Callable[[], Grams], counts: Sequence[int]) -> Grams:
    joint, *rest = dual()
    return [joint[end - count : end] for count, end in zip(counts, np.cumsum(counts), strict=True)] + rest
