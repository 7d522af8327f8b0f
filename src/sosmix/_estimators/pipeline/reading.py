"""How the rows of a summary are read: the meaning of their weights, the unit of angles, and the rounding."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.categories import Category
from sosmix._data.recording import Recording
from sosmix._data.rows import Block, MappedRows, Rows
from sosmix._data.sketch import Sketch
from sosmix._estimators.pipeline.notes import check_rows, needing_plain_rows, notes_on_rounding, piles_at_the_edges
from sosmix._estimators.pipeline.options import Options
from sosmix._estimators.pipeline.summary import Summary
from sosmix._estimators.pipeline.weighting import Weighting
from sosmix._fit.search.outliers import wild_rows
from sosmix._naming import argument_name
from sosmix._text import listed, percent
from sosmix._types import Array
from sosmix.families import Family, Gaussian
from sosmix.families._clusters import cluster_family
from sosmix.families._emissions.elliptical_sets import WIDE
from sosmix.families._mixed import categorical_columns, categories_by_column, with_categories
from sosmix.families._rounding import rounding_of
from sosmix.families._von_mises import with_period_of

_FEW_POINTS = 4
"""So few distinct rows are points, each a group of its own."""
_HIGH_FLOOR, _MOST_FLOORS = 0.4, 3
"""The share of the rows on such a floor, and how many columns may have piles. More censored cells are slow."""


@dataclass(frozen=True, eq=False)
class Reading:
    options: Options
    """With the family and the recording that the rows show."""
    recording: Recording
    weighting: Weighting
    sketch: Sketch
    """With weights that sum to the sample size, and rounded values as intervals."""
    notes: tuple[str, ...]

    @classmethod
    def of(cls, summary: Summary, options: Options, names: list[str]) -> Reading:
        """`names` are those of the columns in a note."""
        weighting = Weighting.of(summary.weights, summary.sketch, options.weight_type, options.sample_size)
        sketch, recording = weighting.for_fit(summary.sketch), options.recording or Recording(summary.sketch.batch.n)
        check_rows(sketch, options, recording)
        family, notes = with_period_of(options.family, sketch, names)
        family, recording = (
            _with_binary_columns(family, options, sketch, names, notes),
            _learnt(recording, sketch, notes),
        )
        if sketch.batch.predictors is not None and recording.detection_limits is None:
            recording = _with_floors(recording, family, sketch, notes)
        elif options.seeks_clusters and recording.detection_limits is None and not needing_plain_rows(options):
            recording = _with_high_floors(recording, family, sketch, names, notes)
        options, sketch = replace(options, family=family), sketch.holding(recording.applied(sketch.batch))
        is_stated = not isinstance(options.resolution, str)
        # The heights of a curve on a grid are no counts of rounded values.
        is_curve = not (weighting.is_sampling or summary.weights.are_whole)
        if is_stated or not (is_curve or options.is_npmle or needing_plain_rows(options)):
            rounding = rounding_of(family, sketch, recording.steps if is_stated else None)
            recording = recording.with_steps(rounding.steps)
            notes += notes_on_rounding(rounding, names, is_stated=is_stated)
            sketch = sketch.holding(recording.applied(sketch.batch))
            check_rows(sketch, options, recording)
        family.check_data(sketch.rows)
        notes = [*options.notes, *filter(None, [weighting.note]), *notes]
        return cls(replace(options, family=family, recording=recording), recording, weighting, sketch, tuple(notes))

    def rows(self, given: Rows) -> Rows:
        """All rows, read in the same way."""
        # Not a method, which would carry the sketch to every worker.
        return MappedRows(given, partial(_read, self.options.family, self.recording, self.weighting.factor))


def _learnt(recording: Recording, sketch: Sketch, notes: list[str]) -> Recording:
    """With what it takes to fill in the missing covariates."""
    if (covariates := sketch.batch.covariates) is None or not (is_lacking := np.isnan(covariates).any(axis=1)).any():
        return recording
    share = percent(sketch.weights[is_lacking].sum() / sketch.total)
    notes.append(f"{share} of the rows lack a covariate, which is predicted from their other covariates.")
    designs = (
        own.learning_from(covariates, sketch.weights) if own.role == "covariates" else own for own in recording.designs
    )
    return replace(recording, designs=tuple(designs))


def _with_floors(recording: Recording, family: Family, sketch: Sketch, notes: list[str]) -> Recording:
    """No line has a pile of equal responses that the others run up to, so such a pile is a limit."""
    if any(family.discrete_columns(1)) or sketch.batch.window_low is not None:
        return recording
    values = np.where(sketch.batch.is_exact, sketch.rows, np.nan).reshape(-1, 1)
    is_known = ~np.isnan(values[:, 0])
    responses = Sketch(Batch(values[is_known]), sketch.repeats.repeat(sketch.batch.n)[is_known], sketch.is_exact)
    responses = responses.part(~wild_rows(responses, Gaussian()))
    if not (is_known.any() and (piles := piles_at_the_edges(responses.rows, responses.weights, [True]))):
        return recording
    (low, high), share = piles[0]
    ends = " or ".join(f"{end:g}" for end in (low, high) if end is not None)
    notes.append(
        f"{percent(share)} of the responses are exactly {ends}, at the edge of the others, so they count as censored "
        "there. The lines and the predictions are those before that cut. If the values are exact, give "
        f"{argument_name('detection_limits')} beyond them."
    )
    return replace(recording, detection_limits=Recording.of(1, (low, high)).detection_limits)


def _with_high_floors(
    recording: Recording, family: Family, sketch: Sketch, names: list[str], notes: list[str]
) -> Recording:
    """A clustering blurs a pile. But one that holds very many rows would swallow a near group, or shed its own tail."""
    batch, may_be_cut = sketch.batch, np.logical_not(categorical_columns(family) or [False] * sketch.batch.n)
    if not batch.has_only_gaps or batch.n > WIDE:
        return recording
    piles = piles_at_the_edges(batch.values, sketch.repeats, may_be_cut.tolist())
    high = {j: limits for j, (limits, _) in piles.items()}
    if len(high) > _MOST_FLOORS or not any(share > _HIGH_FLOOR for _, share in piles.values()):
        return recording
    notes.append(
        f"Many values of {listed([names[j] for j in high], 4)} pile up at the edge of the others, so they count as "
        f"censored there. If they are exact, give {argument_name('detection_limits')} beyond them."
    )
    return replace(recording, detection_limits=Recording.of(batch.n, high).detection_limits)


def _with_binary_columns(
    family: Family, options: Options, sketch: Sketch, names: list[str], notes: list[str]
) -> Family:
    """Columns of 0 and 1 are categories whose codes are their values: any in a clustering, and in a Gaussian mixture
    with nothing else asked of it, if there are no other columns."""
    batch, is_clustering = sketch.batch, options.seeks_clusters
    is_free = family == Gaussian() and options.covariance_type == "auto" and not (options.start or options.reg_covar)
    is_free = is_free and not (options.has_region or options.is_npmle or needing_plain_rows(options))
    if not (is_clustering or is_free) or not batch.has_only_gaps or len(batch) <= _FEW_POINTS:
        return family
    known, is_zero, is_one = categories_by_column(family, batch.n), batch.values == 0, batch.values == 1
    is_binary = (is_zero | is_one | np.isnan(batch.values)).all(axis=0) & is_zero.any(axis=0) & is_one.any(axis=0)
    found: dict[int, tuple[Category, ...]] = {j: (0, 1) for j in np.flatnonzero(is_binary).tolist() if j not in known}
    if not found or not (is_clustering or len(found) == batch.n):
        return family
    notes.append(f"The values in {listed([names[j] for j in found], 4)} are all 0 or 1, so they count as categories.")
    found |= known
    return with_categories(cluster_family([j in found for j in range(batch.n)]), dict(sorted(found.items())))


def _read(family: Family, recording: Recording, factor: float, batch: Batch, weights: Array | None) -> Block:
    batch, weights = batch.informative(weights)
    if factor != 1:
        weights = np.full(len(batch), factor) if weights is None else weights * factor
    batch = recording.applied(batch)
    # The sketch may have missed a zero, or a third value in a column of 0 and 1.
    if len(batch) and (any(family.log_columns(batch.n)) or any(categorical_columns(family))):
        family.check_data(batch.values)
    return batch, weights
