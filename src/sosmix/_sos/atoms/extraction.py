"""The atoms (K, p) and weights (K,) of the optimal pseudo-moments, and the test of whether they are all of it.

No random numbers are used. Ranks in floating point are a guess, so the mixture that they give is checked in full.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import linalg

from sosmix._data.moments.algebra import Degrees, absolute_moments, graded_exponents, monomial_values
from sosmix._sos.relaxation.assembly import assemble_pair
from sosmix._sos.relaxation.problem import Problem, least_order
from sosmix._sos.solver.interior_point import solve
from sosmix._sos.solver.program import Settings
from sosmix._types import Array, IntArray
from sosmix.families._mixture import mixture_moments

_MAX_SWEEPS = 30
# The atoms are approximate anyway, and rotations by less than this angle hardly move them.
_SETTLED = 2e-3
TOLERANCE = 1e-3
"""The error, relative to each one's own scale, with which the mixture must give back the moments and the value."""
# The same for powers of the parameters, which magnify an atom's error by their degree.
_RAW_TOLERANCE = 5e-3
# In the program's unit. Near 0 the value's own scale is no measure.
_VALUE_SLACK = {"w2": 1e-6, "tv": 1e-4}
# How far outside the set an atom may lie, relative to the set's size.
_OUTSIDE = 1e-4
# A mixture this far from the moments is not the optimum with an error, and one nearer converges in a few steps.
_WORTH_POLISHING, _POLISHING_STEPS = 0.1, 10


@dataclass(frozen=True, eq=False)
class Functional:
    """L(f) = Σ weights · f(nodes), for f up to degree 2 · order. The weights may be negative."""

    nodes: Array
    """Shape (U, p)."""
    weights: Array
    degrees: Degrees
    order: int

    def monomials(self, top: int, block: Sequence[int] | None = None, points: Array | None = None) -> Array:
        """The monomials in the variables of `block` up to degree `top`, at the nodes or at `points`."""
        chosen = list(range(len(self.degrees)) if block is None else block)
        table = graded_exponents(tuple(self.degrees[i] for i in chosen), top)
        return monomial_values((self.nodes if points is None else points)[:, chosen], table)

    def gram(self, values: Array, multiplier: Array | float = 1.0) -> Array:
        """L(multiplier · f g) for all pairs of polynomials, given by their values (U, count)."""
        product = (values.T * (self.weights * multiplier)) @ values
        return (product + product.T) / 2

    def moment_matrix(self, top: int | None = None, block: Sequence[int] | None = None) -> Array:
        return self.gram(self.monomials(self.order if top is None else top, block))

    def spectrum(self, top: int | None = None, block: Sequence[int] | None = None) -> Array:
        """The eigenvalues of a moment matrix, largest first."""
        return np.linalg.eigvalsh(self.moment_matrix(top, block))[::-1]


def flat_atoms(functional: Functional, count: int) -> tuple[Array, Array]:
    """The paper's Algorithm 2 (Henrion and Lasserre), for a moment matrix that is flat with rank `count`."""
    from scipy.optimize import nnls

    lower = functional.monomials(functional.order - 1)
    values, vectors = np.linalg.eigh(functional.gram(lower))
    # Pivoting picks the monomials that a column echelon form would, but stably.
    chosen = lower[:, linalg.qr((vectors[:, -count:] * np.sqrt(np.abs(values[-count:]))).T, pivoting=True)[2][:count]]
    gram = functional.gram(chosen)
    products = np.array([np.linalg.lstsq(gram, functional.gram(chosen, theta))[0] for theta in functional.nodes.T])
    directions = linalg.schur(np.tensordot(_generic(len(products)), products, axes=1))[1]
    atoms = np.einsum("ik,pij,jk->kp", directions, products, directions)
    moments = functional.weights @ functional.monomials(functional.order)
    return atoms, nnls(functional.monomials(functional.order, points=atoms).T, moments)[0]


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
    for _ in range(_MAX_SWEEPS if len(matrices) > 1 and len(directions) > 1 else 0):
        largest = 0.0
        for i, j in _rounds(len(directions)):
            # The best angle for a pair is a quarter of the argument of this sum (Cardoso and Souloumiac, 1996).
            blocks = matrices[:, i, i] - matrices[:, j, j] + 2j * matrices[:, i, j]
            angles = np.angle((blocks * blocks).sum(axis=0)) / 4
            largest = max(largest, *np.abs(angles).tolist())
            rotation, sines = np.eye(len(directions)), np.sin(angles)
            rotation[i, i] = rotation[j, j] = np.cos(angles)
            rotation[i, j], rotation[j, i] = -sines, sines
            matrices, directions = rotation.T @ matrices @ rotation, directions @ rotation
        if largest < _SETTLED:
            break
    return directions


@lru_cache(maxsize=32)
def _rounds(count: int) -> list[tuple[IntArray, IntArray]]:
    """All pairs of `count` positions, in rounds of disjoint pairs that can be rotated at once."""
    first, second = np.triu_indices(count, 1)
    turn = (first + second) % count
    return [(first[turn == k], second[turn == k]) for k in np.unique(turn)]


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


