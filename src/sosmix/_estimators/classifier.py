"""The `MixtureClassifier` class."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import column_or_1d

from sosmix._data.arrays import column_names
from sosmix._data.batch import UNLABELLED
from sosmix._data.categories import categories_in, codes_of, columns_with_words, known_classes
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.state import State
from sosmix._estimators.rows import RowEstimator
from sosmix._types import Array
from sosmix.families._clusters import cluster_family
from sosmix.families._labelled import LabelledMixture


class MixtureClassifier(ClassifierMixin, RowEstimator):
    """A mixture for each known class, by which new rows are classified.

    Each class gets one or more Student-t components. Their number, and how much of their covariance is shared, are
    chosen by predicting withheld rows. X is as for `MomentClustering`: it may have missing cells and categories.

    Args:
        max_components: The most components of a class; by default 12.
        logarithms: Whether columns in which the classes are skewed may be put on a logarithmic scale.

    Attributes:
        classes_: The labels (C,), in the order of the columns of `predict_proba`.
    """

    def __init__(self, *, max_components: int | None = None, logarithms: bool = True) -> None:
        self.max_components = max_components
        self.logarithms = logarithms

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """`y` (N,) holds words or whole numbers. A row without a label has None or NaN, or −1 beside labels from 0."""
        self.__dict__.pop("_state", None)
        if y is None:
            raise ValueError("A classifier requires y to be passed, but the target y is None. Give each row's class.")
        options = Options.for_classes(self.max_components, self.logarithms)
        options = replace(options, family=cluster_family(columns_with_words(X)))
        checked, notes = self._validated(X, options.family, reset=True), list[str]()
        y = column_or_1d(np.asarray(y, dtype=None if hasattr(y, "dtype") else object), warn=True)
        if len(y) != checked.shape[0]:
            raise ValueError(f"There are {len(y)} labels for {checked.shape[0]} rows. Give one for each, or None.")
        classes = known_classes(categories_in(y), notes.append)
        codes = codes_of(y.tolist(), classes, lambda _: None)
        firsts = np.unique(codes, return_index=True)[1][: len(classes)]
        self.classes_ = np.array(
            y[firsts].tolist(),
            dtype=y.dtype
            if y.dtype.kind != "O"
            else None
            if len({type(own) for own in classes}) == 1 and not isinstance(classes[0], str)
            else object,
        )
        options = self._for_rows(options, checked, {})
        options = replace(options, classes=classes, notes=(*options.notes, *notes))
        rows = self._encoded_rows(checked, sample_weight, options, {"labels": np.nan_to_num(codes, nan=UNLABELLED)})
        return self._keep(State.of_rows(rows, options, column_names(X)))

    def predict_proba(self, X: Any) -> Array:
        """The probability of each of the `classes_` for each row, shape (N, C)."""
        return self.mixture_.predict_proba(self._new_rows(X)) @ np.eye(len(self.classes_))[self.mixture_.classes]

    def predict(self, X: Any) -> Array:
        """The likeliest class of each row, shape (N,)."""
        found = self.mixture_.predict(self._new_rows(X))
        return self.classes_[np.asarray(found)]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the labelled rows that get their own class."""
        given, known = np.ravel(np.asarray(y, dtype=object)), self.classes_.tolist()
        labels = [own for own in categories_in(given) if own != -1 or -1 in known]
        codes = codes_of(given.tolist(), tuple(dict.fromkeys([*known, *labels])), lambda _: None)
        weights = ~np.isnan(codes) * (1.0 if sample_weight is None else np.asarray(sample_weight))
        return float(np.average(codes == np.asarray(self.mixture_.predict(self._new_rows(X))), weights=weights))

    @property
    def class_components_(self) -> Array:
        """How many components each class has, shape (C,)."""
        assert isinstance(self.mixture_, LabelledMixture)
        return np.bincount(self.mixture_.labels, minlength=len(self.classes_))

    @property
    def confusion_(self) -> Array:
        """Shape (C, C): the rows of each class by the class that they were given while they were withheld.

        These same rows chose the model, so new ones do a little worse.
        """
        found, places = np.zeros((len(self.classes_),) * 2), self.mixture_.classes
        found[np.ix_(places, places)] = self._fitted.estimate.confusion
        return found
