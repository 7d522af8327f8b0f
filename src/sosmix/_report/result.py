"""What the report needs to know of a fit, whichever estimator made it, and which group each row belongs to."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from sosmix._data.batch import UNLABELLED
from sosmix._data.geometry import rand_of_table
from sosmix._data.sketch import Sketch
from sosmix._fit.inference.classes import average_posteriors, bivariate_residuals
from sosmix._types import Array, IntArray
from sosmix.families._emissions.view import Warp
from sosmix.families._mixed import categorical_columns
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._data.design import Design
    from sosmix._fit.inference.cutoffs import Cutoff
    from sosmix._fit.inference.errors import StandardErrors
    from sosmix._fit.inference.outcomes import OutcomeComparison
    from sosmix._proofs.peaks import Peaks
    from sosmix._proofs.proof import ComponentProof
    from sosmix._sos.certificate import Certificate

SURE = 0.8
"""A row whose likeliest group has a lower probability is called uncertain: the odds are less than four to one."""
_SEARCHED_AGAIN = 16_000
"""Cells times components."""
MISFIT = "relative misfit"
"""The measure for exact moments. It only falls as K grows, and the smallest K that brings it to rounding is chosen."""


@dataclass(frozen=True, eq=False)
class Membership:
    labels: IntArray
    """The known class of each row, or else its likeliest group, shape (m,)."""
    uncertainty: Array
    """The probability of all other groups together."""

    @property
    def is_uncertain(self) -> Array:
        return self.uncertainty > 1 - SURE


def membership(mixture: Mixture, groups: tuple[int, ...] | None, rows: Sketch) -> Membership | None:
    """None for a family without a density."""
    try:
        chances = mixture._in_blocks(rows.batch, mixture._chances, width=len(mixture.classes))
    except (NotImplementedError, ValueError):
        return None
    if groups is not None:
        chances = chances @ np.eye(max(groups) + 1)[list(groups)]
    known = rows.batch._field("labels")
    return Membership(np.where(known == UNLABELLED, chances.argmax(axis=1), known), 1 - chances.max(axis=1))


@dataclass(frozen=True, eq=False)
class Comparison:
    column: str
    classes: tuple[str, ...]
    clusters: tuple[int, ...]
    counts: Array
    """Shape (classes, clusters)."""

    @classmethod
    def of(cls, column: str, classes: tuple[str, ...], tally: Mapping[tuple[int, int], float]) -> Comparison:
        """`tally` has the rows for each pair of a position in `classes` and a cluster."""
        clusters = tuple(sorted({cluster for _, cluster in tally}))
        counts = np.array([[tally.get((i, cluster), 0.0) for cluster in clusters] for i in range(len(classes))])
        kept = np.flatnonzero(counts.any(axis=1))
        return cls(column, tuple(classes[i] for i in kept), clusters, counts[kept])

    @property
    def adjusted_rand_index(self) -> float:
        return rand_of_table(self.counts)

    def to_dict(self) -> dict[str, Any]:
        names = ("column", "classes", "clusters", "counts")
        return {name: getattr(self, name) for name in names} | {"ari": self.adjusted_rand_index}


@dataclass(frozen=True)
class TriedFit:
    """The best fit with one covariance structure and one K, and its value by the measure that chose."""

    covariance_type: str | None
    count: int
    """K: of clusters if the report's `kind` is "clusters", else of components."""
    value: float


def _nothing(*_: Any) -> None:
    return None


