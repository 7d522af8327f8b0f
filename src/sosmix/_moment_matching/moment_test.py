"""The χ² test of a model against a sample's moments."""

import numpy as np
from scipy.special import chdtrc

from sosmix._moment_matching.candidates import Candidates
from sosmix._moment_matching.conditions import Conditions
from sosmix._moment_matching.objective import Objective
from sosmix._moment_matching.polish import polish
from sosmix._moment_matching.search import Hypothesis
from sosmix._moment_matching.weighting import reference_weighting


def moment_test(
    conditions: Conditions, model: Hypothesis, fitted: Candidates, n_samples: float
) -> tuple[float, int, float | None]:
    """The statistic, its degrees of freedom and the p-value (None without any), weighted by the fit's own moments.

    The variance of a high power comes from points too rare to be in the sample, so its mean is far from normal. The
    test therefore stops one degree above the first that over-determines the model, or at ½ log N if that is higher.
    """
    degrees = conditions.exponents.sum(axis=1)
    first = degrees[min(model.n_parameters, len(degrees) - 1)]
    for degree in range(min(max(first + 1, int(np.log(n_samples) / 2), 4), conditions.degree), conditions.degree + 1):
        weighting = reference_weighting(
            conditions.up_to(degree), [(1.0, model.parametrization, fitted)], n_samples**0.5
        )
        if weighting.rank > model.n_parameters or weighting.rank == len(weighting.conditions.values):
            break
    refitted = polish(Objective(model.parametrization, weighting), fitted, 1e-3 / max(n_samples, 100), iterations=20)
    statistic, freedom = n_samples * refitted.cost, max(weighting.rank - model.n_parameters, 0)
    return statistic, freedom, float(chdtrc(freedom, statistic)) if freedom else None
