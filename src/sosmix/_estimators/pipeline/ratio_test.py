"""The parametric bootstrap of the likelihood ratio between K and K − 1 components (McLachlan, 1987)."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.moments import Moments
from sosmix._data.rows import Rows, all_rows
from sosmix._data.sketch import Sketch
from sosmix._data.subjects import by_subject
from sosmix._display import Part, Shown, facts
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.state import State
from sosmix._fit.search import kmeans_plus_plus_seeder
from sosmix._fit.search.objective import CRITERIA
from sosmix._fit.search.result import mixture_of
from sosmix._fit.search.search_space import SearchSpace
from sosmix._naming import argument, argument_name
from sosmix._progress import announce, listening
from sosmix._threads import one_blas_thread
from sosmix.families._mixture import Mixture
from sosmix.families._models import models_for
from sosmix.families._redrawing import redrawn
from sosmix.families._sets.region import Region

_ENOUGH_EXCESSES = 10
"""Stopping there gives an exact p-value (Besag and Clifford, 1991)."""
_ENOUGH_WITHOUT = 119
"""If p were above 0.05, so many samples would all fall short in 1 test of 450."""
_TOGETHER = 20
_MOST_ROWS = 1_000_000


@dataclass(frozen=True)
class LikelihoodRatioTest(Shown):
    """A small `p_value` says that `n_components` fit better than one fewer can explain."""

    n_components: int
    statistic: float
    """Twice the gain in log-likelihood."""
    p_value: float
    n_bootstrap: int
    """The samples that were needed."""
    stopped_early: bool

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def _shown(self) -> list[Part]:
        return [facts("Likelihood-ratio test", str(self), **self.to_dict())]

    def __str__(self) -> str:
        verdict = "so the last component is needed" if self.p_value <= 0.05 else "so one fewer may be enough"
        drawn = f"{self.n_bootstrap} bootstrap samples were {'enough' if self.stopped_early else 'drawn'}"
        test = f"K = {self.n_components} against {self.n_components - 1}: p = {self.p_value:.2g}, {verdict}"
        return f"{test}. The statistic is {self.statistic:.2f}, and {drawn}."


@dataclass(frozen=True, eq=False)
class _RatioSearch:
    """The data and every bootstrap sample get the very same search, or the test would lose its level."""

    options: Options
    count: int
    region: Region | None

    def __call__(self, batch: Batch) -> tuple[float, Mixture]:
        """The statistic, and the fit with fewer components."""
        options, fits = self.options, []
        with one_blas_thread(), np.errstate(all="ignore"):
            space = SearchSpace(
                Sketch.of(batch), options.family, kmeans_plus_plus_seeder, None, self.count, CRITERIA["bic"]
            )
            given = {
                "covariance_type": options.covariance_type,
                "region": self.region,
                "added_variance": options.reg_covar,
                "fixed": options.fixed,
            }
            models = models_for(options.family, replace(space.request, **given))  # type: ignore[arg-type]
            for count in (self.count - 1, self.count):
                fits.append(space.explored(models, space.counts(count, None))[0].table.leader)
        return max(2 * (fits[1].log_likelihood - fits[0].log_likelihood), 0.0), mixture_of(fits[0].fit)

    def of_a_sample(self, fewer: Mixture, batch: Batch, seed: np.random.SeedSequence) -> float:
        return self(fewer._recording.applied(redrawn(fewer, batch, np.random.default_rng(seed))))[0]


def likelihood_ratio_test(
    state: State,
    rows: Rows,
    n_bootstrap: int,
    random_state: Any,
    n_jobs: int | None,
    progress: bool | Callable[[str], None],
) -> LikelihoodRatioTest:
    """`rows` are encoded as for the fit."""
    from joblib import Parallel, delayed

    estimate, options = state.fitted.estimate, state.options
    count, recording = estimate.mixture.n_components, estimate.mixture._recording
    if isinstance(n_bootstrap, bool) or not isinstance(n_bootstrap, Integral) or n_bootstrap < 1:
        raise ValueError(f"{argument_name('n_bootstrap')} must be a whole number from 1, not {n_bootstrap!r}.")
    if count == 1:
        raise ValueError(
            f"The fit has one component, so there is none fewer to test. Fit {argument('n_components', 2)} first."
        )
    if count <= len(options.fixed):
        raise ValueError("Every component has fixed parameters, so there is none fewer to test. Fit one more first.")
    if estimate.selection is None or (state.summary is not None and state.summary.sketch.batch.labels is not None):
        raise ValueError("The test is for a fit to rows by maximum likelihood, without labels or 'npmle'. Fit anew.")
    if state.fitted.weighting is not None and state.fitted.weighting.is_sampling:
        raise ValueError("Under sampling weights the bootstrap would need the survey's design. Compare by BIC.")
    batch = _every_row(rows)
    redrawn(estimate.mixture, batch, np.random.default_rng(0))  # Refuses rows whose recording cannot be repeated.
    structure = (
        "auto" if estimate.covariance_type in (None, "subspace") or options.has_region else estimate.covariance_type
    )
    logs = options.family.log_columns(batch.n)
    region = options.region(Moments.from_data(batch.filled(), 2, log=logs)) if options.has_region else None
    family = options.family if estimate.covariance_type else estimate.mixture.family
    compare = _RatioSearch(replace(options, family=family, covariance_type=str(structure)), count, region)
    observed, fewer = compare(recording.applied(batch))
    fewer = fewer._with_recording(recording)
    seeds = np.random.SeedSequence(np.random.default_rng(random_state).integers(2**63)).spawn(n_bootstrap)
    done = excesses = 0
    with Parallel(n_jobs) as parallel, _shown(progress):
        # The verdict is read in the order of the seeds, so it does not depend on the number of workers.
        while not _is_clear(done, excesses) and done < n_bootstrap:
            announce(f"Bootstrap sample {done + 1} of at most {n_bootstrap}")
            for value in parallel(
                delayed(compare.of_a_sample)(fewer, batch, seed) for seed in seeds[done : done + _TOGETHER]
            ):
                if not _is_clear(done, excesses):
                    done, excesses = done + 1, excesses + (value >= observed)
    p_value = excesses / done if excesses == _ENOUGH_EXCESSES else (excesses + 1) / (done + 1)
    return LikelihoodRatioTest(count, float(observed), float(p_value), done, done < n_bootstrap)


def _is_clear(done: int, excesses: int) -> bool:
    return excesses == _ENOUGH_EXCESSES or (done == _ENOUGH_WITHOUT and not excesses)


def _every_row(rows: Rows) -> Batch:
    """Each as often as its weight says, in an order that depends on their values alone."""
    batch, weights = by_subject(*all_rows(rows))[:2]
    sketch = Sketch.of(*batch.informative(weights))
    if not sketch.is_exact or sketch.total > _MOST_ROWS:
        raise ValueError("These are too many rows for a bootstrap, and nearly any K would pass. Test a sample of them.")
    if (np.abs(sketch.weights - np.rint(sketch.weights)) > 1e-9).any():
        raise ValueError("The bootstrap needs weights that count whole rows. Give counts, or compare by BIC.")
    return sketch.batch[np.repeat(np.arange(len(sketch.rows)), np.rint(sketch.weights).astype(int))]


@contextmanager
def _shown(progress: bool | Callable[[str], None]) -> Iterator[None]:
    if callable(progress):
        with listening(progress):
            yield
    elif progress and sys.stderr.isatty():
        try:
            with listening(lambda text: print(f"\r{text}", end="", file=sys.stderr, flush=True)):
                yield
        finally:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
    else:
        yield
