"""Families of distributions for the components of a mixture."""

from sosmix.families import _mixed, _random_effects, _warped  # noqa: F401  Saved results name these.
from sosmix.families._base import Family
from sosmix.families._beta import Beta
from sosmix.families._beta_binomial import BetaBinomial, BetaBinomialByRow
from sosmix.families._binomial import Binomial, BinomialByRow
from sosmix.families._categorical import Categorical
from sosmix.families._coordinate import CoordinateFamily
from sosmix.families._gamma import EstimatedGamma, Exponential, Gamma
from sosmix.families._gaussian import FullGaussian, Gaussian, KnownCovarianceGaussian, SphericalGaussian
from sosmix.families._lognormal import LogNormal
from sosmix.families._multinomial import DirichletMultinomial, Multinomial
from sosmix.families._negative_binomial import EstimatedNegativeBinomial, NegativeBinomial
from sosmix.families._poisson import Poisson
from sosmix.families._product import Product
from sosmix.families._student import Student
from sosmix.families._von_mises import VonMises
from sosmix.families._von_mises_fisher import VonMisesFisher
from sosmix.families._weibull import Weibull
from sosmix.families._zero_inflated import ZeroInflated

__all__ = [
    "Beta",
    "BetaBinomial",
    "BetaBinomialByRow",
    "Binomial",
    "BinomialByRow",
    "Categorical",
    "CoordinateFamily",
    "DirichletMultinomial",
    "EstimatedGamma",
    "EstimatedNegativeBinomial",
    "Exponential",
    "Family",
    "FullGaussian",
    "Gamma",
    "Gaussian",
    "KnownCovarianceGaussian",
    "LogNormal",
    "Multinomial",
    "NegativeBinomial",
    "Poisson",
    "Product",
    "SphericalGaussian",
    "Student",
    "VonMises",
    "VonMisesFisher",
    "Weibull",
    "ZeroInflated",
]
