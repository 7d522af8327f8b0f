"""The `MixtureRegression` class."""

from __future__ import annotations

import warnings
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_consistent_length, column_or_1d, validate_data

from sosmix import _criteria as criteria
from sosmix._data.arrays import as_weights, is_absent, with_nan
from sosmix._data.batch import Batch
from sosmix._data.categories import columns_with_words
from sosmix._data.design import Design
from sosmix._data.recording import Recording
from sosmix._data.rows import LocalRows, Rows
from sosmix._data.subjects import by_subject
from sosmix._estimators.attributes import LikelihoodAttributes
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.state import for_regression, regression_state
from sosmix._files import PathLike
from sosmix._fit.inference.outcomes import OutcomeComparison
from sosmix._types import Array
from sosmix.families._encoding import Encoder, as_metadata
from sosmix.families._regression import regression_of

_METADATA = ("groups", "covariates", "censored", "upper", "truncation", "exposure", "trials")
_SCORED = ("covariates", "exposure", "trials")


class MixtureRegression(RegressorMixin, LikelihoodAttributes):
    """Several regressions of y on X, mixed among the rows, and their number. No seed is involved.

    X is an array (N, p) or a frame, whose columns of text or categories get an indicator for each value but the first.
    Each component has an intercept. A row with a missing predictor or response is left out.

    Args:
        n_components: K, or "auto".
        family: Of the response: "gaussian", "student", "lognormal"; with a log link "poisson", "negative-binomial",
            "gamma", "weibull"; with a logit link "binomial", "beta-binomial", "beta".
        shared: The columns, by name or position, whose coefficients are the same in all components. True for all.
        random: With `groups=`, what differs by subject within a component: "intercept" and any columns of X, None for
            nothing, or "auto" to choose by the criterion.
        reference: The component against which the covariates' odds are given.
        criterion: How K is chosen: "bic", "icl" or "aic".
        max_components: The largest K to consider; by default 12.
        outliers, detection_limits, truncation, weight_type, sample_size: For the response, as in `MomentMixture`.
    """

    __metadata_request__fit: ClassVar = dict.fromkeys(_METADATA, True)
    __metadata_request__score: ClassVar = dict.fromkeys(_SCORED, True)

    def __init__(
        self,
        n_components: int | str = "auto",
        family: Any = "gaussian",
        *,
        shared: Any = None,
        random: Any = "auto",
        reference: int = 0,
        criterion: str = "bic",
        max_components: int | None = None,
        outliers: str = "auto",
        detection_limits: Any = None,
        truncation: Any = None,
        weight_type: str = "auto",
        sample_size: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.shared = shared
        self.random = random
        self.reference = reference
        self.criterion = criterion
        self.max_components = max_components
        self.outliers = outliers
        self.detection_limits = detection_limits
        self.truncation = truncation
        self.weight_type = weight_type
        self.sample_size = sample_size

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        covariates: Any = None,
        censored: Any = None,
        upper: Any = None,
        truncation: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> Self:
        """`groups` (N,) names each row's subject, whose rows then share a component. Weights and covariates are the
        subject's. The other arguments describe y, as in `MomentMixture.fit`."""
        self.__dict__.pop("_state", None)
        if y is None:
            raise ValueError("MixtureRegression requires y to be passed, but the target y is None.")
        metadata = dict(
            zip(_METADATA, (groups, covariates, censored, upper, truncation, exposure, trials), strict=True)
        )
        options, X = Options.checked(self.get_params(deep=False)), self._predictors(X, reset=True)
        designs = [
            Design.of(role, own) for role, own in (("predictors", X), ("covariates", covariates)) if own is not None
        ]
        given = {name: None for name, own in metadata.items() if own is not None}
        recording = Recording.of(1, self.detection_limits, self.truncation, given)
        options = for_regression(options, recording, designs, self.shared, self.random, has_trials=trials is not None)
        batch, name = _encoded(options.encoder, X, y, metadata), getattr(y, "name", None)
        rows = LocalRows.in_memory(batch, as_weights(sample_weight, len(batch)))
        return self._keep(regression_state(rows, options, name if isinstance(name, str) else "y"))

    def _predictors(self, X: Any, *, reset: bool = False) -> Any:
        """A frame stays one, for its names."""
        if not reset:
            _ = self._fitted
        if hasattr(X, "iloc") and X.ndim == 1:
            X = X.to_frame()
        if hasattr(X, "iloc") or (isinstance(X, list | np.ndarray) and any(columns_with_words(X))):
            return validate_data(
                self, X if hasattr(X, "shape") else np.array(X, object), reset=reset, skip_check_array=True
            )
        return validate_data(self, with_nan(X), reset=reset, dtype=np.float64, ensure_all_finite="allow-nan")

    def _batch(self, X: Any, y: Any, metadata: dict[str, Any]) -> Batch:
        X = self._predictors(X)
        self.mixture_._recording.warn_of_lacking(metadata)
        return _encoded(Encoder(self.mixture_.family, self.mixture_._recording), X, y, metadata)

    def _rows(self, X: Any, y: Any, sample_weight: Any, metadata: dict[str, Any]) -> Rows:
        batch = self._batch(X, y, metadata)
        return LocalRows.in_memory(*by_subject(batch, as_weights(sample_weight, len(batch)))[:2])

    @property
    def intercept_(self) -> Array:
        """Shape (K,), on the scale of the link. Components are ordered by their mean at the average predictors."""
        return self.mixture_.parameters[:, 0].copy()

    @property
    def coef_(self) -> Array:
        """Shape (K, p), for the `coef_names_`."""
        return self.mixture_.parameters[:, 1 : 1 + len(self.coef_names_)].copy()

    @property
    def coef_names_(self) -> tuple[str, ...]:
        return regression_of(self.mixture_.family).terms

    @property
    def shapes_(self) -> dict[str, Array]:
        """The response's other parameters (K,) by name, such as "sigma"."""
        size = len(self.random_names_)
        own = slice(1 + len(self.coef_names_), self.mixture_.parameters.shape[1] - size * (size + 1) // 2)
        return dict(zip(self.mixture_.parameter_names[own], self.mixture_.parameters.T[own].copy(), strict=True))

    @property
    def random_names_(self) -> tuple[str, ...]:
        """The q terms that differ by subject; none without random effects."""
        return regression_of(self.mixture_.family).random_names

    @property
    def random_covariances_(self) -> Array:
        """Of a subject's effects, shape (K, q, q). The intercept's is that where all predictors are 0."""
        return regression_of(self.mixture_.family).random_covariances(self.mixture_.parameters)

    def predict(self, X: Any, *, covariates: Any = None, exposure: Any = None, trials: Any = None) -> Array:
        """The expected response (N,), over all components. Without `exposure` or `trials`, it is for one unit."""
        means = self.predict_components(X, exposure=exposure, trials=trials)
        if (design := self.mixture_._recording.design("covariates")) is not None and covariates is not None:
            covariates = design.filled(design.matrix(design.coded(covariates), len(means)))
        elif design is not None:
            warnings.warn(
                "The fit had covariates, so each row takes the average weights. Give covariates=.", stacklevel=2
            )
        elif covariates is not None:
            raise ValueError("The fit had no covariates. Leave covariates= out, or fit with them.")
        return np.sum(means * np.exp(self.mixture_._log_weights(covariates)).T, axis=1)

    def score(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        covariates: Any = None,
        exposure: Any = None,
        trials: Any = None,
    ) -> float:
        """R² of `predict`, over the rows that have a response and all predictors."""
        given = dict(self.mixture_._recording.metadata)
        for name in (
            name for name, own in (("exposure", exposure), ("trials", trials)) if own is None and name in given
        ):
            raise ValueError(
                f"The fit had {name}=, and without it R² means nothing. Give it, or for cross-validation call "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        expected = self.predict(X, covariates=covariates, exposure=exposure, trials=trials)
        observed = column_or_1d(with_nan(y), dtype=float)
        check_consistent_length(observed, expected, sample_weight)
        kept = ~np.isnan(observed + expected)
        weights = None if sample_weight is None else np.asarray(sample_weight)[kept]
        return float(r2_score(observed[kept], expected[kept], sample_weight=weights))

    def predict_components(self, X: Any, *, exposure: Any = None, trials: Any = None) -> Array:
        """The expected response under each component, shape (N, K). NaN where a predictor is missing."""
        X, design = self._predictors(X), self.mixture_._recording.designs[0]
        means = regression_of(self.mixture_.family).expected_responses(
            self.mixture_.parameters, design.matrix(design.coded(X), len(X))
        )
        for name, amounts in (("exposure", exposure), ("trials", trials)):
            if amounts is not None and np.shape(amounts) not in ((), (len(X),), (len(X), 1)):
                raise ValueError(f"{name} has shape {np.shape(amounts)} for {len(X)} rows. Give one for each row.")
            means = means if amounts is None else means * np.reshape(np.asarray(amounts, float), (-1, 1))
        return means

    def responsibilities(self, X: Any, y: Any, **metadata: Any) -> Array:
        """The probability (N, K) of each component, given the row's response; with `groups=`, given its subject's."""
        batch, _, subjects = by_subject(self._batch(X, y, metadata), None)
        return self.mixture_._in_blocks(batch, self.mixture_._chances, width=self.n_components_)[subjects]

    def compare_outcome(
        self, X: Any, y: Any, outcome: Any, sample_weight: Any = None, **metadata: Any
    ) -> OutcomeComparison:
        """As in `MomentMixture`. With `groups=`, the outcome is the subject's, on any or all of its rows."""
        if "groups" in dict(self._fitted.estimate.mixture._recording.metadata) and metadata.get("groups") is None:
            raise ValueError("The fit had groups, whose rows are not independent. Give groups= here too.")
        return self._compared(X, self._batch(X, y, metadata), sample_weight, outcome)

    def log_likelihood(self, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> float:
        """The total over these rows. `score` is R², as for any regressor."""
        return self._totals_of(self._rows(X, y, sample_weight, metadata))[0]

    def bic(self, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> float:
        """Lower is better. With groups, the sample size is their number."""
        total, size = self._totals_of(self._rows(X, y, sample_weight, metadata))
        return criteria.bic(total, self.n_parameters_, size)

    def aic(self, X: Any, y: Any, sample_weight: Any = None, **metadata: Any) -> float:
        return criteria.aic(self.log_likelihood(X, y, sample_weight, **metadata), self.n_parameters_)

    def likelihood_ratio_test(
        self,
        X: Any,
        y: Any,
        n_bootstrap: int = 199,
        *,
        sample_weight: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = -1,
        progress: Any = True,
        **metadata: Any,
    ) -> Any:
        """The fitted K against K − 1, as in `MomentMixture`."""
        from sosmix._estimators.pipeline.ratio_test import likelihood_ratio_test

        return likelihood_ratio_test(
            self._state, self._rows(X, y, sample_weight, metadata), n_bootstrap, random_state, n_jobs, progress
        )

    def plot(self) -> Any:
        """A Matplotlib figure: the lines through the rows, and the evidence for each K."""
        from sosmix._report import plot_fit

        return plot_fit(self._description())

    def save(self, path: PathLike) -> None:
        """Write versioned JSON, atomically, for `load` and `sosmix predict`."""
        self.mixture_.save(path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """A saved model. It predicts, but has no rows, errors or evidence."""
        from sosmix._estimators.pipeline.state import saved_state

        state = saved_state(path)
        mixture = state.fitted.estimate.mixture
        found, names = (
            cls(mixture.n_components, regression_of(mixture.family).response),
            mixture._recording.designs[0].columns,
        )
        is_named = names != tuple(f"x{j + 1}" for j in range(len(names)))
        found._set_columns(len(names), names if is_named else None)
        return found._keep(state)


def _encoded(encoder: Encoder, X: Any, y: Any, metadata: dict[str, Any]) -> Batch:
    responses = column_or_1d(with_nan(y), warn=True)
    for name, own in (("y", responses), ("groups", groups := metadata.get("groups"))):
        if own is not None and np.shape(own) != (len(X),):
            raise ValueError(f"{name} has shape {np.shape(own)} for {len(X)} rows of X. Give one for each row.")
    found = as_metadata(**{name: own for name, own in metadata.items() if name != "groups"}, predictors=X)
    if groups is not None:
        names, codes = np.asarray(groups).tolist(), dict[Any, int]()
        for row in (row for row, name in enumerate(names) if is_absent(name)):
            raise ValueError(f"The group in row {row} is missing. Name one, or leave the row out.")
        found["groups"] = np.array([codes.setdefault(name, len(codes)) for name in names])
    return encoder(responses, **found)
