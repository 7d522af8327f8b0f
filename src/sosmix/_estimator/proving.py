"""`prove_components`: how many components there are at least, and where."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from sosmix._data.arrays import column_names
from sosmix._data.sketch import Sketch
from sosmix._data.sources import rows_of
from sosmix._estimator.options import Options
from sosmix._estimator.summary import Summary
from sosmix._estimator.weighting import Weighting, WeightTotals
from sosmix._proofs.peaks import Peaks, count_peaks
from sosmix._proofs.proof import ComponentProof, check_request, prove
from sosmix._selection.searching import QuickFits
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._encoding import categories_by_column, check_values
from sosmix.families._fitting import periods_of
from sosmix.families._lookup import FamilyLike, as_family
from sosmix.families._mixture import Mixture

_SAMPLED = (
    "The weights are taken as sampling weights, so the largest counts one row. Strata and clustered samples are not "
    "allowed for."
)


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
    sketch = replace(sketch, sampling_weights=None) if weighting.is_assumed else weighting.for_proof(sketch)
    with one_blas_thread():
        proof = prove(sketch, family, confidence, fits, columns, effort)
    return replace(proof, _remarks=(_SAMPLED, *proof._remarks)) if weighting.is_sampling else proof


def peaks_of(sketch: Sketch, weighting: Weighting, mixture: Mixture, fits: QuickFits) -> Peaks | None:
    """Of the rows with an exact value in each column of numbers, if those are most."""
    sketch, n = weighting.for_proof(sketch), mixture.n_features
    categories = categories_by_column(mixture.family, n)
    numeric, is_rounded = [j for j in range(n) if j not in categories], sketch.batch.is_rounded[:, None]
    is_whole = ((sketch.batch.is_exact | is_rounded) & ~np.isnan(sketch.rows))[:, numeric].all(axis=1)
    if not numeric or (share := sketch.weights @ is_whole / sketch.total) < 0.5:
        return None
    rows, periods = sketch.rows[is_whole], periods_of(mixture.family, n)
    for j, period in periods.items():  # A circle is cut where the fit is lowest, which splits no peak.
        places = np.linspace(0, period, 360, endpoint=False)
        cut = places[mixture.marginal([j]).score_samples(places).argmin()]
        rows[:, j] = cut + (rows[:, j] - cut) % period
    with one_blas_thread():
        found = count_peaks(
            replace(Sketch.of(rows[:, numeric], sketch.weights[is_whole]), is_exact=sketch.is_exact), fits
        )
    locations = np.full((found.at_least, n), np.nan)
    locations[:, numeric] = found.locations
    locations[:, list(periods)] %= list(periods.values())
    notes = {
        f"Only the {share:.0%} of the rows with an exact value in each column take part.": not is_whole.all(),
        "Columns of categories take no part.": len(numeric) < n,
        f"An evenly spaced sample of {len(rows):,} rows is treated as a random one.": not sketch.is_exact,
        _SAMPLED: weighting.is_sampling,
    }
    return replace(found, locations=locations, notes=tuple(note for note, applies in notes.items() if applies))


def _checked_summary(family: Family, X: Array, weights: Array | None) -> Summary:
    check_values(family, X)
    if max(X.max(), -X.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    return Summary(Sketch.of(X, weights), (), WeightTotals.of(X, weights))
