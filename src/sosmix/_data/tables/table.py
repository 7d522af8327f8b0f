"""The chosen columns of a source, as blocks of complete rows."""

import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sosmix._data.tables.features import FeatureChoice
from sosmix._data.tables.kinds import is_non_detect
from sosmix._data.tables.options import ReadOptions
from sosmix._data.tables.source import NO_ROWS, Source, StrayTextError, TableBatch, find_names, unique_names
from sosmix._data.tables.spelling import SIDES, is_ambiguous, is_number, other_mark, split_unit
from sosmix._text import counted, listed, quoted
from sosmix._types import Array


def names_of(source: Source) -> list[str]:
    """The names by which all of a file's columns can be chosen."""
    return unique_names([label or f"x{index + 1}" for index, label in enumerate(_labels(source))])


def _labels(source: Source) -> list[str]:
    return [" ".join(unicodedata.normalize("NFC", column.label).split()) for column in source.columns]


class Table:
    """An opened table; see `open_table`.

    Attributes
    ----------
    columns : the names of the features, in the order of the blocks' columns.
    has_header : whether the file names its columns. Otherwise they are x1, x2, ... by position in the file.
    header : the names of all the file's columns, as written there.
    may_be_tally : whether one of the columns seems to count the repeats of the others.
    n_rows_hint : the number of rows, estimated for text.
    notes : what was assumed, skipped or dropped; complete after one pass.
    n_dropped : the rows with missing cells; known after one pass.
    """

    _needs_cells = False
    _n_censorable = 0
    """How many of the first columns may hold limits."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self._source = source
        self.has_header, self.n_rows_hint, self.notes = source.has_header, source.n_rows_hint, source.notes
        self.n_dropped = 0
        labels, self._names = _labels(source), names_of(source)
        self.header = tuple(column.label for column in source.columns) if self.has_header else tuple(self._names)

        self._weights = []
        if options.weights is not None:
            self._weights = find_names([options.weights], self._names, "column", "--weights")
        try:
            choice = FeatureChoice(source, self._names, self._weights, options)
        except StrayTextError as error:
            raise ValueError(self._explain(error)) from None
        self._features, self.may_be_tally = choice.indices, choice.may_be_tally
        self.columns = tuple(self._names[index] for index in self._features)

        self._indices = self._features + self._weights
        seen = set()
        for index in self._indices:
            name = quoted(self._names[index])
            if index in seen:
                raise ValueError(f"Column {name} is named twice in --columns and --weights. Name it once.")
            seen.add(index)
            if labels[index] and labels[index] != self._names[index]:
                source.note(f"Several columns are called {quoted(labels[index])}; column {index + 1} is now {name}.")
        assumed = [(index, note) for index in self._indices if (note := source.columns[index].spelling.note)]
        if assumed:
            where = listed([quoted(self._names[index]) for index, _ in assumed], 5)
            source.note(f"In {where}: {assumed[0][1]}")
        units = [(index, unit) for index in self._indices if (unit := source.columns[index].spelling.unit)]
        if units:
            source.note(f"Read {listed([f'{quoted(self._names[index])} in {unit}' for index, unit in units], 8)}.")

    def blocks(self) -> Iterator[tuple[Any, Array | None]]:
        """One pass over the complete rows: values (m, n) and weights (m,) or None, float64, with m > 0."""
        n_kept = 0
        for batch, complete in self.batches():
            if size := len(batch.values) if complete is None else int(complete.sum()):
                n_kept, chosen = n_kept + size, slice(None) if complete is None else complete
                yield self.rows(batch, chosen), self.weights(batch, chosen)
        if not n_kept and self.n_dropped:
            name = quoted(self._names[self._indices[int(self._n_missing.argmax())]])
            raise ValueError(f"Every row has a missing cell, most often in column {name}. Leave it out with --exclude.")
        if not n_kept:
            raise ValueError(NO_ROWS)

    def rows(self, batch: TableBatch, chosen: Array | slice) -> Any:
        """These complete rows of a batch, as `blocks` gives them."""
        return np.ascontiguousarray(batch.values[chosen, : len(self._features)].real)

    def weights(self, batch: TableBatch, chosen: Array | slice) -> Array | None:
        return batch.values[chosen, -1].real.copy() if self._weights else None

    def position_of(self, name: str, flag: str) -> int:
        """Among the file's columns."""
        return find_names([name], self._names, "column", flag)[0]

    def batches(self, with_cells: bool = False) -> Iterator[tuple[TableBatch, Array | None]]:
        """One pass over all rows, each batch with the mask (m,) of its complete rows, or None if all are."""
        n_dropped, first_dropped = 0, ""
        self._n_missing = np.zeros(len(self._indices), dtype=int)
        try:
            for batch in map(self._with_text_read, self._read(with_cells or self._needs_cells)):
                complete = self._check(batch)
                if complete is not None and batch.is_data:
                    if not n_dropped and not self.n_dropped:
                        row = int(np.argmin(complete))
                        column = self._indices[int(np.argmax(np.isnan(batch.values[row])))]
                        first_dropped = f"{batch.place(row)}, column {quoted(self._names[column])}"
                    self._n_missing += np.isnan(batch.values).sum(axis=0)
                    n_dropped += len(complete) - int(np.count_nonzero(complete))
                yield batch, complete
        except StrayTextError as error:
            raise ValueError(self._explain(error)) from None
        if n_dropped and not self.n_dropped:
            self.n_dropped = n_dropped
            verb = "Left predictions empty in" if with_cells else "Dropped"
            self._source.note(f"{verb} {counted(n_dropped, 'row')} with missing cells (first at {first_dropped}).")

    def _read(self, with_cells: bool) -> Iterator[TableBatch]:
        """A column that has two parts, as a predictor and a covariate, is read once."""
        places = {index: place for place, index in enumerate(dict.fromkeys(self._indices))}
        for batch in self._source.batches(list(places), with_cells):
            yield (
                batch
                if len(places) == len(self._indices)
                else replace(batch, values=batch.values[:, [places[index] for index in self._indices]])
            )

    def _with_text_read(self, batch: TableBatch) -> TableBatch:
        return batch

    def _usable(self, is_filled: Array) -> Array:
        return np.asarray(is_filled.all(axis=1))

    def _check(self, batch: TableBatch) -> Array | None:
        values, complete = batch.values.real, None
        if np.iscomplexobj(batch.values):
            for row, position in np.argwhere(batch.values.imag[:, self._n_censorable :])[:1]:
                position += self._n_censorable
                sign = next(sign for sign, side in SIDES.items() if side == batch.values[row, position].imag)
                raise StrayTextError(batch.place(int(row)), self._indices[position], f"{sign}{values[row, position]:g}")
        finite = np.isfinite(values)
        if not finite.all():
            for row, position in np.argwhere(np.isinf(values))[:1]:
                where = self._where(batch.place(int(row)), self._indices[position])
                raise ValueError(f"{where}: the value is infinite. Correct it, or empty the cell to drop the row.")
            complete = None if (usable := self._usable(finite)).all() else usable
        if self._weights:
            for row in np.flatnonzero(values[:, -1] < 0)[:1]:
                where = self._where(batch.place(int(row)), self._weights[0])
                raise ValueError(
                    f"{where}: the weight {values[row, -1]:g} is negative. Correct it, or use 0 to leave the row out."
                )
        return complete

    def _explain(self, error: StrayTextError) -> str:
        start = f"{self._where(error.place, error.column)}: {quoted(error.text)}"
        column = self._source.columns[error.column]
        decimal = column.spelling.decimal
        number, unit = split_unit(error.text)
        if unit != column.spelling.unit and is_number(number) and not column.left_out:
            usual = column.spelling.unit or "none"
            return f"{start} is not in the column's unit ({usual}). Use one unit throughout."
        if number[:1] in "<>≤≥" and is_number(number[1:].removeprefix("=")):
            return f"{start} is a limit, not a value. Only the measurements of fit, cluster and predict may be limits."
        if is_non_detect(error.text):
            return (
                f"{start} marks a value below a detection limit. Write that limit in its place, as in <0.05. An empty "
                "cell would count as missing at random, and bias the fit upward."
            )
        if is_ambiguous(number):
            mark = other_mark(decimal)
            return f"{start} is ambiguous. Pass --decimal '{mark}' if it has decimals, or '{decimal}' if thousands."
        if is_number(number):
            return f"{start} does not fit the decimal mark '{decimal}'. Correct it, or pass --decimal."
        if column.left_out:
            return f"{start} is not a number. Choose numeric columns, or fit words with --family categorical."
        header = "" if self.has_header else " If it is a column name, pass --header."
        return f"{start} is not a number; correct it, empty the cell, or choose other --columns.{header}"

    def _where(self, place: str, column: int) -> str:
        return f"{place.capitalize()}, column {quoted(self._names[column])}"
