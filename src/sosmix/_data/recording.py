"""What holds for all rows: detection limits, truncation, and the step to which each column was rounded."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.design import Design
from sosmix._data.grids import is_on_grid
from sosmix._naming import argument, argument_name
from sosmix._types import Array

Ends: TypeAlias = tuple[tuple[float, ...], tuple[float, ...]]
"""The low and the high end of each column, infinite where there is none."""
_FIRST_METADATA = {"censored", "exposure", "trials"}
_SECOND_METADATA = _FIRST_METADATA | {"event", "upper", "truncation", "truncation_low", "truncation_high"}
"""The kinds that versions 1 and 2 of the saved format have."""
_IF_LACKING = {
    "exposure": ("an exposure", "each counts for 1"),
    "errors": ("known errors", "they count as exact"),
    "covariates": ("covariates", "each takes the average weights"),
}


@dataclass(frozen=True)
class Step:
    """One column's rounding. A limit of truncation on the grid always keeps its whole cell."""

    size: float
    intervals: Literal["all", "edge", "none"]
    """Which values stand for their cell. For the others the density is the same thing."""
    edge: float | None = None
    """Where the support starts."""
    absorbs_edge: bool = False
    """Whether values that round to the edge were recorded one step above it."""
    top: float | None = None
    """Where the support ends."""

    def __post_init__(self) -> None:
        is_valid = 0 < self.size < np.inf and self.intervals in ("all", "edge", "none")
        if not (is_valid and np.isfinite([self.edge or 0.0, self.top or 0.0]).all()):
            raise ValueError("A step of rounding is not valid.")


