"""Atoms (K, p) and their weights (K,) from a functional. No random numbers are used."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import linalg, optimize

from sosmix._atoms.functional import Functional
from sosmix._types import Array

_MAX_SWEEPS = 30


def flat_atoms(functional: Functional, count: int) -> tuple[Array, Array]:
    """The paper's Algorithm 2 (Henrion and Lasserre), for a moment matrix that is flat with rank `count`."""
    lower = functional.monomials(functional.order - 1)
    values, vectors = np.linalg.eigh(functional.gram(lower))
    # Pivoting picks the monomials that a column echelon form would, but stably.
    chosen = lower[:, linalg.qr((vectors[:, -count:] * np.sqrt(np.abs(values[-count:]))).T, pivoting=True)[2][:count]]
    gram = functional.gram(chosen)
    products = np.array([np.linalg.lstsq(gram, functional.gram(chosen, theta))[0] for theta in functional.nodes.T])
    directions = linalg.schur(np.tensordot(_generic(len(products)), products, axes=1))[1]
    atoms = np.einsum("ik,pij,jk->kp", directions, products, directions)
    moments = functional.weights @ functional.monomials(functional.order)
    return atoms, optimize.nnls(functional.monomials(functional.order, points=atoms).T, moments)[0]


def gns_atoms(functional: Functional, count: int, block: Sequence[int] | None = None) -> tuple[Array, Array]:
    """Atoms of a nearly flat functional, by the GNS construction on the variables of `block`.

    The moment matrix is cut to rank `count`, and multiplication by each variable becomes a symmetric matrix on its
    range. Their joint eigenvectors are the atoms; the other variables are averaged over each.
    """
    lower = functional.monomials(functional.order - 1, block)
    values, vectors = np.linalg.eigh(functional.gram(lower))
    orthonormal = lower @ (vectors[:, -count:] / np.sqrt(np.maximum(values[-count:], 1e-14 * values[-1])))
    products = np.array([functional.gram(orthonormal, theta) for theta in functional.nodes.T])
    directions = _joint_eigenvectors(products if block is None else products[list(block)])
    weights = (functional.weights @ orthonormal @ directions) ** 2
    return np.einsum("ik,pij,jk->kp", directions, products, directions), weights


def _generic(count: int) -> Array:
    """Coefficients with no rational relation, in place of the paper's random ones."""
    return np.exp(-np.arange(count) / np.pi)


def _joint_eigenvectors(matrices: Array) -> Array:
    """The rotation that makes symmetric matrices (p, K, K) most nearly diagonal, by Jacobi's method."""
    directions = np.linalg.eigh(np.tensordot(_generic(len(matrices)), matrices, axes=1))[1]
    matrices = directions.T @ matrices @ directions
    for _ in range(_MAX_SWEEPS if len(matrices) > 1 else 0):
        largest = 0.0
        for i, j in combinations(range(len(directions)), 2):
            difference, off = matrices[:, i, i] - matrices[:, j, j], 2 * matrices[:, i, j]
            angle = np.arctan2(2 * difference @ off, difference @ difference - off @ off) / 4
            largest = max(largest, abs(angle))
            if abs(angle) > 1e-7:
                pair, rotation = [i, j], np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
                matrices[:, :, pair] = matrices[:, :, pair] @ rotation
                matrices[:, pair] = rotation.T @ matrices[:, pair]
                directions[:, pair] = directions[:, pair] @ rotation
        if largest < 1e-4:
            break
    return directions
