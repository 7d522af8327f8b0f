"""The fitted attributes of `MomentMixture`."""

from sklearn.exceptions import NotFittedError

from sosmix._estimator.certificate import Certificate
from sosmix._estimator.fitted import Fitted
from sosmix._estimator.state import State
from sosmix._inference import StandardErrors
from sosmix._moment_matching import MomentEvidence
from sosmix._selection import Evidence
from sosmix._types import Array
from sosmix.families._mixture import Mixture


class FittedAttributes:
    _state: State

    def __sklearn_is_fitted__(self) -> bool:
        return "_state" in vars(self)

    @property
    def _fitted(self) -> Fitted:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("This MomentMixture is not fitted yet. Call fit, partial_fit or fit_moments first.")
        return self._state.fitted

    @property
    def mixture_(self) -> Mixture:
        """The fitted mixture, in the data's units, with its components ordered by mean."""
        return self._fitted.estimate.mixture

    @property
    def certificate_(self) -> Certificate:
        """What is proven; print it."""
        return self._fitted.certificate

    @property
    def n_components_(self) -> int:
        return self.mixture_.n_components

    @property
    def weights_(self) -> Array:
        """Shape (K,)."""
        return self.mixture_.weights

    @property
    def means_(self) -> Array:
        """Shape (K, n)."""
        return self.mixture_.means

    @property
    def covariances_(self) -> Array:
        """Shape (K, n, n), for every family and covariance type."""
        return self.mixture_.covariances

    @property
    def covariance_type_(self) -> str | None:
        """The Gaussian structure that was chosen."""
        return self._fitted.estimate.covariance_type

    @property
    def n_parameters_(self) -> int:
        return self._fitted.estimate.n_parameters

    @property
    def n_samples_(self) -> float | None:
        """The total weight of the rows; None for exact moments."""
        return self._fitted.n_samples

    @property
    def log_likelihood_(self) -> float | None:
        """The total over all rows; None for a fit to moments alone."""
        return self._fitted.estimate.log_likelihood

    @property
    def evidence_(self) -> tuple[Evidence, ...] | tuple[MomentEvidence, ...]:
        """The best fit for each K that was tried."""
        return self._fitted.estimate.evidence

    @property
    def standard_errors_(self) -> StandardErrors | None:
        """Of the `weights`, `parameters` and `means`; None where there are none to give."""
        return self._fitted.standard_errors

    @property
    def p_value_(self) -> float | None:
        """Of a test of fit: small if the data are not from such a mixture. None where no test is possible."""
        return self._fitted.p_value

    @property
    def spectrum_(self) -> Array | None:
        """The eigenvalues of the means' moment matrix in the relaxation that started the fit, largest first."""
        return self._fitted.estimate.spectrum

    @property
    def converged_(self) -> bool:
        return self._fitted.estimate.converged

    @property
    def n_iter_(self) -> int:
        """The EM steps of the final refinement."""
        return self._fitted.estimate.n_iter

    @property
    def notes_(self) -> tuple[str, ...]:
        """What to know about this fit: outliers left out, limits reached, close calls."""
        return self.mixture_.notes
