"""The `MomentMixture` class."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import validate_data

from sosmix._data.arrays import column_names, is_dask
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._data.sources import rows_of
from sosmix._em import criteria
from sosmix._estimator.attributes import FittedAttributes
from sosmix._estimator.by_likelihood import total_log_likelihood
from sosmix._estimator.description import describe
from sosmix._estimator.from_moments import fit_moments
from sosmix._estimator.from_rows import fit_rows
from sosmix._estimator.options import Options
from sosmix._estimator.state import State
from sosmix._estimator.summary import summarize
from sosmix._files import PathLike
from sosmix._moments import Moments
from sosmix._selection.sample_size import WeightTotals
from sosmix._threads import one_blas_thread
from sosmix._types import Array

if TYPE_CHECKING:
    from sosmix._report.result import FitReport


class MomentMixture(FittedAttributes, DensityMixin, BaseEstimator):
    """The mixture that best fits data or moments, with its number of components and a proven lower bound.

    The atoms of a Moment-SOS relaxation start a search by maximum likelihood, or by moment matching when there are no
    data. No seed is involved. X has shape (N, n), or (N,) for one column; it may be a frame or a Dask collection.

    Args:
        n_components: K, or "auto".
        family: A name such as "gaussian", "poisson" or "binomial:10", a `Family`, or a list with one for each column.
        covariance_type: For Gaussians: "auto", "spherical", "diag", "tied", "full", or an mclust code such as "VVE".
        distance: "w2" or "tv". "auto" takes the atoms from TV and the certificate from W2.
        refine: False returns the relaxation's atoms as they are.
        criterion: How K is chosen: "bic", "icl", "aic", the paper's "energy" rule, or "auto", which is BIC with a
            guard against clusters that are not quite of the family.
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
        random_state: For `sample` only.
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
        random_state: Any = None,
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
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit to the rows of X. `sample_weight` (N,) counts repeats; `y` is ignored."""
        self.__dict__.pop("_state", None)
        return self._fit_rows(self._rows(X, sample_weight, reset=True, flat=y is None), column_names(X))

    def _fit_rows(self, rows: Rows, columns: tuple[str, ...] | None) -> Self:
        options = Options.checked(self.get_params(deep=False))
        with one_blas_thread():
            summary = rows.reduce(partial(summarize, options))
            self._state = State(options, summary, columns, fit_rows(summary, rows, options, columns))
        self._set_columns(summary.sketch.rows.shape[1], columns)
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Add rows to all seen so far, in bounded memory. The fit is made when it is next used."""
        before: State | None = vars(self).get("_state")
        if before is not None and before.summary is None:
            raise ValueError("This model was fitted to moments alone. Add to the Moments, and call fit_moments again.")
        options = Options.checked(self.get_params(deep=False))
        for name in ("family", "order"):
            if before is not None and getattr(before.options, name) != getattr(options, name):
                raise ValueError(
                    f"The {name} has changed since the earlier rows were summarised for it. Set it back, or start "
                    "again with fit or a new MomentMixture."
                )
        rows = self._rows(X, sample_weight, reset=before is None, flat=y is None)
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
        options = Options.checked(self.get_params(deep=False))
        with one_blas_thread():
            self._state = State(options, None, target.columns, fit_moments(target, options))
        self._set_columns(target.n_features, target.columns)
        return self

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None) -> Array:
        return self.fit(X, y, sample_weight).predict(X)

    def predict(self, X: Any) -> Array:
        """The most probable component of each row, shape (N,)."""
        return self.mixture_.predict(self._validated(X))

    def predict_proba(self, X: Any) -> Array:
        """The probability of each component for each row, shape (N, K)."""
        return self.mixture_.predict_proba(self._validated(X))

    def score_samples(self, X: Any) -> Array:
        """The log-density of each row, shape (N,)."""
        return self.mixture_.score_samples(self._validated(X))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The mean log-density."""
        total, size = self._totals(X, sample_weight)
        return total / size

    def bic(self, X: Any, sample_weight: Any = None) -> float:
        """The Bayesian information criterion on X; lower is better."""
        total, size = self._totals(X, sample_weight)
        return criteria.bic(total, self.n_parameters_, size)

    def aic(self, X: Any, sample_weight: Any = None) -> float:
        """Akaike's information criterion on X; lower is better."""
        return criteria.aic(self._totals(X, sample_weight)[0], self.n_parameters_)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Array]:
        """Random rows (N, n) and their components (N,)."""
        return self.mixture_.sample(n_samples, self.random_state if random_state is None else random_state)

    def plot(self, X: Any = None) -> Any:
        """A Matplotlib figure: the fit over the data, the evidence for each K, the spectrum and the bound by order.

        X defaults to the rows that were fitted.
        """
        from sosmix._report import plot_fit

        fit = self._description()
        if X is not None:
            sketch = self._rows(X, None).reduce(Sketch.of)
            fit.mixture.family._check_data(sketch.rows)
            fit = replace(fit, rows=sketch)
        return plot_fit(fit)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the components, the certificate and the plots."""
        from sosmix._report import write_report

        write_report(self._description(), path)

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return str(self._repr_html_inner())
        from sosmix._report import summary_html

        return summary_html(self._description())

    def _description(self) -> "FitReport":
        _ = self._fitted  # Raises if there is no fit.
        return describe(self._state, self.family)

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _totals(self, X: Any, sample_weight: Any) -> tuple[float, float]:
        """The log-likelihood and the sample size. Relative weights stand for as many rows as in the fit."""
        rows = self._rows(X, sample_weight)
        total, weights = rows.reduce(partial(total_log_likelihood, self.mixture_)), rows.reduce(WeightTotals.of)
        size = self.n_samples_ if weights.are_relative and self.n_samples_ else weights.total
        return total * size / weights.total, size

    def _rows(self, X: Any, sample_weight: Any, *, reset: bool = False, flat: bool = False) -> Rows:
        return rows_of(self._validated(X, reset=reset, flat=flat), sample_weight)

    def _validated(self, X: Any, *, reset: bool = False, flat: bool = False) -> Any:
        """`flat` lets a flat sequence be one column even though no fit says so yet."""
        if not hasattr(X, "shape"):
            X = np.asarray(X)
        if len(X.shape) == 1 and (flat if reset else self.n_features_in_ == 1):
            X = _as_column(X)
        if not is_dask(X):
            return validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
        names, n = column_names(X), X.shape[-1]
        if reset:
            self._set_columns(n, names)
        elif n != self.n_features_in_ or (names and list(names) != list(getattr(self, "feature_names_in_", names))):
            raise ValueError(f"X must have the {self.n_features_in_} column(s) of the fit, in the same order.")
        return X

    def _set_columns(self, n: int, names: tuple[str, ...] | None) -> None:
        self.n_features_in_ = n
        self.__dict__.pop("feature_names_in_", None)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)


def _as_column(values: Any) -> Any:
    if not is_dask(values):
        return np.asarray(values)[:, None]
    return values.to_frame() if hasattr(values, "to_frame") else values[:, None]
