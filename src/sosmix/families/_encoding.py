"""From the user's rows, and what came beside them, to a table of cells."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosmix._data.arrays import as_samples_with_gaps, with_nan
from sosmix._data.categories import coded
from sosmix._data.cells import AT_LEAST, AT_MOST, EXACT, MISSING, Recording
from sosmix._types import Array
from sosmix.families._base import Family

_TAKERS = {"exposure": "poisson or negative-binomial", "trials": "binomial, without a number"}


@dataclass(frozen=True)
class Encoder:
    """Its errors count rows from 0, as "in row 7", so that a caller with an offset can renumber them."""

    family: Family
    recording: Recording

    def __call__(self, X: Any, **beside: Any) -> Array:
        categories = self.family._categories_by_column(self.recording.n)
        return self.of_numbers(coded(X, categories) if categories else X, **beside)

    def of_numbers(self, X: Any, censored: Any = None, exposure: Any = None, trials: Any = None) -> Array:
        """With categories as codes already."""
        (values, has_gaps), recording = as_samples_with_gaps(X), self.recording
        if values.shape[1] != recording.n:
            raise ValueError(f"The data have {values.shape[1]} column(s), but the mixture has {recording.n}.")
        kinds = self.family._amounts(recording.n)
        if trials is None and "trials" in kinds:
            raise ValueError(
                "The binomial family needs its trials. Give each row's with trials=, or one number as in 'binomial:10'."
            )
        given = (censored, exposure, trials, recording.detection_limits, recording.truncation)
        if not has_gaps and all(part is None for part in given):
            return values
        values, states = self._censored(values, censored)
        self._check_truncation(values, states)
        amounts = []
        if exposure is not None or trials is not None:
            amounts = [self._amounts(values, states, {"exposure": exposure, "trials": trials})]
        return np.hstack([np.where(states == MISSING, 0.0, values), states, *amounts])

    def _censored(self, values: Array, flags: Any) -> tuple[Array, Array]:
        states, is_missing = np.zeros(values.shape), np.isnan(values)
        if flags is not None:
            states = _beside("censored", flags, values.shape, may_be_flat=values.shape[1] == 1)
            _refuse(
                ~np.isin(states, (EXACT, AT_LEAST, AT_MOST)) & ~is_missing,
                "censored is {:g} {place}. Give True or 1 for at least this value, -1 for at most, and 0 for exactly.",
                states,
            )
        if self.recording.detection_limits is not None:
            low, high = np.array(self.recording.detection_limits)
            states = np.where((values <= low) & (states == EXACT), AT_MOST, states)
            states = np.where((values >= high) & (states == EXACT), AT_LEAST, states)
            values = np.where(states == AT_MOST, np.maximum(values, low), values)
            values = np.where(states == AT_LEAST, np.minimum(values, high), values)
        states = np.where(is_missing, MISSING, states)
        _refuse(
            (np.abs(states) == 1) & ~np.array(self.family._ordered_columns(values.shape[1])),
            "The cell {place} is censored, which is not supported for angles and categories. Make it missing.",
        )
        return values, states

    def _check_truncation(self, values: Array, states: Array) -> None:
        if self.recording.truncation is None:
            return
        low, high = window = np.array(self.recording.truncation)
        if (np.isfinite(window) & ~np.array(self.family._ordered_columns(len(low)))).any():
            raise ValueError("truncation is not supported for angles and categories. Give None for those columns.")
        is_continuous = ~np.array(self.family.discrete_columns(len(low)))
        is_past = is_continuous & ((values == high) & (states == AT_LEAST) | (values == low) & (states == AT_MOST))
        _refuse(
            (values < low) | (values > high) | is_past,
            "The value {:.10g} {place} lies outside the truncation, where nothing can have been recorded. Correct it, "
            "or widen the truncation.",
            values,
        )

    def _amounts(self, values: Array, states: Array, given: dict[str, Any]) -> Array:
        """1 where there is none. A count of 0 out of 0 says nothing, so its state becomes missing."""
        amounts, kinds = np.ones(values.shape), self.family._amounts(values.shape[1])
        for name in (name for name, own in given.items() if own is not None):
            if name not in kinds:
                raise ValueError(f"{name}= needs the family {_TAKERS[name]}, not {self.family._label}.")
            if self.recording.truncation is not None:
                raise ValueError(f"truncation is not supported together with {name}=. Leave out one or the other.")
            used = np.array([kind == name for kind in kinds]) & (states != MISSING)
            own = _beside(name, given[name], values.shape, may_be_flat=True)
            is_valid = (own >= 0) & (own < 1e70) & ((own == np.rint(own)) | (name == "exposure"))
            number = "a finite number" if name == "exposure" else "a whole number"
            _refuse(used & ~is_valid, f"The {name} {{place}} must be {number}, 0 or more, not {{:g}}.", own)
            if name == "trials":
                message = "There are {:g} successes {place}, more than its {:g} trials. Correct one or the other."
                _refuse(used & (values > own), message, values, own)
            message = "The count {place} is {:g}, but its exposure is 0. Correct one or the other."
            _refuse(used & (own == 0) & (values != 0), message, values)
            states[used & (own == 0)] = MISSING
            amounts = np.where(used & (own > 0), own, amounts)
        return amounts


def _beside(name: str, given: Any, shape: tuple[int, ...], *, may_be_flat: bool) -> Array:
    try:
        numbers = np.asarray(with_nan(given), dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers.") from None
    if numbers.shape == shape or (may_be_flat and numbers.shape in ((), shape[:1], (shape[0], 1))):
        return np.broadcast_to(numbers[:, None] if numbers.ndim == 1 else numbers, shape)
    unit = "row" if may_be_flat else "cell"
    raise ValueError(f"{name} has shape {numbers.shape} for data of shape {shape}. Give one for each {unit}.")


def _refuse(is_bad: Array, message: str, *quoted: Array) -> None:
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        raise ValueError(message.format(*(a[row, column] for a in quoted), place=f"in row {row}, column {column + 1}"))
