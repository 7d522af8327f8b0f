"""What all estimators share: the fitted state, and its report."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import estimator_html_repr

from sosmix._data.arrays import as_weights, check_order_of_rows, read_only
from sosmix._data.batch import Batch
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.description import describe
from sosmix._estimators.pipeline.fitted import Fitted
from sosmix._estimators.pipeline.state import State
from sosmix._files import PathLike
from sosmix._fit.inference.classes import average_posteriors
from sosmix._fit.inference.outcomes import OutcomeComparison, outcome_values
from sosmix._report.parameters import odds_ratios
from sosmix._report.result import FitReport
from sosmix._types import Array
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._report.parameters import ParameterTable


class FittedEstimator(BaseEstimator):
    _state: State

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def _fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._state.fitted

    @property
    def mixture_(self) -> Mixture:
        """The fitted mixture, in the data's units. Unless you gave a start or labels, it is ordered by mean."""
        return self._fitted.estimate.mixture

    @property
    def n_components_(self) -> int:
        return self.mixture_.n_components

    @property
    def n_samples_(self) -> float | None:
        """The number of rows that the weights stand for; None for exact moments."""
        return self._fitted.n_samples

    @property
    def converged_(self) -> bool:
        return self._fitted.estimate.converged

    @property
    def notes_(self) -> tuple[str, ...]:
        """What to know about this fit: outliers left out, limits reached, close calls."""
        return self.mixture_.notes

    @property
    def covariate_coef_(self) -> Array:
        """Shape (K, q): how each term raises a component's log-odds against the `reference`, whose row is 0."""
        return self._logits[:, 1:]

    @property
    def covariate_errors_(self) -> Array:
        """The standard errors (K, q) of those, or NaN."""
        errors = self._fitted.logit_errors
        return self.covariate_coef_ * np.nan if errors is None else errors[:, 1:]

    @property
    def covariate_intercept_(self) -> Array:
        """Shape (K,)."""
        return self._logits[:, 0]

    @property
    def odds_ratios_(self) -> Array:
        """The exponentials of `covariate_coef_`. `parameter_table()` has their errors and intervals."""
        return odds_ratios(self.covariate_coef_)

    @property
    def covariate_names_(self) -> tuple[str, ...]:
        """Of the q terms. A column of categories has one for each but the first."""
        design = self.mixture_._recording.design("covariates")
        return design.terms if design else ()

    @property
    def _logits(self) -> Array:
        if self.mixture_._logits is None:
            raise AttributeError("This fit had no covariates. Give covariates= to fit.")
        return read_only(self.mixture_._logits - self.mixture_._logits[self.mixture_._reference])

    @property
    def average_posteriors_(self) -> Array:
        """Shape (K, K): row k has the mean probabilities of the fitted rows whose likeliest group is k."""
        return average_posteriors(self.mixture_, self._shown_rows)

    @property
    def _shown_rows(self) -> Sketch:
        _ = self._fitted
        if (rows := self._state.shown_rows) is None:
            raise AttributeError("This model has no rows: it was loaded, fitted to moments, or has dropped them.")
        return rows

    def _compared(self, X: Any, batch: Batch, sample_weight: Any, outcome: Any) -> OutcomeComparison:
        check_order_of_rows(X, outcome, "outcome")
        values, name = outcome_values(outcome, len(batch)), getattr(outcome, "name", None)
        found = self._fitted.compared(batch, as_weights(sample_weight, len(batch)), *values)
        return replace(found, name=name) if isinstance(name, str) else found

    def drop_rows(self) -> Self:
        """Forget the training rows, of which a fitted model keeps a sketch, as does its pickle.

        The errors, the p-value and the certificate are computed first. `proof_` and `peaks_` become None, and plots
        need X.
        """
        _ = self._fitted
        self._state = self._state.without_rows()
        return self

    def summary(self, details: bool = False) -> str:
        """The result in words and tables, as the command line prints it. `details` adds methods and assumptions."""
        from sosmix._report.summary import summary_text

        return summary_text(self._description(), notes=self.notes_, details=details)

    def parameter_table(self, confidence: float = 0.95) -> ParameterTable:
        """A dict of equally long columns, with a line for each component's weight and each of its parameters.

        They are component, parameter, estimate, standard_error, the lower and upper end of an interval, and the
        data's column. Give it to `pandas.DataFrame`, or call its `to_csv(path)`.
        """
        from sosmix._report.parameters import parameter_table

        return parameter_table(self._description(), confidence)

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page with the groups, the proof and the plots."""
        from sosmix._report import write_report

        write_report(self._description(), path)

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return str(estimator_html_repr(self))
        from sosmix._report import summary_html

        return summary_html(self._description())

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _description(self) -> FitReport:
        _ = self._fitted  # Raises if there is no fit.
        return describe(self._state, getattr(self, "family", None))

    def _keep(self, state: State) -> Self:
        self._state = state
        if self.mixture_._recording.design("predictors") is None:
            self._set_columns(self.mixture_.n_features, state.columns)
        if not self.converged_:
            message = "The fit stopped before it had converged. Raise max_iter or tol, or ask for fewer components."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self

    def _set_columns(self, n: int, names: tuple[str, ...] | None) -> None:
        self.n_features_in_ = n
        self.__dict__.pop("feature_names_in_", None)
        if names is not None:
            self.feature_names_in_ = np.array(names, dtype=object)
