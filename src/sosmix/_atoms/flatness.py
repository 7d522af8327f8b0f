"""The flatness test. Ranks in floating point are a guess, so the atoms are extracted and checked too."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sosmix._atoms.extraction import flat_atoms
from sosmix._atoms.functional import Functional
from sosmix._atoms.rank import gap_ranks
from sosmix._types import Array

TOLERANCE = 1e-4
"""The relative error with which the atoms must give the moment matrix back."""
_OUTSIDE = 1e-3


def atoms_if_flat(functional: Functional, violation: Callable[[Array], Array]) -> tuple[Array, Array] | None:
    """The atoms and weights if the functional is, to the tolerance, an atomic measure on the set; else None."""
    # On a compact set, flatness one order down carries up, and the solver's error is smaller there.
    for order in range(functional.order, max(functional.order - 2, 0), -1):
        part = replace(functional, order=order)
        matrix, lower = part.moment_matrix(), part.spectrum(order - 1)
        for rank in gap_ranks(part.spectrum()):
            if rank > len(lower) or lower[rank - 1] <= 1e-12 * lower[0]:
                continue
            atoms, weights = flat_atoms(part, rank)
            values = part.monomials(order, points=atoms)
            error = np.linalg.norm((values.T * weights) @ values - matrix) / np.linalg.norm(matrix)
            if error <= TOLERANCE and violation(atoms).max() <= _OUTSIDE and weights.min() > 0:
                return atoms, weights
    return None
