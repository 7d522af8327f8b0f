"""The first iterate."""

import numpy as np

from sosmix._sdp.program import Block, Program, Settings
from sosmix._types import Array

# Near a guess, the slack is padded so that the first dual stays below this: about the costs, which are divided to 1.
_LARGEST_DUAL = 0.5


def cost_scale(program: Program) -> float:
    """The factor by which the solver divides the costs."""
    return float(max(program.unit, *(np.abs(group.cost).max() for group in program.groups)))


def follows_guess(program: Program, scale: float, settings: Settings) -> bool:
    return first_barrier(program, scale, settings) < settings.start[0] * settings.start[1]


def first_barrier(program: Program, scale: float, settings: Settings) -> float:
    """The product of the first slack and dual, for the costs divided by `scale`."""
    cold = settings.start[0] * settings.start[1]
    if program.guess is None or not settings.follow_guess:
        return cold
    return min(cold, settings.guess_barrier * program.guess / scale)


def first_slack(block: Block, barrier: float, settings: Settings) -> tuple[Array | None, float]:
    """A matrix, plus a multiple of the identity. The first dual is the barrier times its inverse, which is centred."""
    if barrier == settings.start[0] * settings.start[1]:
        return None, settings.start[0]
    guess, padding = settings.guess_inflation * block.guess, barrier / _LARGEST_DUAL
    return (guess, padding) if isinstance(guess, np.ndarray) else (None, guess + padding)
