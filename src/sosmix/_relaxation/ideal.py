"""The polynomials that vanish on a measure's support, up to a degree.

A measure with such polynomials has a singular moment matrix. Leaving them out of its basis, and requiring that they
integrate to 0, gives the same problem an interior.
"""

from collections.abc import Sequence

import numpy as np

from sosmix._moments.monomials import Degrees, graded_exponents, product_positions
from sosmix._types import Array

NEGLIGIBLE = 1e-7


def graded_ideal(generators: Sequence[Array], degrees: Degrees, top: int, negligible: float) -> tuple[Array, Array]:
    """A basis of the polynomials up to degree `top` that splits into multiples of the generators and monomials.

    A generator is a vector of coefficients in graded order. Returns the coefficients (count, count), where column j
    ends at monomial j, and which columns are plain monomials (count,). Relations smaller than `negligible` are left
    out, which only weakens a relaxation.
    """
    grades = graded_exponents(degrees, top) @ np.array(degrees, dtype=int)
    coefficients, standard = np.eye(len(grades)), np.ones(len(grades), dtype=bool)
    multiples = []
    for generator in generators:
        last = np.flatnonzero(generator)[-1]
        for places in product_positions(degrees, top - grades[last], grades[last]):
            multiples.append(np.zeros(len(grades)))
            multiples[-1][places[: last + 1]] = generator[: last + 1] / np.abs(generator).max()
    rows = np.array(multiples).reshape(-1, len(grades))
    # Row echelon form, from the highest monomial down.
    for j in reversed(range(len(grades))):
        if not len(rows):
            break
        pivot = np.abs(rows[:, j]).argmax()
        if abs(rows[pivot, j]) > negligible:
            lead, rows = rows[pivot], np.delete(rows, pivot, axis=0)
            coefficients[:, j], standard[j] = lead / np.abs(lead).max(), False
            rows -= np.outer(rows[:, j] / lead[j], lead)
        rows[:, j] = 0
    return coefficients, standard
