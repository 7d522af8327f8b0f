"""`prove_components`: how many components there are at least, and where."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from sosmix._data.arrays import column_names
from sosmix._data.sketch import Sketch
from sosmix._data.sources import rows_of
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.summary import Summary
from sosmix._estimators.pipeline.weighting import Weighting, WeightTotals
from sosmix._fit.search.searching import QuickFits
from sosmix._proofs.missingness import dependent_columns
from sosmix._proofs.peaks import Peaks, count_peaks
from sosmix._proofs.proof import ComponentProof, check_request, prove
from sosmix._text import percent, quoted_columns
from sosmix._threads import one_blas_thread
from sosmix._types import Array, IntArray
from sosmix.families import Family
from sosmix.families._lookup import FamilyLike, as_family
from sosmix.families._mixed import categories_by_column
from sosmix.families._mixture import Mixture
from sosmix.families._von_mises import periods_of


def prove_components(
    X: Any,
    family: FamilyLike = "gaussian",
    confidence: float = 0.95,
    sample_weight: Any = None,
    *,
    weight_type: str = "auto",
    effort: float = 1.0,
) -> ComponentProof:
    """Disjoint regions that each hold the mean of a component (if log-normal, its median), and so their least number.

    `X` is an array, a frame or a Dask collection of shape (N, n) or (N,); the weights are as in `MomentMixture`. If
    the rows are independent draws from any mixture of the family, the chance that a region holds no mean is at most
    1 − `confidence`. The result is the same on every run and for any order of the rows or columns.

    `effort` multiplies the budget for further splits. More never proves less, and costs no confidence.
    """
    if isinstance(effort, bool) or not isinstance(effort, Real) or not effort > 0:
        raise ValueError(f"effort must be a positive number, such as 4, not {effort!r}.")
    kind = as_family(family)
    check_request(kind, confidence)
    options = Options.checked({"family": kind, "weight_type": weight_type})
    summary = rows_of(X, sample_weight).reduce(partial(_checked_summary, kind))
    weighting = Weighting.of(summary.weights, summary.sketch, options.weight_type, None)
    return prove_sketch(summary.sketch, weighting, kind, QuickFits(), confidence, column_names(X), effort)


def prove_sketch(
    sketch: Sketch,
    weighting: Weighting,
    family: Family,
    fits: QuickFits,
    confidence: float = 0.95,
    columns: tuple[str, ...] | None = None,
    effort: float = 1.0,
) -> ComponentProof:
    """The same for rows that were checked and sketched, all of them: setting some aside by a fit would bias it."""
    sketch, notes = weighting.for_proof(sketch)
    with one_blas_thread():
        proof = prove(sketch, family, confidence, fits, columns, effort)
    return replace(proof, _remarks=(*notes, *proof._remarks))


def peaks_of(sketch: Sketch, weighting: Weighting, mixture: Mixture, fits: QuickFits) -> Peaks | None:
    """Of the rows with an exact value in each column of numbers, if those are most.

    Gaps that depend on the other cells could carve a valley among those. The incomplete rows then count in every
    valley, and if no peaks stand that, the column with such gaps is left out.
    """
    (sketch, notes), n = weighting.for_proof(sketch), mixture.n_features
    categories, batch = categories_by_column(mixture.family, n), sketch.batch
    columns = np.array([j for j in range(n) if j not in categories], dtype=np.intp)
    notes += ("Columns of categories take no part.",) if categories else ()
    cells = sketch.rows if batch.covariates is None else np.hstack([sketch.rows, batch.covariates])
    is_known = (batch.is_exact | batch.is_rounded[:, None]) & ~np.isnan(sketch.rows)
    while len(columns):
        is_whole = np.asarray(is_known[:, columns].all(axis=1))
        if (share := sketch.weights @ is_whole / sketch.total) < 0.5:
            break
        found = _peaks_among(sketch.part(is_whole), columns, mixture, fits)
        is_safe = found.at_least == 1 or not np.isnan(cells[:, columns]).any()
        unsafe = (
            columns[:0] if is_safe else dependent_columns(cells, sketch.weights, columns, found.locations[:, columns])
        )
        if len(unsafe):
            found = _peaks_among(sketch.part(is_whole), columns, mixture, fits, (1 - share) * sketch.total)
        if not len(unsafe) or found.at_least > 1:
            own = {
                f"Rows without an exact value in each column take no part: {percent(1 - share)} of all.": (
                    not is_whole.all()
                ),
                f"An evenly spaced sample of {is_whole.sum():,} rows is treated as a random one.": not sketch.is_exact,
            }
            return replace(found, notes=(*(note for note, applies in own.items() if applies), *notes, *found.notes))
        names = ", ".join(quoted_columns(mixture.columns, n)[j] for j in unsafe)
        notes += (f"Whether a cell is missing depends on the other cells in {names}, which therefore takes no part.",)
        columns = np.setdiff1d(columns, unsafe)
    return None


def _peaks_among(sketch: Sketch, columns: IntArray, mixture: Mixture, fits: QuickFits, unplaced: float = 0.0) -> Peaks:
    """Their locations are NaN in the other columns."""
    rows, periods = sketch.rows.copy(), periods_of(mixture.family, mixture.n_features)
    for j, period in periods.items():  # A circle is cut where the fit is lowest, which splits no peak.
        places = np.linspace(0, period, 360, endpoint=False)
        cut = places[mixture.marginal([j]).score_samples(places).argmin()]
        rows[:, j] = cut + (rows[:, j] - cut) % period
    with one_blas_thread():
        found = count_peaks(
            replace(Sketch.of(rows[:, columns], sketch.weights), is_exact=sketch.is_exact), fits, unplaced=unplaced
        )
    locations = np.full((found.at_least, mixture.n_features), np.nan)
    locations[:, columns] = found.locations
    locations[:, list(periods)] %= list(periods.values())
    return replace(found, locations=locations)


def _checked_summary(family: Family, X: Array, weights: Array | None) -> Summary:
    family.check_data(X)
    if max(X.max(), -X.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    return Summary(Sketch.of(X, weights), (), WeightTotals.of(X, weights))
