"""What the proof of a range may assume of a family in one column."""

from sosmix._types import Array
from sosmix.families._base import Family, is_own
from sosmix.families._gaussian import Gaussian, NormalColumns
from sosmix.families.protocols import HasNaturalForm


def is_closed_under_blur(family: Family) -> bool:
    """Whether θ is a mean and a spread, with each member a mixture of narrower ones, down to points."""
    return type(family) is Gaussian


def has_ordered_cdfs(family: Family) -> bool:
    """Whether each parameter moves the distribution function one way, while the others stay."""
    is_natural = isinstance(family, HasNaturalForm) and len(family.parameter_names(1)) == 1
    return is_own(family) and (is_natural or isinstance(family, NormalColumns))


def normal_deviation(family: Family, theta: Array) -> float | None:
    """σ of one member θ whose cdf is Φ((x − θ₀) / σ), in x or in its logarithm. None for any other."""
    own, (parameters,) = family.marginal(theta[None], 0)
    return float(own._sigma(parameters[1])) if isinstance(own, NormalColumns) else None
