"""Rules for the rank of a moment matrix, from its eigenvalues in falling order."""

import numpy as np

from sosmix._types import Array


def energy_rank(spectrum: Array, tol: float) -> int:
    """The paper's rule: the fewest eigenvalues that hold all but the share `tol` of their sum."""
    if not 0 <= tol < 1:
        raise ValueError(f"tol must be at least 0 and below 1, not {tol!r}.")
    beyond = np.cumsum(np.maximum(spectrum, 0)[::-1])[::-1]
    return int((beyond > tol * beyond[0]).sum())


def gap_ranks(spectrum: Array) -> list[int]:
    """Each rank after which the spectrum falls to a negligible level, the steepest fall first.

    The fall must be much steeper than the one before: a narrow continuous measure has a fast but even decay.
    """
    levels = np.maximum(spectrum / spectrum[0], 1e-13)
    falls = levels[1:] / levels[:-1]
    before = np.append(1e-3, falls[:-1])
    ranks = np.flatnonzero((levels[1:] <= 1e-3) & (falls <= np.minimum(1e-2, before / 10)))
    return (ranks[np.argsort(falls[ranks])] + 1).tolist()
