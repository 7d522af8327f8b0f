"""The relaxation of the whole data, and its atoms as mixtures in the user's family and units."""

from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.arrays import with_logs
from sosmix._data.geometry import memberships, nearest, principal_axes
from sosmix._data.moments import Moments
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.summary import JOINT_COLUMNS
from sosmix._fit.search import wild_rows
from sosmix._naming import argument_name, either
from sosmix._sos.atoms.extraction import energy_rank
from sosmix._sos.atoms.relax import solve_problems
from sosmix._sos.atoms.result import Relaxation
from sosmix._sos.atoms.seeding import ROUGH, affordable_order, richest_mixture, unit_box_spectrum, unit_free_problem
from sosmix._sos.relaxation.problem import least_order
from sosmix._types import Array, IntArray
from sosmix.families import Family, Gaussian
from sosmix.families._compact import compact, from_compact
from sosmix.families._mixture import Mixture
from sosmix.families._sets.region import Region

_PAPER_TOLERANCE = 1e-2


@dataclass(frozen=True, eq=False)
class Atoms:
    relaxation: Relaxation
    family: Family

    @property
    def capacity(self) -> int:
        return self.relaxation._capacity(None)

    @property
    def spectrum(self) -> Array:
        return unit_box_spectrum(self.relaxation)

    @property
    def energy_rank(self) -> int:
        return min(energy_rank(self.spectrum, _PAPER_TOLERANCE), self.relaxation._capacity("means"))

    def mixture(self, count: int | None = None) -> Mixture:
        return self._converted(self.relaxation.mixture(count))

    def richest(self) -> Mixture:
        return self._converted(richest_mixture(self.relaxation))

    def _converted(self, found: Mixture) -> Mixture:
        if found.family == self.family:
            return found
        theta = from_compact(self.family, found.parameters)
        return Mixture(self.family, found.weights, theta, columns=found.columns, notes=found.notes)


@dataclass(frozen=True, eq=False)
class LiftedAtoms(Atoms):
    """Atoms in the plane of the leading principal axes. Each becomes the component of the rows nearest to it."""

    sketch: Sketch
    plane: Array

    def _converted(self, found: Mixture) -> Mixture:
        lifted = mixture_of_groups(self.sketch, self.family, nearest(self.plane, found.means))
        note = "The atoms were found on two principal axes; each component is fitted to the rows nearest to its atom."
        return Mixture(self.family, lifted.weights, lifted.parameters, notes=(*found.notes, note))


def relaxation_order(options: Options, family: Family, n: int, degree: int, region: Region | None) -> int:
    """0 if no useful order is affordable."""
    if options.order:
        return options.order
    order = affordable_order(family if region else compact(family), options.atom_distance, n, degree)
    return order if order >= max(2, least_order(family, region, n) if region else 0) else 0


def atoms_of(
    target: Moments, family: Family, order: int, options: Options, region: Region | None, *, rough: bool
) -> Atoms:
    posed = family if region is not None or order < 2 else compact(family)
    problem = unit_free_problem(target, posed, options.atom_distance, order, options.regularization, region)
    (relaxation,) = solve_problems([replace(problem, confine=options.confine_to_support)], ROUGH if rough else None)
    return Atoms(relaxation, family)


def atoms_of_rows(sketch: Sketch, options: Options, region: Region | None, *, rough: bool) -> Atoms:
    family, n = options.family, sketch.rows.shape[1]
    if options.outliers == "auto":
        sketch = sketch.part(~wild_rows(sketch, family))
    order = relaxation_order(options, family, n, 12 if n == 1 else 8, region)
    if order < (3 if n > JOINT_COLUMNS and region is None and not options.order else 1):
        if region is not None and not options.refine:
            raise ValueError(
                f"The relaxation over this parameter set is too large. Set {argument_name('order')}, or "
                f"{either('use refine=True', 'leave out --no-refine')}."
            )
        return _lifted_atoms(sketch, options)
    target = Moments.from_data(sketch.rows, 2 * order, sketch.weights, log=family.log_columns(n))
    return atoms_of(target, family, order, options, region, rough=rough)


def _lifted_atoms(sketch: Sketch, options: Options) -> Atoms:
    points = standardized(sketch, options.family)
    plane = points @ principal_axes(points, sketch.weights, 2)[0].T
    order = options.order or 4
    flat = atoms_of(Moments.from_data(plane, 2 * order, sketch.weights), Gaussian(), order, options, None, rough=False)
    return LiftedAtoms(flat.relaxation, options.family, sketch, plane)


def working_rows(sketch: Sketch, family: Family) -> Array:
    """The rows, with the logarithm taken where the family says so."""
    return with_logs(sketch.rows, family.log_columns(sketch.rows.shape[1]))


def standardized(sketch: Sketch, family: Family) -> Array:
    rows = working_rows(sketch, family)
    centered = rows - rows[0]
    centered -= np.average(centered, axis=0, weights=sketch.weights)
    spread = np.sqrt(np.average(centered**2, axis=0, weights=sketch.weights))
    return centered / np.where(spread > 0, spread, 1.0)


def mixture_of_groups(sketch: Sketch, family: Family, labels: IntArray) -> Mixture:
    """One component for each group of rows. A little of the whole variance keeps small groups from collapsing."""
    rows, members = working_rows(sketch, family), memberships(labels, sketch.weights)
    whole = np.cov(rows.T, aweights=sketch.weights, bias=True).reshape(rows.shape[1], -1).diagonal()
    floor = 1e-4 * np.diag(np.where(whole > 0, whole, 1e-8))
    theta = [
        family.estimate(
            np.average(rows, axis=0, weights=mass)[None], (np.cov(rows.T, aweights=mass, bias=True) + floor)[None]
        )[0]
        for mass in members
    ]
    return Mixture(family, members.sum(axis=1) / sketch.total, theta)
