"""How the rows of a summary are read: the meaning of their weights, the unit of angles, and the rounding."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sosmix._data.batch import Batch
from sosmix._data.recording import Recording
from sosmix._data.rows import Block, MappedRows, Rows
from sosmix._data.sketch import Sketch
from sosmix._estimator.options import Options
from sosmix._estimator.recorded import check_rows, needing_plain_rows, notes_on_rounding
from sosmix._estimator.summary import Summary
from sosmix._estimator.weighting import Weighting
from sosmix._types import Array
from sosmix.families import Family
from sosmix.families._encoding import check_values
from sosmix.families._fitting import with_period_of
from sosmix.families._rounding import rounding_of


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
        is_stated = not isinstance(options.resolution, str)
        # The heights of a curve on a grid are no counts of rounded values.
        is_curve = not (weighting.is_sampling or summary.weights.are_whole)
        if is_stated or not (is_curve or options.is_npmle or needing_plain_rows(options)):
            rounding = rounding_of(family, sketch, recording.steps if is_stated else None)
            recording = recording.with_steps(rounding.steps)
            notes += notes_on_rounding(rounding, names, is_stated=is_stated)
            sketch = sketch.holding(recording.rounded(sketch.batch))
            check_rows(sketch, options, recording)
        check_values(family, sketch.rows)
        notes = [*options.notes, *filter(None, [weighting.note]), *notes]
        return cls(replace(options, family=family, recording=recording), recording, weighting, sketch, tuple(notes))

    def rows(self, given: Rows) -> Rows:
        """All rows, read in the same way."""
        # Not a method, which would carry the sketch to every worker.
        return MappedRows(given, partial(_read, self.options.family, self.recording, self.weighting.factor))


def _read(family: Family, recording: Recording, factor: float, batch: Batch, weights: Array | None) -> Block:
    batch, weights = batch.informative(weights)
    if factor != 1:
        weights = np.full(len(batch), factor) if weights is None else weights * factor
    batch = recording.rounded(batch)
    if len(batch) and any(family.log_columns(batch.n)):  # The sketch may have missed a zero.
        check_values(family, batch.values)
    return batch, weights
