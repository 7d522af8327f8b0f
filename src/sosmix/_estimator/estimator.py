"""The `MomentMixture` class."""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import DensityMixin

from sosmix._data.arrays import as_weights, column_names, is_dask
from sosmix._data.cells import InformativeRows, RecordedSketch, informative
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._em import criteria
from sosmix._estimator.attributes import FittedAttributes
from sosmix._estimator.base import encoded_rows
from sosmix._estimator.by_likelihood import total_log_likelihood
from sosmix._estimator.given_start import as_labels, start_from_arguments
from sosmix._estimator.options import Options
from sosmix._estimator.state import State
from sosmix._estimator.summary import summarize
from sosmix._moments import Moments
from sosmix._selection.from_start import UNKNOWN
from sosmix._selection.sample_size import WeightTotals
from sosmix._threads import one_blas_thread
from sosmix._types import Array

_START_ROWS = 20_000


class MomentMixture(DensityMixin, FittedAttributes):
    """The mixture that best fits data or moments, with its number of components and a proof of how many there are.

    The atoms of a Moment-SOS relaxation start a search by maximum likelihood, or by moment matching when there are no
    data. No seed is involved. X has shape (N, n), or (N,) for one column; it may be a frame or a Dask collection.
    NaN, NaT, NA and masked cells are missing, and each row counts by the cells that it has.

    Args:
        n_components: K, or "auto".
        family: A name such as "gaussian", "poisson" or "binomial:10", a `Family`, or a list with one for each column.
        covariance_type: For Gaussians: "auto", "spherical", "diag", "tied", "full", or an mclust code such as "VVE".
        distance: "w2" or "tv". "auto" takes the atoms from TV and the certificate from W2.
        refine: False returns the relaxation's atoms as they are.
        criterion: How K is chosen: "bic", "icl", "aic", the paper's "energy" rule, or "auto", which is BIC
            unless its further Gaussians only draw the tails of clusters.
        max_components: The largest K to consider.
        order: The order of the relaxations, or "auto".
        regularization: The weight ε of the regularizer that shapes the atoms. The certificate does not use it.
        bounds: (low, high) for each parameter of a component, in the data's units.
        parameter_set: A `ParameterSet`, or its constraints as text, in the data's units.
        confine_to_support: Keep the relaxations' measures on the family's support, which tightens the bound.
        init: Where the search starts: "relaxation", "stitch" (from one-dimensional fits) or "k-means++".
        outliers: "auto" leaves a few wild rows out of a Gaussian fit, with a note; "keep" does not.
        sample_size: How many rows the weights stand for. By default their total, unless they are fractions with a
            small total: those are taken as relative, with a note.
        detection_limits: (low, high): a value at or past a limit is censored there. Each is None, a number, or one for
            each column.
        truncation: (low, high) likewise: rows outside were never recorded. The weights are the untruncated ones.
        random_state: For `sample` only.
        means_init, weights_init, precisions_init: A start, in scikit-learn's shapes. It replaces the search, and the
            components keep its order.
        warm_start: Start from the last fit in the same way.
        max_iter: The most EM steps in any one run.
        tol: The last run has converged when the mean log-likelihood gains less. By default it runs to many digits.
        reg_covar: A variance to add to each column of each component.
        verbose: Print the evidence after a fit.
        n_init, init_params, verbose_interval: Accepted for code written for scikit-learn, and not needed.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        family: Any = "gaussian",
        covariance_type: str = "auto",
        distance: str = "auto",
        refine: bool = True,
        *,
        criterion: str = "auto",
        max_components: int | None = None,
        order: int | str = "auto",
        regularization: float = 1e-3,
        bounds: Any = None,
        parameter_set: Any = None,
        confine_to_support: bool = False,
        init: str = "relaxation",
        outliers: str = "auto",
        sample_size: float | None = None,
        detection_limits: Any = None,
        truncation: Any = None,
        random_state: Any = None,
        means_init: Any = None,
        weights_init: Any = None,
        precisions_init: Any = None,
        warm_start: bool = False,
        max_iter: int | None = None,
        tol: float | None = None,
        reg_covar: float = 0.0,
        verbose: int = 0,
        n_init: int = 1,
        init_params: str | None = None,
        verbose_interval: int = 10,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.covariance_type = covariance_type
        self.distance = distance
        self.refine = refine
        self.criterion = criterion
        self.max_components = max_components
        self.order = order
        self.regularization = regularization
        self.bounds = bounds
        self.parameter_set = parameter_set
        self.confine_to_support = confine_to_support
        self.init = init
        self.outliers = outliers
        self.sample_size = sample_size
        self.detection_limits = detection_limits
        self.truncation = truncation
        self.random_state = random_state
        self.means_init = means_init
        self.weights_init = weights_init
        self.precisions_init = precisions_init
        self.warm_start = warm_start
        self.max_iter = max_iter
        self.tol = tol
        self.reg_covar = reg_covar
        self.verbose = verbose
        self.n_init = n_init
        self.init_params = init_params
        self.verbose_interval = verbose_interval

    def fit(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        labels: Any = None,
        censored: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Self:
        """Fit to the rows of X. `sample_weight` (N,) counts repeats; `y` is ignored.

        `labels` (N,) gives the components of some rows as whole numbers, with −1 or NaN for the others.
        `censored`, shaped like X, is True where the value is at least the one given, and −1 where it is at most that.
        `exposure` (N,) or (N, n) makes Poisson and negative binomial means rates per unit, and `trials` is for the
        family "binomial".
        """
        before: State | None = self.__dict__.pop("_state", None)
        start = before.fitted.estimate.mixture if before is not None and self.warm_start else None
        options = Options.checked(self.get_params(deep=False))
        checked = self._validated(X, options.family, reset=True, flat=y is None)
        beside = {"censored": censored, "exposure": exposure, "trials": trials}
        options = self._for_rows(options, checked, beside)
        rows = encoded_rows(checked, sample_weight, options, beside)
        given = (self.means_init, self.weights_init, self.precisions_init)
        if start is not None and (start.n_features, options.n_components or start.n_components) != (
            self.n_features_in_,
            start.n_components,
        ):
            raise ValueError("warm_start needs the same columns and n_components as the last fit. Turn it off.")
        if start is None and any(part is not None for part in given):
            start = start_from_arguments(*given, options, _rough_rows(rows, options))
        if labels is not None and is_dask(checked):
            raise ValueError("labels need the rows in memory. Compute the Dask collection, or a sample of it, first.")
        labelled = (
            None
            if labels is None
            else _with_labels(encoded_rows(checked, None, options, beside), labels, sample_weight, options)
        )
        state = State.of_rows(rows, replace(options, start=start, labelled=labelled), column_names(X))
        for item in state.fitted.estimate.evidence if self.verbose else ():
            print(item)
        return self._keep(state)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None, **beside: Any) -> Self:
        """Add rows to all seen so far, in bounded memory. The fit is made when it is next used."""
        before: State | None = vars(self).get("_state")
        if before is not None and before.summary is None:
            raise ValueError(
                "This model has no rows to add to: it was fitted to moments alone, or dropped them. Fit anew."
            )
        options = Options.checked(self.get_params(deep=False))
        checked = self._validated(X, options.family, reset=before is None, flat=y is None)
        if before is not None and before.options.recording is not None:  # The first rows have set the categories.
            known = before.options.family._categories_by_column(self.n_features_in_)
            options = replace(options, family=options.family._with_categories(known)) if known else options
        options = self._for_rows(options, checked, beside)
        for name in ("family", "order", "recording"):
            if before is not None and getattr(before.options, name) != getattr(options, name):
                raise ValueError(
                    f"The {name} has changed since the earlier rows were summarised for it. Set it back, or start "
                    "again with fit or a new MomentMixture."
                )
        rows = encoded_rows(checked, sample_weight, options, beside)
        with one_blas_thread():
            summary = rows.reduce(partial(summarize, options))
        if before is not None and before.summary is not None:
            summary = before.summary + summary
        self._state = State(options, summary, column_names(X) if before is None else before.columns)
        return self

    def fit_moments(self, target: Moments) -> Self:
        """Fit to moments alone. Those without a sample size count as exact: K is the smallest that matches them."""
        if not isinstance(target, Moments):
            raise ValueError(
                "fit_moments takes a Moments object. Build one with Moments.from_raw, or call fit on data."
            )
        if self.detection_limits is not None or self.truncation is not None:
            raise ValueError("detection_limits and truncation need rows. Call fit on the data, or leave them out.")
        return self._keep(State.of_moments(target, Options.checked(self.get_params(deep=False))))

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None, **named: Any) -> Array:
        beside = {name: given for name, given in named.items() if name != "labels"}
        return self.fit(X, y, sample_weight, **named).predict(X, **beside)

    def score_samples(self, X: Any, **beside: Any) -> Array:
        """The log-density of each row, shape (N,)."""
        return self.mixture_.score_samples(self._new_rows(X, beside), **beside)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **beside: Any) -> float:
        """The mean log-density."""
        total, size = self._totals(X, sample_weight, beside)
        return total / size

    def bic(self, X: Any, sample_weight: Any = None, **beside: Any) -> float:
        """The Bayesian information criterion on X; lower is better."""
        total, size = self._totals(X, sample_weight, beside)
        return criteria.bic(total, self.n_parameters_, size)

    def aic(self, X: Any, sample_weight: Any = None, **beside: Any) -> float:
        """Akaike's information criterion on X; lower is better."""
        return criteria.aic(self._totals(X, sample_weight, beside)[0], self.n_parameters_)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Array]:
        """Random rows (N, n) and their components (N,)."""
        return self.mixture_.sample(n_samples, self.random_state if random_state is None else random_state)

    def _totals(self, X: Any, sample_weight: Any, beside: dict[str, Any]) -> tuple[float, float]:
        """The log-likelihood and the sample size. Relative weights stand for as many rows as in the fit."""
        rows = InformativeRows(self._rows(X, sample_weight, beside), self.mixture_._recording)
        total, weights = rows.reduce(partial(total_log_likelihood, self.mixture_)), rows.reduce(WeightTotals.of)
        size = self.n_samples_ if weights.are_relative and self.n_samples_ else weights.total
        return total * size / weights.total, size


def _rough_rows(rows: Rows, options: Options) -> Sketch:
    sketch = rows.reduce(partial(summarize, options)).sketch
    return (sketch.filled() if isinstance(sketch, RecordedSketch) else sketch).thinned(_START_ROWS)


def _with_labels(rows: Rows, labels: Any, sample_weight: Any, options: Options) -> Sketch | None:
    """The rows, which are one block in memory, with their labels as a last column; None if no label is known."""
    assert options.recording is not None
    table = rows.reduce(lambda block, _: block)
    known, weights = as_labels(labels, len(table)), as_weights(sample_weight, len(table))
    if (known == UNKNOWN).all():
        return None
    counted = np.arange(len(table)) if weights is None else np.flatnonzero(weights)
    table, kept = informative(table[counted], counted, options.recording)
    return Sketch.of(np.column_stack([table, known[kept]]), None if weights is None else weights[kept])
