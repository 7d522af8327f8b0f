"""Writing predictions beside the rows that they belong to."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from sosmix._data.tables.source import NO_ROWS, rows_per_batch
from sosmix._data.tables.spelling import number_pattern
from sosmix._data.tables.table import Table
from sosmix._text import folded
from sosmix._types import Array

if TYPE_CHECKING:
    import pyarrow as pa

Predict = Callable[[Any], Mapping[str, Array]]

_FORMULA = r"^(?:[\t\r]|[\s\p{Z}\p{C}]*[-=+@＝＋－＠])"
_NUMBER = rf"^ *(?:{number_pattern('.')}|{number_pattern(',')}) *$"


def write_predictions(table: Table, predict: Predict, out: TextIO) -> None:
    """Write CSV: every row of `table` in order, with all its columns and then those that `predict` returns.

    `predict` maps values (m, n), m > 0, to {name: array (m,)}. A row with missing cells gets empty predictions.
    """
    import pyarrow as pa

    names: list[str] | None = None
    for batch, complete in table.batches(with_cells=True):
        assert batch.cells is not None
        step = rows_per_batch(32 + len(batch.cells))
        for start in range(0, len(batch.values), step):
            kept = (
                np.ones(len(batch.values[start : start + step]), bool)
                if complete is None
                else complete[start : start + step]
            )
            predicted = predict(table.rows(batch, start + np.flatnonzero(kept))) if kept.any() else {}
            if names is None:
                # The names come with a prediction, so a table that starts incomplete needs a row from further down.
                names = list(predicted or predict(next(table.blocks())[0][:1]))
                out.write(_as_csv(_all_escaped([pa.array([name]) for name in _header(table.header, names)])))
            columns = _all_escaped([cells.slice(start, step) for cells in batch.cells])
            out.write(_as_csv(columns + [_spread(predicted.get(name), kept) for name in names]))
    if names is None:
        raise ValueError(NO_ROWS)


def write_columns(columns: Mapping[str, Sequence[Any]], out: TextIO) -> None:
    """Write CSV from equally long lists of numbers or of text. NaN is an empty cell."""
    import pyarrow as pa

    out.write(_as_csv(_all_escaped([pa.array([name]) for name in columns])))
    out.write(_as_csv(_all_escaped([pa.array(own, from_pandas=True).cast(pa.string()) for own in columns.values()])))


def _header(original: Sequence[str], added: Sequence[str]) -> list[str]:
    header = list(original)
    taken = set(map(folded, header))
    for name in added:
        candidate, suffix = name, 1
        while folded(candidate) in taken:
            suffix += 1
            candidate = f"{name}_{suffix}"
        taken.add(folded(candidate))
        header.append(candidate)
    return header


def _spread(predicted: Array | None, kept: Array) -> pa.Array:
    """Predictions for the kept rows as cells of all rows."""
    import pyarrow as pa

    if predicted is None:
        return pa.repeat("", len(kept))
    array = pa.array(np.asarray(predicted))
    cells = array.cast(pa.string()).take(pa.array(np.cumsum(kept) - 1, mask=~kept)).fill_null("")
    return cells if pa.types.is_integer(array.type) or pa.types.is_floating(array.type) else _escaped(cells)


def _all_escaped(columns: list[pa.Array]) -> list[pa.Array]:
    """In one go, since each call compiles its patterns anew."""
    import pyarrow as pa

    joined, length = _escaped(pa.concat_arrays(columns)), len(columns[0])
    return [joined.slice(position * length, length) for position in range(len(columns))]


def _escaped(cells: pa.Array) -> pa.Array:
    """Cells as CSV spells them, with an apostrophe before any that a spreadsheet would run."""
    import pyarrow.compute as pc

    cells = cells.fill_null("")
    formula = pc.match_substring_regex(cells, _FORMULA)
    if pc.any(formula).as_py():
        formula = pc.and_not(formula, pc.match_substring_regex(cells, _NUMBER))
        cells = pc.if_else(formula, pc.binary_join_element_wise("'", cells, ""), cells)
    # Semicolons and tabs too, since some spreadsheets split at them.
    special = pc.match_substring_regex(cells, r'[",;\t\r\n]')
    if pc.any(special).as_py():
        enclosed = pc.binary_join_element_wise('"', pc.replace_substring(cells, '"', '""'), '"', "")
        cells = pc.if_else(special, enclosed, cells)
    return cells


def _as_csv(columns: list[pa.Array]) -> str:
    import pyarrow.compute as pc

    return "\n".join(pc.binary_join_element_wise(*columns, ",").to_pylist()) + "\n"
