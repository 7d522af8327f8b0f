"""What both estimators share: scikit-learn's validation, predictions, the proof and the pictures."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_array, validate_data

from sosmix._data.arrays import column_names, is_dask, with_nan
from sosmix._data.recording import Recording
from sosmix._data.rows import Rows
from sosmix._data.sketch import Sketch
from sosmix._data.sources import categories_of, rows_of
from sosmix._estimator.description import describe
from sosmix._estimator.fitted import Fitted
from sosmix._estimator.options import Options
from sosmix._estimator.state import State
from sosmix._files import PathLike
from sosmix._report.result import FitReport
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._encoding import Encoder, as_metadata, categorical_columns
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._proofs.peaks import Peaks
    from sosmix._proofs.proof import ComponentProof
    from sosmix._report.parameters import ParameterTable

_SUMMARY_WIDTH = 100


class MixtureEstimator(BaseEstimator):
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
    def proof_(self) -> ComponentProof | None:
        """A least number of components at 95 % confidence, computed when first read. None where there is no proof."""
        return self._fitted.proof

    @property
    def peaks_(self) -> Peaks | None:
        """A least number of separate peaks of the density at 95 % confidence, for any family; made when first read.

        None for moments, for categories alone, and for rows that came with their own limits or exposure.
        """
        return self._fitted.peaks

    @property
    def n_components_(self) -> int:
        return self.mixture_.n_components

    @property
    def covariance_type_(self) -> str | None:
        """The structure that was chosen for Gaussian or Student components."""
        return self._fitted.estimate.covariance_type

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

    def predict(self, X: Any, **metadata: Any) -> Array:
        """The most probable group of each row, shape (N,). Give `censored=`, `exposure=` and the like as in `fit`."""
        return self.mixture_.predict(self._new_rows(X, metadata), **metadata)

    def predict_proba(self, X: Any, **metadata: Any) -> Array:
        """The probability of each group for each row, shape (N, K)."""
        return self.mixture_.predict_proba(self._new_rows(X, metadata), **metadata)

    def impute(self, X: Any, **metadata: Any) -> Any:
        """X with each missing cell's expectation given the rest of its row, or its likeliest category.

        A pandas frame gives a frame, and anything else an array.
        """
        filled = self.mixture_.impute(self._new_rows(X, metadata), **metadata)
        if hasattr(X, "iloc") and X.ndim == 2 and not is_dask(X):
            return type(X)(filled, index=X.index, columns=X.columns).infer_objects()
        return filled[:, 0] if filled.shape[1] == 1 and np.ndim(X) == 1 else filled

    def drop_rows(self) -> Self:
        """Forget the training rows, of which a fitted model keeps a sketch, as does its pickle.

        The errors, the p-value and the certificate are computed first. `proof_` and `peaks_` become None, and plots
        need X.
        """
        _ = self._fitted
        self._state = self._state.without_rows()
        return self

    def summary(self) -> str:
        """The result in words and a table, as the command line prints it, with the notes."""
        from sosmix._report.summary import summary_text

        return summary_text(self._description(), _SUMMARY_WIDTH, self.notes_)

    def parameter_table(self, confidence: float = 0.95) -> ParameterTable:
        """A dict of equally long columns, with a line for each component's weight and each of its parameters.

        They are component, parameter, estimate, standard_error, the lower and upper end of an interval, and the
        data's column. Give it to `pandas.DataFrame`, or call its `to_csv(path)`.
        """
        from sosmix._report.parameters import parameter_table

        return parameter_table(self._description(), confidence)

    def plot(self, X: Any = None, **metadata: Any) -> Any:
        """A Matplotlib figure: the groups over the rows X, by default those fitted, and the evidence for each K."""
        from sosmix._report import plot_fit

        fit = self._description()
        if X is not None:
            fit = replace(fit, rows=self._rows(X, None, metadata).reduce(Sketch.of), noise=None)
        return plot_fit(fit)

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
        self._set_columns(self.mixture_.n_features, state.columns)
        if not self.converged_:
            message = "The fit stopped before it had converged. Raise max_iter or tol, or ask for fewer components."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return self

    def _for_rows(self, options: Options, X: Any, metadata: dict[str, Any]) -> Options:
        """With the recording and the categories of these validated rows."""
        limits, truncation = (getattr(self, name, None) for name in ("detection_limits", "truncation"))
        names = {name: None for name, given in metadata.items() if given is not None and name != "labels"}
        columns = list(getattr(self, "feature_names_in_", ()))
        recording = Recording.of(self.n_features_in_, limits, truncation, names, columns)
        return options.for_rows(recording, partial(categories_of, X), columns)

    def _rows(self, X: Any, sample_weight: Any, metadata: dict[str, Any]) -> Rows:
        """New ones, as the fitted mixture reads them."""
        encoder = Encoder(self.mixture_.family, self.mixture_._recording)
        return rows_of(self._new_rows(X, metadata), sample_weight, encoder, _by_row(metadata))

    def _new_rows(self, X: Any, metadata: dict[str, Any]) -> Any:
        if "exposure" in dict(self.mixture_._recording.metadata) and metadata.get("exposure") is None:
            warnings.warn(
                "The fit had an exposure, and these rows have none: each counts for 1. Give exposure=.", stacklevel=3
            )
        return self._validated(X, self.mixture_.family)

    def _validated(self, X: Any, family: Family, *, reset: bool = False, flat: bool = False) -> Any:
        """`flat` lets a flat sequence be one column even though no fit says so yet."""
        has_categories = any(categorical_columns(family))
        if not hasattr(X, "shape"):
            X = np.asarray(X, dtype=object if has_categories else None)
        if len(X.shape) == 1 and (flat if reset else self.n_features_in_ == 1):
            X = _as_column(X if has_categories or is_dask(X) else with_nan(X))
        if not is_dask(X):
            numbers = X if has_categories else with_nan(X)
            if numbers is X and not has_categories:
                return validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
            if has_categories and len(X.shape) != 2:
                raise ValueError(f"The data must have shape (N, n), not {X.shape}. Give one row per sample.")
            numbers = numbers if has_categories else _as_numbers(numbers)
            validate_data(self, X, reset=reset, skip_check_array=True)
            return numbers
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
        return np.asanyarray(values)[:, None]
    return values.to_frame() if hasattr(values, "to_frame") else values[:, None]


def _as_numbers(cells: Any) -> Array:
    try:
        return check_array(cells, dtype=np.float64, ensure_all_finite=False)
    except ValueError as error:
        if "could not convert" not in str(error):
            raise
        raise ValueError(f"{error}. Leave out columns of text, or give them the family 'categorical'.") from None


def _by_row(metadata: dict[str, Any]) -> dict[str, Any]:
    """As the encoder takes it."""
    others = as_metadata(**{name: given for name, given in metadata.items() if name != "labels"})
    return others if metadata.get("labels") is None else others | {"labels": metadata["labels"]}


def encoded_rows(X: Any, sample_weight: Any, options: Options, metadata: dict[str, Any]) -> Rows:
    return rows_of(X, sample_weight, options.encoder, _by_row(metadata))
