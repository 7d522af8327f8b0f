"""What a family is told about the rows, and the models that it offers for them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import cast

from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.standardization import Standardization
from sosmix.families._emissions.truncated import Truncated, reference_window
from sosmix.families._emissions.wrapped import Wrapped
from sosmix.families._sets.region import Region


@dataclass(frozen=True, eq=False)
class Request:
    sketch: Sketch
    units: Standardization
    covariance_type: str = "auto"
    region: Region | None = None
    added_variance: float = 0.0
    """To each column of each component, in the user's units."""
    fixed: Sequence[Mapping[str, float]] = ()
    """For each component that has some: the parameters that are held, by name."""
    skips_similar: bool = False
    """Whether to leave out models that differ little from others when the rows are plentiful."""

    @cached_property
    def rows(self) -> Array:
        """The values (m, n), roughly filled."""
        return self.sketch.batch.filled()

    @cached_property
    def observed(self) -> Callable[[Component], Component]:
        """From a model of all rows to that of the recorded ones, which is the same object at each call."""
        if self.sketch.batch.window_low is None:
            return lambda model: model
        return cache(partial(Truncated, reference=reference_window(self.sketch.batch)))


@dataclass(frozen=True, eq=False)
class ModelSet:
    """The models among which a search chooses."""

    models: Sequence[Component]
    initializers: Callable[[Component], Sequence[Component]] = lambda model: [model.initializer]
    """For each model, those whose partitions start it."""
    default: Component | None = None
    """The one to take when K is given and the rows allow."""
    further: Callable[[Component, Array, float], Sequence[Component]] = lambda *_: ()
    """More models, given the best of the first ones, its responsibilities (K, m) for the request's rows, and the
    number of all rows."""
    counts_up: bool = False
    """Whether K is counted up from one with the first model, since the initializers would ask for far too many."""

    def wrapped(self, wrap: Callable[[Component], Wrapped], *, with_initializers: bool = True) -> ModelSet:
        """Each model is wrapped once, so that it can stand for its cell in a table of fits."""
        once = cache(wrap)

        def bare(model: Component) -> Component:
            """An initializer may have been left so."""
            return cast(Wrapped, model).inner if type(model) is type(once(self.models[0])) else model

        def initializers(model: Component) -> Sequence[Component]:
            found = self.initializers(bare(model))
            return list(map(once, found)) if with_initializers else found

        def further(best: Component, responsibilities: Array, size: float) -> Sequence[Component]:
            return list(map(once, self.further(bare(best), responsibilities, size)))

        return ModelSet(
            list(map(once, self.models)), initializers, self.default and once(self.default), further, self.counts_up
        )
