"""The `Relaxation` class: a solved relaxation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from sosmix._data.moments.algebra import count_monomials
from sosmix._display import Part, Shown, facts
from sosmix._sos.atoms.attempts import OWN_SOLVER, Attempt, attempt_all, claim_of, further_attempts, is_close
from sosmix._sos.atoms.extraction import Functional, energy_rank, flat_mixture, gap_ranks, gns_atoms
from sosmix._sos.relaxation.assembly import Assembly, assemble
from sosmix._sos.relaxation.limits import progress_report
from sosmix._sos.relaxation.problem import Problem
from sosmix._sos.relaxation.reference import reference_cloud
from sosmix._sos.relaxation.softening import Softening
from sosmix._sos.solver.program import TIGHT, Settings
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families._compact import mean_positions
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._sos.atoms.dual import DualCertificate
    from sosmix._sos.relaxation.claim import Claim

ParameterBlock: TypeAlias = str | Sequence[str | int] | None
"""Some of the parameters: "means", names or positions; None for all."""

# Past this share of uncertainty from the moments' own rounding, a value is not called optimal.
_BLURRED = 0.05
# In TV, or in the target's deviations for W2: a further distance that a reader of the atoms would notice.
_MOVED = 0.02
_QUICK_SECONDS = 5


class Relaxation(Shown):
    """The result of `relax`.

    Attributes:
        value: The optimum τ: the distance (W2 squared, or TV in [0, 2]) plus the regularizer's share.
        status: "optimal", "inaccurate", "infeasible", "time_limit", "interrupted" or "failed".
        order, distance, family, iterations: What was solved, and in how many steps.
        history: With `max_order`, the results at the lower orders.
    """

    def __init__(
        self,
        problem: Problem,
        attempts: Sequence[Attempt],
        settings: Settings,
        solver: str = OWN_SOLVER,
        progress: bool | None = None,
    ) -> None:
        self._progress = progress
        # Another solver's result is judged by its own dual, if that can be a proof at all.
        self._may_solve_again = solver == OWN_SOLVER or not attempts[0].assembly.is_complete
        self._problem, self._attempts, self._settings = problem, attempts, replace(settings, on_iteration=None)
        solution = attempts[0].solution
        self.order, self.distance, self.family = problem.order, problem.distance.name, problem.family
        self.iterations = sum(attempt.solution.iterations for attempt in attempts)
        self.history: tuple[Relaxation, ...] = ()
        self.status: str = solution.status
        self.value = np.inf if self.status == "infeasible" else max(solution.value, problem.floor)
        blurred = attempts[0].assembly.discounted(self.value) < self.value * (1 - _BLURRED)
        if self.status == "optimal" and blurred and self.value > 1e-7 * attempts[0].assembly.program.unit:
            self.status = "inaccurate"
        # Other solvers judge by their own tolerances, so their word is checked against the proven bound.
        if solver != OWN_SOLVER and self.status == "optimal" and not self._is_near(self.lower_bound, 1e-3):
            self.status = "inaccurate"

    @cached_property
    def dual(self) -> "DualCertificate | None":
        """The proof of the lower bound, or None if no dual point passed the check."""
        from sosmix._sos.atoms.dual import better, improved

        problem, relative = self._problem, max(TIGHT, 3 * self._settings.relative_gap)

        def pose(order: int, softening: Softening | None) -> tuple["Claim", Assembly]:
            lower = replace(problem, order=order)
            return claim_of(lower), assemble(lower, reference_cloud(lower, 0), softening)

        def is_enough(proof: "DualCertificate | None") -> bool:
            return proof is not None and self._is_near(max(proof.bound, problem.floor), relative)

        proof = reduce(better, (attempt.proof for attempt in self._attempts))
        if is_enough(proof) or self.status not in ("optimal", "inaccurate") or not self._may_solve_again:
            return proof
        task = f"solving again for the proof at order {self.order}"
        with one_blas_thread(), progress_report(self._progress, task, problem.seconds) as show:
            settings = replace(self._settings, on_iteration=show)
            if self._attempts[0].assembly.is_complete:
                for attempt in further_attempts(problem, len(self._attempts), settings):
                    proof = better(proof, attempt.proof)
                    if is_enough(proof) or attempt.solution.status in ("time_limit", "interrupted"):
                        return proof
            return improved(proof, pose, range(self.order, problem.lowest_order - 1, -1), is_enough, settings)

    def _is_near(self, bound: float, relative: float) -> bool:
        return is_close(bound, self.value, relative, self._attempts[0].assembly)

    @cached_property
    def lower_bound(self) -> float:
        """A proven bound on τ from below, whatever the status. It is 0 where nothing more could be proven.

        τ includes the regularizer, so this bounds the distance itself only with `regularization=0`.
        """
        bound = self._problem.floor if self.dual is None else max(self._problem.floor, self.dual.bound)
        return min(bound, self.value) if self.status == "optimal" else bound

    def verify(self, exact: bool = False) -> bool:
        """Check that `dual`, as it now stands, proves `lower_bound`. False if there is none.

        No solver takes part. `exact` checks in 192-bit ball arithmetic instead of floating point with error bounds.
        """
        posed = self._problem.distance.name, self._problem.family, self._problem.order
        if (self.distance, self.family, self.order) != posed:
            return False
        if self.dual is None or not self.lower_bound <= max(self._problem.floor, self.dual.bound):
            return False
        return self.dual.verify(exact)

    @cached_property
    def _functional(self) -> Functional:
        """In the caller's parameters."""
        best = self._attempts[0]
        if self.status in ("infeasible", "failed"):
            cause = "the parameter set is empty. Loosen it" if self.status == "infeasible" else "the solver failed"
            raise ValueError(f"The relaxation has no solution: {cause}.")
        index = len(best.assembly.unknowns) - 1
        mixing, problem = best.assembly.unknowns[index], self._problem
        weights = best.solution.weights[index] * mixing.damping
        return Functional(problem.completed(mixing.nodes), weights, problem.degrees, self.order)

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        """The centre and the unit of each parameter, in which atoms do not depend on the caller's units."""
        problem, nodes, weights = self._problem, self._functional.nodes, self._functional.weights
        space = self._attempts[0].assembly.mixing_space
        assert space is not None
        center = problem.completed(space.frame.center[None])[0]
        center = center + weights @ (nodes - center) / weights.sum()
        unit = np.ones(len(center))
        unit[problem.free] = 2 * space.frame.scale
        return center, unit

    @cached_property
    def _standard(self) -> Functional:
        center, unit = self._frame
        return replace(self._functional, nodes=(self._functional.nodes - center) / unit)

    @cached_property
    def _flat_atoms(self) -> tuple[Array, Array] | None:
        """Parameters and weights. A rough solution has too few digits to tell."""
        if self.status != "optimal" or self._settings.rough:
            return None
        with one_blas_thread():
            return flat_mixture(self._problem, self._standard, self._frame, self.value)

    @property
    def is_flat(self) -> bool:
        """Whether `mixture()` was checked to lie in the set, give back the optimum's moments and attain `value`."""
        return self._flat_atoms is not None

    @property
    def parameter_box(self) -> dict[str, tuple[float, float]]:
        """Around the set that the result is for. If you gave none, the family chose it from the target."""
        return self._problem.region.named_box

    @property
    def penalty(self) -> float:
        """The regularizer's share of `value`."""
        return float(self._functional.weights @ self._problem.penalty(self._functional.nodes))

    def moment_matrix(self, block: ParameterBlock = None) -> Array:
        """M_d(φ) in the monomials of the parameters (or of `block`), by rising degree: 1, θ₁, θ₂, θ₁², θ₁θ₂, …"""
        return self._functional.moment_matrix(block=self._positions(block))

    def spectrum(self, block: ParameterBlock = None) -> Array:
        """The eigenvalues of `moment_matrix`, largest first."""
        return self._functional.spectrum(block=self._positions(block))

    def rank(self, tol: float = 1e-2, block: ParameterBlock = None) -> int:
        """The paper's energy rank of `moment_matrix`. It depends on the parameters' units."""
        return energy_rank(self.spectrum(block), tol)

    def mixture(self, n_components: int | None = None, block: ParameterBlock = None) -> Mixture:
        """The atoms as a mixture.

        A flat result gives its own atoms. Otherwise, or for another number or a `block`, they are approximate, and the
        mixture's `notes` say so. Their number is then by default the rank at a clear gap in the spectrum, or
        else the energy rank. They are told apart by their means if that block has room for them. A note also says if
        the default regularizer has moved them, which can take one more solve to tell.
        """
        found, note = self._atoms(n_components, block), self._shift_by_the_regularizer
        return found if note is None else found._annotated([note], found.columns)

    def _atoms(self, n_components: int | None = None, block: ParameterBlock = None) -> Mixture:
        flat = self._flat_atoms
        if flat is not None and block is None and n_components in (None, len(flat[1])):
            return self._as_mixture(*flat, ())
        count = self._likely_count(block) if n_components is None else n_components
        if not isinstance(count, int | np.integer) or not 1 <= count <= self._capacity(block):
            raise ValueError(
                f"A relaxation of order {self.order} gives from 1 to {self._capacity(block)} atoms here, not "
                f"{count!r}. Ask for fewer, or raise the order."
            )
        if block is None and count <= self._capacity("means") and self._problem.free[self._positions("means")].any():
            block = "means"
        state = "is not flat" if flat is None else f"is flat with {len(flat[1])} atoms"
        note = f"The relaxation {state}; these {count} are approximate, from a truncated moment matrix."
        (center, unit), (atoms, weights) = self._frame, gns_atoms(self._standard, count, self._positions(block))
        return self._as_mixture(np.clip(center + unit * atoms, *self._problem.region.box.T), weights, (note,))

    def _likely_count(self, block: ParameterBlock) -> int:
        gaps = gap_ranks(self._standard.spectrum(self.order - 1, self._positions(block)))
        return min(gaps[0] if gaps else self.rank(block=block), self._capacity(block))

    def _capacity(self, block: ParameterBlock) -> int:
        positions = self._positions(block) or range(len(self._problem.degrees))
        return count_monomials(
            tuple(self._problem.degrees[i] for i in positions if self._problem.free[i]), self.order - 1
        )

    @cached_property
    def _shift_by_the_regularizer(self) -> str | None:
        """A note if the paper's regularizer has bought its saving with distance from the target."""
        problem = self._problem
        if self._settings.rough or problem.regularizer is not None or not problem.regularization:
            return None
        is_squared = self.distance == "w2"
        unit = float(np.linalg.norm(problem.target.std)) if is_squared else 1.0

        def length(value: float) -> float:
            return float(max(value, 0) ** (0.5 if is_squared else 1))

        least_shown = _MOVED * unit * (0.1 if problem.seconds < _QUICK_SECONDS else 1)
        if not (own := length(self.value - self.penalty)) > least_shown > 0:
            return None
        free = replace(problem, regularization=0.0)
        with one_blas_thread():
            plain = Relaxation(free, attempt_all([free], self._settings)[0], self._settings)
        if plain.status not in ("optimal", "inaccurate"):
            return None
        is_moved = own - (least := length(plain.value)) > _MOVED * unit
        if not is_moved and plain.is_flat:  # Atoms that the moments hardly pin down move far for little distance.
            means, spread = plain._atoms().means, np.linalg.norm(problem.target.std)
            is_logarithmic = any(self.family.log_columns(means.shape[1]))
            shift = np.linalg.norm(means[:, None] - self._atoms().means, axis=2).min(axis=1).max()
            is_moved = not is_logarithmic and shift > _MOVED * spread
        if not is_moved:
            return None
        remedy = ", or standardise the data" * (problem.standard is None)
        return (
            f"The regularizer has moved the atoms: the relaxation's {self.distance.upper()} distance is "
            f"{own:.3g} with it, and {least:.3g} without. Lower regularization{remedy}."
        )

    def _as_mixture(self, theta: Array, weights: Array, notes: Sequence[str]) -> Mixture:
        if self.status != "optimal":
            notes = (*notes, f"The solver's status is {self.status}.")
        return Mixture(self.family, weights / weights.sum(), theta, columns=self._problem.target.columns, notes=notes)

    def _positions(self, block: ParameterBlock) -> list[int] | None:
        if block is None:
            return None
        if isinstance(block, str) and block == "means":
            return mean_positions(self.family, self._problem.target.n_features)
        names, wanted = self._problem.region.names, [block] if isinstance(block, str) else list(block)
        if not wanted or not all(item in names or item in range(len(names)) for item in wanted):
            raise ValueError(f"block must be 'means' or some of the parameters {', '.join(names)}, not {block!r}.")
        return [names.index(item) if isinstance(item, str) else int(item) for item in wanted]

    def _shown(self) -> list[Part]:
        names = "distance", "order", "status", "value", "lower_bound", "is_flat"
        return [facts("Relaxation", **{name: getattr(self, name) for name in names})]

    def __repr__(self) -> str:
        return (
            f"Relaxation(distance={self.distance!r}, order={self.order}, status={self.status!r}, "
            f"value={self.value:.8g}, lower_bound={self.lower_bound:.8g}, is_flat={self.is_flat})"
        )
