"""The fitted attributes of a fit by maximum likelihood, and those of `MomentMixture`."""

from functools import partial

import numpy as np

from sosmix._data.arrays import read_only
from sosmix._data.batch import Batch
from sosmix._data.rows import MappedRows, Rows
from sosmix._estimators.common import FittedEstimator
from sosmix._estimators.pipeline.by_likelihood import total_log_likelihood
from sosmix._estimators.pipeline.weighting import WeightTotals
from sosmix._estimators.rows import MixtureEstimator
from sosmix._fit.inference import StandardErrors
from sosmix._fit.matching import MomentEvidence
from sosmix._fit.search import Evidence
from sosmix._sos.certificate import Certificate
from sosmix._types import Array
from sosmix.families._ellipsoid import Ellipsoid


class LikelihoodAttributes(FittedEstimator):
    weight_type: str
    sample_size: float | None

    @property
    def weights_(self) -> Array:
        """Shape (K,)."""
        return self.mixture_.weights

    @property
    def n_parameters_(self) -> int:
        return self._fitted.estimate.n_parameters

    @property
    def log_likelihood_(self) -> float | None:
        """The total over all rows; None for a fit to moments alone."""
        return self._fitted.estimate.log_likelihood

    @property
    def evidence_(self) -> tuple[Evidence, ...] | tuple[MomentEvidence, ...]:
        """The best fit for each K that was tried. Those far from the best are finished when this is first read."""
        return self._fitted.evidence

    @property
    def standard_errors_(self) -> StandardErrors | None:
        """Of the `weights`, `parameters` and `means`; None where there are none to give."""
        return self._fitted.standard_errors

    @property
    def p_value_(self) -> float | None:
        """Of a test of fit: small if the data are not from such a mixture. None where no test is possible."""
        return self._fitted.p_value

    @property
    def n_iter_(self) -> int:
        """The EM steps of the final refinement."""
        return self._fitted.estimate.n_iter

    def _totals_of(self, rows: Rows) -> tuple[float, float]:
        """The log-likelihood and the sample size. Weights are read as in the fit."""
        rows, weighting = MappedRows(rows, Batch.informative), self._fitted.weighting
        total, weights = rows.reduce(partial(total_log_likelihood, self.mixture_)), rows.reduce(WeightTotals.of)
        if self.weight_type == "sampling" or (weighting is not None and weighting.is_sampling):
            size = self.sample_size or weights.effective_size
        else:
            size = self.n_samples_ if weights.are_relative and self.n_samples_ else weights.total
        return total * size / weights.total, size


class FittedAttributes(LikelihoodAttributes, MixtureEstimator):
    @property
    def certificate_(self) -> Certificate:
        """The proven bound on any mixture's distance, computed when first read; print it."""
        return self._fitted.certificate

    @property
    def means_(self) -> Array:
        """Shape (K, n)."""
        return self.mixture_.means

    @property
    def covariances_(self) -> Array:
        """Shape (K, n, n), for every family and covariance type."""
        return self.mixture_.covariances

    @property
    def precisions_cholesky_(self) -> Array:
        """Upper triangular U (K, n, n) with U Uᵀ the inverse of each covariance; 0 in the columns of a point mass."""
        return read_only(
            np.array([Ellipsoid.of(*pair).whitener.T for pair in zip(self.means_, self.covariances_, strict=True)])
        )

    @property
    def precisions_(self) -> Array:
        """Shape (K, n, n)."""
        factors = self.precisions_cholesky_
        return read_only(factors @ factors.mT)

    @property
    def lower_bound_(self) -> float | None:
        """The mean log-likelihood, under scikit-learn's name. The proven bound is `certificate_.lower_bound`."""
        return None if self.log_likelihood_ is None or not self.n_samples_ else self.log_likelihood_ / self.n_samples_

    @property
    def spectrum_(self) -> Array | None:
        """The eigenvalues of the means' moment matrix in the relaxation that starts a search, largest first."""
        return self._fitted.spectrum
