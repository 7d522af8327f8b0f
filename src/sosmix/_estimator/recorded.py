"""What a fit to rows with missing or censored cells, truncation, exposure or trials refuses, and what it says."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sosmix._data.cells import RecordedSketch, Recording
from sosmix._data.recording import rounding_step, tally
from sosmix._data.sketch import Sketch
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._mixture import Mixture

if TYPE_CHECKING:
    from sosmix._estimator.options import Options

_HARDLY_SEEN = 0.05
_LEAST_PILE, _LEAST_PILE_SHARE = 5, 0.005
_TOWERING, _NEIGHBOURS = 4, 10
"""A pile holds this many times the rows of each of so many values beside it."""
_ADJOINING = 0.2
"""Of as many rows as the pile holds, this share lies in the nearer half of their range. A cut Gaussian has 0.4."""
_PILES_CHECKED = 12


def needing_plain_rows(options: Options) -> str | None:
    """The first of the options that rests on the data's moments."""
    asked = {
        "refine=False": not options.refine,
        "criterion='energy'": options.criterion == "energy",
        "init='stitch'": options.init == "stitch",
        "A bound on the parameters": options.bounds is not None or options.parameter_set is not None,
        "noise=True": options.clusters is not None and options.clusters.shapes.has_background,
        f"This {options.family._label} family": not options.family._takes_cells,
    }
    return next((name for name, is_asked in asked.items() if is_asked), None)


def what_was_recorded(sketch: RecordedSketch) -> str:
    census, recording = sketch.census, sketch.recording
    found = {
        "missing cells": census.missing.any(),
        "censored cells": census.censored.any(),
        "truncation": recording.truncation is not None,
    } | {name: True for name, _ in recording.beside if name != "censored"}
    return " and ".join(name for name, is_there in found.items() if is_there)


def untruncated(mixture: Mixture, recording: Recording) -> Mixture:
    """From one whose weights are those among the recorded rows."""
    result = mixture._with_recording(recording)
    logs = np.log(mixture.weights) - result._log_chances_of_recording()
    result.weights = np.exp(logs - np.logaddexp.reduce(logs))
    return result


def with_zeros_moved(sketch: Sketch, family: Family, n: int) -> Sketch:
    """As EM sees the rows: where a density has no finite value at 0, a 0 stands for the middle of its half cell."""
    for j in np.flatnonzero(family._by_column(n, "_is_singular_at_zero", False)):
        is_exact = sketch.exact_cells[:, j] if isinstance(sketch, RecordedSketch) else np.ones(len(sketch.rows), bool)
        values, counts = tally(sketch.rows[is_exact, j], sketch.weights[is_exact])
        if len(values) > 1 and values[0] == 0:
            sketch = replace(sketch, rows=sketch.rows.copy())
            sketch.rows[is_exact & (sketch.rows[:, j] == 0), j] = rounding_step(values, counts) / 4
    return sketch


def notes_on_cells(sketch: RecordedSketch, mixture: Mixture) -> Iterator[str]:
    census = sketch.census
    total = (census.exact + census.censored + census.missing).sum()
    if missing := census.missing.sum():
        yield (
            f"{missing / total:.1%} of the cells are missing. Each row counts by the cells that it has, which assumes "
            "that whether a cell is missing does not depend on its own value."
        )
    yield from _on_unseen_columns(sketch, mixture)
    if censored := census.censored.sum():
        yield f"{censored / total:.1%} of the cells are censored, and count by the probability beyond their limit."
    if census.twice_censored and not mixture.family._has_independent_columns and _is_correlated(mixture):
        yield (
            f"In {census.twice_censored / (total / len(census.exact)):.1%} of the rows several correlated cells are "
            "censored. Their joint probability is approximated, one cell after another."
        )
    if sketch.recording.truncation is not None:
        chances = np.exp(mixture._log_chances_of_recording())
        yield f"The weights are those before truncation, which by this fit let {mixture.weights @ chances:.1%} through."
        for k in np.flatnonzero(chances < _HARDLY_SEEN)[:1]:
            yield f"Only {chances[k]:.2g} of component {k} lies within the truncation: the weights are uncertain."
    yield (
        f"With {what_was_recorded(sketch)} there is no proof of the number of components, no bound on the distance and "
        "no test of fit: those need plain draws from the mixture."
    )


def _on_unseen_columns(sketch: RecordedSketch, mixture: Mixture) -> Iterator[str]:
    if sketch.census.exact_shares.min() < 1 and mixture.n_components > 1:
        seen = mixture._posterior(sketch.rows)[1] * sketch.weights @ sketch.exact_cells
        for k, j in np.argwhere(seen < 0.5)[:1]:
            name = repr(mixture.columns[j]) if mixture.columns else f"column {j + 1}"
            yield f"No row of component {k} has an exact value in {name}, so its parameters there are a guess."


def _is_correlated(mixture: Mixture) -> bool:
    return mixture.parameters.shape[1] > 2 * mixture.n_features + 1


def hint_at_piles(sketch: Sketch, mixture: Mixture, columns: Sequence[str] | None) -> Iterator[str]:
    """A note on the first continuous column whose least or greatest value is repeated far more than the next ones."""
    n, weights = mixture.n_features, sketch.weights
    values = (
        np.where(sketch.exact_cells, sketch.rows[:, :n], np.nan) if isinstance(sketch, RecordedSketch) else sketch.rows
    )
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    heights = np.array([weights @ (values == end) for end in ends])
    is_high = heights >= max(_LEAST_PILE, _LEAST_PILE_SHARE * sketch.total)
    if not is_high.any():
        return
    family = mixture.family
    is_high &= ~np.array(family.discrete_columns(n)) & ~np.array(family._by_column(n, "_has_own_estimator", False))
    for j in np.flatnonzero(is_high.any(axis=0))[:_PILES_CHECKED]:
        known = ~np.isnan(values[:, j])
        distinct, counts = tally(values[known, j], weights[known])
        is_pile = is_high[:, j] & [_is_cut_off(distinct, counts), _is_cut_off(-distinct[::-1], counts[::-1])]
        if is_pile.any():
            limits = [f"{end:.10g}" if piled else "None" for end, piled in zip(ends[:, j], is_pile, strict=True)]
            name = repr(columns[j]) if columns else f"column {j + 1}"
            zeros = " If the zeros are real, try a zero-inflated family." * (limits[0] == "0")
            yield (
                f"Rows pile up at the edge of {name}: {heights[is_pile, j].sum() / sketch.total:.1%} are exactly "
                f"{' or '.join(limit for limit in limits if limit != 'None')}. If values beyond were censored there, "
                f"give detection_limits=({', '.join(limits)}){' for that column' * (n > 1)}.{zeros}"
            )
            return


def _is_cut_off(values: Array, counts: Array) -> bool:
    """Whether the first of these rising values is a pile, which the others run up to. A code lies apart."""
    if len(counts) < 2 * _NEIGHBOURS + 2 or counts[0] < _TOWERING * counts[1 : 1 + _NEIGHBOURS].max():
        return False
    running = np.cumsum(counts[1:])
    like_the_pile = min(counts[0], running[-1] / 2)
    halfway = (values[0] + values[1 + np.searchsorted(running, like_the_pile)]) / 2
    return bool(counts[1:] @ (values[1:] <= halfway) >= _ADJOINING * like_the_pile)
