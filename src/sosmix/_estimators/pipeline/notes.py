"""What a fit to rows refuses of the way that they were recorded, and what it says of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from sosmix import _criteria as criteria
from sosmix._data.batch import Batch, Cells
from sosmix._data.design import Design
from sosmix._data.grids import tally
from sosmix._data.recording import Recording
from sosmix._data.sketch import Sketch
from sosmix._display import Aside
from sosmix._estimators.pipeline.fitted import free_parameters
from sosmix._estimators.pipeline.options import Options
from sosmix._fit.inference.held import unseen_columns
from sosmix._fit.search.searching import QuickFits
from sosmix._naming import argument
from sosmix._text import listed, percent, quoted_columns
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._base import families_by_column, proof_kind
from sosmix.families._lookup import as_family
from sosmix.families._mixture import Mixture
from sosmix.families._models import takes_intervals
from sosmix.families._regression import Regression, regression_of
from sosmix.families._rounding import Rounding
from sosmix.families.protocols import HasOverdispersion

_HARDLY_SEEN = 0.05
_LEAST_PILE, _LEAST_PILE_SHARE = 5, 0.005
_TOWERING, _NEIGHBOURS = 4, 10
"""A pile holds this many times the rows of each of so many values next to it."""
_HIGHER, _FEWEST_VALUES = 1.8, 6
"""Or, where those hold many rows too, so many times what their trend gives it."""
_ADJOINING = 0.2
"""Of as many rows as the pile holds, this share lies in the nearer half of their range. A cut Gaussian has 0.4."""
_NEAREST = 12
"""Or of so many rows, if the others are another group's."""
_PILES_CHECKED = 12
_MANY = 3
_COMPARED_ROWS = 2000
_SURE = 0.97
"""Where the average row is surer of its component, the components stand apart, and no second fit is made."""


def needing_plain_rows(options: Options) -> str | None:
    """The first of the options that rests on the data's moments."""
    asked = {
        argument("refine", False): not options.refine,
        argument("criterion", "energy"): options.criterion == "energy",
        argument("init", "stitch"): options.init == "stitch",
        argument("noise", True): options.clusters is not None and options.clusters.has_background,
        f"The {options.family.display_name} family, which gives no probabilities of cells,": not takes_intervals(
            options.family, has_region=False
        ),
        "A bound on these parameters": not takes_intervals(options.family, has_region=options.has_region),
    }
    return next((name for name, is_asked in asked.items() if is_asked), None)


def check_rows(sketch: Sketch, options: Options, recording: Recording) -> None:
    batch = sketch.batch
    if (design := recording.design("covariates")) is not None and batch.covariates is not None:
        design.check(batch.covariates)
        asked = {
            argument("refine", False): not options.refine,
            "A family without a `fit`": not options.family.has_estimate,
        }
        for name in (name for name, is_asked in asked.items() if is_asked):
            raise ValueError(f"{name} is not supported with covariates. Leave out one or the other.")
    if batch.predictors is not None:
        _check_responses(batch, options.family, recording.designs[0])
    if batch.is_plain or batch.predictors is not None:
        return
    if batch.lower is not None and batch.upper is not None:
        has_ends = np.isfinite(batch.lower).any(axis=0) & np.isfinite(batch.upper).any(axis=0)
        for j in np.flatnonzero(~has_ends)[:1]:
            what = "value" if np.isnan(batch.values[:, j]).all() else "exact value or interval"
            raise ValueError(f"There is no {what} in column {j + 1}. Leave that column out.")
    if (option := needing_plain_rows(options)) is not None:
        raise ValueError(
            f"{option} is not supported with {what_was_recorded(batch, recording)}. Leave out one or the other."
        )


