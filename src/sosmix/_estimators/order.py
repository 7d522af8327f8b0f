"""`estimate_order`: the number of components, from one-dimensional projections."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from sosmix._data.geometry import centroids, merge_closest, nearest, principal_axes
from sosmix._data.moments import Moments
from sosmix._data.sketch import Sketch
from sosmix._data.sources import rows_of
from sosmix._display import Grid, Part, Sentences, Shown
from sosmix._fit.search import search
from sosmix._naming import argument_name
from sosmix._sos.atoms.relax import relax_many
from sosmix._sos.atoms.seeding import RelaxationSeeder
from sosmix._sos.relaxation.assembly import as_distance
from sosmix._text import percent
from sosmix._threads import one_blas_thread
from sosmix._types import Array, IntArray
from sosmix.families import Gaussian

_RANDOM_DIRECTIONS = 32
_LIKELIHOOD_ROWS = 3000
_MAX_ORDER = 12
# One value with this share of the weight, among many others, is a spike that no Gaussian mixture has.
_SPIKE = 0.1
_FEW_VALUES = 20
_CANDIDATE_SHARE = 0.05
_WORTH_PROCESSES = 64
_MAX_CELLS = 64
_PAPER_BOUNDS = [(1e-4, 1.0), (1e-4, 1.0)]


@dataclass(frozen=True, eq=False)
class OrderEstimate(Shown):
    """The result of `estimate_order`."""

    orders: IntArray
    """The number of components along each projection, shape (P,)."""
    rules: tuple[str, ...]
    """What decided each: "likelihood", "energy", or "constant" for a projection with one value."""
    _directions: Array | None = field(repr=False)
    _centres: tuple[Array, ...] = field(repr=False)
    _sketch: Sketch = field(repr=False)

    @property
    def counts(self) -> dict[int, int]:
        """How many projections gave each order."""
        return dict(sorted(Counter(self.orders.tolist()).items()))

    @property
    def mode(self) -> int:
        """The most frequent order. A tie goes to the larger, since a projection can hide components but not add any."""
        return max(self.counts, key=lambda order: (self.counts[order], order))

    def _shown(self) -> list[Part]:
        rows = [(str(k), f"{count:,}", percent(count / len(self.orders))) for k, count in self.counts.items()]
        text = f"Most frequent order: {self.mode}. Candidates: {', '.join(map(str, self.candidates))}."
        return [Sentences([("", text)]), Grid([("Order", "Projections", "Share"), *rows], text_columns=())]

    @property
    def candidates(self) -> list[int]:
        """The mode, and each order above 1 that at least 5 % of the projections gave."""
        common = {k for k, count in self.counts.items() if k > 1 and count >= _CANDIDATE_SHARE * len(self.orders)}
        return sorted(common | {self.mode})

    def stitch(self, n_components: int | None = None) -> Array:
        """Centres (≤ K, n) in the full space, from the combinations of one-dimensional components that occur.

        K is by default the largest candidate.
        """
        count = self.candidates[-1] if n_components is None else n_components
        if count < 1:
            raise ValueError(f"{argument_name('n_components')} must be 1 or more, not {n_components!r}.")
        rows, weights = self._sketch.rows, self._sketch.weights
        values = rows if self._directions is None else rows @ self._directions.T
        cells = np.zeros(len(rows), dtype=np.intp)
        for j in np.argsort(-self.orders, kind="stable"):
            if cells.max() + 1 >= max(_MAX_CELLS, 4 * count):
                break
            combined = cells * len(self._centres[j]) + nearest(values[:, [j]], self._centres[j])
            cells = np.unique(combined, return_inverse=True)[1]
        centres, masses = centroids(rows, cells, weights)
        while len(centres) > count:
            centres, masses = merge_closest(centres, masses)
        return centres[np.lexsort(centres.T[::-1])]

    def __repr__(self) -> str:
        return f"OrderEstimate(mode={self.mode}, counts={self.counts}, candidates={self.candidates})"


def estimate_order(
    X: Any,
    projections: str = "coordinates",
    *,
    n_projections: int | None = None,
    sample_weight: Any = None,
    rule: str = "auto",
    distance: str = "w2",
    order: int = 4,
    regularization: float = 0.1,
    tol: float = 1e-6,
    n_jobs: int = -1,
) -> OrderEstimate:
    """Count the Gaussian components along many lines through the data X (N, n).

    Args:
        projections: "coordinates", "random" (a fixed set of directions) or "pca" (principal axes).
        n_projections: How many: by default all coordinates, 32 directions, or the axes of more than average variance.
        rule: "energy" is the paper's: the rank, at `tol`, of the relaxation with `distance`, `order` and
            `regularization` on the projection scaled to [0, 1]. "likelihood" refines the atoms and compares by BIC.
            "auto" takes the likelihood, except where a spike of equal values rules a Gaussian mixture out.
        n_jobs: How many cores to use; -1 for all.
    """
    sketch = rows_of(X, sample_weight).reduce(Sketch.of)
    if rule not in ("auto", "energy", "likelihood"):
        raise ValueError(f"rule must be 'auto', 'energy' or 'likelihood', not {rule!r}.")
    as_distance(distance)
    with one_blas_thread():
        directions = _directions(sketch, projections, n_projections)
        values = sketch.rows[:, :n_projections] if directions is None else sketch.rows @ directions.T
        lines = [Sketch.of(np.ascontiguousarray(column)[:, None], sketch.weights) for column in values.T]
        rules = tuple(_rule_for(line, rule) for line in lines)
        by_energy = iter(
            _by_energy(
                [x for x, r in zip(lines, rules, strict=True) if r == "energy"],
                distance,
                order,
                regularization,
                tol,
                n_jobs,
            )
        )
        chosen = [line for line, r in zip(lines, rules, strict=True) if r == "likelihood"]
        jobs = Parallel(n_jobs if len(chosen) >= _WORTH_PROCESSES else 1)
        by_likelihood = iter(jobs(delayed(_by_likelihood)(line.thinned(_LIKELIHOOD_ROWS)) for line in chosen))
    found = [
        (1, line.rows) if r == "constant" else next(by_energy if r == "energy" else by_likelihood)
        for line, r in zip(lines, rules, strict=True)
    ]
    orders, centres = zip(*found, strict=True)
    return OrderEstimate(np.array(orders), rules, directions, centres, sketch)


def _directions(sketch: Sketch, projections: str, count: int | None) -> Array | None:
    """Shape (P, n); None for the coordinates."""
    if count is not None and (not isinstance(count, int | np.integer) or count < 1):
        raise ValueError(f"n_projections must be a whole number from 1, not {count!r}.")
    n = sketch.rows.shape[1]
    if projections == "coordinates":
        return None
    if projections == "random":
        return np.random.default_rng(0).standard_normal((count or _RANDOM_DIRECTIONS, n))
    if projections != "pca":
        raise ValueError(f"projections must be 'coordinates', 'random' or 'pca', not {projections!r}.")
    axes, variances = principal_axes(sketch.rows, sketch.weights, count or n)
    return axes if count else axes[: min(_RANDOM_DIRECTIONS, max(1, (variances > variances.sum() / n).sum()))]


def _rule_for(line: Sketch, rule: str) -> str:
    if len(line.rows) == 1:
        return "constant"
    if rule != "auto":
        return rule
    second, first = np.sort(line.weights)[-2:]
    has_spike = first > _SPIKE * line.total and (len(line.rows) > _FEW_VALUES or first > 100 * second)
    return "energy" if has_spike and first > 5 * np.median(line.weights) else "likelihood"


def _by_energy(
    lines: list[Sketch], distance: str, order: int, regularization: float, tol: float, n_jobs: int
) -> list[tuple[int, Array]]:
    """The order and the centres (c, 1) of each line."""
    spans = [(line.rows.min(), np.ptp(line.rows)) for line in lines]
    targets = [
        Moments.from_data((line.rows - low) / width, 2 * order, line.weights)
        for line, (low, width) in zip(lines, spans, strict=True)
    ]
    regularizer = " + ".join(f"m^{2 * k} + sigma^{2 * k}" for k in range(1, order + 1))
    results = relax_many(
        targets, "gaussian", distance, order, _PAPER_BOUNDS, regularization, regularizer=regularizer, n_jobs=n_jobs
    )
    ranks = [result.rank(tol, "means") for result in results]
    return [
        (rank, low + width * result._atoms(min(rank, order), "means").means)
        for rank, result, (low, width) in zip(ranks, results, spans, strict=True)
    ]


def _by_likelihood(line: Sketch) -> tuple[int, Array]:
    mixture = search(line, Gaussian(), seeder=RelaxationSeeder(), max_components=_MAX_ORDER).mixture
    return mixture.n_components, mixture.means
