"""Nearby measures on which no polynomial vanishes, for proofs about singular ones.

Leaving vanishing polynomials out gives the solver an accurate value, but rests on a decision about rank that rounding
can get wrong. Whether a dual point is feasible does not depend on the moments, so one found for a nearby measure with
all its polynomials proves a bound for the given one, and rests on no such decision.
"""

from dataclasses import dataclass, replace

import numpy as np

from sosmix._data.moments import Moments
from sosmix._data.moments.algebra import exponents, normal_moments
from sosmix._sos.relaxation.sides import RESOLUTION, Side, side_of
from sosmix._types import Array


@dataclass(frozen=True)
class Softening:
    mass: float
    """Of the diffuse measure that is added to each side."""
    share: float
    """Of that measure in the reference that sets the coordinates."""


def softened_side(measure: Moments, order: int, fallback_scale: Array, softening: Softening) -> tuple[Side, Array]:
    """The measure in coordinates with no vanishing polynomial, and the moments to add to it there."""
    measure, n, top = measure._truncated(2 * order), measure.n_features, 2 * order
    center, unit = measure.mean, np.where(measure.std > 0, measure.std, fallback_scale)
    unit = np.maximum(unit, RESOLUTION * np.abs(center))
    own = measure.about(center, unit)
    # Half of it is a Gaussian. The other half, the measure with each column times a noisy factor, reaches its tails.
    gaussian = normal_moments(np.zeros((1, n)), np.eye(n)[None], top)[0]
    powers = exponents(n, top)
    factors = np.prod(np.where(powers % 2, 0.0, 1.5**powers / (powers + 1)), axis=1)
    diffuse = replace(
        measure, _values=(gaussian + own * factors) / 2, _noise=np.zeros(len(own)), _center=center, _scale=unit
    )
    blend = replace(diffuse, _values=(1 - softening.share) * own + softening.share * diffuse._values)
    side = side_of(blend, order, unit)
    frame = side.space.frame
    added = softening.mass * diffuse.about(frame.center, frame.scale)
    return replace(side, moments=measure.about(frame.center, frame.scale), reference=side.moments), added