def _check_responses(batch: Batch, family: Family, design: Design) -> None:
    """No more rows than terms are fitted all the same, with a note, as scikit-learn's regressors do."""
    rows = regression_of(family).responses(batch)
    values, is_known = rows.values if rows.amounts is None else rows.values / rows.amounts, ~np.isnan(rows.values)
    if not np.ptp(values[is_known]):
        raise ValueError(
            f"The response is {values[is_known][0]:g} throughout (n_samples={len(values)} different rows), so there is "
            "nothing to explain. Check that column."
        )
    if (
        regression_of(family).is_singular_at_edge
        and np.isin(values[rows.cells.is_exact[:, 0]], family.data_domain(1)).any()
    ):
        raise ValueError(
            f"A response lies exactly at the end of the {family.display_name} family's range, where it has no density. "
            f"Give it as an interval, with {argument('upper')} or {argument('detection_limits')}."
        )
    if is_known.sum() > len(design.terms):
        design.check(rows.predictors.T[is_known])


def notes_on_responses(sketch: Sketch, mixture: Mixture) -> Iterator[str]:
    for k in np.flatnonzero(unseen_columns(mixture, sketch)[:, 0]):
        yield (
            f"The responses of component {k} lie beyond their limits, as when a group does not fail within the "
            "follow-up. Its weight is known, but not its coefficients."
        )
    rows = regression_of(mixture.family).responses(sketch.batch)
    is_exactly_normal = proof_kind(rows.family) == "normal" and not rows.cells.is_bounded.any()
    if sketch.batch.n > 1 and mixture.n_components > 1 and not is_exactly_normal:
        yield (
            "Random slopes are not fitted to these responses. If the components differ in slope alone, they may be "
            "one population whose subjects' slopes vary, so their number is not shown."
        )
    weights = rows.by_cell(sketch.weights)
    if share := rows.cells.is_bounded[:, 0] @ weights / weights.sum():
        yield f"{percent(share)} of the responses are known only to lie within limits, and count by that probability."
    if sketch.batch.window_low is not None:
        yield "The weights and the lines are those before truncation."


def what_was_recorded(batch: Batch, recording: Recording | None) -> str:
    is_missing = np.isnan(batch.values)
    found = {
        "missing cells": is_missing.any(),
        "censored or binned cells" if batch.offsets is None else "rounded values": (
            ~batch.is_exact & ~is_missing
        ).any(),
        "truncation": batch.window_low is not None,
        "known errors": batch.errors is not None,
    } | {
        name: name in ("exposure", "trials")
        for name, _ in (recording.metadata if recording else ())
        if name != "truncation"
    }
    found["totals that differ by row"] = batch.amounts is not None and not found.keys() & {"exposure", "trials"}
    return " and ".join(name for name, is_there in found.items() if is_there) or "missing or censored cells"


def notes_on_rounding(rounding: Rounding, names: Sequence[str], *, is_stated: bool) -> Iterator[str]:
    steps = {names[j]: step for j, step in enumerate(rounding.steps) if step}
    if not is_stated and (coarse := {name: step.size for name, step in steps.items() if step.intervals == "all"}):
        yield (
            f"The values are rounded to {_steps_in(coarse)}, so each counts by the probability of its step. "
            f"If they are exact, use {argument('resolution', 0)}."
        )
    if held := [f"{(s.edge or 0) + s.size:g} in {name}" for name, s in steps.items() if s.absorbs_edge]:
        yield f"No value is below {listed(held, 4)}, though many are that low, so it stands for all smaller ones too."
    if not is_stated and any(step.intervals == "edge" for step in steps.values()):
        if any(step.top for step in steps.values()):
            yield (
                "Values of exactly 0 or 1 count as nearby ones that were rounded. Give their step with "
                f"{argument('resolution')}."
            )
        else:
            yield "Zeros count as small values that were rounded. If they are real, try a zero-inflated family."
    if ignored := {names[j]: size for j, size in rounding.ignored.items()}:
        yield (
            f"The values are rounded to {_steps_in(ignored)}, but count as exact, which adds step² / 12 to a "
            f"variance. Give the steps with {argument('resolution')} to correct that, in a slower fit."
        )


def _steps_in(sizes: dict[str, float]) -> str:
    if len(set(sizes.values())) == 1:
        return f"steps of {max(sizes.values()):g} in {listed(list(sizes), 4)}"
    return "steps of " + listed([f"{size:g} in {name}" for name, size in sizes.items()], 4)


