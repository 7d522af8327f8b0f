"""The first iterate."""

import numpy as np

from sosmix._sdp.program import Block, Program, Settings
from sosmix._types import Array

# Near a guess, the slack is padded so that the first dual stays below this: about the costs, which are divided to 1.
_LARGEST_DUAL = 0.5


def cost_scale(program: Program) -> float:
    """The factor by which the solver divides the costs."""
    return float(max(program.unit, *(np.abs(group.cost).max() for group in program.groups)))


def follows_guess(program: Program, settings: Settings) -> bool:
    return first_barrier(program, settings) < settings.start[0] * settings.start[1]


def is_misled(step: int, lengths: Array, settings: Settings) -> Array:
    """Whether the `lengths` (2, ...) of this step, counted from 1, show that the optimum is far from the guess."""
    return (step <= settings.trial_steps) & (lengths.max(axis=0) < settings.least_trial_length)


def first_barrier(program: Program, settings: Settings) -> float:
    """The product of the first slack and dual, for the divided costs."""
    cold = settings.start[0] * settings.start[1]
    if program.guess is None or not settings.follow_guess:
        return cold
    return min(cold, settings.guess_barrier * program.guess / cost_scale(program))


def first_slack(block: Block, barrier: float, settings: Settings) -> Array:
    """Shape (L, L). The first dual is the barrier times its inverse, so that the start is centred."""
    identity = np.eye(block.basis.shape[1])
    if barrier == settings.start[0] * settings.start[1]:
        return settings.start[0] * identity
    guess = block.guess if isinstance(block.guess, np.ndarray) else block.guess * identity
    return settings.guess_inflation * guess + barrier / _LARGEST_DUAL * identity
