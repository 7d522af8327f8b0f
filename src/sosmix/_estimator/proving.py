"""`prove_components`: how many components there are at least, and where."""

from functools import partial
from typing import Any

from sosmix._atoms.seeding import RelaxationSeeder
from sosmix._data.arrays import column_names
from sosmix._data.sketch import Sketch
from sosmix._data.sources import rows_of
from sosmix._proofs.proof import ComponentProof, check_request, prove
from sosmix._selection import search
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._lookup import FamilyLike, as_family
from sosmix.families._mixture import Mixture


def prove_components(
    X: Any, family: FamilyLike = "gaussian", confidence: float = 0.95, sample_weight: Any = None
) -> ComponentProof:
    """Disjoint regions that each hold the mean of a component, and so a least number of components.

    `X` is an array, a frame or a Dask collection of shape (N, n) or (N,); `sample_weight` (N,) counts repeats. If the
    rows are independent draws from any mixture of the family, the chance that a region holds no mean is at most
    1 − `confidence`, at any N. The result is the same on every run and for any order of the rows.
    """
    kind = as_family(family)
    check_request(kind, confidence)
    sketch = rows_of(X, sample_weight).reduce(partial(_checked_sketch, kind))
    return prove_sketch(sketch, kind, confidence, column_names(X))


def prove_sketch(
    sketch: Sketch, family: Family, confidence: float = 0.95, columns: tuple[str, ...] | None = None
) -> ComponentProof:
    """The same for rows that were checked and sketched, all of them: setting some aside by a fit would bias it."""
    with one_blas_thread():
        return prove(sketch, family, confidence, _fit, columns)


def _fit(sketch: Sketch, family: Family) -> Mixture:
    return search(sketch, family, seeder=RelaxationSeeder()).mixture


def _checked_sketch(family: Family, X: Array, weights: Array | None) -> Sketch:
    family._check_data(X)
    if max(X.max(), -X.min()) > 1e70:
        raise ValueError("The data have values beyond 1e70, whose powers overflow. Divide them by a constant.")
    return Sketch.of(X, weights)
