"""From a sketch to the chosen mixture."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._refinement.likelihood.conclusion import conclude
from sosmix._refinement.likelihood.copies import typical_copies
from sosmix._refinement.likelihood.explorer import Goal
from sosmix._refinement.likelihood.frame import Frame
from sosmix._refinement.likelihood.generic import FamilyModel
from sosmix._refinement.likelihood.misfit import pin_cores, pin_heavy_tails
from sosmix._refinement.likelihood.outliers import wild_rows
from sosmix._refinement.likelihood.plans import Request, explore_family, explore_gaussians
from sosmix._refinement.likelihood.result import Search
from sosmix._refinement.likelihood.seeding import Seeder
from sosmix._refinement.likelihood.structures import COVARIANCE_TYPES, Structure
from sosmix._refinement.likelihood.table import CRITERIA, Table
from sosmix._refinement.likelihood.tiers import carry_over, tiers
from sosmix._sets.region import Region
from sosmix.families import Family
from sosmix.families._mixture import Mixture

MAX_COMPONENTS = 100
"""The default for `max_components`."""


def search(
    sketch: Sketch,
    family: Family,
    *,
    seeder: Seeder,
    start: Mixture | None = None,
    n_components: int | None = None,
    max_components: int | None = None,
    covariance_type: str = "auto",
    criterion: str = "auto",
    region: Region | None = None,
    outliers: str = "auto",
) -> Search:
    """The best mixture by `criterion`, over K (unless it is given) and the covariance structures. Deterministic.

    `start` stands in for the first call of `seeder`. With a `region`, every component stays inside it.
    """
    _check_choice("covariance_type", covariance_type, COVARIANCE_TYPES)
    _check_choice("criterion", criterion, CRITERIA)
    _check_choice("outliers", outliers, ("auto", "keep"))
    n_rows = max(sketch.total, len(sketch.rows))
    if n_components is not None and n_components > n_rows + 1e-9:
        raise ValueError(f"n_components={n_components} is more than the n_samples={n_rows:g} rows. Ask for fewer.")
    inliers = ~wild_rows(sketch, family) if outliers == "auto" else np.ones(len(sketch.rows), dtype=bool)
    kept = sketch.part(inliers)
    copies = typical_copies(kept, family) if criterion == "auto" and n_components is None else 1.0
    kept = replace(kept, weights=kept.weights / copies)
    frame = Frame.of(kept.rows, kept.weights, np.array(family.log_columns(kept.rows.shape[1])))
    goal = _goal(kept, n_components, max_components)
    first, *later = tiers(kept, n_components)
    request = Request(Table(first, criterion), kept, frame, goal, seeder, start)
    with np.errstate(over="ignore", under="ignore", invalid="ignore", divide="ignore"):
        if family._covariance_type is None or region is not None or getattr(family, "eigenvalues", None):
            model = FamilyModel(frame, family, region)
            _check_structure(covariance_type, model)
            explorer = explore_family(request, model)
        else:
            explorer = explore_gaussians(
                request, family._covariance_type if covariance_type == "auto" else covariance_type
            )
        pin_heavy_tails(explorer)
        pin_cores(explorer)
        for tier in later:
            explorer = carry_over(explorer, Table(tier, criterion))
        sets_aside = outliers == "auto" and family._covariance_type is not None
        return conclude(explorer, sketch, inliers, sets_aside, copies)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def _check_structure(covariance_type: str, model: FamilyModel) -> None:
    if covariance_type not in ("auto", model.name) and Structure.named(covariance_type).name != model.name:
        raise ValueError(
            f"covariance_type={covariance_type!r} needs a Gaussian family with no bounds on its parameters. "
            "Leave it at 'auto', and choose the covariance through the family."
        )


def _goal(sketch: Sketch, n_components: int | None, max_components: int | None) -> Goal:
    distinct = len(sketch.rows)
    if n_components is not None:
        return Goal(n_components, min(distinct, max(10, 2 * n_components)))
    affordable = distinct if sketch.total >= 2 * distinct else int(max(sketch.total, distinct) / 3)
    return Goal(None, max(1, min(affordable, max_components or MAX_COMPONENTS)))