def flat_mixture(
    problem: Problem, standard: Functional, frame: tuple[Array, Array], value: float
) -> tuple[Array, Array] | None:
    """Parameters (K, p) and weights (K,) of a mixture on the set with the optimum's moments and value, or None.

    `standard` is the optimal functional in the variables (θ − centre) / unit of `frame`.
    """
    center, unit = frame
    for atoms, masses, order in _candidates(problem, standard):
        extracted = np.clip(center + unit * atoms, *problem.region.box.T), masses / masses.sum()
        misfit = _MomentMisfit(problem, center + unit * standard.nodes, standard.weights, *extracted)
        for theta, weights in _with_polished(problem, misfit, *extracted, unit):
            if (
                np.abs(misfit(theta, weights)).max() <= TOLERANCE
                and problem.region.violation(theta).max() <= _OUTSIDE
                and _gives_back_matrix(replace(standard, order=order), (theta - center) / unit, weights)
                and _gives_back_raw_moments(
                    problem, replace(standard, nodes=center + unit * standard.nodes), theta, weights, unit
                )
                and _attains(problem, theta, weights, value)
            ):
                return theta, weights
    return None


def _candidates(problem: Problem, functional: Functional) -> Iterator[tuple[Array, Array, int]]:
    """Atoms and weights for each rank that M_d seems to share with M_(d − d_min), and that order d."""
    step = least_order(problem.family, problem.region, problem.target.n_features)
    # On a compact set, flatness one order down carries up, and the solver's error is smaller there.
    for order in range(functional.order, max(functional.order - 2, step - 1), -1):
        part = replace(functional, order=order)
        lower = part.spectrum(order - step)
        for rank in gap_ranks(part.spectrum()):
            if rank <= len(lower) and lower[rank - 1] > 1e-12 * lower[0]:
                atoms, weights = flat_atoms(part, rank)
                if weights.min() > 0:
                    yield atoms, weights, order


def _gives_back_matrix(functional: Functional, atoms: Array, weights: Array) -> bool:
    values = functional.monomials(functional.order, points=atoms)
    matrix = (values.T * weights) @ values
    # Where the atoms agree in a parameter, its moments have no scale but the frame's.
    scale = np.sqrt(np.maximum(matrix.diagonal(), 1))
    return bool((np.abs(matrix - functional.moment_matrix()) <= TOLERANCE * np.outer(scale, scale)).all())


def _gives_back_raw_moments(
    problem: Problem, functional: Functional, theta: Array, weights: Array, unit: Array
) -> bool:
    """Those of `Relaxation.moment_matrix`, up to the top degree: the frame can be so wide that it hides them."""
    # A parameter near 0 has no scale of its own, and takes one from the data.
    least = np.minimum(unit, (problem.target.std.max() / 2 or np.inf) ** np.array(problem.degrees))
    scale = np.maximum(np.abs(theta).max(axis=0), least)
    top = 2 * functional.order
    own, optimal = (functional.monomials(top, points=points / scale) for points in (theta, functional.nodes))
    return bool(np.abs(weights @ own - functional.weights @ optimal).max() <= _RAW_TOLERANCE)


class _MomentMisfit:
    """How far a mixture's moments on the data's space are from the optimum's, each relative to its own scale."""

    def __init__(self, problem: Problem, nodes: Array, masses: Array, theta: Array, weights: Array) -> None:
        """The optimum has `masses` on `nodes`; the mixture of `theta` and `weights` sets the scales."""
        top, target = 2 * problem.order, problem.target
        mixture = mixture_moments(problem.family, weights, theta, top)
        spread = np.maximum(mixture.std, target.std)
        self._family, self._frame = problem.family, (top, mixture.mean, np.where(spread > 0, spread, 1.0))
        self._optimal = masses @ self._moments(nodes)
        self._scale = np.maximum(absolute_moments(weights @ self._moments(theta), target.n_features, top), 1)

    def __call__(self, theta: Array, weights: Array) -> Array:
        return (weights @ self._moments(theta) - self._optimal) / self._scale

    def _moments(self, theta: Array) -> Array:
        return self._family.moments(theta, *self._frame)


def _with_polished(
    problem: Problem, misfit: _MomentMisfit, theta: Array, weights: Array, unit: Array
) -> Iterator[tuple[Array, Array]]:
    """The mixture, and then its nearest match to the moments: extraction errs by the root of the solver's gap."""
    yield theta, weights
    if not np.abs(misfit(theta, weights)).max() <= _WORTH_POLISHING:
        return
    from scipy.optimize import least_squares

    def moved(step: Array) -> tuple[Array, Array]:
        shifted, masses = theta.copy(), weights * np.exp(step[:, 0])
        shifted[:, problem.free] += step[:, 1:] * unit[problem.free]
        return np.clip(shifted, *problem.region.box.T), masses / masses.sum()

    room = (problem.region.box.T[:, None] - theta)[..., problem.free] / unit[problem.free]
    limits = np.concatenate([np.ones((2, len(theta), 1)) * [[[-1]], [[1]]], room], axis=2).reshape(2, -1)
    found = least_squares(
        lambda step: misfit(*moved(step.reshape(len(theta), -1))),
        np.zeros(limits.shape[1]),
        bounds=limits,
        method="dogbox",
        max_nfev=_POLISHING_STEPS,
    )
    yield moved(found.x.reshape(len(theta), -1))


def _attains(problem: Problem, theta: Array, weights: Array, value: float) -> bool:
    """Whether the relaxation, with this mixture put in, has that value."""
    mixture = mixture_moments(problem.family, weights, theta, 2 * problem.order)
    program = assemble_pair(
        problem.target, mixture, problem.distance, problem.order, support=problem.support, margin=problem.margin
    ).program
    allowed = TOLERANCE * abs(value) + _VALUE_SLACK[problem.distance.name] * program.unit
    (solution,) = solve([program], Settings(relative_gap=TOLERANCE / 100, absolute_gap=1e-8))
    return bool(abs(solution.value + weights @ problem.penalty(theta) - value) + solution.error <= allowed)
