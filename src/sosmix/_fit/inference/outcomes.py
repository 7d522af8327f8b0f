"""How classes differ in an outcome that took no part in defining them.

Comparing the rows by their likeliest class understates the differences, since some rows are in the wrong one. The
three-step method undoes that (Bolck, Croon and Hagenaars, 2004; Vermunt, 2010). It is the regression of the outcome on
the classes' probabilities with the likeliest class as the instrument, which gives its errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from sosmix._data.arrays import with_nan
from sosmix._data.batch import Batch
from sosmix._data.categories import Category, categories_in, coded, columns_with_words, in_order
from sosmix._data.sources import categories_of
from sosmix._display import Grid, Part, Shown, text_of
from sosmix._fit.inference.errors import NUDGE
from sosmix._text import axis_label, p_value_text, to_step
from sosmix._types import Array
from sosmix.families._mixture import Mixture

_NUDGED_ROWS = 5000
_LEAST_ROWS = 1.5


@dataclass(frozen=True, eq=False)
class OutcomeComparison(Shown):
    """An outcome in each class, corrected for misclassification. Print it for a table."""

    means: Array | None
    """Shape (K,), for a number."""
    shares: Array | None
    """Shape (K, levels), for a category."""
    levels: tuple[Category, ...] | None
    standard_errors: Array
    """Shaped like the one of those two that is given. NaN for a class with a single row."""
    p_value: float
    """Of the test that the outcome is the same in all classes."""
    n_samples: float
    """The rows with an outcome."""
    name: str = "outcome"

    def to_dict(self) -> dict[str, Any]:
        return {name: own.tolist() if isinstance(own, np.ndarray) else own for name, own in asdict(self).items()}

    def table(self, noun: str = "class") -> Grid:
        """With a column for each class."""
        count = len(errors := self.standard_errors)
        values = np.asarray(self.shares if self.means is None else self.means).reshape(count, -1).T
        rows = [[axis_label(self.name, 30), *(f"{noun.capitalize()} {k}" for k in range(count))]]
        for level, *own in zip(self.levels or ["mean"], values, errors.reshape(count, -1).T, strict=True):
            cells = (
                f"{to_step(value, error / 3)} ± {to_step(error, error / 3)}" for value, error in zip(*own, strict=True)
            )
            rows.append([axis_label(str(level), 30), *cells])
        verdict = "differs" if self.p_value < 0.05 else "is not shown to differ"
        caption = f"{axis_label(self.name)} {verdict} between them ({p_value_text(self.p_value)})."
        return Grid(rows, f"{caption} The figures are corrected for misclassification.")

    def _shown(self) -> list[Part]:
        return [self.table()]

    def __str__(self) -> str:
        return text_of(self._shown())


def outcome_values(outcome: Any, n_rows: int) -> tuple[Array, tuple[Category, ...] | None]:
    """Numbers (N,) with NaN, and the levels of which they are the positions if it holds words, truths or categories."""
    outcome = (
        outcome if hasattr(outcome, "iloc") else np.asanyarray(outcome, None if hasattr(outcome, "dtype") else object)
    )
    if outcome.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"The outcome has shape {outcome.shape} for {n_rows} rows. Give one value for each row.")
    column = outcome.iloc[:, 0] if hasattr(outcome, "columns") else outcome.ravel() if outcome.ndim > 1 else outcome
    if column.dtype.kind in "mM":
        raise ValueError("The outcome holds dates or durations. Give numbers, such as days since the start.")
    is_truth = column.dtype.kind in "bO" and {type(own) for own in categories_in(column)} == {bool}
    if is_truth or any(columns_with_words(column)):
        levels = in_order(categories_of(column, [0])[0], 0)
        return coded(column, {0: levels})[:, 0], levels
    try:
        values = np.asarray(with_nan(column), dtype=float).ravel()
    except (TypeError, ValueError):
        raise ValueError(
            "The outcome mixes numbers and words. Make the words missing, or all of it categories."
        ) from None
    if np.isinf(values).any():
        raise ValueError("The outcome has an infinite value. Correct it, or make it missing.")
    return values, None


def compared_outcome(
    mixture: Mixture,
    neighbours: Sequence[Mixture] | None,
    batch: Batch,
    weights: Array,
    is_sampling: bool,
    outcome: tuple[Array, tuple[Category, ...] | None],
) -> OutcomeComparison:
    """For rows with these weights (m,), and their `outcome_values`. The `neighbours` add the mixture's own error."""
    (values, levels), count = outcome, len(mixture.classes)
    if count == 1:
        raise ValueError("The fit has one class, so there are none to compare. Ask for two or more.")
    if np.isnan(values).all():
        raise ValueError("No row has an outcome. Check that column.")
    chances = mixture._in_blocks(batch, mixture._chances, width=count)
    kept = np.flatnonzero(~np.isnan(values) & (weights > 0) & (chances.sum(axis=1) > 0.5))  # Noise is in no class.
    batch, weights, chances = batch[kept], weights[kept], chances[kept] / chances[kept].sum(axis=1, keepdims=True)
    y = values[kept, None] if levels is None else 1.0 * (values[kept, None] == np.arange(len(levels)))
    # The assignment leaves the covariates out, since the outcome may depend on them within a class.
    bare = (
        chances
        if batch.covariates is None
        else mixture._in_blocks(replace(batch, covariates=None), mixture._chances, width=count)
    )
    members, squares = 1.0 * (bare.argmax(axis=1) == np.arange(count)[:, None]), weights ** (1 + is_sampling)
    for k in np.flatnonzero(~members.any(axis=1))[:1]:
        raise ValueError(
            f"Class {k} is the likeliest for no row with an outcome, so its own is unknown. Fit fewer classes."
        )
    overall, inverse = weights @ y / weights.sum(), np.linalg.inv(members * weights @ chances)
    found = inverse @ (members * weights @ (y - overall))
    sizes = (members @ weights) ** 2 / (members @ squares)
    within = members * squares @ (y - overall - chances @ found) ** 2 * (sizes / np.maximum(sizes - 1, 1e-9))[:, None]
    variances, few = (
        inverse**2 @ np.where(sizes[:, None] > _LEAST_ROWS, within, 0),
        np.s_[:: -(-len(kept) // _NUDGED_ROWS)],
    )
    with np.errstate(all="ignore"):
        for other in neighbours or ():
            shifts = (
                np.nan_to_num(other._chances(batch[few]) - chances[few]) @ found * weights.sum() / weights[few].sum()
            )
            variances += (inverse @ (members[:, few] * weights[few] @ shifts) / NUDGE) ** 2
    errors, found = np.where(sizes[:, None] > _LEAST_ROWS, np.sqrt(variances), np.nan), found + overall
    p_value = _p_value(members, y - overall, weights, squares)
    if levels is None:
        return OutcomeComparison(found[:, 0], None, None, errors[:, 0], p_value, float(sizes.sum()))
    shares = found.clip(0) / found.clip(0).sum(axis=1, keepdims=True)
    return OutcomeComparison(None, shares, levels, errors, p_value, float(sizes.sum()))


def _p_value(members: Array, residuals: Array, weights: Array, squares: Array) -> float:
    """The classes have equal means if the groups of likeliest classes (K, m) have. So a score test of those serves."""
    centred = (members - (members @ weights / weights.sum())[:, None])[1:]
    scores = (centred * weights @ residuals).ravel()
    if residuals.shape[1] > 1:  # Equal shares settle the variance.
        variance = np.kron(centred * squares @ centred.T, residuals.T * weights @ residuals / weights.sum())
    else:
        variance = centred * (squares * residuals[:, 0] ** 2) @ centred.T
    rank = np.linalg.matrix_rank(variance, rtol=1e-10, hermitian=True)
    return float(chdtrc(rank, scores @ np.linalg.pinv(variance, rtol=1e-10, hermitian=True) @ scores)) if rank else 1.0
