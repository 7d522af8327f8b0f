"""The bet that grows fastest: the log-optimal e-value of Grünwald, de Heide and Koolen (2024)."""

from sosmix._native import kernel
from sosmix._types import Array


def fastest_growth(basis: Array, masses: Array, constraints: Array, start: Array, gap: float) -> Array:
    """The c (C,) that maximises Σ masses · log(1 + basis c) subject to constraints c ≤ 0, to about 2 %.

    `basis` is (M, C), `masses` (M,) sum to 1, and `constraints` is (L, C). `start` is well inside them, and about
    `gap` below the optimum. No proof rests on it.
    """
    found = start.astype(float)
    kernel.fastest_growth(basis, masses, constraints, len(basis), len(constraints), len(found), gap, found)
    return found
