"""The one base of the models that wrap another. It forwards everything, so each overrides only what it changes."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from sosmix._data.batch import Batch
from sosmix._types import Array
from sosmix.families._emissions.component import Collect, Component, Parameters, pooled_averages
from sosmix.families._emissions.observations import Observations

if TYPE_CHECKING:
    from sosmix.families._base import Family


def _forwarded(name: str) -> Any:
    return property(lambda self: getattr(self.inner, name))


class Wrapped(Component):
    inner: Component

    def inner_statistics(self, statistics: Array) -> Array:
        return statistics

    def inner_parameters(self, parameters: Parameters) -> Parameters:
        return parameters

    # What takes neither statistics nor parameters.
    name = _forwarded("name")
    has_heavy_tails = _forwarded("has_heavy_tails")
    has_pattern = _forwarded("has_pattern")
    takes_intervals = _forwarded("takes_intervals")
    coordinates = _forwarded("coordinates")
    positive = _forwarded("positive")
    slow = _forwarded("slow")
    cost = _forwarded("cost")
    collapsing_rows = _forwarded("collapsing_rows")
    narrowing_parameters = _forwarded("narrowing_parameters")
    initializer = _forwarded("initializer")
    core = _forwarded("core")
    core_rows = _forwarded("core_rows")
    category_lead = _forwarded("category_lead")
    proposals = _forwarded("proposals")
    least_rows = _forwarded("least_rows")
    prior_discount = _forwarded("prior_discount")

    def observe(self, batch: Batch, weights: Array) -> Observations:
        return self.inner.observe(batch, weights)

    def n_parameters(self, count: int) -> int:
        return self.inner.n_parameters(count)

    def is_given(self, parameters: Parameters) -> Array | bool:
        return self.inner.is_given(self.inner_parameters(parameters))

    def evaluate(self, data: Observations, parameters: Parameters, log_weights: Array) -> tuple[Array, Collect]:
        return self.inner.evaluate(data, self.inner_parameters(parameters), log_weights)

    def share_out(self, data: Observations, parameters: Parameters, joint: Array) -> Array:
        return self.inner.share_out(data, self.inner_parameters(parameters), joint)

    def maximize(self, statistics: Array, parameters: Parameters | None) -> Parameters:
        return self.inner.maximize(self.inner_statistics(statistics), parameters and self.inner_parameters(parameters))

    def mixing_weights(self, statistics: Array) -> Array:
        return self.inner.mixing_weights(self.inner_statistics(statistics))

    def population_weights(self, parameters: Parameters, log_weights: Array) -> Array:
        return self.inner.population_weights(self.inner_parameters(parameters), log_weights)

    def members(self, parameters: Parameters) -> tuple[Family, Array]:
        return self.inner.members(self.inner_parameters(parameters))

    def tangents(self, parameters: Parameters) -> Array:
        return self.inner.tangents(self.inner_parameters(parameters))

    def logits(self, parameters: Parameters) -> Array | None:
        return self.inner.logits(self.inner_parameters(parameters))

    def noise_level(self, parameters: Parameters) -> float | None:
        return self.inner.noise_level(self.inner_parameters(parameters))

    def overshoots(self, before: Parameters, after: Parameters) -> Array | bool:
        return self.inner.overshoots(self.inner_parameters(before), self.inner_parameters(after))

    def rounding_loss(self, statistics: Array, parameters: Parameters) -> Array:
        return self.inner.rounding_loss(self.inner_statistics(statistics), self.inner_parameters(parameters))

    def log_volumes(self, statistics: Array, parameters: Parameters) -> Array:
        return self.inner.log_volumes(self.inner_statistics(statistics), self.inner_parameters(parameters))

    def notes(self, statistics: Array, parameters: Parameters) -> list[str]:
        return self.inner.notes(self.inner_statistics(statistics), self.inner_parameters(parameters))


class Appended(tuple[Array, ...]):
    """The inner model's arrays, by their names too, and then one of the wrapper's own."""

    _make_inner: Any

    @classmethod
    def to(cls, inner: Parameters, own: Array) -> Appended:
        made = cls([*inner, own])
        made._make_inner = inner._make
        return made

    def _make(self, arrays: Any) -> Appended:
        *inner, own = arrays
        return self.to(self._make_inner(inner), own)

    @property
    def inner(self) -> Parameters:
        return self._make_inner(self[:-1])

    @property
    def own(self) -> Array:
        return self[-1]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.inner, name)


class Extended(Wrapped):
    """With parameters of its own, which are `Appended`, and plain averages after the inner model's statistics."""

    @property
    @abstractmethod
    def n_appended(self) -> int:
        """Statistics."""

    @abstractmethod
    def maximize_own(self, averages: Array, counts: Array) -> Array:
        """Its own parameters (B, K, ...), from its statistics and the components' counts (B, K, 1)."""

    def inner_statistics(self, statistics: Array) -> Array:
        return statistics[..., : statistics.shape[-1] - self.n_appended]

    def own_statistics(self, statistics: Array) -> Array:
        return statistics[..., statistics.shape[-1] - self.n_appended :]

    def inner_parameters(self, parameters: Appended) -> Parameters:
        return parameters.inner

    def maximize(self, statistics: Array, parameters: Appended | None) -> Appended:
        own = self.maximize_own(self.own_statistics(statistics), statistics[:, :, :1])
        return Appended.to(super().maximize(statistics, parameters), own)

    def pooled(self, first: Array, second: Array) -> Array:
        result = pooled_averages(first, second)
        self.inner_statistics(result)[:] = self.inner.pooled(
            self.inner_statistics(first), self.inner_statistics(second)
        )
        return result
