"""What a pass over a table makes of a mixture: columns added to each row, and a table against known classes."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from sosmix._cli.progress import Activity
from sosmix._cli.terminal import tell_notes
from sosmix._data.batch import Batch
from sosmix._data.categories import MOST_CATEGORIES, in_order, level_of
from sosmix._data.rows import Rows, all_rows
from sosmix._data.subjects import by_subject
from sosmix._data.tables import Table
from sosmix._data.tables.kinds import answers_among, typed
from sosmix._fit.inference.outlying import Outlying
from sosmix._report.result import Comparison
from sosmix._text import names_or_positions, quoted
from sosmix._types import Array
from sosmix.families._labelled import LabelledMixture
from sosmix.families._mixture import Mixture
from sosmix.families._regression import regression_of


class Predictions:
    def __init__(self, mixture: Mixture, rows: Rows, has_posterior: bool, has_scores: bool) -> None:
        self._outlying = Outlying(mixture) if has_scores else None
        self._mixture, self._has_posterior, self._subjects = mixture, has_posterior, None
        if has_posterior and mixture._recording.design("predictors"):
            raise ValueError(
                "--posterior is not for regressions, whose rows get their expected response. Leave it out."
            )
        if "groups" in dict(mixture._recording.metadata):
            if (batch := all_rows(rows)[0]).groups is None:
                tell_notes(["The rows name no subjects, so each is labelled alone. To join them, pass --groups."])
                return
            self._subjects = (
                np.unique(batch.groups),
                self._chances(by_subject(mixture._recording.applied(batch), None)[0]),
            )

    def _chances(self, rows: Batch) -> Array:
        return self._mixture._in_blocks(rows, self._mixture._chances, width=len(self._mixture.classes))

    def __call__(self, rows: Batch) -> dict[str, Array]:
        mixture = self._mixture
        # The fit may have found steps or limits after the table was set up.
        rows = mixture._recording.applied(replace(rows, labels=None))
        if self._subjects is None:
            labels, chances = mixture._in_blocks(rows, mixture._likeliest, int), self._chances(rows)
        else:
            chances = self._subjects[1][np.searchsorted(self._subjects[0], rows._field("groups"))]
            labels = chances.argmax(axis=1)
        classes = mixture.classes
        if isinstance(mixture, LabelledMixture) and mixture.names is not None:
            labels, classes = (np.array(list(map(str, mixture.names)))[own] for own in (labels, classes))
        found = {"label": labels} | {f"probability_{k}": own for k, own in zip(classes, chances.T, strict=True)}
        if self._outlying is not None:
            found["log_density"] = mixture._in_blocks(rows, mixture._log_density)
            found["is_outlier"] = mixture._in_blocks(rows, self._outlying, int)
        if rows.predictors is not None:
            means = regression_of(mixture.family).expected_responses(mixture.parameters, rows.predictors[:, 0])
            means = means * rows._field("amounts")
            found["expected"] = np.sum(means * np.exp(mixture._log_weights(rows.covariates)).T, axis=1)
        return found | self._posterior(rows) if self._has_posterior else found

    def _posterior(self, rows: Batch) -> dict[str, Array]:
        mixture = self._mixture
        means = mixture._in_blocks(rows, mixture._posterior_means, width=mixture.n_features)
        if mixture.n_features > 1:
            names = names_or_positions(mixture.columns, mixture.n_features)
            return {f"posterior_mean_{name}": own for name, own in zip(names, means.T, strict=True)}
        low, high = mixture._in_blocks(rows, mixture._posterior_interval, width=2).T
        return {"posterior_mean": means[:, 0], "posterior_lower": low, "posterior_upper": high}


def compared(mixture: Mixture, table: Table, column: str, activity: Activity) -> Comparison:
    position, tally = table.position_of(column, "--compare"), defaultdict[tuple[str, int], float](float)
    with activity.one_pass(table):
        for batch, complete in table.batches(with_cells=True):
            rows = np.arange(len(batch.values)) if complete is None else np.flatnonzero(complete)
            if len(rows) and batch.cells is not None:
                labels = mixture._in_blocks(
                    mixture._recording.applied(table.rows(batch, rows)), mixture._likeliest, int
                ).tolist()
                weights, cells = table.weights(batch, rows), batch.cells[position].take(rows).to_pylist()
                for pair, weight in zip(
                    zip(cells, labels, strict=True), np.ones(len(rows)) if weights is None else weights, strict=True
                ):
                    tally[pair] += weight
                activity.advance(len(rows))
    answers = answers_among({cell for cell, _ in tally}, None)
    names = {cell: typed(cell.strip()) for cell, _ in tally if cell and cell.strip() in answers}
    if not 0 < len(set(map(level_of, names.values()))) <= MOST_CATEGORIES:
        raise ValueError(
            f"--compare needs a column with 1 to {MOST_CATEGORIES} classes, which {quoted(column)} is not."
        )
    classes = in_order(names.values(), position)
    places, merged = {level_of(name): i for i, name in enumerate(classes)}, defaultdict[tuple[int, int], float](float)
    for (cell, label), count in tally.items():
        if cell in names:
            merged[places[level_of(names[cell])], label] += count
    return Comparison.of(column, tuple(map(str, classes)), merged)
