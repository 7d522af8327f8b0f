"""The distances by name."""

from sosmix._relaxation.distance import Distance
from sosmix._relaxation.total_variation import TotalVariation
from sosmix._relaxation.wasserstein import Wasserstein

_DISTANCES = {distance.name: distance for distance in (Wasserstein(), TotalVariation())}


def as_distance(name: str) -> Distance:
    if not isinstance(name, str) or name.lower() not in _DISTANCES:
        raise ValueError(f"Unknown distance {name!r}. Choose 'w2' or 'tv'.")
    return _DISTANCES[name.lower()]
