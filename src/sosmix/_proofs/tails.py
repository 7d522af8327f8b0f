"""Two components among counts, from the tails of all rows.

If every mean is at least m, counts up to c are no more frequent than for the mean m, and likewise above. Exact binomial
tests at every c together bound both tails of the true distribution. They hold for all m at once, so m may be chosen
afterwards, and no rows are spent on choosing it. That matters for small counts, whose components overlap much.
"""

import numpy as np
from scipy.special import betainc

from sosmix._proofs.kinds import MeanFamily
from sosmix._types import Array

# Places for the boundary, in standard errors from the mean of the rows.
_BOUNDARIES = np.linspace(-4, 4, 161)
# Larger counts get too small a share of the risk to be worth a test.
_MOST_CUTS = 64


def two_tails(family: MeanFamily, values: Array, counts: Array) -> tuple[float, Array]:
    """A boundary, and the log-evidence (2,) for a mean below it and for one above it.

    `values` (M,) are distinct, and occur `counts` (M,) times.
    """
    total, mean = counts.sum(), np.average(values, weights=counts)
    places = mean + _BOUNDARIES * np.sqrt(np.average((values - mean) ** 2, weights=counts) / total)
    places = places[(family.support[0] < places) & (places < family.support[1])]
    if not len(places):
        return float(mean), np.zeros(2)
    cuts = np.arange(_MOST_CUTS)
    below = (values <= cuts[:, None]) @ counts
    shares = 1 / ((cuts + 1) * (cuts + 2))  # Of the risk. They sum to less than 1.
    evidence = []
    for seen, chances in zip((below, total - below), family.tails(cuts, places), strict=True):
        p_values = np.where(seen > 0, betainc(np.maximum(seen, 1), total - seen + 1, chances), 1.0)
        evidence.append(-np.log(np.clip((p_values / shares).min(axis=1), np.finfo(float).tiny, 1.0)))
    best = int(np.min(evidence, axis=0).argmax())
    return float(places[best]), np.array(evidence)[:, best]
