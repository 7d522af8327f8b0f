"""Components that sit on a spike become point masses, which give that very value back."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_NEARLY_ALL = 0.99
_LISTED = 3


@dataclass(frozen=True)
class Spike:
    component: int
    column: int
    value: float
    is_exclusive: bool
    """Whether no other kind of component shares in the value, so that a point mass changes no row's label."""


def spikes_held(mixture: Mixture, sketch: Sketch, values: Array) -> list[Spike]:
    """Among the `values` (s, n), or NaN, those on which a component has all its weight."""
    shares, found = mixture._posterior(sketch.batch)[1] * sketch.weights, []
    totals = shares.sum(axis=1)
    for place, column in zip(*np.nonzero(~np.isnan(values)), strict=True):
        on_value = shares @ (sketch.rows[:, column] == values[place, column])
        sitting = np.flatnonzero((on_value > (1 - 1e-4) * totals) & (totals > 1))
        is_exclusive = bool(on_value[sitting].sum() > _NEARLY_ALL * on_value.sum())
        found += [Spike(int(k), int(column), float(values[place, column]), is_exclusive) for k in sitting]
    return sorted(found, key=lambda spike: (spike.component, spike.column))


def with_point_masses(mixture: Mixture, spikes: Sequence[Spike]) -> tuple[Array, Array]:
    """θ (K, p), and a mask of its entries that the point masses fix. Some component must keep a density."""
    theta, fixed = mixture.parameters.copy(), np.zeros(mixture.parameters.shape, dtype=bool)
    for spike in spikes:
        positions = mixture._point_mass_entries(spike.column)
        if positions and spike.is_exclusive:
            theta[spike.component, positions] = [spike.value] + [0] * (len(positions) - 1)
            fixed[spike.component, positions] = True
    return (mixture.parameters, fixed & False) if fixed.any(axis=1).all() else (theta, fixed)


def spike_notes(spikes: Sequence[Spike], numbers: Array, shares: Array, names: Sequence[str]) -> Iterator[str]:
    """`numbers` and `shares` (K,) are each component's place in the result and its weight."""
    components = sorted({spike.component for spike in spikes}, key=lambda k: -shares[k])
    for k in components[:_LISTED]:
        own = [f"{spike.value:.10g} in {names[spike.column]}" for spike in spikes if spike.component == k]
        more = f", and likewise in {len(own) - _LISTED} more columns" * (len(own) > _LISTED)
        yield (
            f"Component {numbers[k]} is a spike: its rows, {shares[k]:.1%} of all, repeat exactly the value "
            f"{', '.join(own[:_LISTED])}{more}. Check whether that is a measurement or a code."
        )
    if len(components) > _LISTED:
        yield f"{len(components) - _LISTED} more component(s) are spikes."
