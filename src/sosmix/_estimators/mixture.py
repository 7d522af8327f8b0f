"""The `MomentMixture` class."""

import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

from sklearn.base import DensityMixin

from sosmix import _criteria as criteria
from sosmix._data.arrays import column_names
from sosmix._data.moments import Moments
from sosmix._data.sources import rows_of
from sosmix._estimators.attributes import FittedAttributes
from sosmix._estimators.pipeline.given_start import start_from_arguments
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.state import State
from sosmix._estimators.pipeline.summary import summarize
from sosmix._threads import one_blas_thread
from sosmix._types import Array
from sosmix.families._encoding import Encoder
from sosmix.families._mixed import categories_by_column, with_categories

if TYPE_CHECKING:
    from sosmix._estimators.pipeline.ratio_test import LikelihoodRatioTest

_METADATA = ("labels", "censored", "upper", "truncation", "exposure", "trials", "errors", "covariates")
_START_ROWS = 20_000


class MomentMixture(DensityMixin, FittedAttributes):
    """The mixture that best fits data or moments, with its number of components and a proof of how many there are.

    The atoms of a Moment-SOS relaxation start a search by maximum likelihood, or by moment matching when there are no
    data. No seed is involved. X has shape (N, n), or (N,) for one column; it may be a frame or a Dask collection.
    NaN, NaT, NA and masked cells are missing, and each row counts by the cells that it has.

    Args:
        n_components: K, "auto", or "npmle" for the likeliest mixture of any order in a family of one parameter.
        family: A name such as "gaussian", "poisson" or "binomial:10", a `Family`, or a list with one for each column.
        covariance_type: For Gaussians: "auto", "spherical", "diag", "tied", "full", or an mclust code such as "VVE".
        distance: "w2" or "tv". "auto" takes the atoms from TV and the certificate from W2.
        refine: False returns the relaxation's atoms as they are.
        criterion: How K is chosen: "bic", "icl", "aic", the paper's "energy" rule, or "auto", which is BIC
            with a charge for components that could be chance.
        max_components: The largest K to consider.
        order: The order of the relaxations, or "auto".
        regularization: The weight ε of the regularizer that shapes the atoms. The certificate does not use it.
        bounds: (low, high) for each parameter of a component, in the data's units.
        parameter_set: A `ParameterSet`, or its constraints as text, in the data's units.
        fixed: One dict for each component that has parameters held, such as [{"m1": 0, "sigma1": 1}].
        reference: The component against which the covariates' odds are given.
        confine_to_support: Keep the relaxations' measures on the family's support, which tightens the bound.
        init: Where the search starts: "relaxation", "stitch" (from one-dimensional fits) or "k-means++".
        outliers: "auto" leaves a few wild rows out of a Gaussian fit, with a note; "keep" does not.
        weight_type: "frequency" if weights count repeats, "sampling" if they are a survey's, or "auto", with a note.
        sample_size: How many rows the weights stand for. By default the total of frequencies, and the effective
            sample size of sampling weights.
        resolution: The step to which values were rounded, or one for each column; 0 if exact. "auto" finds it.
        detection_limits: (low, high): a value at or past a limit is censored there. Each is None, a number, or one for
            each column. Or {column: (low, high)}, by name or position.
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

    # They describe the rows, so with scikit-learn's routing they always go along.
    __metadata_request__fit: ClassVar = dict.fromkeys(_METADATA, True)
    __metadata_request__score: ClassVar = dict.fromkeys(_METADATA, True)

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
        fixed: Any = None,
        reference: int = 0,
        confine_to_support: bool = False,
        init: str = "relaxation",
        outliers: str = "auto",
        sample_size: float | None = None,
        detection_limits: Any = None,
        truncation: Any = None,
        resolution: Any = "auto",
        weight_type: str = "auto",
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
        self.fixed = fixed
        self.reference = reference
        self.confine_to_support = confine_to_support
        self.init = init
        self.outliers = outliers
        self.sample_size = sample_size
        self.detection_limits = detection_limits
        self.truncation = truncation
        self.resolution = resolution
        self.weight_type = weight_type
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
        upper: Any = None,
        truncation: Any = None,
        exposure: Any = None,
        trials: Any = None,
        errors: Any = None,
        covariates: Any = None,
    ) -> Self:
        """Fit to the rows of X. `sample_weight` (N,) is read by `weight_type`; `y` is ignored.

        `labels` (N,) gives the components of some rows as whole numbers, with −1 or NaN for the others.
        `censored`, shaped like X, is True where the value is at least the one given, and −1 where it is at most that.
        `upper`, shaped like X, makes each cell the interval from X to there. An infinite or NaN end is open.
        `truncation` is (low, high), each shaped like X or None: each row's own limits, outside which it would not have
        been recorded.
        `exposure` (N,) or (N, n) makes Poisson and negative binomial means rates per unit, and `trials` is for the
        families "binomial" and "beta-binomial".
        `errors` are the known standard deviations (N, n) or covariances (N, n, n) of Gaussian errors of measurement.
        The fit is then the mixture without them.
        `covariates` (N, q), an array or a frame with numbers or categories, set each row's weights by a logit.
        """
        before: State | None = self.__dict__.pop("_state", None)
        start = before.fitted.estimate.mixture if before is not None and self.warm_start else None
        options = Options.checked(self.get_params(deep=False))
        checked = self._validated(X, options.family, reset=True, flat=y is None)
        metadata = dict(
            zip(_METADATA, (labels, censored, upper, truncation, exposure, trials, errors, covariates), strict=True)
        )
        options = self._for_rows(options, checked, metadata)
        rows = self._encoded_rows(checked, sample_weight, options, metadata)
        given = (self.means_init, self.weights_init, self.precisions_init)
        if start is not None and (start.n_features, options.n_components or start.n_components) != (
            self.n_features_in_,
            start.n_components,
        ):
            raise ValueError("warm_start needs the same columns and n_components as the last fit. Turn it off.")
        if start is None and any(part is not None for part in given):
            start = start_from_arguments(
                *given, options, rows.reduce(partial(summarize, options)).sketch.thinned(_START_ROWS)
            )
        state = State.of_rows(rows, replace(options, start=start), column_names(X))
        for item in state.fitted.evidence if self.verbose else ():
            print(item)
        return self._keep(state)

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None, **metadata: Any) -> Self:
        """Add rows to all seen so far, in bounded memory. The fit is made when it is next used."""
        before: State | None = vars(self).get("_state")
        if before is not None and before.summary is None:
            raise ValueError(
                "This model has no rows to add to: it was fitted to moments alone, or dropped them. Fit anew."
            )
        options = Options.checked(self.get_params(deep=False))
        checked = self._validated(X, options.family, reset=before is None, flat=y is None)
        if before is not None and before.options.recording is not None:  # The first rows have set the categories.
            known = categories_by_column(before.options.family, self.n_features_in_)
            options = replace(options, family=with_categories(options.family, known))
        earlier = before.options.recording if before is not None else None
        options = self._for_rows(options, checked, metadata, earlier.designs if earlier else ())
        for name in ("family", "order", "recording"):
            if before is not None and getattr(before.options, name) != getattr(options, name):
                raise ValueError(
                    f"The {name} has changed since the earlier rows were summarised for it. Set it back, or start "
                    "again with fit or a new MomentMixture."
                )
        rows = self._encoded_rows(checked, sample_weight, options, metadata)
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
        if self.n_components == "npmle":
            raise ValueError("'npmle' needs rows. Call fit on the data, or use n_components='auto'.")
        if self.detection_limits is not None or self.truncation is not None or self.fixed:
            raise ValueError(
                "fixed, detection_limits and truncation need rows. Call fit on the data, or leave them out."
            )
        return self._keep(State.of_moments(target, Options.checked(self.get_params(deep=False))))

    def fit_predict(self, X: Any, y: Any = None, sample_weight: Any = None, **named: Any) -> Array:
        metadata = {name: given for name, given in named.items() if name != "labels"}
        return self.fit(X, y, sample_weight, **named).predict(X, **metadata)

    def score_samples(self, X: Any, **metadata: Any) -> Array:
        """The log-density of each row, shape (N,)."""
        return self.mixture_.score_samples(self._new_rows(X), **metadata)

    def posterior_mean(self, X: Any, **metadata: Any) -> Array:
        """Each row's rate, probability or mean, shrunk toward the others'; with `errors=`, its true value."""
        return self.mixture_.posterior_mean(self._new_rows(X), **metadata)

    def posterior_interval(self, X: Any, confidence: float = 0.95, **metadata: Any) -> Array:
        """In one column: the ends (N, 2) around that. Except for an NPMLE, they take the mixture as known."""
        return self.mixture_.posterior_interval(self._new_rows(X), confidence, **metadata)

    def score(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        labels: Any = None,
        censored: Any = None,
        upper: Any = None,
        truncation: Any = None,
        exposure: Any = None,
        trials: Any = None,
        errors: Any = None,
        covariates: Any = None,
    ) -> float:
        """The mean log-likelihood of rows given as to `fit`."""
        metadata = dict(
            zip(_METADATA, (labels, censored, upper, truncation, exposure, trials, errors, covariates), strict=True)
        )
        total, size = self._totals(X, sample_weight, metadata)
        return total / size

    def bic(self, X: Any, sample_weight: Any = None, **metadata: Any) -> float:
        """The Bayesian information criterion on X; lower is better."""
        total, size = self._totals(X, sample_weight, metadata)
        return criteria.bic(total, self.n_parameters_, size)

    def aic(self, X: Any, sample_weight: Any = None, **metadata: Any) -> float:
        """Akaike's information criterion on X; lower is better."""
        return criteria.aic(self._totals(X, sample_weight, metadata)[0], self.n_parameters_)

    def likelihood_ratio_test(
        self,
        X: Any,
        n_bootstrap: int = 199,
        *,
        sample_weight: Any = None,
        random_state: Any = 0,
        n_jobs: int | None = -1,
        progress: Any = True,
        **metadata: Any,
    ) -> "LikelihoodRatioTest":
        """The fitted K against K − 1 on the rows X, by a parametric bootstrap that stops once the verdict is clear.

        `n_jobs` processes, by default one for each core, give the same result as one. `progress` is shown on a
        terminal, or is a function that takes a line of text.
        """
        from sosmix._estimators.pipeline.ratio_test import likelihood_ratio_test

        encoder = Encoder(self.mixture_.family, self.mixture_._recording.with_steps(()), awaits_steps=True)
        rows = rows_of(self._new_rows(X), sample_weight, encoder, self._by_row(metadata))
        return likelihood_ratio_test(self._state, rows, n_bootstrap, random_state, n_jobs, progress)

    def sample(self, n_samples: int = 1, random_state: Any = None) -> tuple[Array, Array]:
        """Random rows (N, n) and their components (N,)."""
        return self.mixture_.sample(n_samples, self.random_state if random_state is None else random_state)

    def _totals(self, X: Any, sample_weight: Any, metadata: dict[str, Any]) -> tuple[float, float]:
        for name, _ in self.mixture_._recording.metadata:
            if name in ("censored", "upper", "truncation") and metadata.get(name) is None:
                warnings.warn(
                    f"The fit had {name}=, and these rows have none. Give it, or for cross-validation call "
                    "sklearn.set_config(enable_metadata_routing=True).",
                    stacklevel=3,
                )
        return self._totals_of(self._rows(X, sample_weight, metadata))