def notes_on_cells(sketch: Sketch, given: Batch, mixture: Mixture, names: Sequence[str]) -> Iterator[str]:
    """`given` holds the sketch's rows before any became an interval by rounding."""
    cells, shares = Cells.of(given), sketch.weights / sketch.total
    if missing := (~cells.has_value @ shares).mean():
        yield f"{percent(missing)} of the cells are missing. Their rows are kept, and count by their other cells."
        yield Aside("The fit assumes that whether a cell is missing does not depend on its own value.")
    for k, j in np.argwhere(unseen_columns(mixture, sketch))[:1]:
        if (
            given.lower is not None
            and np.isfinite(ends := given.lower[~given.is_exact[:, j], j]).any()
            and (mixture.means[k, j] > ends.max())
        ):
            yield (
                f"Component {k} does not fail within the follow-up: all that is known of its values in {names[j]} is "
                f"that they exceed {ends.max():.4g}. Its parameters there stand for nothing more."
            )
        else:
            yield f"No row of component {k} has an exact value in {names[j]}, so its parameters there are a guess."
    censored = ((cells.has_value & ~cells.is_exact) @ shares).mean()
    if censored and given.offsets is None:  # Rounding has a note of its own.
        share = "All" if censored > 1 - 1e-9 else f"{percent(censored)} of the"
        yield f"{share} cells are known only to lie within limits, and count by that probability."
    is_correlated = mixture.parameters.shape[1] > 2 * mixture.n_features + 1
    if is_correlated and _has_large_boxes(sketch.batch):
        yield Aside(
            "Where three or more correlated cells have limits, their joint probability is approximated, by expectation "
            "propagation."
        )
    if given.errors is not None:
        yield "The components are those of the true values, without the known errors."
    if given.window_low is not None:
        chances = np.exp(mixture._log_chances_of_recording(sketch.batch))
        through = 1 / (shares @ (1 / np.maximum(mixture.weights @ chances, 1e-300)))
        yield f"The weights are those before truncation, which by this fit let {percent(through)} through."
        for k in np.flatnonzero((best := chances.max(axis=1)) < _HARDLY_SEEN)[:1]:
            yield f"Only {best[k]:.2g} of component {k} lies within the truncation: the weights are uncertain."
    yield Aside(
        f"With {what_was_recorded(given, mixture._recording)} there is no proof of the number of components and no "
        "bound on the distance: those need plain draws from the mixture."
    )


def _has_large_boxes(batch: Batch) -> bool:
    parts = [batch] if batch.window_low is None else [batch, batch.windows()[0]]
    return any((Cells.of(part).is_bounded.sum(axis=0) > 2).any() for part in parts)


def piles_at_the_edges(
    values: Array, weights: Array, may_be_cut: Sequence[bool]
) -> dict[int, tuple[tuple[float | None, ...], float]]:
    """Of each column (m, n) whose least or greatest value is repeated far more than the next ones: those two values
    or None, and their share of the rows."""
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)])
    heights = np.array([weights @ (values == end) for end in ends])
    is_high, found = (heights >= max(_LEAST_PILE, _LEAST_PILE_SHARE * weights.sum())) & may_be_cut, {}
    for j in np.flatnonzero(is_high.any(axis=0))[:_PILES_CHECKED].tolist():
        known = ~np.isnan(values[:, j])
        distinct, counts = tally(values[known, j], weights[known])
        is_pile = is_high[:, j] & [
            _is_cut_off(distinct, counts),
            _is_cut_off(-distinct[::-1], counts[::-1]),
        ]
        if is_pile.any():
            limits = tuple(float(end) if piled else None for end, piled in zip(ends[:, j], is_pile, strict=True))
            found[j] = limits, float(heights[is_pile, j].sum() / weights[known].sum())
    return found


