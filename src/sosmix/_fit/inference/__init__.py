"""Standard errors and a test of fit for a mixture fitted by maximum likelihood."""

from sosmix._fit.inference.errors import StandardErrors
from sosmix._fit.inference.information import likelihood_standard_errors
from sosmix._fit.inference.smooth_test import goodness_of_fit

__all__ = ["StandardErrors", "goodness_of_fit", "likelihood_standard_errors"]
