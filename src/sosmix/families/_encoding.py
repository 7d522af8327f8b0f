"""From the user's rows, and the arrays that came with them, to a batch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sosmix._data.arrays import as_samples_with_gaps, with_nan
from sosmix._data.batch import UNLABELLED, Batch
from sosmix._data.categories import coded
from sosmix._data.recording import Recording
from sosmix._naming import argument
from sosmix._types import Array
from sosmix.families._base import Family, families_by_column, supports
from sosmix.families._categorical import Categorical
from sosmix.families._mixed import categories_by_column
from sosmix.families._regression import response_of
from sosmix.families.protocols import Elliptical, GivenTheRow

_TAKERS = {"exposure": "poisson or negative-binomial", "trials": "binomial or beta-binomial, without a number"}
_METADATA = ("censored", "upper", "truncation", "exposure", "trials", "errors", "covariates", "predictors")


def as_metadata(**given: Any) -> dict[str, Any]:
    """Those arguments that were given, with `truncation` as its two ends, so that each is one array by row."""
    for name in given.keys() - set(_METADATA):
        raise TypeError(f"Unexpected argument {name!r}. With X, give {'=, '.join(_METADATA)}=.")
    if (window := given.pop("truncation", None)) is not None:
        if getattr(window, "ndim", 0) > 1 and window.shape[-1] == 2:
            window = window.to_numpy() if hasattr(window, "to_numpy") else window
            window = window[..., 0], window[..., 1]
        if not hasattr(window, "__len__") or len(window) != 2:
            raise ValueError("truncation must be (low, high), or an array with those two as its last axis.")
        given["truncation_low"], given["truncation_high"] = window
    return {name: own for name, own in given.items() if own is not None}


@dataclass(frozen=True)
class Encoder:
    """Its errors count rows from 0, as "in row 7", so that a caller with an offset can renumber them."""

    family: Family
    recording: Recording
    awaits_steps: bool = False
    """Whether the rounding is yet to be found, so that a zero may still turn out to stand for a small value."""
    is_strict: bool = False
    """Whether a category that the family lacks is refused. Otherwise it counts as missing, with a warning."""

    def __call__(self, X: Any, **metadata: Any) -> Batch:
        categories = categories_by_column(self.family, self.recording.n)
        for design in self.recording.designs:
            metadata |= (
                {design.role: design.coded(metadata[design.role], is_strict=self.is_strict)}
                if design.role in metadata
                else {}
            )
        return self.of_numbers(coded(X, categories, is_strict=self.is_strict) if categories else X, **metadata)

    def of_numbers(self, X: Any, **metadata: Any) -> Batch:
        """With categories as codes already. `metadata` is that of `as_metadata`, and `labels`."""
        (values, has_gaps), recording = as_samples_with_gaps(X, may_be_open="upper" in metadata), self.recording
        if values.shape[1] != recording.n:
            raise ValueError(f"The data have {values.shape[1]} column(s), but the mixture has {recording.n}.")
        batch = Batch(values, labels=_labels(metadata.get("labels"), len(values)))
        if has_gaps or recording.detection_limits is not None or not metadata.keys().isdisjoint({"censored", "upper"}):
            batch = self._with_intervals(batch, metadata.get("upper"), metadata.get("censored"))
        batch = self._with_windows(batch, metadata.get("truncation_low"), metadata.get("truncation_high"))
        batch = self._with_amounts(batch, {name: metadata[name] for name in _TAKERS if name in metadata})
        batch = self._with_designs(self._with_errors(batch, metadata.get("errors")), metadata)
        if batch.lower is not None and batch.is_exact.all():
            batch = replace(batch, lower=None, upper=None)
        batch = recording.applied(batch)
        batch = self.family.with_totals(batch) if isinstance(self.family, GivenTheRow) else batch
        is_log = np.array(self.family.log_columns(batch.n)) & self.awaits_steps
        values = np.where(is_log & (batch.values == 0), np.nan, batch.values) if is_log.any() else batch.values
        self.family.check_data(values)
        return batch

    def _with_intervals(self, batch: Batch, ends: Any, flags: Any) -> Batch:
        values = batch.values
        upper = values if ends is None else _by_cell("upper", ends, values.shape)
        lower, upper = np.where(np.isnan(values), -np.inf, values), np.where(np.isnan(upper), np.inf, upper)
        message = "The upper end {:.10g} {place} is below its lower end {:.10g}. Swap them, or leave an open end empty."
        _refuse((upper < lower) | np.isneginf(upper) | np.isposinf(lower), message, upper, lower)
        if flags is not None:
            sides = _by_cell("censored", flags, values.shape)
            message = (
                "censored is {:g} {place}. Give True or 1 for at least this value, -1 for at most, and 0 for exactly."
            )
            _refuse(~np.isin(sides, (0, 1, -1)) & (lower == upper), message, sides)
            sides = np.where(lower == upper, sides, 0)
            lower, upper = np.where(sides < 0, -np.inf, lower), np.where(sides > 0, np.inf, upper)
        if self.recording.detection_limits is not None:
            low, high = np.array(self.recording.detection_limits)
            is_low, is_high = upper <= low, lower >= high
            lower = np.where(is_low, -np.inf, np.where(is_high, high, lower))
            upper = np.where(is_high, np.inf, np.where(is_low, low, upper))
        return self._within_support(batch, lower, upper)

    def _within_support(self, batch: Batch, lower: Array, upper: Array) -> Batch:
        """With these ends, which it may overwrite, and a typical point between them."""
        (least, most), is_discrete = supports(self.family, batch.n), np.array(self.family.discrete_columns(batch.n))
        if is_discrete.any():
            is_whole, given = is_discrete & (lower < upper), (lower, upper)
            lower, upper = np.where(is_whole, np.ceil(lower), lower), np.where(is_whole, np.floor(upper), upper)
            _refuse(upper < lower, "No count lies from {:.10g} to {:.10g} {place}. Widen that interval.", *given)
        values, is_bounded = lower.copy(), lower < upper
        at = np.nonzero(is_bounded)
        low, high, least, most = lower[at], upper[at], least[at[1]], most[at[1]]
        with np.errstate(invalid="ignore"):
            middle = np.clip(least, low, high) / 2 + np.clip(most, low, high) / 2
        middle = np.where(is_discrete[at[1]], np.floor(middle), middle)
        middle = np.where(np.isinf(low), high, np.where(np.isinf(high), low, middle))
        # An end at the edge of the support is as good as open, and cheaper.
        lower[at], upper[at] = np.where(low <= least, -np.inf, low), np.where(high >= most, np.inf, high)
        is_missing = (low <= least) & (high >= most)
        values[at], is_bounded[at] = np.where(is_missing, np.nan, middle), ~is_missing
        self._check_order(lower, upper, is_bounded, "The cell")
        return replace(batch, values=values, lower=lower, upper=upper)

    def _check_order(self, low: Array, high: Array, is_bounded: Array, subject: str) -> None:
        if not (kinds := families_by_column(self.family, low.shape[1])):
            return
        start = f"{subject} {{place}} has a limit, which is not supported"
        _refuse(
            is_bounded & [isinstance(k, Categorical) for k in kinds], f"{start} for categories. Leave the limit out."
        )
        _refuse(
            is_bounded & [not k._has_cdf for k in kinds], f"{start} without a cdf. Define the family's distribution."
        )
        is_open = is_bounded & (np.isinf(low) | np.isinf(high))
        _refuse(is_open & [not k._is_ordered for k in kinds], f"{start} for angles. Give both ends, or none.")

    def _with_windows(self, batch: Batch, low: Any, high: Any) -> Batch:
        if low is None and high is None and self.recording.truncation is None:
            return batch
        shape, fixed = batch.values.shape, np.array(self.recording.truncation or ((-np.inf,), (np.inf,)))
        low = fixed[0] if low is None else np.fmax(_by_cell("truncation", low, shape, is_limit=True), fixed[0])
        high = fixed[1] if high is None else np.fmin(_by_cell("truncation", high, shape, is_limit=True), fixed[1])
        low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
        if not (is_bounded := np.isfinite(low) | np.isfinite(high)).any():
            return batch
        message = "The truncation {place} runs from {:.10g} to {:.10g}. Put its low end below its high end."
        is_continuous = ~np.array(self.family.discrete_columns(batch.n))
        _refuse((low > high) | (low == high) & is_continuous, message, low, high)
        self._check_order(low, high, is_bounded, "The truncation")
        batch = replace(batch, window_low=low, window_high=high)
        lower, upper = batch.ends
        _refuse(
            (lower > upper) | (lower == upper) & is_continuous & ~batch.is_exact,
            "The value {:.10g} {place} lies outside the truncation, where nothing can have been recorded. Correct it, "
            "or widen the truncation.",
            batch.values,
        )
        return batch if batch.lower is None else replace(batch, values=np.clip(batch.values, lower, upper))

    def _with_errors(self, batch: Batch, given: Any) -> Batch:
        if given is None:
            return batch
        if not (isinstance(self.family, Elliptical) and self.family.is_gaussian):
            raise ValueError(
                f"{argument('errors')} needs a Gaussian family, not {self.family.display_name}. Leave it out, or "
                "change that."
            )
        (size, n), is_known = batch.values.shape, ~np.isnan(batch.values)
        if np.shape(given) not in ((size, n, n), (size, n * n)) or np.shape(given) == (size, 1):
            deviations = _by_cell("errors", given, (size, n), is_shared=np.shape(given) != (n,), is_limit=True)
            message = "The error {place} is {:g}. Give a finite standard deviation, 0 or more, or leave the cell empty."
            _refuse(is_known & ~((deviations >= 0) & (deviations < 1e70)), message, deviations)
            return replace(batch, errors=np.where(is_known, deviations, 0.0) ** 2)
        matrices = np.where(is_known[:, :, None] & is_known[:, None], np.array(given, float).reshape(size, n, n), 0.0)
        units = np.sqrt(np.abs(np.nan_to_num(matrices.diagonal(0, 1, 2)))) + 1e-150
        unitless = np.nan_to_num(matrices / units[:, :, None] / units[:, None], nan=-9).clip(-9, 9)
        is_bad = (np.abs(unitless - unitless.mT).max(axis=(1, 2)) > 1e-6) | (np.linalg.eigvalsh(unitless)[:, 0] < -1e-9)
        for row in np.flatnonzero(is_bad)[:1]:
            raise ValueError(f"The errors in row {row} are no covariance matrix. Give a symmetric, positive one.")
        return replace(batch, errors=matrices[:, 0] if n == 1 else matrices)

    def _with_designs(self, batch: Batch, metadata: dict[str, Any]) -> Batch:
        """A response without all its predictors says nothing, so it becomes missing."""
        found = {}
        for role in ("covariates", "predictors"):
            if (design := self.recording.design(role)) is None and role in metadata:
                raise ValueError(f"The fit had no {role}. Leave {argument(role)} out, or fit with them.")
            if design is not None and role in metadata:
                found[role] = design.matrix(metadata[role], len(batch))
            elif design is not None and role == "predictors":
                raise ValueError("These are regressions, so each row needs its predictors. Give predictors=.")
        batch = replace(batch, covariates=found.get("covariates"), groups=metadata.get("groups"))
        if "predictors" not in found:
            return batch
        if (is_void := np.isnan(found["predictors"].sum(axis=1, keepdims=True))).any():
            lower, upper = (np.where(is_void, *pair) for pair in zip((-np.inf, np.inf), batch.ends, strict=True))
            batch = replace(batch, values=np.where(is_void, np.nan, batch.values), lower=lower, upper=upper)
        return replace(batch, predictors=np.nan_to_num(found["predictors"])[:, None])

    def _with_amounts(self, batch: Batch, given: dict[str, Any]) -> Batch:
        """1 where there is none. A count of 0 out of 0 says nothing, so it becomes missing."""
        columns, values = families_by_column(response_of(self.family), batch.n), batch.values
        kinds = [column._amount for column in columns] or [None] * batch.n
        if "trials" in kinds and "trials" not in given:
            name = columns[kinds.index("trials")].display_name.removesuffix("-by-row")
            raise ValueError(
                f"The {name} family needs its trials. Give each row's with {argument('trials')}, or one number as in "
                f"'{name}:10'."
            )
        if not given:
            return batch
        amounts, is_void = np.ones(values.shape), np.zeros(values.shape, dtype=bool)
        lower, upper = replace(batch, window_low=None).ends
        for name, numbers in given.items():
            if name not in kinds:
                raise ValueError(f"{argument(name)} needs the family {_TAKERS[name]}, not {self.family.display_name}.")
            own, takes = (
                _by_cell(name, numbers, values.shape, is_shared=True),
                np.array([kind == name for kind in kinds]),
            )
            used = takes & ~np.isnan(values)
            is_valid = (own >= 0) & (own < 1e70) & ((own == np.rint(own)) | (name == "exposure"))
            number = "a finite number" if name == "exposure" else "a whole number"
            _refuse(used & ~is_valid, f"The {name} {{place}} must be {number}, 0 or more, not {{:g}}.", own)
            if name == "trials":
                message = "There are {:g} successes {place}, more than its {:g} trials. Correct one or the other."
                _refuse(used & (lower > own), message, lower, own)
                values = np.where(used, np.minimum(values, own), values)
            message = "The count {place} is {:g}, but its exposure is 0. Correct one or the other."
            _refuse(used & (own == 0) & (lower > 0), message, lower)
            is_void |= used & (own == 0)
            amounts = np.where(takes & is_valid & (own > 0), own, amounts)
        if is_void.any():
            batch = replace(batch, lower=np.where(is_void, -np.inf, lower), upper=np.where(is_void, np.inf, upper))
        return replace(batch, values=np.where(is_void, np.nan, values), amounts=amounts)


def _labels(given: Any, n_rows: int) -> Array | None:
    """Whole numbers from 0, and UNLABELLED for −1, NaN or None."""
    if given is None:
        return None
    try:
        values: Array = np.nan_to_num(np.ma.filled(np.ma.array(given, dtype=float), np.nan), nan=UNLABELLED, posinf=0.5)
    except (TypeError, ValueError):
        raise ValueError("labels must be whole numbers, with -1 where unknown. Encode names as numbers.") from None
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"labels has shape {values.shape} for {n_rows} rows. Give one a row, with -1 where unknown.")
    if (bad := (values != np.rint(values)) | (values < UNLABELLED)).any():
        raise ValueError(f"The label in row {bad.argmax()} is not a whole number from 0. Use -1 where it is unknown.")
    return None if (values == UNLABELLED).all() else values.ravel().astype(np.intp)


def _by_cell(
    name: str, given: Any, shape: tuple[int, ...], *, is_shared: bool = False, is_limit: bool = False
) -> Array:
    """Shape (N, n). One a row will do for one column or if it `is_shared`, and one a column if `is_limit`."""
    try:
        numbers = np.asarray(with_nan(given), dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers.") from None
    is_flat = is_shared or shape[1] == 1
    if numbers.shape == shape or (is_limit and numbers.shape in ((), shape[1:])):
        return np.broadcast_to(numbers, shape)
    if is_flat and numbers.shape in ((), shape[:1], (shape[0], 1)):
        return np.broadcast_to(numbers.reshape(-1, 1), shape)
    folds = " For cross-validation, stack the two ends along a last axis." * is_limit
    unit = "row" if is_flat else "cell"
    raise ValueError(f"{name} has shape {numbers.shape} for data of shape {shape}. Give one for each {unit}.{folds}")


def _refuse(is_bad: Array, message: str, *quoted: Array) -> None:
    if is_bad.any():
        row, column = np.argwhere(is_bad)[0]
        raise ValueError(message.format(*(a[row, column] for a in quoted), place=f"in row {row}, column {column + 1}"))