def hint_at_piles(sketch: Sketch, mixture: Mixture, columns: Sequence[str] | None) -> Iterator[str]:
    n, names = mixture.n_features, quoted_columns(columns, mixture.n_features)
    sketch = sketch.holding(mixture._recording.censored(sketch.batch))
    values = sketch.rows if sketch.batch.lower is None else np.where(sketch.batch.is_exact, sketch.rows, np.nan)
    for j, code in list(_missing_codes(values))[:3]:
        yield (
            f"{names[j]} has {code:g} far from its other values, and it was fitted as a number. If it is a code for "
            f"missing, make those cells empty (in a command: --missing-words={code:g})."
        )
    may_be_clipped = [kind.may_be_clipped for kind in families_by_column(mixture.family, n)] or [True] * n
    if piles := piles_at_the_edges(values, sketch.repeats, may_be_clipped):
        found, (first, *others) = {j: limits for j, (limits, _) in piles.items()}, piles
        share = piles[first][1]
        ends = {j: tuple(end if end is None or end % 1 else int(end) for end in pair) for j, pair in found.items()}
        limits = {columns[j] if columns else j: pair for j, pair in ends.items()} if n > 1 else ends[first]
        zeros = " If the zeros are real, try a zero-inflated family." * (ends[first][0] == 0)
        yield (
            f"Rows pile up at the edge of {names[first]}: {percent(share)} are exactly "
            f"{' or '.join(str(end) for end in ends[first] if end is not None)}"
            f"{f', and likewise in {len(others)} more' * bool(others)}. If values beyond were censored there, "
            f"give {argument('detection_limits', limits)}.{zeros}"
        )


def _missing_codes(values: Array) -> Iterator[tuple[int, float]]:
    """Columns with a least or greatest value of all nines, which lies half their usual range from the rest."""
    for ends in (np.fmin.reduce(values), np.fmax.reduce(values)):
        for j in np.flatnonzero(np.isin(np.abs(ends), 10.0 ** np.arange(2, 8) - 1)):
            others = values[np.abs(values[:, j] - ends[j]) > 0, j]
            if (
                len(others) > _FEWEST_VALUES
                and np.abs(others - ends[j]).min() > np.subtract(*np.quantile(others, [0.9, 0.1])) / 2
            ):
                yield int(j), ends[j]


def _is_cut_off(values: Array, counts: Array) -> bool:
    """Whether the first of these rising values is a pile, which the others run up to. A code lies apart."""
    if len(counts) < _FEWEST_VALUES:
        return False
    beside = counts[1 : 1 + _NEIGHBOURS].max()
    expected = counts[1:4].max() * np.sqrt(max(counts[1] / counts[3], 1))  # Of rounded values that fall off steeply.
    is_towering = len(counts) >= 2 * _NEIGHBOURS + 2 and counts[0] >= _TOWERING * beside
    if not (is_towering or counts[0] >= max(_HIGHER * expected, expected + 4 * np.sqrt(counts[0]))):
        return False
    running = np.cumsum(counts[1:])
    like_the_pile = np.minimum([counts[0], min(counts[0], _NEAREST)], running[-1] / 2)
    halfway = (values[0] + values[1 + np.searchsorted(running, like_the_pile)]) / 2
    return bool((counts[1:] @ (values[1:, None] <= halfway) >= _ADJOINING * like_the_pile).any())


def notes_on_dispersion(sketch: Sketch, mixture: Mixture) -> Iterator[str]:
    family = mixture.family
    name = family.overdispersed() if isinstance(family, HasOverdispersion) else None
    if mixture.n_components < _MANY or name is None:
        return
    other = Regression(name, family.terms, family.shared) if isinstance(family, Regression) else as_family(name)
    few = sketch.thinned(_COMPARED_ROWS)
    if mixture._posterior(few.batch)[1].max(axis=0) @ few.weights > _SURE * few.total:
        return
    rival, weights = QuickFits(mixture.n_components - 1)(few, other), few.weights * few.effective_size / few.total
    ours, theirs = (
        criteria.bic(own._posterior(few.batch)[0] @ weights, free_parameters(own), few.effective_size)
        for own in (mixture, rival)
    )
    if theirs < ours:
        yield (
            f"The counts vary more than one component allows, which takes {mixture.n_components} to piece together. "
            f"Try {argument('family', name)}: a quick fit with {rival.n_components} has a better BIC."
        )
