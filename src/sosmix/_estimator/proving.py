"""`prove_components`: how many components there are at least, and where."""

from dataclasses import replace
from functools import partial
from typing import Any

from sosmix._atoms.seeding import RelaxationSeeder
from sosmix._data.arrays import column_names
from sosmix._data.sketch import Sketch
from sosmix._data.sources import rows_of
from sosmix._estimator.options import Options
from sosmix._estimator.summary import Summary
from sosmix._estimator.weighting import Weighting, WeightTotals
from sosmix._proofs.proof import ComponentProof, check_request, prove
from sosmix._selection import search
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._encoding import check_values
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
) -> ComponentProof:
    """Disjoint regions that each hold the mean of a component, and so a least number of components.

    `X` is an array, a frame or a Dask collection of shape (N, n) or (N,); the weights are as in `MomentMixture`. If
    the rows are independent draws from any mixture of the family, the chance that a region holds no mean is at most
    1 − `confidence`, at any N. The result is the same on every run and for any order of the rows.
    """
    kind = as_family(family)
    check_request(kind, confidence)
    options = Options.checked({"family": kind, "weight_type": weight_type})
    summary = rows_of(X, sample_weight).reduce(partial(_checked_summary, kind))
    weighting = Weighting.of(summary.weights, summary.sketch, options.weight_type, None)
    return prove_sketch(summary.sketch, weighting, kind, confidence, column_names(X))


def prove_sketch(
    sketch: Sketch,
    weighting: Weighting,
    family: Family,
    confidence: float = 0.95,
    columns: tuple[str, ...] | None = None,
) -> ComponentProof:
    """The same for rows that were checked and sketched, all of them: setting some aside by a fit would bias it."""
    sketch = replace(sketch, sampling_weights=None) if weighting.is_assumed else weighting.for_proof(sketch)
    with one_blas_thread():
        proof = prove(sketch, family, confidence, _fit, columns)
    return replace(proof, _remarks=(*proof._remarks, _SAMPLED)) if weighting.is_sampling else proof


def _fit(sketch: Sketch, family: Family) -> Mixture:
    return search(sketch, family, seeder=RelaxationSeeder()).mixture


def _checked_summary(family: Family, X: Array, weights: Array | None) -> Summary:
    check_values(family, X)
    if max(X.max(), -X.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    return Summary(Sketch.of(X, weights), (), WeightTotals.of(X, weights))