@dataclass(frozen=True, eq=False, kw_only=True)
class FitReport:
    """Costly parts are callables. They may be called several times, so each should keep its own result."""

    mixture: Mixture
    """Its `notes` are shown. A component may be a point mass in some columns."""
    family: str
    """As the user asked for it; the fitted family can be a more general one."""
    n_parameters: int
    n_samples: float | None
    """None for exact moments."""
    n_surveyed: int | None = None
    """The number of rows, if they have sampling weights. `n_samples` is then their effective number."""
    rows: Sketch | None = None
    """The rows that were fitted, or an even sample of them; None for a fit to moments alone."""
    noise: Sketch | None = None
    """The rows of the background, which `rows` lacks."""
    warp: Warp = field(default_factory=Warp)
    """For a picture: the logarithms that were taken of the mixture and the rows."""
    comparison: Comparison | None = None
    ratio_test: Any = None
    """A `LikelihoodRatioTest`, if one was asked for."""
    outcome: OutcomeComparison | None = None
    cutoffs: Sequence[Cutoff] | None = None
    source: str | None = None
    """The name of the file."""
    covariance_type: str | None = None
    log_likelihood: float | None = None
    bic: float | None = None
    converged: bool = True

    kind: Literal["components", "clusters", "classes"] = "components"
    groups: tuple[int, ...] | None = None
    """The cluster or the class of each component, from 0. None if each component is a group of its own."""
    class_names: tuple[str, ...] | None = None
    confusion: Array | None = None
    """Of a classifier: the withheld rows of each class, by their likeliest class."""

    unconfirmed_split: Callable[[], Mixture | None] = _nothing
    """Two clusters, where one wins narrowly."""

    measure: str = "BIC"
    """The name of what chose among `fits`. Lower is better."""
    fits: tuple[TriedFit, ...] = ()
    is_count_given: bool = False
    is_count_from_labels: bool = False
    choice_reason: str | None = None
    """A sentence from the selection rule. With no `fits`, it is all that is said of the choice."""
    unsettled: tuple[int, ...] = ()
    """Rival K whose fits had not converged."""
    evidence: tuple[Mapping[str, Any], ...] = ()
    """The fields of the best fit for each K that the search came to."""
    table_by_count: Callable[[], Sequence[Mapping[str, Any]]] = tuple
    """The same for showing, with every K searched as if it were given."""
    is_at_limit: bool = False
    """Whether the search left off where more components might do better."""
    has_spare: bool = False
    """Whether K was given, and the criterion prefers fewer."""
    is_weakly_determined: Callable[[], bool] = bool
    profile_intervals: Callable[[float], Array | None] = _nothing
    """At a confidence: the ends (2, K, 1 + p) for the weights and θ, where the errors would give poor ones."""

    untested_rows: float = 0.0
    """Rows that the test of fit left out as outliers."""
    spectrum: Callable[[], Array | None] = _nothing
    p_value: Callable[[], float | None] = _nothing
    standard_errors: Callable[[], StandardErrors | None] = _nothing
    logit_errors: Callable[[], Array | None] = _nothing
    certificate: Callable[[], Certificate | None] = _nothing
    proof: Callable[[], ComponentProof | None] = _nothing
    peaks: Callable[[], Peaks | None] = _nothing
    n_clusters: Callable[[], int | None] = _nothing
    """How many clusters the rows form, where that is known."""
    ceiling: Callable[[], str | None] = _nothing
    """A sentence on the most that any mixture could gain in likelihood."""
    bounds_by_order: Callable[[], Mapping[int, float]] = dict

    @property
    def group_of(self) -> tuple[int, ...]:
        """The group of each component."""
        return self.groups or tuple(range(self.mixture.n_components))

    @property
    def predictors(self) -> Design | None:
        """Of a mixture of regressions."""
        return self.mixture._recording.design("predictors")

    @property
    def unit(self) -> str:
        """What belongs to a component."""
        return "subject" if "groups" in dict(self.mixture._recording.metadata) else "row"

    @property
    def group_noun(self) -> str:
        return "class" if self.kind == "classes" else self.kind.removesuffix("s")

    @property
    def group_names(self) -> tuple[str, ...]:
        return self.class_names or tuple(map(str, range(self.n_groups)))

    @property
    def n_groups(self) -> int:
        """K."""
        return max(self.group_of) + 1

    @cached_property
    def sizes(self) -> tuple[Array, float] | None:
        """The weight of the rows in each group (K,), and of the uncertain ones. Estimates if the rows are a sample."""
        if self.rows is None or (found := membership(self.mixture, self.groups, self.rows)) is None:
            return None
        weights = self.rows.weights
        return np.bincount(found.labels, weights, self.n_groups), float(weights[found.is_uncertain].sum())

    @cached_property
    def owned_rows(self) -> tuple[Sketch, Array]:
        """Enough of the rows, and the group of each."""
        assert self.rows is not None
        found = membership(self.mixture, self.groups, rows := self.rows.thinned(20_000))
        assert found is not None
        return rows, found.labels

    @cached_property
    def average_posteriors(self) -> Array | None:
        if self.rows is None or self.n_groups == 1 or self.sizes is None or self.kind == "classes":
            return None
        return average_posteriors(self.mixture, self.rows, self.groups)

    @cached_property
    def bivariate_residuals(self) -> Array | None:
        """None without two columns of categories."""
        if self.rows is None or self.kind == "classes" or sum(categorical_columns(self.mixture.family)) == 0:
            return None
        found = bivariate_residuals(self.mixture, self.rows)
        return found if np.isfinite(found).any() else None

    def shown_proof(self) -> ComponentProof | None:
        """It counts components, and would only seem to contradict a number of clusters."""
        return self.proof() if self.kind == "components" else None

    def is_rejected(self) -> bool:
        """By the test of fit, at the customary 5 %."""
        return (p_value := self.p_value()) is not None and p_value < 0.05

    def quick_table_by_count(self) -> Sequence[Mapping[str, Any]]:
        """For a large fit the search's own, in which only the rivals of the chosen K were searched in full."""
        is_large = self.rows is not None and self.rows.rows.size * self.mixture.n_components > _SEARCHED_AGAIN
        return self.evidence if is_large else self.table_by_count()

    def best_by_count(self) -> dict[int, float]:
        """The measure's best value for each K, by rising K."""
        best_last = sorted(self.fits, key=lambda fit: (fit.count, -fit.value))
        return {fit.count: fit.value for fit in best_last}
