"""What an estimator or a command keeps of a fit, with or without predictors. Nothing here needs scikit-learn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sosmix._data.design import Design
from sosmix._data.moments import Moments
from sosmix._data.recording import Recording
from sosmix._data.rows import LocalRows, Rows, all_rows
from sosmix._data.sketch import Sketch
from sosmix._data.subjects import by_subject
from sosmix._estimators.pipeline.fitted import Estimate, Fitted, constant, free_parameters
from sosmix._estimators.pipeline.from_rows import fit_rows
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.summary import Summary, summarize
from sosmix._files import PathLike
from sosmix._naming import argument
from sosmix._threads import one_blas_thread
from sosmix.families import Binomial, BinomialByRow
from sosmix.families._conditioning import column_positions
from sosmix.families._mixture import Mixture
from sosmix.families._random_effects import RandomEffects
from sosmix.families._regression import Regression, regression_of

_MOST_COMPONENTS = 12
_SEARCHED_RESPONSES, _FEWEST_SUBJECTS = (100_000, 20_000), 2000
"""With a closed form, and by quadrature."""


@dataclass(frozen=True, eq=False)
class State:
    """After `partial_fit` the fit is made when it is first asked for, so that a stream pays for only one."""

    options: Options
    summary: Summary | None
    columns: tuple[str, ...] | None
    ready: Fitted | None = None

    @classmethod
    def of_rows(cls, rows: Rows, options: Options, columns: tuple[str, ...] | None, most: int | None = None) -> State:
        """The search is among at `most` so many rows, and passes over all of them finish the fit."""
        with one_blas_thread():
            summary = rows.reduce(partial(summarize, options))
            summary = replace(summary, sketch=summary.sketch.thinned(most)) if most else summary
            return cls(options, summary, columns, fit_rows(summary, rows, options, columns))

    @classmethod
    def of_moments(cls, target: Moments, options: Options) -> State:
        from sosmix._estimators.pipeline.from_moments import fit_moments

        with one_blas_thread():
            return cls(options, None, target.columns, fit_moments(target, options))

    @cached_property
    def fitted(self) -> Fitted:
        if self.ready is not None:
            return self.ready
        assert self.summary is not None
        with one_blas_thread():
            return fit_rows(self.summary, None, self.options, self.columns)

    @property
    def shown_rows(self) -> Sketch | None:
        """The rows, as the fitted mixture reads them."""
        if self.summary is None:
            return None
        sketch, fitted = self.summary.sketch, self.fitted
        labels = None if self.options.classes is None else sketch.batch.labels
        batch = fitted.estimate.mixture._recording.applied(replace(sketch.batch, labels=labels))
        is_sampling = fitted.weighting is not None and fitted.weighting.is_sampling
        factor = self.summary.weights.count / self.summary.weights.total if is_sampling else 1.0
        return Sketch(batch, sketch.weights * factor, sketch.is_exact)

    def without_rows(self) -> State:
        return State(self.options, None, self.columns, self.fitted.without_rows())


def for_regression(
    options: Options, recording: Recording, designs: Sequence[Design], shared: Any, random: Any, *, has_trials: bool
) -> Options:
    """The first design is that of the predictors. Without trials, a binomial response is 0 or 1."""
    if options.is_npmle or options.criterion == "energy":
        raise ValueError(
            f"A regression takes {argument('n_components', 'auto')} or a number, and the criterion 'bic', 'icl' or "
            "'aic'."
        )
    design, terms = designs[0], designs[0].terms
    if isinstance(shared, bool) or shared is None or (not np.isscalar(shared) and not len(shared)):
        columns: Sequence[int] = range(len(design.columns) * (shared is True))
    else:
        columns = column_positions(shared, design.columns, len(design.columns)).tolist()
    for j in (j for j in range(len(design.columns)) if not design.terms_of(j)):
        raise ValueError(
            f"The predictor {design.columns[j]!r} is constant. Leave it out: there is always an intercept."
        )
    response = Binomial(1) if options.family == BinomialByRow() and not has_trials else options.family
    family = Regression(response, terms, sorted(terms.index(term) for j in columns for term in design.terms_of(j)))
    effects, has_groups = _random_terms(random, design), "groups" in dict(recording.metadata)
    if effects and not has_groups:
        raise ValueError(f"Random effects belong to subjects. Name each row's with {argument('groups')}.")
    if effects is not None and has_groups:
        family = RandomEffects(**family.saved_options(), random=effects)
    most = options.max_components or _MOST_COMPONENTS
    return replace(
        options, family=family, recording=replace(recording, designs=tuple(designs)), resolution=0, max_components=most
    )


def _random_terms(random: Any, design: Design) -> list[int] | None:
    """0 for the intercept, which any slope brings along, and the terms from 1. Empty for "auto"."""
    if random is None or (isinstance(random, str) and random == "auto"):
        return None if random is None else []
    given = [random] if np.isscalar(random) else list(random)
    slopes = [own for own in given if own != "intercept"]
    columns = column_positions(slopes, design.columns, len(design.columns)).tolist() if slopes else []
    return [0, *sorted(1 + design.terms.index(term) for j in columns for term in design.terms_of(j))] if given else None


def regression_state(rows: Rows, options: Options, response: str) -> State:
    """With groups the rows are held in memory, since a subject's may lie anywhere."""
    assert options.recording is not None
    if "groups" not in dict(options.recording.metadata):
        return State.of_rows(rows, options, (response,))
    subjects, weights, owners = by_subject(*all_rows(rows))
    is_dear = regression_of(options.family).needs_quadrature
    most = max(_SEARCHED_RESPONSES[is_dear] * len(subjects) // len(owners), _FEWEST_SUBJECTS)
    return State.of_rows(LocalRows.in_memory(subjects, weights), options, (response,), most)


def saved_state(path: PathLike) -> State:
    mixture = Mixture.load(path)
    if mixture._recording.design("predictors") is None:
        raise ValueError(f"{path} holds a mixture without predictors. Open it with Mixture.load.")
    fitted = Fitted(Estimate(mixture, free_parameters(mixture)), None, partial(constant, None), partial(constant, None))
    return State(Options(mixture.n_components, mixture.family), None, mixture.columns, fitted)
