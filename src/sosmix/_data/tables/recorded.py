"""A table whose rows are kept as recorded: with gaps, limits such as <0.05, categories, and columns beside."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sosmix._data.categories import MOST_CATEGORIES, Category, codes_of, in_order
from sosmix._types import Array

from .kinds import EMPTY, ROW_INDEX
from .names import find_names, folded
from .options import ReadOptions
from .source import Batch, Source
from .spelling import STRICT, Spelling, is_missing
from .table import Table, names_of
from .wording import counted, listed, quoted

_PLACE = re.compile(r"in row (\d+), column (\d+)")
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1"], 1.0) | dict.fromkeys(["false", "f", "no", "n", "0"], 0.0)


class RecordedTable(Table):
    """Call `encode_with` before a pass. Its blocks are then what that function makes of the rows."""

    _encode: Callable[..., Array]

    def __init__(self, source: Source, options: ReadOptions) -> None:
        assert options.recorded is not None
        self._asked, names = options.recorded, names_of(source)
        given, flagged = dict(self._asked.beside), None
        if "=" in given.get("censored", "") and folded(given["censored"]) not in map(folded, names):
            flagged, _, given["censored"] = given["censored"].partition("=")
        self._beside = {kind: find_names([name], names, "column", f"--{kind}")[0] for kind, name in given.items()}
        options = replace(options, exclude=[*options.exclude, *(names[index] for index in self._beside.values())])
        is_categorical = self._asked.categorical
        if any(is_categorical) and options.columns is None:
            options = replace(options, columns=_with_text_columns(source, names, options))
        super().__init__(source, options)

        n = len(self.columns)
        if len(is_categorical) not in (1, n):
            raise ValueError(
                f"There are {len(is_categorical)} families for {counted(n, 'column')} "
                f"({listed([quoted(name) for name in self.columns], 8)}). Give one for each, or choose with --columns."
            )
        if "censored" in given and flagged is None and n > 1:
            raise ValueError(f"Say which column is censored, as in --censored {self.columns[0]}={given['censored']}.")
        self._flagged = 0 if flagged is None else find_names([flagged], self.columns, "column", "--censored")[0]
        self._indices = [*self._features, *self._beside.values(), *self._weights]
        self._categorical = [j for j in range(n) if is_categorical[j % len(is_categorical)]]
        self._textual = list(self._categorical)
        if "censored" in given and source.columns[self._beside["censored"]].left_out:
            self._textual.append(n + list(self._beside).index("censored"))
        for index in (self._indices[j] for j in self._textual):
            source.columns[index] = replace(source.columns[index], spelling=Spelling(is_text=True))
        self._needs_cells, self._n_censorable = bool(self._textual), n

    def find_categories(self) -> dict[int, tuple[Category, ...]]:
        """Of each categorical column, by a pass over the file."""
        found: dict[int, set[str]] = {j: set() for j in self._categorical}
        for batch in self._source.batches([self._features[j] for j in found], True) if found else ():
            for j, seen in found.items():
                if batch.is_data and len(seen) <= MOST_CATEGORIES:
                    seen.update(filter(None, self._texts(batch, j)))
        return {j: in_order(map(_typed, seen), j) for j, seen in found.items()}

    def encode_with(
        self, encode: Callable[..., Array], categories: Mapping[int, Sequence[Category]], discrete: Sequence[bool]
    ) -> None:
        """`encode` takes values (m, n) with NaN, and censored=, exposure= or trials=."""
        self._encode, self._categories, self._discrete = encode, categories, np.array(discrete)

    def _texts(self, batch: Batch, position: int) -> list[str | None]:
        assert batch.cells is not None
        cells = batch.cells[self._indices[position]].to_pylist()
        meant = {cell: None if cell is None or is_missing(cell) else cell.strip() for cell in set(cells)}
        return [meant[cell] for cell in cells]

    def _with_text_read(self, batch: Batch) -> Batch:
        if not self._textual or not batch.is_data:
            return batch
        values = np.array(batch.values)
        for j in self._textual:
            texts = self._texts(batch, j)
            if j in self._categories:
                try:
                    values[:, j] = codes_of([text and _typed(text) for text in texts], self._categories[j], j)
                except ValueError as error:
                    raise self._placed(error, batch, np.arange(len(values))) from None
                continue
            for row in (row for row, text in enumerate(texts) if text and text.lower() not in _FLAGS):
                where = self._where(batch.place(row), self._indices[j])
                raise ValueError(f"{where}: {quoted(texts[row] or '')} is no flag. Use 1 and 0, or true and false.")
            values[:, j] = [_FLAGS[text.lower()] if text else np.nan for text in texts]
        return replace(batch, values=values)

    def _usable(self, is_filled: Array) -> Array:
        if not self._asked.keeps_missing:
            return super()._usable(is_filled)
        n = len(self.columns)
        return np.asarray(is_filled[:, :n].any(axis=1) & is_filled[:, n:].all(axis=1))

    def rows(self, batch: Batch, chosen: Array | slice) -> Array:
        n, values = len(self.columns), batch.values[chosen]
        numbers = np.ascontiguousarray(values[:, :n].real)
        beside = {kind: values[:, n + i].real for i, kind in enumerate(self._beside)}
        if "censored" in beside or np.iscomplexobj(values):
            sides, flags = values[:, :n].imag, np.zeros(numbers.shape)
            flags[:, self._flagged] = beside.get("censored", 0.0)
            beside["censored"] = np.where(sides != 0, np.sign(sides), flags)
            numbers = numbers + np.where(self._discrete & (np.abs(sides) == STRICT), np.sign(sides), 0)
        try:
            return self._encode(numbers, **beside)
        except ValueError as error:
            raise self._placed(error, batch, np.arange(len(batch.values))[chosen]) from None

    def _placed(self, error: ValueError, batch: Batch, rows: Array) -> ValueError:
        def place(found: re.Match[str]) -> str:
            return f"at {batch.place(int(rows[int(found[1])]))}, column {quoted(self.columns[int(found[2]) - 1])}"

        return ValueError(_PLACE.sub(place, str(error)))


def _with_text_columns(source: Source, names: Sequence[str], options: ReadOptions) -> list[str] | None:
    """Where categories are asked for, text and codes are data too."""
    others = find_names([*options.exclude, *filter(None, [options.weights])], names, "column", "--exclude")
    usable = [i for i, column in enumerate(source.columns) if column.left_out not in (EMPTY, ROW_INDEX)]
    return [names[i] for i in usable if i not in others] or None


def _typed(text: str) -> Category:
    """Whole numbers as such, so that 2 comes before 10. A code such as 007 stays text."""
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) else text
