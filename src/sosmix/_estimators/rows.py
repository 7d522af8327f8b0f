"""What the estimators of whole rows share: scikit-learn's validation, predictions, the proof and the pictures."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_array, validate_data

from sosmix._data.arrays import column_names, is_dask, matched_by_name, with_nan
from sosmix._data.design import Design
from sosmix._data.recording import Recording
from sosmix._data.rows import Rows, all_rows
from sosmix._data.sketch import Sketch
from sosmix._data.sources import categories_of, rows_of
from sosmix._estimators.common import FittedEstimator
from sosmix._estimators.pipeline.options import Options
from sosmix._fit.inference.classes import bivariate_residuals
from sosmix._fit.inference.cutoffs import Cutoff
from sosmix._fit.inference.outcomes import OutcomeComparison
from sosmix._fit.inference.outlying import Outlying
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._encoding import Encoder, as_metadata
from sosmix.families._mixed import categorical_columns

if TYPE_CHECKING:
    from sosmix._proofs.peaks import Peaks
    from sosmix._proofs.proof import ComponentProof


class RowEstimator(FittedEstimator):
    @property
    def covariance_type_(self) -> str | None:
        """The structure that was chosen for Gaussian or Student components."""
        return self._fitted.estimate.covariance_type

    def is_outlier(self, X: Any, **metadata: Any) -> Array:
        """A mask (N,) of the rows that are less likely than all but one in 10,000 of those that the fit would make."""
        return self.mixture_._rowwise(self._new_rows(X), Outlying(self.mixture_), bool, None, as_metadata(**metadata))

    def cutoffs(self, confidence: float = 0.95) -> tuple[Cutoff, ...]:
        """In one column: the values at which the likeliest group changes, with their intervals."""
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
        return self._fitted.cutoffs(confidence)

    def impute(self, X: Any, **metadata: Any) -> Any:
        """X with each missing cell's expectation given the rest of its row, or its likeliest category.

        A pandas frame gives a frame, and anything else an array.
        """
        filled = self.mixture_.impute(self._new_rows(X), **metadata)
        if hasattr(X, "iloc") and X.ndim == 2 and not is_dask(X):
            return type(X)(filled, index=X.index, columns=X.columns).infer_objects()
        return filled[:, 0] if filled.shape[1] == 1 and np.ndim(X) == 1 else filled

    def plot(self, X: Any = None, **metadata: Any) -> Any:
        """A Matplotlib figure: the groups over the rows X, by default those fitted, and the evidence for each K."""
        from sosmix._report import plot_fit

        fit = self._description()
        if X is not None:
            fit = replace(fit, rows=self._rows(X, None, metadata).reduce(Sketch.of), noise=None)
        return plot_fit(fit)

    def _for_rows(
        self, options: Options, X: Any, metadata: dict[str, Any], designs: tuple[Design, ...] = ()
    ) -> Options:
        """With the recording and the categories of these validated rows."""
        limits, truncation = (getattr(self, name, None) for name in ("detection_limits", "truncation"))
        names = {name: None for name, given in metadata.items() if given is not None and name != "labels"}
        columns = list(getattr(self, "feature_names_in_", ()))
        recording = Recording.of(self.n_features_in_, limits, truncation, names, columns)
        if (covariates := metadata.get("covariates")) is not None:
            recording = replace(recording, designs=designs or (Design.of("covariates", covariates),))
        return options.for_rows(recording, partial(categories_of, X), columns)

    def _rows(self, X: Any, sample_weight: Any, metadata: dict[str, Any]) -> Rows:
        """New ones, as the fitted mixture reads them."""
        encoder = Encoder(self.mixture_.family, self.mixture_._recording)
        self.mixture_._recording.warn_of_lacking(metadata)
        return rows_of(self._new_rows(X), sample_weight, encoder, self._by_row(metadata))

    def _encoded_rows(self, X: Any, sample_weight: Any, options: Options, metadata: dict[str, Any]) -> Rows:
        """Those of a fit."""
        return rows_of(X, sample_weight, options.encoder, self._by_row(metadata))

    def _by_row(self, metadata: dict[str, Any]) -> dict[str, Any]:
        """As the encoder takes it."""
        others = as_metadata(**{name: given for name, given in metadata.items() if name != "labels"})
        others = matched_by_name(others, list(getattr(self, "feature_names_in_", ())))
        return others if metadata.get("labels") is None else others | {"labels": metadata["labels"]}

    def _new_rows(self, X: Any) -> Any:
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


class MixtureEstimator(RowEstimator):
    """One whose groups are latent."""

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

    def predict(self, X: Any, **metadata: Any) -> Array:
        """The most probable group of each row, shape (N,). Give `censored=`, `exposure=` and the like as in `fit`."""
        return self.mixture_.predict(self._new_rows(X), **metadata)

    def predict_proba(self, X: Any, **metadata: Any) -> Array:
        """The probability of each group for each row, shape (N, K)."""
        return self.mixture_.predict_proba(self._new_rows(X), **metadata)

    def compare_outcome(self, X: Any, outcome: Any, sample_weight: Any = None, **metadata: Any) -> OutcomeComparison:
        """The mean of an outcome (N,) in each group, or the shares of its categories, corrected for misclassification.

        The outcome must have taken no part in the fit. Rows that lack it are left out.
        """
        return self._compared(X, all_rows(self._rows(X, None, metadata))[0], sample_weight, outcome)

    @property
    def bivariate_residuals_(self) -> Array:
        """Shape (n, n): how far each pair of columns of categories depends on each other beyond what the groups
        explain. Values above about 4 are suspect."""
        return bivariate_residuals(self.mixture_, self._shown_rows)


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