@dataclass(frozen=True)
class Recording:
    n: int
    detection_limits: Ends | None = None
    truncation: Ends | None = None
    metadata: tuple[tuple[str, str | None], ...] = ()
    """The arguments of `fit` that came with the rows, such as "exposure", each with its column's name in a file."""
    steps: tuple[Step | None, ...] = ()
    """One for each column, or none at all."""
    designs: tuple[Design, ...] = ()
    """Of the predictors and the covariates."""

    @classmethod
    def of(
        cls,
        n: int,
        detection_limits: Any = None,
        truncation: Any = None,
        metadata: Mapping[str, Any] | None = None,
        columns: Sequence[str] = (),
    ) -> Recording:
        limits, window = (
            _ends("detection_limits", detection_limits, n, columns),
            _ends("truncation", truncation, n, columns),
        )
        return cls(n, limits, window, tuple(dict(metadata or {}).items()))

    def with_steps(self, steps: Sequence[Step | None]) -> Recording:
        if len(steps) not in (0, self.n):
            raise ValueError(f"There are {len(steps)} steps of rounding for {self.n} column(s).")
        return replace(self, steps=tuple(steps) if any(steps) else ())

    def design(self, role: str) -> Design | None:
        return next((design for design in self.designs if design.role == role), None)

    @property
    def is_plain(self) -> bool:
        return self == Recording(self.n)

    def warn_of_lacking(self, metadata: Mapping[str, Any]) -> None:
        """For new rows that come with these arguments."""
        for name in (name for name, _ in self.metadata if name in _IF_LACKING and metadata.get(name) is None):
            what, effect = _IF_LACKING[name]
            warnings.warn(
                f"The fit had {what}, and these rows have none: {effect}. Give {argument(name)}.", stacklevel=4
            )

    def content(self, least_version: int = 1) -> tuple[int, dict[str, Any]]:
        """The oldest version of the saved format that can hold it, and JSON values for `restored`."""
        ends = {"detection_limits": self.detection_limits, "truncation": self.truncation}
        content: dict[str, Any] = {"beside": dict(self.metadata)} | {
            name: pair and [[end if np.isfinite(end) else None for end in side] for side in pair]
            for name, pair in ends.items()
        }
        steps, kinds = [step and asdict(step) for step in self.steps], content["beside"].keys()
        least_version = max(least_version, 4 * any(design.spread is not None for design in self.designs))
        if least_version > 2 or self.designs or kinds - _SECOND_METADATA or any(s and s.top for s in self.steps):
            return max(least_version, 3), content | {
                "steps": steps,
                "designs": [design.content() for design in self.designs],
            }
        if not self.steps and kinds <= _FIRST_METADATA:
            return 1, content
        return 2, content | {"steps": [step and {key: step[key] for key in step if key != "top"} for step in steps]}

    @classmethod
    def restored(cls, n: int, version: int, content: Mapping[str, Any]) -> Recording:
        plain = cls.of(n, content["detection_limits"], content["truncation"], content["beside"])
        plain = replace(plain, designs=tuple(map(Design.restored, content["designs"] if version > 2 else ())))
        return plain.with_steps([step and Step(**step) for step in content["steps"]] if version > 1 else ())

    def applied(self, batch: Batch) -> Batch:
        """With what may have been found only after the rows were encoded: the fill of missing covariates, a detection
        limit, and the steps of rounding. A second call changes nothing."""
        if batch.covariates is not None and (design := self.design("covariates")) is not None:
            batch = replace(batch, covariates=design.filled(batch.covariates))
        return self._rounded(self.censored(batch))

    def censored(self, batch: Batch) -> Batch:
        if self.detection_limits is None:
            return batch
        (low, high), values = np.array(self.detection_limits), batch.values
        is_low, is_high = batch.is_exact & (values <= low), batch.is_exact & (values >= high)
        if not (is_low | is_high).any():
            return batch
        lower, upper = batch._field("lower"), batch._field("upper")
        return replace(batch, lower=np.where(is_low, -np.inf, lower), upper=np.where(is_high, np.inf, upper))

    def _rounded(self, batch: Batch) -> Batch:
        """With rounded values as the intervals that they stand for."""
        if not self.steps:
            return batch
        sizes = np.array([step.size if step else 0.0 for step in self.steps])
        edges = np.array([-np.inf if not step or step.edge is None else step.edge for step in self.steps])
        tops = np.array([np.inf if not step or step.top is None else step.top for step in self.steps])
        is_coarse, at_edge = (
            np.array([bool(s and s.intervals == kind) for s in self.steps]) for kind in ("all", "edge")
        )
        values, half = batch.values, sizes / 2
        if batch.window_low is not None and batch.window_high is not None:
            on_grid = np.where(batch.is_exact, values, 0.0)
            low, high = (_half_cells(end, on_grid, sizes) for end in (batch.window_low, batch.window_high))
            batch = replace(batch, window_low=batch.window_low - low, window_high=batch.window_high + high)
        is_rounded = batch.is_exact & (is_coarse | at_edge & ((values == edges) | (values == tops)))
        if not (is_rounded.any() or is_coarse.any()):
            return batch
        lower, upper = (values if end is None else end for end in (batch.lower, batch.upper))
        if self.detection_limits is not None:  # What rounds to a limit is censored with the rest.
            low, high = np.array(self.detection_limits)
            lower, upper = (
                lower - half * (is_coarse & (lower == high) & (upper == np.inf)),
                upper + half * (is_coarse & (upper == low) & (lower == -np.inf)),
            )
        reach = np.array([1.5 if step and step.absorbs_edge else 0.5 for step in self.steps]) * sizes
        lower = np.where(is_rounded, np.where(values < edges + reach, -np.inf, values - half), lower)
        offsets = is_rounded @ -np.log(np.where(sizes > 0, sizes, 1))
        return replace(
            batch,
            values=values + is_rounded * half / 2 * (1.0 * (values == edges) - (values == tops)),
            lower=lower,
            upper=np.where(is_rounded, np.where(values + half < tops, values + half, np.inf), upper),
            offsets=offsets if batch.offsets is None else batch.offsets + offsets,
        )


def _half_cells(limits: Array, values: Array, sizes: Array) -> Array:
    """Half a step for each limit (m, n) that is a whole number of steps from its value."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return is_on_grid((limits - values) / sizes) * (sizes / 2)


def _ends(name: str, given: Any, n: int, columns: Sequence[str]) -> Ends | None:
    if given is None:
        return None
    keys = {key: j for j in range(n) for key in (j, *columns[j : j + 1])}
    for key in (key for key in given if key not in keys) if isinstance(given, Mapping) else ():
        raise ValueError(f"{name} names the column {key!r}, which the data lack. Give a name, or a position from 0.")
    try:
        sides = given
        if isinstance(given, Mapping):
            own = {keys[key]: pair for key, pair in given.items()}
            sides = zip(*(own.get(j, (None, None)) for j in range(n)), strict=True)
        low, high = (np.broadcast_to(np.array(side, dtype=float), n) for side in sides)
    except (TypeError, ValueError):
        by_row = " Give limits for each row to fit." * (name == "truncation")
        raise ValueError(
            f"{argument_name(name)} must be (low, high), each None, a number, or one for each of the {n} "
            f"column(s).{by_row}"
        ) from None
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    if not (low < high).all():
        raise ValueError(f"{argument_name(name)} must have its low end below its high end, not {given!r}.")
    return (tuple(low.tolist()), tuple(high.tolist())) if np.isfinite([low, high]).any() else None
